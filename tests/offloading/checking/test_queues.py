"""Under a price on time and under [queues], the check catches rows and totals that were forged."""

import numpy as np
import pytest
from support.waiting import BASE, CHANGES, baseline_of, solved

import greenmec
from greenmec.offloading.checking.queues import QueueAudit
from greenmec.offloading.model.layout import Arrivals, Sites
from greenmec.offloading.model.settings import Queueing
from greenmec.offloading.results.assignments import QUEUED_FIELDS, QueuedAssignment


def with_period(result, place, **changes):
    periods = list(result.by_period)
    periods[place] = periods[place].model_copy(update=changes)
    return result.model_copy(update={"by_period": periods})


def forged(kind, fits, change):
    """The first breach, if the last row that fits is changed to these rows."""
    scenario, result = solved(kind)
    periods = enumerate(result.by_period or [result])
    place, rows, row = [(n, p.allocation, r) for n, p in periods for r in p.allocation if fits(r)][
        -1
    ]
    changes = change(row)
    changes = [changes] if isinstance(changes, dict) else changes
    rows = [r.model_copy(update=c) for r in rows for c in (changes if r is row else [{}])]
    if not result.by_period:
        return greenmec.check(scenario, result.model_copy(update={"allocation": rows}))[0]
    return greenmec.check(scenario, with_period(result, place, allocation=rows))[0]


def sends(row):
    return row.time_s and not row.missed


def waits(row):
    return row.backlog_bits and row.local_bits and not row.missed


def more(key):
    return lambda row: {key: getattr(row, key) * 1.00001}


def moved(source, target):
    return lambda row: {source: getattr(row, source) - 1, target: getattr(row, target) + 1}


@pytest.mark.parametrize("kind", CHANGES)
def test_a_true_run_passes_and_so_does_a_later_period_alone(kind):
    scenario, result = solved(kind)
    assert not greenmec.check(scenario, result)
    for period in result.by_period[-1:]:
        assert not greenmec.check(scenario, period)


@pytest.mark.parametrize(
    ("kind", "fits", "change", "word"),
    [
        ("priced once", sends, more("finish_s"), "(finish)"),
        ("priced once", lambda row: row.missed, more("finish_s"), "(finish)"),
        ("priced", sends, more("finish_s"), "(delay) mean"),
        ("drops", lambda row: row.arrived_bits, more("arrived_bits"), "(arrival)"),
        ("drops", waits, more("backlog_bits"), "(backlog)"),
        ("drops", waits, moved("backlog_bits", "dropped_bits"), "(drop)"),
        ("drops", lambda row: row.missed, moved("dropped_bits", "backlog_bits"), "(drop)"),
        ("drops", lambda row: row.missed, lambda row: {"missed": False}, "(miss)"),
        ("drops", waits, lambda row: {"missed": True}, "(miss)"),
        ("drops", waits, moved("backlog_bits", "local_bits"), "(local)"),
        ("drops", waits, more("energy_j"), "(local)"),
        ("drops", waits, more("wait_j_per_bit"), "(price)"),
        ("drops", waits, more("energy_weight"), "(price)"),
        ("drops", waits, lambda row: [], "(7)"),
        ("drops", waits, lambda row: [{}, {}], "(7)"),
        ("drops", waits, lambda row: [{}, {"ue": "nobody"}], "(7)"),
        ("overloaded", waits, lambda row: {"wait_j_per_bit": float("nan")}, "(price)"),
        ("overloaded", sends, more("time_s"), "(local)"),
        ("overloaded", sends, lambda row: {"server_share": row.server_share / 2}, "(deadline)"),
        (
            "whole",
            lambda r: r.time_s and r.backlog_bits,
            moved("backlog_bits", "local_bits"),
            "(local)",
        ),
        ("whole", sends, moved("local_bits", "backlog_bits"), "(backlog)"),
    ],
)
def test_a_forged_row_is_caught(kind, fits, change, word):
    assert word in forged(kind, fits, change)


SHARED = ["energy_j", "cost_j", "completed", "mean_delay_s", "p95_delay_s"]
QUEUED = ["arrived_bits", "local_bits", "dropped_bits", "backlog_bits", "throughput_bits"]
QUEUED += ["max_power_w", "missed"]


