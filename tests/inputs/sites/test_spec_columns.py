"""The columns that [compute] reads."""

import warnings

import numpy as np
import pytest
from support import write

from greenmec import InputError, Scenario
from greenmec.offloading.basics.errors import InputWarning

NAN = np.nan


def with_column(tmp_path, key, heading, cells, compute=None, **topology):
    rows = "".join(f"n{row};{10 * row};0;{cell}\n" for row, cell in enumerate(cells))
    topology[key] = write(tmp_path / f"{key}.csv", f"id;x;y;{heading}\n{rows}")
    return Scenario(topology=topology, compute=compute or {})


@pytest.mark.parametrize(
    ("heading", "cells", "key", "values"),
    [
        ("deadline_s", ["0.02", "", "30 ms"], "deadline_s", [0.02, NAN, 0.03]),
        ("Deadline (ms)", ["50", "0.01 s", "N/A"], "deadline_s", [0.05, 0.01, NAN]),
        ("deadline [µs]", ["900"], "deadline_s", [9e-4]),
        ("deadline", ["20ms", "1e-2 s"], "deadline_s", [0.02, 0.01]),
        ("cpu_ghz", ["2,5", "inf", "∞"], "cpu_hz", [2.5e9, np.inf, np.inf]),
        ("cpu", ["2,5 GHz", "Infinity"], "cpu_hz", [2.5e9, np.inf]),
        ("max_power_dBm", ["30", "2 W"], "power_max_w", [1.0, 2.0]),
        ("power_min_mw", ["1", "-10 dBm", "0"], "power_min_w", [1e-3, 1e-4, 0]),
        ("Local energy (nJ/bit)", ["20"], "local_j_per_bit", [2e-8]),
        ("local_nj_per_bit", ["20"], "local_j_per_bit", [2e-8]),
        ("handover_mj", ["5"], "handover_j", [5e-3]),
        ("Cycles/bit", ["300"], "cycles_per_bit", [300]),
        ("cycles_per_byte", ["800", ""], "cycles_per_bit", [100, NAN]),
        ("cycles_per_kbit", ["5000"], "cycles_per_bit", [5]),
        ("cycles_perbyte", ["800"], "cycles_per_bit", [100]),
        ("local_nj_per_byte", ["8"], "local_j_per_bit", [1e-9]),
        ("Deadline in milliseconds", ["30"], "deadline_s", [0.03]),
        ("cpukHz", ["7000"], "cpu_hz", [7e6]),
        ("DEADLINEMS", ["30"], "deadline_s", [0.03]),
        ("cpu (Gcycles/s)", ["2"], "cpu_hz", [2e9]),
        ("kappa", ["1e-28"], "kappa", [1e-28]),
        ("splittable", ["TRUE", "no", "", "0"], "splittable", [1, 0, NAN, 0]),
    ],
)
def test_units_may_stand_in_the_heading_or_the_cell(tmp_path, heading, cells, key, values):
    layout = with_column(tmp_path, "ues", heading, cells).layout()
    assert list(layout.ues.specs) == [key]
    np.testing.assert_array_equal(layout.ues.specs[key], values)
    assert f"{heading} as {key}" in str(layout.readings[0])


def test_a_cell_wins_over_the_table_and_an_empty_one_leaves_it(tmp_path):
    scenario = with_column(tmp_path, "stations", "server_ghz", ["4", ""], {"server_hz": "9 GHz"})
    assert scenario.layout().stations.specs["server_hz"].tolist() == [4e9, 9e9]
    with pytest.warns(InputWarning, match="compute.server_hz has no effect"):
        with_column(tmp_path, "stations", "server_ghz", ["4"], {"server_hz": "9 GHz"}).layout()


@pytest.mark.parametrize(("heading", "value"), [("Latency (ms)", 2e-5), ("alarms", 0.02)])
def test_a_named_column_has_the_unit_that_it_ends_in(tmp_path, heading, value):
    scenario = with_column(tmp_path, "ues", heading, ["0.02"], ue_columns={"deadline_s": heading})
    assert scenario.layout().ues.specs["deadline_s"].tolist() == [value]


