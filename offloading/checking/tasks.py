"""Each UE's and SBS's parameters, as the check reads them: with defaults of its own."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.model.settings import Shared

TOLERANCE = 1e-9


class Task(NamedTuple):
    """With the device that it is on."""

    ue: str
    mvno: str
    bits: float
    cycles_per_bit: float
    deadline_s: float
    cpu_hz: float
    local_j_per_bit: float
    kappa: float
    power_max_w: float
    energy_weight: float
    splittable: float
    miss_penalty_j: float  # NaN unless it is given
    handover_j: float
    delay_j_per_s: float
    power_budget_w: float
    wait_j_per_bit: float  # infinite without [queues]

    def local_j(self, bits: float, seconds: float = 0.0) -> float:
        """E(L), if it takes these seconds, or else until the deadline."""
        speed = min(self.cycles_per_bit * bits / (seconds or self.deadline_s), self.cpu_hz)
        return bits * (self.local_j_per_bit + self.kappa * self.cycles_per_bit * speed * speed)

    @property
    def may_wait(self) -> bool:
        return self.wait_j_per_bit < math.inf

    def computes(self, kept: float, *, sends: bool) -> float:
        """Under [queues] it stops where E'(L), weighted, reaches the price of waiting."""
        if not self.may_wait:
            return kept
        spare = self.wait_j_per_bit / self.energy_weight - self.local_j_per_bit
        if spare <= 0 or (sends and not self.splittable):
            return 0.0
        hertz = (
            math.sqrt(spare / (3 * self.kappa * self.cycles_per_bit)) if self.kappa else math.inf
        )
        return min(kept, min(hertz, self.cpu_hz) * self.deadline_s / self.cycles_per_bit)

    def done_s(self, bits: float, remote_s: float = 0.0) -> float:
        """If it is on time. Without a price on time, it runs as slowly as it may."""
        if not self.delay_j_per_s:
            return self.deadline_s
        cubed = 2 * self.energy_weight * self.kappa * (self.cycles_per_bit * bits) ** 3
        best_s = (cubed / self.delay_j_per_s) ** (1 / 3)
        return min(max(best_s, remote_s, self.fastest_s(bits)), self.deadline_s)

    def cost_j(self, energy_j: float, finish_s: float, left: float, misses: bool) -> float:
        """Without a handover. The bits that are `left` wait."""
        cost_j = self.energy_weight * energy_j + self.delay_j_per_s * finish_s
        cost_j += self.wait_j_per_bit * left if left else 0.0
        return cost_j + (self.penalty_j if misses else 0.0)

    def fastest_s(self, bits: float) -> float:
        return self.cycles_per_bit * bits / self.cpu_hz

    @property
    def penalty_j(self) -> float:
        usual = 10 * self.local_j(self.bits) + self.power_max_w * self.deadline_s
        return usual if math.isnan(self.miss_penalty_j) else self.miss_penalty_j


def tasks(settings: Shared, ues: Sites, bits: Floats) -> Iterator[Task]:
    usual = {
        "cycles_per_bit": 100.0,
        "deadline_s": settings.radio.uplink_s,
        "cpu_hz": math.inf,
        "local_j_per_bit": settings.task.local_j_per_bit,
        "kappa": 0.0,
        "power_max_w": settings.radio.power_max_w,
        "energy_weight": 1.0,
        "splittable": 1.0,
        "miss_penalty_j": math.nan,
        "handover_j": 0.0,
        "delay_j_per_s": 0.0,
        "power_budget_w": math.inf,
        "wait_j_per_bit": math.inf,
    }
    columns = (column(ues, name, usual[name]) for name in Task._fields[3:])
    return map(Task._make, zip(ues.ids, ues.owners, plain(bits), *columns, strict=True))


def given(sites: Sites, name: str) -> dict[str, float]:
    """By id, for those that do not have the default."""
    values = zip(sites.ids, sites.specs.get(name, ()), strict=False)
    return {site: float(value) for site, value in values if not math.isnan(value)}


def column(sites: Sites, name: str, default: float) -> Sequence[float]:
    """One that nobody gave takes no memory."""
    if (values := sites.specs.get(name)) is None:
        return plain(np.broadcast_to(float(default), len(sites)))
    return plain(np.where(np.isnan(values), default, values))


def plain(numbers: Floats) -> Sequence[float]:
    """Python's own floats. A list of a million would take four times the memory."""
    return cast(Sequence[float], numbers.astype(float, copy=False).data)
