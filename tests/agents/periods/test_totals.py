"""No task is free, and the periods add up to the run, whoever solves them."""

import csv
import json
import math
import re
import statistics

import numpy as np
import pytest
from support import ROOT, SMALL, in_memory, write
from support.seeds import first

import greenmec
from greenmec import InputWarning, Scenario
from greenmec.agents.roles.bundle import Bundle
from greenmec.analysis.contenders import EVERY_SOLVER, Contender
from greenmec.analysis.report import charts
from greenmec.analysis.solving import solve
from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.replay import replay
from greenmec.launcher.folder.summary import summary

LOCAL_J = 5e6 * 2e-8  # of one task
SUMMED = "energy_j", "no_offloading_j", "throughput_bits", "iterations", "messages", "handovers"
OWN_METHOD = ROOT / "examples/equal_shares.py"


def strongest(network):
    return network.gains.argmax(axis=1)


def with_gains(folder, gains, floor=0.0, **tables):
    """`gains` is periods × UEs × SBSs. A NaN has no row."""
    rows = [
        f"{period + 1},u{ue},s{sbs},{float(gain)!r}\n"
        for (period, ue, sbs), gain in np.ndenumerate(gains)
        if not math.isnan(gain)
    ]
    path = write(folder / "gains.csv", "period,ue,sbs,gain\n" + "".join(rows))
    return Scenario(
        task={"bits": 5e6, "min_throughput_bits": floor},
        topology={"gains": str(path), "mvnos": 2},
        algorithm=SMALL.algorithm.model_dump(include={"rho_hold", "rho_growth"}),
        **tables,
    )


def solved(solver, scenario):
    return solve(Contender.of(solver), scenario, None)


@pytest.mark.parametrize("solver", ["admm", "pricing", "bidding", "optimal", strongest])
def test_a_ue_without_a_link_costs_as_much_as_one_with_a_useless_link(solver, tmp_path):
    gains = np.full((4, 3, 2), 1e-4) * [1, 3] * np.array([1, 5, 2])[:, None]
    gains[1, 1] = gains[2, ::2] = gains[3] = 0  # each MVNO in turn, and at the very end all
    cut, weak = (solved(solver, with_gains(tmp_path, gains + least)) for least in (0, 1e-30))
    assert (cut.periods, cut.unlinked, weak.unlinked) == (4, 6, 0)
    assert cut.by_period[3].energy_j == pytest.approx(3 * LOCAL_J)
    absent = solved(solver, with_gains(tmp_path, np.where(gains[:3], gains[:3], math.nan)))
    for ours, theirs in zip(cut.by_period[:3], absent.by_period, strict=True):
        assert ours.energy_j == pytest.approx(theirs.energy_j + ours.unlinked * LOCAL_J)
    for ours, theirs in zip(cut.by_period, weak.by_period, strict=True):
        assert [row.ue for row in ours.allocation] == ["u0", "u1", "u2"] and ours.ues == 3
        assert ours.no_offloading_j == pytest.approx(theirs.no_offloading_j)
        if solver in ("pricing", "bidding", "optimal"):  # the others differ by chance
            assert ours.energy_per_bit_j == pytest.approx(theirs.energy_per_bit_j, rel=1e-3)
            assert 0.99 * ours.energy_j < ours.lower_bound_j <= theirs.energy_j * (1 + 1e-9)


@pytest.mark.parametrize("solver", ["pricing", "strongest-signal"])
def test_an_outage_cannot_meet_a_floor_and_nobody_present_need_not(solver, tmp_path):
    gains = np.array([1e-3, 0, math.nan, 1e-3])[:, None, None] * np.ones((2, 1))
    result = solved(solver, with_gains(tmp_path, gains, floor=1e6))
    assert [(period.status, period.ues) for period in result.by_period] == [
        ("converged", 2),
        ("infeasible", 2),
        ("converged", 0),
        ("converged", 2),
    ]
    assert [period.energy_j for period in result.by_period[1:3]] == pytest.approx([2 * LOCAL_J, 0])
    assert result.exit_code == 3 and "no UE with a task has a link" in result.reason


@pytest.mark.parametrize("periods", [1, 2])
def test_a_run_without_any_link_is_stored_checked_replayed_and_reported(periods, tmp_path):
    scenario, out = with_gains(tmp_path, np.zeros((periods, 2, 2))), tmp_path / "run"
    result = in_memory(scenario, out=out)
    for same in (result, greenmec.load_result(out), in_memory(out)):
        assert same.energy_j == same.lower_bound_j == pytest.approx(2 * periods * LOCAL_J)
    assert f"for {2 * periods} tasks, computed locally" in summary(result)
    assert greenmec.check(out, result) == [] and greenmec.report(out).exists()
    traces = Traces(out)
    assert all(replay(traces, Bundle.load(out / "bundles" / a)).complete for a in traces.agents)


def test_the_check_finds_a_ue_that_sends_without_a_link(tmp_path):
    scenario = with_gains(tmp_path, np.array([[[1e-3], [1e-3]], [[1e-3], [0]]]))
    period = in_memory(scenario, method="pricing").by_period[1]
    linked, alone = period.allocation
    assert (alone.sbs, alone.time_s, alone.offloaded_bits) == ("", 0, 0)
    cheat = alone.model_copy(update={"sbs": "s0", "time_s": 0.001, "power_w": 0.6})
    (breach,) = greenmec.check(scenario, period.model_copy(update={"allocation": [linked, cheat]}))
    assert "(10) UE u1 has no link" in breach


