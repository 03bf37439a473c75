"""`greenmec trace`."""

import csv
import io
import itertools
import json
import shutil
import subprocess
from collections import Counter

import msgpack
import numpy as np
import pytest
from support import (
    COMMAND,
    SMALL,
    SMALL_TOML,
    cli,
    finished,
    in_memory,
    iterations_done,
    refused,
    started,
    write,
)

import greenmec
from greenmec.agents.roles.bundle import Bundle
from greenmec.analysis.traces import export
from greenmec.analysis.traces.decode import Decoder
from greenmec.analysis.traces.reader import Selection, Traces
from greenmec.analysis.traces.replay import replay
from greenmec.analysis.traces.stats import stats
from greenmec.launcher.folder.plan import Plan
from greenmec.protocol.traces import recorder

pytestmark = pytest.mark.slow


@pytest.fixture
def copy(small_run, tmp_path):
    return shutil.copytree(small_run.folder, tmp_path / "copy")


def rewrite(path, change):
    header, *records = msgpack.Unpacker(io.BytesIO(path.read_bytes()))
    for record in records:
        change(record)
    path.write_bytes(b"".join(map(msgpack.packb, [header, *records])))


def listed(folder, *flags):
    done = cli("trace", "list", folder, "--json", *flags)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def assert_causal(folder, ids):
    """Whatever an agent had sent or received before a send is listed before it."""
    place, traces = {name: number for number, name in enumerate(ids)}, Traces(folder)
    for agent in traces.present:
        latest = -1
        for record in traces.records(agent):
            if record.seq and record.event == "send":
                assert place[f"{agent}:{record.peer}:{record.seq}"] > latest
                latest = place[f"{agent}:{record.peer}:{record.seq}"]
            elif record.seq and record.event == "receive":
                latest = max(latest, place[f"{record.peer}:{agent}:{record.seq}"])


def set_clock_back(folder, agent):
    rewrite(folder / f"traces/{agent}.trace", lambda r: r.__setitem__(1, r[1] - 3600))


def test_list_is_causal_even_when_a_clock_is_an_hour_off(copy, small_run):
    set_clock_back(copy, "inp-1")
    rows = listed(copy)
    assert [row["number"] for row in rows] == list(range(1, small_run.messages + 1))
    assert_causal(copy, [row["id"] for row in rows])


def test_list_filters(small_run):
    folder = small_run.folder
    rows = listed(folder, "--agent", "mvno-2", "--step", "3", "--step", "5", "--iterations", "4-6")
    assert [(row["iteration"], row["kind"]) for row in rows] == [
        (iteration, kind) for iteration in (4, 5, 6) for kind in ("times", "slices")
    ]
    assert {row["kind"] for row in listed(folder, "--kind", "hello")} == {"hello"}
    refused(cli("trace", "list", folder, "--kind", "time"), "no kind 'time'", "times")
    refused(cli("trace", "list", folder, "--iterations", "x"), "5-10")
    refused(cli("trace", "list", folder / "absent"), "no traces")


