"""Stage 1: prices on SBS time, found by letting each UE hesitate ever less between its links."""

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, Runs, ratio
from greenmec.offloading.model.settings import Algorithm

FIRST_TEMPERATURE, LAST_TEMPERATURE = 0.1, 0.002
_QUICK_ROUNDS, _FULL_ROUNDS = 30, 80
_CONTENDING = 12.0  # temperatures behind its UE's best, at which a link's weight is 6e-6
_UNWANTED_DROP = 0.1  # share of its price that an SBS gives up when no link contends for it
_MOMENTUM = 0.7
_LARGEST_LOG_STEP = 3.0
_LEAST_LOG_WEIGHT = -60.0  # a weight of exactly 0 would hide which way a price should move


def is_quick(algorithm: Algorithm, earlier_iterations: int) -> bool:
    """Whether the pass that follows these iterations is the quick one."""
    return algorithm.price_rounds is None and earlier_iterations == 0


def wanted_rounds(algorithm: Algorithm, earlier_iterations: int) -> int:
    if is_quick(algorithm, earlier_iterations):
        return _QUICK_ROUNDS
    return algorithm.price_rounds or _FULL_ROUNDS


def rounds(algorithm: Algorithm, earlier_iterations: int) -> int:
    return min(wanted_rounds(algorithm, earlier_iterations), algorithm.max_iterations)


def temperatures(progress: float, worth: Floats, least_cost: Floats) -> Floats:
    """Each UE's hesitation in joules, as `progress` runs from 0 to 1.

    It starts as a share of what the UE's bits are `worth`. It ends as a smaller share of what the
    UE spends on them, which is what tells its links apart when sending is cheap.
    """
    spent = np.maximum(worth + np.minimum(least_cost, 0.0), 1e-4 * worth)
    first, last = FIRST_TEMPERATURE * worth, LAST_TEMPERATURE * spent
    temperature: Floats = first * (last / first) ** progress
    return temperature


def weights(cost: Floats, least_cost: Floats, temperature: Floats, ues: Runs) -> Floats:
    """Each link's share of its UE, in proportion to exp(−cost/T). Staying local costs 0."""
    best = np.minimum(least_cost, 0.0)
    log_weight = (best[ues.owner] - cost) / temperature[ues.owner]
    weight = np.exp(np.maximum(log_weight, _LEAST_LOG_WEIGHT))
    local = np.exp(np.maximum(best / temperature, _LEAST_LOG_WEIGHT))
    shares: Floats = weight / (ues.sum(weight) + local)[ues.owner]
    return shares


def contenders(cost: Floats, least_cost: Floats, temperature: Floats, ue: Ints) -> Ints:
    """The links that can still win: each UE's cheapest, and those not far behind."""
    limit = np.maximum(np.minimum(least_cost, 0.0) + _CONTENDING * temperature, least_cost)
    return np.flatnonzero(cost <= limit[ue])


def lowered_where_unwanted(price: Floats, demand: Floats) -> Floats:
    """Without a contender an SBS has no slope to go by."""
    return np.where(demand > 0, price, (1 - _UNWANTED_DROP) * price)


def moved_prices(
    price: Floats, last_move: Floats, demand: Floats, slope: Floats, uplink_s: float
) -> Floats:
    """A Newton step on ln(demand / t) = 0, with momentum."""
    excess = np.log(np.maximum(demand / uplink_s, 1e-9))
    step: Floats = ratio(demand, slope) * np.clip(excess, -_LARGEST_LOG_STEP, _LARGEST_LOG_STEP)
    return np.maximum(price + step + _MOMENTUM * last_move, 0.0)
