"""The figures that follow from an allocation, the same for every method and baseline."""

import math
from typing import Any

from greenmec.offloading.model.accounts import Bill
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.result import Assignment, Result

# A tenth of the check's tolerance, so that a floor called met always passes the check.
FLOOR_SLACK = 1e-10
_WIDE_GAP = 0.05
LOADS = ("air_load", "server_load")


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
