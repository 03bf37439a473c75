"""Scenarios with a price on time or with [queues]: columns, refusals, logs and copies."""

import warnings

import numpy as np
import pytest
from support import cli, in_memory, refused, write

import greenmec
from greenmec import InputError, InputWarning, Scenario
from greenmec.analysis.inspection import inspection, periods_in_brief
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.launcher.folder.feeding import Feeder
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.hosts.deploy import own_bundle
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.offloading.basics.storage import FolderStorage

TINY = {"topology.mvnos": 2, "topology.ues_per_mvno": 2, "topology.inps": 1}
TINY |= {"topology.sbs_per_inp": 2, "task.bits": 1e6, "network.encrypt": False}
QUEUED = TINY | {"queues": {}, "periods.count": 4}
FILES = {
    "log.csv": "id,arrival,bits,x,y,cpu_hz\na,0,4e6,9,9,1e8\nb,0.1,3e6,70,0,2e8\n"
    "a,0.2,5e6,30,9,3e8\n",
    "due.csv": "id,arrival,bits,x,y,deadline_ms\na,0,1e6,9,9,40\n",
    "late.csv": "id,arrival,bits,x,y,deadline_ms\na,0,1e6,9,9,400\n",
    "work.csv": "id,arrival,bits,x,y,cycles_per_bit\na,0,1e6,9,9,40\na,1,1e6,9,9,50\n",
    "trace.csv": "id,time,x,y\na,0,0,0\na,1,5,0\nb,0,50,9\nb,1,50,2\nb,2,50,2\n",
    "later.csv": "id,mvno,period,x,y,delay_j_per_s\na,m,1,0,0,0\nb,n,1,9,9,0\nb,n,2,9,9,2\n",
    "some.csv": "id,x,y,power_budget_mw\na,0,0,80\nb,9,9,\n",
    "stations.csv": "id,x,y\np,0,0\nq,100,60\n",
}
LOG = {"topology.ues": "log.csv", "topology.stations": "stations.csv", "queues": {}}
HOSTS = dict.fromkeys(["coordinator", "datacenter", "mvno-1", "inp-1"], Host(address="127.0.0.1:1"))


@pytest.fixture(autouse=True)
def _among_the_files(tmp_path, monkeypatch):
    for name, text in FILES.items():
        write(tmp_path / name, text)
    monkeypatch.chdir(tmp_path)


def made(settings):
    return Scenario().replace({k: dict(v) if type(v) is dict else v for k, v in settings.items()})


def said_of(settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        made(settings).world()
    return " ".join(str(one.message) for one in caught)


def arrivals_in(world):
    every = (inputs.layout.arrivals for inputs in world)
    return [(one.bits.tolist(), one.links.gain.tolist(), repr(one.ues.specs)) for one in every]


@pytest.mark.filterwarnings("ignore::greenmec.InputWarning")
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"compute.delay_j_per_s": 1}, "cannot go with"),
        ({"topology.ues": "later.csv"}, "cannot go with"),
        ({"task.min_throughput_bits": 1}, "min_throughput_bits = 0"),
        ({"queues.v": 0}, "energy of every phone"),
        ({"queues.v": 0, "topology.ues": "some.csv"}, r"energy of 1 phone \(b\)"),
        ({"queues.v": 0, "queues.power_budget_w": 1, "compute.handover_j": 1}, "handover_j"),
        ({"queues.v": 0, "queues.power_budget_w": 1, "infrastructure.idle_w": 1}, "weight = 0"),
        ({"queues.v": float("nan")}, "queues.v"),
        ({"queues.target_delay_s": "2 s", "queues.expire_s": 2}, "must be below"),
        ({"queues.arrivals": "poisson", "periods.task_chance": 0.5}, "so do periods"),
        (LOG | {"queues.arrivals": "exponential"}, "a file lists them"),
        ({"compute.deadline_s": 1}, "queues.expire_s"),
        ({"topology.ues": "late.csv"}, "row 2.*queues.expire_s"),
    ],
)
def test_what_cannot_be_combined_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        made(QUEUED | settings).world()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"periods.count": 1}, "single period"),
        ({"queues.limit_bits": 9e5}, "dropped even if nothing waits"),
        ({"queues.limit_bits": 4e6}, "up to 5 Mbit waiting"),
        ({"queues.target_delay_s": 0.05}, "not above the deadline"),
        ({"topology.ues": "due.csv"}, "may wait beyond deadline_ms"),
        ({"topology.ues": "work.csv"}, "cycles a bit change"),
        ({"topology.ues": "some.csv"}, "set queues.power_budget_w"),
        ({"mobility.trace": "trace.csv"}, "backlog, without any link"),
        ({"mobility.trace": "trace.csv"}, "only 5"),
        ({"queues": None, "compute.delay_j_per_s": 1}, "compute.cpu_hz or compute.kappa"),
    ],
)
def test_what_is_doubtful_is_warned_of(settings, words):
    assert words in said_of(QUEUED | settings)


