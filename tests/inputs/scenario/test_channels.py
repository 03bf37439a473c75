"""Channels and hearing, from a scenario to each party and to a run folder's copy."""

import itertools
import math
import warnings
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from support import in_memory, write

import greenmec
from greenmec import InputError, InputWarning, Scenario
from greenmec.agents.roles import Mvno
from greenmec.agents.roles.bundle import DATA, Bundle, OwnData
from greenmec.agents.runtime.presence import agreed_settings
from greenmec.analysis.inspection import inspection
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.inputs.scenario.template import template
from greenmec.launcher.folder import plan
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.hosts.deploy import own_bundle
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.offloading.periods.timeline import periods_of

RANDOM = np.random.default_rng(1)
GAINS = RANDOM.choice([1e-5, 2e-5, 1e-4], (6, 4))  # with ties
FILES = {
    "stations.csv": "id,inp,x,y,channel\np,i,0,0,01\nq,j,90,0,1\nr,i,0,90,01\ns,j,90,90,B\n",
    "gains.csv": "period,ue,sbs,gain\n"
    + "".join(
        f"{period},{ue},{sbs},{RANDOM.uniform(1e-5, 1e-4)}\n"
        for period, ue, sbs in itertools.product((1, 2), "abc", "pqrs")
    ),
    "trace.csv": "id,time,x,y\na,0,0,0\na,1,5,0\nb,0,50,9\nb,1,50,2\nc,1,80,80\nc,2,70,80\n",
    "servers.csv": "id,period,x,y,channel,bandwidth_hz\np,1,0,0,A,1e7\nq,1,90,0,A,1e7\n"
    "p,2,,,,2e7\nq,2,,,A,2e7\nr,1,9,9,B,5e6\n",
}
SMALL = {"topology.mvnos": 2, "topology.ues_per_mvno": 4, "topology.sbs_per_inp": 12}
SMALL |= {"topology.links_per_ue": 2, "task.min_throughput_bits": 0, "algorithm.max_iterations": 3}
SMALL |= {"interference.channels": 2, "interference.heard_by": 8, "interference.plan": "ignore"}
MOVING = {"periods.count": 2, "mobility.speed_m_s": 300}
KINDS = [
    {},
    {"topology.links_per_ue": None},
    {"arrays": True},
    {"arrays": True, "periods.task_chance": 0.6},
    {"topology.stations": "stations.csv"},
    {"topology.stations": "servers.csv", "compute": {}},
    {"topology.gains": "gains.csv"},
    {"mobility.trace": "trace.csv"},
    MOVING,
    MOVING | {"mobility.fading": "gauss-markov", "periods.task_chance": 0.8},
]
pytestmark = pytest.mark.filterwarnings("ignore::greenmec.InputWarning")


@pytest.fixture(autouse=True)
def _beside_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in FILES:
        write(tmp_path / name, FILES[name])


def small(settings):
    settings = SMALL | settings
    return (Scenario.from_gains(GAINS) if settings.pop("arrays", 0) else Scenario()).replace(
        settings
    )


def facts(layout):
    """Its links, its heard pairs and its channels, by name."""
    ues, cells = layout.ues.ids, layout.stations.ids
    gains = (zip(*vars(links).values(), strict=True) for links in (layout.links, layout.heard))
    links, heard = ({(ues[ue], cells[sbs]): gain for ue, sbs, gain in rows} for rows in gains)
    return links, heard, dict(zip(cells, layout.stations.channels, strict=True))


def by_period(world):
    return [facts(inputs.layout) for inputs in periods_of(world)]


@pytest.fixture
def seen_by_mvnos(monkeypatch):
    """Gets the facts of each period, put together from those of each MVNO."""
    seen, state_problem = {}, Mvno._state_problem

    def spy(self, announced, layout):
        period = self.bundle.period.number if self.bundle.period else 1
        for whole, part in zip(seen.setdefault(period, ({}, {}, {})), facts(layout), strict=True):
            whole |= part
        yield from state_problem(self, announced, layout)
        assert self.problem.hearing

    monkeypatch.setattr(Mvno, "_state_problem", spy)
    return seen


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_mvnos_and_the_copy_have_what_the_launcher_has(kind, tmp_path, seen_by_mvnos):
    scenario = small(kind)
    expected = by_period(world := scenario.world())
    in_memory(scenario)
    assert list(seen_by_mvnos.values()) == expected
    save_resolved(scenario, world, tmp_path / "run")
    copy = Scenario.load("run")
    assert by_period(copy.world()) == expected
    channels = set(copy.replace({"interference.channels": 1}).layout().stations.channels)
    given = "topology.stations" in kind
    assert channels == (set(expected[0][2].values()) if given else {"1"})


