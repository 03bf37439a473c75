"""The oracles give known answers, and own up when they have not converged."""

import math

import numpy as np
import pytest
from support import oracles

from greenmec import Scenario


def test_brute_force_finds_the_power_that_just_fills_the_period():
    scenario = Scenario.from_gains(
        [[1e-3]], radio={"power_min_w": 0}, task={"bits": 4e6, "min_throughput_bits": 0}
    )
    power = (2 ** (4e6 / (10e6 * 0.05)) - 1) * 2.7e-9 / 1e-3
    assert oracles.brute_force(scenario) == pytest.approx(power * 0.05, rel=1e-7)
    assert oracles.brute_force(scenario.replace({"task.min_throughput_bits": 5e6})) == math.inf


def test_brute_force_that_stops_early_fails_as_an_oracle():
    scenario = Scenario.from_gains(
        [[1e-3], [1e-5]], radio={"power_min_w": 0}, task={"bits": 2e6, "min_throughput_bits": 0}
    )
    with pytest.raises(oracles.OracleError):
        oracles.brute_force(scenario, halvings=6)


def test_a_projection_that_stalls_fails_as_an_oracle(monkeypatch):
    half_plane = np.array([[1.0, 1.0]]), np.array([2.0])
    assert oracles.nearest_point(np.array([3.0, 3.0]), *half_plane) == pytest.approx([1, 1])
    monkeypatch.setattr(oracles, "nnls", lambda *_, **__: (np.array([0.1]), 0.0))
    with pytest.raises(oracles.OracleError):
        oracles.nearest_point(np.array([3.0, 3.0]), *half_plane)


def test_the_grid_of_powers_equals_brute_force_and_fails_as_an_oracle_if_too_coarse():
    at_1_watt = 0.05 * 10e6 * math.log2(1 + 1e-4 / 2.7e-9)
    scenario = Scenario.from_gains([[1e-4], [1e-5]], task={"min_throughput_bits": at_1_watt})
    exact = oracles.brute_force(scenario)
    assert oracles.on_a_grid_of_powers(scenario, steps=200) == pytest.approx(exact)
    with pytest.raises(oracles.OracleError):
        oracles.on_a_grid_of_powers(scenario, steps=2)
