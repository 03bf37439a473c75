"""The steering of V."""

import numpy as np
import pytest

import greenmec


@pytest.mark.filterwarnings("ignore::greenmec.InputWarning")
def test_v_stays_as_it_is_while_no_energy_can_be_saved():
    """Otherwise a later load, which needs the network, would wait until V had come back."""
    scenario = greenmec.Scenario.from_gains(
        np.full((1, 1), 1e-6),
        bits=1e5,
        radio={"uplink_s": 0.1},
        compute={"cpu_hz": 1e9, "local_j_per_bit": 0},
        queues={},
        periods={"count": 12},
    )
    result = greenmec.baseline("no-offloading", scenario, time_limit_s=None)
    prices = [period.allocation[0].wait_j_per_bit for period in result.by_period]
    assert result.energy_j == 0
    assert prices == pytest.approx([prices[0]] * 12, rel=1e-9, abs=0)