@pytest.mark.parametrize(
    ("kind", "key"),
    [*(("priced", key) for key in SHARED), *(("drops", key) for key in SHARED + QUEUED)],
)
def test_a_forged_total_of_a_period_or_of_the_run_is_caught(kind, key):
    scenario, result = solved(kind)
    place = max(n for n, period in enumerate(result.by_period) if getattr(period, key))
    for part in result, result.by_period[place]:
        value = getattr(part, key)
        change = {key: value + 1 if isinstance(value, int) else value * 1.02}
        false = result.model_copy(update=change)
        found = greenmec.check(
            scenario, false if part is result else with_period(result, place, **change)
        )
        assert key in found[0]


def test_the_mean_backlog_and_the_distribution_are_checked():
    scenario, result = solved("drops")
    for key, value in {"mean_backlog_bits": 1.0, "delays": result.delays[1:]}.items():
        assert key in greenmec.check(scenario, result.model_copy(update={key: value}))[0]


def test_arrivals_that_were_not_known_come_later_with_their_true_age():
    """Of four, the first has expired by then and the third does not fit."""
    scenario = solved("whole")[0]
    queues = Queueing(v=1.0, expire_s=0.3, limit_bits=60)
    settings = scenario.shared(scenario.world()).model_copy(update={"queues": queues})
    assert settings.periods.interval_s == 0.1
    ue = Sites(["a"], ["1"], specs={"local_j_per_bit": np.ones(1)})
    nothing = dict.fromkeys(QUEUED_FIELDS, 0) | {"ue": "a", "mvno": "1", "sbs": "", "inp": ""}

    def audited(**changes):
        sums = {"arrived_bits": 135, "dropped_bits": 80, "local_bits": 55, "energy_j": 55}
        prices = {"energy_weight": 1, "wait_j_per_bit": 55, "missed": True, "finish_s": 0.05}
        row = QueuedAssignment(**nothing | sums | prices)
        last = {"allocation": [row], "missed": 2, "completed": 2, "max_power_w": 55 / 0.4}
        last |= sums | {"mean_delay_s": 0.15, "p95_delay_s": 0.25} | changes
        idle = dict.fromkeys([*QUEUED, "energy_j", "completed"], 0)
        audit, found = QueueAudit(), []
        for period, bits in enumerate([30.0, 40.0, 50.0, 15.0], 1):
            keys = idle | (last if period == 4 else {})
            result = greenmec.Result(status="late", method="", seed=0, period=period, **keys)
            arrivals = Arrivals(ue, np.array([bits]), None, None)
            found += audit.of_period(settings, arrivals, result, {"1"} if period < 4 else ())
        return found

    assert not audited()
    assert "(delay)" in audited(mean_delay_s=0.05)[0]


@pytest.mark.slow
def test_merged_tasks_pass_and_their_delays_are_still_checked():
    changes = {"queues.v": 1e12, "queues.arrivals": "exponential", "task.bits": 2e6}
    scenario = BASE.replace(changes | {"periods.count": 500, "topology.ues_per_mvno": 1})
    result = baseline_of(scenario)
    assert result.completed < 2 * (500 - 200)
    assert not greenmec.check(scenario, result)
    for key in "mean_delay_s", "p95_delay_s":
        false = result.model_copy(update={key: getattr(result, key) / 20})
        assert key in greenmec.check(scenario, false)[0]


def test_of_a_queue_too_long_to_keep_the_bits_are_still_checked(monkeypatch):
    monkeypatch.setattr("greenmec.offloading.checking.queues._MOST_KEPT", 2)
    scenario, result = solved("overloaded")
    assert not greenmec.check(scenario, result)
    *earlier, last = result.by_period
    row = last.allocation[0].model_copy(update={"backlog_bits": 1.0})
    last = last.model_copy(update={"allocation": [row, *last.allocation[1:]]})
    false = result.model_copy(update={"by_period": [*earlier, last]})
    assert "(backlog)" in greenmec.check(scenario, false)[0]
