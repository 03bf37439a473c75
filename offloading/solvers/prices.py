"""Prices on SBS time, by annealing: UEs spread their demand by a softmax whose temperature falls.

The rounds may run between parties. Or an InP runs many for one message, if it is told what each UE
could get without it. A *bidder* is a UE at one InP: `bidders` groups links by bidder, and `ues`
groups bidders by UE.
"""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import (
    Floats,
    Ints,
    Runs,
    ShortRuns,
    changes,
    max_by,
    places_of_least,
    ratio,
    sum_by,
)
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.settings import Radio
from greenmec.offloading.solvers.bound import Responder, Response

_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.1, 0.002
_CONTENDING = 12.0  # temperatures behind its UE's best, at which a link's weight is 6e-6
_UNWANTED_DROP = 0.1  # share of its price that an SBS gives up when no link contends for it
_LARGEST_LOG_STEP = 3.0
LEAST_LOG_WEIGHT = -60.0  # a weight of exactly 0 would hide which way a price should move
_ROUNDS, _MOMENTUM = 6, 0.55
_ROUNDS_FROM_ZERO, _MOMENTUM_FROM_ZERO = 9, 0.7
_WITHIN_REACH = 25.0  # temperatures, about as far as the rounds can move a link's cost
# With more links a round costs more than a message, so there are fewer, over the links in reach.
_FEW_LINKS, _ROUNDS_OVER_MANY = 5000, 4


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


@stored_as("outside-options")
class OutsideOptions(NamedTuple):
    """For each bidder."""

    elsewhere: Floats  # the soft least cost of its UE at the other InPs, or of staying local
    temperature: Floats
    share: Floats  # of its demand that counts here

    def take(self, bidders: Ints) -> "OutsideOptions":
        return OutsideOptions(*(column[bidders] for column in self))


def at_known_prices(cost: Floats, temperature: Floats, bidders: Runs, ues: Runs) -> OutsideOptions:
    """From each link's cost and each UE's temperature."""
    heat, least = temperature[ues.owner], bidders.least(cost)
    behind = (cost - least[bidders.owner]) / heat[bidders.owner]
    own = least - heat * np.log(bidders.sum(np.exp(-behind)))

    def with_local(soft: Floats) -> tuple[Floats, Floats, Floats]:
        best = np.minimum(ues.least(soft), 0.0)
        weight = np.exp((best[ues.owner] - soft) / heat)
        return best, weight, ues.sum(weight) + np.exp(best / temperature)

    best, weight, in_all = with_local(own)
    elsewhere = best[ues.owner] - heat * np.log(np.maximum(in_all[ues.owner] - weight, 1.0))
    # Without its best bidder a UE's sum would cancel, so that one is added up anew.
    leader = ues.argmin(own)
    own[leader] = np.inf
    best, _, in_all = with_local(own)
    elsewhere[leader] = best - temperature * np.log(in_all)
    return OutsideOptions(elsewhere, heat, np.ones(len(heat)))


def at_unknown_prices(temperature: Floats, bidders: Runs, ues: Runs) -> OutsideOptions:
    """The other InPs are taken to be like this one, so a UE counts by its share of links here.

    If they were taken to be free, no InP could raise its prices, and all would only creep up.
    """
    links = bidders.sum(np.ones(len(bidders.owner)))
    share = links / ues.sum(links)[ues.owner]
    return OutsideOptions(np.zeros(len(share)), temperature[ues.owner], share)


def within_reach(
    cost: Floats, bidders: Runs, outside: OutsideOptions, temperatures: float
) -> tuple[Ints, Runs, OutsideOptions]:
    """The links less than so many `temperatures` behind their UE's best, and their bidders."""
    best = np.minimum(bidders.least(cost), outside.elsewhere)
    kept = np.flatnonzero(cost < (best + temperatures * outside.temperature)[bidders.owner])
    owner = bidders.owner[kept]
    bidders = ShortRuns.beginning_at(changes(owner))
    return kept, bidders, outside.take(owner[bidders.starts])


def cleared_prices(
    radio: Radio, links: Responder, bidders: Runs, sbs: Ints, price: Floats, outside: OutsideOptions
) -> Floats:
    """After some rounds over one InP's cells, from `price`, with the `outside` options fixed."""
    rounds, momentum = _ROUNDS, _MOMENTUM
    if not np.count_nonzero(price):
        rounds, momentum = _ROUNDS_FROM_ZERO, _MOMENTUM_FROM_ZERO
    elif len(sbs) > _FEW_LINKS:
        rounds, cost = _ROUNDS_OVER_MANY, links.at(radio, price[sbs]).cost
        kept, bidders, outside = within_reach(cost, bidders, outside, _WITHIN_REACH)
        links, sbs = links.take(kept), sbs[kept]

    move, owner = np.zeros(len(price)), bidders.owner
    coldness, elsewhere = (1 / outside.temperature)[owner], outside.elsewhere[owner]
    for _ in range(rounds):
        cost, time, _ = links.at(radio, price[sbs])
        wanted = softmax((cost - elsewhere) * coldness, bidders, outside.share) * time
        demand, slope = (sum_by(sbs, x, len(price)) for x in (wanted, wanted * time * coldness))
        moved = moved_prices(price, momentum * move, demand, slope, radio.uplink_s)
        moved = lowered_where_unwanted(moved, demand)
        price, move = moved, moved - price
    return price


def softmax(cost: Floats, bidders: Runs, share: Floats) -> Floats:
    """Each link's part of its bidder's `share`. Costs are in temperatures, and 0 is elsewhere."""
    best = np.minimum(bidders.least(cost), 0.0)
    weight = best[bidders.owner]
    weight -= cost  # in place, as this loop is most of a large network's time
    np.exp(np.maximum(weight, LEAST_LOG_WEIGHT, out=weight), out=weight)
    weight *= (share / (bidders.sum(weight) + np.exp(best)))[bidders.owner]
    return weight
