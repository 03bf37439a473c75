"""A network period by period.

The launcher walks through the timeline of all UEs, and each MVNO through that of its own. Both
see the same, since every draw is a hash of the seed, the period and the ids.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.limits import MIN_GAIN
from greenmec.offloading.model.layout import Layout, Links, Reading, Sites
from greenmec.offloading.model.settings import Schedule, Shared
from greenmec.offloading.periods.course import Area, Course
from greenmec.offloading.periods.fading import Fading, correlation
from greenmec.offloading.periods.motion import Follower, Waypoints, metres_between
from greenmec.offloading.propagation.channel import Channel, strongest_links
from greenmec.offloading.propagation.geography import in_metres

_NO_LINKS = Links(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True)
class Trail:
    """All that one period leaves to the next."""

    period: int = 0
    points: Floats | None = None  # of every UE, also of those that are absent
    legs: Ints | None = None
    fading: Fading | None = None


class Moment(NamedTuple):
    """One period. Its layout holds the UEs that are present and have a task, which may be none."""

    layout: Layout
    rows: Ints  # their places among all UEs
    trail: Trail

    @classmethod
    def only(cls, layout: Layout) -> "Moment":
        """Of a scenario with one period."""
        return cls(layout, np.arange(len(layout.ues)), Trail(1))


@dataclass(frozen=True)
class Timeline:
    settings: Shared
    ues: Sites  # all that ever take part
    bits: Floats
    stations: Sites
    course: Course
    readings: tuple[Reading, ...] = ()

    @property
    def schedule(self) -> Schedule:
        assert self.settings.periods
        return self.settings.periods

    def __iter__(self) -> Iterator[Moment]:
        trail = Trail()
        for _ in range(self.schedule.count):
            moment = self.after(trail)
            trail = moment.trail
            yield moment

    def first_layout(self) -> Layout:
        """That of the first period with a UE."""
        for moment in self:
            if len(moment.rows):
                return replace(moment.layout, readings=self.readings)
        raise InputError("no UE has a task in any period: raise periods.count or task_chance")

    def after(self, trail: Trail) -> Moment:
        period = trail.period + 1
        present, points, bits, legs = self._whereabouts(trail)
        if self.course.gains is None:
            assert points is not None
            links, fading = self._drawn_links(trail, np.flatnonzero(present), points)
        else:
            links, fading = self._given_links(period), None
        bits = np.where(present, self._tasks(period, bits), 0.0)
        return self.moment(Trail(period, points, legs, fading), bits, links)

    def moment(self, trail: Trail, bits: Floats, links: Links) -> Moment:
        """From sorted links and a task for each UE. One without a task or a link is absent."""
        active = (bits > 0) & (np.bincount(links.ue, minlength=len(bits)) > 0)
        rows, ues = np.flatnonzero(active), replace(self.ues, positions=trail.points)
        if len(rows) < len(bits):
            links, ues = links.take(np.flatnonzero(active[links.ue])), ues.take(rows)
            links = replace(links, ue=(np.cumsum(active) - 1)[links.ue])
        return Moment(Layout(ues, bits[rows], self.stations, links), rows, trail)

    def _whereabouts(self, trail: Trail) -> tuple[Bools, Floats | None, Floats, Ints | None]:
        """For each UE: whether it is present, its position, its task, and its waypoints so far."""
        schedule, count = self.schedule, len(self.ues)
        if self.course.tracks:
            return *self._follower.at(trail.period * schedule.interval_s), None
        points, legs = self.ues.positions if trail.points is None else trail.points, trail.legs
        if schedule.mobility == "waypoint" and trail.period and points is not None:
            legs = np.zeros(count, np.int64) if legs is None else legs
            points, legs = self._waypoints.move(points, legs, self._stride_m)
        if self.course.ues is None:
            return np.ones(count, bool), points, self.bits, legs
        listed = self.course.ues.at(trail.period + 1)
        present, bits = np.zeros(count, bool), np.zeros(count)
        present[listed.ue], bits[listed.ue] = True, listed.bits
        if listed.points is not None and points is not None:
            points = points.copy()
            points[listed.ue] = listed.points
        return present, points, bits, legs

    def _tasks(self, period: int, bits: Floats) -> Floats:
        schedule = self.schedule

        def draw(number: int) -> Floats:
            return draws.unit_interval(draws.numbered(self._task_keys, 2 * period + number))

        if (least := schedule.least_task_bits) and (most := schedule.most_task_bits):
            bits = np.where(bits > 0, least + (most - least) * draw(0), 0.0)
        if schedule.task_chance < 1:
            bits = np.where(draw(1) < schedule.task_chance, bits, 0.0)
        return bits

    def _given_links(self, period: int) -> Links:
        assert self.course.gains
        gains = self.course.gains
        rows = gains if gains.are_fixed else gains.at(period)
        return strongest_links(rows.links, self.settings.links_per_ue)

    def _drawn_links(self, trail: Trail, rows: Ints, points: Floats) -> tuple[Links, Fading]:
        channel, geographic = self._channel, self.ues.geographic
        ue, sbs, distance = _NO_LINKS.ue, _NO_LINKS.sbs, _NO_LINKS.gain
        if len(rows):
            place, sbs, distance = channel.pairs(in_metres(points[rows], geographic))
            ue = rows[place]
        if trail.fading is None or trail.points is None:
            channel.review(distance)
            fading = Fading.first(channel, ue, sbs)
        else:
            moved = np.full(len(points), self._stride_m)
            if not self._stride_m:
                moved = metres_between(trail.points, points, geographic)
            likeness = correlation(moved, self.settings.radio.carrier_hz)
            fading = trail.fading.following(channel, trail.period + 1, ue, sbs, likeness[ue])
        gain = np.maximum(channel.gains(ue, sbs, distance, fading.power), MIN_GAIN)
        return Links(ue, sbs, gain), fading

    @property
    def _stride_m(self) -> float:
        return self.schedule.speed_m_s * self.schedule.interval_s

    @cached_property
    def _channel(self) -> Channel:
        return Channel(self.ues, self.stations, self.settings)

    @cached_property
    def _task_keys(self) -> draws.Keys:
        return draws.keys(self.settings.seed, "task", self.ues.ids)

    @cached_property
    def _follower(self) -> Follower:
        assert self.course.tracks
        return Follower(self.course.tracks, len(self.ues))

    @cached_property
    def area(self) -> Area:
        """Unless one is given, that which the UEs and the SBSs span."""
        assert self.ues.positions is not None and self.stations.positions is not None
        every_site = np.concatenate([self.ues.positions, self.stations.positions])
        return self.course.area or Area.around(every_site)

    @cached_property
    def _waypoints(self) -> Waypoints:
        keys = draws.keys(self.settings.seed, "waypoint", self.ues.ids)
        return Waypoints(self.area, keys, self.ues.geographic)
