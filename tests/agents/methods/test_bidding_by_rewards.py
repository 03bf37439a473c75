"""Under [compute], `bidding` is near the optimum in every period and at any size, or says why."""

import numpy as np
import pandas as pd
import pytest
from support import in_memory
from support.edge_cases import edge_scenario
from support.edge_oracle import edge_optimum
from support.seeds import DRAWS, first
from support.series import CHANGES, EDGE, copied, edge_tables, scenario_of, series

import greenmec
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.folder.summary import summary_rows

COLD = {"periods.warm_start": False}
HURRIED = {"algorithm.subset_links": 0}
WITHOUT_A_TREE = {"algorithm.subset_links": 1}
OLDER = {"algorithm.search": "format-3"}
SMALL = EDGE.replace(
    {
        "topology": {"mvnos": 2, "ues_per_mvno": 9, "sbs_per_inp": 3, "area_m": 270},
        "periods.count": 3,
        "mobility.speed_m_s": 14,
    }
)


def assert_no_period_is_far_above_a_cold_one(scenario):
    warm, cold = in_memory(scenario), in_memory(scenario.replace(COLD))
    for ours, full in zip(warm.by_period, cold.by_period, strict=True):
        assert ours.status == "converged" and ours.cost_j <= 1.02 * full.cost_j
        assert ours.lower_bound_j <= full.cost_j and full.lower_bound_j <= ours.cost_j
        assert bool(ours.reason) == (ours.gap > 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(4, range(DRAWS)))
def test_no_period_of_a_random_series_is_far_above_the_same_network_solved_cold(seed, tmp_path):
    random = np.random.default_rng(seed)
    tables = edge_tables(seed, ues=random.integers(6, 20), stations=random.integers(2, 7))
    tables["ues"]["splittable"] = random.random(len(tables["ues"])) < random.choice([0, 0.5, 1])
    assert_no_period_is_far_above_a_cold_one(
        series(tmp_path, tables, random.choice(CHANGES, 5), seed)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(1, range(40, 44)))
def test_nor_is_one_at_60_by_20_after_any_change(seed, tmp_path):
    changes = "quiet", "usual", "outage", "half", "overload"
    assert_no_period_is_far_above_a_cold_one(series(tmp_path, edge_tables(seed), changes, seed))


@pytest.mark.slow
@pytest.mark.parametrize("change", first(2, ["quiet", "fade", "overload", "outage"]))
def test_the_period_after_a_change_costs_what_the_exact_solver_finds(change, tmp_path):
    scenario = series(tmp_path, edge_tables(3, ues=12, stations=4), [change, "usual"], 3)
    ours = in_memory(scenario).by_period[1]
    best = greenmec.baseline("optimal", scenario, time_limit_s=None).by_period[1]
    assert ours.lower_bound_j <= best.cost_j and ours.cost_j <= 1.011 * best.cost_j


def test_even_a_hurried_period_does_not_keep_the_prices_of_a_quiet_one(tmp_path):
    scenario = series(tmp_path, edge_tables(1, ues=24, stations=8), ["quiet", "usual"], 1)
    hurried, full = (in_memory(scenario.replace(one)).by_period[1] for one in (HURRIED, COLD))
    assert hurried.cost_j < 1.4 * full.cost_j and hurried.gap < 1


@pytest.mark.parametrize("settings", [{}, HURRIED])
def test_a_cheap_whole_task_goes_home_when_it_crowds_its_cell(settings, tmp_path):
    """In period 2 the server is slow, and the last task leaves the others little of it."""
    ues = {"id": [0, 1, 2], "mvno": 0, "bits": 1e5, "deadline_s": [0.1, 0.05, 0.08]}
    ues |= {"cycles_per_bit": [400, 300, 500], "splittable": False, "kappa": 0}
    ues |= {"local_j_per_bit": [1e-4, 1e-4, 1e-8], "power_max_w": 2}
    tables = {
        "ues": pd.DataFrame(ues),
        "stations": pd.DataFrame({"period": [1, 2], "id": 0, "inp": 0, "server_hz": [1e15, 2.2e9]}),
        "gains": pd.DataFrame({"ue": [0, 1, 2], "sbs": 0, "gain": [1e-11, 1e-10, 1e-8]}),
    }
    scenario = scenario_of(tmp_path, tables, **settings, **{"radio.bandwidth_hz": 2e6})
    for inputs, period in zip(scenario.world(), in_memory(scenario).by_period, strict=True):
        assert period.cost_j == pytest.approx(edge_optimum(scenario, inputs.layout).cost_j, 2e-3)
        assert (period.allocation[2].offloaded_bits > 0) == (period.period == 1)


