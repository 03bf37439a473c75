"""A program's side of a step: it feeds the period, and reads its result from the tables."""

import math
from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike

from greenmec.agents.periods import feed
from greenmec.agents.runtime.live.ledger import Ledger
from greenmec.launcher.folder.checking import period_breaches, refuse_breaches
from greenmec.launcher.folder.feeding import Feeder
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.names import agent_order
from greenmec.offloading.basics.storage import Storage
from greenmec.offloading.checking.queues import QueueAudit
from greenmec.offloading.model.backlog import Backlog
from greenmec.offloading.model.layout import Carried
from greenmec.offloading.periods import queues
from greenmec.offloading.periods.step import PeriodState
from greenmec.offloading.periods.timeline import PeriodInputs
from greenmec.offloading.results.result import Assignment, Result
from greenmec.offloading.results.tables import START, read_period
from greenmec.offloading.results.totals import Totals

_PUBLISHING_S = 0.25  # beyond a budget, before the coordinator is taken to be lost


class Steps:
    def __init__(
        self,
        feeder: Feeder,
        storage: Storage,
        clock: Callable[[], float],
        wait: Callable[[float], None],
    ) -> None:
        """The `clock` is the coordinator's too. `wait` is told how long it has waited so far."""
        self._feeder, self._storage, self._clock, self._wait = feeder, storage, clock, wait
        self._state, self._offsets = PeriodState(), START  # after the periods read so far
        self._left = Carried()  # by the last period that was unanswered
        # Under [queues]: what the last period has left, and the periods that were fed since.
        self.backlog: Backlog | None = None
        self._unserved: dict[int, PeriodInputs] = {}
        self._audit = QueueAudit()

    @property
    def read(self) -> int:
        return self._state.totals.periods

    def step(
        self, gains: ArrayLike | None, bits: ArrayLike | None, budget_s: float
    ) -> tuple[Result, PeriodInputs]:
        """The result is checked, and is what the tables have or will have."""
        feeder, settings, began = self._feeder, self._feeder.plan.settings, self._clock()
        inputs, period = feeder.feed(self._storage, gains, bits, began, budget_s), feeder.periods
        self._unserved |= {period: inputs} if settings.queues else {}
        until = began + budget_s + _PUBLISHING_S if settings.is_live and self.read else math.inf
        found = self._result_of(period, until)
        if not (found or feed.claim(self._storage, feed.GIVEN_UP, feed.CLOSING, period)):
            # The coordinator was stopped in the midst of publishing, and only it knows what.
            found = self._result_of(period, until + settings.network.deadline_s)
            if not found:
                raise GreenmecError(
                    f"the coordinator has stalled while it closed period {period:,}"
                )
        result, before = found or self._unanswered(inputs, began, budget_s)
        faced, inputs = self._serve(period, result.allocation) or inputs, before.facing(inputs)
        broken = period_breaches(result, settings, inputs, excuse_floor=True, queues=self._audit)
        refuse_breaches(result, broken)
        return result, before.facing(faced)

    def _serve(self, period: int, rows: Sequence[Assignment]) -> PeriodInputs | None:
        """Moves the backlog on as the coordinator does. Returns the period as it was decided."""
        if (inputs := self._unserved.pop(period, None)) is None:
            return None
        settings = self._feeder.plan.settings
        admitted = queues.admitting(settings, self.backlog, inputs)
        self.backlog = queues.served(settings, admitted, rows)[0]
        return queues.with_backlog(settings, inputs, admitted)

    def _unanswered(
        self, inputs: PeriodInputs, began: float, budget_s: float
    ) -> tuple[Result, PeriodState]:
        feeder = self._feeder
        # Any periods since the last that was read were unanswered too.
        carried = self._left if self.read < feeder.periods - 1 else self._state.carried
        for earlier in list(self._unserved)[:-1]:
            self._serve(earlier, [])
        rows = (feeder.rows[mvno] for mvno in sorted(feeder.rows, key=agent_order))
        left = tuple(queues.part_of(self.backlog, own) for own in rows) if self.backlog else ()
        before = PeriodState(carried, Totals(periods=feeder.periods - 1), left)
        ledger = Ledger(before, tasks=feeder.tasks, listed=inputs.layout.stations)
        about = {"budget_s": budget_s, "solve_s": self._clock() - began}
        result = ledger.add_unanswered(feeder.plan.settings, about)
        self._left = ledger.state.carried
        return result, before

    def _result_of(self, period: int, until: float) -> tuple[Result, PeriodState] | None:
        """With the state before it. An earlier step may not have waited for its own."""
        scenario, began = self._feeder.plan.scenario, self._clock()
        while True:
            wanted = self.read + 1, self._offsets, scenario.algorithm.method, scenario.seed
            if found := read_period(self._storage, *wanted):
                before = self._state
                self._state, self._offsets = before.after(found[0]), found[1]
                if self.read == period:
                    return found[0], before
                self._serve(self.read, found[0].allocation)
            elif self._clock() > until:
                return None
            else:
                self._wait(self._clock() - began)
