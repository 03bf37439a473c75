"""What made a run slow, on a simulated clock that knows the truth, and once through a proxy."""

import io
import itertools
import json
import os
import shutil
from contextlib import ExitStack
from functools import partial

import msgpack
import numpy as np
import pytest
from support import ROOT, SMALL, in_memory
from support.delaying_proxy import delaying_proxy
from support.deployments import deployed
from support.timed_network import HOP_S, TimedNetwork

import greenmec
from greenmec.analysis.traces import export, text
from greenmec.analysis.traces.reader import Selection, Traces
from greenmec.analysis.traces.timing.journeys import Journeys

BASE = SMALL.replace({"topology.inps": 2, "trace.level": "headers"})
ADMM = BASE.replace({"algorithm.max_iterations": 20})
PERIODS = {"algorithm.method": "bidding", "periods.count": 6, "mobility.speed_m_s": 14}
RUNS = {
    "admm": ADMM,
    "pricing": BASE.replace({"algorithm.method": "pricing", "algorithm.subset_links": 0}),
    "periods": BASE.replace(PERIODS),
    "live": BASE.replace(PERIODS | {"periods.live": True, "periods.interval_s": 0.5}),
}
AGENTS = "coordinator", "datacenter", "mvno-1", "mvno-2", "inp-1", "inp-2"
EVERY_LINK = list(itertools.permutations(AGENTS, 2))
INTO_MVNO_2 = [(agent, "mvno-2") for agent in AGENTS]
ONE_WAY = [("inp-1", "mvno-2")]
BOTH_WAYS = [*ONE_WAY, ("mvno-2", "inp-1")]


@pytest.fixture
def simulate(tmp_path):
    def run(scenario=ADMM, prepare=lambda network: None, seed=1, skew_s=2.5, **faults):
        network = TimedNetwork(scenario, tmp_path, seed, skew_s)
        for fault, values in faults.items():
            getattr(network, fault).update(values)
        prepare(network)
        network.run()
        return network, checked_stats(tmp_path)

    return run


def checked_stats(folder):
    stats = greenmec.trace_stats(folder)
    json.dumps(stats, allow_nan=False)
    assert stats["explanation"] in text.statistics(stats)
    if path := stats["critical_path"]:
        assert sum(path["shares"].values()) == pytest.approx(1, abs=1e-3)
        assert min(path["shares"].values()) >= 0
    return stats


def slow(links, seconds=0.02):
    return dict.fromkeys(links, seconds)


def verdict(stats):
    return stats["bottleneck"], stats["cause"]


def assert_links_are_as_simulated(network, stats):
    timed = [link for link in stats["latency"] if link["round_trip_s"] is not None]
    assert len(timed) >= len(stats["latency"]) - 2 > 0
    for link in timed:
        a, b = link["ends"]
        there, back = (HOP_S + network.delay_s[way] for way in ((a, b), (b, a)))
        assert link["round_trip_s"] == pytest.approx(there + back, abs=0.002)
        assert link["one_way_s"][0] - 0.001 <= there <= link["one_way_s"][1] + 0.001
        ahead_s = network.ahead_s[b] - network.ahead_s[a]
        assert abs(link["offset_s"] - ahead_s) <= link["offset_error_s"]


def arrows_s(folder):
    """The length of each arrow in the Chrome export, by sender and receiver."""
    traces = Traces(folder)
    events = json.loads("".join(export.chrome(traces, Selection())))["traceEvents"]
    starts, lengths = {e["id"]: e for e in events if e["ph"] == "s"}, {}
    for end in (e for e in events if e["ph"] == "f"):
        start = starts[end["id"]]
        link = traces.agents[start["pid"] - 1], traces.agents[end["pid"] - 1]
        lengths.setdefault(link, []).append((end["ts"] - start["ts"]) / 1e6)
    return lengths


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ({}, (None, None)),
        ({"delay_s": slow(INTO_MVNO_2)}, ("mvno-2", "links")),
        ({"delay_s": slow(ONE_WAY)}, ("mvno-2 <-> inp-1", "link")),
        ({"delay_s": slow(EVERY_LINK, 0.01)}, (None, "network")),
        ({"slowness": {"inp-1": 100}}, ("inp-1", "computing")),
    ],
    ids=["clean", "into a party", "one link", "all links", "computing"],
)
def test_the_cause_is_named_and_links_and_clocks_are_measured(simulate, run, faults, expected):
    network, stats = simulate(RUNS[run], **faults)
    assert verdict(stats) == expected and stats["caveats"] == []
    assert_links_are_as_simulated(network, stats)
    if expected[1]:
        part = "computing" if "slowness" in faults else "network"
        assert stats["critical_path"]["shares"][part] > 0.6


