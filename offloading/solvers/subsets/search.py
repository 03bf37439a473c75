"""The data center's search. Each round it asks the InPs for their best subsets at some rewards.

1. *Balancing* moves the rewards, and cools, until the bound hardly rises.
2. One wide round at those rewards proves the bound, and fills the pool.
3. *Sweeps* cut the network into windows, and find each one's best subsets in the pool. Before a
   further sweep the cells search only their own window's UEs, where they can find nearly all.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, least_few, ratio, sum_by, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.solvers.subsets.cells import Effort
from greenmec.offloading.solvers.subsets.cover import cheapest_cover
from greenmec.offloading.solvers.subsets.pool import Pool
from greenmec.offloading.solvers.subsets.windows import Windows

LEAST_TOLERANCE = 2e-3  # about what the cells' tables resolve
# Balancing. Heat is the sum of the cells' temperatures, as a share of the cost.
_FIRST_HEAT, _MOST_HEAT, _LEAST_HEAT, _COOLING = 0.25, 0.1, 0.004, 0.6  # the first, of the gap
_MOST_BALANCING, _ACTIVE, _TYPICAL = 20, 40, 3  # rounds; subsets of a cell, twice
_WIDER, _NARROWER, _AT_REST, _LEAST_REACH, _MOST_REACH = 2.5, 0.5, 0.75, 1.5, 3.0
_FIRST_REACH = 1.0
_UNWANTED = 0.2
# What is asked of a cell: slack in temperatures, and effort.
_TO_BALANCE, _TO_PROVE, _TO_SWEEP = (4.0, Effort(30, 12)), (8.0, Effort(200, 50)), (10.0, Effort(40, 24))
# Sweeps.
_LARGE, _SMALL = 100, 44  # cells and UEs in a window
_MOST_SUBSETS, _MOST_PIVOTS = 1500, 2000  # in a window
_PIVOTS_A_UE, _PIVOTS_A_FURTHER_UE, _FIRST_UES = 25, 4, 1000
_MOST_SWEEPS, _PATIENCE, _WORTH_A_SWEEP = 12, 2, 0.1  # the last is a share of the gap
_PRECISION = 0.15  # of the tolerance
_ENOUGH = 0.005


@stored_as("rewards/question")
class Question(NamedTuple):
    reward: Floats
    slack: Floats  # of each cell
    nodes: int
    wanted: int
    windows: Windows | None = None  # if so, a cell may serve only its window's UEs


@stored_as("rewards/search")
@dataclass
class Search:
    """`question` is what to ask next, or None at the end."""

    alone: Floats  # each UE's cost of staying local
    cells: int
    surplus_j: float  # μ times the bits beyond the floor: by this, a cost here exceeds the true one
    tolerance: float
    reward: Floats
    bound: float
    heat: float
    reach: Floats  # by which share each reward may move in a round
    question: Question | None = None
    temperature: Floats = field(init=False)  # of each cell
    pushed: Floats = field(init=False)  # whether each reward last hit its upper or lower limit
    pool: Pool = field(default_factory=Pool.empty)
    chosen: Ints = field(init=False)  # each cell's subset in the best allocation, or -1
    balancings: int = 0
    costs: list[float] = field(default_factory=list)  # before the first sweep, and after each
    is_balanced: bool = False

    @classmethod
    def starting(
        cls,
        alone: Floats,
        reward: Floats,
        cells: int,
        surplus_j: float,
        tolerance: float,
        bounds: tuple[float, float],
    ) -> "Search":
        """From the rewards that prices suggest, and the true `bounds` that those gave."""
        reward, (lower, upper) = reward.clip(0.0, alone), bounds
        gap = 1 - lower / upper
        heat = min(max(_FIRST_HEAT * gap, _LEAST_HEAT), _MOST_HEAT)
        # Where the rewards are mostly rent, a small share of them is a large one of the cost.
        reach = np.full(len(alone), _FIRST_REACH * gap * min(upper / (total(reward) + 1e-300), 1.0))
        tolerance = max(tolerance, LEAST_TOLERANCE)
        search = cls(alone, cells, surplus_j, tolerance, reward, lower, heat, reach)
        search.temperature = np.full(cells, heat * min(upper, total(reward)) / cells)
        search.pushed, search.chosen = np.zeros(len(alone)), np.full(cells, -1)
        search._ask(*_TO_BALANCE)
        return search

    @property
    def cost(self) -> float:
        """Of the best allocation, with the floor priced and not enforced."""
        served = total(self.pool.cost[self.chosen[self.chosen >= 0]])
        return served + total(self.alone[self.home < 0]) - self.surplus_j

    @property
    def home(self) -> Ints:
        """Each UE's cell in it, or -1."""
        home, used = np.full(len(self.alone), -1), self.pool.take(self.chosen[self.chosen >= 0])
        home[used.ue] = used.cell.repeat(used.size)
        return home

    def take(self, offered: Pool, in_use: Ints, least_j: float, rounds_left: int) -> None:
        """Use the InPs' answer, of which the subsets `in_use` are an allocation."""
        assert self.question
        windows = self.question.windows
        self.chosen[offered.cell[in_use]] = len(self.pool.cell) + in_use
        self.pool = self.pool.plus(offered)
        if not windows:
            terms = total(self.reward), least_j, -self.surplus_j
            self.bound = max(self.bound, sum(terms) - 1e-12 * sum(map(abs, terms)))
        self.question = None
        if self._is_within(self.tolerance):
            return
        if self.is_balanced or not rounds_left:
            self.costs = self.costs or [self.cost]
            if windows:
                self._sweep(windows)
            if not windows or len(self.costs) % 2:
                self._sweep(self._windows(_LARGE))
            self.costs.append(self.cost)
            if rounds_left and self._is_worth_a_sweep():
                self._ask(*_TO_SWEEP, self._windows(_SMALL))
        else:
            self.is_balanced = self._balance() or rounds_left == 1
            self._ask(*(_TO_PROVE if self.is_balanced else _TO_BALANCE))

    def _is_within(self, gap: float) -> bool:
        return self.cost <= self.bound * (1 + gap)

    def _ask(self, slack: float, effort: Effort, windows: Windows | None = None) -> None:
        self.question = Question(self.reward, slack * self.temperature, *effort, windows)

    def _balance(self) -> bool:
        """True if a further round would gain little."""
        self.balancings += 1
        regret, reward, cells = self.pool.regrets(self.reward, self.cells)[0], self.reward, self.cells
        active = least_few(self.pool.cell, regret, _ACTIVE)
        pool, typical = self.pool.take(active), self.pool.take(
            active[least_few(self.pool.cell[active], regret[active], _TYPICAL)]
        )
        # A cell's temperature follows its members' rewards, which range from microjoules to a miss.
        count = sum_by(typical.cell, np.ones(len(typical.cell)), cells)
        earned = ratio(sum_by(typical.cell, typical.sum(reward), cells), count)
        earned = np.maximum(earned, 0.1 * np.median(reward)) + 1e-100
        before = pool.value(reward, cells)
        cost = max(min(before - self.surplus_j, self.cost), 0.05 * total(reward), 1e-100)
        share = self.heat * cost / total(earned)
        self.temperature = share * earned

        self.reach = self.reach.clip(_LEAST_REACH * share, _MOST_REACH)
        step = self.reach * np.maximum(reward, _FLOOR * cost / len(reward))
        low = np.maximum(reward - step / (1 + self.reach), 0.0)
        high = np.minimum(reward + step, self.alone)
        self.reward, wanted = pool.balanced(reward, low, high, self.temperature)
        pushed = 1.0 * (self.reward >= high) * (high < self.alone) - (self.reward <= low)
        again = pushed * self.pushed
        self.reach *= np.select([again > 0, again < 0, pushed == 0], [_WIDER, _NARROWER, _AT_REST], 1)
        self.pushed = pushed

        gain = (pool.value(self.reward, cells) - before) / cost
        unwanted = np.count_nonzero((pushed > 0) & (wanted < _UNWANTED)) / len(reward)
        least_heat = max(_LEAST_HEAT, _WARMTH * self.tolerance)
        enough = max(LEAST_TOLERANCE, _GAIN * self.tolerance)
        is_done = self.heat <= least_heat and max(gain, unwanted / 4) < enough
        self.heat = max(min(max(gain, _COOLING * self.heat), _MOST_HEAT), least_heat)
        return is_done or self.balancings >= _MOST_BALANCING

    def _is_worth_a_sweep(self) -> bool:
        if self._is_within(max(self.tolerance, _ENOUGH)) or len(self.costs) > _MOST_SWEEPS:
            return False
        earlier = self.costs[-1 - _PATIENCE] if len(self.costs) > _PATIENCE else math.inf
        return earlier - self.cost > _WORTH_A_SWEEP * (self.cost - self.bound)

    def _windows(self, size: int) -> Windows:
        """Only those that hold enough of the gap to be given a search."""
        regret = self.pool.regrets(self.reward, self.cells)[0] / self.temperature[self.pool.cell]
        windows = Windows.around(self.pool, regret, self.home, self.cells, size, len(self.costs))
        is_searched = self._pivots(windows)[1] > 0
        return Windows._make(window * is_searched[window] for window in windows)

    def _pivots(self, windows: Windows) -> tuple[Floats, Ints]:
        """Each window's part of the gap, and its part of the work."""
        regret, least = self.pool.regrets(self.reward, self.cells)
        count, ues = windows.of_cell.max() + 1, len(self.alone)
        gap = sum_by(windows.of_cell, np.append(regret, 0.0)[self.chosen], count)
        gap -= sum_by(windows.of_cell, least * (self.chosen < 0), count)
        gap += sum_by(windows.of_ue, (self.alone - self.reward) * (self.home < 0), count)
        size = sum(np.bincount(window, minlength=count) for window in windows)
        gap[0] = 0.0
        work = _PIVOTS_A_FURTHER_UE * ues + _PIVOTS_A_UE * min(max(ues, 60), _FIRST_UES)
        order = np.argsort(-gap / np.maximum(size, 1), kind="stable")
        wish = np.minimum(size * _MOST_PIVOTS // 80, _MOST_PIVOTS) * (gap > 0) * (size <= _LARGE)
        wish[order[wish[order].cumsum() - wish[order] > work]] = 0
        return gap, wish

    def _sweep(self, windows: Windows) -> None:
        regret, least = self.pool.regrets(self.reward, self.cells)
        (gap, pivots), of_subset = self._pivots(windows), windows.of_subsets(self.pool)
        subsets = np.flatnonzero((regret < gap[of_subset]) & (pivots[of_subset] > 0))
        subsets = subsets[least_few(of_subset[subsets], regret[subsets], _MOST_SUBSETS)]
        pool, starts = self.pool.take(subsets), of_subset[subsets].searchsorted(np.arange(len(gap) + 1))
        entries = np.append(0, pool.size.cumsum())[starts]
        # A window's rows are its cells, and then its UEs.
        window_of = np.concatenate(windows)
        items = np.argsort(window_of, kind="stable")
        firsts = window_of[items].searchsorted(np.arange(len(gap) + 1))
        row = np.empty(len(items), np.int64)
        row[items] = np.arange(len(items)) - firsts[window_of[items]]
        if_unused = np.concatenate([-least, self.alone - self.reward])
        precision = _PRECISION * self.tolerance * max(self.bound, 0.0) / total(gap + 1e-300)
        for window in np.flatnonzero(pivots).tolist():
            own, part = items[firsts[window] : firsts[window + 1]], slice(*starts[window : window + 2])
            size, count = pool.size[part], part.stop - part.start
            rows = np.full((1 + size.max(initial=1), count + len(own)), len(own))
            rows[0] = np.concatenate([row[pool.cell[part]], row[own]])
            members = row[self.cells + pool.ue[entries[window] : entries[window + 1]]]
            rows[1:, :count].T[np.arange(len(rows) - 1) < size[:, None]] = members
            cost = np.concatenate([regret[subsets[part]], if_unused[own]])
            tolerance = precision * gap[window]
            columns = cheapest_cover(rows, cost, gap[window], tolerance, int(pivots[window]))
            if columns is not None:
                better = subsets[part][columns[columns < count]]
                self.chosen[own[own < self.cells]] = -1
                self.chosen[self.pool.cell[better]] = better


_FLOOR, _WARMTH, _GAIN = 0.05, 0.6, 0.3