@pytest.mark.parametrize(
    ("key", "heading", "cell", "words"),
    [
        ("ues", "deadline_ms", "80", ["row 3", "80 ms", "raise radio.uplink_s"]),
        ("ues", "deadline_s", "2 GHz", ["row 3", "deadline_s", "'2 GHz'", "it is a frequency"]),
        ("ues", "deadline", "20", ["row 3", "no unit", "deadline_s"]),
        ("ues", "deadline_s", "inf", ["row 3", "from 1e-09"]),
        ("ues", "cpu_ghz", "#DIV/0!", ["row 3", "cpu_ghz is '#DIV/0!'", "spreadsheet's error"]),
        ("ues", "splittable", "#N/A", ["row 3", "spreadsheet's error"]),
        ("ues", "handover_j", "5 MJ", ["row 3", "'MJ' is not understood"]),
        ("ues", "cpu_hz", "0", ["row 3", "cpu_hz is '0'", "2 GHz"]),
        ("ues", "cpu_hz", "2.4", ["row 3", "2 GHz"]),
        ("ues", "cpu_hz", "fast", ["row 3", "not a number"]),
        ("ues", "cpu_hz", "1,500 MHz", ["row 3", "thousands"]),
        ("ues", "kappa", "3 J", ["row 3", "plain number"]),
        ("ues", "energy_weight", "0", ["row 3", "from 1e-06"]),
        ("ues", "handover_j", "1e999 J", ["row 3", "handover_j"]),
        ("ues", "power_max_dbm", "1e300", ["row 3", "power_max_dbm"]),
        ("ues", "splittable", "maybe", ["row 3", "true or false"]),
        ("ues", "power_max_w", "0.2", ["row 3", "radio.power_min_w (0.6 W)", "(0.2 W)"]),
        ("ues", "power_min_w", "2", ["row 3", "radio.power_max_w (1.5 W)"]),
        ("ues", "kapa", "1e-28", ["'kapa'", "kappa = false"]),
        ("ues", "server_ghz", "4", ["server_hz", "station file"]),
        ("stations", "cpu_ghz", "4", ["UE file", 'server_hz = "cpu_ghz"']),
        ("stations", "server_hz", "-1", ["row 3", "server_hz"]),
    ],
)
def test_bad_values_and_headings_are_refused(tmp_path, key, heading, cell, words):
    scenario = with_column(tmp_path, key, heading, ["", cell])
    with pytest.raises(InputError) as error:
        scenario.layout()
    assert [word for word in [f"{key}.csv", *words] if word not in str(error.value)] == []
    without = scenario.replace({"compute": None}).layout()
    assert without.ues.specs == without.stations.specs == {}


def test_a_column_is_set_against_the_worse_end_of_a_range(tmp_path):
    scenario = with_column(tmp_path, "ues", "power_max_w", ["1"], {"power_min_w": [0, 1.001]})
    with pytest.raises(InputError, match=r"row 2: compute\.power_min_w \(1\.001 W\)"):
        scenario.layout()


def test_a_heading_that_shares_a_word_is_warned_of_until_that_is_settled(tmp_path):
    scenario = with_column(tmp_path, "ues", "cpu_score", ["15"])
    with pytest.warns(InputWarning, match="cpu_hz = false"):
        scenario.layout()
    with warnings.catch_warnings(action="error"):
        assert scenario.replace({"topology.ue_columns.cpu_hz": False}).layout().ues.specs == {}


@pytest.mark.parametrize(
    ("row", "words"),
    [("a,1,0,0,2", "already on row 2"), ("a,2,5,0,2", "x is '5'"), ("a,-1,0,0,2", "periods count")],
)
def test_only_a_stations_server_and_bandwidth_change(tmp_path, row, words):
    path = write(tmp_path / "s.csv", f"id,period,x,y,server_ghz\na,1,0,0,4\n{row}\n")
    with pytest.raises(InputError, match=f"row 3: .*{words}"):
        Scenario(topology={"stations": path}, compute={}).world()


def test_a_stations_rows_may_come_in_any_order(tmp_path):
    path = write(tmp_path / "s.csv", "id,period,x,y,server_ghz\nm,3,,,5\np,1,9,0,10\nm,1,0,0,20\n")
    stations = Scenario(topology={"stations": path}, compute={}).layout().stations
    assert (stations.ids, stations.specs["server_hz"].tolist()) == (["p", "m"], [1e10, 2e10])


@pytest.mark.parametrize(
    ("file", "heading", "key", "value"),
    [
        ("ues", "latency_ms", "deadline_s", 0.016),
        ("ues", "max_delay_ms", "deadline_s", 0.016),
        ("ues", "Mean work, cycles a byte", "cycles_per_bit", 2),
        ("stations", "bw_mhz", "bandwidth_hz", 16e6),
        ("stations", "BW (kHz)", "bandwidth_hz", 16e3),
    ],
)
def test_a_likely_heading_is_warned_of_and_the_advice_works(tmp_path, file, heading, key, value):
    scenario = with_column(tmp_path, file, heading, ["16"])
    with pytest.warns(InputWarning) as caught:
        scenario.layout()
    assert f'{key} = "{heading}"' in str(caught[0].message)
    layout = scenario.replace({f"topology.{file[:-1]}_columns.{key}": heading}).layout()
    assert getattr(layout, file).specs[key].tolist() == [value]


@pytest.mark.parametrize(
    ("file", "heading", "key", "cause"),
    [
        ("ues", "deadline (slots)", "deadline_s", "'slots' is not understood"),
        ("ues", "Deadline (x10 ms)", "deadline_s", "not understood"),
        ("ues", "cpu GHz per core", "cpu_hz", "'per core' is not understood"),
        ("ues", "cpu_mips", "cpu_hz", "counts operations"),
        ("ues", "max_power_ghz", "power_max_w", "does not fit"),
        ("ues", "kappa (1e-27)", "kappa", "not understood"),
        ("ues", "size_mb", "bits", "could be bits or bytes"),
        ("ues", "bits (thousands)", "bits", "not understood"),
        ("ues", "size (512 B)", "bits", "not understood"),
        ("ues", "task_length (MI)", "cycles", "counts operations"),
        ("stations", "bandwidth_mbps", "bandwidth_hz", "does not fit"),
    ],
)
@pytest.mark.parametrize("is_named", [False, True])
def test_a_unit_that_does_not_fit_is_refused(tmp_path, file, heading, key, cause, is_named):
    columns = {f"{file[:-1]}_columns": {key: heading} if is_named else {}}
    with pytest.raises(InputError, match=f"row 2: .*{cause}") as error:
        with_column(tmp_path, file, heading, ["1"], **columns).layout()
    assert f'{key} = "' not in str(error.value)


