"""`bidding` under a price on time and under [queues], where costs vanish or differ hugely."""

import numpy as np
import pytest
from support.edge_cases import edge_at_any_scale

import greenmec

pytestmark = pytest.mark.filterwarnings("ignore::greenmec.InputWarning")


def _run(ues=2, **tables):
    gains = np.array([[1e-6, 1e-7], [1e-7, 1e-6]])[:ues]
    scenario = greenmec.Scenario.from_gains(gains, bits=2e5, radio={"uplink_s": 0.1}, **tables)
    return greenmec.run(scenario, network="memory")


@pytest.mark.slow
def test_free_local_computing_on_a_shared_channel_costs_nothing():
    result = _run(compute={"local_j_per_bit": 0}, queues={}, interference={}, periods={"count": 1})
    assert (result.status, result.cost_j, result.completed) == ("converged", 0, 2)


@pytest.mark.slow
def test_no_bound_is_above_the_cost_under_a_tiny_v():
    compute = {"cpu_hz": 1e8, "splittable": False}
    (period,) = _run(1, compute=compute, queues={"v": 1e-9}, periods={"count": 1}).by_period
    assert period.backlog_bits == 0 and period.lower_bound_j <= period.cost_j


@pytest.mark.slow
@pytest.mark.parametrize("hurried", [True, False])
def test_an_mvno_that_returns_bounds_its_cost_at_the_others_price_on_the_floor(hurried):
    scenario = edge_at_any_scale(245, 3, 3, upkeep=True, hurried=hurried)
    scenario = scenario.replace({"periods.count": 2, "periods.task_chance": 0.7})
    first, second = (set(inputs.layout.ues.owners) for inputs in scenario.world())
    assert not first & second
    result = greenmec.run(scenario, network="memory")
    assert "false" not in result.reason and result.lower_bound_j <= result.cost_j
