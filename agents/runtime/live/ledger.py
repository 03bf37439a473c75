"""The result of each live period, with the UEs that nobody spoke for."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from greenmec.agents.periods.live import LiveCoordinatorSeries
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.names import INP, MVNO, agent_order, role_of
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.checking.tasks import TOLERANCE
from greenmec.offloading.model.layout import Unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.step import PeriodState, PeriodTasks, nothing_allocated, step
from greenmec.offloading.results.result import Result
from greenmec.protocol.messages.live import MvnoPresent


def networked(agents: list[str]) -> list[str]:
    """Those whose absence makes it another network."""
    return [agent for agent in agents if role_of(agent) in (MVNO, INP)]


@stored_as("ledger")
@dataclass
class Ledger:
    """`about` holds a period's live columns."""

    state: PeriodState = field(default_factory=PeriodState)
    tasks: dict[str, MvnoPresent] = field(default_factory=dict)  # as each MVNO last told them

    @property
    def period(self) -> int:
        """The next that is to be added."""
        return self.state.totals.periods + 1

    def add_agreed(self, series: LiveCoordinatorSeries, about: dict[str, Any]) -> Result:
        agent, settings = series.ended, series.settings
        assert agent and agent.period_result
        _refuse_overbooking(agent.period_result, settings)
        others = self._tasks_of([mvno for mvno in self.tasks if mvno not in agent.mvnos])
        alone = Unlinked.joined([series.unlinked, others])
        tasks = PeriodTasks(agent.task_bits, agent.allocated_rows, alone)
        return self._add(settings, tasks, agent.period_result, about)

    def add_local(self, settings: Shared, about: dict[str, Any], late_because: str = "") -> Result:
        """Unless it is late, no UE has both a task and a link."""
        tasks = PeriodTasks(alone=self._tasks_of(list(self.tasks)))
        return self._add(settings, tasks, nothing_allocated(settings, late_because), about)

    def _tasks_of(self, mvnos: list[str]) -> Unlinked | None:
        return Unlinked.joined(self.tasks[mvno].tasks for mvno in sorted(mvnos, key=agent_order))

    def _add(
        self, settings: Shared, tasks: PeriodTasks, allocated: Result, about: dict[str, Any]
    ) -> Result:
        stale = [
            m for m, told in self.tasks.items() if told.period != self.period and not told.steady
        ]
        about = about | {"estimated": sorted(stale, key=agent_order), "format": 3}
        result, self.state = step(settings, self.state, tasks, allocated.model_copy(update=about))
        if result.lower_bound_j is None:
            return result
        gone = networked(result.absent)
        network = f"the network without {listed(gone, len(gone))}" if gone else "the whole network"
        return result.model_copy(update={"bound_for": network})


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
