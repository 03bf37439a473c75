"""Small runs with a price on time or with queues, solved once."""

import warnings
from functools import cache

import greenmec

from .series import EDGE

BASE = EDGE.replace(
    {"topology.mvnos": 2, "topology.ues_per_mvno": 3, "topology.sbs_per_inp": 1}
    | {"topology.area_m": 200, "task.min_throughput_bits": 0, "periods.count": 8}
)
_NOISY_AND_SLEEPY = {"interference.plan": "ignore", "infrastructure.idle_w": 0.3}
_DROPS = {"queues.expire_s": 0.25, "queues.limit_bits": 5e5, "task.bits": 3e5}
CHANGES = {
    "priced": {"compute.delay_j_per_s": 0.5, "periods.count": 2} | _NOISY_AND_SLEEPY,
    "priced once": {"compute.delay_j_per_s": 5, "periods.count": 1, "compute.splittable": False},
    "drops": {"queues.v": 2e12, "queues.arrivals": "exponential"} | _DROPS | _NOISY_AND_SLEEPY,
    "whole": {"queues.v": 1e12, "compute.splittable": False},
    "overloaded": {"queues.target_delay_s": 0.2, "task.bits": 6e5, "periods.count": 12},
}


def baseline_of(scenario):
    with warnings.catch_warnings(action="ignore"):
        return greenmec.baseline("strongest-signal", scenario, time_limit_s=None)


@cache
def solved(kind):
    """The scenario, and its result with the periods at hand."""
    result = baseline_of(scenario := BASE.replace(CHANGES[kind]))
    return scenario, result.model_copy(update={"by_period": list(result.by_period)})
