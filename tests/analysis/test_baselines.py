"""The baselines, against brute force."""

import json
import math

import numpy as np
import psutil
import pytest
from scipy.optimize import LinearConstraint, milp
from support import SMALL, SMALL_TOML, cli, refused, write
from support.cases import case
from support.oracles import brute_force, least_energy, on_a_grid_of_powers
from support.seeds import DRAWS, first
from support.tiny import tiny_at_any_scale

import greenmec
from greenmec import Scenario
from greenmec.analysis import baselines
from greenmec.analysis.baselines import linear, worker


def tiny(seed, **changes):
    random = np.random.default_rng(seed)
    gains, bits = 10 ** random.uniform(-6, -3, (3, 2)), random.uniform(2e6, 12e6, 3)
    return Scenario.from_gains(gains, bits=bits, task={"min_throughput_bits": 0}).replace(changes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"radio.power_min_w": 0},
        {"task.local_j_per_bit": 8e-8},
        {"task.local_j_per_bit": 1e-9, "task.min_throughput_bits": 9e6, "radio.power_min_w": 0.1},
        {"task.min_throughput_bits": 15.5e6},
    ],
    ids=["paper", "free power", "dear computing", "floor binds", "floor near capacity"],
)
def test_optimal_equals_brute_force(seed, changes):
    scenario = tiny(seed, **changes)
    exact, expected = (
        greenmec.baseline("optimal", scenario, time_limit_s=None),
        brute_force(scenario),
    )
    if expected == math.inf:
        assert exact.status == "infeasible"
    else:
        assert exact.status == "converged" and exact.energy_j == pytest.approx(expected, rel=3e-4)
        assert exact.lower_bound_j <= expected * (1 + 1e-6)


def assert_equals(result, expected, rel):
    # A whole task is sent to within rounding, and what is left is paid for at the local price.
    rounding = 1e-14 * (result.no_offloading_j or 0)
    assert result.status == "converged"
    assert result.energy_j == pytest.approx(expected, rel=rel, abs=rounding)


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(6, range(DRAWS)))
def test_the_baselines_equal_brute_force_at_any_scale(seed):
    scenario = tiny_at_any_scale(seed, stations=2)
    radio, layout = scenario.radio, scenario.layout()
    watt = min(max(1, radio.power_min_w), radio.power_max_w)
    at_1_watt = scenario.replace({"radio.power_min_w": watt, "radio.power_max_w": watt})
    strongest = layout.links.gain.reshape(4, 2).argmax(axis=1) + 2 * np.arange(4)
    for name, expected, otherwise, rel in (
        ("optimal", brute_force(scenario), "infeasible", 1e-4),
        ("milp-1w", brute_force(at_1_watt), "floor_not_met", 2e-4),
        ("strongest-signal", least_energy(scenario, strongest[None]), "floor_not_met", 1e-6),
    ):
        result = greenmec.baseline(name, scenario, time_limit_s=None)
        if expected == math.inf:
            assert result.status == otherwise
        else:
            assert_equals(result, expected, rel)
            assert (result.lower_bound_j or 0) <= expected


@pytest.mark.parametrize("name", ["optimal", "milp-1w", "strongest-signal"])
def test_a_floor_of_almost_nothing_changes_nothing(name):
    with_floor, without = (
        greenmec.baseline(name, tiny(1, **{"task.min_throughput_bits": floor}), time_limit_s=None)
        for floor in (1e-9, 0)
    )
    assert_equals(with_floor, without.energy_j, 1e-9)


@pytest.mark.parametrize("floor", [0, 15.5e6])
def test_a_solver_that_rejects_its_model_proves_nothing(monkeypatch, floor):
    def rejecting(cost, constraints, **options):
        absurd = LinearConstraint(np.full(len(cost), 1e30), ub=1)
        found = milp(cost, constraints=[*constraints, absurd], **options)
        assert found.status == 2  # which SciPy also gives for an infeasible model
        return found

    monkeypatch.setattr(linear, "milp", rejecting)
    scenario = tiny(1, **{"task.min_throughput_bits": floor})
    result = greenmec.baseline("optimal", scenario, time_limit_s=None)
    assert result.status == "not_converged" and not result.lower_bound_j


