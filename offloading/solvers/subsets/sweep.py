"""A *sweep* finds each window's best subsets in the pool, while all other cells stay as they are.

At any rewards, an allocation exceeds their bound by the sum of its *regrets*: each subset's against
its cell's best, and each local UE's against its reward. So the gap can be told window by window,
and no subset with more regret than its window's gap can help.
"""

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, sum_by, total
from greenmec.offloading.solvers.subsets.balance import Balance
from greenmec.offloading.solvers.subsets.cover import cheapest_cover
from greenmec.offloading.solvers.subsets.pool import Pool
from greenmec.offloading.solvers.subsets.windows import Windows

LARGE, SMALL = 100, 44  # cells and UEs in a window
_PIVOTS_AN_ITEM = 25  # for each cell and UE in a window
_PIVOTS_A_UE, _PIVOTS_A_FURTHER_UE, _FIRST_UES = 25, 8, 1000  # in a sweep


class Sweep:
    def __init__(self, pool: Pool, balance: Balance, alone: Floats, chosen: Ints) -> None:
        """`chosen` has each cell's subset, or -1. A sweep writes its better ones there."""
        self._pool, self._chosen, self._cells = pool, chosen, len(chosen)
        self._regret, least = pool.regrets(balance.reward, self._cells)
        self._temperature = balance.temperature[pool.cell]
        self._if_unused = np.concatenate([-least, alone - balance.reward])  # cells, and then UEs

    def windows(self, size: int, draw: int) -> Windows:
        """Only those that hold enough of the gap to be given a search."""
        regret = self._regret / self._temperature
        windows = Windows.around(self._pool, regret, self._home(), self._cells, size, draw)
        is_searched = self._gaps_and_pivots(windows)[1] > 0
        return Windows._make(window * is_searched[window] for window in windows)

    def improve(self, windows: Windows, tolerance_j: float) -> None:
        """The windows share the tolerance, by their gaps."""
        (gap, pivots), window_of = self._gaps_and_pivots(windows), np.concatenate(windows)
        items = np.argsort(window_of, kind="stable")
        firsts = window_of[items].searchsorted(np.arange(len(gap) + 1))
        row = np.empty(len(items), np.int64)  # of each cell and UE in its window
        row[items] = np.arange(len(items)) - firsts[window_of[items]]
        # All that can help: the least regretted alone are too much alike to fit together.
        of_subset = windows.of_subsets(self._pool)
        subsets = np.flatnonzero(self._regret < (gap * (pivots > 0))[of_subset])
        subsets = subsets[np.argsort(of_subset[subsets], kind="stable")]
        starts = of_subset[subsets].searchsorted(np.arange(len(gap) + 1))
        pool, precision = self._pool.take(subsets), tolerance_j / total(gap + 1e-300)
        entries = np.append(0, pool.size.cumsum())[starts]
        for window in np.flatnonzero(pivots).tolist():
            own = items[firsts[window] : firsts[window + 1]]
            part = slice(starts[window], starts[window + 1])
            size, count = pool.size[part], part.stop - part.start
            rows = np.full((1 + size.max(initial=1), count + len(own)), len(own))
            rows[0] = np.concatenate([row[pool.cell[part]], row[own]])
            members = row[self._cells + pool.ue[entries[window] : entries[window + 1]]]
            rows[1:, :count].T[np.arange(len(rows) - 1) < size[:, None]] = members
            cost = np.concatenate([self._regret[subsets[part]], self._if_unused[own]])
            limit = gap[window]
            columns = cheapest_cover(rows, cost, limit, precision * limit, int(pivots[window]))
            if columns is not None:
                better = subsets[part][columns[columns < count]]
                self._chosen[own[own < self._cells]] = -1
                self._chosen[self._pool.cell[better]] = better

    def _home(self) -> Ints:
        return self._pool.homes(self._chosen, len(self._if_unused) - self._cells)

    def _gaps_and_pivots(self, windows: Windows) -> tuple[Floats, Ints]:
        """Each window's part of the gap, and its part of the work."""
        window_of, ues = np.concatenate(windows), len(windows.of_ue)
        count, is_unused = window_of.max() + 1, np.append(self._chosen, self._home()) < 0
        gap = sum_by(window_of, self._if_unused * is_unused, count)
        gap += sum_by(windows.of_cell, np.append(self._regret, 0.0)[self._chosen], count)
        gap[0], size = 0.0, np.bincount(window_of)
        work = _PIVOTS_A_FURTHER_UE * ues + _PIVOTS_A_UE * min(max(ues, LARGE), _FIRST_UES)
        order = np.argsort(-gap / np.maximum(size, 1), kind="stable")
        pivots = _PIVOTS_AN_ITEM * size * (gap > 0) * (size <= LARGE)
        pivots[order[pivots[order].cumsum() - pivots[order] > work]] = 0
        return gap, pivots
