"""The figures that follow from an allocation, and their totals, alike for every method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from greenmec.offloading.basics.names import agent_order
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.basics.wording import counted, quantity
from greenmec.offloading.model.accounts import Bill
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.delays import Course, Delays
from greenmec.offloading.results.result import (
    COMPUTE_COLUMNS,
    NETWORK_COLUMNS,
    PLANNED,
    QUEUE_COLUMNS,
    QUEUE_SUMS,
    Assignment,
    Result,
    Status,
    Traffic,
)

# A tenth of the check's tolerance, so that a floor called met always passes the check.
FLOOR_SLACK = 1e-10
_WIDE_GAP = 0.05
LOADS = ("air_load", "server_load")
_BEST_TO_WORST: list[Status] = ["converged", "not_converged", "floor_not_met", "late", "infeasible"]
_SUMMED = ("iterations", "solve_s", "messages", "bytes", "dense_bytes", "handovers", "unlinked")
ENERGIES = ("energy_j", "no_offloading_j", "throughput_bits")
_INEXACT, _ROUNDING = 1e-6, 1e-12  # of a cost, and of that of no offloading
_DROPPED, _FALSE = "the bound is dropped", "so must be false"


def meets_floor(settings: Shared, bits: float) -> bool:
    return bits >= settings.task.min_throughput_bits * (1 - FLOOR_SLACK)


def is_wide(gap: float | None) -> bool:
    return gap is None or gap > _WIDE_GAP


def gap_between(cost: float, bound: float | None) -> float | None:
    if bound is None or (cost and bound <= 0):
        return None
    return max(cost / bound - 1, 0.0) if cost else 0.0


def gap_above_base(result: Mapping[str, Any]) -> float | None:
    """From a result's fields. The base narrows its `gap`, and tells nothing of the method."""
    if result["gap"] is None or not (base_j := result.get("base_cost_j")):
        return None if result["gap"] is None else float(result["gap"])
    above_j = result["cost_j"] - base_j
    bound = result["lower_bound_j"] or result["cost_j"] / (1 + result["gap"])  # as under [queues]
    return gap_between(above_j * (above_j > _ROUNDING * base_j), bound - base_j)


def has_dropped_a_bound(result: Result) -> bool:
    return _DROPPED in result.reason


def has_a_false_bound(result: Result) -> bool:
    return _FALSE in result.reason


