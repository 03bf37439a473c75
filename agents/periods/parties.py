"""The series of the MVNOs, the InPs and the data center."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from greenmec.agents.periods import feed
from greenmec.agents.periods.series import Participation, Series
from greenmec.agents.roles.agent import Agent, Next, PeriodOpens, Stage, Waiting
from greenmec.agents.roles.bundle import OwnData
from greenmec.agents.roles.mvno import Mvno, all_stations, numbers_of
from greenmec.agents.roles.party import tally_of
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.model.backlog import Backlog
from greenmec.offloading.model.layout import Carried, Layout
from greenmec.offloading.periods import queues
from greenmec.offloading.periods.step import carried_on
from greenmec.offloading.periods.timeline import Motion, PeriodInputs, Timeline
from greenmec.offloading.periods.trajectory import Trajectory
from greenmec.offloading.results.assignments import Assignment, timed
from greenmec.protocol.messages.common import Stations
from greenmec.protocol.messages.compute import TimedAllocation, TimedUnlinkedUes
from greenmec.protocol.messages.infrastructure import CellFigures
from greenmec.protocol.messages.periods import PeriodBegins, PeriodsOver, PeriodUes, UnlinkedUes
from greenmec.protocol.messages.queues import BacklogTold


class PartySeries(Series):
    def set_up(self) -> Stage:
        self.outputs.append(PeriodOpens(1))
        yield from self.introduce()
        return self.open_period

    def introduce(self) -> Waiting[None]:
        """What the party sends or receives once, before the first period."""
        yield from ()

    def open_period(self) -> Stage:
        if (yield from self.next_kind(COORDINATOR, PeriodBegins, PeriodsOver)) is PeriodsOver:
            yield from self.leave()
            return None
        self.count_a_period()
        terms = yield from self.receive(COORDINATOR, PeriodBegins)
        if all(mvno in terms.absent for mvno in self.mvnos):
            return self.sit_out()
        self.participation = Participation(terms, self.data_now())
        return None

    def data_now(self) -> OwnData | None:
        """If it differs from the bundle's."""
        return None

    def count_a_period(self) -> None:
        self.period += 1
        self.outputs.append(PeriodOpens(self.period))

    def sit_out(self) -> Next:
        self.send(COORDINATOR, tally_of(self))
        self.forget_counts()
        self.warm_start = None
        return self.next_period()

    def close_period(self) -> Stage:
        yield from ()
        return self.next_period()

    def leave(self) -> Waiting[None]:
        yield from self.receive(COORDINATOR, PeriodsOver)
        self.send(COORDINATOR, tally_of(self))


class InpSeries(PartySeries):
    def introduce(self) -> Waiting[None]:
        assert self.bundle.data
        self.broadcast(self.mvnos, Stations.of(self.bundle.data.sites))
        yield from ()

    def data_now(self) -> OwnData | None:
        return stations_now(self)

    def sit_out(self) -> Next:
        if self.settings.infrastructure and (data := self.data_now()):
            self.send(COORDINATOR, CellFigures(**CellFigures.fields_of(self.settings, data.sites)))
        return super().sit_out()


def stations_now(series: Series) -> OwnData | None:
    data = series.bundle.data
    assert data
    may_change = series.settings.departs or series.settings.infrastructure
    return OwnData(data.sites_in(series.period), data.rows) if may_change else None


