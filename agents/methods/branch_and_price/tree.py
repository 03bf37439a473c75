"""The data center's search: column generation in each branch, and which branch comes next."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from greenmec.agents.methods.branch_and_price.master import Duals, Mix, Program
from greenmec.agents.methods.branch_and_price.subset import Subset
from greenmec.offloading.basics.arrays import Floats, total

# Dual smoothing: the program's own duals swing wildly, so they get only this weight in a question.
_NEW_DUALS_WEIGHT = 0.3
_GROWTH = 1.3  # of the known subsets, before whole ones are picked again


class Rule(NamedTuple):
    mover: int
    cell: int
    only: bool  # the mover may use only this cell, or else any but this one

    def allows(self, subset: Subset) -> bool:
        return self.mover not in subset.movers or (subset.cell == self.cell) == self.only


@dataclass
class Branch:
    rules: list[Rule]
    bound: float
    duals: Duals  # those that gave the bound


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
    is_rigid: bool = False
    picked_among: int = 0  # subsets, at the last `pick_whole_subsets`

    @property
    def bound(self) -> float:
        return min(self.closed_bound, *(branch.bound for branch in (self.branch, *self.waiting)))

    def take(self, offered: list[Subset], least_j: float) -> None:
        """Use the InPs' answer to `question`, and set the next."""
        self._raise_bound(least_j)
        known = set(self.subsets)
        fresh = [subset for subset in offered if subset not in known]
        self.subsets += fresh
        mix = self._solve()
        stuck, exhausted = not fresh, self.asked_plainly and not fresh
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
        reward, floor_price = self.question
        terms = [total(reward), floor_price * self.floor, least_j]
        bound = sum(terms) - 1e-12 * (total(abs(reward)) + terms[1] + abs(least_j))
        if bound > self.branch.bound:
            self.branch.bound, self.branch.duals = bound, self.question
            if not self.branch.rules:
                self.free_bound = bound, floor_price

    def _solve(self) -> Mix | None:
        rules = self.branch.rules
        allowed = [one for one in self.subsets if all(rule.allows(one) for rule in rules)]
        alone_j = self.alone_j.copy()
        if self.is_rigid:
            alone_j[[self.row_of[rule.mover] for rule in rules if rule.only]] = np.inf
        mix = self._program(allowed, alone_j).best_mix()
        self._keep_if_best(mix)
        return mix

    def pick_whole_subsets(self) -> None:
        """Rigid UEs are split in most mixes, so branching alone is slow to reach an allocation."""
        if self.is_rigid and len(self.subsets) > self.picked_among:
            self.picked_among = len(self.subsets)
            program = self._program(self.subsets, self.alone_j)
            self._keep_if_best(program.best_choice(self.best_j, self.tolerance))

    def _program(self, subsets: list[Subset], alone_j: Floats) -> Program:
        return Program(subsets, self.row_of, alone_j, self.floor, self.joules, self.is_rigid)

    def _keep_if_best(self, mix: Mix | None) -> None:
        if mix and mix.meets_floor and mix.energy < self.best_j and not mix.most_split():
            self.best_j, self.best_floor_price = mix.energy, mix.duals.floor_price
            self.best_cells = {mover: mix.main_cell(mover) for mover in mix.shares}

    def _may_hold_better(self, energy: float) -> bool:
        return energy < self.best_j * (1 - self.tolerance)

    def _is_finished(self, mix: Mix, exhausted: bool) -> bool:
        """Whether more subsets would tell nothing more about this branch."""
        open_j = mix.energy - self.branch.bound
        return (
            exhausted
            or not self._may_hold_better(self.branch.bound)
            or open_j <= self.tolerance / 2 * mix.energy
        )

    def _move_on(self, mix: Mix) -> bool:
        """Split the branch or close it, and take up the next. False if none is left."""
        branch, split = self.branch, mix.most_split()
        if split and len(self.subsets) > _GROWTH * self.picked_among:
            self.pick_whole_subsets()
        if split and mix.meets_floor and self._may_hold_better(mix.energy):
            self.branch, other = (
                Branch([*branch.rules, Rule(*split, only)], branch.bound, branch.duals)
                for only in (True, False)
            )
            self.waiting.append(other)
            return True
        self.closed_bound = min(self.closed_bound, branch.bound)
        if not self.waiting:
            return False
        bounds = [other.bound for other in self.waiting]
        self.branch = self.waiting.pop(bounds.index(min(bounds)))
        return True
