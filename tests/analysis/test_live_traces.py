"""The traces and the status of a live run. In memory its clock is simulated."""

import json
import os
import shutil

import pytest
from support import SMALL, cli

import greenmec
from greenmec.analysis.traces import follow
from greenmec.analysis.traces.reader import Selection, Traces
from greenmec.protocol.traces import trace

KEEP = 4
SETTINGS = {"periods.count": 2 * KEEP - 1, "periods.interval_s": 0.05, "network.delay_s": 0.009}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("live")
    scenario = SMALL.replace(
        SETTINGS | {"periods.live": True, "periods.keep": KEEP, "periods.hold": 0}
    )
    greenmec.run(scenario, network="memory", out=out)
    return out


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(follow, "_POLL_S", 0.0)
    monkeypatch.setattr(follow, "_STALLED_S", 0.0)


def output(*arguments):
    done = cli(*arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def listed(folder):
    return list(map(json.loads, output("trace", "list", folder, "--json").splitlines()))


def identities(entries):
    chosen = filter(Selection(), entries)
    return sorted((entry.record.period, entry.id, entry.record.event) for entry in chosen)


def test_the_list_shows_where_the_clock_cut_in_at_the_end_of_each_period(run):
    rows = listed(run / "earlier")
    order = [(row["period"], row["event"] == "cut") for row in rows]
    assert order == sorted(order) and {period for period, _ in order} == set(range(1, KEEP + 1))
    cut = next(row for row in rows if row["event"] == "cut")
    words = f"{cut['receiver']} is cut by the clock, waiting for {cut['kind']} from {cut['sender']}"
    assert words in output("trace", "list", run / "earlier", "--step", cut["step"])
    events = json.loads(output("trace", "export", run / "earlier", "--format=chrome"))
    marks = [event for event in events["traceEvents"] if event["name"].startswith("cut by")]
    assert len(marks) == sum(row["event"] == "cut" for row in rows)


def test_stale_messages_are_counted_outside_the_total(run):
    traces, stats = Traces(run / "earlier"), greenmec.trace_stats(run / "earlier")
    stale = sum(entry.record.event == "stale" for entry in traces.entries())
    assert stats["groups"]["stale"]["messages"] == stale > 0
    assert stats["messages"] == sum(entry.is_protocol for entry in traces.entries())
    assert stats["sent"]["messages"] > stats["received"]["messages"]
    assert "stale: of a closed period" in output("trace", "stats", run / "earlier")


@pytest.mark.parametrize("part", [".", "earlier"])
def test_both_parts_replay(run, part):
    assert output("trace", "replay", run / part).count("messages identical") == 5


def test_a_trace_without_its_tail_and_one_of_other_periods_are_read(run, tmp_path, hasty):
    copy = shutil.copytree(run, tmp_path / "run")
    shutil.copy(copy / "earlier/traces/mvno-2.trace", copy / "traces")
    os.truncate(path := copy / "traces/inp-1.trace", path.stat().st_size * 2 // 3)
    (copy / "traces/inp-1.counts.json").unlink()
    for form in ("jsonl", "csv", "mermaid", "chrome"):
        output("trace", "export", copy, "--all", "--format", form)
    output("trace", "stats", copy)
    assert "UE" in output("trace", "show", copy, "--kind=offers", "--period", KEEP + 2)
    traces = Traces(copy)
    assert identities(follow.follow(traces, lambda: None)) == identities(traces.entries(cuts=True))


@pytest.mark.parametrize("turns", [1, 2])
def test_following_goes_on_in_files_that_are_begun_anew(run, tmp_path, hasty, turns):
    """With two turns, a whole file has come and gone between two looks."""
    shutil.copytree(run / "earlier/traces", tmp_path / "traces")
    if turns == 2:
        for path in tmp_path.glob("traces/*"):
            os.truncate(path, header_end(path))

    def begin_anew():
        if not (tmp_path / "earlier").exists():
            os.renames(tmp_path / "traces", tmp_path / "earlier/traces")
            if turns == 2:
                shutil.rmtree(tmp_path / "earlier")
                shutil.copytree(run / "earlier", tmp_path / "earlier")
            shutil.copytree(run / "traces", tmp_path / "traces")
            shutil.copy(run / "result.json", tmp_path)

    found = identities(follow.follow(Traces(tmp_path), begin_anew))
    parts = (Traces(part).entries(cuts=True) for part in (run / "earlier", run))
    assert found == identities(entry for part in parts for entry in part)


def header_end(path):
    with path.open("rb") as file:
        return next(trace.items(file))[0]


def test_a_merge_keeps_the_earlier_files_apart(run, tmp_path):
    output("trace", "merge", run, "--out", tmp_path)
    assert listed(tmp_path / "earlier") == listed(run / "earlier")
    assert len(greenmec.load_result(tmp_path).by_period) == SETTINGS["periods.count"]


def test_the_status_has_the_last_period_that_was_closed(run):
    last = greenmec.load_result(run).by_period[-1]
    expected = {"period": last.period, "status": last.status, "absent": last.absent}
    assert greenmec.status(run)["last_closed"] == expected | {"slow": last.slow, "age": last.age}
    assert f"Period {last.period} closed" in output("status", run)