@pytest.mark.parametrize("kind", [{}, {"arrays": True}], ids=str)
def test_a_session_and_its_copy_hear_more_than_the_links(kind, tmp_path):
    scenario = small(kind | {"periods.count": 2})
    own = by_period(scenario.world())[0]
    with greenmec.Session(scenario, out="run") as session:
        gains = RANDOM.uniform(1e-5, 1e-4, (len(session.ues), len(session.stations)))
        gains[0] = 0
        session.step()
        save_resolved(first := Scenario.load("run"), first.world(), tmp_path / "again")
        session.step(gains)
    assert by_period(Scenario.load("again").world()) == [own]
    first, (links, heard, channels) = by_period(Scenario.load("run").world())
    pairs = itertools.product(session.ues[1:], session.stations)
    assert first == own and channels == own[2]
    assert heard == dict(zip(pairs, gains[1:].flat, strict=True))
    assert len(links) == 2 * len(gains[1:])


def test_bundles_hold_channels_and_hearing_only_under_the_table(tmp_path):
    for table in ({}, {"interference": None}):
        for bundle in Plan.of(small({}).replace(table)).bundles():
            bundle.save(folder := tmp_path / f"{bundle.name}{len(table)}")
            loaded = Bundle.load(folder)
            assert loaded.files() == bundle.files()
            assert any(key.startswith("interference") for key in agreed_settings(loaded)) != bool(
                table
            )
            if bundle.data:
                assert msgpack.unpackb((folder / DATA).read_bytes())["format"] == (
                    1 if table else 4
                )


def test_the_table_is_off_unless_asked_for():
    assert "\n# [interference]" in template() and Scenario().shared().interference is None
    assert Scenario(interference={}).algorithm.method == "bidding"
    assert Scenario(interference={}, algorithm={"method": "admm"}).algorithm.method == "admm"
    loaded = Scenario(topology={"stations": "stations.csv"}).with_network_loaded()
    assert loaded.layout().stations.channels is None
    on = loaded.replace({"interference.channels": 4})
    assert on.layout().stations.channels == ["01", "1", "01", "B"]
    one, other = (Scenario.from_gains(GAINS, channels=names) for names in ([1, 1, 2, 2], [1] * 4))
    assert one.layout().stations.channels == ["1", "1", "2", "2"]
    assert one.fingerprint() != other.fingerprint()


@pytest.mark.parametrize("by_gains", [False, True])
@pytest.mark.parametrize("count", [2, 4, 30, 36, 50])
def test_neighbours_get_different_channels(count, by_gains, tmp_path):
    points = list(itertools.product(range(0, 600, 100), repeat=2))
    write(tmp_path / "grid.csv", "x,y\n" + "".join(f"{x},{y}\n" for x, y in points))
    scenario = Scenario(topology={"stations": "grid.csv"})
    if by_gains:
        scenario = Scenario.from_gains(
            [[(30 + math.dist(a, b)) ** -3 for a in points] for b in points]
        )
    channels = scenario.replace({"interference.channels": count}).layout().stations.channels
    pairs = itertools.combinations(zip(points, channels, strict=True), 2)
    alike = [own == other for (a, own), (b, other) in pairs if math.dist(a, b) == 100]
    assert len(set(channels)) == min(count, 36)
    assert np.mean(alike) <= (0.25 if count == 2 else 0)


