"""Stored runs through every path of the methods. They hold each message to the last bit."""

import hashlib
import shutil

import numpy as np
import pytest
import scipy
from support import ROOT, in_memory

import greenmec
from greenmec.agents.roles.bundle import Bundle
from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.replay import replay

STORED = ROOT / "tests/stored"
PATHS = sorted(STORED.glob("path-*"))


def arithmetic():
    """Differs where the CPU or a library would change the last bit of a run."""
    x = np.linspace(0.001, 30, 10_001)
    values = [f(x) for f in (np.exp, np.expm1, np.log, np.log1p, np.sin, np.cos)]
    digest = hashlib.sha256(np.concatenate([*values, x**x, x**-1.9]).tobytes())
    return f"{np.__version__} {scipy.__version__} {digest.hexdigest()[:12]}"


IS_AS_STORED = arithmetic() == "2.4.6 1.17.1 9829ffd6cd34"


def allocations(result):
    return [period.allocation for period in result.by_period or [result]]


@pytest.mark.parametrize("stored", PATHS, ids=lambda path: path.name)
def test_it_replays(stored):
    traces = Traces(stored)
    # Only the coordinator does without log and exp, and so has the same bits on every CPU.
    for agent in traces.paths if IS_AS_STORED else ["coordinator"]:
        verdict = replay(traces, Bundle.load(stored / "bundles" / agent))
        assert verdict.complete and verdict.confirmed, verdict


@pytest.mark.parametrize("stored", PATHS, ids=lambda path: path.name)
def test_its_scenario_gives_its_result(stored):
    result, again = greenmec.load_result(stored), in_memory(stored)
    assert greenmec.check(stored, result) == []
    assert again.energy_j == pytest.approx(result.energy_j, rel=1e-3)
    if IS_AS_STORED:
        assert allocations(again) == allocations(result)
        assert (again.status, again.lower_bound_j) == (result.status, result.lower_bound_j)


@pytest.mark.parametrize(
    ("interrupted", "whole"),
    [("branch-and-price", "branch-and-price"), ("floor", "floor"), ("warm-period", "warm-periods")],
)
def test_a_run_interrupted_on_that_path_ends_as_the_whole_one(interrupted, whole, tmp_path):
    folder = shutil.copytree(STORED / f"interrupted-2-pricing-{interrupted}", tmp_path / "run")
    resumed = greenmec.resume(folder, network="memory")
    result = greenmec.load_result(STORED / f"path-2-pricing-{whole}")
    assert "resuming after iteration" in (folder / "logs/mvno-1.log").read_text()
    assert resumed.energy_j == pytest.approx(result.energy_j, rel=1e-3)
    if IS_AS_STORED:
        assert allocations(resumed) == allocations(result)
        assert (resumed.iterations, resumed.messages) == (result.iterations, result.messages)
