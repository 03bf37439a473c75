"""The kinds of cycle. Every party works out the first alike, and is told the others.

A cold period opens with many price trips, and a warm one with few: one more than the last period
if its first cycle missed the target, and one fewer if it ended well within it. Under a cap, a cycle
loses its last price trips. If the first cycle uses up the cap, its ladder reaches the top, so that
the floor is met if the chosen links can carry it.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal

from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.settings import Shared

FEWEST_TRIPS = 2
ALL_OUT = 1e30  # as a rung, the μ at which every cell sends all that it can

Action = Literal["price", "recruit", "settle", "reward", "branch", "stop"]
Twist = Literal["handicaps", "no-tolls"]

_NEARBY = (0.5, 0.8, 0.93, 1.08, 1.25, 2.0)  # rungs, as multiples of the cycle's μ
_HALVINGS, _WIDEST_FACTOR = 3, 100
# A price moves in proportion to the temperature, so a cold start stays hot for long.
_COLD_PROGRESS = [0.0, 0.03, 0.09, 0.16, 0.25, 0.35, 0.46, 0.58, 0.72]
# Trips, where cells sleep. The last assign, and wake cells for the UEs that are left out.
_TO_GATHER, _FEWEST_TO_GATHER, _TO_MEND = 24, 12, 3
_QUICK_PROGRESS, _FIRST_WARM_PROGRESS, _LAST_WARM_PROGRESS = 0.35, 0.3, 0.9
# Where cells plan for interference.
FIRST_MARGIN = 0.05
_TO_ANNEAL, _WITH_HANDICAPS = 14, 8  # trips
_HANDICAPS_PROGRESS, _LAST_ANNEALED_PROGRESS = 0.4, 0.8


@stored_as("bidding/plan")
@dataclass(frozen=True)
class Plan:
    action: Action
    rungs: list[float]  # the first is the μ at which links are chosen
    progress: list[float] = field(default_factory=list)  # of each price trip, from hot 0 to cold 1
    afresh: bool = False  # whether prices start from 0
    margin: float | None = None  # on the interference that cells plan for; None if they ignore it
    twist: Twist | None = None  # of an attempt that this cycle begins

    @property
    def floor_price(self) -> float:
        return self.rungs[0]

    @property
    def trips(self) -> int:
        return len(self.progress) + (self.action == "recruit") + 1

    @property
    def is_over_subsets(self) -> bool:
        """If so, the data center leads for as many rounds as it needs."""
        return self.action in ("reward", "branch")

    @property
    def is_quick(self) -> bool:
        """After a single price trip from warm prices, InPs only top their cells up."""
        return len(self.progress) == 1 and not self.afresh

    def cut_to(self, trips: int) -> "Plan":
        """It keeps its first price trips, and at least one."""
        return replace(self, progress=self.progress[: max(trips - 1, 1)])


def ladder(floor_price: float) -> list[float]:
    """Rungs of which two can be mixed to meet the floor. A slack floor needs only one."""
    if not floor_price:
        return [0.0]
    return [floor_price, 0.0, *(floor_price * factor for factor in _NEARBY), ALL_OUT]


def cold(floor_price: float) -> Plan:
    return Plan("price", ladder(floor_price), _COLD_PROGRESS, afresh=True)


def gathering(floor_price: float, trips: int = _TO_GATHER) -> Plan:
    """Where cells may sleep, the UEs gather at some of them."""
    return replace(annealing(floor_price, trips), rungs=ladder(floor_price), margin=None)


def _where_cells_sleep(settings: Shared, hint: int, floor_price: float) -> Plan:
    """If time is short, a warm period goes on from the cells that were awake.

    Its first trip then just quotes their dues, and none proves a bound.
    """
    trips = min(_TO_GATHER, max(settings.algorithm.max_iterations - _TO_MEND, 1))
    if hint and (settings.is_live or trips < _FEWEST_TO_GATHER):
        return Plan("price", ladder(floor_price), [_LAST_ANNEALED_PROGRESS] * min(hint + 1, trips))
    return gathering(floor_price if hint else 0.0, trips)


def warm(floor_price: float, price_trips: int) -> Plan:
    if price_trips == 1:
        return Plan("price", ladder(floor_price), [_QUICK_PROGRESS])
    step = (_LAST_WARM_PROGRESS - _FIRST_WARM_PROGRESS) / (price_trips - 1)
    progress = [_FIRST_WARM_PROGRESS + step * trip for trip in range(price_trips)]
    return Plan("price", ladder(floor_price), progress)


def settle_between(low: float, guess: float, high: float) -> Plan:
    """The same links, on a ladder for a μ that is known to lie between `low` and `high`."""
    rungs = [max(low, guess / _WIDEST_FACTOR), min(high, guess * _WIDEST_FACTOR)]
    for _ in range(_HALVINGS):  # by square roots, which have the same bits on every CPU
        rungs = sorted(rungs + [math.sqrt(one * other) for one, other in pairwise(rungs)])
    return Plan("settle", [guess, low, *rungs[1:-1], high])


def opening(settings: Shared, hint: int, floor_price: float) -> Plan:
    """The `hint` is the number of price trips, or 0 for a cold start."""
    cap = settings.algorithm.max_iterations
    plan = (warm(floor_price, hint) if hint else cold(0.0)).cut_to(cap)
    if settings.prices_the_network:
        plan = _where_cells_sleep(settings, hint, floor_price)
    if plan.trips >= cap and settings.task.min_throughput_bits and ALL_OUT not in plan.rungs:
        return replace(plan, rungs=[*plan.rungs, ALL_OUT])  # no later trip could mend the floor
    return plan


def annealing(floor_price: float, trips: int, first: float = 0.0) -> Plan:
    """Prices start afresh. So do the levels of interference, except in the opening."""
    step = (_LAST_ANNEALED_PROGRESS - first) / max(trips - 1, 1)
    progress = [first + step * trip for trip in range(trips)]
    return Plan("price", near(floor_price), progress, afresh=True, margin=FIRST_MARGIN)


def with_handicaps(floor_price: float) -> Plan:
    """It begins too cold to forget them."""
    return replace(annealing(floor_price, _WITH_HANDICAPS, _HANDICAPS_PROGRESS), twist="handicaps")


def near(floor_price: float) -> list[float]:
    """A ladder without its top, at which no toll would count."""
    return [rung for rung in ladder(floor_price) if rung != ALL_OUT]


def goes_on(settings: Shared, hint: int) -> bool:
    """Whether a period starts from the last one's levels, and takes short cuts.

    Any other has the trips to do as a cold one does, and then ends like it.
    """
    return bool(hint) and (settings.is_live or settings.departs)


def on_a_channel(settings: Shared, hint: int, floor_price: float) -> Plan:
    """The opening where cells plan for interference. Half of a cap is left for settling."""
    trips = min(_TO_ANNEAL, 4 + 2 * hint) if settings.is_live and hint else _TO_ANNEAL
    if settings.prices_the_network:
        trips = _FEWEST_TO_GATHER + 3 * hint if settings.is_live and hint else _TO_GATHER
    trips = min(trips, settings.algorithm.max_iterations // 2)
    return annealing(floor_price if hint else 0.0, max(trips, 1))
