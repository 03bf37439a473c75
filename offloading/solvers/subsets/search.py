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

from greenmec.offloading.basics.arrays import Floats, Ints, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.solvers.subsets.balance import Balance
from greenmec.offloading.solvers.subsets.cells import Effort
from greenmec.offloading.solvers.subsets.pool import Pool
from greenmec.offloading.solvers.subsets.sweep import LARGE, SMALL, Sweep
from greenmec.offloading.solvers.subsets.windows import Windows

LEAST_TOLERANCE = 2e-3  # about what the cells' tables resolve
# What is asked of a cell: its slack in temperatures, and its effort.
_TO_BALANCE = 4.0, Effort(30, 2)
_TO_PROVE = 8.0, Effort(200, 12)
_TO_SWEEP = 40.0, Effort(100, 16)
_MOST_SWEEPS, _PATIENCE = 12, 2
_WORTH_A_SWEEP = 0.1  # of the gap
_NARROW_GAP = 0.005  # about what no rewards can prove, as UEs cannot be split between cells
_PRECISION = 0.15  # of the tolerance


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
    surplus_j: float  # μ times the bits beyond the floor: by this, a cost here exceeds the true one
    tolerance: float
    bound: float
    balance: Balance
    chosen: Ints  # each cell's subset in the best allocation, or -1
    question: Question | None = None
    pool: Pool = field(default_factory=Pool.empty)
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
        balance = Balance.starting(reward.clip(0.0, alone), cells, *bounds)
        tolerance = max(tolerance, LEAST_TOLERANCE)
        search = cls(alone, surplus_j, tolerance, bounds[0], balance, np.full(cells, -1))
        search._ask(*_TO_BALANCE)
        return search

    @property
    def cost(self) -> float:
        """Of the best allocation, with the floor priced and not enforced."""
        served = total(self.pool.cost[self.chosen[self.chosen >= 0]])
        return served + total(self.alone[self.home < 0]) - self.surplus_j

    @property
    def home(self) -> Ints:
        return self.pool.homes(self.chosen, len(self.alone))

    def take(self, offered: Pool, in_use: Ints, least_j: float, rounds_left: int) -> None:
        """Use the InPs' answer, of which the subsets `in_use` are an allocation."""
        assert self.question
        (reward, *_, windows), before, self.question = self.question, self.bound, None
        self.chosen[offered.cell[in_use]] = len(self.pool.cell) + in_use
        self.pool = self.pool.plus(offered)
        if not windows:
            terms = total(reward), least_j, -self.surplus_j
            self.bound = max(self.bound, sum(terms) - 1e-12 * sum(map(abs, terms)))
        if self._is_within(self.tolerance):
            return
        if self.is_balanced or not rounds_left:
            self._sweep(windows, may_ask=rounds_left > 0)
            return
        cost = min(self.pool.value(reward, len(self.chosen)) - self.surplus_j, self.cost)
        is_done = self.balance.move(
            self.pool, self.alone, cost, self.bound - before, self.tolerance
        )
        self.is_balanced = is_done or rounds_left == 1
        self._ask(*(_TO_PROVE if self.is_balanced else _TO_BALANCE))

    def _is_within(self, gap: float) -> bool:
        return self.cost <= self.bound * (1 + gap)

    def _ask(self, slack: float, effort: Effort, windows: Windows | None = None) -> None:
        balance = self.balance
        self.question = Question(balance.reward, slack * balance.temperature, *effort, windows)

    def _sweep(self, windows: Windows | None, *, may_ask: bool) -> None:
        """Over the `windows` that the cells have just searched, and now and then over large ones."""
        self.costs = self.costs or [self.cost]
        sweep = Sweep(self.pool, self.balance, self.alone, self.chosen)
        tolerance_j, done = _PRECISION * self.tolerance * max(self.bound, 0.0), len(self.costs)
        if windows:
            sweep.improve(windows, tolerance_j)
        if done % 2 and not self._is_within(self.tolerance):
            sweep.improve(sweep.windows(LARGE, done), tolerance_j)
        self.costs.append(self.cost)
        if may_ask and self._is_worth_a_sweep():
            self._ask(*_TO_SWEEP, sweep.windows(SMALL, done + 1))

    def _is_worth_a_sweep(self) -> bool:
        if self._is_within(max(self.tolerance, _NARROW_GAP)) or len(self.costs) > _MOST_SWEEPS:
            return False
        earlier = self.costs[-1 - _PATIENCE] if len(self.costs) > _PATIENCE else math.inf
        return earlier - self.cost > _WORTH_A_SWEEP * (self.cost - self.bound)