@pytest.mark.parametrize(("run", "agent"), [("admm", "datacenter"), ("periods", "inp-2")])
def test_a_paused_party_is_named_and_its_links_stay_quick(simulate, tmp_path, run, agent):
    network, stats = simulate(RUNS[run], cycle_s={agent: 0.03}, slowness=dict.fromkeys(AGENTS, 3))
    assert verdict(stats) == (agent, "paused")
    assert_links_are_as_simulated(network, stats)
    assert stats["critical_path"]["shares"]["waiting"] > 0.5
    assert max(map(max, arrows_s(tmp_path).values())) < 0.002


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ({"delay_s": slow(EVERY_LINK) | slow(BOTH_WAYS, 0.06)}, ("mvno-2 <-> inp-1", "link")),
        ({"jitter_s": slow(BOTH_WAYS, 0.04)}, ("mvno-2 <-> inp-1", "link")),
        ({"loss": slow(ONE_WAY, 0.2)}, ("mvno-2 <-> inp-1", "link")),
        ({"jitter_s": slow(EVERY_LINK, 0.04)}, (None, "network")),
        ({"delay_s": slow([*ONE_WAY, ("inp-2", "mvno-1")])}, (None, "several_links")),
        ({"delay_s": slow([("coordinator", "inp-1")], 0.005)}, (None, None)),
        ({"slowness": {"datacenter": 100}}, ("datacenter", "computing")),
        ({"slowness": {"inp-1": 100, "inp-2": 100}}, (None, None)),
        ({"cycle_s": dict.fromkeys(AGENTS, 0.03)}, (None, None)),
    ],
    ids=[
        *("slower than a slow network", "jitter", "loss", "jitter everywhere", "two links"),
        *("a link that is hardly used", "alone in its role", "a whole role", "all paused"),
    ],
)
def test_only_what_is_out_of_line_and_matters_is_accused(simulate, faults, expected):
    assert verdict(simulate(**faults)[1]) == expected


@pytest.mark.parametrize("seed", range(1, 5))
def test_no_link_is_accused_of_bad_luck_where_all_lose_messages(simulate, seed):
    _, stats = simulate(RUNS["pricing"], seed=seed, loss=slow(EVERY_LINK, 0.03))
    assert verdict(stats) == (None, "network")


def test_late_greetings_alone_give_no_round_trip(simulate):
    unused = [("datacenter", "mvno-1"), ("mvno-1", "datacenter")]
    bidding = BASE.replace({"algorithm.method": "bidding", "algorithm.subset_links": 0})
    _, stats = simulate(bidding, delay_s=slow(unused, 0.001) | slow(unused[:1], 0.002))
    untimed = [tuple(link["ends"]) for link in stats["latency"] if link["round_trip_s"] is None]
    assert unused[0] in untimed and len(untimed) < 4


def test_each_agent_is_shown_whom_it_waited_for(simulate):
    agents = simulate(delay_s=slow(ONE_WAY))[1]["agents"]
    waited = agents["mvno-2"]["waited_for"]
    assert waited["inp-1"] > 0.9 * sum(waited.values()) > 20 * 0.02 * 0.8
    waited = agents["coordinator"]["waited_for"]
    assert max(waited, key=waited.get) == "mvno-2"


@pytest.mark.parametrize(
    ("links", "skew_s"), [(ONE_WAY, 2.5), (INTO_MVNO_2, 0)], ids=["skewed", "in step"]
)
def test_arrows_are_as_long_as_their_links_are_slow(simulate, tmp_path, links, skew_s):
    network, _ = simulate(delay_s=slow(links), skew_s=skew_s)
    for link, lengths in arrows_s(tmp_path).items():
        assert min(lengths) > 0
        assert lengths == pytest.approx([network.delay_s[link]] * len(lengths), abs=0.001)


