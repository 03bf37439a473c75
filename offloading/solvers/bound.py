"""A UE's best answer to prices, and the lower bound on energy that follows from it.

For any prices π ≥ 0 on SBS time and μ ≥ 0 on the floor, no allocation uses less than
P_c·ΣR_u + Σ_u min_j c_uj − t·Σπ_j + μ·R_T, where c_uj is a link's cost, or 0 if that is less.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, Runs, ratio, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model import radio as model
from greenmec.offloading.model.settings import Radio, Shared

_NEWTON_STEPS = 8


@stored_as("time/response")
class Response(NamedTuple):
    """For each link, the cheapest way to send all that it allows."""

    cost: Floats  # (P + π − value·r)·a in joules; where it is positive, sending nothing is better
    time: Floats
    bits: Floats

    def least_cost(self, ues: Runs) -> float:
        """Σ_u min_j c_uj."""
        return total(np.minimum(ues.least(self.cost), 0.0))


@stored_as("time/responder")
@dataclass(frozen=True)
class Responder:
    """Answers prices on time, when a bit earns `value`.

    While time is free, a link runs at (53), or at less if its task then still fits in t. Above a
    threshold price it pays to hurry, at the power that makes a bit cheapest, (P + π) / r(P). With
    x = ln(1 + P·g) that power solves eˣ(x − 1) + 1 = π·g, which is Lambert's W.
    """

    snr: Floats
    task_bits: Floats
    value: float
    unhurried: Response
    threshold: Floats

    @classmethod
    def of(cls, radio: Radio, snr: Floats, task_bits: Floats, value: float) -> "Responder":
        fitting = model.power_to_send(radio, snr, task_bits, radio.uplink_s)
        power = np.clip(fitting, radio.power_min_w, model.best_power(radio, snr, value))
        threshold = np.where(power < radio.power_max_w, price_for_power(snr, power), np.inf)
        return cls(snr, task_bits, value, _send(radio, snr, task_bits, value, power), threshold)

    def without_vain_haste(self) -> "Responder":
        """Quicker, as a link that would give up before it hurries never hurries.

        Only positive costs change, so the bound does not.
        """
        cost, time, _ = self.unhurried
        threshold = np.where(self.threshold < ratio(-cost, time), self.threshold, np.inf)
        return replace(self, threshold=threshold)

    def take(self, links: Ints) -> "Responder":
        unhurried = Response(*(column[links] for column in self.unhurried))
        snr, task_bits = self.snr[links], self.task_bits[links]
        return Responder(snr, task_bits, self.value, unhurried, self.threshold[links])

    def at(self, radio: Radio, price: Floats) -> Response:
        cost, time, bits = self.unhurried
        hurried = np.flatnonzero(price > self.threshold)
        if len(hurried):
            snr = self.snr[hurried]
            power = cheapest_power(radio, snr, price[hurried])
            cost, time, bits = cost.copy(), time.copy(), bits.copy()
            faster = _send(radio, snr, self.task_bits[hurried], self.value, power)
            cost[hurried], time[hurried], bits[hurried] = faster
        return Response(cost + price * time, time, bits)


def cheapest_power(radio: Radio, snr: Floats, price: Floats) -> Floats:
    """The power in range at which a bit costs least, when time has this price."""
    power = np.expm1(_solve_excess(price * snr)) / snr
    return np.clip(power, radio.power_min_w, radio.power_max_w)


def price_for_power(snr: Floats, power: Floats | float) -> Floats:
    """The inverse of `cheapest_power`."""
    return excess(np.log1p(power * snr)) / snr


def _send(radio: Radio, snr: Floats, task_bits: Floats, value: float, power: Floats) -> Response:
    rates = model.rate(radio, snr, power)
    time = model.longest_time(radio, task_bits, rates)
    return Response((power - value * rates) * time, time, rates * time)


def excess(x: Floats) -> Floats:
    """eˣ(x − 1) + 1, by its series where the two terms would cancel."""
    plain: Floats = x * np.exp(x) - np.expm1(x)
    if not np.count_nonzero(is_small := x < 1e-3):
        return plain
    return np.where(is_small, x * x * (1 / 2 + x * (1 / 3 + x * (1 / 8 + x / 30))), plain)


def _solve_excess(target: Floats) -> Floats:
    """Newton's method on the logarithm, which is concave and nearly straight."""
    target = np.clip(target, 1e-280, 1e280)
    x: Floats = np.log1p(np.sqrt(target))  # left of the root, so the steps only rise
    for _ in range(_NEWTON_STEPS):
        reached = excess(x)
        step = np.log(target / reached) * reached / (x * np.exp(x))
        x = x + step
        if (step < 1e-8 * x).all():
            break
    return x


def lower_bound(
    settings: Shared, task_bits: float, ue_costs: float, price_sum: float, floor_price: float
) -> float:
    terms = [
        settings.task.local_j_per_bit * task_bits,
        ue_costs,
        -settings.radio.uplink_s * price_sum,
        floor_price * settings.task.min_throughput_bits,
    ]
    # The terms can be huge and cancel; the margin keeps rounding from lifting the bound.
    return sum(terms) - 1e-13 * sum(abs(term) for term in terms)
