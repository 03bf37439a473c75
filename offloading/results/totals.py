"""The figures that follow from an allocation, and their totals, alike for every method."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

from greenmec.offloading.basics.names import agent_order
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.accounts import Bill
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.result import COMPUTE_COLUMNS, Assignment, Result, Status, Traffic

# A tenth of the check's tolerance, so that a floor called met always passes the check.
FLOOR_SLACK = 1e-10
_WIDE_GAP = 0.05
LOADS = ("air_load", "server_load")
_BEST_TO_WORST: list[Status] = ["converged", "not_converged", "floor_not_met", "late", "infeasible"]
_SUMMED = ("iterations", "solve_s", "messages", "bytes", "dense_bytes", "handovers", "unlinked")
ENERGIES = ("energy_j", "no_offloading_j", "throughput_bits")


def meets_floor(settings: Shared, bits: float) -> bool:
    return bits >= settings.task.min_throughput_bits * (1 - FLOOR_SLACK)


def is_wide(gap: float | None) -> bool:
    return gap is None or gap > _WIDE_GAP


def gap_between(cost: float, bound: float | None) -> float | None:
    if bound is None or (cost and bound <= 0):
        return None
    return max(cost / bound - 1, 0.0) if cost else 0.0


def without_allocation(bill: Bill) -> dict[str, Any]:
    """The keys of a `Result` under [compute] that are known even then."""
    return {"format": 3} | {k: v for k, v in bill._asdict().items() if "no_offloading" in k}


def figures(
    settings: Shared,
    task_bits: float,
    allocation: list[Assignment],
    bound: float | None,
    bill: Bill | None = None,
) -> dict[str, Any]:
    """The keys of a `Result` that describe an allocation: (1), (2) and (4), and the proven gap.

    Under [compute] there is a `bill`, since the rows alone do not tell what the devices spend.
    """
    sent = math.fsum(row.offloaded_bits for row in allocation)
    if bill:
        energy, cost, totals = bill.energy_j, bill.cost_j, {"format": 3} | bill._asdict()
    else:
        local = settings.task.local_j_per_bit
        energy = math.fsum(row.power_w * row.time_s for row in allocation)
        energy = cost = energy + local * max(task_bits - sent, 0.0)
        totals = {"energy_j": energy, "no_offloading_j": local * task_bits}
    bound = None if bound is None else max(bound, 0.0)
    return totals | {
        "allocation": allocation,
        "energy_per_bit_j": energy / task_bits,
        "throughput_bits": sent,
        "lower_bound_j": bound,
        "gap": gap_between(cost, bound) if meets_floor(settings, sent) else None,
    }


def computed_locally_if_unsolved(period: Result) -> Result:
    """In a period without an allocation, every UE computes alone."""
    if period.energy_j is not None:
        return period
    alone: dict[str, Any] = {"energy_j": period.no_offloading_j, "throughput_bits": 0.0}
    if period.has_compute:
        alone |= {"cost_j": period.no_offloading_cost_j, "missed": period.no_offloading_missed}
        alone |= dict.fromkeys(LOADS, 0.0)
    return period.model_copy(update=alone)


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
    # Periods in which `bidding` stopped above its target; and the widest one's gap, number, reason.
    above_target: int = 0
    widest: tuple[float, int, str] = (0.0, 0, "")

    def plus(self, result: Result, task_bits: float) -> Self:
        """With one more period."""
        number, status, bound = self.periods + 1, result.status, self.bound
        names = (*_SUMMED, *ENERGIES, *(COMPUTE_COLUMNS if result.has_compute else ()))
        if bound is not None and status != "late":  # whose bound is 0
            bound = None if result.lower_bound_j is None else bound + result.lower_bound_j
        reason: dict[str, tuple[int, str]] = (
            {status: (number, result.reason)} if result.reason else {}
        )
        is_above = bool(reason) and (status, result.method) == ("converged", "bidding")
        gap = math.inf if result.gap is None else result.gap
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
            above_target=self.above_target + is_above,
            widest=max(self.widest, (gap, number, result.reason)) if is_above else self.widest,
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
            reason=". Also, ".join(filter(None, [self._reason(status, gap), self._above()])),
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
            return (
                f"as in period {period:,}, {reason}"
                if is_wide(gap) and not self.above_target
                else ""
            )
        share = f"in {self.statuses[status]:,} of {counted(self.periods, 'period')}"
        if status in ("late", "infeasible"):
            share += ", which count as computed locally"
        return f"{share}; in period {period:,}, {reason}"

    def _above(self) -> str:
        if not self.above_target:
            return ""
        _, period, reason = self.widest
        share = f"{self.above_target:,} of {counted(self.periods, 'period')}"
        which = ", the widest" if self.above_target > 1 else ""
        return f"{share} stopped above the target gap; in period {period:,}{which}, {reason}"


def _added(sums: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    return sums | {name: sums.get(name, 0) + value for name, value in more.items()}
