"""Method `admm` as a whole: its answers, its determinism and its message counts."""

import statistics

import pytest
from support import SMALL, in_memory, optimum
from support.cases import case
from support.seeds import first

import greenmec
from greenmec import Scenario


@pytest.mark.parametrize(
    ("ues", "stations", "most"),
    first(1, [(6, 10, 0.1), (20, 10, 0.005), (11, 10, 0.1), (20, 20, 0.1)]),
)
@pytest.mark.slow
def test_fresh_draws_stop_near_the_optimum_with_a_valid_bound(ues, stations, most):
    excess = []
    for seed in range(50, 54 if ues < 20 else 52):
        scenario = Scenario(seed=seed, topology={"ues_per_mvno": ues, "sbs_per_inp": stations})
        result, best = in_memory(scenario), optimum(scenario)
        assert result.status == "converged"
        assert greenmec.check(scenario, result) == []
        assert result.lower_bound_j <= best <= result.energy_j * 1.0001
        excess.append(result.energy_j / best - 1)
    assert statistics.mean(excess) <= most


@pytest.mark.parametrize(
    ("name", "most"),
    first(2, [("paper", 0.005), ("low-power", float("inf")), ("floor-binds", 0.01)])
    + first(0, [("light", 0.1), ("knee", 0.1), ("dense", 0.1), ("mixed-tasks", 0.1)]),
)
@pytest.mark.slow
def test_each_kind_of_network_stops_near_its_optimum(name, most):
    scenario, best = case(name)
    result = in_memory(scenario)
    assert result.status == "converged"
    assert greenmec.check(scenario, result) == []
    assert result.lower_bound_j <= best
    assert -1e-4 <= result.energy_j / best - 1 <= most


@pytest.mark.slow
def test_a_floor_that_needs_more_power_is_reported_as_missed():
    scenario, _ = case("floor-needs-power")
    # Out of reach, the floor would keep every inner loop going up to its limit.
    result = in_memory(scenario.replace({"algorithm.max_inner_iterations": 3}))
    assert result.status == "floor_not_met" and result.gap is None
    assert [line[:3] for line in greenmec.check(scenario, result)] == ["(6)"]


def test_the_allocation_is_bit_identical_on_every_network(paper_run):
    for shuffle in (None, 1):
        again = in_memory(shuffle=shuffle)
        assert again.allocation == paper_run.allocation
        assert (again.history, again.traffic) == (paper_run.history, paper_run.traffic)


def test_another_seed_gives_another_allocation():
    assert in_memory(SMALL, seed=2).allocation != in_memory(SMALL, seed=3).allocation


def step_messages(result):
    return sum(result.traffic[step].messages for step in "2356")


def test_the_papers_topology_sends_24_messages_an_iteration_with_one_inner_iteration():
    result = in_memory(Scenario(algorithm={"max_inner_iterations": 1, "max_iterations": 30}))
    assert step_messages(result) == 24 * 30


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 2), (4, 3)])
def test_message_counts_follow_the_documented_formula(n, m):
    changes = {"topology.mvnos": n, "topology.inps": m, "task.local_j_per_bit": 2e-9}
    changes |= {"task.min_throughput_bits": 10e6, "algorithm.max_inner_iterations": 4}
    result = in_memory(SMALL.replace(changes))
    outer, inner = result.iterations, sum(row["inner_iterations"] for row in result.history)
    assert inner > outer
    assert {step: traffic.messages for step, traffic in result.traffic.items()} == {
        "setup": 2 * n * m + 2 * (n + m + 1),
        "1": n * m + n,
        "2": 2 * n * inner,
        "3": n * m * outer,
        "5": n * m * outer,
        "6": 2 * n * outer,
        "closing": 3 * n * m + 5 * n + 2 * m + 2,
    }
    assert result.messages == sum(traffic.messages for traffic in result.traffic.values())


@pytest.mark.parametrize("iterations", [1, 2, 16, 17])
def test_a_run_cut_short_still_closes_to_a_feasible_allocation(iterations):
    scenario = Scenario(algorithm={"max_iterations": iterations})
    result = in_memory(scenario)
    assert (result.status, result.exit_code, result.iterations) == ("not_converged", 4, iterations)
    assert greenmec.check(scenario, result) == []


def test_a_ue_that_has_given_up_sends_nothing_at_all():
    result = in_memory(Scenario(topology={"ues_per_mvno": 40, "sbs_per_inp": 5}))
    assert result.status == "converged"
    assert 10 <= sum(row.time_s > 0 for row in result.allocation) <= 20


def test_a_floor_of_exactly_all_tasks_is_met():
    scenario = Scenario(
        task={"bits": 1e6, "min_throughput_bits": 6e6}, topology={"ues_per_mvno": 2}
    )
    result = in_memory(scenario)
    assert result.status == "converged" and greenmec.check(scenario, result) == []
