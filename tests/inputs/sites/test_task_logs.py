"""Tables with a row for each task."""

import warnings
from collections import Counter

import numpy as np
import pytest
from support import in_memory, write

import greenmec
from greenmec import InputError, Scenario
from greenmec.launcher.hosts.deploy import own_bundle
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.offloading.basics.errors import InputWarning
from greenmec.offloading.periods.timeline import Timeline, periods_of

KEYS = ["topology.ues", "mobility.trace"]
LOG = """task_id,device_id,arrival_time,x,y,size_kbit,cpu_cycles,deadline_ms
1,cam,10.00,100,100,100,1e7,50
2,car,10.00,200,150,200,2e7,40
3,cam,10.11,100,100,300,3e7,30
4,cam,10.14,100,100,100,5e7,45
5,car,10.25,210,150,400,2e7,20
"""


def logged(folder, key, text, **changes):
    settings = {key: write(folder / "log.csv", text), "task.min_throughput_bits": 0}
    topology, periods = {"inps": 1, "sbs_per_inp": 2}, {"interval_s": 0.05}
    return Scenario(topology=topology, periods=periods).replace(settings | changes)


def tasks(scenario, key=None):
    return {
        (inputs.period, ue): value
        for inputs in periods_of(scenario.world())
        for ue, value in zip(
            inputs.layout.ues.ids,
            inputs.layout.ues.specs[key] if key else inputs.layout.bits,
            strict=True,
        )
    }


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("interval_ms", [50, 70, 1000])
def test_each_task_counts_once_in_the_period_of_its_arrival(tmp_path, key, interval_ms):
    random, expected = np.random.default_rng(interval_ms), Counter()
    rows = list(zip(*(random.integers(1, top, 60).tolist() for top in (4, 300, 999)), strict=True))
    for ue, at, bits in rows:
        expected[10 * (at - min(at for _, at, _ in rows)) // interval_ms + 1, f"u{ue}"] += bits
    text = "".join(f"u{ue},{at / 100},{bits},{ue},0\n" for ue, at, bits in rows)
    changes = {"periods.interval_s": interval_ms / 1000}
    scenario = logged(tmp_path, key, "user,GenerationTime,bits,x,y\n" + text, **changes)
    assert tasks(scenario) == expected


@pytest.mark.parametrize("key", KEYS)
def test_tasks_that_add_up_keep_their_cycles_and_the_shortest_deadline(tmp_path, key):
    scenario = logged(tmp_path, key, LOG, compute={})
    assert tasks(scenario) == {(1, "cam"): 1e5, (1, "car"): 2e5, (3, "cam"): 4e5, (6, "car"): 4e5}
    assert list(tasks(scenario, "cycles_per_bit").values()) == [100, 100, 200, 50]
    assert list(tasks(scenario, "deadline_s").values()) == [0.05, 0.04, 0.03, 0.02]


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("count", [1, None])
def test_the_run_folder_of_a_log_repeats_it(tmp_path, key, count):
    text = LOG.replace(",x,y,", ",a,b,")  # so the places are drawn too
    changes = {"compute.server_hz": "5 GHz", "periods.count": count, "topology.sample_ues": 2}
    first = in_memory(logged(tmp_path, key, text, **changes), out=tmp_path / "run")
    with warnings.catch_warnings(action="error"):
        again = in_memory(tmp_path / "run")
    assert first.status == "converged" and first.cost_j == again.cost_j > 0


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("job,timestamp,bits\na,09:00:00,5\nb,09:00:01,7\n", {(1, "a"): 5, (21, "b"): 7}),
        ("Arrival (ms),bits\n0,5\n100,7\n", {(1, "1"): 5, (3, "2"): 7}),
        ("task_id,user,bits,execution_time\n1,a,5,3\n2,a,7,9\n", {(1, "a"): 12}),
        ("task_id,user,period,bits\n1,a,2,5\n2,a,2,7\n3,a,1,1\n", {(1, "a"): 1, (2, "a"): 12}),
        ("task_id,user,submit_time\n1,a,0\n1,b,0.05\n", {(1, "a"): 1e7, (2, "b"): 1e7}),
    ],
)
def test_other_layouts_of_tasks(tmp_path, text, expected):
    assert tasks(logged(tmp_path, "topology.ues", text)) == expected


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize(
    ("times", "interval_s", "periods"),
    [
        ("0 12.5 31 31", 12.5, [1, 2, 3, 3]),
        ("1.7 2 0", 0.3, [6, 7, 1]),
        ("0 0.01 1", 0.05, [1, 1, 21]),
    ],
)
def test_the_default_interval_just_keeps_arrivals_apart(tmp_path, key, times, interval_s, periods):
    text = "arrival,bits\n" + "".join(f"{time},5\n" for time in times.split())
    scenario = logged(tmp_path, key, text, **{"periods.interval_s": None})
    assert scenario.world().schedule.interval_s == interval_s
    assert [period for period, _ in sorted(tasks(scenario), key=lambda task: task[1])] == periods
    stations = write(tmp_path / "s.csv", "id,period,x,y,server_ghz\nA,1,0,0,5\nA,2,,,0\n")
    with pytest.raises(InputError, match=r"set periods\.interval_s"):
        scenario.replace({"topology.stations": stations, "compute": {}}).world()