def test_sound_settings_are_not():
    for settings in (
        {"queues.limit_bits": 6e6, "queues.expire_s": 1},
        {"queues.v": 0, "queues.power_budget_w": 1}
        | {"infrastructure": {"idle_w": 1, "network_weight": 0}},
        {"queues": None, "compute.delay_j_per_s": 1, "compute.kappa": 1e-28},
        LOG,
    ):
        assert said_of(QUEUED | settings) == ""


@pytest.mark.parametrize(
    ("heading", "cell", "key", "value"),
    [
        ("delay_j_per_s", "2", "delay_j_per_s", 2),
        ("Price on time (mJ/s)", "2", "delay_j_per_s", 0.002),
        ("time_price_mj_per_s", "2 J/s", "delay_j_per_s", 2),
        ("delay_mj_per_s", "2", "delay_j_per_s", 0.002),
        ("Delay (J/s)", "2", "delay_j_per_s", 2),
        ("Budget (mW)", "80", "power_budget_w", 0.08),
        ("power_budget_dbm", "20", "power_budget_w", 0.1),
    ],
)
def test_a_column_is_read_in_its_unit(tmp_path, heading, cell, key, value):
    file = write(tmp_path / "u.csv", f"x,y,{heading}\n1,2,{cell}\n")
    table = "queues" if key == "power_budget_w" else "compute"
    settings = TINY | {"topology.ues": str(file), "periods.count": 2}
    scenario = made(settings | {table: {}, "compute.kappa": 1e-28})
    assert scenario.layout().ues.specs[key].tolist() == [value]
    assert f"Add the line [{table}]" in said_of(settings)


@pytest.mark.filterwarnings("ignore::greenmec.InputWarning")
@pytest.mark.parametrize("table", ["compute", "queues"])
@pytest.mark.parametrize("heading", ["budget", "Budget (ms)", "delay_price", "time_prio"])
def test_other_columns_stay_unread(tmp_path, table, heading):
    ues = write(tmp_path / "u.csv", f"x,y,{heading}\n1,2,3\n")
    stations = write(tmp_path / "s.csv", f"x,y,{heading},power_budget_w\n1,2,3,4\n")
    layout = made({table: {}, "topology.ues": ues, "topology.stations": stations}).layout()
    assert not layout.ues.specs and layout.readings[0].unread == (heading,)


@pytest.mark.parametrize(
    ("heading", "key"),
    [
        ("dealy_j_per_s", "delay_j_per_s"),
        ("Price on time (W)", "delay_j_per_s"),
        ("avg_power_budget_w", "power_budget_w"),
    ],
)
def test_a_heading_that_comes_close_is_warned_of(tmp_path, heading, key):
    ues = write(tmp_path / "u.csv", f"x,y,{heading}\n1,2,3\n")
    assert f"is not read, so {key} comes from" in said_of(QUEUED | {"topology.ues": str(ues)})


def test_the_column_of_a_parameter_is_not_suggested_as_the_owner(tmp_path):
    ues = {"topology.ues": str(write(tmp_path / "u.csv", "x,y,operator_price\n1,2,3\n"))}
    assert "looks like the owner" in said_of(QUEUED | ues)
    named = {"power_budget_w": {"column": "operator_price", "unit": "W"}}
    assert "owner" not in said_of(QUEUED | ues | {"topology.ue_columns": named})


@pytest.mark.filterwarnings("ignore:power_budget_w is missing")
def test_given_budgets_turn_queues_on_and_win_over_the_table():
    scenario = Scenario.from_gains(
        np.full((3, 1), 1e-4), devices={"power_budget_w": ["1 W", None, None]}, periods={"count": 2}
    )
    own, *drawn = scenario.replace({"queues.power_budget_w": [2, 3]}).world().ues.specs.popitem()[1]
    assert own == 1 and 2 < min(drawn) < max(drawn) < 3
    assert scenario.shared().queues and not scenario.replace({"queues": None}).world().ues.specs


@pytest.mark.filterwarnings("ignore::greenmec.InputWarning")
@pytest.mark.parametrize("count", [1, 2])
def test_a_price_in_one_mvnos_later_period_holds_for_all_and_in_the_copy(tmp_path, count):
    scenario = made(TINY | {"topology.ues": "later.csv", "periods.count": count})
    scenario = scenario.replace({"compute.kappa": 1e-28})
    plan = Plan.of(scenario)
    save_resolved(scenario, plan.world, tmp_path / "run")
    assert all(bundle.settings.prices_time for bundle in plan.bundles())
    assert Plan.of(Scenario.load("run")).settings == plan.settings


