"""Traces, and files with a period column."""

import warnings
from datetime import datetime, timedelta

import pytest
from support import in_memory, write
from support.traces import xs

from greenmec import InputError, InputWarning, Scenario

STATIONS = "id,x,y\nA,0,5\nB,100,5\n"


def traced(tmp_path, text, name="trace.csv", **settings):
    files = {"mobility.trace": write(tmp_path / name, text) if text else tmp_path / name}
    files["topology.stations"] = write(tmp_path / "s.csv", STATIONS)
    return Scenario().replace(files | settings)


WALK = [{"a": 0}, {"a": 5}, {"a": 10, "b": 50}, {"a": 20, "b": 45}, {"a": 30, "b": 40}]


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("time", ["0", "2", "4"]),
        ("t", ["-0.3", "1.7", "3.7"]),
        ("Time (ms)", ["500", "2500", "4500"]),
        ("timestamp", ["1769443022000", "1769443024000", "1769443026000"]),
        ("timestamp", ["1769443022.1", "1769443024.1", "1769443026.1"]),
        ("GPS time", ["20260126235958", "20260127000000", "20260127000002"]),
        ("time", ["09:59:58", "10:00:00", "10:00:02"]),
        ("date", ["2026/01/26 23:59:58", "2026/01/27 00:00:00", "2026/01/27 00:00:02"]),
        # The clocks go forward between the first two.
        ("time", ["2026-03-29T00:59:58Z", "2026-03-29T02:00:00+01:00", "2026-03-29 01:00:02 UTC"]),
    ],
)
def test_unordered_and_repeated_rows_are_interpolated_whatever_the_times(tmp_path, heading, times):
    rows = [("a", 2, 30), ("b", 2, 40), ("a", 0, 0), ("b", 1, 50), ("a", 1, 10), ("a", 1, 10)]
    lines = [f"{n},{ue},{times[at]},{x},0" for n, (ue, at, x) in enumerate(rows)]
    text = "\n".join([f"id,Taxi ID,{heading},x,y", *lines])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert xs(traced(tmp_path, text, **{"periods.interval_s": 1})) == WALK


def test_a_date_and_a_clock_in_two_columns_are_one_time(tmp_path):
    text = "id,date,time,x,y\na,2026-01-26,23:59:59,0,0\na,2026-01-27,00:00:00,9,0\n"
    assert xs(traced(tmp_path, text)) == [{"a": 0}, {"a": 9}]


def test_a_ue_is_absent_in_a_long_gap_and_a_period_may_have_none(tmp_path):
    text = "id,time,x,y\n" + "".join(f"a,{time},{time},0\n" for time in (0, 1, 2, 9, 10))
    present = [{"a": x} if x in (0, 1, 2, 9, 10) else {} for x in range(11)]
    assert xs(traced(tmp_path, text)) == present
    assert xs(traced(tmp_path, text, **{"mobility.max_gap_s": 7})) == [{"a": x} for x in range(11)]
    assert xs(traced(tmp_path, text, **{"mobility.start": 8})) == present[8:]
    result = in_memory(traced(tmp_path, text), method="pricing", out=tmp_path / "run")
    assert result.status == "converged" and [p.ues for p in result.by_period] == list(
        map(len, present)
    )
    again = in_memory(result.folder)
    assert [p.allocation for p in again.by_period] == [p.allocation for p in result.by_period]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,01/02/2026 10:00:00,0,0", "row 2: '01/02/2026 10:00:00' could be several days"),
        (
            "a,2026-01-02 10:00:00,0,0\na,2026-01-02 10:00:01Z,1,0",
            "row 3: .*only one has a time zone",
        ),
        ("a,0,0,0\na,,1,0", "row 3: time is ''"),
        ("a,0,0,0\na,inf,1,0", "row 3: time is 'inf'"),
        ("a,0,0,0\na,soon,1,0", "row 3: time is 'soon'"),
        ("a,0,0,0\nb,1,1,0", "no id has more than one row"),
        ("a,0,0,0\na,1,0,0\na,2,0,0\na,1e9,0,0", "periods are more than the limit"),
    ],
)
def test_a_bad_trace_is_refused_with_its_row(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        traced(tmp_path, f"id,time,x,y\n{rows}\n").world()


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,0,0,0\na,1,1,0\na,1,7,0", r"second place at one time on 1 row \(4\)"),
        ("a,0,0,0\na,1,1,0\na,2,900,0", "row 4: this UE comes from row 3 at 899 m/s"),
        ("a,23:59:58,0,0\na,23:59:59,0,0\na,00:00:00,1,0", "row 4: the clock goes back"),
    ],
)
def test_a_doubtful_trace_is_warned_of_with_its_row(tmp_path, rows, words):
    with pytest.warns(InputWarning, match=words):
        traced(tmp_path, f"id,time,x,y\n{rows}\n").world()


