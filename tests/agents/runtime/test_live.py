"""Live runs under a simulated clock, so that none depends on the machine's speed.

`checked` also holds each run to the rules of safety in live_simulation.py.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from live_simulation import COMPUTE, Case, LiveNetwork, scenario, verdicts

import greenmec
from greenmec.agents.runtime.live import party
from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.replay import replay
from greenmec.launcher.folder.summary import summary_rows
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.periods.timeline import Motion
from greenmec.offloading.periods.trajectory import LinkRows, Trajectory
from greenmec.protocol.traces.trace import CUT

PARTIES = "mvno-1", "inp-2", "datacenter"
FLOOR = {"task.min_throughput_bits": 6e6, "task.local_j_per_bit": 2e-9}
UNHELD = {"periods.hold": 0}  # as in format 3
GAPS = {"radio.power_min_w": 0, "task.bits": 2e6}  # that the first cycle does not close


def live(count, changes=None, **options):
    return LiveNetwork(Case(scenario({"periods.count": count} | (changes or {}))), **options)


def late(result):
    return [one.period for one in result.by_period if one.status == "late"]


def absent(result, name):
    return [one.period for one in result.by_period if name in one.absent]


def assert_whole_from(period, result):
    rest = result.by_period[period - 1 :]
    assert rest and not [one.period for one in rest if one.absent or one.status == "late"]


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, id="paper"),
        pytest.param(FLOOR, id="floor"),
        pytest.param({"periods.task_chance": 0.3}, id="few tasks"),
        pytest.param(COMPUTE, id="compute"),
        pytest.param(GAPS, id="gaps", marks=pytest.mark.slow),
        pytest.param(COMPUTE | FLOOR, id="compute with a floor", marks=pytest.mark.slow),
    ],
)
def test_with_ample_time_it_gives_the_batch_runs_allocations(changes):
    changes = changes | {"periods.count": 4, "periods.interval_s": 1}
    batch = greenmec.run(scenario(changes | {"periods.live": False}), network="memory")
    result = LiveNetwork(Case(scenario(changes)), hop_s=1e-5).checked()
    for name in ("allocation", "energy_j", "lower_bound_j", "cost_j", "handovers", "status"):
        ours, theirs = ([getattr(one, name) for one in run.by_period] for run in (result, batch))
        assert ours == theirs, name
    assert (result.late, result.absences, result.energy_j) == (0, {}, batch.energy_j)


@pytest.mark.parametrize("moment", [3.02, 3.5], ids=["in a trip", "idle"])
@pytest.mark.parametrize("fault", ["pause", "kill"])
@pytest.mark.parametrize("name", PARTIES)
def test_a_party_that_is_away_for_3_s_costs_few_periods_and_returns(name, fault, moment):
    network = live(38, {"mobility.speed_m_s": 0, "algorithm.max_iterations": 2})
    result = network.during(moment, getattr(network, fault), name, 3).checked()
    assert result.late <= 3 and list(result.absences) == [name]
    assert set(absent(result, name)) >= set(range(5, 33))
    assert_whole_from(38, result)


@pytest.mark.parametrize("fault", ["pause", "kill"])
def test_without_the_coordinator_nothing_is_granted_and_the_run_goes_on_later(fault):
    network = live(38)
    result = network.during(3.02, getattr(network, fault), "coordinator", 3).checked()
    assert set(late(result)) >= set(range(3, 33)) and list(result.absences) == ["coordinator"]
    assert not any(network.heard[period, "grants"] for period in range(4, 33))
    assert_whole_from(35, result)


@pytest.mark.parametrize(("hold", "status"), [(0, "late"), (20, "not_converged")])
def test_restarts_in_a_row_give_up_one_negotiation_and_keep_the_timetable(hold, status):
    network = live(6, {"periods.hold": hold})
    for moment in (2.5, 2.6, 2.7, 2.8):
        network.during(moment, network.kill, "coordinator", 0.001)
    periods = network.checked().by_period
    assert {one.period: one.status for one in periods if one.age != 0} == {3: status}


def test_parties_give_up_on_a_coordinator_that_never_returns(monkeypatch):
    monkeypatch.setattr(party, "_LEAST_PATIENCE_S", 5)
    network = live(10, {"network.deadline_s": 2})
    network.during(3.5, network.kill, "coordinator").run()
    ends = [one.shutdown.end for one in network.closed.values()]
    assert [(end.status, end.lost) for end in ends] == [("agent_lost", "coordinator")] * 5


LINK = ("mvno-1", "inp-2"), ("inp-2", "mvno-1")


@pytest.mark.parametrize("links", [LINK, LINK[:1], LINK[1:]], ids=["both", "up", "down"])
def test_a_cut_link_leaves_out_one_party_until_it_is_mended(links):
    network = live(20)
    result = network.during(2.5, network.cut, links, 1.2).checked()
    assert result.late <= 3 and list(result.absences) == ["inp-2"]
    assert set(absent(result, "inp-2")) >= set(range(6, 15))
    assert_whole_from(18, result)


@pytest.mark.parametrize(
    ("name", "lag_s"), [("mvno-2", 0.012), ("mvno-2", 0.2), ("inp-1", 0.025), ("inp-1", 0.2)]
)
def test_one_slow_party_is_left_out_and_the_periods_are_in_time(name, lag_s):
    network = live(16, UNHELD)
    result = network.during(2.5, network.lag_s.update, {name: lag_s}).checked()
    assert result.late <= 3 and max(late(result), default=0) < 8
    assert result.by_period[-1].absent == [name] and list(result.absences) == [name]


def test_a_slow_party_returns_once_it_is_quick_again():
    network = live(28, UNHELD)
    network.during(2.5, network.lag_s.update, {"mvno-2": 0.012}).during(8.5, network.lag_s.clear)
    result = network.checked()
    assert result.by_period[7].slow == result.by_period[7].absent == ["mvno-2"]
    assert_whole_from(26, result)


def test_a_slow_party_that_keeps_up_is_named_and_stays():
    network = live(8)
    last = network.during(2.5, network.lag_s.update, {"inp-1": 0.012}).checked().by_period[-1]
    assert (last.slow, last.absent) == (["inp-1"], []) and last.allocation


def test_when_the_clock_cuts_in_the_best_agreed_allocation_counts(tmp_path):
    changes = GAPS | {"algorithm.target_gap": 0, "topology.ues_per_mvno": 8, "trace.level": "full"}
    network = live(1, changes, hop_s=0.0032)
    (period,) = (result := network.checked()).by_period
    assert period.status == "not_converged" and "the clock closed" in period.reason
    assert period.energy_j == pytest.approx(period.history[0]["energy_j"])
    assert period.energy_j < period.no_offloading_j and result.exit_code == 0
    assert not any(verdict.mismatch for verdict in verdicts(network, tmp_path))
    assert CUT in {record.event for record in Traces(tmp_path).records("coordinator")}


@pytest.mark.parametrize("changes", [{}, COMPUTE], ids=["paper", "compute"])
def test_a_budget_too_short_for_a_cold_start_is_met_by_warm_starts(changes):
    result = live(10, changes | UNHELD, hop_s=0.008).checked()
    assert late(result) == [1] and not result.absences
    assert result.energy_j < result.no_offloading_j


def test_a_period_without_a_task_is_not_late():
    result = live(12, {"periods.task_chance": 0.1}).checked()
    idle = [one for one in result.by_period if not one.ues]
    assert idle and {(one.status, one.energy_j) for one in idle} == {("converged", 0)}
    assert (result.late, result.absences) == (0, {})


def test_a_period_without_a_link_is_computed_locally_and_is_not_late():
    still = scenario({"periods.count": 3, "mobility": {}})
    links = still.replace({"periods": {}}).layout().links
    ue, sbs, gain = (np.tile(column, 3) for column in vars(links).values())
    period = np.repeat([1, 2, 3], len(links))
    trajectory = Trajectory(gains=LinkRows(ue, period, sbs, gain * (period != 2)))
    result = LiveNetwork(Case(still, replace(still.world(), trajectory=trajectory))).checked()
    outage = result.by_period[1]
    assert (outage.status, outage.unlinked, outage.throughput_bits) == ("converged", 6, 0)
    assert result.late == 0 and result.by_period[2].throughput_bits


@pytest.mark.parametrize("changes", [{}, COMPUTE], ids=["paper", "compute"])
@pytest.mark.parametrize("roles", [("inp",), ("mvno",), ("inp", "mvno", "datacenter")], ids=str)
def test_with_a_whole_role_away_every_ue_computes_locally(roles, changes):
    network = live(10, changes)
    names = [name for name in network.bundles if name.startswith(roles)]
    for name in names:
        network.during(1.6, network.kill, name, 0.4)
    result = network.checked()
    for one in result.by_period[2:5]:
        assert (one.status, set(one.absent), one.ues) == ("late", set(names), 6)
        assert one.energy_j == one.no_offloading_j > 0
    assert_whole_from(9, result)


def test_a_run_of_one_period():
    result = live(1).checked()
    assert (result.status, result.periods, result.late, result.exit_code) == ("converged", 1, 0, 0)


@cache
def without_an_mvno(task_chance):
    network = live(6, {"periods.task_chance": task_chance} | UNHELD)
    return network.during(2.02, network.kill, "mvno-2").checked()


def test_each_bound_says_which_network_it_is_for():
    assert [one.bound_for for one in without_an_mvno(1).by_period[:3]] == [
        "the whole network",
        "",  # it is late, and has none
        "the network without mvno-2",
    ]


def test_an_absent_mvnos_tasks_are_estimated_only_if_they_vary():
    assert without_an_mvno(1).estimated_periods == 0
    varied = without_an_mvno(0.8)
    assert [one.estimated for one in varied.by_period] == [[]] * 2 + [["mvno-2"]] * 4
    assert dict(summary_rows(varied))["Estimated"].startswith("in 4 periods")


def test_late_periods_and_absences_are_results_that_the_summary_counts():
    result = without_an_mvno(1)
    rows = dict(summary_rows(result))
    assert (result.status, result.exit_code) == ("late", 0)
    assert (rows["Late"], rows["Absent"]) == ("1 of 6 periods (16.7%)", "mvno-2 in 4 periods")
    assert "with the parties that took part" in rows["Proven gap"] and "Estimated" not in rows


def test_keep_bounds_the_files_and_the_result_still_loads(tmp_path):
    sizes = {}
    for count in (8, 24):
        changes = {"periods.keep": 4, "trace.level": "full", "mobility.speed_m_s": 0}
        network = live(count, changes)
        result = network.checked()
        sizes[count] = sum(map(len, network.storage.files.values()))
    assert sizes[24] < 1.1 * sizes[8]
    replays = list(verdicts(network, tmp_path))
    assert len(replays) == 12 and all(one.complete and one.confirmed for one in replays)
    loaded = greenmec.load_result(tmp_path)
    assert [one.period for one in loaded.by_period] == list(range(17, 25))
    assert (loaded.periods, loaded.energy_j) == (24, result.energy_j)


@pytest.mark.parametrize("method", ["admm", "pricing"])
def test_a_method_that_cannot_stop_early_is_refused(method):
    with pytest.raises(InputError, match=f"method {method} cannot stop early.*--method bidding"):
        Case(scenario({"algorithm.method": method}))


@pytest.mark.parametrize("fading", ["jakes", "gauss-markov"])
@pytest.mark.parametrize(
    "mobility",
    [{"speed_m_s": 14}, {"speed_m_s": [5, 300]}, {"speed_m_s": 300, "pause_s": [0, 2]}, {}],
    ids=["one speed", "a range", "pauses", "static"],
)
def test_to_skip_periods_is_to_step_through_them(fading, mobility):
    changes = {"mobility": mobility | {"fading": fading}, "periods.interval_s": 1}
    timeline = scenario(changes | {"periods.task_chance": 0.7}).world()
    moments = list(timeline)
    for motion, period in [
        (Motion(), 0),
        (Motion(), 1),
        (Motion(), 9),
        (moments[2].motion, 7),
    ]:
        ours, theirs = timeline.after(timeline.skip(motion, period)), moments[period]
        assert np.array_equal(ours.rows, theirs.rows)
        assert np.array_equal(ours.layout.links.gain, theirs.layout.links.gain)
        assert np.array_equal(ours.motion.points, theirs.motion.points)


@pytest.mark.parametrize("kind", ["claims", "grants"], ids=["received", "sent"])
def test_a_trace_replays_across_a_restart_unless_it_is_altered(tmp_path, kind):
    network = live(8, {"trace.level": "full", "topology.mvnos": 1, "topology.inps": 1})
    network.during(2.02, network.kill, "inp-1", 0.1).checked()
    assert not any(one.mismatch or not one.confirmed for one in verdicts(network, tmp_path))
    traces = Traces(tmp_path)
    *_, last = (record.frame for record in traces.records("inp-1") if record.kind == kind)
    message = network.case.codec.decode(last)
    body = message.body.model_copy(update={"link": message.body.link ^ 1})
    envelope = "run", "sender", "receiver", "seq", "clock", "iteration"
    altered = network.case.codec.encode(*(getattr(message, name) for name in envelope), body).frame
    path = traces.paths["inp-1"]
    path.write_bytes(path.read_bytes().replace(last, altered))
    verdict = replay(Traces(tmp_path), network.bundles["inp-1"])
    assert verdict.mismatch and verdict.mismatch.record.kind == kind
