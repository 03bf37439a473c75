"""Stored runs through every path of the methods. They hold each message to the last bit."""

import hashlib
import shutil
import tomllib
import warnings

import numpy as np
import pytest
import scipy
from support import ROOT, in_memory

import greenmec
from greenmec.agents.roles.bundle import Bundle
from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.replay import replay
from greenmec.launcher.folder.plan import Plan

STORED = ROOT / "tests/stored"
PATHS = sorted(STORED.glob("path-*"))
LOOSELY = (
    "this machine's arithmetic is not that of the stored run, so its energy is compared only to "
    "0.1%, and only its coordinator is replayed; tests/same_as_commit.py compares every bit"
)


def arithmetic():
    """Differs where the CPU or a library would change the last bit of a run."""
    x = np.linspace(0.001, 30, 10_001)
    values = [f(x) for f in (np.exp, np.expm1, np.log, np.log1p, np.sin, np.cos)]
    digest = hashlib.sha256(np.concatenate([*values, x**x, x**-1.9]).tobytes())
    return f"{np.__version__} {scipy.__version__} {digest.hexdigest()[:12]}"


def is_as_stored(stored):
    made_with = tomllib.loads((STORED / "arithmetic.toml").read_text())
    assert stored.name in made_with, (
        f'on the machine that made the run, add {stored.name} = "{arithmetic()}" to arithmetic.toml'
    )
    if not (is_alike := made_with[stored.name] == arithmetic()):
        warnings.warn(LOOSELY, stacklevel=1)
    return is_alike


def test_a_loose_comparison_says_so(monkeypatch):
    monkeypatch.setitem(globals(), "arithmetic", lambda: "another CPU")
    with pytest.warns(UserWarning, match="only to 0.1%"):
        assert not is_as_stored(PATHS[0])


def allocations(result):
    return [period.allocation for period in result.by_period or [result]]


@pytest.mark.parametrize("stored", PATHS, ids=lambda path: path.name)
def test_it_replays(stored):
    traces = Traces(stored)
    # Only the coordinator does without log and exp, and so has the same bits on every CPU.
    for agent in traces.paths if is_as_stored(stored) else ["coordinator"]:
        verdict = replay(traces, Bundle.load(stored / "bundles" / agent))
        assert verdict.complete and verdict.confirmed, verdict


@pytest.mark.parametrize("stored", PATHS, ids=lambda path: path.name)
def test_its_scenario_gives_its_result(stored):
    result, again = greenmec.load_result(stored), in_memory(stored)
    assert greenmec.check(stored, result) == []
    assert again.energy_j == pytest.approx(result.energy_j, rel=1e-3)
    if is_as_stored(stored):
        assert allocations(again) == allocations(result)
        assert (again.status, again.lower_bound_j) == (result.status, result.lower_bound_j)


@pytest.mark.parametrize(
    ("interrupted", "whole"),
    [
        ("2-pricing-branch-and-price", "2-pricing-branch-and-price"),
        ("2-pricing-floor", "2-pricing-floor"),
        ("2-pricing-warm-period", "2-pricing-warm-periods"),
        ("3-pricing-waypoints", "3-pricing-waypoints"),
        ("3-bidding-floor-periods", "3-bidding-floor-periods"),
        ("3-bidding-compute", "3-bidding-compute"),
        ("3-bidding-compute-periods", "3-bidding-compute-periods"),
        ("4-bidding-rewards", "4-bidding-rewards"),
        ("4-bidding-interference", "4-bidding-interference"),
        ("4-bidding-infrastructure", "4-bidding-infrastructure"),
        ("4-bidding-time-price", "4-bidding-time-price"),
        ("4-bidding-queues", "4-bidding-queues"),
    ],
)
def test_a_run_interrupted_on_that_path_ends_as_the_whole_one(interrupted, whole, tmp_path):
    folder = shutil.copytree(STORED / f"interrupted-{interrupted}", tmp_path / "run")
    resumed = greenmec.resume(folder, network="memory")
    result = greenmec.load_result(STORED / f"path-{whole}")
    assert "resuming after iteration" in (folder / "logs/mvno-1.log").read_text()
    assert resumed.energy_j == pytest.approx(result.energy_j, rel=1e-3)
    if is_as_stored(STORED / f"path-{whole}"):
        assert allocations(resumed) == allocations(result)
        assert (resumed.iterations, resumed.messages) == (result.iterations, result.messages)


