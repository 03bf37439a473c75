"""The summary of a result."""

from pathlib import Path

import pytest

import greenmec
from greenmec import Result
from greenmec.launcher.folder.summary import summary, summary_rows
from greenmec.offloading.basics.wording import percent
from greenmec.offloading.results.assignments import TimedAssignment


@pytest.mark.parametrize(
    ("seconds", "shown"),
    [(0.0123, "12.3 ms"), (99.9, "99.9 s"), (1000, "16 min 40 s"), (7216, "2 h 0 min")],
)
def test_every_duration_is_shown(seconds, shown):
    result = Result(status="converged", method="own", seed=1, iterations=3, solve_s=seconds)
    assert f"3 in {shown}" in summary(result)


def test_after_a_loss_on_this_machine_the_advice_is_a_whole_command():
    result = Result(status="agent_lost", method="admm", seed=1, folder=Path("my run"))
    assert "greenmec run --resume --out 'my run'" in summary(result)


def under_compute(late=(), **changes):
    idle = dict.fromkeys(("time_s", "power_w", "offloaded_bits", "air_share", "server_share"), 0)
    rows = [
        TimedAssignment(ue=ue, mvno="1", sbs="1", inp="1", finish_s=1, missed=ue in late, **idle)
        for ue in ("fine", *late)
    ]
    values = {"status": "converged", "method": "bidding", "seed": 1, "allocation": rows}
    values |= {"energy_j": 1, "no_offloading_j": 2, "cost_j": 3, "no_offloading_cost_j": 12}
    values |= {"lower_bound_j": 2.97, "gap": 0.0101, "missed": len(late), "no_offloading_missed": 9}
    return Result(**values | {"air_load": 0.7, "server_load": 0.4} | changes)


def rows_of(result):
    return dict(summary_rows(result))


def test_the_cost_stands_beside_the_energy_and_the_bound_is_of_the_cost():
    rows = rows_of(under_compute())
    assert rows["Energy"].startswith("1 J for the phones, 50.0% less")
    assert rows["Cost"].startswith("3 J, 75.0%")
    assert "no allocation can cost less than 2.97 J" in rows["Proven gap"]
    assert rows["Missed"] == "no deadline, against 9 with no offloading"


def test_misses_are_counted_and_named_and_are_no_error():
    assert rows_of(under_compute(["a"]))["Missed"].endswith("9 with no offloading: UE a")
    many = under_compute(["\033[2J", *"bcdefg"], folder=Path("my run"))
    assert many.exit_code == 0 and "\033" not in summary(many)
    assert "7 deadlines" in summary(many) and "greenmec report 'my run'" in summary(many)
    assert "b, c, d, e and 2 more (allocation.csv has the rest)" in summary(many)


def test_of_several_periods_the_first_misses_are_named():
    periods = [under_compute(late, period=n) for n, late in enumerate(["", "ab", "c"], 1)]
    totals = under_compute(missed=3, periods=3, allocation=[])
    assert "period" not in rows_of(totals)["Missed"]
    missed = rows_of(totals.model_copy(update={"by_period": periods}))["Missed"]
    assert missed.endswith("in period 2, UEs a, b (the allocation has the rest)")


def test_without_its_scenario_a_summary_claims_no_need_and_names_no_purchase():
    rows = rows_of(under_compute())
    assert "70.0% of the air and 40.0% of the servers" in rows["Load"]
    assert rows["Load"].endswith("takes the scenario") and "Upgrade" not in rows


@pytest.mark.parametrize("when", [{}, {"periods": 1}, {"periods": 5}, {"period": 2}])
def test_advice_on_a_wide_gap_names_no_method_that_would_refuse(when):
    advice = rows_of(under_compute(gap=0.3, **when))["Advice"]
    assert "pricing" not in advice
    assert ("periods.target_gap" in advice) == (max(when.values(), default=0) > 1)


CLAUSE = "cells in the one before"