def test_a_track_across_the_180th_meridian_stays_there(tmp_path):
    text = "id,time,lat,lon\na,0,-17,179.9999\na,2,-17,-179.9999\n"
    tables = {"mobility": {"trace": write(tmp_path / "t.csv", text)}, "periods": {"interval_s": 1}}
    middle = list(Scenario(**tables).world())[1].layout
    assert abs(middle.ues.positions[0, 1]) == pytest.approx(180)


@pytest.mark.filterwarnings("ignore:.*looks like the owner")
def test_a_bus_operators_export_opens_unedited(tmp_path):
    """Its `id` numbers the rows, which come trip by trip at uneven steps, and partly quoted."""
    lines = [
        '"id","vehicle_id","trip_id","timestamp","latitude","longitude","bearing","origin",'
        '"destination","route_name","direction","operator"'
    ]
    for trip in reversed(range(16)):  # each of 8 buses makes two, with a break between
        time = datetime(2025, 3, 4, 7) + timedelta(minutes=5 * trip)
        for stop, step_s in enumerate([24, 19, 24, 31, 24, 24, 90] * 3):
            position = f"{54.3 + stop / 1000:.6f},{10.1 + trip / 1e5:.6f}"
            lines.append(
                f'{9000 + len(lines)},"{701 + trip % 8}","{trip}","{time}",{position},'
                f'{stop or ""},Ferry_Quay,North_Gate,"6",outbound,HBUS'
            )
            time += timedelta(seconds=step_s)
    timeline = Scenario(mobility={"trace": write(tmp_path / "b.csv", "\n".join(lines))}).world()
    assert len(timeline.ues) == 8 and timeline.schedule.interval_s == 24
    ues = timeline.first_layout().ues
    assert ues.ids == ["701"] and ues.positions.tolist() == [[54.3, 10.1]]


def by_period(tmp_path, gains, ues=None, **settings):
    files = {"gains": write(tmp_path / "g.csv", f"period,ue,sbs,gain\n{gains}")}
    if ues:
        files["ues"] = write(tmp_path / "u.csv", f"id,period,bits\n{ues}")
    return Scenario(topology=files, task={"min_throughput_bits": 0}, **settings)


def test_gains_and_tasks_come_by_period_and_a_ue_without_a_row_is_absent(tmp_path):
    gains = "4,b,S,4e-3\n1,a,S,1e-3\n1,b,S,2e-3\n2,a,S,3e-3\n2,b,S,5e-3\n"
    scenario = by_period(tmp_path, gains, "b,4,7e6\nb,1,2e6\na,1,1e6\na,2,3e6\nb,2,0\na,3,1e6\n")
    layouts = [inputs.layout for inputs in scenario.world()]
    assert [(one.ues.ids, one.bits.tolist(), one.links.gain.tolist()) for one in layouts] == [
        (["b", "a"], [2e6, 1e6], [2e-3, 1e-3]),
        (["a"], [3e6], [3e-3]),
        ([], [], []),
        (["b"], [7e6], [4e-3]),
    ]
    result = in_memory(scenario, out=tmp_path / "run")
    again = in_memory(result.folder)
    assert [p.allocation for p in again.by_period] == [p.allocation for p in result.by_period]


@pytest.mark.parametrize(
    ("gains", "ues", "words"),
    [
        ("-1,a,S,1e-3\n", None, "row 2: period is '-1', but periods count from 0 or 1"),
        ("1.5,a,S,1e-3\n", None, "period = false"),
        ("2,a,S,1e-3\n2,a,S,2e-3\n", None, "row 3: .*already have a gain on row 2"),
        ("1,a,S,1e-3\n", "a,1,5\na,1,6\n", "row 3: this UE and period are already on row 2"),
    ],
)
def test_a_bad_period_is_refused_with_its_row(tmp_path, gains, ues, words):
    with pytest.raises(InputError, match=words):
        by_period(tmp_path, gains, ues).world()


def test_a_scenario_of_format_1_ignores_a_period_column_as_it_always_did(tmp_path):
    assert by_period(tmp_path, "7,a,S,1e-3\n9,b,S,1e-3\n", format=1).world().ues.ids == ["a", "b"]
