"""What users have stored must open whole in every release. Never regenerate tests/stored/."""

import shutil

import pytest
from support import ROOT, in_memory

import greenmec
from agents.bundle import Bundle

RUNS = sorted((ROOT / "tests" / "stored").iterdir())


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: path.name)
def test_a_stored_run_opens_whole(stored, tmp_path):
    result = greenmec.load_result(stored)
    assert len(result.history) == result.iterations > 0 and len(result.allocation) == 2
    assert greenmec.check(stored / "scenario.toml", result) == []
    assert in_memory(stored / "scenario.toml").energy_j == pytest.approx(result.energy_j)

    messages = list(greenmec.trace_messages(stored))
    assert len(messages) == result.messages and all(message["payload"] for message in messages)
    assert greenmec.trace_stats(stored)["bytes"] == result.bytes
    assert "Café" in greenmec.report(shutil.copytree(stored, tmp_path / "run")).read_text("utf-8")

    operator, provider = (Bundle.load(next(stored.glob(f"bundles/{r}-*"))) for r in ("mvno", "inp"))
    assert operator.data.links.gain.tolist() == [1e-3, 1e-5, 2e-4]
    assert provider.data.sites.ids == ["007", "=B"]
