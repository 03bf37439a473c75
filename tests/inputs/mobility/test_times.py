"""Times as people write them, and the part of a trace that a run covers."""

import json
import re
from datetime import date, datetime, time, timedelta

import pytest
from support.site_files import workbook
from support.traces import traced, xs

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
        "%Y%m%d%H%M%S.0",
        "%Y-%m-%d-%H:%M:%S",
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
        ("time", [5900, 10000, 10100], {"time_format": "%H%M%S"}),
        ("time", ["11:59 AM", "12:00 PM", "12:01 PM"], {"time_format": "%H:%M %p"}),
        ("time", ["4/5/21 23:59", "5/5/21", "5/5/21 0:01"], {"time_format": "%d/%m/%y %H:%M"}),
        ("frame", [0, 1800, 3600], {"time_unit": "1/30 s"}),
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
        ("10:00", time(10, 2)),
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


def test_a_start_in_the_hour_that_comes_twice_is_the_first(tmp_path):
    clocks = "02:58:00+02:00", "02:59:00+02:00", "02:00:00+01:00"
    text = table([f"2021-10-31 {clock}" for clock in clocks])
    assert xs(traced(tmp_path, text, start="2021-10-31 02:59")) == WALK[1:]


@pytest.mark.parametrize("zone", ["+02", " CEST", "+02:00"])
def test_the_format_that_is_advised_keeps_the_zone(tmp_path, zone):
    text = table([f"04/05/2021 10:0{n}:00{zone}" for n in range(3)])
    with pytest.raises(InputError) as caught:
        traced(tmp_path, text).world()
    form = re.search('"([^"]*)" for 04 May', str(caught.value))[1]
    assert xs(traced(tmp_path, text, time_format=form, start="2021-05-04T08:01Z")) == WALK[1:]


def test_hours_are_not_rounded_to_seconds_that_they_do_not_stand_for(tmp_path):
    hours = traced(tmp_path, table(["0.001000", "0.002000", "0.003000"], "time_h"))
    assert is_a_walk(hours, 3.6)


def two_columns(days, times, heading="time"):
    rows = (
        f"a,{day},{time},{60 * n},0" for n, (day, time) in enumerate(zip(days, times, strict=True))
    )
    return "\n".join([f"id,date,{heading},x,y", *rows])


CLOCKS, DAYS = ("23:59", "0:00", "0:01"), ("2021-05-04", "2021-05-05", "2021-05-05")
BY_DATE = {"topology__ue_columns": {"date": "date"}}


@pytest.mark.parametrize(
    ("text", "words", "remedy"),
    [
        (two_columns((44320, 44321, 44321), CLOCKS), None, {}),
        (two_columns((210504, 210505, 210505), CLOCKS), "time_format", {"time_format": "%y%m%d"}),
        (
            two_columns((40521, "050521", "050521"), CLOCKS),
            "time_format",
            {"time_format": "%d%m%y"},
        ),
        (two_columns(DAYS, (235900, 0, 100)), "time_format", {"time_format": "%Y-%m-%d %H%M%S"}),
        (
            two_columns(DAYS, (0.9993056, 0, 0.0006944)),
            "time_unit",
            {"time_unit": "day", **BY_DATE},
        ),
        (two_columns(DAYS, (1439, 0, 1), "minute"), "'date' is not used", BY_DATE),
    ],
)
def test_a_date_beside_a_time_is_not_silently_misread(tmp_path, text, words, remedy):
    if words:
        with pytest.raises((InputError, InputWarning), match=words):
            traced(tmp_path, text).world()
    assert is_a_walk(traced(tmp_path, text, start="2021-05-04 23:59", **remedy))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table([125900, 130000, 130100]), "may be hours, minutes and seconds"),
        (table([105940, 105950, 110000]), "may be hours, minutes and seconds"),
        ("id,hour,minute,x,y\na,9,59,0,0\na,10,0,9000,0", "spread over several columns"),
    ],
)
def test_numbers_that_may_be_a_clock_are_warned_of(tmp_path, text, words):
    with pytest.raises(InputWarning, match=words):
        traced(tmp_path, text).world()


def test_a_dated_start_is_dumped_as_seconds(tmp_path):
    dumped = traced(tmp_path, HOURS, start="2024-07-01 10:00").mobility.model_dump()
    assert json.loads(json.dumps(dumped))["start"] == 1719828000


@pytest.mark.parametrize(
    "form",
    ["2026.03.14_09.00.{}", "2026-03-14T09-00-{}.5Z", "2026_03_14_09_00_{}", "20260314 9.00.{}"],
)
def test_a_clock_after_a_date_needs_no_colons(tmp_path, form):
    rows = "".join(f"a,{form.format(10 + n)},{n},0\n" for n in range(3))
    scenario = traced(tmp_path, "id,time,x,y\n" + rows)
    assert xs(scenario) == [{"a": 0}, {"a": 1}, {"a": 2}]
    assert "from 2026-03-14 09:00:10" in " ".join(scenario.layout().readings[0].notes)


@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize("days", [("28/02", "29/02", "01/03"), ("27/02", "28/02", "01/03")])
def test_a_format_without_a_year_has_a_leap_day_only_if_the_file_does(tmp_path, days):
    rows = "".join(f"a,{day} 10:00,{n}00000,0\n" for n, day in enumerate(days))
    scenario = traced(
        tmp_path, "id,time,x_m,y_m\n" + rows, time_format="%d/%m %H:%M", max_gap_s=1e5
    )
    assert xs(scenario) == [{"a": 0}, {"a": 1e5}, {"a": 2e5}]
