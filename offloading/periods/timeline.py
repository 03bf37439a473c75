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
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.layout import Arrivals, Layout, Links, Reading, Sites, Unlinked
from greenmec.offloading.model.problem import account_of_unlinked
from greenmec.offloading.model.settings import Schedule, Shared
from greenmec.offloading.periods.arrivals import drawn_tasks, task_keys
from greenmec.offloading.periods.fading import Fading, correlation, jakes_power
from greenmec.offloading.periods.motion import Follower, Walk, Waypoints, metres_between
from greenmec.offloading.periods.trajectory import SAME_TIME_S, Area, Trajectory, changed
from greenmec.offloading.propagation.channel import Channel, usable_and_heard
from greenmec.offloading.propagation.geography import in_metres
from greenmec.offloading.propagation.listeners import Listeners
from greenmec.offloading.results.result import Result

_NO_LINKS = Links(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@stored_as("motion")
@dataclass(frozen=True)
class Motion:
    """Where the UEs and their fading stand after a period. No allocation changes it."""

    period: int = 0
    points: Floats | None = None  # of every UE, also of those that are absent
    # On the way to waypoints: the rest of each UE's `Walk`.
    legs: Ints | None = None
    speed: Floats | None = None
    pause_m: Floats | None = None
    # What fading goes on from, under the one model or the other.
    gone_m: Floats | None = None
    fading: Fading | None = None
    heard_fading: Fading | None = None  # a chain of its own, which leaves the links' as it is


class Draw(NamedTuple):
    """One period for all UEs. A UE that is present has its links, with or without a task."""

    motion: Motion
    present: Bools
    bits: Floats
    links: Links
    heard: Links | None = None


class PeriodInputs(NamedTuple):
    """One period. Its layout holds the UEs that have a task and a link, which may be none."""

    layout: Layout
    rows: Ints  # their places among all UEs
    motion: Motion

    @property
    def period(self) -> int:
        return self.motion.period


@dataclass(frozen=True)
class Timeline:
    settings: Shared
    ues: Sites  # all that ever take part
    bits: Floats
    stations: Sites
    trajectory: Trajectory
    readings: tuple[Reading, ...] = ()

    @property
    def schedule(self) -> Schedule:
        assert self.settings.periods
        return self.settings.periods

    @property
    def has_foreseeable_tasks(self) -> bool:
        """Whether all UEs stay as they are, with the tasks that `drawn_tasks` makes of `bits`."""
        trajectory = self.trajectory
        are_listed = trajectory.ues or trajectory.tracks or trajectory.devices
        come_and_go = trajectory.gains and not trajectory.gains.are_fixed
        return not (self.schedule.fed or are_listed or come_and_go)

    @property
    def has_steady_tasks(self) -> bool:
        """Whether every period has the same UEs, tasks and devices, as backlogs never have."""
        vary = self.schedule.task_chance < 1 or self.schedule.least_task_bits
        return self.has_foreseeable_tasks and not (vary or self.settings.queues)

    def require_an_end(self) -> None:
        """For whatever does not wait for a clock."""
        if self.schedule.is_endless:
            raise InputError(
                "only a live run of real processes goes on without end: set periods.count"
            )

    def __iter__(self) -> Iterator[PeriodInputs]:
        motion = Motion()
        for _ in range(self.schedule.count):
            inputs = self.after(motion)
            motion = inputs.motion
            yield inputs

    def first_layout(self) -> Layout:
        """That of the first period in which a UE has a task and a link, or failing that a task."""
        outage = None
        for layout, rows, _ in self:
            if len(rows):
                return replace(layout, readings=self.readings)
            outage = outage or (layout if layout.unlinked else None)
        if outage is None:
            queues = self.settings.queues
            key = "queues.rate_bits_per_s" if queues and queues.draws_arrivals else "task_chance"
            raise InputError(f"no UE has a task in any period: raise periods.count or {key}")
        return replace(outage, readings=self.readings)

    def after(self, motion: Motion) -> PeriodInputs:
        draw = self.draw(motion)
        return self._inputs(draw.motion, draw.bits, draw.links, draw.heard)

    def skip(self, motion: Motion, period: int) -> Motion:
        """That of a later period. Under Jakes' model, no gain on the way is worked out."""
        draws_gains = self.trajectory.gains is None
        while motion.period < period:
            if draws_gains and self.schedule.fading != "jakes":
                motion = self.draw(motion).motion
            else:
                moved, _, _, moved_m = self._moved(motion)
                motion = self._gone_further(motion, moved, moved_m) if draws_gains else moved
        return motion

    def _moved(self, before: Motion) -> tuple[Motion, Bools, Floats, Floats | None]:
        """The next period's motion, who is present, the tasks, and the metres from `_walked`."""
        points = self.ues.positions if before.points is None else before.points
        motion, moved_m = Motion(before.period + 1, points), None
        if self.schedule.mobility == "waypoint" and self.schedule.speed_m_s:
            motion, moved_m = self._walked(before, motion)
        return *self._whereabouts(motion), moved_m

    def draw(self, before: Motion) -> Draw:
        motion, present, bits, moved_m = self._moved(before)
        if (gains := self.trajectory.gains) is None:
            # Between its rows a UE stays where it was, so that it can still send its backlog.
            stays = self.settings.queues and self.trajectory.ues
            rows = np.flatnonzero(self._first_periods <= motion.period if stays else present)
            motion, links, heard = self._drawn_links(before, motion, rows, moved_m)
        else:
            listed = (gains if gains.are_fixed else gains.at(motion.period)).links
            if self.trajectory.ues is None:  # then a row of gains, even of 0, says who is there
                present = np.bincount(listed.ue, minlength=len(present)) > 0
            links, heard = usable_and_heard(listed.take(np.flatnonzero(listed.gain)), self.settings)
            if self.trajectory.heard:
                listed = self.trajectory.heard.at(motion.period).links
                heard = listed.take(np.flatnonzero(listed.gain)).sorted()
        bits = np.where(present, bits, 0.0)
        bits = drawn_tasks(self.settings, self._task_keys, bits, motion.period)
        return Draw(motion, present, bits, links, heard)

    def inputs(
        self, before: Motion, bits: Floats, links: Links, heard: Links | None = None
    ) -> PeriodInputs:
        """The next period as a program feeds it: sorted links, and each UE's task or 0."""
        heard = links if heard is None and self.settings.interference else heard
        return self._inputs(replace(before, period=before.period + 1), bits, links, heard)

    def devices_clock(self, period: int) -> float:
        """That period, in what the trajectory's `devices` count in."""
        is_timed = self.schedule.mobility == "trace"
        return (period - 1) * self.schedule.interval_s + SAME_TIME_S if is_timed else period

    def _inputs(
        self, motion: Motion, bits: Floats, links: Links, heard: Links | None
    ) -> PeriodInputs:
        ues = replace(self.ues, positions=motion.points)
        ues = changed(ues, self.trajectory.devices, self.devices_clock(motion.period))
        stations = changed(self.stations, self.trajectory.servers, motion.period)
        arrivals = Arrivals(ues, bits, links, heard)
        layout, rows = tasks_among(self.settings, arrivals, stations)
        layout = replace(layout, arrivals=arrivals) if self.settings.queues else layout
        return PeriodInputs(layout, rows, motion)

    def _walked(self, before: Motion, motion: Motion) -> tuple[Motion, Floats | None]:
        """With the metres that each UE has gone, unless all keep one speed."""
        assert motion.points is not None
        schedule, count, moved_m = self.schedule, len(self.ues), None
        if not before.period:
            walk = self._waypoints.steady_state()
            if schedule.waypoint_start == "placed":
                walk = walk._replace(points=motion.points, legs=np.zeros(count, np.int64))
        else:
            walk = Walk(  # a checkpoint of format 2 lacks some of these
                motion.points,
                np.zeros(count, np.int64) if before.legs is None else before.legs,
                np.full(count, schedule.speed_m_s) if before.speed is None else before.speed,
                np.zeros(count) if before.pause_m is None else before.pause_m,
            )
            walk, moved_m = self._waypoints.move(walk)
        varies = schedule.top_speed_m_s or schedule.most_pause_s
        return replace(motion, **walk._asdict()), moved_m if varies else None

    def _whereabouts(self, motion: Motion) -> tuple[Motion, Bools, Floats]:
        """With the positions that files give, and whether each UE is present, and its task."""
        count, time_s = len(self.ues), (motion.period - 1) * self.schedule.interval_s
        if self.trajectory.tracks:
            present, points, bits = self._follower.at(time_s)
            return replace(motion, points=points), present, bits
        if self.trajectory.ues is None:
            return motion, np.ones(count, bool), self.bits
        listed = self.trajectory.ues.at(motion.period)
        present, bits = np.zeros(count, bool), np.zeros(count)
        present[listed.ue], bits[listed.ue] = True, listed.bits
        if listed.points is not None and motion.points is not None:
            points = motion.points.copy()
            points[listed.ue] = listed.points
            motion = replace(motion, points=points)
        return motion, present, bits

    def _drawn_links(
        self, before: Motion, motion: Motion, rows: Ints, moved_m: Floats | None
    ) -> tuple[Motion, Links, Links | None]:
        assert motion.points is not None
        channel, carrier_hz = self._channel, self.settings.radio.carrier_hz
        ue, sbs, distance = _NO_LINKS.ue, _NO_LINKS.sbs, _NO_LINKS.gain
        if len(rows):
            points = in_metres(motion.points[rows], self.ues.geographic)
            place, sbs, distance = channel.pairs(points)
            ue = rows[place]
        if not before.period:
            channel.review(distance)
        if self.schedule.fading == "jakes":
            motion = self._gone_further(before, motion, moved_m)

        def faded(
            chain: Fading | None, ue: Ints, sbs: Ints, distance: Floats
        ) -> tuple[Fading | None, Links]:
            if self.schedule.fading == "jakes":
                assert motion.gone_m is not None
                power = jakes_power(channel, self._fading_keys, ue, sbs, motion.gone_m, carrier_hz)
            elif chain is None:
                power = (chain := Fading.first(channel, ue, sbs)).power
            else:
                likeness = correlation(self._metres_moved(before, motion, moved_m), carrier_hz)[ue]
                power = (chain := chain.following(channel, motion.period, ue, sbs, likeness)).power
            gain = np.maximum(channel.gains(ue, sbs, distance, power), MIN_GAIN)
            return chain, Links(ue, sbs, gain)

        fading, links = faded(before.fading, ue, sbs, distance)
        heard_fading, heard = None, links if self.settings.interference else None
        if self.settings.interference and not self._listeners.are_the_links:
            assert motion.points is not None
            points = in_metres(motion.points, self.ues.geographic)
            ue, sbs = self._listeners.pairs(points, links)
            distance = channel.lengths(points, ue, sbs)
            heard_fading, heard = faded(before.heard_fading, ue, sbs, distance)
            heard = self._listeners.heard(heard, links)
        if fading:
            motion = replace(motion, fading=fading, heard_fading=heard_fading)
        return motion, links, heard

    def _gone_further(self, before: Motion, motion: Motion, walked_m: Floats | None) -> Motion:
        moved_m = self._metres_moved(before, motion, walked_m)
        return replace(motion, gone_m=moved_m if before.gone_m is None else before.gone_m + moved_m)

    def _metres_moved(self, before: Motion, motion: Motion, walked_m: Floats | None) -> Floats:
        """Unless the walk has said: by the scenario's speed, or else from place to place."""
        if walked_m is not None:
            return walked_m
        if not before.period:
            return np.zeros(len(self.ues))
        if stride_m := self.schedule.speed_m_s * self.schedule.interval_s:
            return np.full(len(self.ues), stride_m)
        assert before.points is not None and motion.points is not None
        return metres_between(before.points, motion.points, self.ues.geographic)

    @cached_property
    def _first_periods(self) -> Ints:
        rows = self.trajectory.ues
        assert rows
        first: Ints = rows.period[np.unique(rows.ue, return_index=True)[1]]
        return first

    @cached_property
    def _fading_keys(self) -> draws.Keys:
        return draws.keys(self.settings.seed, "fading/scatterers", self.ues.ids)

    @cached_property
    def _channel(self) -> Channel:
        return Channel(self.ues, self.stations, self.settings)

    @cached_property
    def _listeners(self) -> Listeners:
        return Listeners(self.stations, self.settings)

    @cached_property
    def _task_keys(self) -> draws.Keys:
        return task_keys(self.settings, self.ues.ids)

    @cached_property
    def _follower(self) -> Follower:
        assert self.trajectory.tracks
        return Follower(self.trajectory.tracks, len(self.ues))

    @cached_property
    def area(self) -> Area:
        """Unless one is given, that which the UEs and the SBSs span."""
        assert self.ues.positions is not None and self.stations.positions is not None
        every_site = np.concatenate([self.ues.positions, self.stations.positions])
        return self.trajectory.area or Area.around(every_site)

    @cached_property
    def _waypoints(self) -> Waypoints:
        return Waypoints(self.area, self.ues, self.schedule, self.settings.seed)


World = Layout | Timeline  # of one period, or of several


def tasks_among(settings: Shared, everyone: Arrivals, stations: Sites) -> tuple[Layout, Ints]:
    """The layout of those who have bits, and the places of those in it who also have a link."""
    assert settings.periods
    ues, bits, links, heard = everyone
    is_linked = np.bincount(links.ue, minlength=len(bits)) > 0
    active, alone = (bits > 0) & is_linked, np.flatnonzero((bits > 0) & ~is_linked)
    rows, unlinked = np.flatnonzero(active), None
    if len(alone) and settings.periods.counts_unlinked:
        theirs = ues.take(alone), bits[alone]
        unlinked = Unlinked(*theirs, alone, account_of_unlinked(settings, *theirs))
    if len(rows) < len(bits):
        links, heard, ues = links.among(active), heard and heard.among(active), ues.take(rows)
    return Layout(ues, bits[rows], stations, links, unlinked=unlinked, heard=heard), rows


def periods_of(world: World) -> Iterator[PeriodInputs]:
    if isinstance(world, Timeline):
        return iter(world)
    return iter([PeriodInputs(world, np.arange(len(world.ues)), Motion(1))])


def beside(world: World, results: Iterable[Result]) -> Iterator[tuple[Result, PeriodInputs]]:
    """Each of these results, whose periods rise, with its inputs."""
    motion = Motion()
    for result in results:
        if isinstance(world, Layout):
            inputs = next(periods_of(world))
        elif motion.period < (number := result.period or 0) <= world.schedule.count:
            inputs = world.after(world.skip(motion, number - 1))
        else:
            raise InputError(f"the scenario has no period {result.period}")
        motion = inputs.motion
        yield result, inputs
