"""Backlogs among agents that have no clock, and in a session."""

from dataclasses import replace

import numpy as np
import pytest
from support import agents_of, cli, finished, in_memory, started, until, write
from support.seeds import first

import greenmec
from greenmec.agents.periods.coordinator import CoordinatorSeries
from greenmec.agents.periods.parties import MvnoSeries
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.protocol.messages.queues import BacklogTold

TOML = """
[task]
local_j_per_bit = 2e-8
min_throughput_bits = 0
[topology]
mvnos = 2
ues_per_mvno = 2
inps = 1
sbs_per_inp = 2
area_m = 200
[algorithm]
method = "bidding"
max_iterations = 6
[compute]
cpu_hz = [2e9, 3e10]
[mobility]
speed_m_s = 14
[periods]
count = 16
task_chance = 0.5
[queues]
power_budget_w = 0.5
[infrastructure]
idle_w = 0.3
sleep_w = 0.1
wake_j = 0.01
[interference]
plan = "priced"
"""


@pytest.fixture
def scenario(tmp_path):
    return greenmec.Scenario.load(write(tmp_path / "s.toml", TOML))


@pytest.mark.parametrize("interference", [None, {"plan": "priced"}])
def test_each_mvno_has_the_coordinators_backlog(scenario, interference, monkeypatch, tmp_path):
    """Also while it has no link, no arrival or nothing at all."""
    own, kept = {}, {}
    admit, conclude = MvnoSeries.with_arrivals, CoordinatorSeries.conclude

    def note(into, backlog):
        into[backlog.period, backlog.ues.owners[0]] = BacklogTold.fields_for(backlog)

    def admitting(series, before, inputs):
        before and note(own, before)
        return admit(series, before, inputs)

    def concluding(series, *arguments):
        following = conclude(series, *arguments)
        for left in series.state.backlogs if following else ():
            note(kept, left)
        return following

    monkeypatch.setattr(MvnoSeries, "with_arrivals", admitting)
    monkeypatch.setattr(CoordinatorSeries, "conclude", concluding)
    bits = {1: (0, 0, 9, 9, 0, 0, 9, 0), 2: (0, 9, 9, 0, 0, 9, 0, 0)}
    ues = (f"{u},{u},{p},{b}e6" for u in bits for p, b in enumerate(bits[u], 1))
    gains = (f"{u},{u},{p},{1e-5 * ((u + p) % 3 > 0)}" for u in bits for p in range(1, 9))
    files = {"ues": ["id,mvno,period,bits", *ues], "gains": ["ue,sbs,period,gain", *gains]}
    files["stations"] = ["id,inp", "1,1", "2,1"]
    topology = {k: write(tmp_path / f"{k}.csv", "\n".join(rows)) for k, rows in files.items()}
    changes = {"topology": topology, "mobility": {}, "periods": {}, "interference": interference}
    result = in_memory(scenario.replace(changes))
    assert result.arrived_bits == 54e6 and result.unlinked and result.throughput_bits
    assert len(own) == 14
    np.testing.assert_equal(own, kept)


def test_a_backlog_that_loses_bits_ends_the_run(scenario, monkeypatch):
    def forgetting(series, rows):
        series.backlog = replace(series.backlog, bits=series.backlog.bits / 2)

    monkeypatch.setattr(MvnoSeries, "serve", forgetting)
    with pytest.raises(GreenmecError, match=r"the backlog of mvno-\d cannot be used: its bits"):
        in_memory(scenario.replace({"interference": None}))


def periods_done(out):
    table = out / "periods.csv"
    return table.read_text().count("\n") - 1 if table.exists() else 0


@pytest.mark.slow
async def test_kills_and_a_resume_change_no_bit(scenario, tmp_path):
    out, slow = tmp_path / "out", write(tmp_path / "slow.toml", TOML + "[network]\ndelay_s = 0.01")
    async with started("run", slow, "--out", out, "--trace", "full") as launcher:
        for reached, victim in ((2, "mvno-2"), (5, "coordinator")):
            await until(lambda reached=reached: periods_done(out) >= reached)
            agents_of(launcher)[victim].kill()
        await until(lambda: periods_done(out) >= 9)
        for process in [launcher, *agents_of(launcher).values()]:
            process.kill()
        await finished(launcher)
    expected = in_memory(scenario, out=tmp_path / "clean")
    assert cli("run", "--resume", "--out", out).returncode == expected.exit_code
    for table in ("allocation.csv", "cells.csv", "history.csv"):
        assert (out / table).read_bytes() == (tmp_path / "clean" / table).read_bytes()
    assert greenmec.load_result(out).delays == expected.delays
    assert cli("trace", "replay", out).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("budget_s", [None, 5.0])
def test_a_program_sees_each_backlog_and_its_steps_repeat(scenario, tmp_path, budget_s):
    out, arrivals = tmp_path / "out", [[9e6, 0, 4e6, 0], 0, [0, 3e7, 0, 0], 0]
    with greenmec.Session(scenario, out=out) as session:
        for number, bits in enumerate(arrivals):
            before = session.backlog_bits
            gains = np.zeros((4, 2)) if number == 1 else None
            step = session.step(gains, bits, budget_s=budget_s)
            done = {row.ue: row.offloaded_bits + row.local_bits for row in step.allocation}
            left = before + bits - [done.get(ue, 0) for ue in session.ues]
            assert session.backlog_bits == pytest.approx(left, abs=1)
            assert step.backlog_bits == pytest.approx(sum(left), abs=1)
    assert session.result.arrived_bits == 43e6
    assert cli("trace", "replay", out).returncode == 0
    if not budget_s:
        counted = greenmec.trace_stats(out)
        assert counted["sent"] == counted["received"]
        again = in_memory(out / "scenario.toml")
        assert [p.allocation for p in again.by_period] == [
            p.allocation for p in session.result.by_period
        ]


@pytest.mark.slow
@pytest.mark.parametrize("budget_s", first(1, [5.0, None]))
def test_a_step_under_a_price_on_time_has_its_delays(scenario, budget_s):
    with greenmec.Session(
        scenario.replace({"queues": None, "compute.delay_j_per_s": 1})
    ) as session:
        steps = [session.step(bits=bits, budget_s=budget_s) for bits in (1e6, 0, 2e6)]
    assert [step.completed for step in steps] == [4, 0, 4] and not session.backlog_bits.any()
    finish_s = [row.finish_s for step in steps for row in step.allocation]
    assert session.result.mean_delay_s == pytest.approx(np.mean(finish_s))
