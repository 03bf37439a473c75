"""Random waypoints are in their steady state from the first period on."""

import math

import numpy as np
import pytest
from support import in_memory, write

from greenmec import InputError, Scenario

UES, SIDE_M = 4500, 500
# The mean distance between two random points of a square.
LEG_M = SIDE_M * (2 + math.sqrt(2) + 5 * math.asinh(1)) / 15


def tracks(count, interval_s, **mobility):
    """Periods × UEs × 2."""
    scenario = Scenario(
        radio={"uplink_s": 1e-3},
        topology={"ues_per_mvno": UES // 3, "inps": 1, "sbs_per_inp": 1, "placement": "uniform"},
        periods={"count": count, "interval_s": interval_s},
        mobility={"fading": "gauss-markov", **mobility},  # the cheaper one
    )
    return np.array([layout.ues.positions for layout, *_ in scenario.world()])


def in_central_quarter(points):
    return (np.abs(points - SIDE_M / 2) < SIDE_M / 4).all(axis=-1).mean(axis=-1)


def central_share_under_way():
    """Of the length of many random legs."""
    start, end, along = np.random.default_rng(0).uniform(0, SIDE_M, (3, 400_000, 2))
    point = start + along[:, :1] / SIDE_M * (end - start)
    inside = (np.abs(point - SIDE_M / 2) < SIDE_M / 4).all(axis=1)
    return np.average(inside, weights=np.linalg.norm(end - start, axis=1))


@pytest.mark.parametrize(
    ("mobility", "seconds_a_metre", "pause_s"),
    [
        ({"speed_m_s": 14}, 1 / 14, 0),
        ({"speed_m_s": [1, "72 km/h"]}, math.log(20) / 19, 0),
        ({"speed_m_s": 14, "pause_s": 20}, 1 / 14, 20),
        ({"speed_m_s": [5, 30], "pause_s": [0, 40]}, math.log(6) / 25, 20),
    ],
    ids=str,
)
def test_places_speeds_and_pauses_keep_to_theory_in_every_period(
    mobility, seconds_a_metre, pause_s
):
    trip_s = LEG_M * seconds_a_metre + pause_s
    resting = pause_s / trip_s
    central = resting / 4 + (1 - resting) * central_share_under_way()
    assert in_central_quarter(tracks(25, 4.0, **mobility)) == pytest.approx(central, abs=0.03)
    for count, interval_s in ((2, 0.01), (130, 0.5)):  # at the start, and several trips later
        *_, before, last = tracks(count, interval_s, **mobility)
        speed = np.linalg.norm(last - before, axis=1) / interval_s
        assert speed.mean() == pytest.approx(LEG_M / trip_s, rel=0.07)
        assert (speed == 0).mean() == pytest.approx(resting, abs=0.04)


def test_the_normal_placement_does_not_drift_either():
    scenario = Scenario(
        topology={"ues_per_mvno": 1500, "inps": 1, "sbs_per_inp": 1},
        periods={"count": 15, "interval_s": 2.0},
        mobility={"speed_m_s": 14, "fading": "gauss-markov"},
    )
    spread = [layout.ues.positions.std() for layout, *_ in scenario.world()]
    assert spread == pytest.approx([np.mean(spread)] * 15, rel=0.035)


def test_placed_ues_drift_to_the_middle():
    share = in_central_quarter(tracks(4, 4.0, speed_m_s=14, waypoint_start="placed"))
    assert share[0] == pytest.approx(0.25, abs=0.03) and share[-1] > 0.5


def test_ues_from_a_file_set_off_from_their_places_unless_told_otherwise(tmp_path):
    ues = write(tmp_path / "ues.csv", "id,x,y\na,10,20\nb,400,300\n")
    scenario = Scenario(topology={"ues": str(ues)}, periods={"count": 2}, mobility={"speed_m_s": 3})
    assert scenario.layout().ues.positions.tolist() == [[10, 20], [400, 300]]
    drawn = scenario.replace({"mobility.waypoint_start": "stationary"}).layout().ues.positions
    assert not np.isin(drawn, [10, 20, 400, 300]).any()


def test_a_run_among_stations_from_a_file_repeats_from_its_folder(tmp_path):
    stations = write(tmp_path / "stations.csv", "id,lat,lon\na,52.5,13.4\nb,52.501,13.402\n")
    scenario = Scenario(
        task={"min_throughput_bits": 0},
        topology={"stations": str(stations), "ues_per_mvno": 2},
        periods={"count": 3, "interval_s": 5.0},
        mobility={"speed_m_s": [1, 20], "pause_s": 5},
    )
    first = in_memory(scenario, method="pricing", out=tmp_path / "run")
    again = in_memory(tmp_path / "run")
    assert [p.allocation for p in again.by_period] == [p.allocation for p in first.by_period]


@pytest.mark.parametrize(
    ("mobility", "words"),
    [
        ({"speed_m_s": [0, 5]}, "would never arrive.*pause_s"),
        ({"speed_m_s": [5, 1]}, "speed_m_s: a range is two numbers, from low to high"),
        ({"speed_m_s": [1, 2, 3]}, "two numbers"),
        ({"speed_m_s": [1, "2 kg"]}, "speed_m_s: '2 kg'.*a speed"),
        ({"speed_m_s": -1}, "speed_m_s: should be greater than or equal to 0, not -1$"),
        ({"pause_s": math.nan}, "pause_s"),
        ({"model": "static", "pause_s": 3}, 'for model = "waypoint"'),
        ({"fading": "rice"}, "jakes"),
    ],
    ids=str,
)
def test_bad_settings_are_named(mobility, words):
    with pytest.raises(InputError, match=words):
        Scenario(mobility=mobility)
