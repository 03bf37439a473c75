"""Many rounds of prices for one message: an InP is told what each UE could get without it.

A *bidder* is a UE at one InP. `bidders` groups links by bidder, and `ues` groups bidders by UE.
"""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, Runs, ShortRuns, changes, sum_by
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.settings import Radio
from greenmec.offloading.solvers.bound import Responder
from greenmec.offloading.solvers.prices import (
    LEAST_LOG_WEIGHT,
    lowered_where_unwanted,
    moved_prices,
)

_ROUNDS, _MOMENTUM = 6, 0.55
_ROUNDS_FROM_ZERO, _MOMENTUM_FROM_ZERO = 9, 0.7
_WITHIN_REACH = 25.0  # temperatures, about as far as the rounds can move a link's cost
# With more links a round costs more than a message, so there are fewer, over the links in reach.
_FEW_LINKS, _ROUNDS_OVER_MANY = 5000, 4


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
