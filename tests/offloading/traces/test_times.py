"""Times as people write them, and the part of a trace that a run covers."""

import re
from datetime import date, datetime, time, timedelta

import pytest
from support.traces import traced, workbook, xs

from greenmec import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")

WALK = [{"a": 0}, {"a": 60}, {"a": 120}]


def table(times, heading="time", step=60):
    rows = (f'a;"{time}";{at * step};0' for at, time in enumerate(times))
    return "\n".join([f"id;{heading};x;y", *rows])


def is_a_walk(scenario, step_s=60):
    return xs(scenario) == WALK and scenario.world().schedule.interval_s == pytest.approx(step_s)


def minutes_from(first, form):
    return [(first + timedelta(minutes=n)).strftime(form) for n in range(3)]


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %I:%M %p",
        "%a %b %d %H:%M:%S +0000 %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%Y-%m-%d %H:%M:%S.%f+01",
        "%Y/%m/%d %H:%M",
        "%Y%m%dT%H%M%SZ",
    ],
)
def test_a_date_that_has_one_reading_needs_no_setting(tmp_path, form):
    times = minutes_from(datetime(2024, 3, 31, 23, 59), form)
    assert is_a_walk(traced(tmp_path, table(times), start="2024-03-31 23:59"))


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S.%f"])
def test_a_date_with_two_readings_is_refused_with_the_format_of_each(tmp_path, form):
    text = table(minutes_from(datetime(2024, 3, 4, 23, 59), form))
    with pytest.raises(InputError, match=r"row 2: .*could be several days.*time_format") as caught:
        traced(tmp_path, text).world()
    assert f'"{form}" for 04 March 2024' in str(caught.value)
    assert is_a_walk(traced(tmp_path, text, time_format=form))
    assert is_a_walk(traced(tmp_path, text, topology__time_format=form))


@pytest.mark.parametrize(
    ("heading", "times", "settings"),
    [
        ("Time (h)", [0, 0.016667, 0.033333], {}),
        ("time_min", [5, 6, 7], {}),
        ("time", [5, 6, 7], {"time_unit": "min"}),
        ("Time (h)", [5, 6, 7], {"time_unit": "minutes", "topology__time_unit": "ms"}),
        ("time", ["45321,375", "45321,37569", "45321,37639"], {"time_unit": "day"}),
        ("time", ["9:59:00", "10:00:00", "10:01:00"], {}),
        ("time", ["11:59 AM", "12:00 PM", "12:01 PM"], {}),
        ("time", ["23:59:00", "24:00:00", "24:01:00"], {}),
        ("time", ["23:59:00", "1 day, 0:00:00", "1 day, 0:01:00"], {}),
        ("time", ["0 days 23:59:00", "1 days 00:00:00", "1 days 00:01:00"], {}),
        ("time", ["PT59M", "PT1H", "PT1H60S"], {}),
        ("time", ["0 s", "1 min", "120000 ms"], {}),
        ("time", ["08:30", "09:30", "10:30"], {"time_format": "%M:%S"}),
    ],
)
def test_numbers_clocks_and_durations(tmp_path, heading, times, settings):
    assert is_a_walk(traced(tmp_path, table(times, heading), **settings))


@pytest.mark.parametrize(
    ("heading", "times", "unit", "step_s"),
    [
        ("time", [45321.375, 45321.37569444, 45321.37638889], "day", 60),
        ("time", [739281.375, 739281.37569444, 739281.37638889], "day", 60),
        ("frame", [780, 790, 800], "6 s", 60),
        ("Frame_ID", [1, 2, 3], "2 s", 2),
    ],
)
def test_numbers_that_are_no_seconds_are_warned_of(tmp_path, heading, times, unit, step_s):
    with pytest.warns(InputWarning) as caught:
        traced(tmp_path, table(times, heading)).world()
    assert re.search("read as seconds.*mobility.time_unit", str(caught[0].message))
    assert is_a_walk(traced(tmp_path, table(times, heading), time_unit=unit), step_s)


def test_each_frame_is_a_period_unless_the_uplink_is_set(tmp_path):
    text = table([1, 2, 3, 4, 5, 6], "frame", step=0.04)
    frames = traced(tmp_path, text, time_unit="40 ms", length_unit="m")
    assert frames.radio.uplink_s == frames.world().schedule.interval_s == 0.04
    assert [period["a"] for period in xs(frames)] == [0, 0.04, 0.08, 0.12, 0.16, 0.2]
    for changes in ({"radio.uplink_s": 0.05}, {"periods.interval_s": 0.05}):
        slower = frames.replace(changes)
        assert slower.radio.uplink_s == 0.05
        assert [period["a"] for period in xs(slower)] == [0, 0.05, 0.1, 0.15, 0.2]


