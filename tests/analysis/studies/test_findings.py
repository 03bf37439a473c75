"""A sweep's means and paired differences, against SciPy's tests."""

import csv

import numpy as np
import pytest
from scipy import stats

from greenmec.analysis.studies import findings

LUCK = np.random.default_rng(0).normal(10, 3, 6)
NOISE = np.random.default_rng(1).normal(0, 0.01, 6)


def runs(load, method, energies, status="converged"):
    return [
        {"load": load, "method": method, "seed": seed, "energy_j": energy}
        | {"status": "infeasible" if energy is None else status}
        for seed, energy in enumerate(energies)
    ]


@pytest.fixture
def written(tmp_path, monkeypatch):
    def write(rows, against):
        plots, save = {}, findings.save
        monkeypatch.setattr(findings, "save", lambda *a: (plots.update({a[1]: a[2]}), save(*a)))
        findings.write_findings(tmp_path, rows, ["load"], "energy_j", against)
        with (tmp_path / "means.csv").open() as file:
            means = {(row["load"], row["method"]): row for row in csv.DictReader(file)}
        return means, {name: figure.axes[0] for name, figure in plots.items()}

    return write


def test_pairing_shows_a_difference_that_the_means_intervals_hide(written):
    rows = runs(1, "a", LUCK + 0.1 + NOISE) + runs(1, "b", LUCK)[::-1]
    means, plots = written(rows, "b")
    a, b = means["1", "a"], means["1", "b"]
    assert float(a["low"]) < float(b["mean"]) < float(a["high"]) and not b["difference"]
    for columns, test in (
        (("low", "high"), stats.ttest_1samp(LUCK + 0.1 + NOISE, 0)),
        (("difference_low", "difference_high"), stats.ttest_rel(LUCK + 0.1 + NOISE, LUCK)),
    ):
        assert [float(a[column]) for column in columns] == pytest.approx(test.confidence_interval())
    assert float(a["difference_low"]) > 0 and a["pairs"] == "6"
    assert plots["differences"].lines[0].get_ydata()[0] == pytest.approx(0.1 + NOISE.mean())


def test_a_point_that_lacks_runs_says_so_and_pairs_only_what_both_have(written):
    rows = runs(1, "a", [1.0, 2.0, 3.0]) + runs(1, "b", [1.0, 1.0, 1.0])
    rows += runs(2, "a", [None, 5.0, 7.0]) + runs(2, "b", [1.0, 1.0, None], "floor_not_met")
    rows += runs(3, "a", [None] * 3) + runs(3, "b", [None] * 3)
    means, plots = written(rows, "b")
    keys = "runs", "runs_in_mean", "infeasible", "mean", "pairs", "difference", "difference_low"
    assert [means["2", "a"][key] for key in keys] == ["3", "2", "1", "6.0", "1", "4.0", ""]
    assert [means["3", "a"][key] for key in keys] == ["3", "0", "3", "", "0", "", ""]
    assert means["2", "b"]["floor_not_met"] == "2"
    counts = {name: [(t.xy[0], t.get_text()) for t in axes.texts] for name, axes in plots.items()}
    assert counts == {
        "sweep": [(2, "2/3"), (3, "0/3")] * 2,
        "differences": [(2, "1/3"), (3, "0/3")],
    }
    assert all("Hollow" in axes.get_title() for axes in plots.values())


def test_one_method_leaves_no_differences_of_an_earlier_sweep(written, tmp_path):
    written(runs(1, "a", [1.0]) + runs(1, "b", [2.0]), "a")
    assert (tmp_path / "differences.png").exists()
    written(runs(1, "a", [1.0]), "a")
    assert not list(tmp_path.glob("differences.*"))