@pytest.mark.parametrize("name", ["small", "small-floor-binds", "floor-needs-power", "infeasible"])
@pytest.mark.slow
def test_optimal_agrees_with_another_exact_solver(name):
    scenario, exact_j = case(name)
    assert (exact_j or math.inf) == pytest.approx(on_a_grid_of_powers(scenario), rel=2e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_optimal_baseline_is_the_optimum_at_1_watt(seed):
    result = greenmec.baseline("milp-1w", tiny(seed), time_limit_s=None)
    expected = brute_force(tiny(seed, **{"radio.power_min_w": 1, "radio.power_max_w": 1}))
    assert result.energy_j == pytest.approx(expected, rel=3e-4)
    assert {row.power_w for row in result.allocation} == {1} and result.lower_bound_j is None


@pytest.mark.parametrize("seed", range(5))
def test_belief_propagation_is_exact_on_a_tree(seed):
    random = np.random.default_rng(seed)
    chain = np.array([[1, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1]])
    gains, bits = chain * 10 ** random.uniform(-6, -2, chain.shape), random.uniform(2e6, 9e6, 6)
    scenario = Scenario.from_gains(gains, bits=bits, task={"min_throughput_bits": 0})
    passed, exact = (
        greenmec.baseline(name, scenario, time_limit_s=None)
        for name in ("belief-propagation", "milp-1w")
    )
    assert passed.status == "converged" and passed.iterations > 1
    assert passed.energy_j == pytest.approx(exact.energy_j, rel=2e-4)


def test_belief_propagation_serves_each_servers_three_best_ues_only():
    gains = np.array([[1e-3], [5e-3], [2e-3], [4e-3], [3e-3]])
    scenario = Scenario.from_gains(gains, bits=1e6, task={"min_throughput_bits": 0})
    result = greenmec.baseline("belief-propagation", scenario, time_limit_s=None)
    assert [row.ue for row in result.allocation if row.time_s] == ["2", "4", "5"]


def test_dual_ascent_stops_where_a_and_y_can_meet():
    scenario = Scenario.from_gains([[1e-4, 1e-6], [1e-6, 1e-4]], task={"min_throughput_bits": 0})
    result = greenmec.baseline("dual-ascent", scenario, time_limit_s=None)
    assert result.status == "converged" and [row.sbs for row in result.allocation] == ["1", "2"]


def test_every_baseline_is_feasible_and_none_beats_the_optimum():
    results = {name: greenmec.baseline(name, SMALL, time_limit_s=None) for name in baselines.NAMES}
    local = results.pop("no-offloading")
    assert (local.status, local.energy_j) == ("floor_not_met", pytest.approx(8 * 10e6 * 2e-8))
    for result in results.values():
        assert greenmec.check(SMALL, result) == []
        assert results["optimal"].lower_bound_j <= result.energy_j < local.energy_j
    strongest = SMALL.layout().links.gain.reshape(8, 3).argmax(axis=1) + 1
    assert [int(row.sbs) for row in results["strongest-signal"].allocation] == strongest.tolist()


@pytest.mark.slow
def test_a_solver_that_ignores_its_time_limit_is_ended_and_its_best_answer_kept(
    tmp_path, monkeypatch
):
    stubborn = """
import time
from greenmec.analysis.baselines.solvers import SOLVERS
honest = SOLVERS["strongest-signal"]
def overrun(problem, seconds):
    yield from honest(problem, seconds)
    time.sleep(3600)
SOLVERS["optimal"] = overrun
"""
    write(tmp_path / "sitecustomize.py", stubborn)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(worker, "_idle", None)
    before = psutil.Process().children()
    result = greenmec.baseline("optimal", SMALL, time_limit_s=2)
    assert result.allocation and result.solve_s == 2
    assert psutil.Process().children() == before


@pytest.mark.slow
def test_compare_puts_them_side_by_side(tmp_path):
    scenario = write(tmp_path / "s.toml", SMALL_TOML)
    rows = {row["method"]: row for row in json.loads(cli("compare", scenario, "--json").stdout)}
    assert list(rows) == ["admm", "pricing", "bidding", *baselines.SOLVERS]
    assert rows["admm"]["messages"] > 0 and rows["optimal"]["messages"] is None
    excess = rows["milp-1w"]["energy_j"] / rows["optimal"]["energy_j"] - 1
    assert rows["milp-1w"]["above_best_bound"] == pytest.approx(excess, abs=2e-4)
    text = cli("compare", scenario, "--methods", "pricing,belief-propagation").stdout
    assert "above best bound" in text and "our reconstruction" in text
    refused(cli("compare", "--methods", "best"), "'best' is not one of")