def small(handover_j):
    return greenmec.Scenario(
        topology={"ues_per_mvno": 2, "sbs_per_inp": 2},
        task={"min_throughput_bits": 0},
        compute={"server_hz": 2e10} | ({} if handover_j is None else {"handover_j": handover_j}),
        periods={"count": 2},
    )


@pytest.mark.parametrize("handover_j", [None, 0, 0.01])
@pytest.mark.parametrize("when", [{}, {"periods": 1}, {"periods": 5}, {"period": 2}])
def test_handovers_are_named_only_where_they_have_a_cost(when, handover_j):
    rows = dict(summary_rows(under_compute(**when), small(handover_j)))
    can_cost = bool(handover_j) and max(when.values(), default=0) > 1
    assert (CLAUSE in rows["Proven gap"], "handovers" in rows["Cost"]) == (can_cost, can_cost)


def test_without_its_scenario_a_summary_claims_nothing_of_handovers():
    rows = rows_of(under_compute(periods=5))
    assert "(period by period, no allocation can cost less" in rows["Proven gap"]
    assert rows["Cost"].endswith("(weighted energy, plus any penalties)")


@pytest.mark.parametrize("handover_j", [None, 0.01])
def test_every_view_of_a_run_knows_whether_handovers_have_a_cost(tmp_path, handover_j):
    result = greenmec.run(small(handover_j), network="memory", out=tmp_path)
    loaded = greenmec.load_result(tmp_path)
    report = greenmec.report(tmp_path).read_text("utf-8")
    for text in summary(loaded), report, result._repr_html_(), loaded.by_period[1]._repr_html_():
        assert (CLAUSE in text) == bool(handover_j)
        assert "period by period" not in text and "for the phones" in text


@pytest.mark.parametrize("handover_j", [None, 0.01])
def test_so_does_the_step_of_a_session(handover_j):
    with greenmec.Session(small(handover_j)) as session:
        second = [session.step(), session.step()][1]
    assert (CLAUSE in second._repr_html_()) == bool(handover_j)


def test_the_misses_of_an_infeasible_period_are_not_sought_in_the_allocation():
    result = under_compute(missed=3, periods=2, status="infeasible", folder=Path("run"))
    assert rows_of(result)["Missed"].endswith("(the report lists them)")


@pytest.mark.parametrize(
    ("joules", "words"),
    [
        (0, "100.0% less than the 1 J of"),
        (1e-20, "over 99.9% less than the 1 J of"),
        (1e-6, "over 99.9% less than the 1 J of"),
        (0.9999, "under 0.1% less than the 1 J of"),
        (1 + 1e-15, "the same as with"),
        (1.9999, "over 99.9% more than the 1 J of"),
    ],
)
def test_a_saving_is_not_rounded_to_everything_or_nothing(joules, words):
    alone = {"no_offloading_j": 1, "no_offloading_cost_j": 1}
    rows = rows_of(under_compute(energy_j=joules, cost_j=joules, **alone))
    assert rows["Energy"].endswith(f"J for the phones, {words} no offloading")
    assert f"J, {words} no offloading" in rows["Cost"]


@pytest.mark.parametrize(
    ("gap", "shown"), [(0, "0.00%"), (1e-9, "0.01%"), (0.00091, "0.10%"), (0.07, "7.00%")]
)
def test_a_proven_gap_is_never_rounded_down(gap, shown):
    assert rows_of(under_compute(gap=gap))["Proven gap"].startswith(f"at most {shown} above")


def test_a_load_and_a_share_of_periods_are_not_rounded_to_all_or_none():
    result = under_compute(air_load=1e-4, server_load=0.9999, periods=10_000)
    rows = rows_of(result.model_copy(update={"late": 1}))
    assert "under 0.1% of the air and over 99.9% of the servers" in rows["Load"]
    assert rows["Late"] == "1 of 10,000 periods (under 0.1%)"


@pytest.mark.parametrize(
    ("share", "shown"),
    [(0, "0%"), (0.004, "<1%"), (0.5, "50%"), (0.996, ">99%"), (1, "100%"), (1.004, ">100%")],
)
def test_a_percentage_in_a_table(share, shown):
    assert percent(share, 0, terse=True) == shown
