"""Where UEs are: along recorded tracks, or on the way to random waypoints."""

import math
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, ratio
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.model.settings import Schedule
from greenmec.offloading.periods.trajectory import SAME_TIME_S, Area, Tracks
from greenmec.offloading.propagation.geography import in_metres

_MOST_LEGS = 1000  # in one interval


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


class Walk(NamedTuple):
    """Each UE's state. The number of its leg says which waypoint it heads for."""

    points: Floats
    legs: Ints
    speed: Floats
    pause_m: Floats  # what is left of its pause, as the way that it could go in that time


class Waypoints:
    """The speed of each leg, and the pause before it, are uniform in their ranges."""

    def __init__(self, area: Area, ues: Sites, schedule: Schedule, seed: int) -> None:
        self._area, self._geographic, self._interval_s = area, ues.geographic, schedule.interval_s
        self._speeds = schedule.speed_m_s, schedule.top_speed_m_s or schedule.speed_m_s
        self._pauses = schedule.least_pause_s or 0.0, schedule.most_pause_s or 0.0
        self._keys = draws.keys(seed, "waypoint", ues.ids)
        self._pace_keys = draws.keys(seed, "waypoint/pace", ues.ids)
        self._start_keys = draws.keys(seed, "waypoint/start", ues.ids)

    def _target(self, ue: Ints, leg: Ints) -> Floats:
        first, second = _several(self._keys[ue], leg, 2)
        share = np.column_stack([first, second])
        if self._area.centred:
            turn = np.column_stack([np.cos(2 * np.pi * second), np.sin(2 * np.pi * second)])
            share = np.clip(0.5 + np.sqrt(-2 * np.log(first))[:, None] * turn / 6, 0, 1)
        points: Floats = self._area.low + share * (self._area.high - self._area.low)
        return points

    def _speed_and_pause(self, ue: Ints, leg: Ints) -> tuple[Floats, Floats]:
        first, second = _several(self._pace_keys[ue], leg, 2)
        (slowest, fastest), (shortest, longest) = self._speeds, self._pauses
        return slowest + (fastest - slowest) * first, shortest + (longest - shortest) * second

    def steady_state(self) -> Walk:
        """A draw from the stationary distribution, so that no statistic drifts afterwards.

        At a random instant a UE is on a leg, or in a pause, with a chance in proportion to how long
        that lasts. So each attempt draws one of the two, and is kept in proportion to its length.
        """
        count, (slowest, fastest), longest_pause = len(self._keys), self._speeds, self._pauses[1]
        longest_m, spread = self._longest_leg_m(), math.log(fastest / slowest)
        seconds_a_metre = spread / (fastest - slowest) if fastest > slowest else 1 / slowest
        pause_chance = longest_pause and longest_pause / (
            longest_pause + longest_m * seconds_a_metre
        )
        walk = Walk(np.zeros((count, 2)), np.ones(count, np.int64), *np.zeros((2, count)))
        ue = np.arange(count)
        while len(ue):
            leg = walk.legs[ue]
            kind, keep, done, slowness = _several(self._start_keys[ue], leg, 4)
            start, end = self._target(ue, leg - 1), self._target(ue, leg)
            speed, pause = self._speed_and_pause(ue, leg)
            pauses = kind < pause_chance
            walk.points[ue] = start + np.where(pauses, 0.0, done)[:, None] * (end - start)
            # A slow leg lasts longer, so the speed of one under way has a density of 1 / speed.
            walk.speed[ue] = np.where(pauses, speed, slowest * np.exp(spread * slowness))
            walk.pause_m[ue] = np.where(pauses, (1 - done) * pause * speed, 0.0)
            length = metres_between(start, end, self._geographic)
            ue = ue[np.where(pauses, pause < keep * longest_pause, length < keep * longest_m)]
            walk.legs[ue] += 2
        return walk

    def _longest_leg_m(self) -> float:
        """At least that. In degrees, the widest way across need not begin at a corner."""
        grid = np.array([(x, y) for x in (0, 0.5, 1) for y in (0, 0.5, 1)])
        points = self._area.low + grid * (self._area.high - self._area.low)
        pairs = np.repeat(points, len(points), axis=0), np.tile(points, (len(points), 1))
        return 1.1 * float(metres_between(*pairs, self._geographic).max())

    def move(self, before: Walk) -> tuple[Walk, Floats]:
        """One interval later, and how many metres each UE has gone."""
        walk = Walk(*(column.copy() for column in before))  # type: ignore[arg-type]
        ue, gone = np.arange(len(walk.legs)), np.zeros(len(walk.legs))
        left = walk.speed * self._interval_s - walk.pause_m
        for _ in range(_MOST_LEGS):
            walk.pause_m[ue], left = np.maximum(-left, 0.0), np.maximum(left, 0.0)
            here, target = walk.points[ue], self._target(ue, walk.legs[ue])
            ahead = metres_between(here, target, self._geographic)
            walk.points[ue] += np.minimum(ratio(left, ahead), 1.0)[:, None] * (target - here)
            gone[ue] += np.minimum(left, ahead)
            arrived = left > ahead
            if not arrived.any():
                return walk, gone
            ue, left = ue[arrived], (left - ahead)[arrived]
            walk.legs[ue] += 1
            speed, pause = self._speed_and_pause(ue, walk.legs[ue])
            left, walk.speed[ue] = left * (speed / walk.speed[ue]) - pause * speed, speed
        raise InputError(
            f"in one interval a UE would go {self._speeds[1] * self._interval_s:,g} m and cross "
            f"its area {_MOST_LEGS:,} times: lower mobility.speed_m_s or periods.interval_s"
        )


def _several(keys: draws.Keys, leg: Ints, count: int) -> list[Floats]:
    return [draws.unit_interval(draws.numbered(keys, count * leg + n)) for n in range(count)]
