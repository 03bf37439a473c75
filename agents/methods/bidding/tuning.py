"""What the coordinator orders while the cells plan for interference.

An allocation is settled for the interference that the one before it caused, plus a margin, and is
scored a cycle later. An *attempt* chooses links, lets them move, and then settles again and again,
with ever less margin, until what gets through is what was planned. The problem is not convex, so
there are several attempts, and the best scored allocation of any is the answer. After each, the
first row that applies decides.

| If                                                                 | The next attempt         |
|--------------------------------------------------------------------|--------------------------|
| The price on the floor has moved far since the last annealing      | Anneals at that price    |
| The network is tiny                                                | Begins with handicaps    |
| It is not huge, and began cold, or has high tolls or a poor answer | Anneals slowly, once     |
| The floor is still missed                                          | Pays no tolls, once      |
| Devices or servers depart, and the search by rewards may run       | Is that search           |
| Otherwise                                                          | Gives way to the bound   |

If the tolls are faint, a last attempt may settle the allocation that was found for the bound.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from greenmec.agents.methods.bidding import plans
from greenmec.agents.methods.bidding.decisions import Situation
from greenmec.agents.methods.bidding.plans import FIRST_MARGIN, Action, Plan
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.results.totals import meets_floor
from greenmec.offloading.solvers.settlement.floor import Point

TO_SETTLE = 8  # trips, without which no attempt or move is begun
_MOVE: tuple[Action, ...] = "settle", "recruit"
_MOST_SETTLEMENTS, _HOPELESS_AFTER, _HOPELESS = 14, 3, 1.5  # the last times the best cost
_SOUND = 1.25  # times the cost that was planned
_WIDEST_MARGIN, _LEAST_PRECISION = 0.3, 1e-3
_LEAST_TOLLS = 0.2  # of the cost; about what a margin costs where nobody pays for it
# Shares of the cost, above which quick annealing can end far above slow. The last period's levels
# and the search by rewards mend much of that.
_HIGH_TOLLS, _HIGH_TOLLS_IF_GOING_ON = 0.05, 0.5
_FAINT_TOLLS, _POOR = 0.02, 1.75  # the last times what was hoped for, as with a needless miss
_SLOWLY, _HUGE_LINKS = 40, 100_000
_TINY_LINKS, _TRIES_IF_TINY = 50, 13
_MOST_SEARCHES = 3  # by rewards, in a cold period, for as long as each gains
_MOST_FLOOR_PRICES, _NEARBY_FLOOR_PRICE = 4, 0.25
_DEAREST_FLOOR = 10.0  # times what a bit costs, or could; the UEs' energy then hardly counts


class Verdict(NamedTuple):
    """On an allocation, at the interference that it causes."""

    shortfall_bits: float
    cost_j: float
    tolls_j: float


@stored_as("bidding/tuning")
@dataclass
class Tuning:
    floor_price: float
    goes_on: bool  # as in `plans.goes_on`
    usual_price: float = 0.0  # what a bit costs in the first allocation
    best: tuple[float, float] = math.inf, math.inf  # a shortfall and a cost
    best_floor_price: float = 0.0
    tolls_j: float = 0.0  # of the last verdict
    hoped_j: float = math.inf  # the cost with tolls that the last annealed prices suggest
    planned_j: float = math.inf  # the cost of the allocation that is scored next
    attempts: list[Plan] = field(default_factory=list)  # the first plan of each
    is_cut_short: bool = False  # by the cap on iterations
    # Of this attempt.
    to_beat: tuple[float, float] = math.inf, math.inf
    moves: list[Action] = field(default_factory=list)  # still to come
    settlements: int = 0
    margin: float = FIRST_MARGIN

    def begin(self, plan: Plan) -> Plan:
        self.attempts.append(plan)
        self.moves = list(_MOVE * (1 if self.goes_on else 2) if plan.progress else ())
        self.to_beat, self.settlements, self.margin = self.best, 0, plan.margin or 0.0
        return plan

    def follow_the_floor(self, now: Situation, point: Point, task_bits: float) -> None:
        """From the point at which the last ladder met it, or came nearest."""
        usual = max(point.energy / task_bits, now.likely_price / 1e3 * bool(now.floor))
        self.usual_price = self.usual_price or usual
        price = (
            point.price
            if point.price or meets_floor(now.settings, point.bits)
            else self.usual_price
        )
        self.floor_price = min(price, _DEAREST_FLOOR * max(self.usual_price, now.likely_price))

    def is_best(self, now: Situation, verdict: Verdict, floor_price: float) -> bool:
        """A live run would stop at an allocation that falls far short, so none such counts."""
        is_early = self.settlements < _HOPELESS_AFTER and now.trips_left > TO_SETTLE
        if now.settings.is_live and is_early and verdict.cost_j > _SOUND * self.planned_j:
            return False
        before, self.best, self.tolls_j = self.best, min(self.best, verdict[:2]), verdict.tolls_j
        if self.best < before:
            self.best_floor_price = floor_price
        return self.best < before

    def next_plan(self, now: Situation, planned_j: float, verdict: Verdict | None) -> Plan | None:
        """None when it is time for the bound. The verdict is on the cycle before the last."""
        scored_as_planned_j, self.planned_j = self.planned_j, planned_j
        if now.links > _HUGE_LINKS and not verdict:
            del self.moves[len(_MOVE) :]
        if self.moves and now.trips_left > TO_SETTLE:
            return Plan(self.moves.pop(0), plans.near(self.floor_price), margin=self.margin)
        self.moves, self.settlements = [], self.settlements + 1
        if (
            verdict
            and self.settlements > 1
            and self._has_settled(now, verdict, scored_as_planned_j)
        ):
            plan = None if now.cycles else self._another_attempt(now)
            self.is_cut_short = bool(plan and plan.trips + TO_SETTLE > now.trips_left)
            return None if self.is_cut_short or not plan else self.begin(plan)
        if now.trips_left < 1:
            self.is_cut_short = True
            return None
        return Plan("settle", plans.near(self.floor_price), margin=self.margin)

    def after_the_bound(self, now: Situation) -> Plan | None:
        """Where interference is faint, the allocation that ignores it may be the better start."""
        blind, (shortfall, cost) = now.bounds, self.best
        is_better = shortfall or blind.upper_j * (1 + now.wide_gap) < cost
        is_faint = self.tolls_j <= _FAINT_TOLLS * cost and now.links <= _HUGE_LINKS
        if blind.shortfall_bits or not (is_better and is_faint and now.trips_left > 0):
            return None
        self.planned_j, self.floor_price = blind.upper_j, now.floor_price
        plan = Plan("settle", plans.near(now.floor_price), margin=FIRST_MARGIN)
        return self.begin(plan)

    def _has_settled(self, now: Situation, verdict: Verdict, planned_j: float) -> bool:
        """If not, the margin follows what is lost for want of one, and what it costs itself."""
        shortfall, cost, tolls = verdict
        lost, wasted = cost - planned_j, self.margin * (tolls or _LEAST_TOLLS * cost)
        drift = abs(self.planned_j - planned_j)
        precision = max(now.target_gap / (1 if self.goes_on else 5), _LEAST_PRECISION) * cost
        if not shortfall and max(lost, wasted, drift) <= precision:
            return True
        if lost > 4 * wasted:
            self.margin = min(2 * self.margin, _WIDEST_MARGIN)
        elif lost <= wasted and not shortfall:
            self.margin /= 2
        is_hopeless = self.to_beat < (0.0, self.planned_j / _HOPELESS)
        return self.settlements > (_HOPELESS_AFTER if is_hopeless else _MOST_SETTLEMENTS)

    def _another_attempt(self, now: Situation) -> Plan | None:
        price, annealed = self.floor_price, [one for one in self.attempts if one.progress]
        moved = abs(price - annealed[-1].floor_price) / (price + self.usual_price + 1e-300)
        if moved > _NEARBY_FLOOR_PRICE and len(annealed) < _MOST_FLOOR_PRICES:
            return plans.annealing(price, len(annealed[0].progress))
        if now.links <= _TINY_LINKS and len(annealed) < _TRIES_IF_TINY:
            return plans.with_handicaps(price)
        high = _HIGH_TOLLS_IF_GOING_ON if self.goes_on else _HIGH_TOLLS
        is_poor = self.best[1] + self.tolls_j > _POOR * self.hoped_j
        is_worth_it = not now.hint or is_poor or self.tolls_j > high * self.best[1]
        has_annealed_slowly = any(len(one.progress) == _SLOWLY for one in annealed)
        if is_worth_it and not has_annealed_slowly and now.links <= _HUGE_LINKS:
            # Beyond some μ a higher one only raises all powers, and fewer bits get through.
            return plans.annealing(self.best_floor_price if self.best[0] else price, _SLOWLY)
        is_priced = now.settings.interference and now.settings.interference.plan == "priced"
        if self.best[0] and is_priced and all(one.twist != "no-tolls" for one in annealed):
            # A quiet cell's toll can keep out all its neighbours, who together would carry more.
            return replace(
                plans.annealing(self.usual_price, len(annealed[0].progress)), twist="no-tolls"
            )
        searches = len(self.attempts) - len(annealed)
        has_gained = self.best < (self.to_beat[0], self.to_beat[1] * (1 - 2 * now.wide_gap))
        is_wanted = not searches or (not now.hint and has_gained and searches < _MOST_SEARCHES)
        if is_wanted and now.settings.departs and now.can_reward and not now.is_large:
            return Plan("reward", [price], margin=self.margin)
        return None
