"""Scenarios: files, generation, arrays, and what is refused."""

import numpy as np
import pytest
from support import cli, in_memory, refused, write

import greenmec
from greenmec import InputError, Scenario
from greenmec.launcher.folder.plan import Plan


def test_init_writes_the_defaults_and_does_not_overwrite(tmp_path):
    assert cli("init", cwd=tmp_path).returncode == 0
    path = tmp_path / "scenario.toml"
    assert Scenario.load(path).model_dump() == Scenario().model_dump()
    path.write_text("seed = 5")
    refused(cli("init", cwd=tmp_path), "already exists")
    assert path.read_text() == "seed = 5"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[radio]\nbandwith_hz = 1e6", ["radio.bandwith_hz", "did you mean radio.bandwidth_hz"]),
        ("rho = 1.0", ["rho", "did you mean algorithm.rho"]),
        ('[task]\nbits = "many"', ["task.bits", "number", "'many'"]),
        ("[topology]\nmvnos = 2.5", ["topology.mvnos", "integer"]),
        ("[topology]\nmvnos = true", ["topology.mvnos"]),
        ("radio = 3", ["radio", "table"]),
        ("[radio]\nuplink_s = -1", ["radio.uplink_s", "-1"]),
        ("[radio]\nnoise_w = nan", ["radio.noise_w", "nan"]),
        ("[algorithm]\nprimal_tolerance = inf", ["algorithm.primal_tolerance"]),
        ("[radio]\npower_min_w = 2", ["power_min_w", "above power_max_w"]),
        ("[radio]\npower_max_w = 0.2", ["set power_min_w too", "noise_w", "--preset 3gpp-umi"]),
        ('[topology]\nues = "absent.csv"', ["topology.ues", "absent.csv", "does not exist"]),
        ('[algorithm]\nmethod = "magic"', ["algorithm.method", "admm"]),
        ("format = 5", ["format"]),
        ("self = 2", ["self", "unknown key"]),
        ("seed = = 1", ["not valid TOML", "line 1"]),
    ],
)
def test_a_bad_scenario_names_its_file_and_key(tmp_path, text, words):
    with pytest.raises(InputError) as caught:
        Plan.of(Scenario.load(write(tmp_path / "bad.toml", text)))
    for word in ["bad.toml", *words]:
        assert word in str(caught.value)


def test_a_bad_scenario_exits_2_before_anything_is_made(tmp_path):
    write(tmp_path / "bad.toml", "[task]\nbits = -1")
    refused(cli("run", "bad.toml", cwd=tmp_path), "bad.toml", "task.bits")
    refused(cli("run", "absent.toml", cwd=tmp_path), "absent.toml")
    refused(cli("run", "--set", "task.bit=1", cwd=tmp_path), "task.bit")
    assert [path.name for path in tmp_path.iterdir()] == ["bad.toml"]


def test_a_seed_fixes_the_network_in_every_release():
    layout = Scenario().layout()
    assert layout.links.gain[:2] == pytest.approx([1.85497762e-05, 1.45922661e-05])
    assert not np.isin(Scenario(seed=2).layout().links.gain, layout.links.gain).any()


def test_links_per_ue_keeps_the_nearest_with_their_gains():
    full, few = Scenario().layout(), Scenario(topology={"links_per_ue": 3}).layout()
    distance = np.linalg.norm(full.ues.positions[:, None] - full.stations.positions, axis=2)
    assert few.links.sbs.tolist() == np.sort(distance.argsort()[:, :3]).ravel().tolist()
    assert (few.links.gain == full.links.gain.reshape(60, 20)[few.links.ue, few.links.sbs]).all()


def test_rows_without_ids_owners_or_bits_are_numbered_and_dealt_out(tmp_path):
    write(tmp_path / "u.csv", "x,y\n0,0\n1,0\n2,0\n3,0\n")
    layout = Scenario.load(write(tmp_path / "s.toml", '[topology]\nues = "u.csv"')).layout()
    assert (layout.ues.ids, layout.ues.owners) == (list("1234"), list("1231"))
    assert layout.bits.tolist() == [10e6] * 4


def test_a_scenario_from_arrays_runs_and_its_folder_reproduces_it(tmp_path):
    gains = np.random.default_rng(0).uniform(1e-6, 1e-3, (5, 3))
    gains[0, 1:] = 0
    scenario = Scenario.from_gains(
        gains,
        mvno=["b", "a", "b", "a", "=c"],
        bits=[12.345, 2e6, 3e6, 4e6, 5e6],
        ue_ids=["007", "-1", "x,y", "é", "'=q"],
        seed=np.int64(4),
        task={"min_throughput_bits": 0},
    )
    result = greenmec.run(scenario, out=tmp_path / "run", network="memory")
    assert [row.ue for row in result.allocation] == ["007", "-1", "x,y", "é", "'=q"]
    assert result.allocation[0].sbs == "1"
    assert in_memory(tmp_path / "run" / "scenario.toml").allocation == result.allocation


@pytest.mark.parametrize(
    ("gains", "options", "words"),
    [
        ([1e-3], {}, "matrix"),
        ([[np.nan]], {}, r"gains\[0, 0\] is nan"),
        ([[-1.0]], {}, "outside"),
        ([[1j]], {}, "modulus"),
        ([[1e-3], [0]], {}, "'2' has no link"),
        ([[1e-3]], {"mvno": ["a", "b"]}, "2 UE owners"),
        ([[1e-3]], {"bits": [1, 2]}, "bits must be"),
        ([[1e-3], [1e-3]], {"ue_ids": "aa"}, "list of 2"),
    ],
)
def test_bad_arrays_are_refused(gains, options, words):
    with pytest.raises(InputError, match=words):
        Scenario.from_gains(gains, **options)
