"""Runs of several periods."""

import statistics
from itertools import pairwise

import numpy as np
import pytest
from support import ROOT, SMALL, in_memory, optimum

import greenmec
from greenmec import Scenario
from greenmec.agents.roles.bundle import Bundle
from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.replay import replay

MOVING = SMALL.replace({"periods.count": 4, "mobility.speed_m_s": 14})
# In some periods an MVNO has no UE, and in some nobody has.
SPARSE = MOVING.replace(
    {"periods.count": 14, "periods.task_chance": 0.1, "task.min_throughput_bits": 0}
)


def alone(scenario, layout):
    """One period as a scenario of its own."""
    gains = np.zeros((len(layout.ues), len(layout.stations)))
    gains[layout.links.ue, layout.links.sbs] = layout.links.gain
    names = {"ue_ids": layout.ues.ids, "mvno": layout.ues.owners, "inp": layout.stations.owners}
    tables = scenario.model_dump(include={"seed", "task", "radio", "algorithm"})
    return Scenario.from_gains(gains, bits=layout.bits, **names, **tables)


@pytest.mark.parametrize("method", ["admm", "pricing", "bidding", "equal_shares:METHOD"])
def test_a_cold_period_is_a_run_of_its_own(method, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    scenario = SPARSE.replace({"periods.warm_start": ":" in method, "algorithm.method": method})
    result, operators = in_memory(scenario), set()
    for period, (layout, *_) in zip(result.by_period, scenario.world(), strict=True):
        operators.add(len(set(layout.ues.owners)))
        expected = in_memory(alone(scenario, layout)).allocation if period.ues else []
        assert period.allocation == expected
    assert operators == {0, 1, 2} and greenmec.check(scenario, result) == []


@pytest.mark.parametrize("method", ["admm", "pricing", "bidding"])
def test_warm_periods_are_feasible_with_bounds_that_hold_and_add_up(method, tmp_path):
    result = in_memory(SPARSE, method=method, out=tmp_path, shuffle=3)
    periods = list(greenmec.load_result(tmp_path).by_period)
    assert result.status == "converged" and result.periods == len(periods) == 14
    for period, (layout, *_) in zip(periods, SPARSE.world(), strict=True):
        best = optimum(alone(SPARSE, layout)) if period.ues else 0
        assert period.lower_bound_j <= best * (1 + 1e-9) <= period.energy_j * (1 + 2e-4)
    for key in ("energy_j", "lower_bound_j", "messages", "bytes", "iterations", "handovers"):
        assert sum(getattr(period, key) for period in periods) == pytest.approx(
            getattr(result, key)
        )
    assert result.by_period[-1] == periods[-1] and result.by_period[2:4] == periods[2:4]

    stats, traces = greenmec.trace_stats(tmp_path), Traces(tmp_path)
    assert stats["by_period"] == [
        {"period": one.period, "messages": one.messages, "bytes": one.bytes} for one in periods
    ]
    for agent in traces.agents:
        assert replay(traces, Bundle.load(tmp_path / "bundles" / agent)).complete


def test_handovers_are_changes_of_cell_between_two_periods_of_sending():
    result = in_memory(MOVING.replace({"periods.interval_s": 10}), method="pricing")
    cells = [{r.ue: r.sbs for r in p.allocation if r.time_s} for p in result.by_period]
    changes = [sum(old[ue] != new[ue] for ue in old.keys() & new) for old, new in pairwise(cells)]
    assert [period.handovers for period in result.by_period] == [0, *changes] and any(changes)


@pytest.mark.parametrize("method", ["pricing", "bidding"])
def test_one_bad_period_does_not_end_the_run(method):
    scenario = SPARSE.replace({"task.min_throughput_bits": 12e6})
    result = in_memory(scenario, method=method)
    bad = [period for period in result.by_period if period.status == "infeasible"]
    assert result.status == "infeasible" and 0 < len(bad) < result.periods == 14
    assert f"in {len(bad)} of 14 periods" in result.reason and result.gap is None
    spent = (period.energy_j for period in result.by_period)
    assert result.energy_j == pytest.approx(sum(spent))


@pytest.mark.parametrize("method", ["admm", "pricing", "bidding"])
def test_max_rounds_cuts_the_later_periods_and_leaves_them_feasible(method):
    scenario = MOVING.replace({"periods.max_rounds": 3, "task.min_throughput_bits": 0})
    result = in_memory(scenario, method=method)
    first, *later = result.by_period
    assert first.iterations >= 10 and all(period.iterations <= 3 for period in later)
    assert greenmec.check(scenario, result) == []


def test_the_check_finds_a_breach_in_any_period(tmp_path):
    in_memory(MOVING, method="pricing", out=tmp_path)
    table = tmp_path / "allocation.csv"
    *rows, last = table.read_text().splitlines()
    table.write_text("\n".join([*rows, last.replace(",0.6,", ",9.0,"), ""]))
    assert greenmec.check(MOVING, greenmec.load_result(tmp_path))[0].startswith("period 4: (5)")


def test_one_period_gives_the_files_of_an_ordinary_run(tmp_path):
    result = in_memory(MOVING.replace({"periods.count": 1}), out=tmp_path)
    assert result.allocation == in_memory(SMALL).allocation
    assert not (tmp_path / "periods.csv").exists() and "period" not in result.to_json()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "ues", "messages"),
    [
        *(("pricing", 20, 330), ("pricing", 11, 550), ("pricing", 6, 550)),
        *(("bidding", 20, 72), ("bidding", 11, 110), ("bidding", 6, 200)),
    ],
)
def test_warm_periods_keep_near_the_optimum_with_few_messages(method, ues, messages):
    tables = {"periods": {"count": 7}, "mobility": {"speed_m_s": 14}}
    scenario = Scenario(seed=77, topology={"ues_per_mvno": ues}, **tables)
    later = in_memory(scenario, method=method).by_period[1:]
    best = greenmec.baseline("optimal", scenario, time_limit_s=None).by_period[1:]
    assert (
        statistics.mean(p.energy_j / b.energy_j for p, b in zip(later, best, strict=True)) < 1.005
    )
    assert statistics.mean(period.gap for period in later) < 0.015
    assert statistics.mean(period.messages for period in later) < messages


@pytest.mark.slow
def test_warm_admm_keeps_its_six_steps_and_needs_fewer_iterations():
    scenario = Scenario(seed=77, periods={"count": 3}, mobility={"speed_m_s": 14})
    result = in_memory(scenario)
    cold, *warm = result.by_period
    assert all(period.iterations < 0.6 * cold.iterations and period.gap < 0.02 for period in warm)
    assert result.traffic["1"].messages == 9 * 3
    assert result.traffic["3"].messages == result.traffic["5"].messages == 6 * result.iterations


def test_compare_has_a_baseline_that_never_hands_over():
    scenario = MOVING.replace({"periods.interval_s": 10, "task.min_throughput_bits": 0})
    names = ["optimal", "pricing", "first-association"]
    best, priced, kept = greenmec.compare(scenario, methods=names, time_limit_s=None)
    assert best["energy_j"] <= priced["energy_j"] * 1.0001 < kept["energy_j"]
    assert kept["handovers"] == 0 < best["handovers"] and kept["periods"] == 4