def test_an_outage_of_format_2_opens_as_it_was_and_is_corrected_when_run_again(tmp_path):
    stored = STORED / "outage-2"
    result, again, traces = greenmec.load_result(stored), in_memory(stored), Traces(stored)
    assert [period.ues for period in result.by_period] == [2, 1, 0, 1]
    assert [period.ues for period in again.by_period] == [2, 2, 2, 1]
    assert again.energy_j == pytest.approx(result.energy_j + 3 * 5e6 * 2e-8)
    assert result.by_period[3].status == "infeasible"
    assert result.frames().periods.energy_j.sum(skipna=False) == pytest.approx(result.energy_j)
    for agent in traces.paths if is_as_stored(stored) else ["coordinator"]:
        assert replay(traces, Bundle.load(stored / "bundles" / agent)).complete
    assert "Period 3 of 4" in greenmec.report(shutil.copytree(stored, tmp_path / "run")).read_text()


def test_a_scenario_of_format_2_is_told_of_the_corrected_models_and_can_take_them():
    stored = greenmec.Scenario.load(STORED / "path-2-pricing-warm-periods")
    upgraded = stored.replace({"format": 4})
    assert "set format = 4" in Plan.of(stored).describe()
    assert "format" not in Plan.of(upgraded).describe()
    assert (upgraded.mobility.fading, upgraded.algorithm.cap_counts) == ("jakes", "iterations")
    assert upgraded.world().schedule.waypoint_start == "stationary"


def test_a_live_run_with_a_pause_and_a_kill_opens_and_replays(tmp_path):
    stored = STORED / "live-3"
    result = greenmec.load_result(stored)
    assert (result.late, result.absences) == (1, {"mvno-2": 1, "inp-2": 1})
    assert [period.absent for period in result.by_period[2:5]] == [["inp-2"], [], ["mvno-2"]]
    assert len(result.by_period) == 9 and greenmec.check(stored, result) == []
    for traces in (Traces(stored / "earlier"), Traces(stored)):
        for agent in traces.paths if is_as_stored(stored) else ["coordinator"]:
            verdict = replay(traces, Bundle.load(stored / "bundles" / agent))
            assert verdict.complete and verdict.confirmed, verdict
    report = greenmec.report(shutil.copytree(stored, tmp_path / "run")).read_text()
    assert "Period 3 of 9" in report and "without inp-2" in report


def test_a_live_run_goes_on_from_its_saved_state(tmp_path):
    folder = shutil.copytree(STORED / "interrupted-3-live", tmp_path / "run")
    resumed = greenmec.resume(folder, network="memory")
    whole = greenmec.load_result(STORED / "live-3")
    assert allocations(resumed)[:5] == allocations(whole)[:5]
    assert resumed.by_period[5].absent == ["coordinator"]
    assert resumed.by_period[8].energy_j == pytest.approx(whole.by_period[8].energy_j, rel=0.01)


def test_held_periods_and_an_outage_open_and_replay_and_go_on(tmp_path):
    stored = STORED / "held-4"
    whole, traces = greenmec.load_result(stored), Traces(stored)
    assert (whole.format, len(whole.by_period), whole.outage_periods) == (4, 18, 2)
    assert whole.held and greenmec.check(stored, whole) == []
    for agent in traces.paths if is_as_stored(stored) else ["coordinator"]:
        verdict = replay(traces, Bundle.load(stored / "bundles" / agent))
        assert verdict.complete and verdict.confirmed, verdict
    folder = shutil.copytree(STORED / "interrupted-4-held", tmp_path / "run")
    assert greenmec.stop(shutil.copytree(folder, tmp_path / "stopped")).periods == 7
    resumed = greenmec.resume(folder, network="memory")
    assert allocations(resumed)[:7] == allocations(whole)[:7] and resumed.periods == 18


def test_a_live_run_of_format_3_is_stopped_with_the_totals_of_its_tables(tmp_path):
    stopped = greenmec.stop(shutil.copytree(STORED / "interrupted-3-live", tmp_path / "run"))
    assert stopped.energy_j == pytest.approx(sum(one.energy_j for one in stopped.by_period))
    assert stopped.periods == 5 and stopped.late == 1


def test_a_live_run_of_format_4_replays_and_goes_on_with_its_handovers(tmp_path):
    stored = STORED / "live-4"
    whole, traces = greenmec.load_result(stored), Traces(stored)
    assert whole.handovers == 2 and greenmec.check(stored, whole) == []
    for agent in traces.paths if is_as_stored(stored) else ["coordinator"]:
        verdict = replay(traces, Bundle.load(stored / "bundles" / agent))
        assert verdict.complete and verdict.confirmed, verdict
    folder = shutil.copytree(STORED / "interrupted-4-live", tmp_path / "run")
    resumed = greenmec.resume(folder, network="memory")
    assert allocations(resumed)[:2] == allocations(whole)[:2]
    assert resumed.by_period[2].absent == ["coordinator"] and resumed.by_period[4].allocation
