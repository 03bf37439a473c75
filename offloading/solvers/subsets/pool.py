"""The subsets that the data center knows, and the rewards at which each UE is wanted just once.

Each cell spreads its choice over its subsets by a softmax, as UEs do over links in `prices.py`. The
work is linear in the pool, and the rewards change smoothly, where a linear program's would jump.
"""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, spread, sum_by, total
from greenmec.offloading.basics.records import stored_as

_STEPS, _DAMPING, _MOMENTUM = 60, 0.4, 0.85
_STEPS_A_SCALE = 5
_LARGEST_STEP, _LEAST_EXPONENT = 3.0, -600.0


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
        return cls(none, none + 0.0, none + 0.0, none, none)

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

    def regrets(self, reward: Floats, cells: int) -> tuple[Floats, Floats]:
        """By how much each subset is worse than its cell's best; and each cell's best value."""
        value, least = self.cost - self.sum(reward), np.zeros(cells)
        np.minimum.at(least, self.cell, value)
        return value - least[self.cell], least

    def value(self, reward: Floats, cells: int) -> float:
        """What the bound would be if there were no other subsets."""
        return total(reward) + total(self.regrets(reward, cells)[1])

    def balanced(
        self, reward: Floats, low: Floats, high: Floats, temperature: Floats
    ) -> tuple[Floats, Floats]:
        """New rewards between `low` and `high`, and how often each UE is then wanted."""
        owner, ues, cells = self.owner, len(reward), len(temperature)
        coldness, move = 1 / temperature[self.cell], np.zeros(ues)
        for step in range(_STEPS):
            value = (self.cost - sum_by(owner, reward.take(self.ue), len(self.cost))) * coldness
            least = np.zeros(cells)
            np.minimum.at(least, self.cell, value)
            weight = np.exp(np.maximum(least.take(self.cell) - value, _LEAST_EXPONENT))
            weight /= (sum_by(self.cell, weight, cells) + np.exp(least)).take(self.cell)
            wanted = sum_by(self.ue, weight.take(owner), ues) + 1e-300
            if not step % _STEPS_A_SCALE:  # the mean temperature of the cells that want it
                keenness = sum_by(self.ue, (weight * coldness).take(owner), ues)
                scale = _DAMPING * np.minimum(wanted / (keenness + 1e-300 / 1e20), high - low)
            move = _MOMENTUM * move - scale * np.log(wanted).clip(-_LARGEST_STEP, _LARGEST_STEP)
            moved = np.minimum(np.maximum(reward + move, low), high)
            move, reward = moved - reward, moved
        return reward, wanted
