"""A UE's best answer to prices, and the lower bound on energy that follows from it.

For any prices π ≥ 0 on SBS time and μ ≥ 0 on the floor, no allocation uses less than
P_c·ΣR_u + Σ_u min_j c_uj − t·Σπ_j + μ·R_T, where c_uj is `respond(...).cost`.
"""

from typing import NamedTuple

import numpy as np

from offloading import radio as model
from offloading.arrays import Floats
from offloading.settings import Radio, Shared


class Response(NamedTuple):
    """What a UE would do on each link. All but `power` are 0 where sending does not pay."""

    cost: Floats  # (P + π − value·r)·a, in joules
    time: Floats
    power: Floats
    bits: Floats


def fastest_worthwhile_power(radio: Radio, snr: Floats, price: Floats) -> Floats:
    """The power in range at which a bit costs least, (P + π) / r(P), when time costs π."""
    power = np.full(len(snr), radio.power_min_w)
    # With x = ln(1 + P·g) the minimum solves eˣ(x − 1) + 1 = π·g, which is Lambert's W.
    target = price * snr
    lowest = np.log1p(radio.power_min_w * snr)
    inside = np.flatnonzero(_excess(lowest) < target)
    if len(inside):
        target = target[inside]
        x = np.minimum(np.sqrt(2 * target), 1 + np.log1p(target))  # right of the root
        for _ in range(_NEWTON_STEPS):
            x -= (_excess(x) - target) / (x * np.exp(x))
        power[inside] = np.clip(np.expm1(x) / snr[inside], radio.power_min_w, radio.power_max_w)
    return power


_NEWTON_STEPS = 12


def _excess(x: Floats) -> Floats:
    """eˣ(x − 1) + 1, by its series where the two terms would cancel."""
    series = x * x * (1 / 2 + x * (1 / 3 + x * (1 / 8 + x / 30)))
    return np.where(x < 1e-3, series, x * np.exp(x) - np.expm1(x))


def respond(radio: Radio, snr: Floats, bits: Floats, price: Floats, value: float) -> Response:
    """The cheapest power and time on each link, when time costs `price` and a bit earns `value`.

    A task that fits in t is sent at the power that makes a bit cheapest. One that does not fit
    fills t, at (53) or at the power that just makes it fit, whichever is lower.
    """
    fitting = model.power_to_send(radio, snr, bits, radio.uplink_s)
    filling = np.minimum(model.best_power(radio, snr, value), fitting)
    power = np.maximum(fastest_worthwhile_power(radio, snr, price), filling)
    rates = model.rate(radio, snr, power)
    per_second = power + price - value * rates
    time = np.where(per_second < 0, model.longest_time(radio, bits, rates), 0.0)
    return Response(per_second * time, time, power, rates * time)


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
