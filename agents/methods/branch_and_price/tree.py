"""The data center's search: column generation in each branch, and which branch comes next."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from greenmec.agents.methods.branch_and_price.master import Duals, Misses, Mix, Subset, best_mix
from greenmec.offloading.basics.arrays import Bools, Floats, total
from greenmec.offloading.basics.records import stored_as

# Dual smoothing: the program's own duals swing wildly, so they get only this weight in a question.
_NEW_DUALS_WEIGHT = 0.3
# With rigid UEs.
_ROUNDS_A_STEP = 2  # of a dive
_WHOLE, _WHOLE_MISSES = 1 - 1e-6, 0.02
_DIVES_APART = 1.6  # as a factor on the rounds so far
_EARLY = 0.2  # of a branch's gap; where cells sleep, splitting then gains more than subsets
_PATIENCE = 2e-6  # the tolerance is at least this, times the UEs and the rounds so far


@stored_as("subsets/rule")
class Rule(NamedTuple):
    mover: int
    cell: int
    only: bool  # the mover may use only this cell, or else any but this one

    def allows(self, subset: Subset) -> bool:
        return self.mover not in subset.movers or (subset.cell == self.cell) == self.only


@stored_as("subsets/branch")
@dataclass
class Branch:
    rules: list[Rule]
    bound: float
    duals: Duals  # those that gave the bound
    misses: Misses | None = None
    # A *dive* fixes one whole subset after another, to reach an allocation soon. It proves nothing.
    dives_until: int = 0  # the round in which it takes its next step; 0 if it is no dive
    awake: tuple[int, int] | None = None  # the fewest and the most cells with senders


@stored_as("subsets/tree")
@dataclass
class Tree:
    """`question` is what to ask the InPs next, under the rules of `branch`, or None at the end."""

    row_of: dict[int, int]  # each mover's place among the rewards
    alone_j: Floats
    floor: float
    joules: float  # the scale of the answer
    tolerance: float
    best_j: float  # of the best allocation that meets the floor, or a ceiling on any
    branch: Branch
    question: Duals | None
    best_cells: dict[int, int] = field(default_factory=dict)
    best_floor_price: float = 0.0
    free_bound: tuple[float, float] = (0.0, 0.0)  # the best without rules, and its μ
    subsets: list[Subset] = field(default_factory=list)
    waiting: list[Branch] = field(default_factory=list)
    closed_bound: float = math.inf
    asked_plainly: bool = False  # whether `question` was the program's own duals
    # Under [compute] a UE cannot be half local, and a rule for `only` one cell makes it send.
    late: Bools | None = None  # those that miss their deadline alone
    rounds: int = 0
    last_dive: int = 0  # the round in which it ended
    cells_sleep: bool = False

    @property
    def is_rigid(self) -> bool:
        return self.late is not None

    @property
    def bound(self) -> float:
        return min(self.closed_bound, *(branch.bound for branch in (self.branch, *self.waiting)))

    def take(self, offered: list[Subset], least_j: float) -> None:
        """Use the InPs' answer to `question`, and set the next."""
        self.rounds += 1
        if self.is_rigid:
            self.tolerance = max(self.tolerance, _PATIENCE * len(self.row_of) * self.rounds)
        self._raise_bound(least_j)
        known = set(self.subsets)
        fresh = [subset for subset in offered if subset not in known]
        self.subsets += fresh
        stuck, exhausted = not fresh, self.asked_plainly and not fresh
        if self._can_wait() and not exhausted:
            self.waiting.append(self.branch)
            self._take_up_the_lowest()
            stuck = False
        mix = self._solve()
        while mix and self._is_finished(mix, exhausted):
            if not self._move_on(mix):
                self.question = None
                return
            mix, exhausted, stuck = self._solve(), False, False
        if mix is None:
            self.question = None
            return
        self.asked_plainly = stuck
        weight = 1.0 if self.asked_plainly else _NEW_DUALS_WEIGHT
        self.question = self.branch.duals.towards(mix.duals, weight)

    def _raise_bound(self, least_j: float) -> None:
        assert self.question
        reward, floor_price, bonus = self.question
        terms = [total(reward), floor_price * self.floor, least_j]
        if misses := self.branch.misses:
            terms.append(misses.term_of_bound(self._alone_j(), reward))
        if awake := self.branch.awake:
            terms.append(min(bonus * count for count in awake))
        bound = sum(terms) - 1e-12 * (total(abs(reward)) + terms[1] + abs(least_j))
        if bound > self.branch.bound:
            self.branch.bound, self.branch.duals = bound, self.question
            if not (self.branch.rules or misses or awake):
                self.free_bound = bound, floor_price

    def _alone_j(self) -> Floats:
        alone_j = self.alone_j.copy()
        if self.is_rigid:
            alone_j[[self.row_of[rule.mover] for rule in self.branch.rules if rule.only]] = np.inf
        return alone_j

    def _solve(self) -> Mix | None:
        rules = self.branch.rules
        by_mover: dict[int, list[Rule]] = {}
        for rule in rules:
            by_mover.setdefault(rule.mover, []).append(rule)
        allowed = [
            one
            for one in self.subsets
            if all(rule.allows(one) for mover in one.movers for rule in by_mover.get(mover, ()))
        ]
        limits = self.branch.misses, self.branch.awake
        mix = best_mix(allowed, self.row_of, self._alone_j(), self.floor, self.joules, *limits)
        if mix and self.is_rigid:
            mix = mix.with_local_shares(self.row_of)
        if mix and mix.meets_floor and mix.energy < self.best_j and not mix.most_split():
            self.best_j, self.best_floor_price = mix.energy, mix.duals.floor_price
            self.best_cells = {mover: mix.main_cell(mover) for mover in mix.shares}
        return mix

    def _may_hold_better(self, energy: float) -> bool:
        return energy < self.best_j * (1 - self.tolerance)

    def _is_finished(self, mix: Mix, exhausted: bool) -> bool:
        """Whether more subsets would tell nothing more about this branch."""
        open_j = mix.energy - self.branch.bound
        is_early_enough = mix.meets_floor and open_j <= _EARLY * (self.best_j - self.branch.bound)
        return (
            exhausted
            or 0 < self.branch.dives_until <= self.rounds
            or not self._may_hold_better(self.branch.bound)
            or open_j <= self.tolerance / 2 * mix.energy
            or (self.cells_sleep and is_early_enough)
        )

    def _move_on(self, mix: Mix) -> bool:
        """Split the branch or close it, and take up the next. False if none is left."""
        branch, split = self.branch, mix.most_split()
        if branch.dives_until:
            self.last_dive = self.rounds
            if split and self._may_hold_better(branch.bound) and (deeper := self._dive(mix)):
                self.branch = deeper
                return True
        elif split and mix.meets_floor and self._may_hold_better(mix.energy):
            by_count = self._split_by_awake(mix) or self._split_by_misses(mix)
            self.branch, *others = by_count or self._split_by_cell(mix, *split)
            self.waiting += others
            return True
        else:
            self.closed_bound = min(self.closed_bound, branch.bound)
        if not self.waiting:
            return False
        self._take_up_the_lowest()
        return True

    def _can_wait(self) -> bool:
        """Whether most of the gap is in another branch, while the rounds may run out."""
        is_ahead = self.best_j - self.branch.bound < _EARLY * (self.best_j - self.bound)
        return self.cells_sleep and is_ahead and not self.branch.dives_until

    def _take_up_the_lowest(self) -> None:
        bounds = [other.bound for other in self.waiting]
        self.branch = self.waiting.pop(bounds.index(min(bounds)))

    def _split_by_cell(self, mix: Mix, mover: int, cell: int) -> list[Branch]:
        """Now and then a dive goes before the two halves."""
        rules = ([*self.branch.rules, Rule(mover, cell, only)] for only in (True, False))
        halves = [replace(self.branch, rules=own) for own in rules]
        is_due = self.is_rigid and self.rounds >= _DIVES_APART * self.last_dive
        return [dive, *halves[::-1]] if is_due and (dive := self._dive(mix)) else halves

    def _split_by_awake(self, mix: Mix) -> list[Branch]:
        """A mix can wake a part of a cell, and then its bound lacks much of an opening cost."""
        count = sum(mix.weights.values())
        if not self.cells_sleep or abs(count - round(count)) < _WHOLE_MISSES:
            return []
        fewest, most = self.branch.awake or (0, len(self.row_of))
        halves = (math.ceil(count), most), (fewest, math.floor(count))
        return [replace(self.branch, awake=half) for half in halves]

    def _split_by_misses(self, mix: Mix) -> list[Branch]:
        """A mix can miss a part of a deadline, and then its bound lacks much of a penalty."""
        if self.late is None:
            return []
        late = [mover for mover, row in self.row_of.items() if self.late[row]]
        count = sum(mix.shares[mover].get(0, 0.0) for mover in late)
        if abs(count - round(count)) < _WHOLE_MISSES:
            return []
        limits = self.branch.misses or Misses(self.late, 0, len(late))
        halves = limits._replace(least=math.ceil(count)), limits._replace(most=math.floor(count))
        return [replace(self.branch, misses=half) for half in halves]

    def _dive(self, mix: Mix) -> Branch | None:
        """Fixes the whole subsets, and the nearest to whole of the others, if there is one."""
        known, whole, partial = set(self.branch.rules), [], []
        for subset, weight in mix.weights.items():
            wanted = (Rule(mover, subset.cell, only=True) for mover in subset.movers)
            rules = [rule for rule in wanted if rule not in known]
            if weight >= _WHOLE:
                whole += rules
            elif rules:
                partial.append((weight, rules))
        if not partial:
            return None
        rules = [*self.branch.rules, *whole, *max(partial)[1]]
        return replace(self.branch, rules=rules, dives_until=self.rounds + _ROUNDS_A_STEP)
