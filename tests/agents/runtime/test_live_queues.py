"""Backlogs and a price on time in a live run, under a simulated clock.

`checked` follows every task from the scenario's true arrivals, with the rules of `live_rules.py`.
"""

import pytest
from live_simulation import (
    INFRASTRUCTURE,
    PRICE_ON_TIME,
    QUEUES,
    Case,
    LiveNetwork,
    scenario,
    verdicts,
)
from support import write

from greenmec.agents.periods.live import LiveMvnoSeries
from greenmec.agents.runtime.live.party import LiveParty
from greenmec.protocol.messages.live import MvnoPresent

SMALL = {"topology.ues_per_mvno": 2, "topology.sbs_per_inp": 1, "algorithm.max_iterations": 3}
WAITING = QUEUES | SMALL | {"queues": {"v": 1e15, "arrivals": "poisson"}}
TOGETHER = INFRASTRUCTURE | {"interference.plan": "priced", "topology.area_m": 200}


def live(changes, **options):
    return LiveNetwork(Case(scenario(changes), **options))


def rows_of(period, mvno):
    return [row for row in period.allocation if row.mvno == mvno]


def test_an_absent_mvnos_ues_go_on_queueing_and_computing():
    network = live(WAITING | {"periods.count": 8})
    result = network.during(2.5, network.kill, "mvno-2", 0.25).checked()
    away = [row for p in result.by_period if "mvno-2" in p.absent for row in rows_of(p, "2")]
    assert sum(row.arrived_bits for row in away) and sum(row.local_bits for row in away)
    assert not (result.estimated_periods or result.by_period[-1].absent)


@pytest.mark.parametrize("limits", [{}, {"expire_s": 0.25}, {"limit_bits": 2.5e7}])
def test_arrivals_from_a_file_are_handed_in_late_with_their_true_periods(tmp_path, limits):
    rows = (f"{u},{u},{p},{30 * u},10,{8e6 + 1e5 * p}" for p in range(1, 10) for u in (1, 2))
    ues = write(tmp_path / "ues.csv", "\n".join(["id,mvno,period,x,y,bits", *rows]))
    changes = {"topology": {"ues": ues, "inps": 1, "sbs_per_inp": 1}, "mobility": {}}
    changes |= {"queues": {"v": 1e15} | limits, "periods.count": 9, "algorithm.max_iterations": 3}
    network = live(QUEUES | changes)
    periods = network.during(2.5, network.kill, "mvno-2", 0.35).checked().by_period
    owed = [period.period for period in periods if period.estimated == ["mvno-2"]]
    (back,) = rows_of(periods[owed[-1]], "2")
    assert len(owed) >= 3 and back.missed == bool(limits)
    assert back.arrived_bits == sum(8e6 + 1e5 * period for period in (*owed, owed[-1] + 1))


def test_an_outage_has_a_row_for_each_period():
    network = live(WAITING | {"periods.count": 12, "periods.keep": 4})
    result = network.during(2.5, network.kill, "coordinator", 0.7).checked()
    assert result.late >= 6 and not result.outage_periods
    assert result.by_period[-1].status != "late"


def test_an_outage_under_a_price_on_time_counts_each_periods_delays():
    network = live(SMALL | PRICE_ON_TIME | {"periods.count": 8})
    result = network.during(2.5, network.kill, "coordinator", 0.4).checked()
    assert result.outage_periods > 1 and result.completed == 4 * 8
    assert [period.completed for period in result.by_period] == [4] * 8


@pytest.mark.slow
@pytest.mark.parametrize("term", [WAITING, SMALL | PRICE_ON_TIME], ids=["queues", "price"])
@pytest.mark.parametrize("beside", [{}, TOGETHER], ids=["alone", "together"])
def test_held_periods_add_up_and_all_replay(term, beside, monkeypatch, tmp_path):
    network = live(term | beside | {"trace.level": "full"})
    network.during(2.5, network.kill, "mvno-1", 0.1)
    with monkeypatch.context() as patch:
        network.during(7.5, patch.setattr, LiveParty, "_on_opening", lambda *_: None)
        result = network.checked()
    assert any(period.age and period.throughput_bits for period in result.by_period)
    found = list(verdicts(network, tmp_path))
    assert all(verdict.complete and not verdict.mismatch for verdict in found), found


def test_unanswered_steps_are_what_the_coordinator_records():
    network = live(WAITING | {"periods.count": 7}, fed=True)
    network.during(2.5, network.pause, "coordinator", 0.8).checked()
    assert sum(step.reason == "the coordinator did not answer" for step in network.steps) >= 2
    assert network.steps[-1].status != "late"


FAULTS = {
    "another period": lambda told: {"admitted": told.admitted - 1},
    "other UEs": lambda told: {"ids": told.ids[::-1]},
    "lost bits": lambda told: {"queue_arrived_bits": told.queue_arrived_bits + 1e3},
    "entries": lambda told: {"entry_end": told.entry_end / 2},
    "no such UE": lambda told: {"entry_ue": told.entry_ue + 2},
    "a device": lambda told: {"values": 0 * told.values},
    "no backlog": None,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_backlog_counts_as_no_answer(fault, monkeypatch):
    present = LiveMvnoSeries.present

    def faulty(series, *arguments):
        told = present(series, *arguments)
        if (series.name, told.period) != ("mvno-2", 2):
            return told
        if change := FAULTS[fault]:
            return told.model_copy(update=change(told))
        return MvnoPresent(**{name: getattr(told, name) for name in MvnoPresent.model_fields})

    monkeypatch.setattr(LiveMvnoSeries, "present", faulty)
    second = live(WAITING | {"periods.count": 3, "queues": {"v": 1e15}}).checked().by_period[1]
    assert "mvno-2" in second.absent + second.slow
    assert not any(row.sbs for row in rows_of(second, "2"))


def test_the_rules_catch_arrivals_that_are_never_handed_in(monkeypatch):
    monkeypatch.setattr(
        "greenmec.agents.runtime.live.ledger.drawn_tasks", lambda _, __, bits, ___: 0 * bits
    )
    network = live(WAITING | {"periods.count": 4, "queues": {"v": 1e15}})
    with pytest.raises(AssertionError, match=r"UE \d has"):
        network.during(2.5, network.kill, "mvno-2").checked()
