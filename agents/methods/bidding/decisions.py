"""What the coordinator orders next. These are pure functions of what it knows.

After a cycle, the first row that applies decides.

| If                                                          | Then                       |
|-------------------------------------------------------------|----------------------------|
| The target gap is proved, or the floor proved out of reach  | Stop                       |
| The rungs miss the floor, or are too far apart              | Settle on a finer ladder   |
| Branch-and-price has run                                    | Stop                       |
| The last period's prices prove next to nothing              | Price afresh               |
| The search by rewards has run                               | One of the last two rows   |
| The floor would cost less at another μ                      | Price at that μ            |
| The gap is very wide, and no large network would recruit    | Search by rewards          |
| The cycle was a quick one                                   | Price, and search in full  |
| No UE was recruited at these prices, or recruiting paid     | Recruit                    |
| Prices were set once at this μ, and left twice the target   | Price again                |
| The gap is wide                                             | Search by rewards          |
| The gap is wide, and the network is small                   | Branch-and-price           |
| Otherwise                                                   | Stop                       |

Only a market with a loose bound has rewards. If a warm period there meets the floor and cannot use
them, it is *hurried*: it only recruits, and only above twice the target. Where cells sleep, prices
are set afresh only once at each μ.
"""

from dataclasses import dataclass
from itertools import takewhile

from greenmec.agents.methods.bidding import plans
from greenmec.agents.methods.bidding.plans import ALL_OUT, Plan
from greenmec.agents.methods.branch_and_price.roles import (
    WIDE_GAP,
    WIDE_IF_WARM,
    rounds_to_order,
    rounds_within,
)
from greenmec.agents.methods.market import Bounds
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.totals import meets_floor
from greenmec.offloading.solvers.settlement.floor import FloorSearch
from greenmec.offloading.solvers.subsets.search import LEAST_TOLERANCE

_MOST_FLOOR_PRICES, _MOST_SETTLEMENTS = 8, 4
_NEARBY_FLOOR_PRICE = 0.2  # of what a bit is worth; for a μ this near, the prices are kept
# Price trips.
_AFTER_A_QUICK_CYCLE, _AT_A_NEARBY_FLOOR_PRICE, _RETRY = 2, 4, 10
_MOST_TO_OPEN = 4
_TO_ASSIGN_AND_RECRUIT = 3  # trips
# Shares of the target gap.
_NEAR_ENOUGH = 2.0  # to do without a retry
_EASY = 0.4  # so that the next period may open with a trip less
_WORTH_A_FLOOR_PRICE, _WORTH_A_LADDER, _WORTH_RECRUITING = 0.5, 0.2, 0.01
_WORTH_A_HURRIED_TRIP = 2.0
_WORTH_A_TRIP = 0.1  # share of the gap that is still open
TRIPS_FOR_REWARDS = 12  # under a lower cap, prices and recruiting gain more
_VERY_WIDE = 3.0  # times a wide gap; further prices would not close that
_STALE_GAP = 3.0
# With so many links a cell, the search by rewards is slow, and too shallow for a small gap.
CROWDED, WIDE_IF_CROWDED = 200, 0.05
_MANY_LINKS, VAST = 1500, 20_000  # links, where cells sleep
FEW_LINKS = 300  # for which branch-and-price is quick
ROUNDS_AFTER_REWARDS = 40  # with more links; enough to branch on the number of misses


@stored_as("bidding/cycle")
@dataclass(frozen=True)
class Cycle:
    plan: Plan
    rungs: FloorSearch  # the energy and bits at each
    bounds: Bounds  # when it ended


