"""When a UE of a trace is present, and rows that are trips or sessions."""

import re
import statistics
import warnings
from itertools import pairwise

import numpy as np
import pytest
from support import cli, in_memory
from support.traces import places, traced, xs

from greenmec import InputError, InputWarning, Scenario
from greenmec.offloading.periods.trajectory import Presence

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")


def table(**times):
    rows = (f"{ue},{time},{time},0\n" for ue, own in times.items() for time in own)
    return "id,time,x,y\n" + "".join(rows)


FLEET = table(fast=[*range(21), *range(30, 61)], slow=np.arange(0.5, 51, 10))


def periods_of(ue, scenario):
    return [at for at, period in enumerate(xs(scenario)) if ue in period]


def test_a_gap_is_judged_by_that_ues_own_step_and_in_format_2_by_the_traces(tmp_path):
    fleet = traced(tmp_path, FLEET)
    assert periods_of("slow", fleet) == list(range(1, 51))
    assert periods_of("fast", fleet) == [*range(21), *range(30, 61)]
    with pytest.warns(InputWarning, match=r"\(slow\) are so far apart.*max_gap_s"):
        assert (
            periods_of("slow", Scenario(format=2, mobility={"trace": fleet.mobility.trace})) == []
        )


def test_a_run_folder_keeps_a_gap_that_is_shorter_than_anothers_step(tmp_path):
    result = in_memory(traced(tmp_path, FLEET), method="bidding", out=tmp_path / "run")
    assert xs(Scenario.load(result.folder)) == xs(traced(tmp_path, FLEET))
    again = in_memory(result.folder)
    assert [p.allocation for p in again.by_period] == [p.allocation for p in result.by_period]


def is_present(times, now):
    steps = [later - time for time, later in pairwise(times)]
    longest = 5 * statistics.median_low(steps)
    return now in times or any(a < now < b and b - a <= longest for a, b in pairwise(times))


@pytest.mark.parametrize("seed", range(25))
def test_presence_in_any_part_is_that_of_a_plain_loop(tmp_path, seed):
    warnings.simplefilter("ignore", InputWarning)  # of empty runs
    random = np.random.default_rng(seed)
    times = {
        f"u{ue}": (random.choice([1, 1, 2, 3, 40], random.integers(3, 12)) * random.integers(1, 5))
        .cumsum().tolist()
        for ue in range(4)
    }  # fmt: skip
    start, interval = int(random.choice(times["u0"])), int(random.integers(1, 6))
    end = start + int(random.integers(interval, 150))
    wanted = [
        {ue: now for ue, own in times.items() if is_present(own, now)}
        for now in range(start, end + 1, interval)
    ]
    scenario = traced(tmp_path, table(**times), start=start, end=end, periods__interval_s=interval)
    scenario = scenario.replace({"periods.count": len(wanted)})
    if seed % 2:
        scenario = scenario.replace({"mobility.end": None})
    assert xs(scenario) == wanted
    counted = Presence.of(scenario.world().trajectory.tracks, interval, len(wanted))
    assert counted[:2] == (sum(map(bool, wanted)), len(set().union(*wanted)))


@pytest.mark.parametrize("zone", ["", "+08:00"])
def test_a_mostly_empty_run_names_a_part_that_is_full(tmp_path, zone):
    days = {"a": "2008-10-23", "b": "2009-08-19", "c": "2009-08-19"}
    rows = (f"{u},{day} 02:53:{s:02}{zone},{s},0\n" for u, day in days.items() for s in (0, 5, 10))
    text = "id,time,x,y\n" + "".join(rows)
    with pytest.warns(InputWarning, match="only 6 of its 5,184,003 periods") as caught:
        traced(tmp_path, text).world()
    remedy = dict(re.findall(r'mobility\.(\w+) = "(.*?)"', str(caught[0].message)))
    assert xs(traced(tmp_path, text, **remedy)) == [{"b": x, "c": x} for x in (0, 5, 10)]


@pytest.mark.parametrize(("metres", "word"), [(100, "fast"), (0.01, "slow")])
def test_an_implausible_speed_is_warned_of_until_the_units_are_given(tmp_path, metres, word):
    text = "id,time,x,y\n" + "".join(f"a,{time},{time * metres},500\n" for time in range(5))
    with pytest.warns(InputWarning, match=f"implausibly {word}.*time_unit.*length_unit"):
        traced(tmp_path, text).world()
    assert len(xs(traced(tmp_path, text, time_unit="s", length_unit="m"))) == 5


@pytest.mark.parametrize(("one", "twin"), [("bus 1", "bus\N{NO-BREAK SPACE}1"), ("7", "7.0")])
def test_ids_that_only_look_alike_are_warned_of(tmp_path, one, twin):
    with pytest.warns(InputWarning, match="count as two UEs"):
        traced(tmp_path, table(**{one: [0, 1], twin: [2, 3]})).world()


