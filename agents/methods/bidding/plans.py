"""The kinds of cycle. Every party works out the first alike, and is told the others."""

from dataclasses import dataclass, field, replace
from typing import Literal

import math
from greenmec.offloading.model.local_search import Effort

from greenmec.offloading.model.settings import Algorithm

FEWEST_TRIPS = 2
ALL_OUT = 1e30  # as a rung, the μ at which every cell sends all that it can

Action = Literal["price", "recruit", "settle", "branch", "stop"]

_NEARBY = (0.5, 0.8, 0.93, 1.08, 1.25, 2.0)  # rungs, as multiples of the cycle's μ
_COLD_TRIPS = 8
_MOST_ROUNDS_OF_MOVES = 40
_WORTHWHILE_GAIN = 0.02  # of the target gap, for another round of moves
_WARM_PROGRESS = 0.6
import os

_E=lambda k,d: float(os.environ.get(k,d))

@dataclass(frozen=True)
class Plan:
    action: Action
    rungs: list[float]  # the first is the μ at which links are chosen
    progress: list[float] = field(default_factory=list)  # of each price trip: 0 is hot, and 1 cold
    afresh: bool = False  # whether prices start from 0

    @property
    def floor_price(self) -> float:
        return self.rungs[0]

    @property
    def trips(self) -> int:
        return len(self.progress) + (self.action == "recruit") + 1

    def effort(self, algorithm: Algorithm) -> Effort:
        """Of each InP's search for moves in the cycle's last trip."""
        longest, precision = algorithm.exchange_moves, _WORTHWHILE_GAIN * algorithm.target_gap
        if self.action == "settle":
            return Effort(1, longest, math.inf)  # no move is made, but the losses are found
        if len(self.progress) == 1 and not self.afresh:
            return Effort(int(_E("QR",1)), min(longest, int(_E("QL",2))), precision)
        return Effort(_MOST_ROUNDS_OF_MOVES, longest, precision)

    def cut_to(self, trips: int) -> "Plan":
        """With fewer price trips, which are the hotter ones, but never with none."""
        return replace(self, progress=self.progress[: max(trips - 1, 1)])


def ladder(floor_price: float) -> list[float]:
    """Enough rungs that a mix of two meets the floor, if these links can. A slack one needs none."""
    if not floor_price:
        return [0.0]
    return [floor_price, 0.0, *(floor_price * factor for factor in _NEARBY), ALL_OUT]


def cooling(first: float, last: float, trips: int) -> list[float]:
    return [first + (last - first) * trip / (trips - 1) for trip in range(trips)]


def cold(floor_price: float, trips: int = _COLD_TRIPS) -> Plan:
    trips=int(_E("CT",trips))
    return Plan("price", ladder(floor_price), cooling(0.0, 1.0, trips), afresh=True)


def warm(floor_price: float, trips: int) -> Plan:
    progress = cooling(_E("W0",0.3), _E("W1",0.9), trips) if trips > 1 else [_E("WP",_WARM_PROGRESS)]
    return Plan("price", ladder(floor_price), progress)


def opening(algorithm: Algorithm, hint: int, floor_price: float) -> Plan:
    """The `hint` is the number of price trips, or 0 for a cold start."""
    return (warm(floor_price, hint) if hint else cold(0.0)).cut_to(algorithm.max_iterations)