def test_a_ue_file_with_periods_says_who_has_a_task_whatever_the_gains_omit(tmp_path):
    ues = write(tmp_path / "ues.csv", "period,id,bits\n1,u0,5e6\n2,u0,5e6\n3,u0,0\n")
    scenario = with_gains(tmp_path, np.array([[[1e-3]]])).replace({"topology.ues": str(ues)})
    later = in_memory(scenario, method="pricing").by_period[1:]
    assert [period.energy_j for period in later] == pytest.approx([LOCAL_J, 0])


@pytest.mark.parametrize("solver", [*EVERY_SOLVER, OWN_METHOD, strongest])
@pytest.mark.parametrize("seed", range(2))
def test_every_total_is_the_sum_of_its_periods(solver, seed, tmp_path):
    random = np.random.default_rng(seed)
    gains = 10 ** random.uniform(-6, -3, (8, 4, 2)) * (random.random((8, 4, 1)) < 0.7)
    gains[2], gains[5] = 0, math.nan
    scenario = with_gains(tmp_path, gains, floor=7e6 * seed, periods={"task_chance": 0.7})
    scenario = scenario.replace(
        {"algorithm.max_iterations": 20, "algorithm.max_inner_iterations": 2}
    )
    result = solved(solver, scenario)
    rows, _, periods = result.frames()
    for key in (*SUMMED, "unlinked"):
        assert periods[key].sum(skipna=False) == pytest.approx(getattr(result, key)), key
    bound = math.nan if result.lower_bound_j is None else result.lower_bound_j
    assert periods.lower_bound_j.sum(skipna=False) == pytest.approx(bound, nan_ok=True)

    has_task = [len(draw.every_ue) for draw, *_ in scenario.world()]
    assert periods.ues.tolist() == has_task and result.unlinked > 0
    spent = (rows.power_w * rows.time_s - 2e-8 * rows.offloaded_bits).sum()
    assert result.energy_j == pytest.approx(sum(has_task) * LOCAL_J + spent)
    assert result.energy_per_bit_j == pytest.approx(result.energy_j / (5e6 * sum(has_task)))


def test_infeasible_periods_have_their_energy_in_the_table_and_the_report(tmp_path, monkeypatch):
    scenario = Scenario(
        task={"min_throughput_bits": 15e6},
        topology={"ues_per_mvno": 2, "sbs_per_inp": 1},
        periods={"count": 6, "task_chance": 0.3},
    )
    result, drawn = in_memory(scenario, method="pricing", out=tmp_path), {}
    with (tmp_path / "periods.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert "infeasible" in [row["status"] for row in rows]
    for key in SUMMED:
        stored = json.loads((tmp_path / "result.json").read_text())[key]
        assert sum(float(row[key]) for row in rows) == pytest.approx(stored)

    monkeypatch.setattr(
        charts, "svg", lambda axes: drawn.setdefault(axes.get_ylabel(), axes) and ""
    )
    page = greenmec.report(tmp_path).read_text()
    assert drawn["Energy [J]"].lines[0].get_ydata().sum() == pytest.approx(result.energy_j)
    assert re.search(r"Period \d of 6: .{0,40} m?J, 0 handovers, infeasible", page)


def capped(cap, seed, ues=6, **settings):
    tables = {"periods": {"count": 7, "max_rounds": cap}, "mobility": {"speed_m_s": 14}}
    scenario = Scenario(seed=seed, topology={"ues_per_mvno": ues}, **tables).replace(settings)
    return in_memory(scenario, method="pricing").by_period[1:]


@pytest.mark.parametrize("cap", [3, 4, 9, 30])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"periods.warm_start": False, "task.local_j_per_bit": 2e-9},
        {"algorithm.price_rounds": 8},
    ],
    ids=str,
)
def test_pricing_keeps_any_cap_from_three_on(cap, settings):
    small = {"topology.sbs_per_inp": 2, "task.min_throughput_bits": 10e6, "periods.count": 3}
    assert max(period.iterations for period in capped(cap, 5, 2, **small | settings)) <= cap
    alone = SMALL.replace({"algorithm.max_iterations": cap} | settings)
    assert in_memory(alone, method="pricing").iterations <= cap


def test_a_lower_cap_is_told_the_least_that_is_possible():
    with pytest.warns(InputWarning, match="max_rounds is 2, but pricing needs at least 3"):
        assert {period.iterations for period in capped(2, 5, **{"periods.count": 2})} == {3}


@pytest.mark.slow
@pytest.mark.parametrize("ues", first(1, [6, 20]))
def test_a_larger_cap_is_no_worse_on_average(ues):
    runs = [[p for seed in (71, 72, 73) for p in capped(cap, seed, ues)] for cap in (3, 5, 8, 16)]
    gaps, energies = (
        np.array([statistics.mean(getattr(period, key) for period in run) for run in runs])
        for key in ("gap", "energy_j")
    )
    # A search for moves ends a few hundredths of a percent from the optimum, by chance.
    assert (np.diff(gaps) < 0).all() and (energies[1:] < 1.001 * energies[:-1]).all()
