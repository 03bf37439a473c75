"""Parquet, and large CSV files, give what Python's own reader gives for a small one."""

import io
import json
import struct
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from support.site_files import STATIONS, UES, layout
from support.traces import places, traced

from greenmec import InputError, Scenario
from greenmec.inputs.tables import blocks, delimited
from greenmec.offloading.basics import threads


def as_parquet(text):
    return pd.read_csv(io.StringIO(text), dtype={"id": str, "ue": str}).to_parquet()


def test_each_site_file_may_be_parquet(tmp_path):
    texts = UES, STATIONS, "ue,sbs,gain_db\n007,A,-61.5\n08,B,-70\n08,A,\n"
    plain, typed = layout(tmp_path, *texts), layout(tmp_path, *map(as_parquet, texts))
    assert typed.ues.ids == ["007", "08"] and typed.bits.tolist() == [2.5e6, 4e6]
    assert typed.ues.owners == plain.ues.owners
    assert typed.stations.positions.tolist() == plain.stations.positions.tolist()
    assert typed.links.gain.tolist() == pytest.approx([10**-6.15, 1e-7])


MINUTES = pd.date_range("2024-07-01 10:00", periods=3, freq="min")


@pytest.mark.filterwarnings("error::greenmec.InputWarning")
@pytest.mark.parametrize(
    ("times", "start"),
    [
        (MINUTES, "2024-07-01 10:01"),
        (MINUTES.tz_localize("Europe/Rome").as_unit("ms"), "2024-07-01 10:01"),
        (MINUTES - MINUTES[0], 60),
        (np.array([0, 60, 120], np.int16), 60),
    ],
)
@pytest.mark.parametrize("is_geoparquet", [False, True])
def test_a_trace_in_parquet_keeps_its_types(tmp_path, times, start, is_geoparquet):
    north = [50.1, 50.101, 50.102]
    points = [struct.pack("<BIdd", 1, 1, 8.6, latitude) for latitude in north]
    where = {"geometry": points} if is_geoparquet else {"lat": north, "lon": 8.6}
    frame = pd.DataFrame({"uid": pd.Categorical([7] * 3), "time": times, **where})
    found = places(traced(tmp_path, frame.set_index("time").to_parquet(), "t.pq", start=start))
    assert found == [{"7": (50.101, 8.6)}, {"7": (50.102, 8.6)}]


def test_geoparquet_is_in_its_own_projection(tmp_path):
    about = {"columns": {"geometry": {"crs": {"id": {"authority": "EPSG", "code": 32632}}}}}
    points = {"geometry": [struct.pack("<BIdd", 1, 1, 500_000, 0)]}
    parquet.write_table(
        pa.table(points, metadata={"geo": json.dumps(about)}), saved := io.BytesIO()
    )
    assert layout(tmp_path, saved.getvalue(), None).ues.positions[0] == pytest.approx([0, 9])


def test_a_cut_parquet_file_is_refused_as_such(tmp_path):
    with pytest.raises(InputError, match="not a readable Parquet file"):
        layout(tmp_path, as_parquet(UES)[:-20])


TIMES = ["{s}", "{s}.5", "2024-07-01 10:00:{s:02}", "2024-07-01T10:00:{s:02}+02:00", "9:00:{s:02}"]
TIMES += ["14/05/2024 10:00:{s:02}", "{s} s"]
ODD_CELLS = ["", "NA", " 7 ", '"7"', "1e1", "+3", "far", "inf", "é", "7\t"]
ODD_LINES = ["", "{0}{0}{0}", "a{0}1", "a{0}1{0}2{0}3{0}4", "  "]


def odd_trace(random):
    mark, form = random.choice(list(",;\t ")), random.choice(TIMES)
    lines = [mark.join(["id", "time", "x", "y"])]
    for second in range(30):
        time = form.format(s=second)
        for ue in ("a", "007"):
            cells = [ue, f'"{time}"' if " " in time and mark == " " else time, f"{second}.25", "3"]
            if random.random() < 0.015:
                cells[random.integers(4)] = random.choice(ODD_CELLS)
            lines.append(mark.join(cells))
        if random.random() < 0.02:
            lines.append(random.choice(ODD_LINES).format(mark))
    return random.choice(["\n", "\r\n", "\r"]).join(lines)


def outcome(folder, text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = places(traced(folder, text))
        except InputError as error:
            found = str(error)
    return found, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("seed", range(4))
def test_a_large_file_gives_the_positions_and_messages_of_a_small_one(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    texts = [odd_trace(random) for _ in range(20)]
    texts.append("id,time,x,y\n" + "".join(f"a,{s},{s},0\n" for s in range(99)) + 'a,99,99,"0')
    small = [outcome(tmp_path, text) for text in texts]
    monkeypatch.setattr(delimited, "WORTH_ARROW", 0)
    monkeypatch.setattr(delimited, "_STRETCH", 300)
    monkeypatch.setattr(blocks, "ROWS_A_BLOCK", 5)
    monkeypatch.setattr(threads, "_ROWS_A_PART", 16)
    for text, wanted in zip(texts, small, strict=True):
        assert outcome(tmp_path, text) == wanted
    assert {type(found) for found, _ in small} == {list, str}


def in_parquet(metadata=None, **columns):
    parquet.write_table(pa.table(columns, metadata=metadata), saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(("unit", "ticks"), [("ms", 40), ("us", 40_000), ("ns", 40_000_000)])
def test_a_durations_unit_wins_over_its_heading(tmp_path, unit, ticks):
    deadlines = pa.array([ticks, None], pa.duration(unit))
    (path := tmp_path / "ues.pq").write_bytes(in_parquet(x=[0, 9], y=[0, 9], deadline_ms=deadlines))
    scenario = Scenario(topology={"ues": path}, compute={"deadline_s": 0.03})
    assert scenario.layout().ues.specs["deadline_s"].tolist() == [0.04, 0.03]


@pytest.mark.parametrize("odd_ns", [0, 1])
@pytest.mark.parametrize("settings", [{}, {"time_unit": "h"}, {"time_format": "%d/%m/%Y"}])
def test_a_durations_unit_wins_in_a_trace(tmp_path, odd_ns, settings):
    times = pa.array([odd_ns, 2 * 10**9 + odd_ns], pa.duration("ns"))
    trace = in_parquet(id=["a", "a"], time_min=times, x=[0, 2], y=[0, 0])
    scenario = traced(tmp_path, trace, periods__interval_s=1, **settings)
    assert places(scenario) == [{"a": (x, 0)} for x in range(3)]