@dataclass(frozen=True, kw_only=True)
class Situation:
    settings: Shared
    cycles: list[Cycle]
    hint: int  # 0 if the period started cold
    trips: int
    links: int
    inps: int
    stations: int = 1
    has_loose_bound: bool = False  # from prices alone, as with two a cell
    has_rewards: bool = False
    cells_linger: bool = False  # branching could then not close the gap
    likely_price: float  # a first guess at μ, should the floor bind
    unlimited_price: float  # a μ at which only bits count

    @property
    def bounds(self) -> Bounds:
        return self.cycles[-1].bounds

    @property
    def floor(self) -> float:
        return self.settings.task.min_throughput_bits

    @property
    def target_gap(self) -> float:
        return self.settings.algorithm.target_gap

    @property
    def cells_sleep(self) -> bool:
        return self.settings.prices_the_network

    @property
    def trips_left(self) -> int:
        return self.settings.algorithm.max_iterations - self.trips

    @property
    def is_hurried(self) -> bool:
        """If so, a wide gap is no reason to search on."""
        is_warm_and_met = bool(self.hint) and not self.bounds.shortfall_bits
        return self.has_loose_bound and is_warm_and_met and not self.can_reward

    @property
    def has_stale_prices(self) -> bool:
        """After a change of load they may be orders of magnitude off, and then prove nothing."""
        is_met = not self.bounds.shortfall_bits
        return (self.has_rewards and self.has_inherited_prices and is_met) and not (
            self.cells_sleep or self.has_run("reward") or self.bounds.are_within(_STALE_GAP)
        )

    @property
    def has_inherited_prices(self) -> bool:
        return bool(self.hint) and not any(cycle.plan.afresh for cycle in self.cycles)

    @property
    def bound(self) -> float | None:
        """Inherited dues are committed ones, which prove next to nothing."""
        is_vain = self.cells_sleep and self.has_inherited_prices and not self.has_run("reward")
        return None if is_vain else self.bounds.lower_j

    @property
    def can_reward(self) -> bool:
        algorithm = self.settings.algorithm
        has_room = algorithm.subset_links > 0 and algorithm.max_iterations >= TRIPS_FOR_REWARDS
        # A round of a large network could outlast a live period.
        has_time = not self.settings.is_live or not (self.hint or self.is_large)
        return self.has_rewards and has_room and has_time

    @property
    def is_large(self) -> bool:
        return self.links > self.settings.algorithm.subset_links

    @property
    def gap_to_explain(self) -> float:
        """A cold period or a single run aims higher than it needs."""
        periods = self.settings.periods
        return max(self.target_gap, periods.target_gap if periods else WIDE_GAP)

    @property
    def wide_gap(self) -> float:
        """A narrower one is not worth a search by rewards."""
        wide = min(self.gap_to_explain, max(self.target_gap, WIDE_GAP))
        return max(wide, WIDE_IF_CROWDED) if self.is_crowded or self.is_vast else wide

    @property
    def is_crowded(self) -> bool:
        return self.links > CROWDED * self.stations

    @property
    def is_vast(self) -> bool:
        """Dues leave a few percent, and closing those would take many times as long."""
        return self.cells_sleep and self.links > VAST

    @property
    def gap_worth_branching(self) -> float:
        """After the search by rewards. It takes seconds to close the last percent."""
        if self.links <= FEW_LINKS:
            return max(self.target_gap, LEAST_TOLERANCE)
        least = WIDE_IF_CROWDED if self.is_slow_to_branch else WIDE_GAP
        return max(WIDE_IF_WARM * self.target_gap, least)

    @property
    def is_slow_to_branch(self) -> bool:
        """A whole cell is then a small part of the cost, and to count them takes minutes."""
        return self.cells_sleep and self.links > _MANY_LINKS

    def has_run(self, action: plans.Action) -> bool:
        return any(cycle.plan.action == action for cycle in self.cycles)

    @property
    def searches(self) -> list[Cycle]:
        """The cycles that chose links."""
        return [cycle for cycle in self.cycles if cycle.plan.action in ("price", "recruit")]

    @property
    def floor_price(self) -> float:
        return self.searches[-1].plan.floor_price

    def cost(self, cycle: Cycle) -> float:
        """What the cycle's search lowered: the energy, with the floor priced and not enforced."""
        price, energy, bits = cycle.rungs.points[0]
        return energy + price * (self.floor - bits)


