"""Columns that are not read, and the advice on them."""

import re
import tomllib
import warnings

import numpy as np
import pytest
from support import cli, write

from greenmec import InputError, Scenario
from greenmec.offloading.basics.errors import InputWarning


def with_table(tmp_path, key, text, compute=True, **topology):
    topology[key] = write(tmp_path / f"{key}.csv", text)
    return Scenario(topology=topology, compute={} if compute else None)


def followed(scenario):
    """The layout, once the first line of each warning or error has been followed."""
    for _ in range(6):
        try:
            with warnings.catch_warnings(action="error"):
                return scenario.layout()
        except (InputError, InputWarning) as doubt:
            key, table = re.search(
                r"(topology\.\w+) = (\{(?:[^{}]|\{[^{}]*\})*\})", str(doubt)
            ).groups()
            scenario = scenario.replace({key: tomllib.loads(f"a = {table}")["a"]})
    raise AssertionError("the advice goes round in circles")


@pytest.mark.parametrize(
    ("file", "heading", "cell", "key", "value"),
    [
        ("ues", "TaskSize", "400", "bits", 4e5),
        ("ues", "data_size_kb", "400", "bits", 4e5),
        ("ues", "D_i (Mbits)", "2", "bits", 2e6),
        ("ues", "total_bytes", "50000", "bits", 4e5),
        ("ues", "payload", "50 kB", "bits", 4e5),
        ("ues", "computing_power", "3.5", "cpu_hz", 3.5e9),
        ("ues", "f_local", "1200", "cpu_hz", 1.2e9),
        ("ues", "tx_power", "30", "power_max_w", 1.0),
        ("ues", "DDL", "0.02", "deadline_s", 0.02),
        ("ues", "T_max", "20", "deadline_s", 0.02),
        ("ues", "divisible", "False", "splittable", 0),
        ("ues", "cycles", "300", "cycles_per_bit", 300),
        ("ues", "cpu_demand", "3e9", "cycles_per_bit", 300),
        ("ues", "num_cpu_instructions_count", "3e9", "cycles_per_bit", 300),
        ("ues", "computation_density", "300", "cycles_per_bit", 300),
        ("ues", "Energy per bit (nJ)", "20", "local_j_per_bit", 2e-8),
        ("stations", "processing_power", "12", "server_hz", 12e9),
        ("stations", "capacity_ghz", "2", "server_hz", 2e9),
        ("stations", "MIPS", "8000", "server_hz", 8e9),
    ],
)
def test_following_the_advice_gives_the_right_value(tmp_path, file, heading, cell, key, value):
    layout = followed(with_table(tmp_path, file, f"id,x,y,{heading}\na,0,0,{cell}\n"))
    assert (getattr(layout, file).specs | {"bits": layout.bits})[key].tolist() == [value]


def test_each_piece_of_advice_keeps_the_last(tmp_path):
    text = "IMEI,x,y,TaskSize,DDL,cores\na,0,0,400,20,4\n"
    layout = followed(with_table(tmp_path, "ues", text, ue_columns={"id": 1}))
    assert (layout.ues.ids, layout.bits[0], layout.ues.specs["deadline_s"][0]) == (["a"], 4e5, 0.02)


def test_other_columns_are_only_listed(tmp_path):
    others = "idle_power_w,battery_capacity,speed,memory_mb,cpu_model,server_id"
    scenario = with_table(tmp_path, "ues", f"id,x,y,{others}\na,0,0,1,2,3,4,A15,6\n")
    with warnings.catch_warnings(action="error"):
        assert scenario.layout().readings[0].unread == tuple(others.split(","))


@pytest.mark.slow
def test_inspect_lists_every_column_that_was_not_read(tmp_path):
    notes = [f"note{letter}" for letter in "abcdefghijkl"]
    write(tmp_path / "u.csv", f"id,x,y,{','.join(notes)},\n1,0,0{',?' * 12},7\n")
    write(tmp_path / "g.csv", "ue,sbs,gain,band\n1,A,1e-4,n78\n")
    files = "--set", "topology.ues=u.csv", "--set", "topology.gains=g.csv"
    shown = cli("inspect", *files, cwd=tmp_path).stdout
    assert f"not read: {', '.join(notes)}, column 16\n" in shown and "not read: band\n" in shown


def test_without_compute_its_columns_are_warned_of_until_that_is_settled(tmp_path):
    scenario = with_table(tmp_path, "ues", "id,x,y,deadline_ms\na,0,0,20\n", compute=False)
    with pytest.warns(InputWarning, match=r"deadline_ms would give deadline_s.*\[compute\]"):
        scenario.layout()
    assert followed(scenario).ues.specs == {}


@pytest.mark.parametrize("placement", ["normal", "uniform"])
def test_rows_without_positions_stand_where_generated_ones_would(tmp_path, placement):
    same = {"mvnos": 1, "ues_per_mvno": 3, "inps": 1, "sbs_per_inp": 2, "placement": placement}
    generated = Scenario(topology=same, seed=4).layout()
    servers = write(tmp_path / "s.csv", "name,capacity_ghz,ram\nn,2,16\ns,3,32\n")
    tasks = "task,task_kbit\nt0,200\nt1,400\nt2,100\n"
    scenario = with_table(tmp_path, "ues", tasks, stations=servers, placement=placement)
    with pytest.warns(InputWarning, match="no positions, so the seed draws a place"):
        layout = scenario.replace({"seed": 4}).layout()
    assert layout.ues.ids == ["t0", "t1", "t2"]
    np.testing.assert_array_equal(layout.ues.positions, generated.ues.positions)
    np.testing.assert_array_equal(layout.stations.positions, generated.stations.positions)
    assert all("placed at random" in reading.notes for reading in layout.readings)


def test_they_stand_beside_the_other_files_sites(tmp_path):
    stations = write(tmp_path / "s.csv", "server_id,lat,lon\nA,54.32,10.14\n")
    layout = followed(with_table(tmp_path, "ues", "id,bits\na,5\nb,6\n", stations=stations))
    assert layout.stations.ids == ["A"]
    np.testing.assert_allclose(layout.ues.positions, [[54.32, 10.14]] * 2, atol=0.005)
