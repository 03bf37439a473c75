"""Array types, and reductions over flat arrays of links."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from greenmec.offloading.basics.records import stored_as

Floats = NDArray[np.float64]
"""A NumPy array of floats. As a field of a `Payload`, it travels as float64."""
Ints = NDArray[np.int64]
"""A NumPy array of integers. As a field of a `Payload`, it travels as int32."""
Bools = NDArray[np.bool_]

_LONG_RUN, _MANY_RUNS = 16, 1000  # `reduceat` spends most of its time starting a run


def total(values: Floats) -> float:
    """Sum in a fixed order. BLAS is avoided: its order depends on the number of threads."""
    return float(np.add.reduce(values))


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def max_by(group: Ints, values: Floats, groups: int) -> Floats:
    """The greatest value of each group, and 0 where that is more."""
    greatest = np.zeros(groups)
    np.maximum.at(greatest, group, values)
    return greatest


def ratio(numerator: Floats | float, denominator: Floats) -> Floats:
    """numerator / denominator, and 0 where the denominator is not positive."""
    return np.divide(numerator, denominator, out=np.zeros(len(denominator)), where=denominator > 0)


@stored_as("runs")
@dataclass(frozen=True)
class Runs:
    """Consecutive, non-empty runs of a flat array, such as each UE's links."""

    owner: Ints
    starts: Ints
    width: int  # the length of every run, or 0 if they differ

    @classmethod
    def of(cls, owner: Ints) -> "Runs":
        """`owner` is sorted and holds every number from 0 to its greatest."""
        lengths = np.bincount(owner)
        width = int(lengths[0]) if len(lengths) and (lengths == lengths[0]).all() else 0
        return cls(owner, lengths.cumsum() - lengths, width)

    def least(self, values: Floats) -> Floats:
        if 0 < self.width < _LONG_RUN and len(self.starts) > _MANY_RUNS:
            return reduce(np.minimum, values.reshape(-1, self.width).T)
        return np.minimum.reduceat(values, self.starts)

    def sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts)

    def argmin(self, values: Floats) -> Ints:
        """The flat index of each run's first least value."""
        if self.width:
            within: Ints = values.reshape(-1, self.width).argmin(axis=1)
            return self.starts + within
        candidates = np.flatnonzero(values == self.least(values)[self.owner])
        return candidates[np.searchsorted(candidates, self.starts)]


@stored_as("short-runs")
class ShortRuns(Runs):
    """Several times quicker for runs of two or three. Its sums may differ in the last bit."""

    @classmethod
    def beginning_at(cls, is_first: Bools) -> "ShortRuns":
        return cls(is_first.cumsum() - 1, np.flatnonzero(is_first), 0)

    def least(self, values: Floats) -> Floats:
        least = values[self.starts]
        np.minimum.at(least, self.owner, values)
        return least

    def sum(self, values: Floats) -> Floats:
        return sum_by(self.owner, values, len(self.starts))


def spread(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """The ranges starts[i] to starts[i] + counts[i] end to end: each entry's i, and the entry."""
    owner = np.arange(len(counts)).repeat(counts)
    return owner, np.arange(len(owner)) + (starts - counts.cumsum() + counts)[owner]


def matches(keys: Ints, sorted_keys: Ints) -> tuple[Ints, Ints]:
    """Every pair of places at which `keys` and `sorted_keys` are equal."""
    if len(sorted_keys) and 0 <= sorted_keys[0] <= sorted_keys[-1] < 8 * len(keys):
        # A table of starts spares each key a search through memory.
        beyond = int(sorted_keys[-1]) + 1
        counts = np.bincount(sorted_keys, minlength=beyond + 1)
        slot = np.where((keys >= 0) & (keys < beyond), keys, beyond)
        return spread((counts.cumsum() - counts)[slot], counts[slot])
    first = sorted_keys.searchsorted(keys)
    return spread(first, sorted_keys.searchsorted(keys, side="right") - first)


def distinct(values: Ints) -> Ints:
    """`np.unique`, whose hashing is several times slower than sorting."""
    ordered = np.sort(values)
    return ordered[changes(ordered)]


def changes(values: Ints) -> Bools:
    """Where a value differs from the one before it, and the first place."""
    differs = np.ones(len(values), bool)
    differs[1:] = values[1:] != values[:-1]
    return differs


def places_of_least(values: Floats, count: int) -> Ints:
    """In rising order, the places of the `count` least values. Ties go to the earlier place."""
    if count >= len(values):
        return np.arange(len(values))
    last = np.partition(values, count - 1)[count - 1]
    chosen = values < last
    chosen[np.flatnonzero(values == last)[: count - chosen.sum()]] = True
    return np.flatnonzero(chosen)


def least_few(group: Ints, values: Floats, few: int) -> Ints:
    """The places of the `few` least values in each group."""
    order = np.lexsort((values, group))
    ranked = group[order]
    return order[np.arange(len(order)) - ranked.searchsorted(ranked) < few]
