"""The coordinator's series: it says who takes part in each period, and adds up the results."""

from dataclasses import replace
from itertools import zip_longest
from typing import Any

from greenmec.agents.periods.series import Participation, Series
from greenmec.agents.roles import Coordinator
from greenmec.agents.roles.agent import (
    Agent,
    Next,
    PeriodOpens,
    PeriodResult,
    PeriodStarts,
    Stage,
    Waiting,
)
from greenmec.agents.roles.coordinator import told_stations, traffic_of
from greenmec.agents.roles.party import tally_of
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.names import COORDINATOR, INP, agent_names
from greenmec.offloading.model.backlog import Backlog
from greenmec.offloading.model.layout import Sites, Unlinked
from greenmec.offloading.periods import queues
from greenmec.offloading.periods.step import PeriodState, PeriodTasks, nothing_allocated, step
from greenmec.offloading.results.result import Result, Traffic
from greenmec.protocol.messages.common import Tally
from greenmec.protocol.messages.compute import TimedUnlinkedUes
from greenmec.protocol.messages.periods import PeriodBegins, PeriodsOver, PeriodUes, UnlinkedUes
from greenmec.protocol.messages.queues import BacklogTold


class CoordinatorSeries(Series):
    UNSAVED = Series.UNSAVED | {"ended"}
    state: PeriodState
    last_was_solved: bool
    hint: int
    stations: Sites | None = None  # as they were last told
    # Of this period.
    absent: list[str]
    backlogs: tuple[Backlog, ...] = ()
    ended: Coordinator

    def set_up(self) -> Stage:
        self.state, self.last_was_solved, self.hint = PeriodState(), False, 0
        return self.open_period()

    def open_period(self) -> Stage:
        if (yield from self.next_kind(self.mvnos[0], PeriodUes, PeriodsOver)) is PeriodsOver:
            yield from self.gather(self.mvnos, PeriodsOver)
            self.broadcast(self.bundle.peers, PeriodsOver())
            traffic = yield from self.traffic_with(self.bundle.peers)
            self.state = replace(self.state, totals=self.state.totals.plus_traffic(traffic))
            return self.publish()
        self.period += 1
        self.outputs.append(PeriodOpens(self.period))
        counts = yield from self.gather(self.mvnos, PeriodUes)
        self.absent = [
            mvno for mvno, count in zip(self.mvnos, counts, strict=True) if not count.ues
        ]
        self.unlinked = yield from unlinked_in(self, dict(zip(self.mvnos, counts, strict=True)))
        if self.settings.queues:
            told = yield from self.gather(self.mvnos, BacklogTold)
            self.backlogs = tuple(one.backlog for one in told)
            for mvno, *pair in zip_longest(self.mvnos, self.state.backlogs, self.backlogs):
                if why := queues.misfit(self.settings, *pair):
                    raise GreenmecError(f"the backlog of {mvno} cannot be used: {why}")
        warm = self.schedule.warm_start and self.last_was_solved
        all_were_local = self.settings.compute and not self.state.carried.serving
        terms = PeriodBegins(
            absent=self.absent,
            warm=warm,
            hint=self.hint if warm else 0,
            all_were_local=True if all_were_local else None,
        )
        self.outputs.append(PeriodStarts())
        asleep = asleep_by_agent(self.state, self.stations)
        for peer in self.bundle.peers:
            self.send(peer, terms.model_copy(update={"asleep": asleep.get(peer)}))
        if self.absent != self.mvnos:
            own = terms.model_copy(update={"asleep": asleep.get(COORDINATOR)})
            self.participation = Participation(own, None)
            return None
        if self.settings.infrastructure:
            self.stations = yield from told_stations(self)
        traffic = yield from self.traffic_with(self.bundle.peers)
        self.warm_start = None
        return self.conclude(
            nothing_allocated(self.settings).model_copy(update=traffic), PeriodTasks()
        )

    def take_over(self, agent: Agent) -> None:
        assert isinstance(agent, Coordinator)
        super().take_over(agent)
        self.ended, self.hint = agent, agent.hint_for_next_period() if agent.iteration else 0
        self.stations = agent.known_cells.stations if agent.known_cells else self.stations

    def close_period(self) -> Stage:
        result = self.ended.period_result
        assert result
        if self.absent:
            earlier = [_as_tally(result)]
            result = result.model_copy(update=(yield from self.traffic_with(self.absent, earlier)))
        return self.conclude(result, PeriodTasks(self.ended.task_bits, self.ended.allocated_rows))

    def traffic_with(
        self, peers: list[str], earlier: list[Tally] | None = None
    ) -> Waiting[dict[str, Any]]:
        tallies = yield from self.gather(peers, Tally)
        traffic = traffic_of([tally_of(self), *tallies, *(earlier or [])])
        self.forget_counts()
        return traffic

    def conclude(self, result: Result, tasks: PeriodTasks) -> Next:
        self.last_was_solved = result.iterations > 0
        tasks = tasks._replace(alone=self.unlinked, stations=self.stations, backlogs=self.backlogs)
        result, self.state = step(self.settings, self.state, tasks, result)
        self.outputs.append(PeriodResult(result))
        if self.settings.queues and self.settings.interference and self.next_period():
            for mvno, left in zip(self.mvnos, self.state.backlogs, strict=True):
                self.send(mvno, BacklogTold(**BacklogTold.fields_for(left)))
        return self.next_period() or self.publish()

    def publish(self) -> Next:
        settings = self.settings
        self.outputs.append(self.state.totals.result(settings.algorithm.method, settings.seed))
        return None


def asleep_by_agent(state: PeriodState, stations: Sites | None) -> dict[str, list[str]]:
    """An InP learns only of its own SBSs, and the coordinator's own agent of all."""
    if not (stations and state.carried.asleep):
        return {}
    names, asleep = agent_names(INP, stations.owners), {COORDINATOR: list(state.carried.asleep)}
    for at in state.carried.slept(stations).nonzero()[0].tolist():
        asleep.setdefault(names[stations.owners[at]], []).append(stations.ids[at])
    return asleep


def unlinked_in(series: Series, counts: dict[str, PeriodUes]) -> Waiting[Unlinked | None]:
    """From the MVNOs that have said that they have some."""
    kind = TimedUnlinkedUes if series.settings.compute else UnlinkedUes
    parts = yield from series.gather((mvno for mvno in counts if counts[mvno].unlinked), kind)
    return Unlinked.joined(
        Unlinked(
            Sites(part.ue, [part.mvno] * len(part.ue)),
            part.bits,
            part.row,
            part.account if isinstance(part, TimedUnlinkedUes) else None,
        )
        for part in parts
    )


def _as_tally(result: Result) -> Tally:
    steps: dict[str, Traffic] = result.traffic
    return Tally(
        messages={name: cell.messages for name, cell in steps.items()},
        sizes={name: cell.bytes for name, cell in steps.items()},
        spared=result.dense_bytes - result.bytes,
    )
