"""A cost term that no solver, table or summary has heard of."""

import numpy as np
import pytest
from support import in_memory

import greenmec
from greenmec.launcher.folder.summary import summary
from greenmec.offloading.checking.deadlines import Audit
from greenmec.offloading.model import costs

GAINS = np.array([[1e-3, 2e-4], [8e-4, 1e-4], [1e-4, 1e-3], [9e-4, 5e-4]])
FREE = {"task": {"bits": 1e6, "min_throughput_bits": 0}, "compute": {"server_hz": 2e10}}
SCENARIO = greenmec.Scenario.from_gains(GAINS, **FREE)


def charge(monkeypatch, joules, *, is_checked=True):
    """For every sender in the first cell."""
    toll = costs.CostTerm("tolls", "toll_j", on_link=lambda links: joules * (links.sbs == 0))
    monkeypatch.setattr(costs, "TERMS", [*costs.TERMS, toll])

    def of_sender(audit, task, row, usual=Audit._of_sender):
        audit._add(cost_j=joules * (row.sbs == "1"), toll_j=joules * (row.sbs == "1"))
        return usual(audit, task, row)

    if is_checked:
        monkeypatch.setattr(Audit, "_of_sender", of_sender)


def tolls_in(period):
    return 1e-5 * sum(row.sbs == "1" and row.time_s > 0 for row in period.allocation)


def test_solvers_avoid_a_dear_one(monkeypatch):
    without_the_cell = greenmec.Scenario.from_gains(GAINS[:, 1:], **FREE)
    best = greenmec.baseline("optimal", without_the_cell, time_limit_s=None).cost_j
    assert in_memory(SCENARIO).cost_j < 0.95 * best
    charge(monkeypatch, 1.0)
    for result in (in_memory(SCENARIO), greenmec.baseline("optimal", SCENARIO, time_limit_s=None)):
        assert result.cost_j == pytest.approx(best, rel=1e-3) and result.cost_terms == {}
        assert 0.99 * best < result.lower_bound_j <= best * (1 + 1e-4)


@pytest.mark.parametrize("live", [False, True])
def test_results_tables_and_the_summary_list_it(monkeypatch, tmp_path, live):
    charge(monkeypatch, 1e-5)
    changes = {"periods.count": 8, "periods.task_chance": 0.25, "periods.live": live}
    in_memory(SCENARIO.replace(changes), out=tmp_path)
    result = greenmec.load_result(tmp_path)
    tolls = list(map(tolls_in, result.by_period))
    assert min(tolls) == 0 < max(tolls)
    assert result.frames().periods.toll_j.tolist() == pytest.approx(tolls)
    assert result.cost_terms == pytest.approx({"toll_j": sum(tolls)})
    assert result.cost_j == pytest.approx(result.energy_j + sum(tolls))
    line = f"tolls: {1e6 * sum(tolls):g} µJ more than with no offloading"
    assert "penalties for misses and tolls" in summary(result) and line in summary(result)
    assert line in greenmec.report(tmp_path).read_text("utf-8")


def test_the_environment_scores_it(monkeypatch):
    charge(monkeypatch, 1e-5)
    env = greenmec.OffloadingEnv(SCENARIO, bound=False)
    env.reset()
    info = env.step(np.array([0, 0, 1, 2]))[4]
    assert info["toll_j"] == pytest.approx(2e-5) == info["cost_j"] - info["energy_j"]


def test_the_check_refuses_one_that_it_does_not_know(monkeypatch):
    charge(monkeypatch, 1e-5, is_checked=False)
    with pytest.raises(greenmec.GreenmecError, match=r"toll_j is \S+, and the rows come to 0"):
        in_memory(SCENARIO)
