"""What dues leave open: when a cell may go to sleep, and which wake for UEs that are left out."""

from typing import NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, max_by, ratio, sum_by
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.upkeep import Upkeep
from greenmec.offloading.solvers.shares.cells import ResourceSharing
from greenmec.offloading.solvers.shares.demands import Demands
from greenmec.offloading.solvers.shares.moves import admitted

_ROUNDS = 4


@stored_as("shares/opening")
class Opening(NamedTuple):
    """For each cell, the cost of having a sender.

    One that slept whenever a period could spare it would pay for waking again and again. So a cell
    that is awake asks for its cost only once in as many periods as repay a wake, and *lingers* in
    the others. Lingering and waking then each waste at most about one wake in that time.
    """

    cost: Floats  # as the bound and the result count it
    asked: Floats  # as the choice of cells does
    slept: Bools  # in the last period

    @classmethod
    def of(cls, upkeep: Upkeep, slept: Bools, wake_j: Floats, period: int) -> Self:
        repaid_in = np.ceil(ratio(wake_j, upkeep.awake_j - upkeep.asleep_j) * (1 - 1e-9))
        lingers = ~slept & ((period - 1) % np.maximum(repaid_in, 1) > 0)
        return cls(upkeep.opening_cost, upkeep.opening_cost * ~lingers, slept)

    @property
    def some_linger(self) -> bool:
        return bool((self.asked < self.cost).any())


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
        taken, spent = taken[order], cells.spent(cells.share(cells.guess())[0])
        own, at = ue[taken], cell[taken]
        profit = sum_by(at, cells.demands.worth - spent, count) - opening
        rank = profit.argsort(kind="stable").argsort()[at].astype(float)  # so that none tie
        is_beaten = (rank < max_by(own, rank, own.max() + 1)[own]) | (profit[at] <= 0)
        wins = ~np.isin(at, at[is_beaten])
        profit_of[taken[wins]] = profit[at[wins]]
        left = left[~(np.isin(ue[left], own[wins]) | np.isin(cell[left], at[wins]))]
    chosen = np.flatnonzero(profit_of)
    return chosen, profit_of[chosen]
