"""For a dozen UEs or so: a bound for every set of them in every cell, and the best partition.

At any prices, a set costs at least what its UEs would pay, less the price of the whole cell. At its
own prices that is exact, so those of each best partition are added until one stays the best. This
is many times quicker than the MILP. It leaves out the floor, and hands over if that binds.
"""

from collections import Counter

import numpy as np

from greenmec.analysis.baselines.exact import ROOM, Step
from greenmec.analysis.baselines.exact.reach import Reach
from greenmec.analysis.baselines.problem import Problem
from greenmec.offloading.basics.arrays import Floats, Ints, total
from greenmec.offloading.results.totals import meets_floor
from greenmec.offloading.solvers import shares

_MOST_WORK = 30_000_000  # cells × pairs of a set and a subset, in one step
_FIRST_PRICES = np.append(0.0, np.geomspace(1e-3, 30, 20))  # in units of the scale
_NEAR = np.array([0.8, 0.93, 1.0, 1.07, 1.25])  # factors on a price near which more are wanted
_MOST_VISITS = 4  # to one partition


def most_ues(stations: int) -> int:
    return int(np.log(_MOST_WORK / max(stations, 4)) / np.log(3))


def is_small(problem: Problem) -> bool:
    return len(problem.task_bits) <= most_ues(problem.stations)


class Partitions:
    """A set of UEs is a number, with a bit for each."""

    rounds = 300

    def __init__(self, problem: Problem, joules: float) -> None:
        self.problem, self.joules = problem, joules
        self._without_floor = problem.with_floor(0.0)
        self._reach = reach = Reach(self._without_floor, ROOM * joules)
        self._ues = np.arange(len(reach.staying))
        whole = part = np.zeros(1, np.int64)
        for bit in 1 << self._ues:
            whole, part = np.r_[whole, whole + bit, whole + bit], np.r_[part, part, part + bit]
        order = np.argsort(whole, kind="stable")
        self._part, self._rest = part[order], (whole - part)[order]
        self._starts = np.append(0, np.bincount(whole).cumsum())
        self._least = np.zeros((problem.stations, 1 << len(self._ues)))  # by cell and set
        self._visits: Counter[tuple[int, ...]] = Counter()
        # Under a price on time each price is slow to try, so it begins with half of them.
        first = _FIRST_PRICES[:: 2 if problem.settings.prices_time else 1] * joules
        for cell in range(problem.stations):
            at = np.flatnonzero(reach.sbs == cell)
            needs = (self._of_every_set(at, need[at]) for need in reach.needs)
            self._least[cell, Reach.is_overload(*needs)] = np.inf
            self._price(cell, first, first)

    def step(self, gap: float, seconds: float) -> Step | None:
        if max(self._visits.values(), default=0) == _MOST_VISITS:
            return None
        problem, (sets, bound) = self._without_floor, self._best_partition()
        self._visits[sets] += 1
        link, senders = problem.strongest(), np.zeros(len(self._ues), bool)
        chosen = np.flatnonzero(np.array(sets)[problem.sbs] >> problem.ue & 1)
        link[problem.ue[chosen]], senders[problem.ue[chosen]] = chosen, True
        if (settled := shares.settle(problem, link, senders)) is None:
            return Step(None, bound)
        for cell in np.flatnonzero(sets).tolist():
            air, server = settled.air_price[cell], settled.server_price[cell]
            for zoom in range(self._visits[sets]):  # the model's prices have few digits
                near = _NEAR ** (0.3**zoom)
                air, server = self._price(cell, near * air, near * server, sets[cell])
        if not meets_floor(self.problem.settings, total(problem.sent(settled.solution))):
            settled = shares.settle(self.problem, link, senders)
        return Step(settled.solution if settled and settled.meets_floor else None, bound)

    def _price(
        self, cell: int, air_prices: Floats, server_prices: Floats, members: int = 0
    ) -> tuple[float, float]:
        """Lift the cell's bounds by every pair of these prices. Returns the best for `members`."""
        air, server = (grid.ravel() for grid in np.meshgrid(air_prices, server_prices))
        at = np.flatnonzero(self._reach.sbs == cell)
        costs = self._reach.cost_at(
            at.repeat(len(air)), np.tile(air, len(at)), np.tile(server, len(at))
        )
        paid = self._of_every_set(at, costs.reshape(len(at), len(air)))
        # The terms can be huge and cancel; the margin keeps rounding from lifting the bound.
        bounds = paid - (air + server) * (1 + 1e-11)
        self._least[cell] = np.maximum(self._least[cell], bounds.max(axis=1))
        best = bounds[members].argmax()
        return air[best], server[best]

    def _of_every_set(self, at: Ints, values: Floats) -> Floats:
        """Sums over one cell's links. A set with a UE that has none there gets infinity."""
        each = np.full((len(self._ues), *values.shape[1:]), np.inf)
        each[self._reach.ue[at]] = values
        return _subset_sums(each)

    def _best_partition(self) -> tuple[tuple[int, ...], float]:
        """Each cell's set, and the bound. Whoever is in none stays local."""
        best = [_subset_sums(self._reach.staying)]  # for each set, with the cells so far
        # Every set but the empty one keeps its cell awake.
        costs = self._least + np.outer(self._reach.opening_cost, np.arange(len(best[0])) > 0)
        for least in costs:
            splits = least[self._part] + best[-1][self._rest]
            best.append(np.minimum.reduceat(splits, self._starts[:-1]))
        sets, left = [], len(best[0]) - 1
        for least, before in zip(costs[::-1], best[-2::-1], strict=True):
            parts = self._part[self._starts[left] : self._starts[left + 1]]
            sets.append(int(parts[np.argmin(least[parts] + before[left - parts])]))
            left -= sets[-1]
        return tuple(sets[::-1]), float(best[-1][-1])


def _subset_sums(each: Floats) -> Floats:
    sums = np.zeros((1, *each.shape[1:]))
    for value in each:
        sums = np.concatenate([sums, sums + value])
    return sums
