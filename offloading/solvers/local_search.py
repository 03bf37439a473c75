"""The chains of `chains.py`, searched among one InP's own cells without a message."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import (
    Bools,
    Floats,
    Ints,
    Runs,
    matches,
    places_of_least,
    total,
)
from greenmec.offloading.model.settings import Algorithm
from greenmec.offloading.solvers.chains import ChainTable, MoveCosts, Offers, disjoint
from greenmec.offloading.solvers.prices import OutsideOptions

_FEWEST_CANDIDATES_A_MEMBER = 3
_MOST_ROUNDS = 40  # in each, a cell changes at most once
_WORTHWHILE_GAIN = 0.1  # of the target gap; a round that saves less is the last
_ROUGH_GAIN = 1e-3  # under [compute] the curves cannot tell a smaller one
_NEXT_TO_NOTHING = 1e-15  # as a loss; one of exactly 0 marks a UE that has no time


class Arrangement(NamedTuple):
    """For each mover."""

    link: Ints
    is_out: Bools  # whether it stays local
    loss: Floats  # about what the cells would lose without it


def candidates(
    algorithm: Algorithm,
    bidders: Runs,
    wanted: Ints,
    members: Ints,
    link_costs: Callable[[], Floats],
    outside: OutsideOptions,
) -> Ints:
    """The links of the `wanted` bidders, or the most promising if they are many."""
    is_wanted, owner = np.zeros(len(bidders.starts), bool), bidders.owner
    is_wanted[wanted] = True
    links = np.flatnonzero(is_wanted[owner])
    most = max(algorithm.exchange_links, _FEWEST_CANDIDATES_A_MEMBER * len(members))
    if len(links) <= most:
        return links
    cost = link_costs()
    least = np.minimum(bidders.least(cost), outside.elsewhere)
    regret = (cost - least[owner]) / outside.temperature[owner]
    regret[members] = -1.0
    return links[places_of_least(regret[links], most)]


def improved(
    algorithm: Algorithm,
    room: float,
    offers: Offers,
    link: Ints,
    is_out: Bools,
    worth_j: float,
    *,
    moves: bool = True,
) -> Arrangement:
    """After moves and swaps, in cells that each have `room` to share.

    `link` is -1 for a mover that is not here. The bits of those that are have `worth_j` in all.
    The losses are those before the last round's moves, which save little. Without `moves`
    it finds only the losses.
    """
    link, is_out, loss = link.copy(), is_out.copy(), np.zeros(len(link))
    width, precision = algorithm.exchange_moves + 1, _WORTHWHILE_GAIN * algorithm.target_gap
    if offers.rigidity:
        precision = max(precision, _ROUGH_GAIN)
    for round_ in range(_MOST_ROUNDS if len(offers.link) else 0):
        members = np.flatnonzero((link[offers.mover] == offers.link) & ~is_out[offers.mover])
        cells = MoveCosts(offers, members, room)
        opened = cells.open_chains(round_, width)
        serving, is_idle = opened.movers[:, 0], link >= 0
        is_idle[serving] = False
        idle = ChainTable.opened(np.flatnonzero(is_idle), 0, 0.0, width)
        chains = ChainTable.joined([opened.take(~opened.finished), idle])
        accepted, unfinished = _search(cells, chains)

        loss[:] = 0.0
        loss[serving] = np.where(opened.finished, worth_j, opened.opening)
        # A chain that ends by ejecting a member shows how its place would be filled.
        for ejected, cost in unfinished:
            np.minimum.at(loss, ejected, np.maximum(cost, _NEXT_TO_NOTHING * worth_j))
        if not moves:
            break
        movers, targets = accepted.movers[:, :-1].ravel(), accepted.cells[:, 1:].ravel()
        taken = _offers_for(offers, movers, targets)
        link[offers.mover[taken]], is_out[movers] = offers.link[taken], targets == 0
        if -total(accepted.cost) <= precision * (worth_j - cells.profit):
            break
    return Arrangement(link, is_out, loss)


def recruits(
    algorithm: Algorithm,
    room: float,
    offers: Offers,
    members: Ints,
    leavers: Ints,
    homes: Ints,
    loss: Floats,
) -> tuple[Ints, Floats]:
    """The links on which some leavers would save more than their `homes` lose, and by how much."""
    if not len(offers.link):
        return offers.link, np.zeros(0)
    cells = MoveCosts(offers, matches(members, offers.link)[1], room)
    cells.open_chains(0, 1)
    accepted = _search(
        cells, ChainTable.opened(leavers, homes, loss, algorithm.exchange_moves + 1)
    )[0]
    taken = _offers_for(offers, accepted.movers[:, 0], accepted.cells[:, 1])
    return offers.link[taken], -accepted.cost


def _search(cells: MoveCosts, chains: ChainTable) -> tuple[ChainTable, list[tuple[Ints, Floats]]]:
    """The best chains that can all be made; and of the unfinished, the last mover and the cost."""
    proposals, unfinished = [], []
    for depth in range(chains.movers.shape[1] - 1):
        chains = cells.extend(chains, depth)
        proposals.append(chains.take(chains.finished))
        chains = chains.take(~chains.finished)
        if not len(chains.cost):
            break
        unfinished.append((chains.movers[:, depth + 1], chains.cost + chains.opening))
    return disjoint(ChainTable.joined(proposals)), unfinished


def _offers_for(offers: Offers, movers: Ints, cells: Ints) -> Ints:
    return matches((movers << 32) | cells, (offers.mover << 32) | offers.cell)[1]
