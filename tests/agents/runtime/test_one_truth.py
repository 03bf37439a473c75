"""What a live run tells of faults, under a simulated clock. live_rules.py has the general rules."""

import itertools

import pytest
from fault_simulation import Killed
from live_simulation import COMPUTE, Case, LiveNetwork, scenario

import greenmec
from greenmec.agents.runtime.live.publisher import publish_saved
from greenmec.analysis.report.survey import Survey
from greenmec.launcher.folder import checking
from greenmec.launcher.folder.summary import summary_rows
from greenmec.offloading.basics.storage import read
from greenmec.offloading.periods.timeline import Timeline

UNHELD = {"periods.hold": 0}
VARYING = {"periods.task_chance": 0.7}
MVNOS = "mvno-1", "mvno-2"


def live(count, changes=None, fed=False, kind=LiveNetwork, **options):
    return kind(Case(scenario({"periods.count": count} | (changes or {})), fed=fed), **options)


def words(result):
    return dict(summary_rows(result))


class Interrupted(LiveNetwork):
    """Its coordinator is killed at the nth moment of writing, from period 2 on."""

    moments_left, is_coordinator = 0, False

    def maybe_die(self, moment, weight):
        if self.is_coordinator and self.began_at is not None and self.now > self.began_at + 0.1:
            self.moments_left -= 1
            if not self.moments_left:
                raise Killed(moment)

    def step(self, participant, action):
        self.is_coordinator = participant.name == "coordinator"
        try:
            super().step(participant, action)
        except Killed:
            self.kill("coordinator", 0.01)


@pytest.mark.parametrize(("fed", "keep"), [(True, None), (False, None), (False, 1)])
def test_a_kill_at_any_moment_of_writing_withdraws_no_period(fed, keep):
    for moment in range(1, 13):
        network = live(6, VARYING | {"periods.keep": keep}, fed, Interrupted)
        network.moments_left = moment
        assert network.checked().by_period[-1].age == 0 and network.moments_left <= 0


def test_a_step_that_the_coordinator_has_begun_to_publish_waits_for_it(monkeypatch):
    """A pause within one call cannot be simulated, so the rows are kept back for a while."""
    network = live(3, fed=True)
    append = network.storage.append

    def later(name, data):
        if name == "periods.csv" and data.startswith(b"2,"):
            network.pause("coordinator", 2)
            return network.at(1, lambda: append(name, data))
        return append(name, data)

    monkeypatch.setattr(network.storage, "append", later)
    assert network.checked().by_period[1].status == network.steps[1].status == "converged"


@pytest.mark.parametrize("changes", [{}, COMPUTE], ids=["paper", "compute"])
@pytest.mark.parametrize("name", ["coordinator", "mvno-1"])
def test_the_tables_have_the_tasks_of_steps_that_a_paused_agent_never_saw(name, changes):
    network = live(8, VARYING | changes, fed=True)
    result = network.during(2.5, network.pause, name, 1).checked()
    assert result.absences[name] >= 2 and result.estimated_periods == 0
    assert result.energy_j == pytest.approx(sum(step.energy_j for step in network.steps))


def test_a_step_waits_for_operators_that_have_only_just_woken():
    network = live(5, fed=True)
    network.budgets_s[3] = 10
    for name, seconds in zip(MVNOS, (1, 1.5), strict=True):
        network.during(1.5, network.pause, name, seconds)
    third, fourth = network.checked().by_period[2:4]
    assert (third.status, fourth.status, fourth.absent) == ("late", "converged", [])


@pytest.mark.parametrize("fed", [False, True])
@pytest.mark.parametrize("seconds", [-2, 3600])
def test_setting_the_wall_clock_changes_nothing_even_across_a_restart(seconds, fed):
    def statuses(seconds):
        network = live(8, fed=fed)
        network.during(2.5, network.set_the_clock, seconds)
        result = network.during(4.5, network.kill, "coordinator", 0.01).checked()
        return [one.status for one in result.by_period]

    assert statuses(seconds) == statuses(0) and "late" not in statuses(0)


def test_a_floor_out_of_reach_without_an_inp_proves_nothing_and_is_not_hidden():
    changes = {"compute.server_hz": 2e10, "task.min_throughput_bits": 14e6} | UNHELD
    network = live(12, changes)
    result = network.during(3.02, network.pause, "inp-2", 0.6).checked()
    short, rows = result.statuses["floor_not_met"], words(result)
    assert result.late and short >= 4 and result.lower_bound_j <= result.cost_j
    assert f"floor not met in {short} of 12 periods" in rows["Status"]
    assert "wrong figure" not in rows.get("Advice", "")
    assert result.gap < 0.2 and result.bounded_periods == 12 - short - result.late


def test_operators_that_are_behind_are_slow_and_the_advice_is_a_longer_interval():
    network = live(30)
    result = network.during(1.5, network.lag_s.update, dict.fromkeys(MVNOS, 0.15)).checked()
    last = result.by_period[-1]
    assert (last.status, last.absent, last.slow) == ("late", [], list(MVNOS))
    assert "could not answer within 100 ms" in last.reason
    assert "raise periods.interval_s" in words(result)["Advice"]


