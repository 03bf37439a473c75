"""Shares that stand, under a simulated clock. `checked` holds each run to live_rules.py too."""

import csv
from functools import cache

import pytest
from live_simulation import COMPUTE, Case, LiveNetwork, scenario, verdicts
from support import cli

import greenmec
from greenmec.agents.periods import fits
from greenmec.agents.runtime.live.party import LiveParty
from greenmec.launcher.folder.summary import summary_rows

MODELS = pytest.mark.parametrize("changes", [{}, COMPUTE], ids=["paper", "compute"])
STILL = {"mobility.speed_m_s": 0}
FAR_S = 0.02  # a hop, with periods of 100 ms


def live(count, changes=None, **options):
    return LiveNetwork(Case(scenario({"periods.count": count} | (changes or {}))), **options)


def ages(result):
    return [one.age for one in result.by_period]


def spent(periods):
    return sum(one.cost_j or one.energy_j for one in periods)


@pytest.mark.parametrize(
    ("changes", "hop_s"),
    [
        pytest.param({}, FAR_S, id="paper"),
        pytest.param(COMPUTE, FAR_S, id="compute"),
        pytest.param({"compute": {}}, FAR_S, id="compute as the paper"),
        pytest.param({}, 0.06, id="a round trip longer than a period"),
    ],
)
def test_far_parties_hold_shares_that_cost_little_more_than_new_ones(changes, hop_s):
    changes = changes | {"periods.count": 30}
    batch = greenmec.run(scenario(changes | {"periods.live": False}), network="memory")
    result = LiveNetwork(Case(scenario(changes)), hop_s=hop_s).checked()
    held = result.by_period[18:]
    assert {(one.status, one.lower_bound_j, one.gap) for one in held} == {
        ("not_converged", None, None)
    }
    assert max(one.age for one in held) <= 20 and not result.absences
    best, alone = (
        spent(batch.by_period[18:]),
        sum(p.no_offloading_cost_j or p.no_offloading_j for p in held),
    )
    assert spent(held) - best < 0.1 * (alone - best)
    assert "raise periods.interval_s" in dict(summary_rows(result))["Advice"]


def test_without_a_hold_those_periods_are_late_as_in_format_3():
    for changes in ({"periods.hold": 0}, {"format": 3}):
        assert live(8, changes, hop_s=FAR_S).checked().late == 8
    assert scenario({}).as_in_format_3().world().schedule.hold == 0
    assert scenario({"format": 3}).replace({"format": 4}).world().schedule.hold == 20


def test_a_hold_without_a_clock_is_said_to_have_no_effect():
    with pytest.warns(UserWarning, match="periods.hold has no effect"):
        greenmec.baseline(
            "no-offloading",
            scenario({"periods.live": False, "periods.hold": 5, "periods.count": 2}),
        )


@MODELS
def test_while_nothing_changes_held_shares_cost_what_they_did(changes):
    network = live(6, changes | STILL)
    periods = network.during(3.5, network.cut, [("mvno-1", "inp-1")], 0.12).checked().by_period
    fresh, held = periods[2:4]
    assert (fresh.age, held.age, held.missed) == (0, 1, fresh.missed)
    assert spent([held]) == pytest.approx(spent([fresh]), rel=1e-3)


def test_shares_stand_for_as_many_periods_as_the_hold_says(monkeypatch):
    network = live(8, {"periods.hold": 3})
    network.during(2.5, monkeypatch.setattr, LiveParty, "_on_opening", lambda *_: None)
    assert ages(network.checked()) == [0, 0, 1, 2, 3, None, None, None]


@MODELS
@pytest.mark.parametrize("fault", ["pause", "kill"])
@pytest.mark.parametrize("moment", [3.025, 3.5, 3.995], ids=["in a trip", "idle", "called"])
def test_the_ues_of_one_inp_lose_nothing_by_the_absence_of_the_other(changes, fault, moment):
    network = live(14, changes | STILL | {"topology.ues_per_mvno": 6})
    result = network.during(moment, getattr(network, fault), "inp-2", 0.5).checked()
    assert result.late == 0 and result.held and list(result.absences) == ["inp-2"]
    for period in (one for one in result.by_period if one.age):
        before = result.by_period[period.period - period.age - 1].allocation
        pairs = [(a, b) for a, b in zip(before, period.allocation, strict=True) if a.inp == "1"]
        assert any(a.offloaded_bits for a, _ in pairs)
        for then, now in pairs:
            assert now.offloaded_bits == pytest.approx(then.offloaded_bits, rel=0.01)
    assert ages(result)[-3:] == [0] * 3 and not result.by_period[-1].absent


@MODELS
def test_an_absent_mvno_keeps_no_other_from_its_shares(changes):
    network = live(8, changes)
    held = network.during(3.5, network.kill, "mvno-2").checked().by_period[4]
    assert (held.age, held.absent) == (2, ["mvno-2"])
    assert {row.mvno for row in held.allocation if row.time_s} == {"1"}


