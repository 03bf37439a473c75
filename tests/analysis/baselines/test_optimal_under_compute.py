"""`optimal` with servers, deadlines and unlike devices, against an oracle."""

import math
from dataclasses import replace

import pytest
from support.edge_cases import REGIMES, edge_at_any_scale, edge_scenario
from support.edge_oracle import edge_cost, edge_optimum
from support.seeds import DRAWS, first
from support.tiny import tiny_at_any_scale

import greenmec
from greenmec.analysis.baselines import optimal
from greenmec.analysis.baselines.exact import partitions
from greenmec.analysis.baselines.problem import Problem
from greenmec.offloading.model.layout import Carried


@pytest.fixture(params=["partitions", "milp"])
def either_way(request, monkeypatch):
    if request.param == "milp":
        monkeypatch.setattr(partitions, "is_small", lambda problem: False)


def assert_is_the_optimum(scenario):
    result, best = greenmec.baseline("optimal", scenario, time_limit_s=None), edge_optimum(scenario)
    if best.cost_j == math.inf:
        assert result.status == "infeasible" and result.has_compute
    else:
        assert result.status == "converged" and result.gap <= 1e-4
        assert result.cost_j == pytest.approx(best.cost_j, rel=1.2e-4)
        assert result.lower_bound_j <= best.cost_j * (1 + 1e-7)
    return result


def with_a_floor(scenario, share):
    return scenario.replace({"task.min_throughput_bits": share * scenario.layout().bits.sum()})


@pytest.mark.parametrize("regime", first(3, reversed(REGIMES)))
@pytest.mark.slow
def test_it_equals_brute_force(regime, either_way):
    assert_is_the_optimum(edge_scenario(regime, 4, 2, seed=1))


@pytest.mark.parametrize("regime", ["dvfs", "whole-tasks"])
def test_a_floor_costs_more_until_it_is_out_of_reach(regime):
    scenario = edge_scenario(regime, 3, 2, seed=2)
    free = greenmec.baseline("optimal", scenario, time_limit_s=None)
    more = scenario.replace({"task.min_throughput_bits": 1.05 * free.throughput_bits})
    floored = assert_is_the_optimum(more)
    assert floored.status == "infeasible" or floored.cost_j > free.cost_j
    assert assert_is_the_optimum(with_a_floor(scenario, 1.01)).status == "infeasible"


@pytest.mark.slow
@pytest.mark.parametrize("share", first(1, [0.8, 0.5]))
@pytest.mark.parametrize("regime", first(2, REGIMES))
def test_it_equals_brute_force_under_a_floor(regime, share):
    assert_is_the_optimum(with_a_floor(edge_scenario(regime, 4, 2, seed=3), share))


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(1, range(DRAWS)))
def test_it_equals_brute_force_at_any_scale(seed, either_way):
    assert_is_the_optimum(edge_at_any_scale(seed))


@pytest.mark.parametrize("handover_j", first(1, [1e-3, 1]))
@pytest.mark.slow
def test_it_weighs_a_handover(handover_j, either_way):
    scenario = edge_scenario("both", 3, 2, seed=4, compute={"handover_j": handover_j})
    layout, free = scenario.layout(), edge_optimum(scenario)
    names = zip(layout.ues.owners, layout.ues.ids, free.cells, strict=True)
    elsewhere = {(mvno, ue): layout.stations.ids[cell == 0] for mvno, ue, cell in names}
    layout = replace(layout, carried=Carried(elsewhere))
    problem = Problem.of(scenario.shared(), layout)
    *_, answer = optimal.improving_answers(problem, 1e-4, math.inf)
    best = edge_optimum(scenario, layout).cost_j
    assert answer.finished and free.cost_j * 1.001 < answer.bound <= best
    assert problem.cost(answer.solution) == pytest.approx(best, rel=1.2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_on_the_papers_problem_the_general_way_agrees_with_the_papers(seed, either_way):
    scenario = tiny_at_any_scale(seed)
    settings = scenario.shared().model_copy(update={"compute": "departs"})
    problem = Problem.of(settings, scenario.layout())
    *_, answer = optimal.improving_answers(problem, 1e-4, math.inf)
    paper = greenmec.baseline("optimal", scenario, time_limit_s=None)
    if paper.status == "infeasible":
        assert answer.bound == math.inf
    else:
        assert answer.finished and answer.bound <= paper.energy_j
        assert problem.cost(answer.solution) == pytest.approx(paper.energy_j, rel=2e-4)


@pytest.mark.parametrize("regime", REGIMES)
def test_a_dozen_ues_are_solved_and_their_cells_cost_what_the_oracle_says(regime):
    scenario = edge_scenario(regime, 12, 4, seed=5)
    result = greenmec.baseline("optimal", scenario, time_limit_s=None)
    cells = [int(row.sbs) - 1 if row.offloaded_bits else -1 for row in result.allocation]
    assert result.status == "converged"
    assert result.cost_j == pytest.approx(edge_cost(scenario, cells), rel=1.2e-4)


@pytest.mark.slow
def test_a_larger_case_gives_its_best_answer_and_a_bound_at_the_time_limit():
    scenario = edge_scenario("servers", 30, 8, seed=6)
    result = greenmec.baseline("optimal", scenario, time_limit_s=10)
    naive = greenmec.baseline("strongest-signal", scenario, time_limit_s=None)
    assert 0 <= result.lower_bound_j <= result.cost_j <= naive.cost_j