def test_a_coordinator_that_is_behind_is_slow_and_not_absent():
    network = live(12)
    for moment in (2.5, 5.5, 8.5):
        network.during(moment, network.pause, "coordinator", 0.22)
    result = network.checked()
    assert not result.absences and result.slow_periods == {"coordinator": result.late}
    assert "behind the clock" in result.reason and "not running" not in str(words(result))
    assert "raise periods.interval_s" in words(result)["Advice"]


def test_an_outage_is_one_row_and_pushes_no_period_out():
    network = live(6000, COMPUTE | {"periods.keep": 10, "mobility.speed_m_s": 0})
    network.case.tasks = live(1, COMPUTE).case.tasks * 6000  # which are steady
    result = network.during(4.5, network.kill, "coordinator", 599.2).checked()
    rows = network.storage.rows("periods.csv")
    assert [row["stretch"] for row in rows if row["stretch"] != "1"] == [str(result.late)]
    assert len(rows) < 12 and len(result.by_period) == 6000 and result.by_period[0].age == 0
    assert result.by_period[3000].energy_j == pytest.approx(result.by_period[0].no_offloading_j)
    assert "but for the coordinator's outages" in words(result)["Missed"]


def test_a_run_is_ended_from_the_checkpoint_of_a_coordinator_that_is_down(monkeypatch):
    monkeypatch.setattr("greenmec.agents.runtime.live.party._LEAST_PATIENCE_S", 1)
    network = live(50, {"network.deadline_s": 1})
    network.during(4.5, network.kill, "coordinator").run()
    publish_saved(network.storage)
    result = greenmec.Result.model_validate_json(read(network.storage, "result.json"))
    energies = [float(row["energy_j"]) for row in network.storage.rows("periods.csv")]
    assert (result.periods, result.late) == (4, 0)
    assert result.energy_j == pytest.approx(sum(energies))


def checked_in_words(network):
    result = network.checked()
    case = network.case
    return words(checking.checked(result, case.scenario, case.world, network.storage))["Checked"]


def test_the_summary_says_which_periods_were_checked(monkeypatch):
    assert checked_in_words(live(5)) == "all constraints, in every period"
    kept = checked_in_words(live(11, {"periods.keep": 4}))
    assert kept.startswith("all constraints in periods 5 to 11, and in the others only")
    assert "Checked" not in words(live(2).checked())  # by nobody

    ticks = itertools.count(step=3)
    monkeypatch.setattr(checking.time, "monotonic", lambda: next(ticks))
    assert "periods 1 to 3, and" in (hasty := checked_in_words(live(5))) and "all 5" in hasty


def test_a_kept_period_that_breaks_a_constraint_is_found():
    network = live(11, {"periods.keep": 4})
    result, case = network.checked(), network.case
    table = network.storage.files["allocation.csv"]
    row = next(row for row in result.by_period[-1].allocation if row.time_s)
    table[:] = table.replace(repr(row.time_s).encode(), b"0.06")
    with pytest.raises(greenmec.GreenmecError, match=r"period \d+: \("):
        checking.checked(result, case.scenario, case.world, network.storage)


def test_late_periods_are_checked_without_drawing_them(monkeypatch):
    network = live(6, UNHELD, hop_s=0.02)
    result, case = network.checked(), network.case
    monkeypatch.setattr(Timeline, "_moved", None)
    assert checking.verify(result, case.scenario, case.world) == "all constraints, in every period"


def test_the_report_does_not_blame_air_or_servers_for_a_late_period(tmp_path):
    changes = COMPUTE | {"task.bits": 2e5, "compute.cpu_hz": 3e8, "periods.count": 6}
    result = greenmec.run(
        scenario(changes | {"network.delay_s": 0.006}), network="memory", out=tmp_path
    )
    late, others = result.by_period[0], result.by_period[2:]
    assert late.status == "late" and sum(row.missed for row in late.allocation) == 6
    assert not any(one.missed for one in others)
    page = greenmec.report(tmp_path).read_text()
    assert (
        page.count(f">{result.late} in a late period<") == 6
        and "air: " not in page
        and "server: " not in page
    )


def test_the_misses_of_an_absent_mvno_are_put_down_to_its_absence():
    network = live(8, COMPUTE | {"task.bits": 2e5, "compute.cpu_hz": 3e8})
    result = network.during(2.5, network.kill, "mvno-2").checked()
    survey = Survey(network.case.settings, network.case.world, result.by_period)
    causes = {miss.cause for miss in survey.misses.most_often() if miss.mvno == "2"}
    assert causes == {f"{result.absences['mvno-2']} without its MVNO"}
    assert not any(cell.short_of_air or cell.short_of_server for cell in survey.cells())


@pytest.mark.parametrize("is_live", [False, True])
def test_the_history_counts_the_ues_that_the_method_does_not_hear_of(is_live):
    gains = [[1e-4, 0], [0, 0], [0, 1e-4]]
    topology = greenmec.Scenario.from_gains(
        [[1e-4, 0], [1e-5, 0], [0, 1e-4]], task={"min_throughput_bits": 0}
    )
    with greenmec.Session(topology, method="bidding") as session:
        step = session.step(gains, budget_s=60 if is_live else None)
    assert step.unlinked == 1
    assert min(row["energy_j"] for row in step.history if row["energy_j"]) == pytest.approx(
        step.energy_j
    )
