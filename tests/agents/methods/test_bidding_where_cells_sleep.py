"""`bidding` under [infrastructure], against brute force, a set cover and cases worked by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from support import in_memory
from support.edge_cases import REGIMES, edge_at_any_scale, edge_scenario
from support.edge_oracle import edge_optimum
from support.seeds import first

import greenmec
from greenmec import Scenario
from greenmec.inputs.scenario.template import PRESETS
from greenmec.offloading.model.layout import Carried
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.solvers.shares.demands import Demands
from greenmec.offloading.solvers.shares.waking import worth_waking

OPENING_J = 0.5
PICO = {"idle_w": 13.6, "sleep_w": 8.6}
BY_PRICES_ALONE = {"algorithm.subset_links": 0}


def above(result, key="cost_j"):
    return getattr(result, key) - result.base_cost_j


def awake(result):
    return {cell.sbs for cell in result.cells if cell.awake}


def helpless(reaches, share, **servers):
    """UEs that send next to free or miss for 10 J, and each need this `share` of a server."""
    return Scenario.from_gains(
        np.asarray(reaches, float) * 1e-3,
        bits=1e4,
        devices={"cpu_hz": 1e3, "splittable": False, "miss_penalty_j": 10, "power_min_w": 0},
        servers=PICO | {"server_hz": 1e7 / share} | servers,
        radio={"uplink_s": 0.1},
        task={"min_throughput_bits": 0, "local_j_per_bit": 0},
    )


def edge(ues=20, cells=10, **changes):
    values = {key: value for key, (value, _) in PRESETS["edge"].items()}
    values |= {"topology.ues_per_mvno": ues, "topology.sbs_per_inp": cells}
    values |= {f"infrastructure.{key}": value for key, value in PICO.items()}
    return Scenario().replace(values | {k.replace("__", "."): v for k, v in changes.items()})


def assert_optimal(result, best):
    least = best.cost_j - best.base_j
    assert result.base_cost_j == pytest.approx(best.base_j)
    assert above(result, "lower_bound_j") <= least * (1 + 1e-3) + 1e-12 * best.base_j
    assert above(result) == pytest.approx(least, rel=0.01, abs=1e-12 * best.base_j)


@pytest.mark.slow
@pytest.mark.parametrize(("regime", "seed"), first(6, [(r, s) for s in range(4) for r in REGIMES]))
def test_a_tiny_network_ends_at_the_optimum(regime, seed):
    scenario = edge_scenario(regime, 4, 3, seed, upkeep="varied")
    assert_optimal(in_memory(scenario), edge_optimum(scenario))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has no effect")
@pytest.mark.parametrize("seed", first(5, range(40)))
def test_so_it_does_at_any_scale_and_under_a_floor(seed):
    scenario = edge_at_any_scale(seed, upkeep=True)
    result, best = in_memory(scenario), edge_optimum(scenario)
    if math.isinf(best.cost_j):
        assert result.status in ("infeasible", "floor_not_met")
    else:
        assert_optimal(result, best)


def test_a_floor_is_met_however_dear_a_cell_is():
    """A proof that it is out of reach has to allow for the opening costs."""
    scenario = Scenario.from_gains(
        [[1e-3, 1e-4]],
        bits=1e4,
        servers={"idle_w": 1e9, "network_weight": 1e3},
        task={"min_throughput_bits": 5e3},
    )
    result = in_memory(scenario)
    assert (result.status, result.asleep) == ("converged", 1)
    assert above(result) == pytest.approx(1e12 * scenario.radio.uplink_s, rel=1e-4)


@pytest.mark.slow
def test_the_bound_counts_whole_cells():
    """Seven tasks of 0.3 would fill 2.1 cells, or 2⅓ in threes."""
    result = in_memory(helpless(np.ones((7, 5)), 0.3))
    assert (result.asleep, result.missed) == (2, 0)
    assert above(result, "lower_bound_j") == pytest.approx(3 * OPENING_J, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(2, range(6)))
def test_prices_alone_come_near_the_least_cover(seed):
    random = np.random.default_rng(seed)
    ues, cells = random.random((150, 1, 2)), random.random((40, 2))
    reaches = np.linalg.norm(ues - cells, axis=2).argsort(axis=1).argsort(axis=1) < 5
    ones = np.ones(len(cells))
    least = optimize.milp(
        ones, integrality=ones, constraints=(reaches.astype(float), 1, np.inf)
    ).fun
    result = in_memory(helpless(reaches, 1e-3).replace(BY_PRICES_ALONE))
    assert result.missed == 0 and len(awake(result)) <= 1.3 * least
    assert 0.75 * least <= above(result, "lower_bound_j") / OPENING_J <= least * 1.001


def test_cells_wake_only_for_ues_that_pay_for_them_and_each_ue_takes_one():
    scenario = helpless([[1, 1, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1]], 0.3)
    problem = Problem.of(scenario.shared(), scenario.layout())
    opening = np.array([1.0, 2.0, 10.5])
    link, profit = worth_waking(Demands.of(problem), problem.ue, problem.sbs, opening)
    assert (problem.ue[link].tolist(), problem.sbs[link].tolist()) == ([0, 1, 2], [1, 1, 1])
    assert profit == pytest.approx(3 * 10 - 2, rel=1e-4)


def test_under_a_low_cap_a_recruit_trip_wakes_cells_for_those_left_out():
    scenario = helpless(np.ones((5, 2)), 0.3)
    missed = [in_memory(scenario.replace({"algorithm.max_iterations": n})).missed for n in (2, 4)]
    assert missed == [2, 0]


def test_a_cell_that_cannot_sleep_is_filled_first():
    result = in_memory(helpless(np.ones((3, 4)), 0.3, can_sleep=[True, True, True, False]))
    assert (result.asleep, result.missed) == (3, 0) and above(result) < 0.01 * OPENING_J


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(1, range(4)))
def test_each_period_is_the_best_given_who_slept_and_who_served(seed):
    scenario = edge(1, 1, topology__mvnos=4, topology__inps=3, topology__area_m=150).replace(
        {"seed": seed, "periods.count": 4, "periods.task_chance": 0.7, "periods.target_gap": 0.002}
        | {"mobility.speed_m_s": 20, "compute.handover_j": 0.002, "compute.miss_penalty_j": 1}
        | {"infrastructure.idle_w": 8.7, "infrastructure.wake_j": 0.01}
    )
    result, carried = in_memory(scenario), Carried()
    for inputs, period in zip(scenario.world(), result.by_period, strict=True):
        if period.ues:
            assert_optimal(period, edge_optimum(scenario, replace(inputs.layout, carried=carried)))
        serving = {(row.mvno, row.ue): row.sbs for row in period.allocation if row.time_s}
        carried = Carried(serving, tuple(cell.sbs for cell in period.cells if not cell.awake))


@pytest.mark.slow
def test_a_cost_of_waking_stops_cells_from_flapping():
    scenario = edge(10, 5, periods__count=10, mobility__speed_m_s=14).replace(BY_PRICES_ALONE)
    free, steady = (in_memory(scenario.replace({"infrastructure.wake_j": j})) for j in (0, 0.5))
    assert free.woken >= 4 and steady.woken <= free.woken / 4
    assert above(steady) < 1.15 * above(free)


def loads_in_turn(counts, wake_j, **settings):
    """Three of these UEs fill a cell, and each hears one of the cells best."""
    gains = 1e-8 * (1 + 9 * np.tile(np.eye(6), (2, 1)))
    with greenmec.Session(helpless(np.ones((12, 6)), 0.3, wake_j=wake_j).replace(settings)) as run:
        return [run.step(gains, bits=1e4 * (np.arange(12) < n)) for n in counts]


@pytest.mark.slow
def test_a_cell_lingers_through_lulls_that_would_not_repay_a_wake_and_then_sleeps():
    """Four periods repay it. Taken one by one, the first nine would have four wakes."""
    periods = loads_in_turn([4, 2, 4, 2, 4, 2, 4, 2, 4, 2, 2, 2, 2, 2], 4 * OPENING_J)
    assert [6 - period.asleep for period in periods] == [2] * 12 + [1] * 2
    assert not any(period.woken or period.missed for period in periods)
    assert above(periods[1], "lower_bound_j") <= OPENING_J * 1.001 and "linger" in periods[1].reason


@pytest.mark.slow
def test_under_a_cap_a_period_goes_on_from_the_last_and_claims_no_bound():
    periods = loads_in_turn([3, 3, 9, 9, 9, 0, 3], 0, **{"periods.max_rounds": 10})
    assert [period.lower_bound_j is None for period in periods[:5]] == [False] + [True] * 4
    assert [6 - periods[at].asleep for at in (1, 4, 5, 6)] == [1, 3, 0, 1]
    assert not any(period.missed for period in periods)


@pytest.mark.slow
def test_cells_follow_a_sudden_change_of_load():
    periods = loads_in_turn([3, 12, 0, 6, 2], 0.2)
    assert [6 - period.asleep for period in periods] == [1, 4, 0, 2, 1]
    assert [period.woken for period in periods] == [0, 3, 0, 2, 0]
    assert not any(period.missed for period in periods)


@pytest.mark.slow
@pytest.mark.parametrize("channels", first(1, [1, 3]))
def test_on_shared_channels_cells_sleep_and_the_bound_holds(channels):
    scenario = edge(8, 4, compute__miss_penalty_j=1, topology__area_m=300)
    quiet = in_memory(scenario)
    noisy = scenario.replace({"interference.channels": channels})
    result, blind = (
        in_memory(noisy.replace({"interference.plan": p})) for p in ("priced", "ignore")
    )
    assert result.lower_bound_j <= quiet.cost_j * (1 + 1e-9)
    assert quiet.lower_bound_j <= result.cost_j <= blind.cost_j * (1 + 1e-3)
    assert result.cost_j < greenmec.baseline("strongest-signal", noisy).cost_j
    assert result.missed == 0 and result.asleep >= quiet.asleep - 1 > 0
