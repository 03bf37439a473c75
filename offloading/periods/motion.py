"""Where UEs are: on their way to random waypoints, or along recorded tracks."""

from dataclasses import dataclass

import numpy as np

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, ratio
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.periods.course import SAME_TIME_S, Area, Tracks
from greenmec.offloading.propagation.geography import in_metres

_MOST_LEGS = 1000  # in one interval


def metres_between(one: Floats, other: Floats, geographic: bool) -> Floats:
    offsets = in_metres(one, geographic) - in_metres(other, geographic)
    lengths: Floats = np.sqrt((offsets * offsets).sum(axis=1))
    return lengths


@dataclass(frozen=True)
class Waypoints:
    """Each UE goes straight to a random point of the area, and without a pause on to the next."""

    area: Area
    keys: draws.Keys  # one a UE
    geographic: bool

    def _target(self, ue: Ints, leg: Ints) -> Floats:
        first, second = (
            draws.unit_interval(draws.numbered(self.keys[ue], 2 * leg + axis)) for axis in (0, 1)
        )
        share = np.column_stack([first, second])
        if self.area.centred:
            turn = np.column_stack([np.cos(2 * np.pi * second), np.sin(2 * np.pi * second)])
            share = np.clip(0.5 + np.sqrt(-2 * np.log(first))[:, None] * turn / 6, 0, 1)
        points: Floats = self.area.low + share * (self.area.high - self.area.low)
        return points

    def move(self, points: Floats, legs: Ints, metres: float) -> tuple[Floats, Ints]:
        """The new positions, and how many waypoints each UE has reached."""
        points, legs = points.copy(), legs.copy()
        ue, left = np.arange(len(points)), np.full(len(points), metres)
        for _ in range(_MOST_LEGS):
            target = self._target(ue, legs[ue])
            ahead = metres_between(points[ue], target, self.geographic)
            points[ue] += np.minimum(ratio(left, ahead), 1.0)[:, None] * (target - points[ue])
            arrived = left > ahead
            ue, left = ue[arrived], (left - ahead)[arrived]
            legs[ue] += 1
            if not len(ue):
                return points, legs
        raise InputError(
            f"in one interval a UE would go {metres:,g} m and cross its area {_MOST_LEGS:,} times: "
            "lower mobility.speed_m_s or periods.interval_s"
        )


class Follower:
    """Reads tracks at any time."""

    def __init__(self, tracks: Tracks, ues: int) -> None:
        self._tracks, self._ues = tracks, np.arange(ues)
        self._order = tracks.ue + 1j * tracks.time  # complex numbers sort by both parts

    def at(self, time: float) -> tuple[Bools, Floats, Floats]:
        """For each UE: whether it is present, its position, and its task."""
        tracks = self._tracks
        after = np.searchsorted(self._order, self._ues + 1j * (time + SAME_TIME_S), side="right")
        row = np.maximum(after - 1, 0)
        since = time - tracks.time[row]
        begun = (after > 0) & (tracks.ue[row] == self._ues)
        joined = tracks.joined[row] > 0
        following = row + joined
        share = np.clip(ratio(since, tracks.time[following] - tracks.time[row]), 0, 1)
        start = tracks.points[row]
        points = start + share[:, None] * (tracks.points[following] - start)
        return begun & (joined | (since <= SAME_TIME_S)), points, tracks.bits[row]