@pytest.mark.parametrize("key", ["topology.ues", "mobility.trace"])
def test_a_phone_of_a_log_keeps_its_place_links_and_device(tmp_path, key):
    scenario = made(LOG | {"topology.ues": None, key: "log.csv", "periods.count": 7})
    with pytest.warns(InputWarning, match="5 periods, so no task arrives in the last 2.*backlog$"):
        world = scenario.world()
    every = [inputs.layout.arrivals for inputs in world]
    assert [one.bits.sum() / 1e6 for one in every] == [4, 0, 3, 0, 5, 0, 0]
    assert [len(one.links) for one in every] == [2, 2, 4, 4, 4, 4, 4]
    assert [one.ues.positions[0, 0] for one in every] == [9] * 4 + [30] * 3
    assert [one.ues.specs["cpu_hz"][0] for one in every] == [1e8] * 4 + [3e8] * 3
    assert not world.has_foreseeable_tasks
    save_resolved(scenario, world, tmp_path / "run")
    with pytest.warns(InputWarning):
        assert arrivals_in(Scenario.load("run").world()) == arrivals_in(world)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::greenmec.InputWarning")
def test_a_logs_backlog_drains_by_air_and_one_that_left_a_trace_is_computed():
    result = in_memory(
        made(LOG | {"periods.count": 40, "queues.v": 1e12, "radio.bandwidth_hz": 1e6})
    )
    assert result.backlog_bits == 0 and result.completed == 3
    assert result.by_period[5].throughput_bits > 0
    slow = {"mobility.trace": "trace.csv", "compute.cpu_hz": 1e8, "task.bits": 1e8}
    left = in_memory(made(QUEUED | slow | {"periods.count": 3, "queues.v": 1e12})).by_period[2]
    (gone,) = (row for row in left.allocation if row.ue == "a")
    assert (gone.offloaded_bits, gone.local_bits) == (0, pytest.approx(5e4))


def test_the_copy_of_drawn_or_fed_arrivals_repeats_them(tmp_path):
    table = {"arrivals": "poisson", "rate_bits_per_s": 1e7, "power_budget_w": [1, 2]}
    scenario = made(QUEUED | {"queues": table, "mobility.speed_m_s": 9})
    expected = arrivals_in(world := scenario.world())
    save_resolved(scenario, world, tmp_path / "run")
    feeder, storage = Feeder(scenario), FolderStorage(tmp_path / "fed")
    save_resolved(feeder.plan.scenario, feeder.plan.world, storage.folder)
    for _ in expected:
        feeder.feed(storage, None, None)
    for folder in ("run", "fed"):
        assert arrivals_in(Scenario.load(folder).world()) == expected


def test_parties_with_their_own_files_agree(tmp_path):
    write(tmp_path / "priced.csv", "id,x,y,delay_j_per_s\na,0,0,2\n")
    own = TINY | {"topology.stations": "stations.csv", "compute.kappa": 1e-28}

    def bundles(settings):
        return [own_bundle(name, made(own | settings), HOSTS, "joint", None) for name in HOSTS]

    with pytest.raises(InputError, match=r"all must set compute\.delay_j_per_s"):
        bundles({"topology.ues": "priced.csv"})
    priced = bundles({"topology.ues": "priced.csv", "compute.delay_j_per_s": 0})
    assert all(bundle.settings.prices_time for bundle in priced)
    queued = {"topology.ues": "some.csv", "queues.power_budget_w": 2, "periods.count": 2}
    assert bundles(queued)[2].data.sites.specs["power_budget_w"].tolist() == [0.08, 2]
    for changes, words in (
        ({"periods.count": None}, "must agree"),
        ({"algorithm.method": "pricing"}, "cannot let tasks wait"),
        ({"queues.v": 0, "infrastructure.idle_w": 1}, "idle_w cannot be weighed"),
        ({"topology.ues": "priced.csv"}, "cannot go with"),
    ):
        with pytest.raises(InputError, match=words):
            bundles(queued | changes)


def test_there_is_room_for_the_message_of_a_long_backlog():
    def room(changes):
        return Plan.of(made(QUEUED | changes)).settings.network.max_message_bytes

    long = {"periods.count": 10**6, "queues.expire_s": 5e4}
    assert room(long) > 2 * 10**6 * 40 > room(long | {"queues.expire_s": None})


def test_inspect_shows_the_offered_load():
    scenario = made(QUEUED | {"periods.task_chance": 0.5, "queues.expire_s": 3})
    text = periods_in_brief(scenario.world())
    assert "10 Mbit/s a phone on average, or 2 Mbit a period" in text
    assert "mean delay of 250 ms. A task is dropped after 3 s." in text
    assert "12 Mbit/s to 36 Mbit/s a phone" in periods_in_brief(made(LOG).world())
    assert "late" not in (text := inspection(scenario, scenario.layout())) and "floor" not in text


@pytest.mark.slow
def test_a_preset_runs_in_one_command(tmp_path):
    short = "--set", "periods.count=2", "--network", "memory"
    done = cli("run", "--preset", "dense-urban", *short, "--out", "run", cwd=tmp_path)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    assert greenmec.load_result(tmp_path / "run").throughput_bits > 0
    refused(cli("run", "run", "--preset", "edge", cwd=tmp_path), "only one")
