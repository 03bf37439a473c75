"""Stage 1: prices on SBS time, found by letting each UE hesitate ever less between its links."""

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Runs, ratio
from greenmec.offloading.model.settings import Algorithm

FIRST_TEMPERATURE, LAST_TEMPERATURE = 0.1, 0.002
_MOMENTUM = 0.7
_LARGEST_LOG_STEP = 3.0
_LEAST_LOG_WEIGHT = -60.0  # a weight of exactly 0 would hide which way a price should move


def rounds(algorithm: Algorithm) -> int:
    return min(algorithm.price_rounds, algorithm.max_iterations)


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


def moved_prices(
    price: Floats, last_move: Floats, demand: Floats, slope: Floats, uplink_s: float
) -> Floats:
    """A Newton step on ln(demand / t) = 0, with momentum."""
    excess = np.log(np.maximum(demand / uplink_s, 1e-9))
    step: Floats = ratio(demand, slope) * np.clip(excess, -_LARGEST_LOG_STEP, _LARGEST_LOG_STEP)
    return np.maximum(price + step + _MOMENTUM * last_move, 0.0)
