"""The rules by which the coordinator of `bidding` orders the next cycle."""

import pytest

from greenmec.agents.methods.bidding import decisions, plans
from greenmec.agents.methods.bidding.decisions import Cycle, Situation
from greenmec.agents.methods.bidding.plans import ALL_OUT, Plan
from greenmec.agents.methods.market import Bounds
from greenmec.offloading.model.settings import Algorithm, Shared, Task
from greenmec.offloading.solvers.settlement.floor import FloorSearch, Point

FLOOR = 100.0
COLD, QUICK, WARM = plans.cold(0.0), plans.warm(0.0, 1), plans.warm(0.0, 3)
RECRUIT, BRANCH, SETTLE = (Plan(action, [0.0]) for action in ("recruit", "branch", "settle"))
# As (μ, energy, bits): too few bits at μ = 0, and then enough at μ = 0.01.
SHORT = [(0.0, 1.0, 50.0)]
FAR_APART = [*SHORT, (ALL_OUT, 3.0, 150.0)]
CLOSE = [*SHORT, (0.01, 1.4, 99.0), (0.0101, 1.4201, 101.0)]


def after(*steps, hint=0, left=100, links=100, inps=2, capacity=1e3, table=None, **market):
    """Each step is a plan and its gap above a bound of 1 J, or its rungs. The target is 1%."""
    cycles, bounds = [], Bounds(1.0, capacity)
    for plan, outcome in steps:
        points = outcome if isinstance(outcome, list) else [(0.0, 1 + outcome, 2 * FLOOR)]
        rungs = FloorSearch([Point(*point) for point in points])
        _, energy, bits = rungs.mixture(FLOOR).point
        bounds = bounds.with_allocation(max(round(FLOOR - bits, 9), 0.0), energy)
        cycles.append(Cycle(plan, rungs, bounds))
    algorithm = Algorithm(target_gap=0.01, max_iterations=20 + left)
    settings = Shared(
        task=Task(min_throughput_bits=FLOOR), algorithm=algorithm, infrastructure=table
    )
    prices = {"likely_price": 0.01, "unlimited_price": 1e6}
    return Situation(
        settings=settings,
        cycles=cycles,
        hint=hint,
        trips=20,
        links=links,
        inps=inps,
        **market,
        **prices,
    )


