"""How many rounds of prices each pass has. Every party works this out alike, so none is told.

A cold run opens with a quick pass, in which a UE weighs only the links that can still win; its
bound is still over all links. A retry goes on from those prices. Any further pass, and every pass
at a price on the floor, is a full one from cold. A warm period opens with a short retry, whose
length follows how well prices alone did in the last period.
"""

import math
from dataclasses import dataclass, replace

from greenmec.agents.methods.branch_and_price.messages import Refine
from greenmec.agents.methods.pricing.messages import Verdict
from greenmec.agents.roles.agent import Agent, Waiting
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.settings import Algorithm, Shared

_FEWEST_WARM_ROUNDS, _FIRST_WARM_ROUNDS, _MOST_WARM_ROUNDS = 6, 12, 20
_EASY, _HARD = 0.5, 5  # times the target gap
ITERATIONS_AFTER_PRICES = 2  # at the least: one of exchange, and the settlement
# Under a cap a pass may end after any round, and the usual momentum swings too far for that.
_CAPPED_MOMENTUM = 0.3
_CAPPED_WARM_START, _CAPPED_COOLING = 0.35, 0.03  # progress in the first round, and in each


@stored_as("pricing/annealing")
@dataclass(frozen=True)
class Annealing:
    """The schedule of one pass's rounds of prices. Progress runs from 0, hot, to 1, cold."""

    rounds: int
    contenders_only: bool = False  # whether a UE weighs only the links that can still win
    from_last_prices: bool = False
    unreported_rounds: int = 0  # the first ones, of which the coordinator hears nothing
    first_progress: float = 0.0
    last_progress: float = 1.0
    momentum: float = 0.7

    def progress(self, round_: int) -> float:
        span = self.last_progress - self.first_progress
        return self.first_progress + span * (round_ / max(self.rounds - 1, 1))

    def cut_to(self, most_rounds: int) -> "Annealing":
        cut = max(self.rounds - most_rounds, 0)
        unreported = max(self.unreported_rounds - cut, 0)
        return replace(self, rounds=self.rounds - cut, unreported_rounds=unreported)

    def damped(self) -> "Annealing":
        """It cools at a fixed rate, so that a short pass is the beginning of a long one."""
        first = _CAPPED_WARM_START if self.from_last_prices else 0.0
        last = min(first + _CAPPED_COOLING * (self.rounds - 1), 1.0)
        return replace(self, first_progress=first, last_progress=last, momentum=_CAPPED_MOMENTUM)


_QUICK, _FULL = Annealing(30, contenders_only=True), Annealing(80)
_RETRY = Annealing(25, from_last_prices=True, first_progress=0.2)


@stored_as("pricing/pass")
@dataclass(frozen=True)
class Pass:
    number: int  # from 1
    floor_price: float
    annealing: Annealing


@dataclass(frozen=True)
class Planner:
    """Plans the passes of one run, or of one period."""

    algorithm: Algorithm
    warm_rounds: int | None = None  # of the first pass, if it starts from the last period's prices
    is_capped_period: bool = False  # whether `periods.max_rounds` caps all its iterations

    @property
    def is_warm(self) -> bool:
        return self.warm_rounds is not None

    def plan(self, number: int, floor_price: float) -> Pass:
        algorithm, wanted = self.algorithm, self.wanted(number, floor_price)
        if algorithm.cap_counts == "price-rounds":
            return Pass(number, floor_price, wanted.cut_to(algorithm.max_iterations))
        if number > 1:  # it is ordered only if it fits whole
            return Pass(number, floor_price, wanted)
        left = max(algorithm.max_iterations - ITERATIONS_AFTER_PRICES, 1)
        # Half of a tight cap is kept for the exchange, which then gains more than prices would.
        annealing = wanted.cut_to(left if algorithm.price_rounds else math.ceil(left / 2))
        if annealing.rounds < wanted.rounds or (self.is_warm and self.is_capped_period):
            annealing = annealing.damped()
        return Pass(number, floor_price, annealing)

    def wanted(self, number: int, floor_price: float) -> Annealing:
        """A quick pass and a retry from its prices come first, while the floor has no price."""
        first_two = [_QUICK, _RETRY]
        if rounds := self.warm_rounds:
            first = replace(_RETRY, rounds=rounds, unreported_rounds=rounds - 2)
            first_two = [first, replace(_RETRY, unreported_rounds=_RETRY.rounds - 3)]
        annealing = _FULL if number > 2 or floor_price else first_two[number - 1]
        if exactly := self.algorithm.price_rounds:
            return replace(
                annealing if self.is_warm else _FULL, rounds=exactly, unreported_rounds=0
            )
        return annealing


def warm_rounds(hint: int) -> int:
    """The rounds of a warm period's first pass, given the last period's hint, or 0 for none."""
    return min(max(hint or _FIRST_WARM_ROUNDS, _FEWEST_WARM_ROUNDS), _MOST_WARM_ROUNDS)


def next_hint(settings: Shared, hint: int, gap_after_prices: float) -> int:
    """Fewer rounds if the prices alone, before any exchange, left a gap well within the target."""
    target = settings.algorithm.target_gap
    if settings.periods:  # the first period has a target of its own
        target = max(target, settings.periods.target_gap)
    if gap_after_prices > _HARD * target:
        return _MOST_WARM_ROUNDS
    if gap_after_prices > target:  # an exchange had to follow, which costs as much as six rounds
        return warm_rounds(hint) + 2
    return warm_rounds(hint) - int(gap_after_prices <= _EASY * target)


class PricingRole(Agent):
    current: Pass
    round: int  # of prices, within the current pass and from 0

    @property
    def hint(self) -> int:
        return self.bundle.period.hint if self.bundle.period else 0

    @property
    def planner(self) -> Planner:
        settings, rounds = self.settings, warm_rounds(self.hint) if self.is_warm else None
        has_cap = bool(settings.periods and settings.periods.max_rounds)
        is_capped = has_cap and settings.algorithm.cap_counts == "iterations"
        return Planner(settings.algorithm, rounds, is_capped)

    def plan_pass(self, floor_price: float) -> None:
        number = self.current.number + 1 if self.iteration else 1
        self.current, self.round = self.planner.plan(number, floor_price), 0

    @property
    def chain_width(self) -> int:
        return self.settings.algorithm.exchange_moves + 1

    def expect_chains(self) -> None:
        """From now on, chains of another width are refused."""
        for axes in self.axes.values():
            axes["chain_width"] = self.chain_width

    def await_verdict(self) -> Waiting[Verdict | Refine]:
        if (yield from self.next_kind(COORDINATOR, Verdict, Refine)) is Refine:
            return (yield from self.receive(COORDINATOR, Refine))
        return (yield from self.receive(COORDINATOR, Verdict))
