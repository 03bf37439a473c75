"""The result of each live period, with the UEs that nobody spoke for, and the run's totals."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from greenmec.agents.periods.live import LiveCoordinatorSeries
from greenmec.offloading.basics.arrays import Ints, total
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.names import INP, MVNO, agent_order, role_of
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.checking.tasks import TOLERANCE
from greenmec.offloading.model.layout import Unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.totals import Totals, empty_period, late_period
from greenmec.protocol.messages.live import MvnoPresent

_NO_ROWS: Ints = np.zeros(0, np.int64)


def networked(agents: list[str]) -> list[str]:
    """Those whose absence makes it another network."""
    return [agent for agent in agents if role_of(agent) in (MVNO, INP)]


@stored_as("ledger")
@dataclass
class Ledger:
    """Its size does not grow with the number of periods. `about` holds the live columns."""

    totals: Totals = field(default_factory=Totals)
    tasks: dict[str, MvnoPresent] = field(default_factory=dict)  # as each MVNO last told them
    absences: dict[str, int] = field(default_factory=dict)
    estimated_periods: int = 0

    def add_agreed(self, series: LiveCoordinatorSeries, about: dict[str, Any]) -> Result:
        agent, settings = series.ended, series.settings
        assert agent and agent.period_result
        _refuse_overbooking(agent.period_result, settings)
        others = self._tasks_of([mvno for mvno in self.tasks if mvno not in agent.mvnos])
        alone = Unlinked.joined([series.unlinked, others])
        result, rows = agent.period_result, agent.allocated_rows
        return self._add(result, settings, agent.task_bits, rows, alone, about)

    def add_idle(self, settings: Shared, about: dict[str, Any]) -> Result:
        """No UE has both a task and a link."""
        alone = self._tasks_of(list(self.tasks))
        return self._add(empty_period(settings), settings, 0.0, _NO_ROWS, alone, about)

    def add_late(self, settings: Shared, reason: str, about: dict[str, Any]) -> Result:
        tasks = self._tasks_of(list(self.tasks))
        bits = total(tasks.bits) if tasks else 0.0
        return self._add(
            late_period(settings, tasks, reason), settings, bits, _NO_ROWS, None, about
        )

    def _tasks_of(self, mvnos: list[str]) -> Unlinked | None:
        return Unlinked.joined(self.tasks[mvno].tasks for mvno in sorted(mvnos, key=agent_order))

    def _add(
        self,
        result: Result,
        settings: Shared,
        task_bits: float,
        rows: Ints,
        alone: Unlinked | None,
        about: dict[str, Any],
    ) -> Result:
        period = self.totals.periods + 1
        stale = [m for m, told in self.tasks.items() if told.period != period and not told.steady]
        about = about | {"estimated": sorted(stale, key=agent_order), "format": 3}
        result = self.totals.add(result.model_copy(update=about), settings, task_bits, rows, alone)
        self.estimated_periods += bool(stale)
        for agent in result.absent:
            self.absences[agent] = self.absences.get(agent, 0) + 1
        if result.lower_bound_j is None:
            return result
        gone = networked(result.absent)
        network = f"the network without {listed(gone, len(gone))}" if gone else "the whole network"
        return result.model_copy(update={"bound_for": network})

    def result(self, settings: Shared) -> Result:
        live = {
            "late": self.totals.statuses.get("late", 0),
            "absences": {
                name: self.absences[name] for name in sorted(self.absences, key=agent_order)
            },
            "estimated_periods": self.estimated_periods,
        }
        return self.totals.result(settings.algorithm.method, settings.seed).model_copy(update=live)


def _refuse_overbooking(result: Result, settings: Shared) -> None:
    """A live allocation is used at once, long before a launcher could check it."""
    busy_s: dict[str, float] = defaultdict(float)
    for row in result.allocation:
        busy_s[row.sbs] += row.time_s
    for sbs, seconds in busy_s.items():
        if seconds > settings.radio.uplink_s * (1 + TOLERANCE):
            raise GreenmecError(
                f"method {result.method} has given out {seconds:g} s of SBS {sbs}, which has "
                f"{settings.radio.uplink_s:g} s"
            )
