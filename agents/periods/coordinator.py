"""The coordinator's series: it says who takes part in each period, and adds up the results."""

from typing import Any

import numpy as np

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
from greenmec.agents.roles.coordinator import traffic_of
from greenmec.agents.roles.party import tally_of
from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.model.layout import Sites, Unlinked
from greenmec.offloading.results.result import Result, Traffic
from greenmec.offloading.results.totals import Totals, empty_period
from greenmec.protocol.messages.common import Tally
from greenmec.protocol.messages.compute import TimedUnlinkedUes
from greenmec.protocol.messages.periods import PeriodBegins, PeriodsOver, PeriodUes, UnlinkedUes

_NO_ROWS = np.zeros(0, np.int64)


class CoordinatorSeries(Series):
    UNSAVED = Series.UNSAVED | {"ended"}
    ended: Coordinator
    unlinked: Unlinked | None = None  # in this period

    def set_up(self) -> Stage:
        self.totals, self.last_was_solved, self.hint = Totals(), False, 0
        return self.open_period()

    def open_period(self) -> Stage:
        if (yield from self.next_kind(self.mvnos[0], PeriodUes, PeriodsOver)) is PeriodsOver:
            yield from self.gather(self.mvnos, PeriodsOver)
            self.broadcast(self.bundle.peers, PeriodsOver())
            self.totals.add_traffic((yield from self.traffic_with(self.bundle.peers)))
            return self.publish()
        self.period += 1
        self.outputs.append(PeriodOpens(self.period))
        counts = yield from self.gather(self.mvnos, PeriodUes)
        self.absent = [
            mvno for mvno, count in zip(self.mvnos, counts, strict=True) if not count.ues
        ]
        self.unlinked = yield from unlinked_in(self, dict(zip(self.mvnos, counts, strict=True)))
        warm = self.schedule.warm_start and self.last_was_solved
        terms = PeriodBegins(
            absent=self.absent,
            warm=warm,
            hint=self.hint if warm else 0,
            all_were_local=True if self.settings.compute and not self.totals.serving else None,
        )
        self.outputs.append(PeriodStarts())
        self.broadcast(self.bundle.peers, terms)
        if self.absent != self.mvnos:
            self.participation = Participation(terms, None)
            return None
        traffic = yield from self.traffic_with(self.bundle.peers)
        self.warm_start = None
        return self.conclude(empty_period(self.settings).model_copy(update=traffic), 0.0, _NO_ROWS)

    def take_over(self, agent: Agent) -> None:
        assert isinstance(agent, Coordinator)
        super().take_over(agent)
        self.ended, self.hint = agent, agent.hint_for_next_period() if agent.iteration else 0

    def close_period(self) -> Stage:
        result = self.ended.period_result
        assert result
        if self.absent:
            earlier = [_as_tally(result)]
            result = result.model_copy(update=(yield from self.traffic_with(self.absent, earlier)))
        return self.conclude(result, self.ended.task_bits, self.ended.allocated_rows)

    def traffic_with(
        self, peers: list[str], earlier: list[Tally] | None = None
    ) -> Waiting[dict[str, Any]]:
        tallies = yield from self.gather(peers, Tally)
        traffic = traffic_of([tally_of(self), *tallies, *(earlier or [])])
        self.forget_counts()
        return traffic

    def conclude(self, result: Result, task_bits: float, rows: Ints) -> Next:
        self.last_was_solved = result.iterations > 0
        result = self.totals.add(result, self.settings, task_bits, rows, self.unlinked)
        self.outputs.append(PeriodResult(result))
        return self.next_period() or self.publish()

    def publish(self) -> Next:
        self.outputs.append(self.totals.result(self.settings.algorithm.method, self.settings.seed))
        return None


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
        messages={step: cell.messages for step, cell in steps.items()},
        sizes={step: cell.bytes for step, cell in steps.items()},
        spared=result.dense_bytes - result.bytes,
    )
