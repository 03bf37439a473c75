"""The 3GPP channel, against published test points and its own distributions."""

import math

import numpy as np
import pytest
from scipy import stats
from support import cli, in_memory, refused, write

import greenmec
from greenmec import InputWarning, Scenario

PLAIN = {"model": "3gpp-umi", "noise_w": "-96 dBm", "shadowing": False, "fading": False}


def losses_db(folder, distances, **radio):
    topology = {
        "stations": write(folder / "s.csv", "x,y\n0,0\n"),
        "ues": write(folder / "u.csv", "x,y\n" + "".join(f"0,{d}\n" for d in distances)),
    }
    return -10 * np.log10(Scenario(radio=PLAIN | radio, topology=topology).layout().links.gain)


@pytest.mark.parametrize(
    ("sight", "expected"),  # from the test suite of ns-3
    [
        ("always", [69.8591, 88.4122, 119.3114, 147.2696]),
        ("never", [76.7563, 107.9432, 143.1886, 167.8617]),
    ],
)
def test_path_loss_at_5_ghz(tmp_path, sight, expected):
    found = losses_db(tmp_path, [0, 10, 100, 1000, 5000], carrier_hz=5e9, line_of_sight=sight)
    assert found == pytest.approx([expected[0], *expected], abs=0.05)


@pytest.mark.parametrize(("distance", "chance"), [(18, 1), (36, 0.5 + 0.5 / math.e), (180, 0.106)])
def test_the_chance_of_line_of_sight(tmp_path, distance, chance):
    (direct,) = losses_db(tmp_path, [distance], line_of_sight="always")
    in_sight = np.isclose(losses_db(tmp_path, [distance] * 5000), direct)
    assert in_sight.mean() == pytest.approx(chance, abs=0.02)


@pytest.mark.parametrize(("sight", "sigma"), [("always", 4), ("never", 7.82)])
def test_shadowing_is_normal_in_db_and_fading_exponential_in_power(tmp_path, sight, sigma):
    mean, shadowed, faded = (
        losses_db(tmp_path, [100] * 5000, line_of_sight=sight, **more)
        for more in ({}, {"shadowing": True}, {"fading": True})
    )
    assert stats.kstest(shadowed - mean, stats.norm(0, sigma).cdf).pvalue > 0.001
    assert stats.kstest(10 ** ((mean - faded) / 10), stats.expon.cdf).pvalue > 0.001
    assert abs(np.corrcoef(shadowed, faded)[0, 1]) < 0.05


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"radio": {"carrier_hz": "2 GHz"}}, 'carrier_hz has no effect unless radio.model is "3'),
        ({"radio": PLAIN | {"path_loss_exponent": 3}}, "path_loss_exponent has no effect"),
        ({"radio": {"model": "3gpp-umi"}}, "drowns"),
        ({"radio": PLAIN, "topology": {"area_m": "200 km"}}, "beyond the 5 km"),
    ],
)
def test_doubtful_settings_warn(settings, words):
    with pytest.warns(InputWarning, match=words):
        greenmec.baseline("no-offloading", Scenario(**settings), time_limit_s=None)


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_the_preset_runs_as_it_is(tmp_path):
    assert cli("init", "--preset", "3gpp-umi", cwd=tmp_path).returncode == 0
    scenario = Scenario.load(tmp_path)
    thermal_w = 1.380649e-23 * 290 * scenario.radio.bandwidth_hz
    assert scenario.radio.noise_w == pytest.approx(thermal_w * 10**0.5, rel=0.02)
    result = in_memory(scenario)
    assert result.status == "converged" and result.gap < 0.01
    refused(cli("init", "other.toml", "--preset", "5g", cwd=tmp_path), "3gpp-umi")
