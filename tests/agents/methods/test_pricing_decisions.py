"""The rules by which the coordinator of `pricing` orders the next step, row by row."""

import inspect
import math

import pytest
from support import ROOT, in_memory

from greenmec.agents.methods.market import Bounds
from greenmec.agents.methods.pricing.decisions import (
    BranchAndPrice,
    NewPass,
    Situation,
    Stop,
    after_exchange,
    after_settlement,
)
from greenmec.agents.methods.pricing.passes import Planner
from greenmec.agents.runtime.stage_runner import StageRunner
from greenmec.offloading.model.settings import Algorithm

given = dict  # reads better in the tables
LARGE = 10**6  # links, too many for branch-and-price
DONE, CAPPED = (Stop(converged=True), False), (Stop(converged=False), True)


def situation(gap=0.0, short=0.0, passes=1, mu=0.0, warm=False, left=900, rounds=None, **rest):
    """The target gap is 0.1% if cold and 1% if warm, and `left` iterations remain."""
    algorithm = Algorithm(target_gap=0.01 if warm else 0.001, price_rounds=rounds)
    planner = Planner(algorithm, 12 if warm else None, rest.pop("capped", False))
    return Situation(
        planner=planner,
        current=planner.plan(passes, mu),
        iteration=algorithm.max_iterations - left,
        bounds=Bounds(1.0, math.inf, short, 1.0 + gap),
        **{"links": 100} | rest,
    )


@pytest.mark.parametrize(
    ("now", "named_price", "expected"),
    [
        # A proof ends the run, whatever else could be done.
        (given(gap=0.0009), 2.0, DONE),
        (given(gap=0.0009, cut_short=True), None, (Stop(converged=True), True)),
        (given(short=5.0, floor_is_out_of_reach=True), 2.0, DONE),
        (given(gap=0.5, has_branched=True), 2.0, DONE),
        # The floor's price comes first, for at most eight passes of 80 + 2 iterations.
        (given(short=5.0), 2.0, (NewPass(2.0), False)),
        (given(gap=0.005, passes=7, mu=1.0), 2.0, (NewPass(2.0), False)),
        (given(gap=0.005, passes=8, mu=1.0), 2.0, DONE),
        (given(gap=0.005, passes=2, mu=1.0, left=82), 2.0, (NewPass(2.0), False)),
        (given(gap=0.005, passes=2, mu=1.0, left=81), 2.0, CAPPED),
        (given(short=5.0, left=81), 2.0, (BranchAndPrice(80), True)),
        # Branch-and-price is for a gap above 1% or a missed floor, in a small network.
        (given(gap=0.011), None, (BranchAndPrice(300), False)),
        (given(short=5.0, passes=3), None, (BranchAndPrice(300), False)),
        (given(gap=0.011, left=2), None, (BranchAndPrice(1), False)),
        (given(gap=0.011, left=1), None, DONE),
        # A second pass follows above twice the target, and a third above 1%.
        (given(gap=0.0019), None, DONE),
        (given(gap=0.0021), None, (NewPass(0.0), False)),
        (given(gap=0.0021, left=27), None, (NewPass(0.0), False)),
        (given(gap=0.0021, left=26), None, DONE),
        (given(gap=0.0021, rounds=30), None, DONE),
        (given(gap=0.009, passes=2, links=LARGE), None, DONE),
        (given(gap=0.011, passes=2, links=LARGE), None, (NewPass(0.0), False)),
        (given(gap=0.011, passes=2, mu=1.0, links=LARGE), None, DONE),
        (given(gap=0.5, passes=3, links=LARGE), None, DONE),
        # A warm period tries its second pass first, and branches only above five times its target.
        (given(warm=True, gap=0.019), None, DONE),
        (given(warm=True, gap=0.5), None, (NewPass(0.0), False)),
        (given(warm=True, gap=0.5, left=20), None, (BranchAndPrice(19), False)),
        (given(warm=True, gap=0.049, passes=2), None, DONE),
        (given(warm=True, gap=0.051, passes=2), None, (BranchAndPrice(300), False)),
        (given(warm=True, gap=0.5, passes=2, links=LARGE), None, DONE),
    ],
    ids=str,
)
def test_after_a_settlement(now, named_price, expected):
    assert after_settlement(situation(**now), named_price) == expected


@pytest.mark.parametrize(
    ("now", "last_cost", "cost", "searches", "cut_short"),
    [
        ({}, math.inf, 1.0009, False, False),
        ({}, math.inf, 1.0011, True, False),
        ({}, 1.1001, 1.1, True, False),
        ({}, 1.100001, 1.1, False, False),
        (given(left=2), math.inf, 1.1, True, False),
        (given(left=1), math.inf, 1.1, False, True),
        (given(left=1), math.inf, 1.0, False, False),
        (given(cut_short=True), math.inf, 1.1, False, True),
        (given(warm=True), math.inf, 1.015, True, False),
        (given(warm=True), 1.1, 1.015, False, False),
        (given(warm=True), math.inf, 1.005, False, False),
        (given(warm=True, capped=True), math.inf, 1.005, True, False),
        (given(warm=True, capped=True), math.inf, 1.0004, False, False),
        (given(warm=True, capped=True), 1.1, 1.04, False, False),
        (given(warm=True, capped=True), 1.1, 1.06, True, False),
    ],
    ids=str,
)
def test_after_a_round_of_exchange(now, last_cost, cost, searches, cut_short):
    assert after_exchange(situation(**now), 1.0, last_cost, cost) == (searches, cut_short)


def test_each_role_declares_all_the_state_that_it_adds(monkeypatch):
    at_start, added, resume = {}, {}, StageRunner._resume

    def watched(runner, stage):
        agent = runner.agent
        if stage == "solve":
            at_start.setdefault(agent, set(vars(agent)))
        resume(runner, stage)
        if agent in at_start:
            added.setdefault(type(agent), set()).update(vars(agent).keys() - at_start[agent])

    monkeypatch.setattr(StageRunner, "_resume", watched)
    in_memory(ROOT / "tests/stored/path-2-pricing-branch-and-price")
    assert len(added) == 4
    for role, names in added.items():
        declared = {name for base in role.__mro__ for name in inspect.get_annotations(base)}
        assert names and names <= declared
