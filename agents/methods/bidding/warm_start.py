"""What a party starts from in the next period."""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, matches
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.problem import Problem, Solution
from greenmec.offloading.solvers.shares.cells import Prices

_MOST_UES = 0.8


@stored_as("bidding/last-choices")
class LastChoices(NamedTuple):
    """What each of an MVNO's UEs did, to start from if little has changed since."""

    row: Ints  # its place among the UEs of all periods, rising
    sbs: Ints
    snr: Floats
    bits: Floats
    sent: Bools

    @classmethod
    def of(cls, problem: Problem, rows: Ints, solution: Solution) -> "LastChoices":
        link = solution.link
        return cls(rows, problem.sbs[link], problem.snr[link], problem.task_bits, solution.time > 0)

    def that_hold(self, problem: Problem, rows: Ints) -> tuple[Ints, Bools] | None:
        """The links of the UEs that are as they were, and whether each sent. None if few are."""
        link, was = matches((rows[problem.ue] << 32) | problem.sbs, (self.row << 32) | self.sbs)
        # Exactly, since choices that are kept through a slow drift end worse than fresh ones.
        is_alike = problem.snr[link] == self.snr[was]
        is_alike &= problem.task_bits[problem.ue[link]] == self.bits[was]
        if np.count_nonzero(is_alike) < _MOST_UES * len(rows):
            return None
        return link[is_alike], self.sent[was[is_alike]]


@stored_as("bidding/warm-start")
class WarmStart(NamedTuple):
    prices: Floats | Prices | None  # as its side of the market has them
    floor_price: float
    choices: LastChoices | None = None
