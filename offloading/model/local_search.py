"""The chains of `chains.py`, searched among one InP's own cells without a message."""

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, matches, total
from greenmec.offloading.model.chains import Cells, ChainTable, Offers, disjoint
from greenmec.offloading.model.settings import Shared

_MOST_ROUNDS = 40  # in each, a cell changes at most once
_WORTHWHILE_GAIN = 0.1  # of the target gap; a round that saves less is the last
_NEXT_TO_NOTHING = 1e-15  # as a loss; one of exactly 0 marks a UE that has no time


def improved(settings: Shared, offers: Offers, link: Ints, worth_j: float) -> tuple[Ints, Floats]:
    """Each mover's link after moves and swaps, and about what the cells would lose without it.

    `link` is -1 for a mover that is not here. The bits of those that are have `worth_j` in all.
    The losses are those before the last round's moves, which save little.
    """
    link, loss, width = link.copy(), np.zeros(len(link)), settings.algorithm.exchange_moves + 1
    precision = _WORTHWHILE_GAIN * settings.algorithm.target_gap
    for round_ in range(_MOST_ROUNDS if len(offers.link) else 0):
        members = np.flatnonzero(link[offers.mover] == offers.link)
        cells = Cells(offers, members, settings.radio.uplink_s)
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
        moves = _offers_for(offers, accepted.movers[:, :-1].ravel(), accepted.cells[:, 1:].ravel())
        link[offers.mover[moves]] = offers.link[moves]
        if -total(accepted.cost) <= precision * (worth_j - cells.profit):
            break
    return link, loss


def recruits(
    offers: Offers, members: Ints, uplink_s: float, leavers: ChainTable
) -> tuple[Ints, Floats]:
    """The links on which some leavers would save more than their cells lose, and by how much."""
    if not len(offers.link):
        return offers.link, np.zeros(0)
    cells = Cells(offers, matches(members, offers.link)[1], uplink_s)
    cells.open_chains(0, 1)
    accepted = _search(cells, leavers)[0]
    taken = _offers_for(offers, accepted.movers[:, 0], accepted.cells[:, 1])
    return offers.link[taken], -accepted.cost


def _search(cells: Cells, chains: ChainTable) -> tuple[ChainTable, list[tuple[Ints, Floats]]]:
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
