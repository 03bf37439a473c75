"""Method `pricing`, against the exact solver and over wide ranges."""

import math
import statistics
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import SMALL, in_memory, optimum
from support.cases import case
from support.oracles import require

import greenmec
from greenmec import Scenario
from greenmec.launcher.folder.summary import summary
from greenmec.offloading.model.value_curves import Curves, Knapsacks


def priced(scenario=None, **options):
    return in_memory(scenario, method="pricing", **options)


@pytest.mark.parametrize(
    ("ues", "stations", "mixed"),
    [(20, 10, False), (6, 10, False), (11, 10, False), (20, 20, False), (15, 10, True)],
)
@pytest.mark.slow
def test_fresh_draws_are_near_optimal_with_a_proof(ues, stations, mixed):
    excess, gaps = [], []
    for seed in range(70, 73):
        scenario = Scenario(seed=seed, topology={"ues_per_mvno": ues, "sbs_per_inp": stations})
        if mixed:
            gains = scenario.layout().links.gain.reshape(3 * ues, -1)
            bits = np.random.default_rng(seed).uniform(2e6, 20e6, 3 * ues)
            scenario = Scenario.from_gains(gains, bits=bits)
        result, best = priced(scenario), optimum(scenario)
        assert result.status == "converged" and result.lower_bound_j <= best
        excess.append(result.energy_j / best - 1)
        gaps.append(result.gap)
    assert statistics.mean(excess) <= 0.0015 and max(excess) <= 0.006
    assert statistics.mean(gaps) <= 0.01


@pytest.mark.parametrize(
    "name",
    [
        "paper",
        "light",
        "knee",
        "dense",
        "mixed-tasks",
        "floor-binds",
        "floor-needs-power",
        "low-power",
    ],
)
@pytest.mark.slow
def test_each_kind_of_network_is_solved_within_1_percent(name):
    scenario, best = case(name)
    result = priced(scenario)
    assert result.status == "converged" and greenmec.check(scenario, result) == []
    # The optima are good to 0.01%, and the subsets can prove a bound closer than that.
    assert result.lower_bound_j <= best * (1 + 1e-4) and result.energy_j <= 1.01 * best


def test_a_floor_out_of_reach_is_proved_so_even_where_the_quick_test_passes():
    # Each UE has a link that would carry its task, and each SBS a fast UE, but they are the same.
    gains = [[1e-2, 1e-2, 1e-2], [1e-2, 0, 0], [1e-2, 0, 0]]
    scenario = Scenario.from_gains(gains, task={"min_throughput_bits": 25e6})
    result = priced(scenario)
    most = 10e6 + 0.05 * 10e6 * math.log2(1 + 1.5 * 1e-2 / 2.7e-9)
    assert optimum(scenario) is None and result.iterations > 0
    assert result.status == "infeasible" and most <= result.max_throughput_bits <= 1.01 * most


def test_it_needs_half_of_admms_messages_and_a_fifth_of_its_bytes(paper_run):
    result = priced()
    assert result.messages <= paper_run.messages / 2 and result.bytes <= paper_run.bytes / 5


def test_it_is_bit_identical_on_every_network_and_no_gain_leaves_its_mvno(tmp_path):
    scenario = SMALL.replace({"task.local_j_per_bit": 2e-9, "algorithm.target_gap": 0})
    result = greenmec.run(scenario, method="pricing", out=tmp_path)
    assert {"prices", "rounding", "exchange", "settlement"} < set(result.traffic)
    assert (
        priced(scenario).allocation == priced(scenario, shuffle=1).allocation == result.allocation
    )
    gains = scenario.layout().links.gain
    traces = b"".join(path.read_bytes() for path in tmp_path.glob("traces/*.trace"))
    assert not any(value.tobytes() in traces for value in [*gains, *(gains / 2.7e-9)])


def test_the_summary_points_to_pricing_where_admm_is_weak():
    light = Scenario(topology={"ues_per_mvno": 6})
    assert "--method pricing" in summary(in_memory(light))
    assert "--method pricing" not in summary(priced(light))


@pytest.mark.parametrize("cap", [1, 30, 31])
def test_the_cap_on_iterations_gives_a_feasible_allocation_that_says_so(cap):
    scenario = Scenario(topology={"ues_per_mvno": 6}, algorithm={"max_iterations": cap})
    result = priced(scenario.replace({"algorithm.subset_links": 0}))  # which could prove it in time
    assert result.status == "not_converged" and greenmec.check(scenario, result) == []


