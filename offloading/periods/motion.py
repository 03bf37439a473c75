"""Where UEs are along recorded tracks, and how far apart two places are."""

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, ratio
from greenmec.offloading.periods.trajectory import SAME_TIME_S, Tracks
from greenmec.offloading.propagation.geography import in_metres


def metres_between(one: Floats, other: Floats, geographic: bool) -> Floats:
    offsets = in_metres(one, geographic) - in_metres(other, geographic)
    lengths: Floats = np.sqrt((offsets * offsets).sum(axis=1))
    return lengths


class Follower:
    """Reads tracks at any time."""

    def __init__(self, tracks: Tracks, ues: int) -> None:
        self._tracks, self._ues = tracks, np.arange(ues)
        self._order = np.empty(len(tracks.ue), complex)  # which sorts by both parts
        self._order.real, self._order.imag = tracks.ue, tracks.time

    def at(self, time: float) -> tuple[Bools, Floats, Floats]:
        """For each UE: whether it is present, its position, and its task."""
        tracks = self._tracks
        after = np.searchsorted(self._order, self._ues + 1j * (time + SAME_TIME_S), side="right")
        begun = (after > 0) & (tracks.ue[after - 1] == self._ues)
        # Until its track begins a UE waits at its own first point, whoever else is in the table.
        row = np.minimum(after - begun, len(tracks.ue) - 1)
        since = time - tracks.time[row]
        joined = tracks.joined[row] > 0
        following = row + joined
        share = np.clip(ratio(since, tracks.time[following] - tracks.time[row]), 0, 1)
        start = tracks.points[row]
        points = start + share[:, None] * (tracks.points[following] - start)
        return begun & (joined | (since <= SAME_TIME_S)), points, tracks.bits[row]