def reasons(*parts: str) -> str:
    return "; ".join(filter(None, parts))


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
    Its `reason` is empty, unless the bound is above the cost and so proves nothing of it.
    """
    sent = math.fsum(row.offloaded_bits for row in allocation)
    if bill:
        energy, cost, totals = bill.energy_j, bill.cost_j, {"format": 3} | bill._asdict()
    else:
        local = settings.task.local_j_per_bit
        energy = math.fsum(row.power_w * row.time_s for row in allocation)
        energy = cost = energy + local * max(task_bits - sent, 0.0)
        totals = {"energy_j": energy, "no_offloading_j": local * task_bits}
    bound, reason = None if bound is None else max(bound, 0.0), ""
    alone_j = bill.no_offloading_cost_j if bill else totals["no_offloading_j"]
    if bound and bound > cost * (1 + _INEXACT) + _ROUNDING * alone_j:
        why = "holds only for allocations that meet the floor"
        why = _FALSE if meets_floor(settings, sent) else why
        above = f"{quantity(bound, 'J', 7)} is above the allocation's {quantity(cost, 'J', 7)}"
        bound, reason = None, f"{_DROPPED}, since {above}, and {why}"
    return totals | {
        "allocation": allocation,
        "energy_per_bit_j": energy / task_bits,
        "throughput_bits": sent,
        "lower_bound_j": bound,
        "gap": gap_between(cost, bound) if meets_floor(settings, sent) else None,
        "reason": reason,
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
    bound: float | None = 0.0  # in a live run, of the `bounded` periods alone
    bounded: int = 0
    bounded_cost_j: float = 0.0
    dropped: tuple[int, int, str] = (0, 0, "")  # bounds; and the first one's period and reason
    statuses: dict[str, int] = field(default_factory=dict)
    first_reasons: dict[str, tuple[int, str]] = field(default_factory=dict)  # of each status
    cost_terms: dict[str, float] = field(default_factory=dict)
    # In a live run.
    absences: dict[str, int] = field(default_factory=dict)  # by agent
    slow_periods: dict[str, int] = field(default_factory=dict)
    estimated_periods: int = 0
    held: int = 0
    outage_periods: int = 0  # in stretches
    # Periods in which `bidding` stopped above its target; and the widest one's gap, number, reason.
    above_target: int = 0
    widest: tuple[float, int, str] = (0.0, 0, "")
    # Under [interference]: keys of the result; and how many periods have had senders.
    interference: dict[str, Any] = field(default_factory=dict)
    with_senders: int = 0
    delays: Delays | None = None
    # Under [queues]: also the keys of the result that are the last period's.
    course: Course | None = None
    latest: dict[str, Any] = field(default_factory=dict)

    def plus(self, result: Result, task_bits: float) -> Self:
        """With one more period, or with a stretch of them."""
        number, status, count = self.periods + 1, result.status, result.stretch
        names = (*_SUMMED, *ENERGIES, *(COMPUTE_COLUMNS if result.has_compute else ()))
        names += tuple(
            key
            for key in (*PLANNED, *NETWORK_COLUMNS, *QUEUE_SUMS)
            if getattr(result, key) is not None
        )
        is_noted = result.reason and not (status == "converged" and has_dropped_a_bound(result))
        reason: dict[str, tuple[int, str]] = {status: (number, result.reason)} if is_noted else {}
        is_above = bool(reason) and (status, result.method) == ("converged", "bidding")
        gap = math.inf if (own := gap_above_base(vars(result))) is None else own
        return replace(
            self,
            **self._bound_plus(result),
            **self._interference_plus(result),
            **self._delay_plus(result),
            periods=self.periods + count,
            sums=_added(self.sums, {name: getattr(result, name) or 0 for name in names}),
            most={name: max(most, getattr(result, name)) for name, most in self.most.items()},
            traffic=self._traffic_plus(result.traffic),
            task_bits=self.task_bits + task_bits,
            statuses=_added(self.statuses, {status: count}),
            first_reasons=reason | self.first_reasons,
            cost_terms=_added(self.cost_terms, result.cost_terms),
            absences=_added(self.absences, dict.fromkeys(result.absent, count)),
            slow_periods=_added(self.slow_periods, dict.fromkeys(result.slow, count)),
            estimated_periods=self.estimated_periods + count * bool(result.estimated),
            held=self.held + bool(result.age),
            outage_periods=self.outage_periods + count * (count > 1),
            above_target=self.above_target + is_above,
            widest=max(self.widest, (gap, number, result.reason)) if is_above else self.widest,
        )

    def _bound_plus(self, result: Result) -> dict[str, Any]:
        bound = result.lower_bound_j
        changes: dict[str, Any] = {}
        if has_a_false_bound(result):
            why = result.reason[result.reason.index(_DROPPED) :]
            count, *first = self.dropped
            changes["dropped"] = count + 1, *(first if count else (self.periods + 1, why))
        if not result.is_live:
            total = None if bound is None or self.bound is None else self.bound + bound
            return changes | {"bound": total}
        if bound is None or result.status == "floor_not_met":
            return changes
        cost_j = (result.cost_j if result.has_compute else result.energy_j) or 0.0
        more = {"bounded": self.bounded + 1, "bounded_cost_j": self.bounded_cost_j + cost_j}
        return more | {"bound": (self.bound or 0.0) + bound}

    def _delay_plus(self, result: Result) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        if result.completed is not None:
            changes["delays"] = (self.delays or Delays()) + Delays.told_by(result)
        if result.backlog_bits is not None:
            changes["course"] = (self.course or Course()).plus(result.backlog_bits)
            changes["latest"] = {key: getattr(result, key) for key in QUEUE_COLUMNS[-2:]}
        return changes

    def _interference_plus(self, result: Result) -> dict[str, Any]:
        if not result.plan:
            return {}
        keys: dict[str, Any] = self.interference | {"format": 4, "plan": result.plan}
        count = self.with_senders
        for key in ("channels", "max_rise_db"):
            if (value := getattr(result, key)) is not None:
                keys[key] = max(keys.get(key, value), value)
        if result.mean_rise_db is not None:
            mean, count = keys.get("mean_rise_db", 0.0), count + 1
            keys["mean_rise_db"] = mean + (result.mean_rise_db - mean) / count
        if "bound" in self._bound_plus(result):
            before, level = keys.get("level_bound_j", 0.0), result.level_bound_j
            keys["level_bound_j"] = None if before is None or level is None else before + level
        return {"interference": keys, "with_senders": count}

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
        seen = [status for status in reversed(_BEST_TO_WORST) if status in self.statuses]
        energy, bound = self.sums["energy_j"], self.bound
        gap = (
            None if "floor_not_met" in seen else gap_between(self.sums.get("cost_j", energy), bound)
        )
        if is_live:
            bound = bound if self.bounded else None
            gap = gap_between(self.bounded_cost_j, bound)
        loads = {name: self.sums[name] / self.periods for name in LOADS if name in self.sums}
        further = (self._live(seen) if is_live else {"format": 3}) | self.interference
        further |= {"format": 4} if "base_cost_j" in self.sums else {}
        further |= self.delays.keys() if self.delays else {}
        own = gap if is_live else gap_above_base(self.sums | {"gap": gap, "lower_bound_j": bound})
        parts = *(self._reason(status, seen, own) for status in seen), self._drops(), self._above()
        task_bits = self.task_bits
        if self.course:  # the periods' bounds are of drift-plus-penalty, and add up to nothing
            task_bits, bound = self.sums["throughput_bits"] + self.sums["local_bits"], None
            further |= self.course.keys() | self.latest
            further |= {"level_bound_j": None}
        return Result(
            status=seen[0] if seen else _BEST_TO_WORST[0],
            reason=". Also, ".join(filter(None, parts)),
            method=method,
            seed=seed,
            periods=self.periods,
            energy_per_bit_j=energy / task_bits if task_bits else None,
            lower_bound_j=bound,
            gap=gap,
            traffic={
                step: Traffic(messages=messages, bytes=size)
                for step, (messages, size) in sorted(self.traffic.items())
            },
            cost_terms=self.cost_terms,
            **self.sums | self.most | loads | further,
        )

    def _live(self, seen: list[Status]) -> dict[str, Any]:
        return {
            "format": 4,
            "late": self.statuses.get("late", 0),
            "absences": _by_agent(self.absences),
            "estimated_periods": self.estimated_periods,
            "statuses": {status: self.statuses[status] for status in reversed(seen)},
            "held": self.held,
            "slow_periods": _by_agent(self.slow_periods),
            "outage_periods": self.outage_periods,
            "bounded_periods": self.bounded,
            "bounded_cost_j": self.bounded_cost_j,
        }

    def _reason(self, status: Status, seen: list[Status], gap: float | None) -> str:
        """That of the worst status follows its name, and the others have to give theirs."""
        if status not in self.first_reasons:
            return ""
        period, reason = self.first_reasons[status]
        if status == "converged":
            is_cause = seen == [status] and is_wide(gap) and not self.above_target
            return f"as in period {period:,}, {reason}" if is_cause else ""
        share = f"in {self._share(self.statuses[status])}"
        if status != seen[0]:
            share = f"{status.replace('_', ' ')} {share}"
        if status in ("late", "infeasible"):
            share += (
                ", in which nobody offloads" if self.course else ", which count as computed locally"
            )
        return f"{share}; in period {period:,}, {reason}"

    def _share(self, count: int) -> str:
        return f"{count:,} of {counted(self.periods, 'period')}"

    def _drops(self) -> str:
        count, period, reason = self.dropped
        return f"{self._share(count)} had a false bound; in period {period:,}, {reason}" * bool(
            count
        )

    def _above(self) -> str:
        if not self.above_target:
            return ""
        _, period, reason = self.widest
        share = self._share(self.above_target)
        which = ", the widest" if self.above_target > 1 else ""
        return f"{share} stopped above the target gap; in period {period:,}{which}, {reason}"


def _by_agent(counts: dict[str, int]) -> dict[str, int]:
    return {name: counts[name] for name in sorted(counts, key=agent_order)}


def _added(sums: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    return sums | {name: sums.get(name, 0) + value for name, value in more.items()}
