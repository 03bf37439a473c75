"""`greenmec inspect`."""

import math
import re

import pytest
from support import ROOT, cli, refused, write

from greenmec import Scenario
from greenmec.analysis.inspection import inspection


@pytest.mark.parametrize(
    ("share", "verdict"), [(0.45, "can be met"), (0.9, "may be met"), (1.1, "cannot be met")]
)
def test_the_floor_is_set_against_what_can_be_carried(share, verdict):
    # Both UEs are strongest at one SBS, so they carry half of what two SBSs could.
    one_cell = 0.05 * 10e6 * math.log2(1 + 1.5 * 1e-4 / 2.7e-9)
    gains = [[1e-4, 0.99e-4], [1e-4, 0.99e-4]]
    scenario = Scenario.from_gains(gains, task={"min_throughput_bits": share * 2 * one_cell})
    text = inspection(scenario, scenario.layout())
    assert verdict in text and f"between {one_cell / 1e6:.4g} Mbit" in text
    assert re.search(r"best link \[dB\]( +47.4){5}", text)


def test_distances_are_in_metres(tmp_path):
    files = {
        "ues": write(tmp_path / "u.csv", "x,y\n30,40\n"),
        "stations": write(tmp_path / "s.csv", "x,y\n0,0\n330,440\n"),
    }
    scenario = Scenario(topology=files)
    assert re.search(
        r"all links \[m\] +50 +95 +275 +455 +500", inspection(scenario, scenario.layout())
    )


@pytest.mark.slow
def test_the_command_shows_the_files_and_draws_a_map_without_overwriting(tmp_path):
    arguments = "inspect", ROOT / "examples/harbour", "--map", tmp_path / "map.png"
    done = cli(*arguments, cwd=tmp_path)
    assert "from SITE_ID" in done.stdout and "Harbour Net (4)" in done.stdout, done.stderr
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"]
    refused(cli(*arguments), "--force")


def test_devices_and_servers_are_shown_with_what_they_allow():
    # One SBS of 1 GHz can compute 0.5 Mbit in 50 ms, however good the link is.
    devices = {"cpu_hz": [1e9, math.inf], "splittable": [False, True]}
    scenario = Scenario.from_gains([[1e-4], [1e-4]], devices=devices, servers={"server_hz": 1e9})
    text = inspection(scenario, scenario.layout())
    assert re.search(r"Speed of a phone \[GHz\] +1 .* inf\n", text)
    assert "1 cannot be split, and 1 would be late" in text
    assert "and 500 kbit" in text and "cannot be met" in text