def test_list_ends_quietly_when_its_pipe_closes(paper_run):
    command = [*COMMAND, "trace", "list", paper_run.folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as lister:
        assert b"setup" in lister.stdout.readline()
        lister.stdout.close()
        assert lister.stderr.read() == b""


async def test_follow_lists_a_live_run_whole_and_in_causal_order(tmp_path):
    out = tmp_path / "out"
    scenario = write(tmp_path / "s.toml", SMALL_TOML + "[network]\ndelay_s = 0.02")
    async with (
        started("run", scenario, "--out", out) as launcher,
        started("trace", "list", out, "--follow", "--json") as follower,
    ):
        first = await follower.stdout.readline()
        seen_at = iterations_done(out)
        (_, rest), (code, _) = await finished(follower), await finished(launcher)
    result = greenmec.load_result(out)
    ids = [json.loads(line)["id"] for line in [first, *rest.splitlines()]]
    assert code == 0 and seen_at < result.iterations and len(ids) == result.messages
    assert_causal(out, ids)


def test_show_labels_the_last_times_as_the_allocation_does(paper_run):
    traces = Traces(paper_run.folder)
    last = Selection(kinds=["times"], first=paper_run.iterations)
    shown = {}
    for entry in filter(last, traces.entries()):
        links, powers = Decoder(traces).decode(entry).tables
        assert (links.columns, powers.columns) == (["UE", "SBS", "a [ms]"], ["UE", "power [W]"])
        shown |= {(ue, sbs): a / 1000 for ue, sbs, a in links.rows if a}
    expected = {(row.ue, row.sbs): row.time_s for row in paper_run.allocation if row.time_s}
    assert shown == pytest.approx(expected, abs=2e-5)


def test_show_takes_a_number_an_id_or_filters_and_works_on_one_partys_trace(small_run):
    (row, *_) = listed(small_run.folder, "--kind", "slices")
    texts = [
        cli("trace", "show", small_run.folder, *choice).stdout
        for choice in ([row["number"]], [row["id"]], ["--kind", "slices"])
    ]
    assert len(set(texts)) == 1 and "y [ms]" in texts[0] and "λ [mJ/ms]" in texts[0]
    alone = cli("trace", "show", small_run.folder / "traces/inp-1.trace", "--kind", "times")
    assert "mvno-1#4" in alone.stdout
    refused(cli("trace", "show", small_run.folder, 10**6), "no such message")


def test_stats_equal_the_result_and_sent_equals_received(paper_run):
    counted = json.loads(cli("trace", "stats", paper_run.folder, "--json").stdout)
    total = {"messages": paper_run.messages, "bytes": paper_run.bytes}
    assert counted["sent"] == counted["received"] == total
    assert counted["by_step"] == {step: vars(cell) for step, cell in paper_run.traffic.items()}
    for key in total:
        assert sum(row[key] for row in counted["by_link"]) == total[key] == counted[key]
        assert sum(row[key] for row in counted["by_kind"].values()) == total[key]
        assert sum(row[key] for row in counted["by_iteration"]) == counted["groups"]["steps"][key]
    assert counted["groups"]["resends"]["messages"] == 0 < counted["groups"]["liveness"]["messages"]
    assert all(row["computing_s"] > 0 < row["waiting_s"] for row in counted["agents"].values())
    assert counted["central"] == {"messages": 6, "bytes": 1200 * 12 + 60 * 32 + 6 * 64}
    assert "one central solver" in cli("trace", "stats", paper_run.folder).stdout


@pytest.mark.parametrize("level", ["headers", "off"])
def test_counts_are_exact_at_every_level(tmp_path, small_run, level):
    in_memory(SMALL, out=tmp_path, trace=level)
    counted, full = stats(Traces(tmp_path)), stats(Traces(small_run.folder))
    for key in ("sent", "received", "by_step", "by_kind", "by_link"):
        assert counted[key] == full[key]
    assert not any(record.frame for record in Traces(tmp_path).records("mvno-1"))
    refused(cli("trace", "replay", tmp_path), "--trace full")


def test_a_large_run_defaults_to_headers_and_says_so(tmp_path):
    large = greenmec.Scenario(topology={"ues_per_mvno": 400}, algorithm={"max_iterations": 1})
    assert Plan.of(large).trace_level == "auto"
    large, notes = large.replace({"network.encoding": "dense"}), []
    observer = type("Notes", (greenmec.Observer,), {"note": lambda _, text: notes.append(text)})()
    in_memory(large, out=tmp_path, observer=observer)
    assert Traces(tmp_path).header["level"] == "headers" and "headers only" in notes[-1]
    assert Plan.of(large.replace({"trace.level": "full"})).trace_level == "full"


def test_an_automatic_trace_stops_keeping_payloads_at_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "AUTO_PAYLOAD_BYTES", 60_000)
    result = in_memory(greenmec.Scenario(algorithm={"max_iterations": 40}), out=tmp_path)
    traces = Traces(tmp_path)
    assert "headers only" in (tmp_path / "logs/mvno-1.log").read_text()
    assert stats(traces)["bytes"] == result.bytes
    verdict = replay(traces, Bundle.load(tmp_path / "bundles/mvno-1"))
    assert verdict.confirmed > 20 and not verdict.complete and not verdict.mismatch


def test_a_trace_cut_anywhere_opens_up_to_its_last_whole_record(copy):
    path = copy / "traces/mvno-1.trace"
    data, whole = path.read_bytes(), list(Traces(copy).records("mvno-1"))
    unpacker = msgpack.Unpacker(io.BytesIO(data))
    ends = [unpacker.tell() for _ in unpacker][1:]
    for cut in range(ends[40] - 300, ends[40] + 2):
        path.write_bytes(data[:cut])
        assert list(Traces(copy).records("mvno-1")) == whole[: sum(end <= cut for end in ends)]
    (copy / "traces/mvno-1.counts.json").unlink()
    assert "were sent and" in cli("trace", "stats", copy).stdout
    assert "up to where" in cli("trace", "replay", copy).stdout
    path.write_bytes(data[:20])
    assert stats(Traces(copy))["missing_traces"] == ["mvno-1"]


def test_merge_joins_hosts_folders_and_refuses_other_runs(small_run, paper_run, tmp_path):
    for agent in Traces(small_run.folder).present:
        for path in small_run.folder.glob(f"traces/{agent}.*"):
            shutil.copy(path, write(tmp_path / "hosts" / agent / "traces" / path.name, ""))
    shutil.copy(small_run.folder / "result.json", tmp_path / "hosts/coordinator")
    partial = cli("trace", "merge", tmp_path / "hosts/inp-1", "--out", tmp_path / "joined")
    assert "Missing: coordinator" in partial.stdout
    assert cli("trace", "merge", tmp_path / "hosts", "--out", tmp_path / "joined").returncode == 0
    assert stats(Traces(tmp_path / "joined")) == stats(Traces(small_run.folder))
    refused(cli("trace", "merge", tmp_path / "joined", paper_run.folder), "different runs")


