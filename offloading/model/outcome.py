"""The figures that follow from an allocation, the same for every method and baseline."""

import math
from typing import Any

from greenmec.offloading.model.result import Assignment
from greenmec.offloading.model.settings import Shared

# A tenth of the check's tolerance, so that a floor called met always passes the check.
FLOOR_SLACK = 1e-10
_WIDE_GAP = 0.05


def meets_floor(settings: Shared, bits: float) -> bool:
    return bits >= settings.task.min_throughput_bits * (1 - FLOOR_SLACK)


def is_wide(gap: float | None) -> bool:
    return gap is None or gap > _WIDE_GAP


def figures(
    settings: Shared, task_bits: float, allocation: list[Assignment], bound: float | None
) -> dict[str, Any]:
    """The keys of a `Result` that describe an allocation: (1), (2) and (4), and the proven gap."""
    sent = math.fsum(row.offloaded_bits for row in allocation)
    energy = math.fsum(row.power_w * row.time_s for row in allocation)
    energy += settings.task.local_j_per_bit * max(task_bits - sent, 0.0)
    gap = None
    if bound is not None:
        bound = max(bound, 0.0)
        if meets_floor(settings, sent) and (bound > 0 or energy == 0):
            gap = max(energy / bound - 1, 0.0) if energy else 0.0
    return {
        "allocation": allocation,
        "energy_j": energy,
        "energy_per_bit_j": energy / task_bits,
        "no_offloading_j": settings.task.local_j_per_bit * task_bits,
        "throughput_bits": sent,
        "lower_bound_j": bound,
        "gap": gap,
    }
