"""A network period by period.

The launcher walks through the timeline of all UEs, and each MVNO through that of its own. Both
see the same, since every draw is a hash of the seed, the period and the ids.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.limits import MIN_GAIN
from greenmec.offloading.model.layout import Layout, Links, Reading, Sites, Unlinked
from greenmec.offloading.model.problem import account_of_unlinked
from greenmec.offloading.model.result import Result
from greenmec.offloading.model.settings import Schedule, Shared
from greenmec.offloading.periods.changes import changed
from greenmec.offloading.periods.course import SAME_TIME_S, Area, Course
from greenmec.offloading.periods.fading import Fading, correlation, jakes_power
from greenmec.offloading.periods.motion import Follower, metres_between
from greenmec.offloading.periods.waypoints import Walk, Waypoints
from greenmec.offloading.propagation.channel import Channel, strongest_links
from greenmec.offloading.propagation.geography import in_metres

_NO_LINKS = Links(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True)
class Trail:
    """All that one period leaves to the next."""

    period: int = 0
    points: Floats | None = None  # of every UE, also of those that are absent
    # On the way to waypoints: the rest of each UE's `Walk`.
    legs: Ints | None = None
    speed: Floats | None = None
    pause_m: Floats | None = None
    # What fading goes on from, under the one model or the other.
    gone_m: Floats | None = None
    fading: Fading | None = None


class Draw(NamedTuple):
    """One period for all UEs. A UE that is present has its links, with or without a task."""

    trail: Trail
    present: Bools
    bits: Floats
    links: Links


class Moment(NamedTuple):
    """One period. Its layout holds the UEs that have a task and a link, which may be none."""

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

    @property
    def has_steady_tasks(self) -> bool:
        """Whether every period has the same UEs, tasks and devices."""
        schedule, course = self.schedule, self.course
        are_drawn = schedule.task_chance < 1 or schedule.least_task_bits
        are_listed = course.ues or course.tracks or course.devices
        come_and_go = course.gains and not course.gains.are_fixed
        return not (schedule.fed or are_drawn or are_listed or come_and_go)

    def require_an_end(self) -> None:
        """For whatever does not wait for a clock."""
        if self.schedule.is_endless:
            raise InputError(
                "only a live run of real processes goes on without end: set periods.count"
            )

    def __iter__(self) -> Iterator[Moment]:
        trail = Trail()
        for _ in range(self.schedule.count):
            moment = self.after(trail)
            trail = moment.trail
            yield moment

    def beside(self, periods: Iterable[Result]) -> Iterator[tuple[Result, Moment]]:
        """Each of these results, whose periods rise, with its moment."""
        trail = Trail()
        for result in periods:
            if not trail.period < (number := result.period or 0) <= self.schedule.count:
                raise InputError(f"the scenario has no period {result.period}")
            moment = self.after(self.skip(trail, number - 1))
            trail = moment.trail
            yield result, moment

    def first_layout(self) -> Layout:
        """That of the first period in which a UE has a task and a link, or failing that a task."""
        outage = None
        for layout, rows, _ in self:
            if len(rows):
                return replace(layout, readings=self.readings)
            outage = outage or (layout if layout.unlinked else None)
        if outage is None:
            raise InputError("no UE has a task in any period: raise periods.count or task_chance")
        return replace(outage, readings=self.readings)

    def after(self, trail: Trail) -> Moment:
        draw = self.draw(trail)
        return self._moment(draw.trail, draw.bits, draw.links)

    def skip(self, trail: Trail, period: int) -> Trail:
        """The trail of a later period. Under Jakes' model, no gain on the way is worked out."""
        draws_gains = self.course.gains is None
        while trail.period < period:
            if draws_gains and self.schedule.fading != "jakes":
                trail = self.draw(trail).trail
            else:
                moved, _, _, moved_m = self._moved(trail)
                trail = self._gone_further(trail, moved, moved_m) if draws_gains else moved
        return trail

    def _moved(self, before: Trail) -> tuple[Trail, Bools, Floats, Floats | None]:
        """The next period's trail, who is present, the tasks, and what `_walked` says of metres."""
        points = self.ues.positions if before.points is None else before.points
        trail, moved_m = Trail(before.period + 1, points), None
        if self.schedule.mobility == "waypoint" and self.schedule.speed_m_s:
            trail, moved_m = self._walked(before, trail)
        return *self._whereabouts(trail), moved_m

    def draw(self, before: Trail) -> Draw:
        trail, present, bits, moved_m = self._moved(before)
        if (gains := self.course.gains) is None:
            trail, links = self._drawn_links(before, trail, np.flatnonzero(present), moved_m)
        else:
            listed = (gains if gains.are_fixed else gains.at(trail.period)).links
            if self.course.ues is None:  # then a row of gains, even of 0, says who is there
                present = np.bincount(listed.ue, minlength=len(present)) > 0
            links = listed.take(np.flatnonzero(listed.gain))
            links = strongest_links(links, self.settings.links_per_ue)
        return Draw(trail, present, np.where(present, self._tasks(trail.period, bits), 0.0), links)

    def moment(self, before: Trail, bits: Floats, links: Links) -> Moment:
        """The next period as a program feeds it: sorted links, and each UE's task or 0."""
        return self._moment(replace(before, period=before.period + 1), bits, links)

    def devices_clock(self, period: int) -> float:
        """That period, in what the course's `devices` count in."""
        is_timed = self.schedule.mobility == "trace"
        return (period - 1) * self.schedule.interval_s + SAME_TIME_S if is_timed else period

    def _moment(self, trail: Trail, bits: Floats, links: Links) -> Moment:
        is_linked = np.bincount(links.ue, minlength=len(bits)) > 0
        active, alone = (bits > 0) & is_linked, np.flatnonzero((bits > 0) & ~is_linked)
        rows, ues = np.flatnonzero(active), replace(self.ues, positions=trail.points)
        ues = changed(ues, self.course.devices, self.devices_clock(trail.period))
        stations = changed(self.stations, self.course.servers, trail.period)
        unlinked = None
        if len(alone) and self.schedule.counts_unlinked:
            theirs = ues.take(alone), bits[alone]
            unlinked = Unlinked(*theirs, alone, account_of_unlinked(self.settings, *theirs))
        if len(rows) < len(bits):
            links, ues = links.take(np.flatnonzero(active[links.ue])), ues.take(rows)
            links = replace(links, ue=(np.cumsum(active) - 1)[links.ue])
        return Moment(Layout(ues, bits[rows], stations, links, unlinked=unlinked), rows, trail)

    def _walked(self, before: Trail, trail: Trail) -> tuple[Trail, Floats | None]:
        """With the metres that each UE has gone, unless all keep one speed."""
        assert trail.points is not None
        schedule, count, moved_m = self.schedule, len(self.ues), None
        if not before.period:
            walk = self._waypoints.steady_state()
            if schedule.waypoint_start == "placed":
                walk = walk._replace(points=trail.points, legs=np.zeros(count, np.int64))
        else:
            walk = Walk(  # a checkpoint of format 2 lacks some of these
                trail.points,
                np.zeros(count, np.int64) if before.legs is None else before.legs,
                np.full(count, schedule.speed_m_s) if before.speed is None else before.speed,
                np.zeros(count) if before.pause_m is None else before.pause_m,
            )
            walk, moved_m = self._waypoints.move(walk)
        varies = schedule.top_speed_m_s or schedule.most_pause_s
        return replace(trail, **walk._asdict()), moved_m if varies else None

    def _whereabouts(self, trail: Trail) -> tuple[Trail, Bools, Floats]:
        """With the positions that files give, and whether each UE is present, and its task."""
        count = len(self.ues)
        if self.course.tracks:
            present, points, bits = self._follower.at((trail.period - 1) * self.schedule.interval_s)
            return replace(trail, points=points), present, bits
        if self.course.ues is None:
            return trail, np.ones(count, bool), self.bits
        listed = self.course.ues.at(trail.period)
        present, bits = np.zeros(count, bool), np.zeros(count)
        present[listed.ue], bits[listed.ue] = True, listed.bits
        if listed.points is not None and trail.points is not None:
            points = trail.points.copy()
            points[listed.ue] = listed.points
            trail = replace(trail, points=points)
        return trail, present, bits

    def _tasks(self, period: int, bits: Floats) -> Floats:
        schedule = self.schedule

        def draw(number: int) -> Floats:
            return draws.unit_interval(draws.numbered(self._task_keys, 2 * period + number))

        if (least := schedule.least_task_bits) and (most := schedule.most_task_bits):
            bits = np.where(bits > 0, least + (most - least) * draw(0), 0.0)
        if schedule.task_chance < 1:
            bits = np.where(draw(1) < schedule.task_chance, bits, 0.0)
        return bits

    def _drawn_links(
        self, before: Trail, trail: Trail, rows: Ints, moved_m: Floats | None
    ) -> tuple[Trail, Links]:
        assert trail.points is not None
        channel, carrier_hz = self._channel, self.settings.radio.carrier_hz
        ue, sbs, distance = _NO_LINKS.ue, _NO_LINKS.sbs, _NO_LINKS.gain
        if len(rows):
            place, sbs, distance = channel.pairs(in_metres(trail.points[rows], self.ues.geographic))
            ue = rows[place]
        if not before.period:
            channel.review(distance)
        if self.schedule.fading == "jakes":
            trail = self._gone_further(before, trail, moved_m)
            assert trail.gone_m is not None
            power = jakes_power(channel, self._fading_keys, ue, sbs, trail.gone_m, carrier_hz)
        else:
            if before.fading is None:
                fading = Fading.first(channel, ue, sbs)
            else:
                likeness = correlation(self._metres_moved(before, trail, moved_m), carrier_hz)[ue]
                fading = before.fading.following(channel, trail.period, ue, sbs, likeness)
            trail, power = replace(trail, fading=fading), fading.power
        gain = np.maximum(channel.gains(ue, sbs, distance, power), MIN_GAIN)
        return trail, Links(ue, sbs, gain)

    def _gone_further(self, before: Trail, trail: Trail, walked_m: Floats | None) -> Trail:
        moved_m = self._metres_moved(before, trail, walked_m)
        return replace(trail, gone_m=moved_m if before.gone_m is None else before.gone_m + moved_m)

    def _metres_moved(self, before: Trail, trail: Trail, walked_m: Floats | None) -> Floats:
        """Unless the walk has said: by the scenario's speed, or else from place to place."""
        if walked_m is not None:
            return walked_m
        if not before.period:
            return np.zeros(len(self.ues))
        if stride_m := self.schedule.speed_m_s * self.schedule.interval_s:
            return np.full(len(self.ues), stride_m)
        assert before.points is not None and trail.points is not None
        return metres_between(before.points, trail.points, self.ues.geographic)

    @cached_property
    def _fading_keys(self) -> draws.Keys:
        return draws.keys(self.settings.seed, "fading/scatterers", self.ues.ids)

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
        return Waypoints(self.area, self.ues, self.schedule, self.settings.seed)