@pytest.mark.parametrize(
    ("heading", "cell", "unit", "bits"),
    [
        ("Task Size (KB)", "50", None, 4e5),
        ("TaskSizeKB", "50", None, 4e5),
        ("input_size_Mb", "2", None, 2e6),
        ("Task size (M bits)", "2", None, 2e6),
        ("task_bits (kbit)", "2", None, 2e3),
        ("payload [MiB]", "1", None, 2**23),
        ("image_size_bytes", "100", None, 800),
        ("TaskSize", "50 kB", None, 4e5),
        ("size_kB", "1,5 Mbit", None, 1.5e6),
        ("TaskSize", "400", "kbit", 4e5),
        ("size_mb", "2", "MB", 16e6),
        ("size (blocks)", "2", "512 B", 8192),
    ],
)
def test_a_size_has_its_unit(tmp_path, heading, cell, unit, bits):
    columns = {"bits": {"column": heading, "unit": unit}} if unit else {}
    with warnings.catch_warnings(action="error"):
        scenario = with_column(tmp_path, "ues", heading, [cell], ue_columns=columns)
        assert scenario.layout().bits.tolist() == [bits]
    named = scenario.replace({"topology.ue_columns": columns or {"bits": heading}})
    assert named.layout().bits.tolist() == [bits]


@pytest.mark.parametrize("heading", ["result_size_bytes", "Size (output, kB)", "input_bit_rate"])
def test_no_other_amount_is_taken_or_advised_for_the_size(tmp_path, heading):
    with warnings.catch_warnings(action="error"):
        assert with_column(tmp_path, "ues", heading, ["5"]).layout().bits.tolist() == [10e6]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"bits": {"column": "a", "unit": "GHz"}}, "bits: the unit 'GHz' does not fit"),
        ({"bits": {"column": "a", "unit": "0 bit"}}, "not understood"),
        ({"bits": {"unit": "kbit"}}, "a table such as"),
        ({"id": {"column": "a", "unit": "s"}}, "id: it takes no unit"),
        ({"x": {"column": "a", "unit": "s"}}, "x: .* is a time"),
    ],
)
def test_a_given_unit_must_fit_its_role(columns, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(topology={"ue_columns": columns})


@pytest.mark.parametrize(
    ("heading", "cell", "named"),
    [
        ("cpu_cycles", "8e7", {}),
        ("Workload (Mcycles)", "80", {}),
        ("required_gigacycles", "0.08", {}),
        ("cpu_cycles", "8e7", {"cycles_per_bit": "cpu_cycles"}),
        ("C", "80", {"cycles": {"column": "C", "unit": "Mcycles"}}),
        ("cpu_cycles", "200", {"cycles_per_bit": "cpu_cycles"}),
    ],
)
def test_the_cycles_of_a_task_are_divided_by_its_bits(tmp_path, heading, cell, named):
    scenario = with_column(tmp_path, "ues", f"bits;{heading}", [f"400000;{cell}"], ue_columns=named)
    assert scenario.layout().ues.specs["cycles_per_bit"].tolist() == [200]


@pytest.mark.parametrize("cell", ["", "-", "n/a"])
def test_a_missing_speed_is_infinite_only_with_a_warning(tmp_path, cell):
    with pytest.warns(InputWarning, match="server_hz is missing for n1, and so is infinite"):
        with_column(tmp_path, "stations", "server_ghz", ["4", cell]).layout()


def test_positions_and_times_may_be_given_units_too(tmp_path):
    columns = {"x": {"column": "a", "unit": "km"}, "y": "b", "arrival": {"column": 3, "unit": "ms"}}
    path = write(tmp_path / "u.csv", "a,b,c\n0.1,0.2,0\n0.3,0.4,500\n")
    world = Scenario(topology={"ues": path, "ue_columns": columns}).world()
    assert world.ues.positions.tolist() == [[100, 200], [300, 400]]
    assert (world.schedule.count, world.schedule.interval_s) == (2, 0.5)


def test_an_older_scenario_reads_its_files_as_before_and_is_warned(tmp_path):
    scenario = with_column(tmp_path, "ues", "size_kB;deadline_ms", ["5;#N/A"])
    with pytest.warns(InputWarning) as caught:
        layout = scenario.replace({"format": 3}).layout()
    assert layout.bits.tolist() == [10e6] and np.isnan(layout.ues.specs["deadline_s"]).all()
    said = " ".join(str(warning.message) for warning in caught)
    assert 'bits = "size_kB"' in said and "counts as an empty cell" in said
