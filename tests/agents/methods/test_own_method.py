"""A researcher's own method, on the unchanged launcher, transport and trace tools."""

import numpy as np
import pytest
from support import ROOT, SMALL, cli, in_memory, write

import greenmec

EXAMPLE = (ROOT / "examples" / "equal_shares.py").read_text()


def install(tmp_path, monkeypatch, name, old="", new=""):
    assert old in EXAMPLE
    write(tmp_path / f"{name}.py", EXAMPLE.replace(old, new) if old else EXAMPLE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return f"{name}:METHOD"


def test_the_example_runs_across_processes_and_its_trace_explains_itself(tmp_path, monkeypatch):
    method = install(tmp_path, monkeypatch, "equal_shares")
    result = greenmec.run(SMALL, method=method, out=tmp_path / "run")
    assert result.status == "converged" and greenmec.check(SMALL, result) == []
    assert result.traffic["ask"].messages == result.traffic["answer"].messages == 2
    assert cli("trace", "replay", result.folder).returncode == 0
    monkeypatch.delenv("PYTHONPATH")
    assert "time [s]" in cli("trace", "show", result.folder, "--kind", "slots").stdout
    assert cli("report", result.folder).returncode == 0


def test_an_allocation_that_breaks_a_constraint_is_an_error(tmp_path, monkeypatch):
    method = install(tmp_path, monkeypatch, "greedy", "uplink_s / askers", "uplink_s + 0 * askers")
    with pytest.raises(greenmec.GreenmecError, match=r"\(8\) SBS"):
        in_memory(SMALL, method=method)


def test_a_method_that_raises_ends_the_run_with_the_agent_and_the_cause(tmp_path, monkeypatch):
    method = install(tmp_path, monkeypatch, "broken", "return self.leave()", "return 1 / 0")
    result = greenmec.run(SMALL, method=method, out=tmp_path / "run")
    assert (result.status, result.lost_agent) == ("agent_lost", "inp-1")
    assert "ZeroDivisionError" in result.reason
    assert "inp-1 in solve, after: " in (tmp_path / "run/logs/inp-1.log").read_text()


def test_a_method_can_hand_its_agents_more_than_their_bundle():
    class Operator(greenmec.Mvno):
        def __init__(self, bundle, seconds):
            super().__init__(bundle)
            self.seconds = seconds

        def solve(self):
            time, power = np.full((2, len(self.bits)), [[self.seconds], [1.0]])
            return self.finish(self.ues.argmin(-self.snr), time, power)

    def make_agent(role, bundle):
        return role(bundle, bundle.settings.seed / 1e4) if role is Operator else role(bundle)

    scenario = SMALL.replace({"periods.count": 2, "seed": 3, "task.min_throughput_bits": 0})
    result = in_memory(scenario, method=greenmec.Method(mvno=Operator, make_agent=make_agent))
    assert {row.time_s for period in result.by_period for row in period.allocation} == {3e-4}
