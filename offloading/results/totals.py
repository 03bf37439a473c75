"""The periods of a run, added up. It is the same for every method and baseline."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from greenmec.offloading.basics.names import agent_order
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.results.frames import COMPUTE_COLUMNS
from greenmec.offloading.results.outcome import (
    LOADS,
    gap_between,
    is_wide,
)
from greenmec.offloading.results.result import Result, Status, Traffic

_BEST_TO_WORST: list[Status] = ["converged", "not_converged", "floor_not_met", "late", "infeasible"]
_SUMMED = ("iterations", "solve_s", "messages", "bytes", "dense_bytes", "handovers", "unlinked")
ENERGIES = ("energy_j", "no_offloading_j", "throughput_bits")


@stored_as("totals")
@dataclass(frozen=True)
class Totals:
    """Its size does not grow with the number of periods."""

    periods: int = 0
    sums: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(_SUMMED + ENERGIES, 0))
    most: dict[str, int] = field(default_factory=lambda: {"ues": 0, "stations": 0, "links": 0})
    traffic: dict[str, list[int]] = field(default_factory=dict)
    task_bits: float = 0.0
    bound: float | None = 0.0
    statuses: dict[str, int] = field(default_factory=dict)
    first_reasons: dict[str, tuple[int, str]] = field(default_factory=dict)  # of each status
    cost_terms: dict[str, float] = field(default_factory=dict)
    absences: dict[str, int] = field(default_factory=dict)  # by agent, in a live run
    estimated_periods: int = 0

    def plus(self, result: Result, task_bits: float) -> Self:
        """With one more period."""
        number, status, bound = self.periods + 1, result.status, self.bound
        names = (*_SUMMED, *ENERGIES, *(COMPUTE_COLUMNS if result.has_compute else ()))
        if bound is not None and status != "late":  # whose bound is 0
            bound = None if result.lower_bound_j is None else bound + result.lower_bound_j
        reason: dict[str, tuple[int, str]] = (
            {status: (number, result.reason)} if result.reason else {}
        )
        return replace(
            self,
            periods=number,
            sums=_added(self.sums, {name: getattr(result, name) or 0 for name in names}),
            most={name: max(most, getattr(result, name)) for name, most in self.most.items()},
            traffic=self._traffic_plus(result.traffic),
            task_bits=self.task_bits + task_bits,
            bound=bound,
            statuses=_added(self.statuses, {status: 1}),
            first_reasons=reason | self.first_reasons,
            cost_terms=_added(self.cost_terms, result.cost_terms),
            absences=_added(self.absences, dict.fromkeys(result.absent, 1)),
            estimated_periods=self.estimated_periods + bool(result.estimated),
        )

    def plus_traffic(self, extra: dict[str, Any]) -> Self:
        """With messages that belong to no period."""
        sums = _added(self.sums, {key: extra[key] for key in ("messages", "bytes", "dense_bytes")})
        return replace(self, sums=sums, traffic=self._traffic_plus(extra["traffic"]))

    def _traffic_plus(self, steps: dict[str, Traffic]) -> dict[str, list[int]]:
        traffic = dict(self.traffic)
        for step, cell in steps.items():
            messages, size = traffic.get(step, (0, 0))
            traffic[step] = [messages + cell.messages, size + cell.bytes]
        return traffic

    def result(self, method: str, seed: int, *, is_live: bool = False) -> Result:
        seen = [status for status in _BEST_TO_WORST if status in self.statuses]
        status, energy = seen[-1] if seen else _BEST_TO_WORST[0], self.sums["energy_j"]
        cost = self.sums.get("cost_j", energy)
        gap = None if "floor_not_met" in seen else gap_between(cost, self.bound)
        loads = {name: self.sums[name] / self.periods for name in LOADS if name in self.sums}
        absences = {name: self.absences[name] for name in sorted(self.absences, key=agent_order)}
        return Result(
            format=3,
            status=status,
            reason=self._reason(status, gap),
            method=method,
            seed=seed,
            periods=self.periods,
            energy_per_bit_j=energy / self.task_bits if self.task_bits else None,
            lower_bound_j=self.bound,
            gap=gap,
            traffic={
                step: Traffic(messages=messages, bytes=size)
                for step, (messages, size) in sorted(self.traffic.items())
            },
            cost_terms=self.cost_terms,
            late=self.statuses.get("late", 0) if is_live else None,
            absences=absences,
            estimated_periods=self.estimated_periods,
            **self.sums | self.most | loads,
        )

    def _reason(self, status: Status, gap: float | None) -> str:
        if status not in self.first_reasons:
            return ""
        period, reason = self.first_reasons[status]
        if status == "converged":
            return f"as in period {period:,}, {reason}" if is_wide(gap) else ""
        share = f"in {self.statuses[status]:,} of {counted(self.periods, 'period')}"
        if status in ("late", "infeasible"):
            share += ", which count as computed locally"
        return f"{share}; in period {period:,}, {reason}"


def _added(sums: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    return sums | {name: sums.get(name, 0) + value for name, value in more.items()}
