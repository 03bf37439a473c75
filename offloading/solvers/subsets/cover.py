"""The cheapest columns that cover each row exactly once, by branch and bound.

A branch differs from its parent in a few barred columns, so the dual simplex method mends it in
about ten pivots. SciPy's solvers start each one afresh, which takes ten times as long.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.draws import hashes, unit_interval

_NOTHING, _WHOLE = 1e-7, 1 - 1e-6
_TIE_BREAK = 1e-7  # of the limit; equal costs would let the pivots go round in circles
_LIKELY = 0.7  # a pair that is this much together is tried together first


@dataclass
class _Branch:
    inverse: Floats  # of the basis; then a column of zeros, and the basic columns' shares
    basis: Ints  # the last column stands for those that it starts with, which must leave
    reduced: Floats  # costs
    is_allowed: Bools
    bound: float

    def copy(self) -> "_Branch":
        basis, reduced, is_allowed = self.basis.copy(), self.reduced.copy(), self.is_allowed.copy()
        return _Branch(self.inverse.copy(), basis, reduced, is_allowed, self.bound)

    def relax(self, rows: Ints, limit: float, most_pivots: int) -> int:
        """Solves the linear program, unless its bound reaches the limit. Returns the pivots."""
        self.is_allowed[:-1] &= self.reduced < limit - self.bound
        columns = np.flatnonzero(self.is_allowed)
        rows, reduced, inverse = rows[:, columns], self.reduced[columns], self.inverse
        share, is_barred, square = inverse[:, -1], ~self.is_allowed[self.basis], inverse[:, :-1]
        for pivots in range(1, most_pivots + 1):
            wrong = np.where(is_barred, np.abs(share), -share)
            steepness = (wrong > _NOTHING) * wrong**2 / np.einsum("ij,ij->i", square, square)
            if not steepness[leaves := steepness.argmax()]:
                self.reduced[columns] = reduced
                return pivots
            slope = (inverse[leaves] * math.copysign(1, share[leaves])).take(rows).sum(axis=0)
            if not len(helping := (slope > _NOTHING).nonzero()[0]):
                break
            ratios = reduced[helping] / slope[helping]
            first = ratios.argmin()
            self.bound += ratios[first] * wrong[leaves]
            if self.bound >= limit:
                break
            reduced -= ratios[first] * slope
            column = inverse.take(rows[:, helping[first]], axis=1).sum(axis=1)
            row = inverse[leaves] / column[leaves]
            moved = column.nonzero()[0]
            inverse[moved] -= column[moved, None] * row
            inverse[leaves] = row
            self.basis[leaves], is_barred[leaves] = columns[helping[first]], False
        self.bound = math.inf
        return pivots


def cheapest_cover(
    rows: Ints, cost: Floats, limit: float, tolerance: float, pivots: int
) -> Ints | None:
    """The best columns that it finds in so many `pivots`, if they cost less than the `limit`.

    `rows` has each column's rows, filled up with the number of rows. No cost is negative. It
    branches on whether a column's first row goes together with another.
    """
    count, height = len(cost), int(rows.max())
    inverse = np.eye(height, height + 2)
    inverse[:, -1] = 1.0
    cost = cost + _TIE_BREAK * limit * unit_interval(hashes(np.arange(count)))
    root = _Branch(inverse, np.full(height, count), cost, np.arange(count + 1) < count, 0.0)
    waiting, best = [(0.0, 0, root)], None
    while waiting and pivots > 0:
        branch = heapq.heappop(waiting)[2]
        while pivots > 0 and branch.bound < limit - tolerance:
            pivots -= branch.relax(rows, limit - tolerance, pivots)
            if branch.bound == math.inf:
                break
            is_used = (branch.inverse[:, -1] > 1 - _WHOLE) & (branch.basis < count)
            columns, share = branch.basis[is_used], branch.inverse[is_used, -1]
            used = rows[:, columns]
            pairs = (used[0] * (height + 1) + used[1:]).ravel()
            together = np.bincount(pairs, np.tile(share, len(used) - 1))[pairs]
            is_split = (together < _WHOLE) & (used[1:].ravel() < height)
            if not is_split.any():
                if (np.bincount(used.ravel(), minlength=height)[:height] == 1).all():
                    best, limit = columns, branch.bound
                break
            pair = pairs[is_split][np.abs(together[is_split] - _LIKELY).argmin()]
            has_one, has_other = ((rows == row).any(axis=0) for row in divmod(pair, height + 1))
            apart = branch.copy()
            apart.is_allowed[:-1] &= ~(has_one & has_other)
            branch.is_allowed[:-1] &= has_one == has_other
            heapq.heappush(waiting, (apart.bound, pivots, apart))
    return best