def test_clocks_that_drift_apart_are_followed(simulate, tmp_path):
    long = RUNS["live"].replace({"periods.interval_s": 12})
    _, stats = simulate(long, delay_s=slow(ONE_WAY), drift={"mvno-1": 1e-4, "inp-1": -5e-5})
    assert verdict(stats) == ("mvno-2 <-> inp-1", "link")
    trips = sorted(link["round_trip_s"] for link in stats["latency"])
    assert trips[-2] < 0.002 and trips[-1] == pytest.approx(0.02, abs=0.002)
    assert max(arrows_s(tmp_path)["mvno-1", "inp-1"]) < 0.002


@pytest.mark.parametrize("agent", ["coordinator", "inp-1"])
@pytest.mark.parametrize("clock_set_by_s", [0, -3600, 3600])
def test_a_restart_is_blamed_on_the_party_even_if_its_clock_was_set(
    simulate, tmp_path, agent, clock_set_by_s
):
    def prepare(network):
        network.at(0.25, partial(network.kill, agent, 3, clock_set_by_s))

    _, stats = simulate(prepare=prepare, delay_s=slow(EVERY_LINK, 0.003))
    assert verdict(stats) == (agent, "down") and stats["groups"]["resends"]["messages"]
    assert 3 < stats["critical_path"]["seconds"] < 6
    trips = [link["round_trip_s"] for link in stats["latency"]]
    assert trips == pytest.approx([0.006] * len(trips), abs=0.001)
    assert min(map(min, arrows_s(tmp_path).values())) > 0


def test_a_trace_that_ends_just_after_a_restart_keeps_the_old_clock(simulate, tmp_path):
    def prepare(network):
        network.at(0.25, partial(network.kill, "inp-1", 0.01))
        network.at(0.2601, network.interrupt)

    _, stats = simulate(prepare=prepare, delay_s=slow(EVERY_LINK, 0.003))
    journeys = Journeys(Traces(tmp_path))
    assert stats["bottleneck"] is None
    down_s = journeys.downtime[AGENTS.index("inp-1")].within(np.array([0.0]), np.array([2e9]))
    assert 0 < down_s[0] < 0.1


def test_a_clock_that_jumps_accuses_nobody(simulate):
    def prepare(network):
        network.at(0.2, lambda: network.ahead_s.update({"inp-1": network.ahead_s["inp-1"] - 0.5}))

    _, stats = simulate(prepare=prepare, delay_s=slow(EVERY_LINK, 0.003))
    assert verdict(stats) == (None, None) and "clock jumped" in stats["explanation"]


@pytest.mark.parametrize(
    ("at_s", "links", "named"), [(0, [], None), (0.01, [], None), (0.3, INTO_MVNO_2, "mvno-2")]
)
def test_an_interrupted_run_is_judged_as_far_as_it_went(simulate, at_s, links, named):
    _, stats = simulate(prepare=lambda net: net.at(at_s, net.interrupt), delay_s=slow(links))
    assert stats["bottleneck"] == named and "all agents" in stats["caveats"][0]


def test_a_trace_that_is_cut_short_or_missing_accuses_nobody(simulate, tmp_path):
    simulate(slowness=dict.fromkeys(AGENTS, 20))
    path = tmp_path / "traces/inp-1.trace"
    for share in (0.9, 0.8, 0.7):
        os.truncate(path, int(path.stat().st_size * share))
        stats = checked_stats(tmp_path)
        assert stats["bottleneck"] is None and "not traced for inp-1" in stats["caveats"][0]
    assert stats["critical_path"]["shares"]["unknown"] > 0
    path.unlink()
    assert "no messages are traced for inp-1" in checked_stats(tmp_path)["explanation"]
    alone = checked_stats(tmp_path / "traces/mvno-1.trace")
    assert alone["latency"] == [] and alone["agents"]["mvno-1"]["waited_for"]["inp-1"] > 0


