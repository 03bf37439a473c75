"""What a cell must know of its UEs. All joules are weighted."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.problem import Problem

_INSTANT = 1e12  # tasks by the deadline, for a processor without a limit
Columns = TypeVar("Columns", bound=tuple[Any, ...])


def taken(columns: Columns, rows: Ints) -> Columns:
    return tuple.__new__(
        type(columns),
        [c[rows] if type(c) is np.ndarray else c and taken(c, rows) for c in columns],
    )


@stored_as("shares/haste")
class Haste(NamedTuple):
    """Under a price on time."""

    price: Floats
    top_speed: Floats  # in bit/s, at which the UE can compute while it sends
    easy_s: Floats  # what it would take for a bit if nothing else held it up


@stored_as("shares/waiting")
class Waiting(NamedTuple):
    """Under [queues]. A sender computes up to `most_computed` bits, and leaves the rest."""

    price: Floats  # of a bit that is left
    most_computed: Floats


class Tasks(NamedTuple):
    """What an InP must know of a UE. Computing L bits by D costs it `linear`·L + `cubic`·L³."""

    bits: Floats
    least_bits: Floats
    cycles_per_bit: Floats
    deadline: Floats
    linear: Floats
    cubic: Floats
    least_power: Floats
    most_power: Floats
    local_cost: Floats
    # Under a price on time.
    time_price: Floats | None = None
    top_speed: Floats | None = None
    # Under [queues].
    wait_price: Floats | None = None
    most_computed: Floats | None = None

    @classmethod
    def of(cls, problem: Problem) -> "Tasks":
        devices, weight = problem.devices, problem.devices.energy_weight
        bits, more = problem.task_bits, dict[str, Floats]()
        if devices.delay_j_per_s.any():
            on_time = np.minimum(devices.bits_on_time, _INSTANT * bits) * devices.splittable
            more = {"time_price": devices.delay_j_per_s, "top_speed": on_time / devices.deadline_s}
        if devices.may_wait.any():
            more = {"wait_price": devices.wait_j_per_bit}
            more["most_computed"] = devices.computed(bits, True)
        return cls(
            bits,
            problem.least_bits,
            devices.cycles_per_bit,
            devices.deadline_s,
            weight * devices.local_j_per_bit,
            weight * devices.kappa * devices.cycles_per_bit**3 / devices.deadline_s**2,
            weight * devices.power_min_w,
            weight * devices.power_max_w,
            problem.local_cost,
            **more,
        )

    def take(self, ues: Ints) -> "Tasks":
        return taken(self, ues)

    @property
    def haste(self) -> Haste | None:
        if self.time_price is None or self.top_speed is None:
            return None
        easy_s = np.cbrt(2 * self.cubic * self.deadline**2 / (self.time_price + 1e-200))
        easy_s = np.maximum(easy_s, 1 / (self.top_speed + 1e-60))
        return Haste(self.time_price, self.top_speed, np.where(self.time_price > 0, easy_s, 1e60))

    @property
    def waiting(self) -> Waiting | None:
        if self.wait_price is None or self.most_computed is None:
            return None
        return Waiting(self.wait_price, self.most_computed)
