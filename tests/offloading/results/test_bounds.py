"""A bound above the cost of the allocation in hand is dropped and reported, under any method."""

import numpy as np
import pytest
from support import SMALL, in_memory

import greenmec
from greenmec.agents.methods.bidding.time_market import TimeBuyer
from greenmec.launcher.folder.summary import summary_rows

FREE = SMALL.replace({"task.min_throughput_bits": 0})


def method(**proofs):
    class Operator(greenmec.Mvno):
        def solve(self):
            time, power = np.full((2, len(self.bits)), [[0.005], [1.0]])
            return self.finish(self.ues.argmin(-self.snr), time, power)

    class Coordinator(greenmec.Coordinator):
        def solve(self):
            return self.finish(**proofs)

    return greenmec.Method(mvno=Operator, coordinator=Coordinator)


def test_a_bound_is_kept_up_to_the_energy_and_dropped_above_it():
    energy_j = in_memory(FREE, method=method()).energy_j
    assert in_memory(FREE, method=method(bound=energy_j)).gap == 0
    result = in_memory(FREE, method=method(bound=1.001 * energy_j))
    rows = dict(summary_rows(result))
    assert (result.lower_bound_j, result.gap, result.energy_j) == (None, None, energy_j)
    assert "Proven gap" not in rows and "must be false" in rows["Cause"]
    assert "wrong figure" in rows["Advice"]


def test_an_allocation_that_meets_the_floor_refutes_a_proof_that_none_can():
    result = in_memory(SMALL.replace({"task.min_throughput_bits": 1e3}), method=method(capacity=1))
    assert result.status == "converged" and result.throughput_bits > 1e3


@pytest.mark.parametrize("live", [False, True])
def test_prices_that_count_with_the_wrong_sign_prove_nothing(monkeypatch, live):
    terms = TimeBuyer.bound_terms
    monkeypatch.setattr(TimeBuyer, "bound_terms", lambda *a: (terms(*a)[0], 0 * terms(*a)[1]))
    changes = {"algorithm.method": "bidding", "periods.count": 3, "periods.live": live}
    result = in_memory(FREE.replace(changes))
    assert (result.lower_bound_j, result.gap) == (None, None)
    assert result.reason.startswith("3 of 3 periods had a false bound; in period 1, ")
    assert "0.00%" not in str(summary_rows(result))
    assert not live or not any(row["lower_bound_j"] for row in result.by_period[0].history)