def test_inspect_shows_what_was_understood(tmp_path):
    text = table(a=[0, 10, 20], b=[70, 80, 90]).replace(",0\n", ",7\n")
    done = cli("inspect", "--set", f"mobility.trace={traced(tmp_path, text).mobility.trace}")
    shown = " ".join(done.stdout.split())
    assert done.returncode == 0
    for fact in ("2 UEs", "from 0 to 90", "steps of about 10 s", "90 m", "speed 1 m/s", "60.0%"):
        assert fact in shown


@pytest.mark.parametrize(
    ("heading", "ends"),
    [
        ("End Time", ["10:02:00", "10:06:00"]),
        ("duration (min)", [2, 1]),
        ("duration", ["0:02:00", "0:01:00"]),
    ],
)
def test_a_ue_is_present_during_its_sessions_and_goes_nowhere_between(tmp_path, heading, ends):
    text = f"user,Start Time,{heading},x,y\na,10:00:00,{ends[0]},5,0\na,10:05:00,{ends[1]},900,0"
    assert xs(traced(tmp_path, text)) == [{"a": 5}] * 3 + [{}] * 2 + [{"a": 900}] * 2


def test_a_trip_goes_from_its_start_to_its_end_until_the_next_takes_over(tmp_path):
    text = "taxi,dropoff_time,pickup_time,dropoff_x,dropoff_y,pickup_x,pickup_y\n"
    text += "a,40,0,400,0,0,0\na,40,30,50,100,50,0\n"
    with pytest.warns(InputWarning, match=r"1 row \(2\) the UE's next row begins"):
        found = places(traced(tmp_path, text, periods__interval_s=10))
    assert [period["a"] for period in found] == [(0, 0), (100, 0), (200, 0), (50, 0), (50, 100)]


@pytest.mark.parametrize(
    ("heading", "route"),
    [
        ("POLYLINE", "[[-8.6,41.1],[-8.6,41.101],[-8.6,41.102]]"),
        ("geometry", "LINESTRING (-8.6 41.1, -8.6 41.101, -8.6 41.102)"),
    ],
)
def test_a_route_is_followed_once_its_step_is_known(tmp_path, heading, route):
    text = f'taxi,time,{heading}\na,0,"{route}"\na,60,"{route}"\n'
    with pytest.raises(InputError, match=f"along its {heading}.*mobility.route_step_s"):
        traced(tmp_path, text).world()
    trip = [{"a": (latitude, -8.6)} for latitude in (41.1, 41.101, 41.102)]
    assert places(traced(tmp_path, text, route_step_s=15)) == [*trip, {}, *trip]


@pytest.mark.parametrize(
    ("header", "words", "remedy"),
    [
        ("time,end_time", "'end_time' is not used", {"end_time": False}),
        ("start_time,fare", "none says when they end", {"end_time": False}),
    ],
)
def test_rows_that_may_be_trips_are_not_silently_positions(tmp_path, header, words, remedy):
    text = f"id,{header},x,y\na,0,5,0,0\na,10,15,10,0\n"
    with pytest.warns(InputWarning, match=words):
        traced(tmp_path, text).world()
    assert xs(traced(tmp_path, text, topology__ue_columns=remedy)) == [{"a": 0}, {"a": 10}]


def test_a_session_that_ends_before_it_begins_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 3: .*ends before it begins"):
        traced(tmp_path, "id,start_time,end_time,x,y\na,0,5,0,0\na,10,8,0,0\n").world()


def test_without_an_id_each_trip_is_a_ue(tmp_path):
    text = "start_time,end_time,start_x,start_y,end_x,end_y\n0,20,0,0,20,0\n10,20,70,0,80,0\n"
    assert xs(traced(tmp_path, text, periods__interval_s=10)) == [
        {"row 2": 0},
        {"row 2": 10, "row 3": 70},
        {"row 2": 20, "row 3": 80},
    ]


@pytest.mark.parametrize(
    ("header", "cell", "named"),
    [
        ("time,neighbours", '"[(1, -70), (2, -80)]"', {}),
        ("time,polyline", "abc", {}),
        ("start_time,destination", "home", {}),
        ("time_from_start,duration", "3", {}),
        ("start_time,end_time", "30", {"time": "start_time"}),
    ],
)
def test_a_spare_column_makes_no_trips_of_positions(tmp_path, header, cell, named):
    text = f"id,{header},x,y\na,0,{cell},0,0\na,10,{cell},10,0\n"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        assert xs(traced(tmp_path, text, topology__ue_columns=named)) == [{"a": 0}, {"a": 10}]


def test_a_route_beside_positions_is_named_and_used_on_request(tmp_path):
    text = 'id,time,lat,lon,polyline\na,0,41.1,-8.6,"[[-8.6,41.1],[-8.6,41.101]]"\n'
    with pytest.raises(InputWarning, match='route = "polyline"'):
        traced(tmp_path, text).world()
    along = traced(tmp_path, text, topology__ue_columns={"route": "polyline"}, route_step_s=15)
    assert xs(along) == [{"a": 41.1}, {"a": 41.101}]
