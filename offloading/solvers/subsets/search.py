"""The data center's search. Each round it asks the InPs for their best subsets at some rewards.

1. *Balancing* moves the rewards, and cools, until the bound hardly rises.
2. One wide round at those rewards proves the bound, and fills the pool.
3. *Sweeps* cut the network into windows, and find each one's best subsets in the pool. Before a
   further sweep the cells search only their own window's UEs, where they can find nearly all.
4. If the cells cut their search short, which weakens the bound, they are asked to search on.
5. A wide tolerance lets balancing end early. If it is then not met, all is done again with care.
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
NARROW_GAP = 0.005  # about what no rewards can prove, as UEs cannot be split between cells
# What is asked of a cell: its slack in temperatures, and its effort.
_TO_BALANCE = 4.0, Effort(30, 2)
_TO_PROVE = 8.0, Effort(200, 12)
_TO_BE_SURE = 0.0, Effort(10_000, 2)
_TO_SWEEP = 40.0, Effort(100, 16)
_MOST_SWEEPS, _PATIENCE = 12, 2
_WORTH_A_SWEEP = 0.1  # of the gap
_CAREFUL = 0.02  # a tolerance for balancing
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
    latest: float  # what the last rewards proved
    balance: Balance
    chosen: Ints  # each cell's subset in the best allocation, or -1
    question: Question | None = None
    pool: Pool = field(default_factory=Pool.empty)
    costs: list[float] = field(default_factory=list)  # before the first sweep, and after each
    proofs: int = 0  # rounds that have been asked for at the balanced rewards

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
        tolerance, lower = max(tolerance, LEAST_TOLERANCE), bounds[0]
        balance = Balance.starting(reward.clip(0.0, alone), cells, tolerance, bounds)
        search = cls(alone, surplus_j, tolerance, lower, lower, balance, np.full(cells, -1))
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
        (reward, *_, windows), before, self.question = self.question, self.latest, None
        self.chosen[offered.cell[in_use]] = len(self.pool.cell) + in_use
        self.pool = self.pool.plus(offered)
        if not windows:
            terms = total(reward), least_j, -self.surplus_j
            self.latest = sum(terms) - 1e-12 * sum(map(abs, terms))
            self.bound = max(self.bound, self.latest)
        if self._is_within(self.tolerance):
            return
        if self.proofs or not rounds_left:
            if windows or not self.costs:
                self._sweep(windows)
            if rounds_left and not self._is_within(max(self.tolerance, NARROW_GAP)):
                self._ask_for_more()
            return
        cost, rise = min(self._hoped_bound(), self.cost), self.latest - before
        is_done = self.balance.move(self.pool, self.alone, cost, rise)
        self.proofs += is_done or rounds_left == 1
        self._ask(*(_TO_PROVE if self.proofs else _TO_BALANCE))

    def _hoped_bound(self) -> float:
        """What the rewards prove if the cells have no better subsets than those in the pool."""
        return self.pool.value(self.balance.reward, len(self.chosen)) - self.surplus_j

    def _is_within(self, gap: float) -> bool:
        return self.cost <= self.bound * (1 + gap)

    def _ask(self, slack: float, effort: Effort, windows: Windows | None = None) -> None:
        balance = self.balance
        self.question = Question(balance.reward, slack * balance.temperature, *effort, windows)

    def _sweep(self, windows: Windows | None) -> None:
        """Over the `windows` that the cells have just searched, and at times over large ones."""
        self.costs = self.costs or [self.cost]
        sweep = Sweep(self.pool, self.balance, self.alone, self.chosen)
        tolerance_j = _PRECISION * self.tolerance * max(self.bound, 0.0)
        if windows:
            sweep.improve(windows, tolerance_j)
        if len(self.costs) % 2 and not self._is_within(self.tolerance):
            sweep.improve(sweep.windows(LARGE, len(self.costs)), tolerance_j)
        self.costs.append(self.cost)

    def _ask_for_more(self) -> None:
        """For a proof if the gap is the bound's, a sweep while those gain, or better rewards."""
        gap, sweeps = self.cost - self.bound, len(self.costs) - 1
        gain = self.costs[-1 - _PATIENCE] - self.cost if sweeps >= _PATIENCE else math.inf
        if self._hoped_bound() - self.bound > gap / 3 and self.proofs == 1:
            self.proofs += 1
            self._ask(*_TO_BE_SURE)
        elif gain > _WORTH_A_SWEEP * gap and sweeps < _MOST_SWEEPS:
            sweep = Sweep(self.pool, self.balance, self.alone, self.chosen)
            self._ask(*_TO_SWEEP, sweep.windows(SMALL, sweeps + 2))
        elif self.balance.tolerance > _CAREFUL:
            self.balance.resume(gap / self.cost, _CAREFUL)
            self.proofs, self.costs = 0, []
            self._ask(*_TO_BALANCE)