STALLED = (COLD, 0.2), (RECRUIT, 0.2)
REWARDS = {"has_loose_bound": True, "has_rewards": True, "stations": 100}
ASLEEP = REWARDS | {"table": "priced"}
REWARDED = (COLD, 0.2), (Plan("reward", [0.0]), 0.2)
CASES = {
    "proved": (after((COLD, 0.009)), "stop", 1),
    "out of reach": (after((COLD, SHORT), capacity=99), "stop", 1),
    "floor missed": (after((COLD, SHORT)), "settle", 1),
    "floor missed on the last trip": (after((COLD, SHORT), left=0), "stop", 1),
    "coarse ladder": (after((COLD, SHORT), (SETTLE, FAR_APART)), "settle", 1),
    "ladders without end": (after((COLD, SHORT), *[(SETTLE, FAR_APART)] * 4), "price", 10),
    "fine ladder": (after((COLD, SHORT), (SETTLE, CLOSE)), "price", 10),
    "all out is not enough": (after((COLD, SHORT), (SETTLE, [(ALL_OUT, 2, 90)])), "price", 10),
    "quick": (after((QUICK, 0.02), hint=1), "price", 3),
    "priced": (after((COLD, 0.02)), "recruit", 2),
    "priced, with one trip left": (after((COLD, 0.02), left=1), "stop", 1),
    "priced by the only InP": (after((COLD, 0.03), inps=1), "price", 11),
    "recruiting paid": (after((COLD, 0.3), (RECRUIT, 0.2)), "recruit", 2),
    "recruiting paid, beside a loose bound": (after((COLD, 0.5), (RECRUIT, 0.49)), "recruit", 2),
    "stalled": (after(*STALLED), "price", 11),
    "stalled, with few trips left": (after(*STALLED, left=4), "price", 4),
    "stalled, warm": (after((WARM, 0.2), (RECRUIT, 0.2), hint=3), "price", 10),
    "stalled nearby, warm": (after((WARM, 0.015), (RECRUIT, 0.015), hint=3), "stop", 1),
    "stalled, warm, two prices": (
        after((WARM, 0.2), (RECRUIT, 0.19), hint=3, has_loose_bound=True),
        "stop",
        1,
    ),
    "quick, two prices": (after((QUICK, 0.2), hint=1, has_loose_bound=True), "recruit", 2),
    "stalled twice, two prices": (after(*STALLED, *STALLED, has_loose_bound=True), "branch", 1),
    "stalled twice": (after(*STALLED, *STALLED), "branch", 1),
    "stalled twice, large": (after(*STALLED, *STALLED, links=5001), "stop", 1),
    "stalled twice, with no room": (after(*STALLED, *STALLED, left=1), "stop", 1),
    "branched": (after(*STALLED, (BRANCH, 0.2), (SETTLE, 0.1)), "stop", 1),
    "stale": (after((WARM, 4.0), hint=3, **REWARDS), "price", 10),
    "stale, under format 3": (after((WARM, 4.0), hint=3, has_loose_bound=True), "recruit", 2),
    "priced afresh": (after((WARM, 9.0), (COLD, 4.0), hint=3, **REWARDS), "reward", 1),
    "very wide": (after((WARM, 0.2), hint=3, **REWARDS), "reward", 1),
    "very wide, large": (after((COLD, 0.2), links=6000, **REWARDS), "recruit", 2),
    "very wide, large and stalled": (after(*STALLED, links=6000, **REWARDS), "reward", 1),
    "wide": (after((COLD, 0.02), **REWARDS), "recruit", 2),
    "wide and stalled": (after((COLD, 0.015), (RECRUIT, 0.015), **REWARDS), "reward", 1),
    "wide and crowded": (after((COLD, 0.015), (RECRUIT, 0.015), links=30000, **REWARDS), "stop", 1),
    "cells sleep, one InP": (after((COLD, 0.2), inps=1, **ASLEEP), "recruit", 2),
    "cells sleep, stalled": (after(*STALLED, **ASLEEP), "reward", 1),
    "cells sleep, another μ": (after((COLD, SHORT), (SETTLE, CLOSE), **ASLEEP), "price", 25),
    "cells sleep, from the last period": (
        after((WARM, 4.0), (RECRUIT, 4.0), hint=4, has_loose_bound=True, table="priced"),
        "price",
        25,
    ),
    "cells sleep, rewarded": (after(*REWARDED, (SETTLE, 0.1), **ASLEEP), "branch", 1),
    "cells linger": (after(*REWARDED, (SETTLE, 0.1), cells_linger=True, **ASLEEP), "stop", 1),
    "cells sleep, vast": (
        after((COLD, 0.04), (RECRUIT, 0.04), links=30000, **ASLEEP | {"stations": 1000}),
        "stop",
        1,
    ),
    "rewarded, few links": (after(*REWARDED, (SETTLE, 0.02), **REWARDS), "branch", 1),
    "rewarded": (after(*REWARDED, (SETTLE, 0.02), links=1000, **REWARDS), "stop", 1),
    "rewarded, still wide": (after(*REWARDED, (SETTLE, 0.1), links=1000, **REWARDS), "branch", 1),
}


@pytest.mark.parametrize("name", CASES)
def test_the_next_cycle(name):
    now, action, trips = CASES[name]
    plan = decisions.within_cap(now, decisions.next_plan(now))
    assert (plan.action, plan.trips) == (action, trips)


def test_a_stop_has_converged_unless_the_cap_forced_it():
    stops = {name: now for name, (now, action, _) in CASES.items() if action == "stop"}
    assert [name for name, now in stops.items() if not decisions.has_converged(now)] == [
        "floor missed on the last trip",
        "priced, with one trip left",
        "stalled twice, with no room",
    ]


@pytest.mark.parametrize(
    ("name", "floor_price"), [("fine ladder", 0.01005), ("all out is not enough", 1e6)]
)
def test_links_are_chosen_anew_at_the_settled_price(name, floor_price):
    assert decisions.next_plan(CASES[name][0]).floor_price == pytest.approx(floor_price)


@pytest.mark.parametrize(
    ("hint", "first_gap", "expected"),
    [(0, 0.001, 1), (0, 0.005, 2), (1, 0.001, 1), (3, 0.003, 2), (3, 0.007, 3), (3, 0.02, 4)],
)
def test_the_next_period_opens_with_more_trips_if_this_one_needed_them(hint, first_gap, expected):
    assert decisions.next_hint(after((WARM, first_gap), (RECRUIT, 0.0), hint=hint)) == expected


@pytest.mark.parametrize(("cap", "expected"), [(3, 2), (5, 2), (6, 3), (7, 4), (100, 4)])
def test_under_a_cap_the_opening_leaves_room_to_recruit(cap, expected):
    assert decisions.next_hint(after((WARM, 0.5), hint=4, left=cap - 20)) == expected


def test_a_period_after_a_missed_floor_starts_cold():
    assert decisions.next_hint(after((WARM, SHORT), hint=3)) == 0
