"""What dues can leave undone: a cell that would pay for itself from UEs that are still local."""

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, max_by, sum_by
from greenmec.offloading.solvers.shares.cells import ResourceSharing
from greenmec.offloading.solvers.shares.demands import Demands
from greenmec.offloading.solvers.shares.moves import admitted

_ROUNDS = 4


def worth_waking(links: Demands, ue: Ints, cell: Ints, opening: Floats) -> tuple[Ints, Floats]:
    """Of these links from local UEs to cells that sleep, some to use; and their cells' profits.

    In each round every cell takes the UEs that fit, and wakes if none of them has a better cell.
    """
    free, profit_of, count = np.zeros(len(cell)), np.zeros(len(cell)), len(opening)
    gain = -links.cost(links.at(free, free))
    left = np.flatnonzero(gain > 0)
    for _ in range(_ROUNDS):
        left = left[(sum_by(cell[left], gain[left], count) > opening)[cell[left]]]
        if not len(taken := left[admitted(links.take(left), cell[left], gain[left])]):
            break
        cells, order, _ = ResourceSharing.of(links, taken, cell[taken])
        taken, sending = taken[order], cells.share(cells.guess())[0].sending
        own, at = ue[taken], cell[taken]
        profit = sum_by(at, cells.demands.worth - cells.demands.spent(sending), count) - opening
        rank = profit.argsort(kind="stable").argsort()[at].astype(float)  # so that none tie
        is_beaten = (rank < max_by(own, rank, own.max() + 1)[own]) | (profit[at] <= 0)
        wins = ~np.isin(at, at[is_beaten])
        profit_of[taken[wins]] = profit[at[wins]]
        left = left[~(np.isin(ue[left], own[wins]) | np.isin(cell[left], at[wins]))]
    chosen = np.flatnonzero(profit_of)
    return chosen, profit_of[chosen]