def test_a_ue_with_a_new_task_and_no_share_stays_local():
    periods = live(24, {"periods.task_chance": 0.6}, hop_s=FAR_S).checked().by_period
    newcomers = [
        row
        for period in periods
        if period.age
        for row in period.allocation
        if row.ue not in {then.ue for then in periods[period.period - period.age - 1].allocation}
    ]
    assert newcomers and not any(row.sbs or row.time_s for row in newcomers)


def test_held_periods_meet_a_floor_that_binds():
    floor = {"task.min_throughput_bits": 6e6, "task.local_j_per_bit": 2e-9}
    held = [one for one in live(24, floor, hop_s=FAR_S).checked().by_period if one.age]
    met = [one for one in held if one.status == "not_converged"]
    assert len(met) > len(held) / 2 and all(one.throughput_bits >= 6e6 for one in met)


@pytest.mark.parametrize("hop_s", [FAR_S, 0.035], ids=["far", "so far that calls would be early"])
def test_a_held_period_pays_for_its_handovers(hop_s):
    result = live(30, COMPUTE | {"compute.handover_j": 1e-7}, hop_s=hop_s).checked()
    assert any(one.handovers for one in result.by_period if one.age)


@pytest.mark.slow
def test_a_held_period_also_pays_for_a_handover_from_an_inp_that_has_just_gone():
    def moved_away(period):
        changes = {
            "compute.handover_j": 1e-6,
            "topology.ues_per_mvno": 12,
            "mobility.speed_m_s": 50,
        }
        network = live(period + 1, COMPUTE | changes, hop_s=FAR_S)
        before, now = network.during(period + 0.5, network.kill, "inp-2").checked().by_period[-2:]
        pairs = zip(before.allocation, now.allocation, strict=True)
        return now.age and now.absent and any((a.inp, b.inp) == ("2", "1") for a, b in pairs)

    assert any(map(moved_away, range(20, 26)))


def test_shares_lapse_when_their_inps_servers_change(tmp_path):
    rows = [
        (p, s, s, 50 * s, 0, 2e10 if (s, p > 9) == (2, True) else 4e10)
        for p in range(1, 17)
        for s in (1, 2)
    ]
    with (tmp_path / "sbs.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("period", "id", "inp", "x", "y", "server_hz"), *rows])
    topology = {"stations": str(tmp_path / "sbs.csv"), "mvnos": 2, "ues_per_mvno": 3}
    changes = {"topology": topology, "compute.cpu_hz": [2e9, 3e10]}
    periods = live(16, changes, hop_s=FAR_S).checked().by_period
    inps = [{row.inp for row in one.allocation if row.time_s} for one in periods]
    assert periods[9].age and "2" in (inps[8] & inps[-1]) - inps[9]


def test_a_fit_beyond_its_shares_is_refused(monkeypatch):
    fit = fits.fit

    def greedy(*arguments):
        found = fit(*arguments)
        return found.model_copy(update={"time": 1.01 * found.time})

    monkeypatch.setattr(fits, "fit", greedy)
    assert live(10, hop_s=FAR_S).checked().late == 10


def test_a_step_with_ample_time_is_negotiated_also_after_one_that_had_too_little():
    network = LiveNetwork(Case(scenario({"periods.count": 5}), fed=True), hop_s=FAR_S)
    network.budgets_s = [10, 0.06, 0.06, 10, 10]
    assert ages(network.checked()) == [0, 1, 2, 0, 0]


@MODELS
def test_a_step_is_held_if_an_inp_falls_silent_in_it(changes):
    network = LiveNetwork(Case(scenario(changes | {"periods.count": 6}), fed=True))
    result = network.during(3.5, network.pause, "inp-2", 9).checked()
    assert result.late == 0 and result.held and result.by_period[-1].absent == ["inp-2"]


@cache
def far_and_traced():
    network = live(20, COMPUTE | {"trace.level": "full", "periods.keep": 6}, hop_s=FAR_S)
    network.during(14.3, network.kill, "mvno-1", 0.1).checked()
    return network


def test_negotiations_replay_across_periods_files_and_a_restart(tmp_path):
    replays = list(verdicts(far_and_traced(), tmp_path))
    assert len(replays) == 12 and not any(one.mismatch for one in replays)
    assert sum(one.confirmed > 0 for one in replays) >= 10


def test_the_tools_read_a_run_of_held_periods(tmp_path):
    out = tmp_path / "run"
    changes = COMPUTE | {"periods.count": 12, "network.delay_s": FAR_S, "trace.level": "full"}
    result = greenmec.run(scenario(changes), network="memory", out=out)
    age = result.by_period[-1].age
    assert f"on shares {age} periods old" in cli("status", out).stdout
    assert greenmec.status(out)["last_closed"]["age"] == age
    assert (
        result.links == 24
        and greenmec.check(out, result) == []
        and greenmec.trace_stats(out)["messages"]
    )
    assert "held_fit" in cli("trace", "list", out, "--step", "liveness").stdout
    assert f"held on the shares of period {12 - age}" in greenmec.report(out).read_text()
    assert result.frames().periods.age.iloc[-1] == age and "<img" in result._repr_html_()