@pytest.mark.parametrize("hold", [0, 20], ids=["left out", "waited for"])
def test_a_party_with_slow_links_in_a_live_run_is_named(simulate, hold):
    hasty = RUNS["live"].replace({"periods.interval_s": 0.05, "periods.count": 20})
    _, stats = simulate(hasty.replace({"periods.hold": hold}), delay_s=slow(INTO_MVNO_2, 0.04))
    assert verdict(stats) == ("mvno-2", "links")
    assert any("mvno-2 has no messages" in caveat for caveat in stats["caveats"]) == (not hold)


def test_a_party_is_not_accused_for_its_absence_alone(simulate):
    live = RUNS["live"].replace({"periods.hold": 0})
    _, stats = simulate(live, lambda net: net.at(1.2, partial(net.kill, "inp-2", 99)))
    assert stats["bottleneck"] is None and "inp-2 has no messages in 3" in stats["explanation"]


@pytest.mark.parametrize(
    ("part", "value"), [(1, float("nan")), (1, 1e200), (4, 2**63), (0, "sand")]
)
def test_a_damaged_record_is_refused(tmp_path, part, value):
    path = (
        shutil.copytree(ROOT / "tests/stored/arrivals-3", tmp_path / "run") / "traces/inp-1.trace"
    )
    items = list(msgpack.Unpacker(io.BytesIO(path.read_bytes())))
    items[20][part] = value
    path.write_bytes(b"".join(map(msgpack.packb, items)))
    with pytest.raises(greenmec.InputError, match=r"inp-1\.trace has a damaged"):
        greenmec.trace_stats(tmp_path / "run")


def test_tracing_off_says_so(simulate):
    _, stats = simulate(ADMM.replace({"trace.level": "off"}))
    assert '"off"' in stats["explanation"] and stats["critical_path"] is None


@pytest.mark.parametrize("name", ["format-1-admm", "periods-2-trace-admm", "live-3"])
def test_traces_without_arrivals_say_so(name):
    stats = checked_stats(ROOT / "tests/stored" / name)
    assert verdict(stats) == (None, None) and "did not record" in stats["explanation"]
    assert stats["latency"] == [] and stats["agents"]["coordinator"]["waited_for"]
    assert min(map(min, arrows_s(ROOT / "tests/stored" / name).values())) > 0


def test_an_older_trace_keeps_its_format_when_its_run_goes_on(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/interrupted-2-admm", tmp_path / "run")
    greenmec.resume(folder, network="memory")
    records = list(Traces(folder).stored_records("mvno-1"))
    assert records[-1].kind == "goodbye" and not any(
        r.span or r.event == "restart" for r in records
    )


def test_in_memory_the_network_takes_its_delay_and_no_more(tmp_path):
    in_memory(ADMM.replace({"network.delay_s": 1}), out=tmp_path)
    stats = checked_stats(tmp_path)
    assert verdict(stats) == (None, "network") and "as a whole" in stats["explanation"]
    assert [link["round_trip_s"] for link in stats["latency"]] == pytest.approx([2] * 11, rel=0.1)


@pytest.mark.slow
async def test_real_processes_behind_a_delaying_proxy(tmp_path):
    """A busy machine can only add to a round trip, and not nearly as much as the proxy does."""
    scenario = "[algorithm]\nmax_iterations = 8\n[topology]\nmvnos = 2\ninps = 1\n"
    with ExitStack() as stack:
        async with deployed(tmp_path, scenario) as hosts:
            detour = stack.enter_context(delaying_proxy(hosts.ports["mvno-2"], 0.2))
            for sender in ("coordinator", "datacenter", "inp-1"):
                hosts.readdress(sender, "mvno-2", detour)
            await hosts.start_the_rest()
            await hosts.ends()
    stats = checked_stats(hosts.out)
    assert verdict(stats) == ("mvno-2", "links")
    trips = {tuple(link["ends"]): link["round_trip_s"] for link in stats["latency"]}
    assert trips["mvno-1", "inp-1"] < 0.1 and 0.2 <= trips["mvno-2", "inp-1"] < 0.3
