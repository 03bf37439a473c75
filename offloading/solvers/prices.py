"""Prices on SBS time, by annealing: UEs spread their demand by a softmax whose temperature falls.

Nothing here knows who computes it, so the rounds may run between parties or in one's own memory.
"""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import (
    Floats,
    Ints,
    Runs,
    max_by,
    places_of_least,
    ratio,
    sum_by,
)
from greenmec.offloading.model.settings import Radio
from greenmec.offloading.solvers.bound import Responder, Response

_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.1, 0.002
_CONTENDING = 12.0  # temperatures behind its UE's best, at which a link's weight is 6e-6
_UNWANTED_DROP = 0.1  # share of its price that an SBS gives up when no link contends for it
_LARGEST_LOG_STEP = 3.0
LEAST_LOG_WEIGHT = -60.0  # a weight of exactly 0 would hide which way a price should move


class SoftDemand(NamedTuple):
    weight: Floats  # each link's share of its UE
    time: Floats  # wanted at each SBS
    slope: Floats  # how fast that falls with the SBS's price


def worth_by_ue(radio: Radio, responder: Responder, ues: Runs) -> Floats:
    """The joules that each UE's bits are worth on its best link. It is never 0, as it divides."""
    reach = max_by(ues.owner, responder.unhurried.bits, len(ues.starts))
    return np.maximum(responder.value * reach, 1e-12 * radio.power_max_w * radio.uplink_s)


def temperatures(
    progress: float, worth: Floats, least_cost: Floats, hottest: float = np.inf
) -> Floats:
    """Each UE's softmax temperature in joules, as `progress` runs from 0 to 1.

    It starts as a share of what the UE's bits are `worth`. It ends as a smaller share of what the
    UE spends on them, which is what tells its links apart when sending is cheap. It
    never exceeds `hottest` times that.
    """
    spent = np.maximum(worth + np.minimum(least_cost, 0.0), 1e-4 * worth)
    first, last = np.minimum(_FIRST_TEMPERATURE * worth, hottest * spent), _LAST_TEMPERATURE * spent
    temperature: Floats = first * (last / first) ** progress
    return temperature


def contenders(cost: Floats, least_cost: Floats, temperature: Floats, ue: Ints) -> Ints:
    """The links that can still win: each UE's cheapest, and those not far behind."""
    limit = np.maximum(np.minimum(least_cost, 0.0) + _CONTENDING * temperature, least_cost)
    return np.flatnonzero(cost <= limit[ue])


def soft_demand(
    links: Response, least_cost: Floats, temperature: Floats, ues: Runs, sbs: Ints, stations: int
) -> SoftDemand:
    """Each UE spreads over its links in proportion to exp(−cost/T). Staying local costs 0."""
    best = np.minimum(least_cost, 0.0)
    log_weight = (best[ues.owner] - links.cost) / temperature[ues.owner]
    weight = np.exp(np.maximum(log_weight, LEAST_LOG_WEIGHT))
    local = np.exp(np.maximum(best / temperature, LEAST_LOG_WEIGHT))
    weight /= (ues.sum(weight) + local)[ues.owner]
    wanted = weight * links.time
    slope = sum_by(sbs, wanted * links.time / temperature[ues.owner], stations)
    return SoftDemand(weight, sum_by(sbs, wanted, stations), slope)


def moved_prices(
    price: Floats, carried: Floats, demand: Floats, slope: Floats, uplink_s: float
) -> Floats:
    """A Newton step on ln(demand / t) = 0, plus what momentum has `carried` over."""
    excess = np.log(np.maximum(demand / uplink_s, 1e-9))
    step: Floats = ratio(demand, slope) * np.clip(excess, -_LARGEST_LOG_STEP, _LARGEST_LOG_STEP)
    return np.maximum(price + step + carried, 0.0)


def lowered_where_unwanted(price: Floats, demand: Floats) -> Floats:
    """Without a contender an SBS has no slope to go by."""
    return np.where(demand > 0, price, (1 - _UNWANTED_DROP) * price)


def least_regretted(cost: Floats, cheapest: Ints, worth: Floats, ue: Ints, count: int) -> Ints:
    """`count` links: each UE's `cheapest`, and then those that cost their UEs the least more."""
    regret = (cost - np.minimum(cost[cheapest], 0.0)[ue]) / worth[ue]
    regret[cheapest] = -1.0
    return places_of_least(regret, count)
