"""The chains of `chains.py`, searched among one InP's own cells without a message."""

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, matches, total
from greenmec.offloading.model.chains import Cells, ChainTable, Offers, disjoint

_MOST_ROUNDS = 40
import os

_E=lambda k,d: float(os.environ.get(k,d))


def improved(
    offers: Offers, link: Ints, uplink_s: float, *, longest: int, worth_j: float, precision: float
) -> tuple[Ints, Floats]:
    """Each mover's link after moves and swaps, and what the cells would lose without it.

    `link` is -1 for a mover that is not here. The movers' bits are `worth_j` in all. The search ends
    when a round would save no more than the share `precision` of what they then cost.
    """
    link, loss = link.copy(), np.zeros(len(link))
    if not len(offers.link):
        return link, loss
    for round_ in range(_MOST_ROUNDS + 1):
        cells = Cells(offers, np.flatnonzero(link[offers.mover] == offers.link), uplink_s)
        opened = cells.open_chains(round_, longest + 1)
        is_idle = link >= 0
        is_idle[opened.movers[:, 0]] = False
        idle = ChainTable.opened(np.flatnonzero(is_idle), 0, 0.0, longest + 1)
        loss[:] = 0.0
        loss[opened.movers[:, 0]] = np.where(opened.finished, worth_j, opened.opening)
        accepted = _best_chains(cells, ChainTable.joined([opened.take(~opened.finished), idle]), loss)
        if -total(accepted.cost) <= precision * (worth_j - cells.profit) or round_ == _MOST_ROUNDS:
            break
        moves = _offers_for(offers, accepted.movers[:, :-1].ravel(), accepted.cells[:, 1:].ravel())
        link[offers.mover[moves]] = offers.link[moves]
    return link, loss


def recruits(
    offers: Offers,
    members: Ints,
    uplink_s: float,
    *,
    longest: int,
    leavers: tuple[Ints, Ints, Floats],
) -> tuple[Ints, Floats]:
    """The links on which some leavers would save more than their cells lose, and by how much."""
    if not len(offers.link):
        return offers.link, np.zeros(0)
    cells = Cells(offers, matches(members, offers.link)[1], uplink_s)
    cells.open_chains(0, longest + 1)
    accepted = _best_chains(cells, ChainTable.opened(*leavers, longest + 1), None)
    accepted = accepted.take(np.argsort(accepted.movers[:, 0]))
    taken = _offers_for(offers, accepted.movers[:, 0], accepted.cells[:, 1])
    return offers.link[taken], -accepted.cost


def _best_chains(cells: Cells, chains: ChainTable, loss: Floats | None) -> ChainTable:
    proposals = []
    for depth in range(chains.movers.shape[1] - 1):
        chains = cells.extend(chains, depth)
        proposals.append(chains.take(chains.finished))
        chains = chains.take(~chains.finished)
        if not len(chains.cost):
            break
        if loss is not None and _E("REOPT",1):
            np.minimum.at(loss, chains.movers[:, depth + 1], np.maximum(chains.cost + chains.opening, 1e-300))
    return disjoint(ChainTable.joined(proposals))


def _offers_for(offers: Offers, movers: Ints, cells: Ints) -> Ints:
    return matches((movers << 32) | cells, (offers.mover << 32) | offers.cell)[1]
