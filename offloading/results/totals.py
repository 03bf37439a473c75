"""The periods of a run, added up. It is the same for every method and baseline."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from greenmec.offloading.basics.arrays import Ints, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.accounts import Bill
from greenmec.offloading.model.layout import Serving, Unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.assignments import serving_in, timed
from greenmec.offloading.results.frames import COMPUTE_COLUMNS
from greenmec.offloading.results.outcome import figures, gap_between, is_wide, without_allocation
from greenmec.offloading.results.result import Assignment, Result, Status, Traffic

_BEST_TO_WORST: list[Status] = ["converged", "not_converged", "floor_not_met", "late", "infeasible"]
_SUMMED = ("iterations", "solve_s", "messages", "bytes", "dense_bytes", "handovers", "unlinked")
_ENERGIES = ("energy_j", "no_offloading_j", "throughput_bits")
_LOADS = ("air_load", "server_load")  # a run has their means


def empty_period(settings: Shared) -> Result:
    """Without a UE there is nothing to offload, so the floor does not apply."""
    zeros: dict[str, Any] = dict.fromkeys((*_ENERGIES, "lower_bound_j", "gap"), 0.0)
    if settings.compute:
        zeros |= {"format": 3} | dict.fromkeys(COMPUTE_COLUMNS, 0)
    return Result(
        status="converged",
        method=settings.algorithm.method,
        seed=settings.seed,
        **zeros,
    )


def late_period(settings: Shared, tasks: Unlinked | None, reason: str) -> Result:
    """The clock has closed it with no allocation, so all these tasks are computed locally."""
    bits = total(tasks.bits) if tasks else 0.0
    alone: dict[str, Any] = {"no_offloading_j": settings.task.local_j_per_bit * bits}
    if tasks and tasks.account:
        alone = without_allocation(tasks.account.bill)
    unknown = dict.fromkeys(("energy_j", "lower_bound_j", "gap"))
    about = {"status": "late", "reason": reason, "ues": len(tasks.ues) if tasks else 0}
    result = empty_period(settings).model_copy(update=unknown | alone | about)
    return computed_locally_if_unsolved(result).model_copy(
        update={"energy_per_bit_j": alone["no_offloading_j"] / bits if bits else None}
    )


def _with_unlinked(
    result: Result, settings: Shared, task_bits: float, rows: Ints, unlinked: Unlinked
) -> Result:
    """They compute locally, which adds as much to the bound as to the energy."""
    account, bill = unlinked.account, None
    cost_j = settings.task.local_j_per_bit * total(unlinked.bits)
    no_offloading = {"no_offloading_j": (result.no_offloading_j or 0.0) + cost_j}
    if account:
        own = Bill._make(getattr(result, name) or 0 for name in Bill._fields)
        bill, cost_j = Bill.sum([own, account.bill]), account.bill.cost_j
        no_offloading = without_allocation(bill)
    changes: dict[str, Any] = {"unlinked": len(unlinked.ues), "ues": result.ues + len(unlinked.ues)}
    if not result.ues and settings.task.min_throughput_bits:
        reason = "no UE with a task has a link, so none can offload the floor"
        changes |= dict.fromkeys(("energy_j", "cost_j", "missed", "lower_bound_j", "gap"))
        changes |= {"status": "infeasible", "reason": reason, "max_throughput_bits": 0.0}
    elif result.energy_j is not None:
        idle = {"sbs": "", "inp": "", "time_s": 0.0, "power_w": 0.0, "offloaded_bits": 0.0}
        names = zip(unlinked.ues.ids, unlinked.ues.owners, strict=True)
        alone = [Assignment(ue=ue, mvno=mvno, **idle) for ue, mvno in names]
        every = [*result.allocation, *(timed(alone, account) if account else alone)]
        order = np.argsort(np.concatenate([rows, unlinked.rows])).tolist()
        bound = None if result.lower_bound_j is None else result.lower_bound_j + cost_j
        all_bits = task_bits + total(unlinked.bits)
        changes |= figures(settings, all_bits, [every[place] for place in order], bound, bill)
    return result.model_copy(update=no_offloading | changes)


def computed_locally_if_unsolved(period: Result) -> Result:
    """In a period without an allocation, every UE computes alone."""
    if period.energy_j is not None:
        return period
    alone: dict[str, Any] = {"energy_j": period.no_offloading_j, "throughput_bits": 0.0}
    if period.has_compute:
        alone |= {"cost_j": period.no_offloading_cost_j, "missed": period.no_offloading_missed}
        alone |= dict.fromkeys(_LOADS, 0.0)
    return period.model_copy(update=alone)


@stored_as("totals")
@dataclass
class Totals:
    """Its size does not grow with the number of periods."""

    periods: int = 0
    sums: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(_SUMMED + _ENERGIES, 0))
    most: dict[str, int] = field(default_factory=lambda: {"ues": 0, "stations": 0, "links": 0})
    traffic: dict[str, list[int]] = field(default_factory=dict)
    task_bits: float = 0.0
    bound: float | None = 0.0
    statuses: dict[str, int] = field(default_factory=dict)
    first_reasons: dict[str, tuple[int, str]] = field(default_factory=dict)  # of each status
    serving: Serving = field(default_factory=dict)  # in the last period

    def add(
        self, result: Result, settings: Shared, task_bits: float, rows: Ints, more: Unlinked | None
    ) -> Result:
        """Returns the period's result as it is counted.

        `result`, `task_bits` and `rows`, their places in the input, are of the UEs with a link.
        """
        if more:
            result = _with_unlinked(result, settings, task_bits, rows, more)
            task_bits += total(more.bits)
        if result.energy_j is None:
            result = computed_locally_if_unsolved(result)
            per_bit = settings.task.local_j_per_bit
            if result.has_compute:
                per_bit = (result.energy_j or 0.0) / task_bits
            result = result.model_copy(update={"energy_per_bit_j": per_bit})
        self.periods += 1
        before = self.serving
        self.serving = serving_in(result.allocation)
        handovers = sum(before.get(ue, sbs) != sbs for ue, sbs in self.serving.items())
        counts = {"period": self.periods, "handovers": handovers, "unlinked": result.unlinked or 0}
        result = result.model_copy(update=counts)
        further = COMPUTE_COLUMNS if result.has_compute else ()
        for name in (*_SUMMED, *_ENERGIES, *further):  # a checkpoint of format 2 lacks one of them
            self.sums[name] = self.sums.get(name, 0) + (getattr(result, name) or 0)
        self.most = {name: max(most, getattr(result, name)) for name, most in self.most.items()}
        for step, cell in result.traffic.items():
            self._count(step, cell.messages, cell.bytes)
        self.task_bits += task_bits
        if self.bound is not None and result.status != "late":  # whose bound is 0
            self.bound = None if result.lower_bound_j is None else self.bound + result.lower_bound_j
        self.statuses[result.status] = self.statuses.get(result.status, 0) + 1
        if result.reason:
            self.first_reasons.setdefault(result.status, (self.periods, result.reason))
        return result

    def add_traffic(self, extra: dict[str, Any]) -> None:
        """Messages that belong to no period."""
        for name in ("messages", "bytes", "dense_bytes"):
            self.sums[name] += extra[name]
        for step, cell in extra["traffic"].items():
            self._count(step, cell.messages, cell.bytes)

    def _count(self, step: str, messages: int, size: int) -> None:
        before = self.traffic.get(step, [0, 0])
        self.traffic[step] = [before[0] + messages, before[1] + size]

    def result(self, method: str, seed: int) -> Result:
        seen = [status for status in _BEST_TO_WORST if status in self.statuses]
        status, energy = seen[-1] if seen else _BEST_TO_WORST[0], self.sums["energy_j"]
        cost = self.sums.get("cost_j", energy)
        gap = None if "floor_not_met" in seen else gap_between(cost, self.bound)
        loads = {name: self.sums[name] / self.periods for name in _LOADS if name in self.sums}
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