EVE, DAY = date(2024, 5, 14), date(2024, 5, 15)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (["date", "time"], [(EVE, time(23, 59)), (DAY, time(0)), (DAY, time(0, 1))]),
        (
            ["Date", "Time"],
            [("14/05/2024", "23:59:00"), ("15/05/2024", "0:00:00"), ("15/05/2024", "0:01:00")],
        ),
        (["time"], [[datetime(2024, 5, 14, 23, 59) + timedelta(minutes=n)] for n in range(3)]),
        (["time"], [[timedelta(hours=47, minutes=59 + n)] for n in range(3)]),
    ],
)
@pytest.mark.parametrize("name", ["t.xlsx", "t.csv"])
def test_a_spreadsheets_dates_clocks_and_durations(tmp_path, header, cells, name):
    rows = [["id", *header, "x", "y"], *(["a", *own, 60 * n, 0] for n, own in enumerate(cells))]
    text = "\n".join(";".join(map(str, row)) for row in rows)
    assert is_a_walk(traced(tmp_path, workbook(rows) if name == "t.xlsx" else text, name))


@pytest.mark.parametrize(
    ("times", "settings", "words"),
    [
        (
            ["2024-05-14 10:00", "2024-02-30 10:00"],
            {},
            "row 3: '2024-02-30 10:00' is not understood",
        ),
        (["14/05/2024 10:00", "05/15/2024 10:00"], {}, "row 3: .*time_format"),
        (["May 14 2024 10:00 CST", "May 14 2024 10:01 CST"], {}, "row 2: .*time_format"),
        (
            ["14/05/2024 10:00"] * 2,
            {"time_format": "%m/%d/%Y %H:%M"},
            "does not have the time_format",
        ),
        (["10:00:00", "noon"], {}, "row 3: time is 'noon'"),
        ([0, 1], {"time_format": "dd/mm/yyyy"}, "time_format.*strptime"),
        ([0, 1], {"time_unit": "ft"}, "time_unit"),
    ],
)
def test_a_bad_time_or_setting_is_refused(tmp_path, times, settings, words):
    with pytest.raises(InputError, match=words):
        traced(tmp_path, table(times), **settings).world()


HOURS = table([f"2024-07-01T{9 + n // 60:02}:{n % 60:02}:00+02:00" for n in range(181)])


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2024-07-01 10:00", "2024-07-01 10:02"),
        (datetime(2024, 7, 1, 10), datetime(2024, 7, 1, 10, 2)),
        ("2024-07-01T08:00:00Z", "2024-07-01T04:02:00-04:00"),
        (1719820800, 1719820920),
    ],
)
def test_a_start_without_a_zone_is_in_the_traces(tmp_path, start, end):
    found = xs(traced(tmp_path, HOURS, start=start, end=end))
    assert found == [{"a": 3600}, {"a": 3660}, {"a": 3720}]


def test_a_start_in_seconds_on_a_trace_of_dates_is_refused_with_the_date_to_write(tmp_path):
    with pytest.raises(InputError, match='run from "2024-07-01 09:00:00') as caught:
        traced(tmp_path, HOURS, start=900).world()
    start = re.search('mobility.start = "(.*)"', str(caught.value))[1]
    assert xs(traced(tmp_path, HOURS, start=start, periods__count=2)) == [{"a": 900}, {"a": 960}]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"start": "2024-07-02 10:00"}, "ends .* before mobility.start: its times run from"),
        ({"start": "2024-07-01 10:00", "end": "2024-07-01 09:30"}, "no UE from mobility.start"),
        ({"start": "2024-06-01 10:00", "periods__count": 5}, "no UE is present in the 5 periods"),
    ],
)
def test_a_part_without_anybody_is_refused_with_the_traces_times(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        traced(tmp_path, HOURS, **settings).world()


def test_a_zone_on_the_start_alone_is_warned_of(tmp_path):
    with pytest.warns(InputWarning, match="mobility.start has a time zone"):
        traced(tmp_path, HOURS.replace("+02:00", ""), start="2024-07-01T12:00+02:00").world()
