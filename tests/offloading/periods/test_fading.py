"""Fading over time, against Jakes' and Rayleigh's formulas."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

from greenmec import Scenario

LIGHT_M_S = 299_792_458


def fading(count, speed, **settings):
    """Periods × links. Without path loss, the paper's gain is the fading's modulus."""
    scenario = Scenario(
        radio={"path_loss_exponent": 0},
        topology={"sbs_per_inp": 50},
        periods={"count": count},
        mobility={"speed_m_s": speed},
    ).replace(settings)
    return np.array([layout.links.gain**2 for layout, *_ in scenario.world()])


@pytest.mark.parametrize(
    ("speed", "carrier", "model"),
    [
        (0.1, 3.5e9, "static"),
        (0.02, 28e9, "waypoint"),
        (1.4, 0.8e9, "waypoint"),
        (30, 3.5e9, "static"),
    ],
)
def test_the_powers_correlation_is_j0_squared_at_every_lag(speed, carrier, model):
    power = fading(40, speed, **{"radio.carrier_hz": carrier, "mobility.model": model})
    lag = np.abs(np.subtract.outer(np.arange(40), np.arange(40)))
    error = np.corrcoef(power) - j0(2 * np.pi * speed * 0.05 * lag * carrier / LIGHT_M_S) ** 2
    # One pair of periods has a standard error near 0.015, and the sum of 64 waves a bias of 1/64.
    assert np.abs(error).max() < 0.09
    assert max(abs(error[lag == k].mean()) for k in range(1, 30)) < 0.035


@pytest.mark.parametrize("speed", [0.05, 14])
def test_it_is_rayleigh_in_every_period_and_links_are_independent(speed):
    power = fading(12, speed)
    assert max(stats.kstest(period, "expon").statistic for period in power) < 0.03
    assert (power < 0.01).mean() == pytest.approx(-np.expm1(-0.01), rel=0.3)  # deep fades
    last = power[-1].reshape(60, 100)
    assert abs(np.corrcoef(last[:, 1:].ravel(), last[:, :-1].ravel())[0, 1]) < 0.05
    assert abs(np.corrcoef(last[1:].ravel(), last[:-1].ravel())[0, 1]) < 0.05


def test_over_a_long_run_each_link_is_rayleigh_by_itself():
    few = {"topology.ues_per_mvno": 1, "topology.sbs_per_inp": 2}
    power = fading(1500, 14, **few)
    assert np.abs(power.mean(axis=0) - 1).max() < 0.15
    assert stats.kstest(power.ravel(), "expon").statistic < 0.02


def test_it_follows_the_way_gone_and_not_the_number_of_periods():
    fine, coarse = fading(9, 0.1), fading(3, 0.1, **{"periods.interval_s": 0.2})
    assert fine[::4] == pytest.approx(coarse, rel=1e-6, abs=1e-9)


def test_it_stands_still_while_a_ue_pauses():
    scenario = Scenario(periods={"count": 2}, mobility={"speed_m_s": 10, "pause_s": 20})
    first, second = (layout for layout, *_ in scenario.world())
    rests = (first.ues.positions == second.ues.positions).all(axis=1)
    same = (first.links.gain == second.links.gain).reshape(60, -1).all(axis=1)
    assert (same == rests).all() and 0 < rests.sum() < 60


@pytest.mark.parametrize("settings", [{"mobility.fading": "gauss-markov"}, {"format": 2}])
def test_the_gauss_markov_chain_stays_reachable(settings):
    power, one_step = fading(7, 0.1, **settings), j0(2 * np.pi * 0.005 * 3.5e9 / LIGHT_M_S)
    assert np.corrcoef(power)[0] == pytest.approx(one_step ** (2 * np.arange(7)), abs=0.05)
    assert stats.kstest(power[-1], "expon").statistic < 0.03
