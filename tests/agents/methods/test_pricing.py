"""What is peculiar to method `pricing`. `test_near_optimal.py` has its quality."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import SMALL, in_memory, optimum
from support.oracles import require

import greenmec
from greenmec import Scenario
from greenmec.launcher.folder.summary import summary
from greenmec.offloading.solvers.value_curves import Curves, Knapsacks


def priced(scenario=None, **options):
    return in_memory(scenario, method="pricing", **options)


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
