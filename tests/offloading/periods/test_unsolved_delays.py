"""Under a price on time, the tasks of a period without an allocation are computed locally."""

import numpy as np
import pytest

import greenmec


@pytest.mark.filterwarnings("ignore::greenmec.InputWarning")
@pytest.mark.parametrize("solver", ["bidding", "optimal"])
def test_an_infeasible_period_tells_their_delays(solver):
    scenario = greenmec.Scenario.from_gains(
        np.full((3, 1), 1e-6),
        bits=[1e5, 2e5, 6e5],
        topology={"mvnos": 2},
        radio={"uplink_s": 0.1},
        task={"min_throughput_bits": 1e6},
        compute={"cpu_hz": 5e8, "cycles_per_bit": 100, "delay_j_per_s": 1},
        periods={"count": 2},
    )
    if solver == "bidding":
        result = greenmec.run(scenario, network="memory")
    else:
        result = greenmec.baseline(solver, scenario, time_limit_s=None)
    assert result.delays == [(0.02, 2), (0.04, 2), (0.12, 2)]
    for period in result.by_period:
        assert (period.status, period.completed) == ("infeasible", 3)
        assert period.mean_delay_s == pytest.approx(0.06)
    assert not [line for line in greenmec.check(scenario, result) if "(delay)" in line]