@pytest.mark.parametrize(
    ("rows", "settings", "words"),
    [
        ("", {"interference.channels": 0}, "interference.channels"),
        ("", {"interference.chanels": 2}, "did you mean interference.channels"),
        ("", {"compute.bandwidth_hz": [1e7, 2e7]}, "share channel .* rules out a range"),
        ("p,1,0,0,A,\nq,1,9,0,,", {}, "row 3: channel is '', .* channel = false"),
        ("p,1,0,0,A,\nq,1,9,0,A,2e7", {}, "SBSs 'p' and 'q' .* 10 MHz and 20 MHz in period 1"),
        ("p,1,0,0,A,\nq,1,9,0,A,\nq,3,,,,2e7", {}, "SBSs 'p' and 'q' .* in period 3"),
        ("p,1,0,0,A,\np,2,0,0,B,", {}, "row 3: channel is 'B', unlike in this SBS's first"),
        ("p,1,0,0,1,\np,2,0,0,01,", {}, "row 3: channel is '01', unlike in this SBS's first"),
    ],
)
def test_bad_input_is_refused(rows, settings, words, tmp_path):
    if rows:
        write(tmp_path / "bad.csv", f"id,period,x,y,channel,bandwidth_hz\n{rows}\n")
        settings = {"topology.stations": "bad.csv", "compute": {}}
    with pytest.raises(InputError, match=words):
        small(settings).world()


@pytest.mark.parametrize(
    "channels", [[1, 2], "1122", [1, None, 2, 2], [1, math.nan, 2, 2]], ids=str
)
def test_bad_channels_beside_a_matrix_are_refused(channels):
    with pytest.raises(InputError, match="channels"):
        Scenario.from_gains(GAINS, channels=channels)


def test_sparse_gains_are_warned_of():
    with pytest.warns(InputWarning, match="let 1 of 5 SBSs hear a UE"):
        Scenario.from_gains(np.eye(5) / 1e4, interference={}).world()
    with warnings.catch_warnings(action="error"):
        Scenario.from_gains(GAINS, interference={}).world()


def test_a_party_alone_cannot_deal_channels_out(tmp_path):
    hosts = {name: Host(address="127.0.0.1:1") for name in ("coordinator", "mvno-m", "inp-i")}
    write(tmp_path / "own.csv", "id,x,y,band\np,0,0,n78\nq,9,9,n77\n")
    scenario = small({"topology.stations": "own.csv", "network.encrypt": False})

    def channels(changes):
        return own_bundle("inp-i", scenario.replace(changes), hosts, "r", None).data.sites.channels

    assert channels({"topology.station_columns.channel": "band"}) == ["n78", "n77"]
    with pytest.warns(InputWarning, match="on channel '1'"):
        assert channels({"interference.channels": 1}) == ["1", "1"]
    with pytest.raises(InputError, match=r"no party can deal out .* add a column channel"):
        channels({})


def test_an_mvno_draws_its_hearing_from_positions_alone(seen_by_mvnos, monkeypatch):
    layout = small({}).layout()
    monkeypatch.setattr(plan, "_sites", lambda _, sites, rows: sites.take(rows))
    monkeypatch.setattr(
        plan, "_mvno_data", lambda _, rows: OwnData(layout.ues.take(rows), rows, layout.bits[rows])
    )
    in_memory(small({}))
    assert seen_by_mvnos == {1: facts(layout)}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: {"channels": None}, "names no channels"),
        (lambda rows: {"specs": {"bandwidth_hz": np.full(12, 1e7 + rows[0])}}, "share channel"),
    ],
    ids=["no channels", "unlike bandwidths"],
)
def test_an_mvno_refuses_what_no_inp_can_see(change, words, monkeypatch):
    def own_data(world, rows):
        return OwnData(replace(world.stations.take(rows), **change(rows)), rows)

    monkeypatch.setattr(plan, "_inp_data", own_data)
    with pytest.raises(InputError, match=words):
        in_memory(small({"compute.bandwidth_hz": 2e7}))


def test_a_run_and_inspect_state_the_channels_and_the_allowance():
    said = Plan.of(small({})).describe()
    assert "share 2 channels, with " in said and "heard by the 8 nearest" in said
    assert "may fall short" in said and "interference.heard_by" in said
    scenario = Scenario(interference={"channels": 4})
    shown = inspection(scenario, scenario.layout())
    assert "share 4 channels, with " in shown and "allowance" not in shown