def test_the_prices_of_many_copies_prove_what_those_of_one_do(tmp_path):
    """With so many links, format 3 left out those that could have stopped the rents' fall."""
    tables, trips = edge_tables(4), {"algorithm.max_iterations": 10}
    one, ten = (
        in_memory(scenario_of(tmp_path / str(count), copied(tables, count), **trips))
        for count in (1, 10)
    )
    assert ten.lower_bound_j == pytest.approx(10 * one.lower_bound_j, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(1, [4, 41, 42]))
def test_ten_copies_cost_ten_times_one(seed, tmp_path):
    one, ten = (
        in_memory(scenario_of(tmp_path / str(count), copied(edge_tables(seed), count)))
        for count in (1, 10)
    )
    assert ten.lower_bound_j <= 10 * one.cost_j and ten.cost_j <= 1.02 * 10 * one.cost_j
    assert ten.gap < 0.05


def test_a_wide_target_is_met_in_fewer_trips_and_needs_no_reason():
    half = SMALL.replace({"periods.task_chance": 0.5, "periods.count": 5})
    wide, usual = (in_memory(half.replace({"periods.target_gap": gap})) for gap in (0.3, 0.01))
    assert all(period.gap <= 0.3 for period in wide.by_period) and not wide.reason
    assert wide.iterations < usual.iterations


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(2, range(1000, 1010)))
def test_a_wide_target_is_met_also_where_the_first_rewards_fall_short(seed):
    half = {"periods.task_chance": 0.5, "periods.count": 4, "periods.target_gap": 0.5}
    assert max(one.gap for one in in_memory(EDGE.replace(half | {"seed": seed})).by_period) <= 0.5


def test_crowded_cells_are_not_searched_for_a_small_gap():
    crowd = {"mvnos": 1, "ues_per_mvno": 250, "inps": 1, "sbs_per_inp": 8, "area_m": 320}
    result = in_memory(EDGE.replace({"topology": crowd, "task.bits": 2e4} | WITHOUT_A_TREE))
    assert 0.01 < result.gap < 0.05 and "more than 200 links a cell" in result.reason


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (HURRIED, "is above 1%, since algorithm.subset_links = 0 forbids"),
        ({"periods.max_rounds": 11}, "periods.max_rounds to be at least 12"),
        ({"periods.live": True, "periods.interval_s": 5}, "a live period only prices"),
        ({"periods.target_gap": 0}, "above 0.05%, since"),
    ],
)
def test_a_period_above_its_target_and_the_summary_say_why(settings, cause):
    result = in_memory(SMALL.replace(settings))
    target = max(settings.get("periods.target_gap", 0.01), 5e-4)
    converged = [period for period in result.by_period if period.status == "converged"]
    above = [period for period in converged if period.gap > target]
    assert above and [period for period in converged if period.reason] == above
    widest, text = max(above, key=lambda period: period.gap), str(summary_rows(result))
    assert cause in widest.reason and widest.reason in text
    assert (
        f"{len(above)} of 3 periods stopped above the target gap; in period {widest.period}" in text
    )


def test_a_live_period_is_searched_in_full_only_if_it_is_cold_small_and_long():
    live = SMALL.replace(COLD | {"periods.live": True, "periods.interval_s": 60})
    assert in_memory(live).gap < 0.01
    for large_or_brief in (WITHOUT_A_TREE, {"periods.interval_s": 0.5}):
        assert "a live period only prices" in in_memory(live.replace(large_or_brief)).reason


def test_a_single_run_names_the_setting_that_would_search_on():
    scenario = edge_scenario("whole-tasks", 10, 3, seed=9)
    stopped = in_memory(scenario.replace(WITHOUT_A_TREE))
    assert stopped.gap > 0.01 and "with algorithm.subset_links = 30," in stopped.reason
    further = in_memory(scenario.replace({"algorithm.subset_links": 30}))
    assert further.gap < 0.01 and not further.reason


def test_a_scenario_of_format_3_keeps_its_search_and_is_told_of_the_better_one():
    older = SMALL.replace({"format": 3})
    result, asked = in_memory(older), in_memory(SMALL.replace(OLDER))
    assert result.cost_j == asked.cost_j > in_memory(SMALL).cost_j and not result.reason
    assert "reward" not in {row["stage"] for row in result.history}
    assert 'set algorithm.search = "rewards"' in Plan.of(older).describe()
    assert "format 3" not in Plan.of(older.replace({"algorithm.search": "rewards"})).describe()
    assert "format 3" not in Plan.of(greenmec.Scenario(format=3)).describe()
