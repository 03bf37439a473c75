"""Who gets into a cell that cannot hold all who want it."""

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, ratio
from greenmec.offloading.model.needs import fit, load_of
from greenmec.offloading.solvers.shares.demands import Demands


def admitted(demands: Demands, cell: Ints, gain: Floats) -> Bools:
    """Those that `gain` most for the least that they need, for as long as they fit."""
    needs = demands.needs(demands.least())
    is_wanted = (demands.most_bits > 0) & ((gain > 0) | ~demands.is_rigid)
    needs[~is_wanted] = 0.0
    order = np.lexsort((-ratio(gain, load_of(needs)), cell))
    so_far = needs[order].cumsum(axis=0)
    so_far -= (so_far - needs[order])[np.searchsorted(cell[order], cell[order])]
    fits = np.zeros(len(cell), bool)
    fits[order] = fit(so_far * (1 + 1e-15 * len(cell)))  # the running sum loses digits
    fits[demands.least_bits == 0] = True
    return is_wanted & fits
