"""Which cells wake: each asks its links for *dues*, which together pay for its opening cost.

A link's *gain* is what its UE would save by it, against its best alternative. A cell's *profit* is
its rent and its links' gains, less its opening cost. Dues are set in two ways, and the trips of a
cycle pass from the first to the second.

1. *Shared.* Every link keeps as many temperatures of its gain, and the dues just cover the opening
   cost. This climbs the bound of the linear program in which a cell may be partly awake.
2. *Committed.* Each link is asked for all that the others' gains leave unpaid, as in belief
   propagation. A cell with a profit is then nearly free and any other dear, so the UEs gather.

Any dues give a bound, if each cell's rent and dues are counted as far as they exceed its cost.
"""

from typing import NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, ratio, sum_by, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.solvers.shares.waking import Opening

_FIRST_COMMITMENT, _FULL_COMMITMENT = 0.35, 0.7  # in a cycle's progress
_STEP, _COMMITTED_STEP = 0.6, 0.25  # with longer ones, neighbours would take turns at waking
_COOLEST, _HOTTER, _COMMITTED_HOTTER = 0.4, 2.5, 6.0
_NEWTON_STEPS = 6


def commitment(progress: float) -> float:
    return min(max((progress - _FIRST_COMMITMENT) / (_FULL_COMMITMENT - _FIRST_COMMITMENT), 0), 1)


def hotter(progress: float, spent: Floats, opening_j: float) -> Floats:
    """A factor on the temperature of UEs that spend so much, given the usual opening cost.

    Prices move in proportion to the heat, and here have far to go. But a UE that spends more than
    a cell costs would no longer tell the dues apart.
    """
    most = _HOTTER + commitment(progress) * (_COMMITTED_HOTTER - _HOTTER)
    return np.clip(ratio(opening_j, spent), _COOLEST, most)


@stored_as("shares/dues")
class Dues(NamedTuple):
    opening: Opening
    # For each link.
    cell: Ints
    due: Floats

    @classmethod
    def even(cls, opening: Opening, cell: Ints, rent: Floats) -> Self:
        return cls(opening, cell, opening.cost[cell]).within(rent)

    @classmethod
    def as_before(cls, opening: Opening, cell: Ints) -> Self:
        """Committed to the cells that were awake."""
        return cls(opening, cell, (opening.cost * opening.slept)[cell])

    def within(self, rent: Floats) -> Self:
        """Cut to what the rents leave of the opening costs, since more would lower the bound."""
        share = ratio(np.maximum(self.opening.cost - rent, 0.0), self._by_cell(self.due))
        return self._replace(due=self.due * np.minimum(share, 1.0)[self.cell])

    def earned(self, rent: Floats) -> float:
        """The InP's term of the bound."""
        return total(np.maximum(rent + self._by_cell(self.due) - self.opening.cost, 0.0))

    def moved(
        self, gain: Floats, heat: Floats, rent: Floats, committed: float
    ) -> tuple[Self, Floats]:
        """Also what each link is taken to gain, given that its cell is awake."""
        cell, due, if_awake = self.cell, np.zeros(len(gain)), gain
        if committed < 1:
            kept = self._kept(gain, heat, np.maximum(self.opening.cost - rent, 0.0))[cell] * heat
            due = np.maximum(gain - kept, 0.0)
            if_awake = gain + (1 - committed) * np.maximum(-kept, 0.0)
        if committed:
            soft = _softplus(gain, heat)
            profit = rent + self._by_cell(soft) - self.opening.asked
            unpaid = np.minimum(_softplus(soft - profit[cell], heat), self.opening.asked[cell])
            due += committed * (unpaid - due)
        step = _STEP + committed * (_COMMITTED_STEP - _STEP)
        return self._replace(due=self.due + step * (due - self.due)), if_awake

    def _kept(self, gain: Floats, heat: Floats, needed: Floats) -> Floats:
        """For each cell, in temperatures: what its links keep, so that their dues are `needed`."""
        cell, keenness = self.cell, gain / heat
        # What one link would keep if it paid all is too little, and Newton's steps rise from there.
        kept = np.full(len(needed), -np.inf)
        np.maximum.at(kept, cell, (gain - needed[cell]) / heat)
        for _ in range(_NEWTON_STEPS):
            above = keenness - kept[cell]
            paying = heat * (above > 0)
            kept += ratio(self._by_cell(paying * above) - needed, self._by_cell(paying))
        return np.where(needed > 0, kept, np.maximum(kept, 0.0))

    def _by_cell(self, values: Floats) -> Floats:
        return sum_by(self.cell, values, len(self.opening.cost))


def _softplus(value: Floats, heat: Floats) -> Floats:
    soft: Floats = np.maximum(value, 0.0) + heat * np.log1p(np.exp(-np.abs(value) / heat))
    return soft