def next_plan(now: Situation) -> Plan:
    """Whatever the cap on iterations."""
    is_out_of_reach = not meets_floor(now.settings, now.bounds.capacity_bits)
    if is_out_of_reach or now.bounds.are_within(now.target_gap):
        return _stop(now)
    if plan := _finer_ladder(now):
        return plan
    if now.has_run("branch"):
        return _stop(now)
    if now.has_stale_prices:
        return plans.cold(now.floor_price)
    if not now.has_run("reward") and (plan := _another_floor_price(now) or _wider_search(now)):
        return plan
    return Plan("branch", [now.floor_price]) if _rounds(now, now.trips_left + 2) else _stop(now)


def within_cap(now: Situation, wanted: Plan) -> Plan:
    plan = wanted.cut_to(now.trips_left)
    fits = rounds_for(now, plan) if plan.is_over_subsets else plan.trips <= now.trips_left
    return plan if fits else _stop(now)


def has_converged(now: Situation) -> bool:
    """Whether it stops by its own rules, and not at the cap."""
    is_done = now.trips_left > 0 and next_plan(now).action == "stop"
    return is_done or now.bounds.are_within(now.target_gap)


def rounds_for(now: Situation, plan: Plan) -> int:
    """The most that a search over subsets may take."""
    return (
        _rounds(now, now.trips_left) if plan.action == "branch" else rounds_within(now.trips_left)
    )


def next_hint(now: Situation) -> int:
    """The price trips that open the next period: more if this one's first cycle was not enough."""
    if now.bounds.shortfall_bits or now.floor_price >= now.unlimited_price or now.has_stale_prices:
        return 0
    if now.cells_sleep:
        return _MOST_TO_OPEN
    first, periods = now.cycles[0].bounds, now.settings.periods
    target = max(now.target_gap, periods.target_gap if periods else 0.0)
    fewest = 1
    if now.has_loose_bound:  # a single trip is too hot for two prices to prove much
        target, fewest = _NEAR_ENOUGH * target, 2
    if not now.hint:
        return fewest if first.are_within(_EASY / 2 * target) else 2
    if not first.are_within(target):
        # Under a cap, the trips that recruiting needs gain more than further prices would.
        room = now.settings.algorithm.max_iterations - _TO_ASSIGN_AND_RECRUIT
        return min(now.hint + 1, _MOST_TO_OPEN, max(room, 2))
    return max(now.hint - first.are_within(_EASY * target), fewest)


def _stop(now: Situation) -> Plan:
    return Plan("stop", [now.floor_price])  # the next period starts from this μ


def _rounds(now: Situation, trips_left: int) -> int:
    if now.is_hurried or (now.cells_linger and not now.bounds.shortfall_bits):
        return 0
    algorithm, is_warm = now.settings.algorithm, bool(now.hint)
    if now.has_run("reward"):
        if now.bounds.are_within(now.gap_worth_branching) or now.is_large:
            return 0
        rounds = rounds_within(trips_left)
        return rounds if now.links <= FEW_LINKS else min(rounds, ROUNDS_AFTER_REWARDS)
    return rounds_to_order(
        algorithm, now.bounds, links=now.links, is_warm=is_warm, iterations_left=trips_left
    )


