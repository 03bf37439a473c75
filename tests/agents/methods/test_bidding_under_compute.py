"""`bidding` with servers, deadlines and unlike devices, against brute force and a known theorem."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw
from support import ROOT, SMALL, in_memory
from support.edge_cases import REGIMES, edge_at_any_scale, edge_scenario
from support.edge_oracle import edge_optimum
from support.seeds import DRAWS, first

import greenmec
from greenmec import Scenario
from greenmec.agents.roles.bundle import Bundle
from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.replay import replay
from greenmec.offloading.model.layout import Carried
from greenmec.offloading.periods.step import carried_on

MOVING = Scenario(
    seed=3,
    topology={"mvnos": 2, "ues_per_mvno": 2, "sbs_per_inp": 1},
    task={"bits": 1e6, "min_throughput_bits": 0},
    compute={"server_hz": [4e9, 9e9], "cpu_hz": [1e9, 3e9], "deadline_s": [0.03, 0.05]},
    periods={"count": 5},
    mobility={"speed_m_s": 14},
)


def assert_is_near(result, best, within=0.01):
    if best.cost_j == math.inf:
        assert result.status == "infeasible" and result.has_compute
    else:
        assert result.status == "converged"
        assert result.lower_bound_j <= best.cost_j * (1 + 1e-7)
        assert best.cost_j * (1 - 1e-4) <= result.cost_j <= best.cost_j * (1 + within)


@pytest.mark.parametrize("regime", REGIMES)
def test_it_finds_the_optimum_of_brute_force(regime):
    scenario = edge_scenario(regime, 3, 2, seed=5)
    result, best = in_memory(scenario), edge_optimum(scenario)
    assert (result.method, result.missed) == ("bidding", best.missed)
    assert_is_near(result, best)


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(4, range(500, 500 + DRAWS // 2)))
def test_it_does_so_at_any_scale(seed):
    scenario = edge_at_any_scale(seed, ues=1 + seed % 4, stations=1 + seed % 3)
    assert_is_near(in_memory(scenario), edge_optimum(scenario))


@pytest.mark.slow
@pytest.mark.parametrize("regime", REGIMES)
def test_at_12_by_4_it_has_no_miss_that_the_optimum_avoids(regime):
    scenario = edge_scenario(regime, 12, 4, seed=7)
    result, best = in_memory(scenario), greenmec.baseline("optimal", scenario, time_limit_s=None)
    assert_is_near(result, best)
    assert result.missed <= best.missed and result.gap < 0.02


@pytest.mark.slow
def test_a_part_of_a_miss_does_not_hold_the_bound_down():
    result = in_memory(edge_scenario("tight", 60, 20, seed=2))
    assert result.missed and result.gap < 0.03


def test_prices_find_their_level_where_one_provider_has_the_weaker_servers():
    scenario = Scenario.load(ROOT / "examples/mixed-devices")
    result = in_memory(scenario.replace({"algorithm.max_iterations": 10}))
    few_trips, many = (
        result.lower_bound_j,
        in_memory(scenario.replace({"algorithm.subset_links": 0})),
    )
    assert 0.7 * many.cost_j < few_trips <= many.lower_bound_j


@pytest.mark.slow
@pytest.mark.parametrize("regime", ["dvfs", "whole-tasks", "tight"])
@pytest.mark.parametrize("more", first(1, [1.03, 1.3]))
def test_a_floor_is_met_or_proved_out_of_reach(regime, more):
    free = edge_scenario(regime, 4, 2, seed=2)
    scenario = free.replace({"task.min_throughput_bits": more * in_memory(free).throughput_bits})
    assert_is_near(in_memory(scenario), edge_optimum(scenario))


def threshold_policy(snr, bits, least, joules_a_bit, weight, band, slot):
    """Of You, Huang, Chae and Kim (2017), for one cell: priorities, threshold, bits and cost."""
    ratio = np.maximum(band * joules_a_bit * snr / math.log(2), 1)
    priority = weight / snr * (ratio * np.log(ratio) - ratio + 1)

    def rate(price):
        return band / math.log(2) * (lambertw((price * snr / weight - 1) / math.e).real + 1)

    def spare(log_price):
        price = math.exp(log_price)
        return slot - (np.where(priority > price, bits, least) / rate(price)).sum()

    price = math.exp(brentq(spare, -20, 20, xtol=1e-13))
    is_marginal = np.isclose(priority, price, rtol=1e-9)
    sent = np.where((priority > price) & ~is_marginal, bits, least)
    sent += is_marginal * (slot - (sent / rate(price)).sum()) * rate(price)
    energy = (2 ** (rate(price) / band) - 1) / snr * sent / rate(price)
    return priority, price, sent, weight @ (energy + joules_a_bit * (bits - sent))


@pytest.mark.parametrize("seed", range(4))
def test_one_cell_has_the_threshold_of_you_huang_chae_and_kim(seed):
    random, ues, band, slot, noise = np.random.default_rng(seed), 30, 1e7, 0.1, 1e-9
    gain, bits = 1e-6 * random.exponential(size=ues), random.uniform(1e5, 8e5, ues)
    cycles, cpu = random.uniform(500, 1500, ues), random.uniform(2e9, 8e9, ues)
    joules_a_bit, weight = cycles * random.uniform(0, 2e-11, ues), random.uniform(0.5, 2, ues)
    least = np.maximum(bits - cpu * slot / cycles, 0)
    devices = {"cycles_per_bit": cycles, "cpu_hz": cpu, "local_j_per_bit": joules_a_bit}
    radio = {"bandwidth_hz": band, "uplink_s": slot, "noise_w": noise, "interference_w": 0}
    scenario = Scenario.from_gains(
        gain[:, None],
        bits=bits,
        devices=devices | {"energy_weight": weight},
        compute={"miss_penalty_j": 1e3},  # their UEs may not miss, and have any power
        radio=radio | {"power_min_w": 0, "power_max_w": 1e4},
        task={"min_throughput_bits": 0},
    )
    priority, threshold, sent, cost = threshold_policy(
        gain / noise, bits, least, joules_a_bit, weight, band, slot
    )
    above, below = priority > 1.05 * threshold, priority < threshold / 1.05
    assert above.sum() >= 3 and (below & (least > 0)).any() and (below & (least == 0)).any()
    result = in_memory(scenario)
    ours = np.array([row.offloaded_bits for row in result.allocation])
    assert ours[above] == pytest.approx(bits[above]) and ours[below] == pytest.approx(least[below])
    assert result.throughput_bits == pytest.approx(sent.sum(), rel=1e-2)
    assert result.lower_bound_j <= cost <= result.cost_j <= cost * (1 + 1e-4)


@pytest.mark.parametrize("method", ["admm", "pricing", "bidding"])
def test_an_empty_table_is_the_papers_problem_to_the_bit(method):
    plain, result = (in_memory(s, method=method) for s in (SMALL, SMALL.replace({"compute": {}})))
    assert [row.time_s for row in result.allocation] == [row.time_s for row in plain.allocation]
    assert result.cost_j == result.energy_j == pytest.approx(plain.energy_j, rel=1e-12)
    assert (result.missed, result.lower_bound_j) == (0, plain.lower_bound_j)


def test_two_prices_agree_with_one_where_servers_are_all_but_infinite():
    plain = in_memory(SMALL, method="pricing")
    result = in_memory(SMALL.replace({"compute.server_hz": 1e18}))
    assert result.cost_j == pytest.approx(plain.energy_j, rel=5e-3)
    assert result.lower_bound_j <= plain.energy_j and plain.lower_bound_j <= result.cost_j


def test_overload_in_which_nobody_can_be_on_time_is_a_result():
    result = in_memory(MOVING.replace({"compute.server_hz": 1e6, "compute.cpu_hz": 1e6}))
    assert (result.exit_code, result.missed, result.throughput_bits) == (0, 20, 0)
    assert result.cost_j == pytest.approx(result.no_offloading_cost_j) and result.gap < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("periods", first(1, [2, 5]))
@pytest.mark.parametrize("warm", [True, False])
def test_each_period_is_bounded_given_the_cells_of_the_last(warm, periods):
    changes = {"compute.handover_j": 2e-3, "periods.warm_start": warm, "periods.count": periods}
    scenario = MOVING.replace(changes)
    carried = Carried()
    for inputs, period in zip(scenario.world(), in_memory(scenario).by_period, strict=True):
        best = edge_optimum(scenario, replace(inputs.layout, carried=carried))
        assert_is_near(period, best, within=period.gap + 1e-6 if warm else 0.01)
        carried = carried_on(period.allocation)


@pytest.mark.parametrize("seed", first(1, [7, 8, 9]))
@pytest.mark.parametrize("floor", [False, True])
@pytest.mark.slow
def test_a_network_that_stands_still_does_no_worse_than_in_its_first_period(seed, floor):
    scenario = edge_scenario("tight", 9, 3, seed, periods={"count": 3})
    if floor:  # which only tasks that would be better off local can meet
        scenario = MOVING.replace({"mobility": {}, "seed": seed, "task.min_throughput_bits": 1.5e6})
        scenario = scenario.replace(
            {"compute.splittable": False, "compute.cpu_hz": 1e10, "task.local_j_per_bit": 0}
        )
    opening, *later = in_memory(scenario).by_period
    assert all(period.cost_j <= opening.cost_j * (1 + 5e-4) for period in later)


def test_a_dear_handover_is_not_made():
    free = MOVING.replace({"compute.cpu_hz": 1e10, "periods.count": 8})
    assert (
        in_memory(free).handovers
        > 0
        == in_memory(free.replace({"compute.handover_j": 9})).handovers
    )


def test_an_infeasible_period_leaves_no_cell_to_hand_over_from():
    changes = {"periods.task_chance": 0.5, "periods.count": 12, "compute.handover_j": 1e-3}
    scenario = MOVING.replace(changes | {"task.min_throughput_bits": 1.5e6})
    result = in_memory(scenario)  # which checks each period's cost against the one before
    periods = result.frames().periods
    assert {"converged", "infeasible"} == set(periods.status)
    assert periods.cost_j.sum(skipna=False) == pytest.approx(result.cost_j)
    assert periods.missed.sum() == result.missed


def test_real_processes_give_the_same_bits_and_replay(tmp_path):
    scenario = MOVING.replace({"compute.handover_j": 1e-3, "compute.splittable": False})
    result = greenmec.run(scenario, out=tmp_path)
    for again in (in_memory(scenario), in_memory(tmp_path, shuffle=1)):
        assert [p.allocation for p in again.by_period] == [p.allocation for p in result.by_period]
    traces = Traces(tmp_path)
    for agent in traces.paths:
        assert replay(traces, Bundle.load(tmp_path / "bundles" / agent)).confirmed
