"""Seeded fault schedules, and that they would catch a fault."""

from collections import Counter
from functools import cache

import fault_simulation
import pytest
from fault_simulation import CutNetwork, FaultyNetwork
from support.edge_cases import edge_scenario
from support.seeds import first
from support.series import EDGE

from greenmec.launcher.folder.plan import Plan
from greenmec.protocol.delivery.stream import Stream

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("schedules", first(1, [20, 200]))
def test_fault_schedules_end_as_the_clean_run(schedules):
    faults = sum(map(fault_simulation.simulate, range(schedules)), Counter())
    assert len(faults) == 11 and min(faults.values()) >= schedules // 20, faults


def test_a_schedule_replays_exactly():
    assert fault_simulation.simulate(11) == fault_simulation.simulate(11) != Counter()


def test_the_simulation_catches_a_sender_that_forgets_too_soon(monkeypatch):
    discard = Stream.discard_through
    monkeypatch.setattr(Stream, "discard_through", lambda self, _: discard(self, self.sent))
    with pytest.raises(AssertionError):
        for seed in range(20):
            fault_simulation.simulate(seed)


MOMENTS = {"from the start": 0, "in set-up": 0.0015, "in mid-run": 0.008}


@pytest.mark.parametrize("moment", first(1, reversed(MOMENTS)))
def test_any_one_link_cut_for_good_ends_the_run_everywhere_with_the_true_reason(moment):
    bundles, expected = fault_simulation.clean_run("pricing", False, False, "off")
    for link in fault_simulation.directed_links(bundles):
        endings = fault_simulation.simulate_cut(bundles, expected, [link], MOMENTS[moment])
        sender, receiver = link
        for end in endings.values():
            assert end.lost == receiver, (link, end)
            assert f"it is running, but {sender} cannot reach {receiver}" in end.reason


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("blocked", ["coordinator", "datacenter", "mvno-1", "inp-2"])
def test_an_agent_that_nobody_can_reach_is_named_by_all_and_by_itself(blocked, moment):
    bundles, expected = fault_simulation.clean_run("pricing", False, False, "off")
    links = [link for link in fault_simulation.directed_links(bundles) if link[1] == blocked]
    for end in fault_simulation.simulate_cut(bundles, expected, links, MOMENTS[moment]).values():
        assert end.lost == blocked and "incoming connections" in end.reason, end


@pytest.mark.parametrize(
    ("method", "step"),
    [
        ("admm", "settlement"),
        ("pricing", "subsets"),
        ("bidding", "subsets"),
        ("bidding", "recruit"),
    ],
)
def test_the_schedules_reach_each_methods_optional_stages(method, step):
    _, outcome = fault_simulation.clean_run(method, False, False, "off", variant=True)
    assert step in outcome["result"]["traffic"]


def test_under_compute_they_reach_the_search_by_rewards():
    _, outcome = fault_simulation.clean_run("bidding", False, False, "off", True, compute=True)
    assert b"reward" in outcome["history.csv"] and outcome["result"]["cost_j"]


@pytest.mark.parametrize("seed", first(3, range(30)))
def test_faults_change_nothing_where_branch_and_price_follows_the_rewards(seed):
    bundles = Plan.of(edge_scenario("whole-tasks", 10, 3, seed=9)).bundles()
    clean, faulty = CutNetwork(bundles, [], 0), FaultyNetwork(bundles, seed, False)
    for network in (clean, faulty):
        network.run()
    expected = fault_simulation.outcome(bundles, clean.storage)
    assert b"reward" in expected["history.csv"] and b"subsets" in expected["history.csv"]
    assert fault_simulation.outcome(bundles, faulty.storage) == expected


def test_the_schedules_reach_periods_that_an_mvno_sits_out():
    bundles, outcome = fault_simulation.clean_run("admm", False, False, "full", periods=True)
    sent = [record.kind for bundle in bundles for record in outcome[f"trace of {bundle.name}"]]
    assert len(outcome["periods"]) == 3 and 0 < sent.count("allocation") < sent.count("period_ues")


@pytest.mark.parametrize("seed", first(1, range(30)))
def test_faults_change_nothing_in_a_search_by_rewards_on_a_shared_channel(seed):
    bundles, expected = on_a_channel()
    (faulty := FaultyNetwork(bundles, seed, False)).run()
    assert "subsets" in expected["result"]["traffic"] and expected["result"]["max_rise_db"]
    assert fault_simulation.outcome(bundles, faulty.storage) == expected


@cache
def on_a_channel():
    """With too many links to count as tiny, and a warm period."""
    changes = {"topology.mvnos": 2, "topology.ues_per_mvno": 7, "topology.sbs_per_inp": 2}
    changes |= {"topology.area_m": 200, "interference.plan": "priced", "periods.count": 2}
    changes |= {"mobility.speed_m_s": 14, "algorithm.max_iterations": 120}
    bundles = Plan.of(EDGE.replace(changes)).bundles()
    (clean := CutNetwork(bundles, [], 0)).run()
    return bundles, fault_simulation.outcome(bundles, clean.storage)
