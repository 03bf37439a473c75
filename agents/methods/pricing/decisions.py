"""What the coordinator orders next. These are pure functions of what it knows.

After a settlement, the first row that applies decides.

| If                                                              | Then                   |
|-----------------------------------------------------------------|------------------------|
| The target gap is proved, or the floor is proved out of reach   | Stop                   |
| Branch-and-price has run                                        | Stop                   |
| The data center names another price for the floor               | A pass at that price   |
| The period is warm, and its first pass left twice the target    | A pass at μ = 0        |
| The gap is wide, and the network is small                       | Branch-and-price       |
| The first pass left twice the target, or the second a wide gap  | A pass at μ = 0        |
| Otherwise                                                       | Stop                   |

A pass is ordered only if the cap on iterations leaves room for it.
"""

import math
from dataclasses import dataclass, replace

from greenmec.agents.methods.branch_and_price.roles import WIDE_GAP, WIDE_IF_WARM, rounds_to_order
from greenmec.agents.methods.market import Bounds
from greenmec.agents.methods.pricing.passes import ITERATIONS_AFTER_PRICES, Pass, Planner

_MOST_PASSES = 8
_NEAR_ENOUGH = 2  # times the target gap, within which another pass is not worth its messages
_NEXT_TO_NOTHING = 0.05  # of the target gap
_WORTHWHILE_GAIN = 0.01  # of the target gap, for another round of exchange


@dataclass(frozen=True, kw_only=True)
class Situation:
    planner: Planner
    current: Pass
    iteration: int
    links: int
    bounds: Bounds
    floor_is_out_of_reach: bool = False
    has_branched: bool = False
    cut_short: bool = False  # whether the cap on iterations has already refused needed work

    @property
    def iterations_left(self) -> int:
        return self.planner.algorithm.max_iterations - self.iteration

    @property
    def felt_the_cap(self) -> bool:
        first, wanted = self.planner.plan(1, 0.0).annealing, self.planner.wanted(1, 0.0)
        return self.cut_short or first.rounds < wanted.rounds

    @property
    def target_gap(self) -> float:
        return self.planner.algorithm.target_gap


@dataclass(frozen=True)
class NewPass:
    floor_price: float


@dataclass(frozen=True)
class BranchAndPrice:
    rounds: int


@dataclass(frozen=True)
class Stop:
    converged: bool


Order = NewPass | BranchAndPrice | Stop


def after_settlement(now: Situation, floor_price: float | None) -> tuple[Order, bool]:
    """The order, and the new value of `cut_short`. The data center has named `floor_price`."""
    if now.bounds.are_within(now.target_gap):
        return Stop(converged=True), now.cut_short
    if now.floor_is_out_of_reach or now.has_branched:
        return Stop(converged=not now.felt_the_cap), now.cut_short
    if floor_price is not None and now.current.number < _MOST_PASSES:
        if not now.cut_short and _has_room_for_a_pass(now, floor_price):
            return NewPass(floor_price), False
        now = replace(now, cut_short=True)
    retries = _is_worth_a_retry(now) and _has_room_for_a_pass(now, 0.0)
    if retries and now.planner.is_warm:
        return NewPass(0.0), now.cut_short
    if rounds := _rounds_of_branch_and_price(now):
        return BranchAndPrice(rounds), now.cut_short
    return NewPass(0.0) if retries else Stop(converged=not now.felt_the_cap), now.cut_short


def after_exchange(
    now: Situation, bound: float, last_cost: float, cost: float
) -> tuple[bool, bool]:
    """Whether to search for more moves, and the new value of `cut_short`.

    The costs and the bound are those of this pass. `last_cost` is infinite before its first search.
    """
    allowance = 1.0
    if now.planner.is_warm and now.planner.is_capped_period:
        # If the gap decided, a lower cap would search more often by its looser bound, and win.
        allowance = _NEXT_TO_NOTHING if last_cost == math.inf else WIDE_IF_WARM
    elif now.planner.is_warm and last_cost < math.inf:
        allowance = _NEAR_ENOUGH  # what one search leaves of a warm gap is mostly the bound's
    is_open = cost - bound > allowance * now.target_gap * abs(cost)
    still_gains = last_cost - cost > _WORTHWHILE_GAIN * now.target_gap * abs(cost)
    if not (is_open and still_gains):
        return False, now.cut_short
    cut_short = now.cut_short or now.iterations_left < ITERATIONS_AFTER_PRICES
    return not cut_short, cut_short


def _has_room_for_a_pass(now: Situation, floor_price: float) -> bool:
    rounds = now.planner.plan(now.current.number + 1, floor_price).annealing.rounds
    return rounds + ITERATIONS_AFTER_PRICES <= now.iterations_left


def _is_worth_a_retry(now: Situation) -> bool:
    """A second pass goes on from the prices of the first. A third starts afresh, and is long."""
    most_passes = 2 if now.planner.is_warm or now.current.floor_price else 3
    if now.planner.algorithm.price_rounds or now.current.number >= most_passes:
        return False
    near_enough = _NEAR_ENOUGH * now.target_gap
    if now.current.number > 1:
        near_enough = max(near_enough, WIDE_GAP)
    return not now.bounds.are_within(near_enough)


def _rounds_of_branch_and_price(now: Situation) -> int:
    planner, left = now.planner, now.iterations_left
    return rounds_to_order(
        planner.algorithm,
        now.bounds,
        links=now.links,
        is_warm=planner.is_warm,
        iterations_left=left,
    )
