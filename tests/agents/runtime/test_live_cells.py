"""Cells in a live run, under a simulated clock. `checked` holds each run to the check too."""

from types import SimpleNamespace as Namespace

import pytest
from live_simulation import INFRASTRUCTURE, Case, LiveNetwork, scenario
from support import in_memory, write
from support.sleepy import OVER_TIME, SLEEPY

from greenmec import Result, Session
from greenmec.agents.roles import Inp
from greenmec.agents.runtime.live.ledger import Ledger
from greenmec.agents.runtime.live.negotiator import Negotiator
from greenmec.agents.runtime.live.party import LiveParty
from greenmec.launcher.folder.summary import _advice_on_lateness

TABLE = INFRASTRUCTURE | {"infrastructure.idle_w": 0.2}
ASLEEP_J = 0.1 * 0.05


def live(count, changes=None, **options):
    case = Case(scenario(TABLE | {"periods.count": count} | (changes or {})), **options)
    return LiveNetwork(case)


@pytest.mark.parametrize("hold", [0, 20])
def test_an_absent_inps_cells_sleep_and_it_knows_so_on_its_return(hold, monkeypatch):
    told, announce = {}, Inp.announce_stations

    def noting(inp):
        announce(inp)
        told[inp.bundle.period.number, inp.name] = inp.bundle.period.carried.asleep

    monkeypatch.setattr(Inp, "announce_stations", noting)
    network = live(10, {"periods.hold": hold})
    periods = list(network.during(2.5, network.kill, "inp-2", 0.35).checked().by_period)
    away = [one for one in periods if "inp-2" in one.absent]
    assert any(one.age == 0 for one in away)
    for one in away:
        own = [(cell.awake, cell.energy_j) for cell in one.cells if cell.inp == "2"]
        assert own == [(False, pytest.approx(ASLEEP_J))] * 2
        assert one.base_cost_j == pytest.approx(4 * ASLEEP_J)
        assert all(row["lower_bound_j"] >= one.base_cost_j for row in one.history)
    back = periods[away[-1].period]
    assert back.woken and len(told[back.period, "inp-2"]) == 2
    for (number, inp), asleep in told.items():
        before = periods[number - 2].cells if number > 1 else []
        assert set(asleep) == {c.sbs for c in before if not c.awake and f"inp-{c.inp}" == inp}


def test_cells_draw_power_through_an_outage_and_wake_after_it():
    network = live(10)
    result = network.during(2.5, network.kill, "coordinator", 0.4).checked()
    late = [one for one in result.by_period if one.status == "late"]
    assert result.outage_periods > 1
    for one in late:
        assert (one.asleep, one.network_energy_j) == (4, pytest.approx(4 * ASLEEP_J))
        assert [cell.energy_j for cell in one.cells] == pytest.approx([ASLEEP_J] * 4)
    back = result.by_period[late[-1].period]
    assert back.woken == 4 - back.asleep > 0


def test_values_that_change_unheard_are_estimated_and_a_wake_is_no_part_of_an_outage(tmp_path):
    rows = (
        f"{sbs},{sbs},{period},{50 * sbs},0,{period != 2 or sbs == 1},false"
        for period in range(1, 9)
        for sbs in (1, 2)
    )
    stations = write(tmp_path / "s.csv", "\n".join(["id,inp,period,x,y,active,can_sleep", *rows]))
    changes = {"topology": {"mvnos": 1, "ues_per_mvno": 2, "stations": stations}}
    network = live(8, changes)
    periods = network.during(1.5, network.pause, "inp-2", 0.3).checked().by_period
    assert (periods[1].estimated, periods[1].cells[1].active) == (["inp-2"], True)
    assert not periods[-1].estimated and periods[-1].cells[1].active
    network = live(8, changes)
    result = network.during(2.5, network.pause, "coordinator", 0.5).checked()
    assert result.outage_periods and result.by_period[2].status == "late"
    assert result.by_period[2].woken == result.woken == 1


@pytest.mark.slow
@pytest.mark.parametrize("is_late_alone", [False, True])
def test_held_shares_wake_a_cell_again_only_for_a_deadline(is_late_alone, monkeypatch):
    def woken():
        changes = {"topology.ues_per_mvno": 1, "periods.task_chance": 0.6, "mobility.speed_m_s": 0}
        changes |= {"task.bits": 1e6, "task.local_j_per_bit": 1e-7}
        network = live(20, changes | ({"compute.cpu_hz": 1e9} if is_late_alone else {}))
        with monkeypatch.context() as patch:
            network.during(4.5, patch.setattr, LiveParty, "_on_opening", lambda *_: None)
            held = [one for one in network.checked().by_period if one.age]
        assert len(held) > 7 and all(c.awake == bool(c.senders) for p in held for c in p.cells)
        return sum(one.woken for one in held)

    ours = woken()
    monkeypatch.setattr(Ledger, "dozed", property(lambda _: set(), lambda *_: None), False)
    heedless = woken()
    assert heedless > 2 and ours == (heedless if is_late_alone else 0)


def test_shares_that_come_late_wake_the_cells_that_have_slept_till_then():
    few_trips = {"periods.count": 8, "algorithm.max_iterations": 8}  # 24 would outlast the run
    network = LiveNetwork(Case(scenario(TABLE | few_trips)), hop_s=0.02)
    periods = network.checked().by_period
    assert periods[0].asleep == 4 and periods[-1].age and periods[-1].asleep < 4


def test_misses_in_held_periods_are_put_down_to_tight_shares_only_where_cells_sleep():
    def advice(**figures):
        counts = {"periods": 20, "held": 15, "late": 0, "statuses": {"not_converged": 20}}
        result = Result(status="not_converged", method="bidding", seed=1, **counts, **figures)
        return _advice_on_lateness(result)

    assert "little room" in advice(asleep=9, missed=3)
    assert "little room" not in advice(missed=3) + advice(asleep=9, missed=0)


def test_a_step_that_the_coordinator_never_answers_has_the_cells_too():
    network = live(6, fed=True)
    network.during(2.9, network.kill, "coordinator", 0.9).checked()
    unanswered = [one for one in network.steps if "did not answer" in one.reason]
    assert unanswered and {one.asleep for one in unanswered} == {4}


@pytest.mark.parametrize(("cost_j", "is_spent"), [(101.9, True), (102.1, False)])
def test_twice_the_bound_is_counted_above_the_base(cost_j, is_spent):
    figures = {"cost_j": cost_j, "lower_bound_j": 101, "base_cost_j": 100}
    kept = Result(status="not_converged", method="bidding", seed=1, **figures)
    under_way = Namespace(current=None, has_ended=False, agreed=Namespace(period_result=kept))
    assert Negotiator.is_spent(under_way, []) == is_spent


@pytest.mark.slow
@pytest.mark.parametrize("budget_s", [None, 60])
def test_a_session_of_real_processes_gives_the_cells_of_a_run(budget_s, tmp_path):
    sleepy = SLEEPY.replace(OVER_TIME | {"periods.warm_start": False})
    with Session(sleepy, out=tmp_path) as session:
        steps = [session.step(budget_s=budget_s) for _ in range(5)]
    assert session.result.woken and session.result.format == 4
    for step, kept, batch in zip(
        steps, session.result.by_period, in_memory(sleepy).by_period, strict=True
    ):
        assert (step.cells, step.usage) == (kept.cells, kept.usage) and len(step.cells) == 4
        assert step.base_cost_j == pytest.approx(batch.base_cost_j)
        assert budget_s or step.cells == batch.cells