class MvnoSeries(PartySeries):
    """It alone knows where its UEs go."""

    UNSAVED = Series.UNSAVED | {"timeline"}
    motion: Motion
    fed_bytes: int  # of its feed, so far
    backlog: Backlog | None = None  # under [queues], from the first period on

    def introduce(self) -> Waiting[None]:
        self.announced = yield from self.gather(self.inps, Stations)
        self.motion, self.fed_bytes = Motion(), 0

    @cached_property
    def timeline(self) -> Timeline:
        data, stations = self.bundle.data, all_stations(self.announced, self.settings)
        assert data and data.bits is not None
        trajectory = data.trajectory or Trajectory()
        if trajectory.gains:
            sbs = numbers_of(data.sbs_ids or [], stations)[trajectory.gains.sbs]
            trajectory = replace(
                trajectory,
                gains=replace(trajectory.gains, sbs=sbs),
                heard=trajectory.heard and replace(trajectory.heard, sbs=sbs),
            )
        return Timeline(self.settings, data.sites, data.bits, stations, trajectory)

    def open_period(self) -> Stage:
        if self.backlog and self.settings.interference:
            self.backlog = (yield from self.receive(COORDINATOR, BacklogTold)).backlog
        if (inputs := (yield from self.next_inputs())) is None:
            self.send(COORDINATOR, PeriodsOver())
            yield from self.leave()
            return None
        if self.settings.queues:
            self.backlog = self.with_arrivals(self.backlog, inputs)
            inputs = queues.with_backlog(self.settings, inputs, self.backlog)
        self.motion, layout = inputs.motion, inputs.layout
        self.count_a_period()
        self.announce(layout)
        if self.backlog:
            self.send(COORDINATOR, BacklogTold(**BacklogTold.fields_for(self.backlog)))
        terms = yield from self.receive(COORDINATOR, PeriodBegins)
        if terms.all_were_local or not len(layout.ues):
            self.carried = Carried()
        if not len(layout.ues):
            self.serve([])
            return self.sit_out()
        self.participation = Participation(terms, self.data_in(inputs))
        return None

    def with_arrivals(
        self, before: Backlog | None, inputs: PeriodInputs, late: Sequence[Floats] = ()
    ) -> Backlog:
        assert self.bundle.data
        admitted = queues.admitting(self.settings, before, inputs, late)
        return replace(admitted, rows=self.bundle.data.rows)

    def serve(self, rows: list[Assignment]) -> None:
        """The UEs that have no row compute alone."""
        if self.backlog and not self.settings.interference:
            self.backlog = queues.served(self.settings, self.backlog, rows)[0]

    def data_in(self, inputs: PeriodInputs) -> OwnData:
        assert self.bundle.data
        layout, rows = inputs.layout, self.bundle.data.rows[inputs.rows]
        heard = None if layout.heard is layout.links else layout.heard
        return OwnData(
            layout.ues, rows, layout.bits, layout.links, layout.stations.ids, None, heard
        )

    def take_over(self, agent: Agent) -> None:
        super().take_over(agent)
        # In a live run only the coordinator knows whether what was handed in has counted.
        if self.settings.compute and not self.settings.is_live and isinstance(agent, Mvno):
            told = agent.last_proposal
            rows = timed(told.rows(), told.account) if isinstance(told, TimedAllocation) else []
            self.carried = carried_on(rows)
            self.serve(rows)

    def announce(self, layout: Layout) -> None:
        assert self.bundle.data
        alone = layout.unlinked
        unlinked = len(alone.ues) if alone else None
        self.send(COORDINATOR, PeriodUes(ues=len(layout.ues), unlinked=unlinked))
        if alone:
            owner, rows = alone.ues.owners[0], self.bundle.data.rows[alone.rows]
            plain = UnlinkedUes(mvno=owner, row=rows, ue=alone.ues.ids, bits=alone.bits)
            account = alone.account
            self.send(COORDINATOR, TimedUnlinkedUes.of(plain, account) if account else plain)

    def next_inputs(self) -> Waiting[PeriodInputs | None]:
        if not self.schedule.fed:
            return self.timeline.after(self.motion)
        (record,) = yield feed.AWAIT
        self.fed_bytes += len(record)
        return self.inputs_in(record, self.motion)

    def inputs_in(self, record: bytes, before: Motion) -> PeriodInputs | None:
        if (step := feed.unpack(record)) is None:
            return None
        assert self.bundle.data
        (bits, links, heard), timeline = step, self.timeline
        number = numbers_of(self.bundle.data.sbs_ids or [], timeline.stations)
        links = replace(links, sbs=number[links.sbs]).sorted()
        heard = heard and replace(heard, sbs=number[heard.sbs]).sorted()
        return timeline.inputs(before, np.array(bits), links, heard)
