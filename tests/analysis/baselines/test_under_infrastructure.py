"""Baselines, policies and the environment where cells and servers use energy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import write
from support.edge_cases import REGIMES, edge_at_any_scale, edge_scenario
from support.edge_oracle import edge_cost, edge_optimum
from support.seeds import DRAWS, first

import greenmec
from greenmec import OffloadingEnv, Scenario
from greenmec.analysis.baselines.exact import partitions
from greenmec.offloading.model.layout import Carried

# A task costs 20 mJ locally, and next to nothing to send. 1 W for a period is 50 mJ.
CHEAP_RADIO = {"radio": {"power_min_w": 0}, "task": {"bits": 1e6, "min_throughput_bits": 0}}


@pytest.fixture(params=["partitions", "milp"])
def either_way(request, monkeypatch):
    if request.param == "milp":
        monkeypatch.setattr(partitions, "is_small", lambda problem: False)


def solved(name, scenario):
    return greenmec.baseline(name, scenario, time_limit_s=None)


def cells_of(result):
    return [row.sbs if row.time_s else None for row in result.allocation]


def assert_is_the_optimum(result, best):
    if best.cost_j == math.inf:
        assert result.status == "infeasible"
        return
    above = best.cost_j - best.base_j
    assert result.status == "converged" and result.base_cost_j == pytest.approx(best.base_j)
    assert result.cost_j - best.base_j == pytest.approx(above, rel=1.2e-4)
    assert above * (1 - 2.2e-4) <= result.lower_bound_j - best.base_j <= above * (1 + 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("floor", [0, 0.7])
@pytest.mark.parametrize("regime", first(2, reversed(REGIMES)))
def test_optimal_equals_brute_force(regime, floor, either_way):
    scenario = edge_scenario(regime, 3, 3, 1, "varied")
    scenario = scenario.replace({"task.min_throughput_bits": floor * scenario.layout().bits.sum()})
    assert_is_the_optimum(solved("optimal", scenario), edge_optimum(scenario))


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(1, range(DRAWS)))
def test_optimal_equals_brute_force_at_any_scale(seed, either_way):
    scenario = edge_at_any_scale(seed, upkeep=True)
    assert_is_the_optimum(solved("optimal", scenario), edge_optimum(scenario))


@pytest.mark.slow
def test_a_dozen_ues_cost_what_the_oracle_says_of_their_cells():
    scenario = edge_scenario("tight", 12, 6, 2, "pico")
    result = solved("optimal", scenario)
    cells = [int(sbs or 0) - 1 for sbs in cells_of(result)]
    assert result.status == "converged" and 0 < result.asleep < 6
    assert result.cost_j == pytest.approx(edge_cost(scenario, cells), abs=1e-4)


def four_ues(servers, **settings):
    """Three are nearest to the first cell, and one to the second."""
    gains = [[1e-3, 5e-4]] * 3 + [[5e-4, 1e-3]]
    return Scenario.from_gains(gains, servers=servers, **CHEAP_RADIO | settings)


@pytest.mark.parametrize(
    ("servers", "cells"),
    [
        ({"idle_w": 0.2}, ["1", "1", "1", "2"]),
        ({"idle_w": 1}, ["1", "1", "1", None]),
        ({"idle_w": 2}, [None] * 4),
        ({"idle_w": 2, "sleep_w": 1}, ["1", "1", "1", None]),
        ({"idle_w": 2, "can_sleep": [True, False]}, [None, None, None, "2"]),
        ({"idle_w": 1, "server_j_per_cycle": 1e-10}, [None] * 4),
        ({"server_j_per_cycle": [3e-10, 1e-10]}, [None, None, None, "2"]),
        ({"active": [False, True]}, ["2"] * 4),
    ],
)
def test_the_strongest_cell_serves_only_where_that_pays(servers, cells):
    assert cells_of(solved("strongest-signal", four_ues(servers))) == cells


def test_it_keeps_awake_the_cells_that_the_floor_needs():
    scenario = four_ues({"idle_w": 2}).replace({"task.min_throughput_bits": 2e6})
    result = solved("strongest-signal", scenario)
    assert result.status == "converged" and cells_of(result) == ["1", "1", "1", None]


@pytest.mark.slow
@pytest.mark.parametrize("plan", ["priced", "measured"])
def test_cells_sleep_on_shared_channels_too(plan):
    scenario = four_ues({"idle_w": 1}, interference={"plan": plan})
    result = solved("strongest-signal", scenario)
    assert cells_of(result) == ["1", "1", "1", None]
    assert result.cost_j < result.no_offloading_cost_j


@pytest.fixture
def with_an_outage(tmp_path):
    """The near cell fails in the second of three periods, which lie four uplinks apart."""
    stations = "id,period,active\nnear,1,yes\nfar,1,yes\nnear,2,no\nnear,3,yes\n"
    gains = "ue,sbs,gain\na,near,1e-3\na,far,1e-6\nb,near,1e-3\nb,far,1e-6\n"
    files = {"stations": stations, "gains": gains}
    return Scenario(
        topology={key: str(write(tmp_path / f"{key}.csv", text)) for key, text in files.items()},
        infrastructure={"idle_w": 0.3, "sleep_w": 0.1, "wake_j": 0.04},
        periods={"interval_s": 0.2},
        **CHEAP_RADIO,
    )


def test_optimal_weighs_waking_after_its_own_choices(with_an_outage, either_way):
    periods, asleep = solved("optimal", with_an_outage).by_period, ()
    for result, inputs in zip(periods, with_an_outage.world(), strict=True):
        layout = replace(inputs.layout, carried=Carried(asleep=asleep))
        assert_is_the_optimum(result, edge_optimum(with_an_outage, layout))
        asleep = tuple({"near", "far"} - set(cells_of(result)))
    assert [cells_of(one)[0] for one in periods] == ["near", "far", "far"]


def test_the_first_association_leaves_a_cell_that_fails(with_an_outage):
    periods = solved("first-association", with_an_outage).by_period
    assert [cells_of(one) for one in periods] == [["near"] * 2, ["far"] * 2, ["far"] * 2]


def test_a_policy_sees_who_is_active_and_who_slept(with_an_outage):
    seen = []

    def policy(network):
        seen.append((network.servers.active.tolist(), network.slept.tolist()))
        return [int(network.servers.active.argmax())] * 2

    greenmec.compare(with_an_outage, methods=[policy])
    assert seen == [([1, 1], [False, False]), ([0, 1], [False, True]), ([1, 1], [True, False])]


def test_the_reward_pays_for_the_cells_and_the_observation_shows_them(with_an_outage):
    env = OffloadingEnv(with_an_outage, bound=False)
    observation, _ = env.reset()
    without = OffloadingEnv(Scenario(compute={}), bound=False).observation_space
    assert "slept" not in without.spaces and without["servers"].shape[1] == 2
    assert observation["servers"].shape == (2, 9) and not observation["slept"].any()
    # Staying awake costs 10 mJ more than sleep, and waking a quarter of 40 mJ.
    for cell, network_j, slept in [(0, 0.01, [0, 1]), (1, 0.02, [1, 0]), (0, 0.02, None)]:
        observation, reward, _, _, info = env.step(np.full(2, cell))
        assert reward == pytest.approx(0.04 - info["energy_j"] - network_j)
        assert info["network_energy_j"] - info["no_offloading_network_j"] == pytest.approx(
            network_j
        )
        assert slept is None or observation["slept"].tolist() == slept


@pytest.mark.slow
def test_the_environment_is_sound_and_its_bound_holds_whoever_slept(with_an_outage):
    env = OffloadingEnv(with_an_outage)
    check_env(env, skip_render_check=True)
    env.reset()
    for inputs in with_an_outage.world():
        info = env.step(np.full(2, 2))[-1]
        best = edge_optimum(with_an_outage, inputs.layout)
        assert best.base_j < info["lower_bound_j"] <= best.cost_j * (1 + 1e-6)
