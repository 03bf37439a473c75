"""The methods that claim to be near the optimum, against the exact solver and over wide ranges."""

import math
import statistics
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import in_memory, optimum
from support.cases import case
from support.seeds import first

import greenmec
from greenmec import Scenario

pytestmark = pytest.mark.parametrize("method", ["pricing", "bidding"])


@pytest.mark.parametrize(
    ("ues", "stations", "mixed"),
    first(2, [(6, 10, False), (15, 10, True), (20, 10, False), (11, 10, False), (20, 20, False)]),
)
@pytest.mark.slow
def test_fresh_draws_are_near_optimal_with_a_proof(method, ues, stations, mixed):
    excess, gaps = [], []
    for seed in range(70, 73):
        scenario = Scenario(seed=seed, topology={"ues_per_mvno": ues, "sbs_per_inp": stations})
        if mixed:
            gains = scenario.layout().links.gain.reshape(3 * ues, -1)
            bits = np.random.default_rng(seed).uniform(2e6, 20e6, 3 * ues)
            scenario = Scenario.from_gains(gains, bits=bits)
        result, best = in_memory(scenario, method=method), optimum(scenario)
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
def test_each_kind_of_network_is_solved_within_1_percent(method, name):
    scenario, best = case(name)
    result = in_memory(scenario, method=method)
    assert result.status == "converged" and greenmec.check(scenario, result) == []
    # The optima are good to 0.01%, and the subsets can prove a bound closer than that.
    assert result.lower_bound_j <= best * (1 + 1e-4) and result.energy_j <= 1.01 * best


def test_a_floor_out_of_reach_is_proved_so_even_where_the_quick_test_passes(method):
    # Each UE has a link that would carry its task, and each SBS a fast UE, but they are the same.
    gains = [[1e-2, 1e-2, 1e-2], [1e-2, 0, 0], [1e-2, 0, 0]]
    scenario = Scenario.from_gains(gains, task={"min_throughput_bits": 25e6})
    result = in_memory(scenario, method=method)
    most = 10e6 + 0.05 * 10e6 * math.log2(1 + 1.5 * 1e-2 / 2.7e-9)
    assert optimum(scenario) is None and result.iterations > 0
    assert result.status == "infeasible" and most <= result.max_throughput_bits <= 1.01 * most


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
        topology={
            "mvnos": draw(st.sampled_from([1, 3, 9])),
            "inps": draw(st.sampled_from([1, 2, 4])),
        },
        radio={"power_min_w": draw(st.sampled_from([0, 1e-4, 0.6, 1.5]))},
        task={
            "local_j_per_bit": draw(st.sampled_from([0, 1e-12, 2e-8, 1e-3])),
            "min_throughput_bits": floor,
        },
        algorithm={"price_rounds": 20, "max_inner_iterations": 3},
    )


@given(scenario=wild_scenarios())
@pytest.mark.slow
def test_any_scenario_gives_feasible_allocations_and_bounds_that_hold(method, scenario):
    """Each method's bound and capacity are tested against every allocation that anyone found."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".* has no effect")
        admm = in_memory(scenario.replace({"algorithm.max_iterations": 20}))
        results = [in_memory(scenario, method=method), admm]
    rivals = [greenmec.baseline("strongest-signal", scenario, time_limit_s=None), *results]
    for result in results:
        assert all(math.isfinite(v) for v in vars(result).values() if isinstance(v, float))
        if result.status in ("converged", "not_converged"):
            assert greenmec.check(scenario, result) == []
        for rival in (rival for rival in rivals if rival.allocation):
            if result.status == "infeasible":
                assert rival.throughput_bits <= result.max_throughput_bits * (1 + 1e-9)
            elif result.lower_bound_j is None:  # it was above an allocation below the floor
                assert result.status == "floor_not_met"
            elif rival.status != "floor_not_met":
                assert (
                    result.lower_bound_j
                    <= rival.energy_j * (1 + 1e-9) + 1e-13 * rival.no_offloading_j
                )
    if not scenario.task.min_throughput_bits:
        assert results[0].status == "converged"
        assert results[0].energy_j <= results[0].no_offloading_j * (1 + 1e-12)