def _finer_ladder(now: Situation) -> Plan | None:
    rungs, latest = now.cycles[-1].rungs, now.cycles[-_MOST_SETTLEMENTS:]
    short, enough = rungs.bracket(now.floor)
    if not short or all(cycle.plan.action == "settle" for cycle in latest):
        return None
    if not enough:
        has_tried_all = short.price == ALL_OUT
        return None if has_tried_all else plans.settle_between(0.0, now.likely_price, ALL_OUT)
    price, energy, _ = rungs.mixture(now.floor).point
    # By duality at either rung, no settlement of these links uses less.
    least = max(end.energy + end.price * (now.floor - end.bits) for end in (short, enough))
    open_j = energy - now.bounds.lower_j
    if energy - least <= max(_WORTH_A_LADDER * now.target_gap * energy, _WORTH_A_TRIP * open_j):
        return None
    return plans.settle_between(short.price, price, enough.price)


def _another_floor_price(now: Situation) -> Plan | None:
    task, bounds = now.settings.task, now.bounds
    to_gain = bounds.upper_j - now.cost(now.searches[-1])
    if (
        not bounds.shortfall_bits
        and to_gain <= _WORTH_A_FLOOR_PRICE * now.target_gap * bounds.upper_j
    ):
        return None
    tried = {cycle.plan.floor_price: cycle.rungs.points[0] for cycle in now.searches}
    settled = min(now.cycles[-1].rungs.mixture(now.floor).point.price, now.unlimited_price)
    price = FloorSearch(list(tried.values())).untried_price(task, settled)
    if price is None or len(tried) >= _MOST_FLOOR_PRICES:
        return None
    if now.cells_sleep:
        return plans.gathering(price)
    if abs(price - now.floor_price) < _NEARBY_FLOOR_PRICE * (task.local_j_per_bit + price):
        return plans.warm(price, _AT_A_NEARBY_FLOOR_PRICE)
    return plans.cold(price)


def _wider_search(now: Situation) -> Plan | None:
    bounds = now.bounds
    if not now.can_reward or bounds.shortfall_bits or bounds.are_within(now.wide_gap):
        return _further_search(now)
    plan = _further_search(now)
    # In a large network the sweeps do not reach every window, and nor do they wake cells well.
    is_far = now.is_large or now.cells_sleep
    if plan and (
        bounds.are_within(_VERY_WIDE * now.wide_gap) or (is_far and plan.action == "recruit")
    ):
        return plan
    return Plan("reward", [now.floor_price])


def _further_search(now: Situation) -> Plan | None:
    """At the same μ."""
    price = now.floor_price
    last, *earlier = takewhile(lambda cycle: cycle.plan.floor_price == price, now.searches[::-1])
    is_near = now.bounds.are_within(_NEAR_ENOUGH * now.target_gap)
    if now.is_hurried and is_near:
        return None
    if last.plan.is_quick and not now.is_hurried:
        return plans.warm(price, _AFTER_A_QUICK_CYCLE)
    # A hurried period's first cycle may have made no moves, and only a recruit trip wakes cells.
    can_recruit = now.inps > 1 or now.is_hurried or now.cells_sleep
    if can_recruit and (last.plan.action == "price" or _has_paid(now, earlier[0], last)):
        return Plan("recruit", last.plan.rungs)
    in_full = sum(c.plan.action == "price" and not c.plan.is_quick for c in (last, *earlier))
    if now.cells_sleep:  # what time a live period has left goes to a bound
        afresh = plans.gathering(price)
        return afresh if now.has_inherited_prices and afresh.trips <= now.trips_left else None
    if in_full > 1 or now.is_hurried or is_near:
        return None
    # The last period's prices may be too far off to mend, whereas this one's are only unfinished.
    return plans.cold(price) if now.hint else plans.warm(price, _RETRY)


def _has_paid(now: Situation, before: Cycle, after: Cycle) -> bool:
    cost = now.cost(after)
    least = (
        (_WORTH_A_HURRIED_TRIP if now.is_hurried else _WORTH_RECRUITING)
        * now.target_gap
        * abs(cost)
    )
    open_j = min(cost - now.bounds.lower_j, WIDE_GAP * abs(cost))  # more is mostly the bound's
    return now.cost(before) - cost > max(least, _WORTH_A_TRIP * open_j)
