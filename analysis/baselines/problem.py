"""The whole problem in one place, as a central solver sees it."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import lambertw

from greenmec.offloading.basics.arrays import Floats, Ints, Runs
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.settings import Shared


@dataclass(frozen=True)
class Solution:
    """Each UE's link, time in seconds and power in watts."""

    link: Ints
    time: Floats
    power: Floats


@dataclass(frozen=True)
class Answer:
    """What a baseline found. `bound` is infinite if it proved that there is no allocation."""

    solution: Solution | None
    bound: float | None = None
    iterations: int = 0
    finished: bool = True


class Problem:
    """Its formulas are written apart from the agents', so that each side can test the other."""

    def __init__(self, settings: Shared, layout: Layout) -> None:
        self.radio, self.task = settings.radio, settings.task
        self.algorithm = settings.algorithm
        # The power of the paper's baselines, as far as (5) allows.
        self.one_watt = min(max(1.0, self.radio.power_min_w), self.radio.power_max_w)
        self.ue, self.sbs = layout.links.ue, layout.links.sbs
        self.ues, self.stations = Runs.of(self.ue), len(layout.stations)
        self.every_link = np.arange(len(self.ue))
        self.snr = layout.links.gain / (self.radio.noise_w + self.radio.interference_w)
        self.bits = layout.bits[self.ue]
        self.local_j = self.task.local_j_per_bit * float(layout.bits.sum())

    def rate(self, link: Ints, power: Floats | float) -> Floats:
        return self.radio.bandwidth_hz * np.log1p(power * self.snr[link]) / math.log(2)

    def longest(self, link: Ints, power: Floats | float) -> Floats:
        bits = self.bits[link]
        return bits / np.maximum(self.rate(link, power), bits / self.radio.uplink_s)

    def power_for(self, link: Ints, rate: Floats) -> Floats:
        """The power in range that comes closest to this rate."""
        nats = np.minimum(rate * math.log(2) / self.radio.bandwidth_hz, 300)
        power = np.expm1(nats) / self.snr[link]
        return np.clip(power, self.radio.power_min_w, self.radio.power_max_w)

    def cheapest_power(self, link: Ints, price: Floats) -> Floats:
        """The power in range that minimises (P + price) / r(P), by Lambert's W."""
        scaled = price * self.snr[link]
        exact = 1 + lambertw((np.maximum(scaled, 1e-8) - 1) / math.e).real
        # Near its branch point W loses its digits, and its series takes over.
        small = np.sqrt(2 * np.minimum(scaled, 1e-8))
        nats = np.where(scaled < 1e-8, small * (1 - small / 3), exact)
        power: Floats = np.expm1(nats) / self.snr[link]
        return np.clip(power, self.radio.power_min_w, self.radio.power_max_w)

    def with_floor(self, bits: float) -> "Problem":
        changed = copy.copy(self)
        changed.task = self.task.model_copy(update={"min_throughput_bits": bits})
        return changed

    def at_power(self, power: float) -> "Problem":
        changed = copy.copy(self)
        changed.radio = self.radio.model_copy(update={"power_min_w": power, "power_max_w": power})
        return changed

    def strongest(self) -> Ints:
        return self.ues.argmin(-self.snr)

    def sent(self, solution: Solution) -> Floats:
        return self.rate(solution.link, solution.power) * solution.time

    def energy(self, solution: Solution) -> float:
        task = self.bits[solution.link]
        unsent = task - self.sent(solution)
        local = self.task.local_j_per_bit * np.where(unsent > 1e-14 * task, unsent, 0.0)
        return float((solution.power * solution.time + local).sum())
