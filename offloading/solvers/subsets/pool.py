"""The subsets that the data center knows."""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, spread, sum_by, total
from greenmec.offloading.basics.records import stored_as


@stored_as("rewards/pool")
class Pool(NamedTuple):
    # For each subset.
    cell: Ints
    cost: Floats
    bits: Floats
    size: Ints
    ue: Ints  # the members of all, end to end

    @classmethod
    def empty(cls) -> "Pool":
        none = np.zeros(0, np.int64)
        return cls(none, np.zeros(0), np.zeros(0), none, none)

    @property
    def owner(self) -> Ints:
        """The subset of each entry of `ue`."""
        return np.arange(len(self.size)).repeat(self.size)

    def plus(self, other: "Pool") -> "Pool":
        return Pool._make(map(np.concatenate, zip(self, other, strict=True)))

    def take(self, subsets: Ints) -> "Pool":
        entries = spread((self.size.cumsum() - self.size)[subsets], self.size[subsets])[1]
        return Pool._make([*(column[subsets] for column in self[:-1]), self.ue[entries]])

    def sum(self, by_ue: Floats) -> Floats:
        return sum_by(self.owner, by_ue[self.ue], len(self.size))

    def homes(self, chosen: Ints, ues: int) -> Ints:
        """Each UE's cell, from each cell's subset. -1 is none."""
        home, used = np.full(ues, -1), self.take(chosen[chosen >= 0])
        home[used.ue] = used.cell.repeat(used.size)
        return home

    def regrets(self, reward: Floats, cells: int) -> tuple[Floats, Floats]:
        """By how much each subset is worse than its cell's best; and each cell's best value."""
        value, least = self.cost - self.sum(reward), np.zeros(cells)
        np.minimum.at(least, self.cell, value)
        return value - least[self.cell], least

    def value(self, reward: Floats, cells: int) -> float:
        """What the bound would be if there were no other subsets."""
        return total(reward) + total(self.regrets(reward, cells)[1])
