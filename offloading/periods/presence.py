"""In which periods the UEs of a trace are present, without going through the periods."""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.periods.trajectory import SAME_TIME_S, Tracks


class Presence(NamedTuple):
    occupied: int  # the periods with anyone present
    ues: int  # those that are present in some period
    busiest_s: tuple[float, float]  # the unbroken stretch of periods that has the most UEs in all

    @classmethod
    def of(cls, tracks: Tracks, interval_s: float, count: int) -> "Presence":
        lasts = np.flatnonzero(tracks.joined == 0)
        firsts = np.append(0, lasts[:-1] + 1)
        begin = np.maximum(np.ceil((tracks.time[firsts] - SAME_TIME_S) / interval_s), 0)
        end = np.minimum(np.floor((tracks.time[lasts] + SAME_TIME_S) / interval_s) + 1, count)
        stays = np.flatnonzero(end > begin)
        if not len(stays):
            return cls(0, 0, (0.0, 0.0))
        stays = stays[np.argsort(begin[stays], kind="stable")]
        begin, end = begin[stays], end[stays]
        reach = np.maximum.accumulate(end)
        opens = np.flatnonzero(np.append(True, begin[1:] > reach[:-1]))
        since, until = begin[opens], np.maximum.reduceat(reach, opens)
        best = np.add.reduceat(end - begin, opens).argmax()
        return cls(
            int((until - since).sum()),
            len(np.unique(tracks.ue[firsts[stays]])),
            (float(since[best] * interval_s), float((until[best] - 1) * interval_s)),
        )
