"""Live runs of real processes. The tests wait for what must come, however many periods are late."""

import csv
import json
import signal

import numpy as np
import pytest
from support import (
    SMALL,
    SMALL_TOML,
    agents_of,
    cli,
    finished,
    own_agents,
    refused,
    started,
    until,
    write,
)

import greenmec

TWO_INPS = "--set=topology.inps=2", "--set=task.min_throughput_bits=0"


def rows(folder):
    table = folder / "periods.csv"
    text = table.read_text() if table.exists() else ""
    return list(csv.DictReader(text[: text.rfind("\n") + 1].splitlines()))


async def next_period(folder, absent):
    """A further one that has an allocation, and these agents absent."""
    seen = len(rows(folder))
    fits = lambda row: row["absent"] == absent and row["age"] == "0"  # noqa: E731
    return await until(lambda: next(filter(fits, rows(folder)[seen:]), None))


@pytest.mark.slow
async def test_it_outlives_pauses_and_kills_until_ctrl_c(tmp_path):
    out, scenario = tmp_path / "run", write(tmp_path / "small.toml", SMALL_TOML)
    settings = *TWO_INPS, "--set=periods.interval_s=0.3", "--set=mobility.speed_m_s=14"
    async with started("run", scenario, "--live", "--out", out, *settings) as launcher:
        await next_period(out, "")
        for name in ("inp-2", "mvno-1", "datacenter"):
            (agent := agents_of(launcher)[name]).suspend()
            row = await next_period(out, name)
            agent.resume()
            assert (name in row["bound_for"]) == (name != "datacenter") and row["ues"] == "8"
            await next_period(out, "")
        for name in ("mvno-2", "inp-1", "coordinator"):
            agents_of(launcher)[name].kill()
            log = out / f"logs/{name}.log"
            await until(lambda log=log: log.read_text().count("listens on") == 2)
            await next_period(out, "")
        launcher.send_signal(signal.SIGINT)
        code, output = await finished(launcher)

    result = greenmec.load_result(out)
    assert code == 0 and f"Late        {result.late} of {result.periods} periods" in output
    assert sum(int(row["stretch"]) for row in rows(out)) == result.periods == len(result.by_period)
    assert result.absences.keys() >= {"inp-2", "mvno-1", "datacenter"}
    assert result.energy_j == pytest.approx(sum(period.energy_j for period in result.by_period))
    assert all(p.solve_s <= 0.3 for p in result.by_period if p.status != "late")
    assert greenmec.check(out, result) == []
    assert cli("trace", "replay", out).stdout.count("messages identical\n") == 6
    assert "already ended" in cli("run", "--resume", "--out", out).stderr


@pytest.mark.slow
async def test_a_party_that_is_gone_for_good_does_not_end_the_run(tmp_path):
    out, scenario = tmp_path / "run", write(tmp_path / "small.toml", SMALL_TOML)
    settings = *TWO_INPS, "--set=periods.interval_s=0.3", "--set=network.restarts=0"
    async with started("run", scenario, "--live", "--out", out, *settings) as launcher:
        await next_period(out, "")
        agents_of(launcher)["inp-1"].kill()
        await next_period(out, "inp-1")
        await next_period(out, "inp-1")
        launcher.send_signal(signal.SIGTERM)
        code, output = await finished(launcher)
    assert code == 0 and "inp-1 was killed" in output
    assert json.loads((out / "result.json").read_text())["absences"]["inp-1"] >= 2


@pytest.mark.slow
async def test_a_run_whose_coordinator_is_gone_is_stopped_with_its_totals(tmp_path):
    out, scenario = tmp_path / "run", write(tmp_path / "small.toml", SMALL_TOML)
    settings = *TWO_INPS, "--set=periods.interval_s=0.1", "--set=network.restarts=0"
    async with started("run", scenario, "--live", "--out", out, *settings) as launcher:
        await until(lambda: len(rows(out)) > 2)
        agents_of(launcher)["coordinator"].kill()
        code, output = await finished(launcher)
    assert code == 5 and ", after period " in output and f"greenmec stop {out}" in output
    published = rows(out)
    stopped, result = cli("stop", out), greenmec.load_result(out)
    assert stopped.returncode == 0 and f"Periods     {result.periods}," in stopped.stdout
    assert rows(out)[: len(published)] == published and greenmec.check(out, result) == []
    assert result.energy_j == pytest.approx(sum(float(row["energy_j"]) for row in rows(out)))
    assert "already ended" in cli("run", "--resume", "--out", out).stderr


def test_what_cannot_be_live_is_refused_before_anything_is_written(tmp_path):
    out = tmp_path / "run"
    refused(cli("run", "--live", "--method", "admm", "--out", out), "cannot stop early", "bidding")
    refused(cli("run", "--live", "--network", "memory", "--out", out), "periods.count")
    refused(cli("run", "--set", "periods.keep=5", "--out", out), "--live")
    refused(cli("compare", "--set", "periods.live=true", "--methods", "optimal"), "periods.count")
    assert not out.exists()


@pytest.mark.slow
def test_a_step_with_a_budget_is_a_live_period(tmp_path):
    scenario = SMALL.replace({"topology.inps": 2, "task.min_throughput_bits": 0})
    gains = np.random.default_rng(2).uniform(1e-6, 1e-3, (8, 6))
    with greenmec.Session(scenario, method="bidding") as batch:
        expected = batch.step(gains)
        with pytest.raises(greenmec.InputError, match="first step"):
            batch.step(gains, budget_s=1)

    with greenmec.Session(scenario, out=tmp_path) as session:
        for bad in (0, -1, float("nan"), "1", True):
            with pytest.raises(greenmec.InputError, match="budget_s"):
                session.step(gains, budget_s=bad)
        assert session.step(gains, budget_s=60).allocation == expected.allocation
        hasty = session.step(gains, bits=5e6, budget_s=1e-6)
        assert hasty.status == "late" and [row.sbs for row in hasty.allocation] == [""] * 8

        def step_until(absent):
            steps = (session.step(gains, budget_s=1) for _ in range(50))
            return next(step for step in steps if step.absent == absent and step.age == 0)

        step_until([])
        agents = own_agents()
        agents["inp-2"].suspend()
        assert {row.inp for row in step_until(["inp-2"]).allocation} == {"1"}
        agents["inp-2"].resume()
        agents["coordinator"].suspend()
        alone = session.step(gains, budget_s=0.05)
        assert (alone.status, alone.absent) == ("late", ["coordinator"])
        assert alone.energy_j == pytest.approx(8 * 10e6 * 2e-8)
        agents["coordinator"].resume()
        step_until([])
    kept = session.result.by_period[alone.period - 1]
    assert (kept.status, kept.energy_j, kept.allocation) == (
        "late",
        alone.energy_j,
        alone.allocation,
    )
    assert session.result.exit_code == 0 and session.result.method == "bidding"
    assert cli("trace", "replay", tmp_path).stdout.count("messages identical\n") == 6


@pytest.mark.slow
def test_a_budget_is_refused_for_a_method_that_cannot_stop_early():
    with greenmec.Session(SMALL, method="pricing") as session:
        with pytest.raises(greenmec.InputError, match="cannot stop early"):
            session.step(budget_s=1)
        assert session.step().allocation