def test_start_and_end_choose_tasks(tmp_path):
    part = {"mobility.start": 10.05, "mobility.end": 10.12}
    assert tasks(logged(tmp_path, "mobility.trace", LOG, **part)) == {(2, "cam"): 3e5}


@pytest.mark.parametrize("key", KEYS)
def test_a_plain_time_beside_sizes_is_asked_about(tmp_path, key):
    text = "id,timestamp,x,y,bits\na,0,0,0,5\nb,1,9,0,7\n"
    text += "a,1,0,0,1\na,3,0,0,2\n" * (key == "mobility.trace")
    with pytest.warns(InputWarning, match='arrival = "timestamp"'):
        logged(tmp_path, key, text).world()
    named = logged(tmp_path, key, text, **{"topology.ue_columns.arrival": "timestamp"})
    assert sum(tasks(named).values()) == (15 if key == "mobility.trace" else 12)


def test_a_bus_with_arrival_times_is_still_a_track(tmp_path):
    text = "id,arrival_time,x,y\nbus,0,0,0\nbus,1,9,0\nbus,3,18,0\n"
    assert len(tasks(logged(tmp_path, "mobility.trace", text, **{"periods.interval_s": 1}))) == 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("arrival,bits\n0,5\n1e7,5\n", "more than 10,000,000 periods"),
        ("arrival,bits,deadline_s\n0,5,0.02\n9,5,9.03\n", "subtract the arrival"),
    ],
)
def test_a_log_that_cannot_be_meant_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        logged(tmp_path, "topology.ues", text, compute={}).world()


@pytest.mark.slow
def test_a_session_steps_through_a_log(tmp_path):
    scenario = logged(tmp_path, "mobility.trace", LOG, **{"compute.server_hz": "5 GHz"})
    with greenmec.Session(scenario) as session:
        cost_j = sum(session.step().cost_j for _ in range(6))
    assert cost_j == pytest.approx(in_memory(scenario).cost_j, rel=1e-9)


@pytest.mark.parametrize("text", ["x,y\n0,0\n1,0\n2,0\n", "id,x,y\na,0,0\nb,5,5\na,1,0\na,2,0\n"])
def test_rows_without_times_are_steps_of_a_given_length(tmp_path, text):
    with pytest.raises(InputError, match=r"no time column.*mobility\.row_step_s"):
        logged(tmp_path, "mobility.trace", text).world()
    steps = {"mobility.row_step_s": "2 s", "periods.interval_s": None}
    world = logged(tmp_path, "mobility.trace", text, **steps).world()
    assert world.schedule.interval_s == 2
    assert [inputs.layout.ues.positions[0, 0] for inputs in world] == [0, 1, 2]


def test_a_partys_own_log_is_cut_as_all_have_agreed(tmp_path):
    hosts = dict.fromkeys(
        ["coordinator", "datacenter", "mvno-m", "inp-p"], Host(address="127.0.0.1:1")
    )
    agreed = {"periods.count": 6, "mobility.start": 10, "network.encrypt": False, "compute": {}}
    scenario = logged(tmp_path, "mobility.trace", LOG, **agreed)
    bundle = own_bundle("mvno-m", scenario, hosts, "joint", None)
    data, stations = bundle.data, scenario.layout().stations
    own = Timeline(bundle.settings, data.sites, data.bits, stations, data.trajectory)
    deadlines = [value for one in own for value in one.layout.ues.specs["deadline_s"]]
    assert deadlines == [0.05, 0.04, 0.03, 0.02]
    unplaced = logged(tmp_path, "mobility.trace", LOG.replace(",x,y,", ",a,b,"), **agreed)
    with pytest.raises(InputError, match="no party can draw them"):
        own_bundle("mvno-m", unplaced, hosts, "joint", None)
