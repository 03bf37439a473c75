"""Delay and backlog, wherever a result is read."""

import csv
import re

import pytest
from support.waiting import BASE, CHANGES, baseline_of, solved

import greenmec
from greenmec.analysis.compare import comparison, comparison_text
from greenmec.analysis.report import write_report
from greenmec.analysis.watch.view import Follower
from greenmec.launcher.folder.summary import summary, summary_rows
from greenmec.offloading.results.assignments import QUEUED_FIELDS
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import PeriodWriter

pytestmark = pytest.mark.filterwarnings("ignore::greenmec.InputWarning")


def said(kind):
    scenario, result = solved(kind)
    return dict(summary_rows(result, scenario))


@pytest.mark.parametrize("kind", ["drops", "whole", "overloaded"])
def test_a_summary_of_queues_claims_no_saving_and_no_bound_on_energy(kind):
    scenario, result = solved(kind)
    for part in result, result.by_period[-1]:
        text = summary(part, scenario)
        assert not re.search("no offloading|deadline|[Mm]iss|no allocation can|above the opt", text)
        assert "greenmec bound" in text and "Delay" in text


def test_it_tells_of_growth_drops_and_the_target():
    assert "still growing" in said("overloaded")["Warning"]
    assert "not met" in said("overloaded")["Target"]
    assert said("drops")["Dropped"].startswith(f"{solved('drops')[1].missed} tasks")
    assert "Target" not in said("drops") and "Budget" not in said("drops")
    scenario, result = solved("overloaded")
    met = result.model_copy(update={"mean_delay_s": 0.225, "backlog_grows": False})
    rows = dict(summary_rows(met, scenario))
    assert rows["Target"].endswith("is met to 15%") and "Warning" not in rows
    assert "95th percentile, of the 6 tasks" in said("priced once")["Delay"]


@pytest.mark.parametrize(("budgets", "start"), [("9,9", "kept"), ("9,1e-6", "exceeded")])
def test_each_phone_is_held_to_its_own_budget(tmp_path, budgets, start):
    rows = (f"u{n},1,{10 + 50 * n},0,{watts}" for n, watts in enumerate(budgets.split(",")))
    (tmp_path / "ues.csv").write_text("\n".join(["id,mvno,x,y,power_budget_w", *rows]))
    changes = {"topology.ues": str(tmp_path / "ues.csv"), "periods.count": 2, "queues.v": 1e11}
    text = dict(summary_rows(baseline_of(scenario := BASE.replace(changes)), scenario))["Budget"]
    assert text.startswith(start) and ("UE u1" in text) == (start == "exceeded")


def test_queued_rows_are_read_back_and_make_frames(tmp_path):
    result = solved("drops")[1]
    for part in result, result.by_period[-1]:
        (tmp_path / "result.json").write_text(part.to_json())
        read = Result.load(tmp_path)
        assert read.to_json() == part.to_json() and read.allocation == part.allocation
        assert Result.model_validate_json(part.to_json()).allocation == part.allocation
    allocation, _, periods = result.frames()
    assert tuple(allocation)[1:] == QUEUED_FIELDS
    assert list(allocation.groupby("period").backlog_bits.sum()) == pytest.approx(
        list(periods.backlog_bits)
    )


def test_queued_runs_are_compared_without_a_rank_or_a_bound():
    rows = comparison([solved("overloaded")[1], solved("whole")[1]])
    assert all(row["above_best_bound"] is None and "cost_j" not in row for row in rows)
    heading, first, *_ = (text := comparison_text(rows)).splitlines()
    assert "mean delay" in heading and "growing" in first and "not ranked" in text
    assert not re.search("cost|proof|above", heading)
    assert "mean delay" in comparison_text(comparison([solved("priced")[1]]))


@pytest.mark.slow
def test_the_report_the_notebook_and_watch_show_queues(tmp_path):
    scenario = BASE.replace(CHANGES["drops"] | {"periods.count": 6})
    result = greenmec.run(scenario, method="bidding", network="memory", out=tmp_path, trace="off")
    assert result.missed
    page = write_report(tmp_path).read_text()
    assert "The distribution of delay" in page and "Backlog by period" in page
    assert not re.search("Missed deadlines|Cost by period|Finish times|✕ misses", page)
    assert result._repr_html_().count("<img") == 2
    last = Follower(tmp_path).state()["points"][-1]
    assert (last["backlog"], last["bound"]) == (result.backlog_bits, None)


@pytest.mark.slow
def test_a_sweep_over_the_price_on_time_gives_energy_and_delay(tmp_path):
    scenario = BASE.replace({"periods.count": 1})
    asked = {"methods": ["strongest-signal"], "seeds": 1, "processes": 1, "out": tmp_path}
    with pytest.raises(greenmec.InputError, match="end at their deadline"):
        greenmec.sweep(scenario, metric="mean_delay_s", **asked)
    vary = {"compute.delay_j_per_s": [0, 0.1, 10]}
    greenmec.sweep(scenario, vary=vary, metric="mean_delay_s", **asked)
    slow, quick = csv.DictReader((tmp_path / "delay.csv").read_text().splitlines())
    assert float(quick["mean_delay_s"]) < float(slow["mean_delay_s"])
    assert float(quick["energy_j"]) > float(slow["energy_j"])


@pytest.mark.slow
def test_under_a_price_on_time_a_tenth_more_speed_saves_what_the_summary_says():
    scenario = BASE.replace(
        {"periods.count": 1, "compute.delay_j_per_s": 5, "compute.server_hz": 4e9}
    )
    result, faster = (
        greenmec.run(one, method="bidding", network="memory")
        for one in (scenario, scenario.replace({"compute.server_hz": 4.4e9}))
    )
    text = dict(summary_rows(result, scenario))["Upgrade"]
    share = float(re.search(r"speed about ([\d.]+)%", text)[1]) / 100
    assert share == pytest.approx(1 - faster.cost_j / result.cost_j, abs=0.003)


@pytest.mark.parametrize("kind", ["priced", "drops"])
def test_a_period_is_read_from_the_tables_as_it_was_written(kind, monkeypatch):
    written, add = [], PeriodWriter.add
    monkeypatch.setattr(PeriodWriter, "add", lambda to, one: (written.append(one), add(to, one)))
    read = list(baseline_of(solved(kind)[0]).by_period)
    for ours, theirs in zip(read, written[-len(read) :], strict=True):
        assert vars(ours) == vars(theirs) | {"solve_s": ours.solve_s}
