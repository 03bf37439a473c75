"""The coordinator's part in one negotiation at a time, which may outlast its period."""

import math
from dataclasses import dataclass
from functools import partial

from greenmec.agents.periods.live import LiveCoordinatorSeries
from greenmec.agents.roles import Coordinator
from greenmec.agents.runtime.live.ledger import Ledger, networked
from greenmec.agents.runtime.live.runner import LiveRunner
from greenmec.agents.runtime.live.timetable import Slot
from greenmec.agents.runtime.live.warm_starts import WarmStarts
from greenmec.offloading.basics.names import INP, role_of
from greenmec.protocol.messages.live import Opening, Present

BRIEF_S = 1.0  # a round of branch-and-price may take this long, and cannot be interrupted
_UNSETTLED = 2.0  # a cost this many times its bound


@dataclass
class Negotiation:
    period: int
    slot: Slot
    instances: dict[str, str]  # of the parties in it
    called: int  # the last period whose roll was called before the opening
    until: dict[str, int]  # as in `Standing`
    agreed_at: float = math.inf  # on its first allocation

    def has_lost(self, party: str, present: Present) -> bool:
        """Whether this answer shows that the party was restarted, or has missed the opening."""
        if party not in self.instances or present.period <= self.called:
            return False
        return (present.instance, present.opened) != (self.instances[party], self.period)


class Negotiator:
    def __init__(self, runner: LiveRunner) -> None:
        assert isinstance(runner.series, LiveCoordinatorSeries)
        self._runner, self.series = runner, runner.series
        schedule = self.series.schedule
        self.warm_starts = WarmStarts(schedule.warm_start, can_hold=schedule.hold > 0)
        self.current: Negotiation | None = None
        self.last_opened = 0  # no period is opened twice
        self.usual_span = 0  # the periods by which the last one to agree outlasted its own

    def open(
        self, negotiation: Negotiation, absent: list[str], idle: list[str]
    ) -> partial[Opening]:
        """Returns what makes each one's `Opening`."""
        follows = self.series.period if self.series.schedule.hold else 0
        self.current, self.last_opened = negotiation, negotiation.period
        providers = {one for party, one in negotiation.instances.items() if role_of(party) == INP}
        return partial(
            Opening,
            period=negotiation.period,
            follows=follows if 0 < follows < negotiation.period - 1 else None,
            absent=absent + idle,
            is_brief=negotiation.slot.budget_s < BRIEF_S,
            is_partial=bool(networked(absent)),
            **self.warm_starts.terms(providers),
        )

    @property
    def agreed(self) -> Coordinator | None:
        """The method's agent, once it has kept an allocation."""
        agent = self.series.ended or self._runner.stages.agent
        return (
            agent
            if self.current and isinstance(agent, Coordinator) and agent.period_result
            else None
        )

    def is_spent(self, members: list[str]) -> bool:
        """Whether it has lost a party, or has an allocation and may be cut.

        One that misses the floor or proves next to nothing goes on, or the next would do no better.
        """
        if self.current and self.current.instances.keys() - members:
            return True
        if not (result := (agent := self.agreed) and agent.period_result):
            return False
        bound, cost_j = result.lower_bound_j, result.cost_j or result.energy_j or 0.0
        if result.plan == "ignore":
            cost_j = result.planned_cost_j or result.planned_energy_j or 0.0
        elif result.plan:  # the proven bound may be far below any allocation
            bound = None
        base_j = result.base_cost_j or 0.0
        is_settled = bound is None or cost_j - base_j <= _UNSETTLED * (bound - base_j)
        return self.has_ended or (is_settled and result.status != "floor_not_met")

    @property
    def has_ended(self) -> bool:
        return self.current is not None and self._runner.stages.stage is None

    def note_progress(self, now: float) -> None:
        if self.current and self.agreed:
            self.current.agreed_at = min(self.current.agreed_at, now)

    def end(self, ledger: Ledger) -> bool:
        """Returns whether it had agreed. Its shares then stand from the next roll call."""
        negotiation, agent = self.current, self.agreed
        assert negotiation
        self.adopt(ledger)
        self._runner.cut()
        self.current, slot = None, negotiation.slot
        took = (negotiation.agreed_at - slot.opens_at) / slot.budget_s
        self.warm_starts.learn(self.series.ended, self.series.warm_start, took)
        if agent:
            self.usual_span = ledger.period - negotiation.period
            if self.usual_span:
                ledger.count_traffic(agent)
        return agent is not None

    def adopt(self, ledger: Ledger) -> None:
        if self.current and (agent := self.agreed):
            ledger.adopt(agent, self.current.period, self.current.until)