def test_exports_hold_every_message(small_run, tmp_path):
    def exported(name, *flags):
        done = cli("trace", "export", small_run.folder, "--out", tmp_path / name, *flags)
        assert done.returncode == 0, done.stderr
        return (tmp_path / name).read_text()

    lines = [json.loads(line) for line in exported("m.jsonl").splitlines()]
    rows = list(csv.DictReader(io.StringIO(exported("m.csv"))))
    assert [line["id"] for line in lines] == [row["id"] for row in rows]
    assert sum(int(row["bytes"]) for row in rows) == small_run.bytes
    assert len(next(line for line in lines if line["kind"] == "times")["payload"]["a"]) == 12
    diagram = exported("m.mmd", "--iterations", "5").splitlines()
    assert diagram[0] == "sequenceDiagram" and sum("->>" in line for line in diagram) == 12
    refused(cli("trace", "export", small_run.folder, "--out", tmp_path / "m.csv"), "--force")


@pytest.mark.parametrize(
    "clock",
    [
        lambda time, iteration: time - 3600,
        lambda time, iteration: time + 0.02,
        lambda time, iteration: time - 0.02,
        lambda time, iteration: time + 0.003 * iteration,
        lambda time, iteration: time - 7200 if iteration > 5 else time,
    ],
    ids=["an hour behind", "20 ms ahead", "20 ms behind", "drifting", "set back in mid-run"],
)
def test_chrome_events_do_not_overlap_and_each_arrow_runs_forward(copy, small_run, clock):
    rewrite(copy / "traces/inp-1.trace", lambda r: r.__setitem__(1, clock(r[1], r[6])))
    events = json.loads("".join(export.chrome(Traces(copy), Selection())))["traceEvents"]
    starts, ends = ({e["id"]: e["ts"] for e in events if e["ph"] == phase} for phase in "sf")
    assert len(starts) == small_run.messages and starts.keys() == ends.keys()
    assert all(0 < ends[arrow] - starts[arrow] < 60e6 for arrow in starts)
    assert Counter(e["ph"] for e in events)["M"] == 5
    for process in range(1, 6):
        slices = [e for e in events if e["ph"] == "X" and e["pid"] == process]
        assert all(a["ts"] + a["dur"] <= b["ts"] for a, b in itertools.pairwise(slices))


def test_one_party_replays_with_only_its_own_bundle_and_trace(small_run, tmp_path):
    assert cli("trace", "replay", small_run.folder).stdout.count("messages identical\n") == 5
    shutil.copy(
        small_run.folder / "traces/mvno-2.trace", write(tmp_path / "o/traces/mvno-2.trace", "")
    )
    bundle = shutil.copytree(small_run.folder / "bundles/mvno-2", tmp_path / "bundle")
    done = cli("trace", "replay", tmp_path / "o", "--bundle", bundle)
    assert done.returncode == 0 and done.stdout.endswith("messages identical\n")


@pytest.mark.parametrize(
    ("kind", "field", "words"),
    [("times", "a", "a[3] is"), ("slices", "lam", "changed since it was received")],
)
def test_one_changed_number_fails_the_replay_at_that_message(tmp_path, kind, field, words):
    copy = in_memory(SMALL.replace({"network.encoding": "dense"}), out=tmp_path).folder

    def nudge(record):
        if (record[8], record[6]) == (kind, 7):
            parts = msgpack.unpackb(record[11])
            values = np.frombuffer(parts[-1][field]).copy()
            values[3] = np.nextafter(values[3], np.inf)
            parts[-1][field] = values.tobytes()
            record[11] = msgpack.packb(parts)

    rewrite(copy / "traces/mvno-1.trace", nudge)
    (row,) = listed(copy, "--agent", "mvno-1", "--kind", kind, "--iterations", 7)
    done = cli("trace", "replay", copy)
    assert done.returncode == 1 and done.stdout.count("identical") == 4
    assert f"differs at message {row['id']} " in done.stdout and words in done.stdout


@pytest.mark.parametrize("kind", ["times", "slices"])
def test_one_changed_bit_of_a_compact_frame_fails_the_replay_at_that_message(copy, kind):
    def flip(record):
        if (record[8], record[6]) == (kind, 7):
            record[11] = record[11][:-1] + bytes([record[11][-1] ^ 1])

    rewrite(copy / "traces/mvno-1.trace", flip)
    verdict = replay(Traces(copy), Bundle.load(copy / "bundles/mvno-1"))
    assert (verdict.mismatch.record.kind, verdict.mismatch.record.iteration) == (kind, 7)
