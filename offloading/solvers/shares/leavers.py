"""Whole tasks that cost the others in their cell more than they gain.

The curves of `moves.py` can hide that, as they take air and server for one resource at the market's
angle. So where a cell has settled at another angle, it is settled again without each suspect.
"""

import numpy as np

from greenmec.offloading.basics.arrays import Ints, least_few, matches, total
from greenmec.offloading.solvers.shares.cells import Prices, ResourceSharing, Shares

_OTHER_ANGLE, _TRIALS_A_CELL = 0.15, 2
_WORTH_A_TRIAL, _SETTLED_TO = 1e-2, 1e-3  # of what all cells spend, and of what one does


def better_off_at_home(
    cells: ResourceSharing, shares: Shares, prices: Prices, market: Prices
) -> Ints:
    """At most one link in each cell, which has settled on these `shares` and `prices`."""
    links, cell = cells.demands, cells.links.owner
    is_suspect = links.is_rigid & (np.abs(prices.angle - market.angle) > _OTHER_ANGLE)[cell]
    if not is_suspect.any():
        return np.zeros(0, np.int64)
    spent = cells.spent(shares)
    # At its cell's own prices, none saves more by leaving than it loses by staying.
    loss = links.cost(links.at(*(root[cell] for root in prices.roots())))
    leavers = np.flatnonzero(is_suspect & (loss > _WORTH_A_TRIAL * total(spent)))
    if not len(leavers):
        return leavers
    leavers = leavers[least_few(cell[leavers], -loss[leavers], _TRIALS_A_CELL)]
    trial, stayer = matches(cell[leavers], cell)
    stays, after = stayer != leavers[trial], np.zeros(len(leavers))
    if stays.any():
        rest, _, tried = ResourceSharing.of(links, stayer[stays], trial[stays])
        without = rest.share(prices.take(cell[leavers[tried]]))[0]
        after[tried] = rest.links.sum(rest.spent(without) - rest.demands.worth)
    saving = cells.links.sum(spent - links.worth)[cell[leavers]] - after
    best = least_few(cell[leavers], -saving, 1)
    return leavers[best[saving[best] > _SETTLED_TO * total(spent) / len(prices.rent)]]