@given(st.integers(0, 2**32))
def test_a_cells_profit_with_a_newcomer_equals_the_linear_program(seed):
    random = np.random.default_rng(seed)
    cell, (width, worth) = random.integers(0, 3, 8), random.uniform(0.01, 0.7, (2, 8))
    newcomer = Curves(np.zeros(3, int), random.uniform(0.01, 0.6, 3), -np.sort(-random.random(3)))

    def best(widths, worths):
        bounds = [(0, most) for most in widths] + [(0, 0)]
        found = linprog([*-worths, 0], [np.ones(len(bounds))], [1], bounds=bounds)
        require(found.success, found.message)
        return -found.fun

    cells = Knapsacks(cell, width, worth, 3, 1.0)
    for one in range(3):
        own = width[cell == one], worth[cell == one]
        assert cells.profit[one] == pytest.approx(best(*own))
        joined = best(np.r_[own[0], newcomer.width], np.r_[own[1], newcomer.worth])
        assert cells.profit_with(np.array([one]), newcomer) == pytest.approx(joined)


@st.composite
def wild_scenarios(draw):
    """Tiny and huge tasks, weak links, one UE, one SBS, many MVNOs, offloading that never pays."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    ues, stations = draw(st.sampled_from([1, 2, 5, 9])), draw(st.sampled_from([1, 2, 4]))
    gains = 10 ** random.uniform(
        *draw(st.sampled_from([(-6, -2), (-16, -9), (-30, 0)])), (ues, stations)
    )
    gains[:, 1:] *= random.random((ues, stations - 1)) < 0.8
    bits = 10 ** random.uniform(*draw(st.sampled_from([(6, 7.3), (0, 3), (11, 15), (0, 15)])), ues)
    fastest = 5e5 * np.log1p(1.5 * gains.max(axis=1) / 2.7e-9) / math.log(2)
    floor = np.minimum(bits, fastest).sum() * draw(st.sampled_from([0, 0, 0.01, 0.3, 0.9, 1]))
    return Scenario.from_gains(
        gains,
        bits=bits,
        topology={"mvnos": draw(st.sampled_from([1, 3, 9]))},
        radio={"power_min_w": draw(st.sampled_from([0, 1e-4, 0.6, 1.5]))},
        task={
            "local_j_per_bit": draw(st.sampled_from([0, 1e-12, 2e-8, 1e-3])),
            "min_throughput_bits": floor,
        },
        algorithm={"price_rounds": 20, "max_inner_iterations": 3},
    )


@settings(max_examples=40)
@given(wild_scenarios())
@pytest.mark.slow
def test_any_scenario_gives_feasible_allocations_and_bounds_that_hold(scenario):
    """Each method's bound and capacity are tested against every allocation that anyone found."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = [priced(scenario), in_memory(scenario.replace({"algorithm.max_iterations": 20}))]
    rivals = [greenmec.baseline("strongest-signal", scenario, time_limit_s=None), *results]
    for result in results:
        assert all(math.isfinite(v) for v in vars(result).values() if isinstance(v, float))
        if result.status in ("converged", "not_converged"):
            assert greenmec.check(scenario, result) == []
        for rival in (rival for rival in rivals if rival.allocation):
            if result.status == "infeasible":
                assert rival.throughput_bits <= result.max_throughput_bits * (1 + 1e-9)
            elif rival.status != "floor_not_met":
                assert (
                    result.lower_bound_j
                    <= rival.energy_j * (1 + 1e-9) + 1e-13 * rival.no_offloading_j
                )
    if not scenario.task.min_throughput_bits:
        assert results[0].status == "converged"
        assert results[0].energy_j <= results[0].no_offloading_j * (1 + 1e-12)


def price_rounds(result):
    return sum(row["stage"] == "prices" for row in result.history)


@pytest.mark.parametrize("rounds", [1, 30, 47])
def test_rounds_that_are_set_stay_exact(rounds):
    scenario = Scenario(algorithm={"price_rounds": rounds})
    assert price_rounds(priced(scenario)) == rounds


def test_the_proven_gap_decides_how_many_rounds_run():
    loose, tight = (priced(Scenario(algorithm={"target_gap": gap})) for gap in (0.01, 0))
    assert (price_rounds(loose), price_rounds(tight)) == (30, 55)
    assert tight.gap <= loose.gap <= 0.01
    assert loose.lower_bound_j <= tight.lower_bound_j <= optimum(Scenario())
