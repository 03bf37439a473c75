"""What the coordinator orders next. These are pure functions of what it knows."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from greenmec.agents.methods.bidding import plans
from greenmec.agents.methods.bidding.plans import _E, ALL_OUT, Plan
from greenmec.agents.methods.market.bounds import Bounds
from greenmec.offloading.model.outcome import meets_floor
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.model.settlement.floor import FloorSearch, Point

_MOST_FLOOR_PRICES = 8
_MOST_SETTLEMENTS = 4
_MOST_BRANCH_AND_PRICE_ROUNDS = 300


@dataclass(frozen=True)
class Cycle:
    plan: Plan
    rungs: FloorSearch  # what was settled at each
    bound_j: float  # the best of its price trips
    bounds: Bounds  # when it ended


@dataclass(frozen=True, kw_only=True)
class Situation:
    settings: Shared
    cycles: list[Cycle]
    hint: int = 0
    trips: int
    links: int
    inps: int
    likely_price: float
    unlimited_price: float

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
    def trips_left(self) -> int:
        return self.settings.algorithm.max_iterations - self.trips

    @property
    def searches(self) -> list[Cycle]:
        return [cycle for cycle in self.cycles if cycle.plan.action in ("price", "recruit")]

    @property
    def floor_price(self) -> float:
        return self.searches[-1].plan.floor_price

    def cost(self, cycle: Cycle) -> float:
        price, energy, bits = cycle.rungs.points[0]
        return energy + price * (self.floor - bits)


def next_plan(now: Situation) -> Plan:
    stop = Plan("stop", [now.floor_price])
    if now.bounds.are_within(now.target_gap):
        return stop
    if not meets_floor(now.settings, now.bounds.capacity_bits):
        return stop
    if plan := _finer_ladder(now):
        return plan
    if any(cycle.plan.action == "branch" for cycle in now.cycles):
        return stop
    here = list(takewhile(lambda c: c.plan.floor_price == now.floor_price, reversed(now.searches)))[::-1]
    if plan := _another_floor_price(now):
        return plan
    last = here[-1]
    if now.inps > 1:
        if last.plan.action == "price":
            return Plan("recruit", last.plan.rungs)
        gain = now.cost(here[-2]) - now.cost(last)
        open_j = now.cost(last) - max(c.bound_j for c in here)
        if gain > _E("PAY",0.1) * open_j and gain > 0.01 * now.target_gap * abs(now.cost(last)):
            return Plan("recruit", last.plan.rungs)
    priced = sum(cycle.plan.action == "price" for cycle in here)
    if now.hint:
        if priced < 2 and not now.bounds.are_within(_E("NEAR",2) * now.target_gap):
            return plans.warm(now.floor_price, int(_E("RT",4)))
        wide = max(0.01, 10 * now.target_gap)
    else:
        if priced < 2 and not now.bounds.are_within(_E("NEAR",2) * now.target_gap):
            return plans.warm(now.floor_price, int(_E("RC",12)))
        wide = 0.01
    if not now.bounds.are_within(wide) and now.links <= now.settings.algorithm.subset_links:
        return Plan("branch", [now.floor_price])
    return stop


def _finer_ladder(now: Situation) -> Plan | None:
    last = now.cycles[-1]
    if len(list(takewhile(lambda c: c.plan.action == "settle", reversed(now.cycles)))) >= _MOST_SETTLEMENTS:
        return None
    short, enough = last.rungs.bracket(now.floor)
    if not short:
        return None
    if not enough:
        return None if short.price == ALL_OUT else _ladder_between(0.0, now.likely_price, ALL_OUT)
    price, energy, _ = last.rungs.mixture(now.floor).point
    least = max(end.energy + end.price * (now.floor - end.bits) for end in (short, enough))
    open_j = energy - now.bounds.lower_j
    if energy - least <= max(0.2 * now.target_gap * energy, 0.1 * open_j):
        return None
    return _ladder_between(short.price, price, enough.price)


def _ladder_between(low: float, guess: float, high: float) -> Plan:
    inner = np.geomspace(max(low, guess / 100), min(high, guess * 100), 10)[1:-1].tolist() if guess else []
    return Plan("settle", [guess, low, *inner, high])


def _another_floor_price(now: Situation) -> Plan | None:
    points: dict[float, Point] = {}
    for cycle in now.searches:
        points[cycle.plan.floor_price] = cycle.rungs.points[0]
    settled = min(now.cycles[-1].rungs.mixture(now.floor).point.price, now.unlimited_price)
    price = FloorSearch(list(points.values())).untried_price(now.settings.task, settled)
    if price is None or len(points) >= _MOST_FLOOR_PRICES:
        return None
    local = now.settings.task.local_j_per_bit
    if abs(price - now.floor_price) < 0.2 * (local + price):
        return plans.warm(price, int(_E("FT",4)))
    return plans.cold(price)


def after_branch_and_price(now: Situation, floor_price: float) -> Plan:
    return Plan("settle", plans.ladder(floor_price or now.floor_price))


def rounds_of_branch_and_price(now: Situation) -> int:
    return min(now.trips_left - 1, _MOST_BRANCH_AND_PRICE_ROUNDS)


def within_cap(now: Situation, wanted: Plan) -> Plan:
    plan = wanted.cut_to(now.trips_left) if wanted.progress else wanted
    needed = 2 if plan.action == "branch" else plan.trips
    return plan if needed <= now.trips_left else Plan("stop", [now.floor_price])


def has_converged(now: Situation, wanted: Plan) -> bool:
    return wanted.action == "stop"


def next_hint(now: Situation) -> int:
    if now.bounds.shortfall_bits or now.floor_price >= now.unlimited_price:
        return 0
    if _E("H",0): return int(_E("H",0))
    return 1
