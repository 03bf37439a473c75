"""The paper, claim by claim. Closed forms are checked against numerical solvers.

Each row of the errata in docs/explanation/admm.md has a test here.
"""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import in_memory, optimum
from support.oracles import argmin_between, nearest_point

from greenmec import Scenario
from greenmec.agents.methods.admm.schedule import rho
from greenmec.offloading.basics.arrays import Runs
from greenmec.offloading.model import radio
from greenmec.offloading.model.settings import Algorithm, Radio
from greenmec.offloading.solvers.bound import Responder
from greenmec.offloading.solvers.projections import choose_links, project_on_cells, project_on_floor

seeds = st.integers(0, 2**32)


def test_equation_3_is_shannons_rate():
    snr = radio.snr_per_watt(Radio(), np.array([2.7e-9 * 1023]))
    assert radio.rate(Radio(), snr, 1.0) == pytest.approx(10e6 * 10)


def test_section_v_t_is_50_ms_since_in_seconds_no_cell_would_fill():
    assert Scenario().radio.uplink_s == 0.05
    layout = Scenario().layout()
    rates = radio.rate(Radio(), radio.snr_per_watt(Radio(), layout.links.gain), 0.6)
    all_tasks_through_the_worst_link_s = layout.bits.sum() / rates.min()
    assert all_tasks_through_the_worst_link_s < 50
    assert layout.bits.sum() / rates.max() > 20 * 0.05


def test_section_v_positions_are_normal_with_a_sixth_of_the_side_and_clipped():
    topology = {"ues_per_mvno": 3000, "inps": 1, "sbs_per_inp": 1}
    positions = Scenario(topology=topology).layout().ues.positions
    assert positions.min() == 0 and positions.max() == 500
    assert stats.kstest(positions.ravel(), stats.norm(250, 500 / 6).cdf).pvalue > 0.001
    assert abs(np.corrcoef(positions.T)[0, 1]) < 0.05


def test_section_iii_fading_is_the_modulus_of_a_unit_complex_gaussian():
    layout = Scenario(topology={"ues_per_mvno": 100, "sbs_per_inp": 50}).layout()
    links = layout.links
    offsets = layout.ues.positions[links.ue] - layout.stations.positions[links.sbs]
    fading = links.gain * np.maximum(np.hypot(*offsets.T), 1) ** 1.9
    assert stats.kstest(fading, stats.rayleigh(scale=math.sqrt(0.5)).cdf).pvalue > 0.001
    between_ues = np.corrcoef(fading.reshape(300, 100))[np.triu_indices(300, 1)]
    assert abs(between_ues.mean()) < 0.01


@given(seeds)
def test_equations_33_and_34_minimise_29_over_one_link_a_ue(seed):
    """As read: (22) has P_c for P_u, (34) has ρ + ρ_s below the line and no floor of its own."""
    random = np.random.default_rng(seed)
    owner = np.repeat(np.arange(3), random.integers(1, 5, 3))
    outer, inner = 10 ** random.uniform(-2, 1, 2)
    lam, nu, saving = random.uniform(0, 4, (3, len(owner)))
    y, g, longest = random.uniform(0, 50, (3, len(owner)))

    def lagrangian(a):
        penalties = outer / 2 * (a - y) ** 2 + inner / 2 * (a - g) ** 2
        return (-saving * a + lam * (a - y) + nu * (a - g) + penalties).sum()

    def best_on(link):
        alone = np.eye(len(owner))[link]
        return argmin_between(lambda z: lagrangian(z * alone), 0, longest[link]) * alone

    options = [[best_on(link) for link in np.flatnonzero(owner == ue)] for ue in range(3)]
    least = min(lagrangian(sum(choice)) for choice in itertools.product(*options))
    b = lam - saving - outer * y + nu - inner * g
    link, time = choose_links(b, outer + inner, longest, Runs.of(owner))
    a = np.zeros(len(owner))
    a[link] = time
    assert owner[link].tolist() == [0, 1, 2] and (a <= longest).all()
    assert lagrangian(a) == pytest.approx(least, abs=2e-3)


@given(seeds)
def test_equations_30_and_32_project_element_by_element_onto_the_floor(seed):
    random = np.random.default_rng(seed)
    point, rates = random.uniform(-5, 20, 8), random.uniform(0.1, 3, 8)
    floor = random.uniform(0, 200)
    g, _ = project_on_floor(point, rates, floor)
    assert g == pytest.approx(nearest_point(point, -rates[None, :], np.array([-floor])), abs=1e-4)


@given(seeds)
def test_algorithm_2_is_the_projection_onto_each_cells_time(seed):
    random = np.random.default_rng(seed)
    point, cell = random.uniform(-30, 60, 12), random.integers(0, 3, 12)
    guess = random.uniform(0, 100, 3) * random.integers(0, 2)
    y, _ = project_on_cells(point, cell, 50.0, guess)
    members = (cell == np.arange(3)[:, None]).astype(float)
    expected = nearest_point(
        point, np.vstack([members, -np.eye(12)]), np.r_[np.full(3, 50), np.zeros(12)]
    )
    assert y == pytest.approx(expected, abs=1e-4)


def single_pass(point):
    """(48) with (50)."""
    positive = point > 0
    return np.where(positive, point - max(point[positive].sum() - 50, 0) / positive.sum(), 0)


