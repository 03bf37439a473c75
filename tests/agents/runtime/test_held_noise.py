"""Live periods under [interference]. `checked` runs the independent check on each."""

import pytest
from live_simulation import COMPUTE, Case, LiveNetwork, scenario, verdicts
from support.plain_scorer import assert_scored

DENSE = {"topology.ues_per_mvno": 4, "topology.area_m": 200, "periods.count": 7}
WHOLE = COMPUTE | {"compute.splittable": False, "task.bits": 2e5}


def scored(network):
    result = network.checked()
    for period, inputs in zip(result.by_period, network.case.world, strict=True):
        assert_scored(period, network.case.settings, inputs.layout)
    return result


@pytest.mark.parametrize(
    ("changes", "plan", "victim"),
    [({}, "ignore", "inp-2"), (COMPUTE, "priced", "inp-1"), (COMPUTE, "ignore", "mvno-2")],
    ids=["paper", "priced", "without an MVNO"],
)
def test_those_whose_shares_lapse_cause_no_interference(changes, plan, victim):
    network = LiveNetwork(Case(scenario(DENSE | changes | {"interference.plan": plan})))
    result = scored(network.during(3.5, network.kill, victim))
    held = next(one for one in result.by_period if one.age and one.absent)
    assert held.throughput_bits and (held.max_rise_db or plan == "priced")
    assert result.by_period[-1].age == 0


def test_late_periods_and_an_outage_count_in_the_plan_as_they_were(tmp_path):
    changes = {"interference.plan": "ignore", "periods.count": 12, "trace.level": "full"}
    network = LiveNetwork(Case(scenario(DENSE | COMPUTE | changes)))
    network.during(2.5, network.cut, [("mvno-1", "inp-1")], 0.12)
    result = scored(network.during(4.5, network.kill, "coordinator", 0.5))
    late = [one for one in result.by_period if one.status == "late"]
    assert result.held and result.outage_periods
    assert all((one.plan, one.planned_cost_j) == ("ignore", one.cost_j) for one in late)
    planned = sum(one.planned_cost_j for one in result.by_period)
    assert result.planned_cost_j == pytest.approx(planned)
    assert not any(verdict.mismatch for verdict in verdicts(network, tmp_path))


@pytest.mark.parametrize(
    "changes",
    [pytest.param(one, marks=pytest.mark.full) for one in ({}, COMPUTE)] + [WHOLE],
    ids=["paper", "compute", "whole tasks"],
)
def test_a_fit_plans_for_the_noise_that_was_agreed(changes):
    still = {"interference.plan": "priced", "mobility.speed_m_s": 0}
    network = LiveNetwork(Case(scenario(DENSE | changes | still)))
    periods = scored(network.during(3.5, network.cut, [("mvno-1", "inp-1")], 0.12)).by_period
    fresh, held = periods[2:4]
    assert (fresh.age, held.age, held.missed) == (0, 1, fresh.missed)
    assert (held.cost_j or held.energy_j) < 1.2 * (fresh.cost_j or fresh.energy_j)
