"""The result of each live period, with the UEs that nobody spoke for."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from greenmec.agents.roles import Coordinator
from greenmec.agents.runtime.live.standing import Standing
from greenmec.offloading.basics.arrays import total
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.names import COORDINATOR, INP, MVNO, agent_order, role_of
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.basics.wording import listed, quantity
from greenmec.offloading.checking.tasks import TOLERANCE
from greenmec.offloading.model.accounts import Bill
from greenmec.offloading.model.backlog import Backlog
from greenmec.offloading.model.layout import Sites, Unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods import queues
from greenmec.offloading.periods.arrivals import drawn_tasks, task_keys
from greenmec.offloading.periods.step import (
    PeriodState,
    PeriodTasks,
    nothing_allocated,
    step,
    with_those_alone,
)
from greenmec.offloading.results.network import Cells, Needs, use_of
from greenmec.offloading.results.result import Assignment, Result
from greenmec.offloading.results.scoring import Uploads, scored_figures
from greenmec.offloading.results.totals import has_dropped_a_bound, meets_floor
from greenmec.protocol.messages.live import (
    HeldFit,
    InpPresent,
    MvnoPresent,
    Present,
    RollCall,
    Serving,
)
from greenmec.protocol.messages.queues import QueuedCall, QueuedPresent
from greenmec.protocol.messages.scoring import NoisyFit


def networked(agents: list[str]) -> list[str]:
    """Those whose absence makes it another network."""
    return [agent for agent in agents if role_of(agent) in (MVNO, INP)]


@stored_as("ledger")
@dataclass
class Ledger:
    """`about` holds a period's live columns."""

    state: PeriodState = field(default_factory=PeriodState)
    skipped: int = 0  # the periods in stretches that have no row of their own
    # As each party last told them.
    tasks: dict[str, MvnoPresent] = field(default_factory=dict)
    providers: dict[str, InpPresent] = field(default_factory=dict)
    standing: Standing | None = None
    last_absent: dict[str, int] = field(default_factory=dict)  # the period, by InP
    listed: Sites | None = None  # the most SBSs that an MVNO has named
    # The SBSs that have served on the standing shares; and those of them that have slept since, and
    # pay to wake. A fit cannot weigh that, so it would wake them for every task that comes.
    served: set[str] = field(default_factory=set)
    dozed: set[str] = field(default_factory=set)
    # Under [queues], by MVNO: how many of the last periods have gone without its arrivals.
    owed: dict[str, int] = field(default_factory=dict)

    @property
    def period(self) -> int:
        """The next that is to be added."""
        return self.state.totals.periods + 1

    def stations(self, settings: Shared) -> Sites | None:
        """An absent InP's SBSs serve nobody, and draw what it last told."""
        if not (settings.infrastructure and self.providers):
            return self.listed
        inps = sorted(self.providers, key=agent_order)
        return Sites.joined([self.providers[inp].sites for inp in inps])

    def wakes_a_cell_anyway(self, settings: Shared) -> bool:
        """Whether the next period does, even without a sender."""
        if not (settings.infrastructure and (known := self.stations(settings))):
            return False
        return bool(use_of(settings, Cells(known, self.state.carried.asleep)).keys["woken"])

    def result(self, method: str, seed: int) -> Result:
        return self.state.totals.result(method, seed, is_live=True)

    def note(self, party: str, present: Present) -> None:
        """Unless it has told of a later period, or of a backlog whose period is over."""
        if isinstance(present, QueuedPresent) and present.period != self.period:
            return
        told: dict[str, Any] = self.tasks if isinstance(present, MvnoPresent) else self.providers
        if type(present) is not Present and present.period >= told.get(party, present).period:
            told[party] = present

    def _left_to(self, mvno: str) -> Backlog | None:
        """By the last period."""
        left = zip(sorted(self.tasks, key=agent_order), self.state.backlogs, strict=False)
        return dict(left).get(mvno)

    def with_backlog(self, party: str, call: RollCall) -> RollCall:
        if not (left := self._left_to(party)):
            return call
        return QueuedCall(owed=self.owed.get(party, 0), **vars(call), **QueuedCall.fields_for(left))

    def misfit(self, settings: Shared, party: str, told: Present | HeldFit) -> str | None:
        """Why an answer's backlog may not be used, if it is so. One that is late is not used."""
        if not (settings.queues and isinstance(told, MvnoPresent)):
            return None
        if not (isinstance(told, QueuedPresent) and told.admitted == told.period):
            return "it lacks the backlog of its period"
        is_due = told.period == self.period
        return queues.misfit(settings, self._left_to(party), told.backlog) if is_due else None

    def _due(self, settings: Shared) -> tuple[dict[str, Unlinked], tuple[Backlog, ...]]:
        """Each MVNO's tasks in this period, in order, and under [queues] its backlog."""
        mvnos = sorted(self.tasks, key=agent_order)
        if not settings.queues:
            return {mvno: self.tasks[mvno].tasks for mvno in mvnos}, ()
        backlogs = {mvno: self._admitted(settings, mvno) for mvno in mvnos}
        tasks = {mvno: queues.alone(settings, one) for mvno, one in backlogs.items()}
        return tasks, tuple(backlogs.values())

    def _admitted(self, settings: Shared, mvno: str) -> Backlog:
        """If the MVNO has not told of this period, its UEs go on queueing all the same."""
        told = self.tasks[mvno]
        assert isinstance(told, QueuedPresent)
        if (last := told.backlog).period == self.period:
            return last
        left = self._left_to(mvno) or Backlog.empty(last.ues, last.rows)
        if told.period == self.period:  # as a program feeds it: the devices and arrivals alone
            return left.admitted(settings, last.ues, last.arrived_bits)
        bits = np.zeros(len(left.bits))
        if told.usual_bits is not None:
            bits = drawn_tasks(
                settings, task_keys(settings, told.ids), told.usual_bits, self.period
            )
        return left.admitted(settings, left.ues, bits)

    def idle(self, members: list[str]) -> list[str]:
        """The MVNOs that have no UE with both a task and a link to a member."""
        tasks = self.tasks
        return [m for m in members if m in tasks and set(tasks[m].reaches).isdisjoint(members)]

    def serving_of(self, settings: Shared, party: str) -> Serving:
        told, serving = self.tasks.get(party), self.state.carried.serving
        if not (told and settings.compute):
            return []
        return [[ue, sbs] for (mvno, ue), sbs in serving.items() if mvno == told.mvno]

    def last_periods_for(self, period: int, hold: int) -> dict[str, int]:
        """Until when each InP's shares may stand, if they are negotiated for this period."""
        return {
            told.owner: min(period + hold, told.equipped_until or period + hold)
            for told in self.providers.values()
            if hold
        }

    def adopt(self, agent: Coordinator, agreed: int, until: dict[str, int]) -> None:
        """The allocation that it has kept replaces the shares that stood."""
        result, cells = agent.period_result, agent.known_cells
        assert result
        if not (self.standing and self.standing.agreed == agreed):
            self.served, self.dozed = set(), set()
        self.standing = None
        if cells and len(cells.stations) > len(self.listed or ()):
            self.listed = cells.stations
        _refuse_overbooking(result, agent.settings)
        if result.allocation and until:
            rows, rise = agent.allocated_rows, agent.senders_rise
            self.standing = Standing.of(agent.settings, agreed, result, rows, until, rise, cells)

    def count_traffic(self, agent: Coordinator) -> None:
        """Of a negotiation that has outlasted its period, and so has no row."""
        totals = self.state.totals.plus_traffic(vars(agent.period_result))
        self.state = replace(self.state, totals=totals)

    def honoured(self, standing: Standing, absent: Collection[str], period: int) -> set[str]:
        """The InPs whose shares still stand. Once one has been absent, its own have lapsed."""
        return {
            told.owner
            for inp, told in self.providers.items()
            if standing.agreed < period <= standing.until.get(told.owner, 0)
            and inp not in absent
            and self.last_absent.get(inp, 0) < standing.agreed
        }

    def add_agreed(
        self,
        agent: Coordinator,
        unlinked: Unlinked | None,
        history: list[dict[str, Any]],
        about: dict[str, Any],
    ) -> Result:
        settings = agent.settings
        assert agent.period_result
        due, backlogs = self._due(settings)
        others = Unlinked.joined(own for mvno, own in due.items() if mvno not in agent.mvnos)
        alone = Unlinked.joined([unlinked, others])
        tasks = PeriodTasks(agent.task_bits, agent.allocated_rows, alone, backlogs=backlogs)
        history = [with_those_alone(settings, row, alone) for row in history]
        if has_dropped_a_bound(agent.period_result):
            history = [row | dict.fromkeys(row.keys() & {"lower_bound_j"}) for row in history]
        age = 0 if agent.period_result.allocation else None
        return self._add(
            settings, tasks, agent.period_result, about | {"history": history, "age": age}
        )

    def add_held(
        self, settings: Shared, standing: Standing, fits: dict[str, HeldFit], about: dict[str, Any]
    ) -> Result:
        inps = self.honoured(standing, about["absent"], self.period)
        rows, bills = list[Assignment](), list[Bill]()
        due, backlogs = self._due(settings)
        for mvno in (mvno for mvno in due if len(due[mvno].ues)):
            own = standing.rows_of(settings, due[mvno], fits.get(mvno), inps)
            rows, bills = rows + own[0], bills + own[1]
        places = np.concatenate([tasks.rows for tasks in due.values()])
        rows = [rows[place] for place in np.argsort(places).tolist()]
        bits = math.fsum(total(tasks.bits) for tasks in due.values())
        stations = sum(
            t.stations for inp, t in self.providers.items() if inp not in about["absent"]
        )
        bill = Bill.sum(bills).scaled_loads(1 / stations) if bills else None
        noisy = ((self.tasks[mvno].mvno, fits.get(mvno)) for mvno in due)
        parts = [standing.uploads_of(m, fit, inps) for m, fit in noisy if isinstance(fit, NoisyFit)]
        uploads = Uploads.joined(parts) if parts else None
        told = ((fit.row, fit.needs) for fit in fits.values())
        needs = Needs.gathered(np.sort(places), told) if bill else None
        known = self.stations(settings)
        cells = None if known is None else Cells(known, self.state.carried.asleep, standing.prices)
        outcome = scored_figures(settings, bits, rows, None, bill, uploads, None, cells, needs)
        outcome["status"] = "not_converged"
        outcome["reason"] = (
            f"the shares of period {standing.agreed:,} were held, as no newer ones were in time"
        )
        if not meets_floor(settings, sent := outcome["throughput_bits"]):
            outcome["status"], floor = "floor_not_met", settings.task.min_throughput_bits
            outcome["reason"] += f", and carry {quantity(sent, 'bit', 7)} of the floor's "
            outcome["reason"] += quantity(floor, "bit", 7)
        outcome |= {"ues": len(rows), "stations": stations, "links": standing.links}
        outcome["age"] = self.period - standing.agreed
        held = nothing_allocated(settings).model_copy(update=outcome)
        return self._add(settings, PeriodTasks(bits, backlogs=backlogs), held, about)

    def add_local(self, settings: Shared, about: dict[str, Any], late_because: str = "") -> Result:
        """Unless it is late, no UE has both a task and a link."""
        due, backlogs = self._due(settings)
        tasks = PeriodTasks(alone=Unlinked.joined(due.values()), backlogs=backlogs)
        return self._add(settings, tasks, nothing_allocated(settings, late_because), about)

    def add_unanswered(self, settings: Shared, about: dict[str, Any]) -> Result:
        """A step that the program has stopped waiting for. It has worked out the same."""
        about = about | {"absent": [COORDINATOR], "slow": []}
        return self.add_local(settings, about, "the coordinator did not answer")

    def _note_dozing(self, settings: Shared, result: Result, stations: Sites | None) -> None:
        """A floor needs every holder."""
        if not (stations and settings.prices_the_network) or settings.task.min_throughput_bits:
            return
        if self.standing and result.age == (result.period or 0) - self.standing.agreed:
            self.served |= {cell.sbs for cell in result.cells if cell.senders}
        upkeep = Cells(stations, self.state.carried.asleep).upkeep(settings)
        paying = np.flatnonzero(upkeep.weight * upkeep.waking_j).tolist()
        self.dozed |= self.served.intersection(stations.ids[at] for at in paying)

    def _add(
        self, settings: Shared, tasks: PeriodTasks, allocated: Result, about: dict[str, Any]
    ) -> Result:
        period, count = self.period, about.get("stretch", 1)
        stale = [
            mvno
            for mvno, told in self.tasks.items()
            if not (told.steady or (told.period == period and count == 1))
        ]
        self.owed = {mvno: self.owed.get(mvno, 0) + 1 for mvno in stale if settings.queues}
        stale += [
            inp
            for inp, told in self.providers.items()
            if settings.infrastructure and (told.equipped_until or math.inf) < period + count - 1
        ]
        tasks = tasks._replace(stations=self.stations(settings))
        about = about | {"estimated": sorted(stale, key=agent_order), "format": 4}
        result, self.state = step(settings, self.state, tasks, allocated.model_copy(update=about))
        self.skipped += count - 1
        self._note_dozing(settings, result, tasks.stations)
        self.last_absent |= dict.fromkeys(self.providers.keys() & result.absent, period)
        if result.lower_bound_j is None:
            return result
        gone = networked(result.absent)
        network = f"the network without {listed(gone, len(gone))}" if gone else "the whole network"
        return result.model_copy(update={"bound_for": network})


def _refuse_overbooking(result: Result, settings: Shared) -> None:
    """A live allocation is used at once, long before a launcher could check it."""
    wholes = {"time_s": settings.radio.uplink_s}
    wholes |= {"air_share": 1.0, "server_share": 1.0} if settings.departs else {}
    for column, whole in wholes.items():
        given: dict[str, float] = defaultdict(float)
        for row in result.allocation:
            given[row.sbs] += getattr(row, column)
        for sbs, amount in given.items():
            if amount > whole * (1 + TOLERANCE):
                raise GreenmecError(
                    f"method {result.method} has overbooked SBS {sbs}: {column} comes to "
                    f"{amount:g}, of {whole:g}"
                )