def test_equation_39_as_printed_can_go_negative_and_otherwise_equals_the_projection():
    def projected(point):
        return project_on_cells(point, np.zeros(3, int), 50.0, np.zeros(1))[0]

    fine, uneven = np.array([40.0, 30, -3]), np.array([90.0, 60, 1])
    assert projected(fine) == pytest.approx(single_pass(fine))
    assert single_pass(uneven).min() < 0
    assert projected(uneven) == pytest.approx([40, 10, 0])


@given(st.floats(-11, -2), st.floats(-10, -6), st.sampled_from([0.0, 0.6]))
def test_equation_53_minimises_energy_at_a_fixed_time(log_gain, log_cost, lowest):
    settings, cost = Radio(power_min_w=lowest), 10**log_cost
    snr = radio.snr_per_watt(settings, np.array([10**log_gain]))
    best = argmin_between(
        lambda power: power - cost * 10e6 * math.log2(1 + power * snr[0]), lowest, 1.5
    )
    assert radio.best_power(settings, snr, cost)[0] == pytest.approx(best, abs=1e-5)


def test_equation_53_gives_0_289_w_so_every_ue_ends_at_the_lower_limit(paper_run):
    unclipped = radio.best_power(Radio(power_min_w=0), np.array([1e5]), 2e-8)
    assert unclipped == pytest.approx(0.289, abs=1e-3)
    assert {row.power_w for row in paper_run.allocation} == {0.6}


def test_equation_53_wastes_energy_on_a_task_that_already_fits():
    scenario = Scenario.from_gains(
        [[1e-3]], radio={"power_min_w": 0}, task={"bits": 4e6, "min_throughput_bits": 0}
    )
    assert in_memory(scenario).energy_j > 10 * optimum(scenario)


def test_equation_53_never_raises_a_power_to_meet_the_floor():
    at_1_watt = 0.05 * 10e6 * math.log2(1 + 1e-4 / 2.7e-9)
    scenario = Scenario.from_gains(
        [[1e-4]], task={"min_throughput_bits": at_1_watt}, algorithm={"max_iterations": 20}
    )
    assert optimum(scenario) is not None
    result = in_memory(scenario)
    assert (result.status, result.exit_code) == ("floor_not_met", 3)


@pytest.mark.slow
def test_step_6_can_cycle_at_a_fixed_rho_and_stops_once_rho_grows():
    as_printed = (Scenario(seed=seed, algorithm={"rho_growth": 1}) for seed in range(10))
    cycling = next(draw for draw in as_printed if in_memory(draw).status == "not_converged")
    assert in_memory(Scenario(seed=cycling.seed)).status == "converged"


def test_rho_holds_then_grows_and_stays_finite():
    assert [rho(Algorithm(), k) for k in (1, 90)] == [0.01, 0.01]
    assert rho(Algorithm(), 92) == pytest.approx(0.01 * 1.03**2)
    assert math.isfinite(rho(Algorithm(), 10**7))
    assert rho(Algorithm(), 47, is_warm=True) == pytest.approx(0.01 * 1.03**6)


def test_step_6_stops_at_the_first_iteration_that_meets_both_criteria(paper_run):
    met = [r["primal_residual_ms"] <= 0.01 and r["change_ms"] <= 0.001 for r in paper_run.history]
    assert met == [False] * (paper_run.iterations - 1) + [True]
    assert any(row["primal_residual_ms"] <= 0.01 for row in paper_run.history[:-1])


def test_the_optimal_baseline_at_1_watt_is_not_the_optimum():
    scenario = Scenario(topology={"ues_per_mvno": 11})
    at_1_watt = scenario.replace({"radio.power_min_w": 1, "radio.power_max_w": 1})
    assert optimum(at_1_watt) > 1.02 * optimum(scenario)


@pytest.mark.parametrize("topology", [{"ues_per_mvno": 2}, {"sbs_per_inp": 3}])
def test_figures_3_and_4_begin_with_infeasible_points(topology):
    scenario = Scenario(topology=topology)
    result = in_memory(scenario)
    assert optimum(scenario) is None
    assert result.status == "infeasible" and result.max_throughput_bits < 80e6


@given(seeds)
def test_a_links_least_cost_matches_a_fine_grid_of_powers(seed):
    random = np.random.default_rng(seed)
    settings = Radio(power_min_w=float(random.choice([0, 1e-3, 0.6])))
    snr, bits = 10 ** random.uniform(-1, 7, 30), 10 ** random.uniform(3, 8, 30)
    price = 10 ** random.uniform(-5, 2, 30) * random.integers(0, 2, 30)
    value = 10 ** random.uniform(-9, -6)
    power = np.geomspace(max(settings.power_min_w, 1e-13), 1.5, 30_000)[:, None]
    rate = 10e6 * np.log1p(power * snr) / math.log(2)
    grid = np.minimum((power + price - value * rate) * np.minimum(0.05, bits / rate), 0).min(axis=0)
    response = Responder.of(settings, snr, bits, value).at(settings, price)
    cost = np.minimum(response.cost, 0)
    assert (cost <= grid + 1e-12 * value * bits).all()
    assert cost == pytest.approx(grid, rel=2e-3, abs=1e-12)
    assert (response.bits <= bits * (1 + 1e-12)).all() and (response.time <= 0.05).all()
