"""Who exited how and when decides when a run is over, whom it blames and what its result says."""

import itertools
import math
import subprocess
import sys

import pytest
from support import write

from greenmec.launcher.folder.exits import SUCCESS_CODES, VANISHED, Exit
from greenmec.launcher.folder.following import News, RunState, Timeouts, conclude, follow
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.result import EXIT_CODES, Result

AGENTS = COORDINATOR, MVNO, INP = "coordinator", "mvno-1", "inp-1"
TIMEOUTS = Timeouts(
    after_success=60, after_failure=20, after_kill=1, after_coordinator=5, after_all_parties=10
)
KILLED, CRASHED, LOST, STOPPED = -9, 1, EXIT_CODES["agent_lost"], 130


def exited(agent, code, error=""):
    return Exit(agent, code, f"{agent} exited with code {code}", error)


def state_after(*exits, progress=None):
    state = RunState(AGENTS, TIMEOUTS)
    state.update(News([exited(*exit) for exit in exits], progress), 0)
    return state


# Each case has the exits by their second, and the second at which the run is over.
WAITS = {
    "all succeed, the coordinator last": ({1: (MVNO, 0), 2: (INP, 0), 3: (COORDINATOR, 0)}, 3),
    "a party outstays the coordinator": ({1: (MVNO, 0), 2: (COORDINATOR, 4)}, 7),
    "the coordinator never exits": ({1: (MVNO, 0), 30: (INP, 0)}, 40),
    "only one party ever exits": ({1: (MVNO, 0)}, 61),
    "a party crashes": ({100: (MVNO, CRASHED)}, 120),
    "a party has a code that only suits the coordinator": ({1: (MVNO, 3)}, 21),
    "a party gives up": ({1: (MVNO, LOST)}, 21),
    "a party is killed": ({1: (MVNO, KILLED)}, 2),
    "a party is stopped": ({1: (MVNO, STOPPED)}, 2),
    "a party vanishes": ({1: (MVNO, VANISHED)}, 2),
    "the coordinator crashes": ({1: (COORDINATOR, CRASHED)}, 6),
    "the coordinator is killed": ({1: (COORDINATOR, KILLED)}, 2),
    "a later exit shortens the wait": ({1: (MVNO, CRASHED), 3: (COORDINATOR, LOST)}, 8),
    "a later exit never extends it": ({1: (MVNO, CRASHED), 20: (COORDINATOR, LOST)}, 21),
    "nor does a repeated one": ({1: (MVNO, CRASHED), 15: (MVNO, CRASHED)}, 21),
}


@pytest.mark.parametrize(("exits", "over_at"), WAITS.values(), ids=WAITS)
def test_when_to_stop_waiting(exits, over_at):
    now = 0

    def poll():
        nonlocal now
        now += 1
        assert now <= over_at
        return News([exited(*exits[now])] if now in exits else [])

    state = follow(AGENTS, TIMEOUTS, poll, clock=lambda: now)
    assert now == over_at and set(state.exits) == {agent for agent, _ in exits.values()}


def test_a_run_without_exits_is_followed_however_long_it_takes():
    state = state_after()
    assert state.deadline == math.inf and not state.is_over(1e12)


# Each case has the exits in their order, and the agent that is named as lost.
BLAME = {
    "one dies": ([(INP, KILLED)], INP),
    "several die": ([(INP, CRASHED), (COORDINATOR, KILLED), (MVNO, KILLED)], INP),
    "a success is no fault": ([(MVNO, 0), (INP, KILLED)], INP),
    "a peer notices the death first": ([(MVNO, LOST), (INP, VANISHED)], INP),
    "and that of the coordinator": ([(MVNO, LOST), (COORDINATOR, VANISHED)], COORDINATOR),
    "a disk is full": ([(MVNO, LOST), (COORDINATOR, LOST), (INP, LOST, "No space left")], INP),
    "the coordinator writes nothing": ([(MVNO, LOST), (COORDINATOR, LOST)], COORDINATOR),
    "parties only give up": ([(INP, LOST), (MVNO, LOST)], COORDINATOR),
    "nobody ends badly": ([(MVNO, 0), (INP, 0), (COORDINATOR, 0)], COORDINATOR),
    "the coordinator never exits": ([(MVNO, 0), (INP, 0)], COORDINATOR),
}


@pytest.mark.parametrize(("exits", "lost"), BLAME.values(), ids=BLAME)
def test_whom_to_blame(exits, lost):
    result = state_after(*exits).lost_result(Shared())
    assert (result.status, result.lost_agent) == ("agent_lost", lost)
    assert result.reason.startswith(lost)


@pytest.mark.parametrize(
    ("exit", "progress", "reason", "iterations"),
    [
        ((INP, 1), {"iteration": 7}, "inp-1 exited with code 1, at iteration 7", 7),
        ((INP, 1, "Oops"), {"iteration": 7}, "inp-1 exited with code 1, at iteration 7: Oops", 7),
        ((INP, 1, "Oops"), {}, "inp-1 exited with code 1, during set-up: Oops", 0),
        ((INP, 1), None, "inp-1 exited with code 1", 0),
        ((INP, 0), {"iteration": 7}, "coordinator did not finish, at iteration 7", 7),
    ],
)
def test_what_a_lost_result_says(exit, progress, reason, iterations):
    result = state_after(exit, progress=progress).lost_result(Shared())
    assert (result.reason, result.iterations) == (reason, iterations)


def test_each_row_is_shown_once_and_the_last_outlasts_its_host():
    first, second, shown = {"iteration": 1}, {"iteration": 2}, []
    news = [News(progress=row) for row in (None, {}, first, first, None, first, second)]
    polls = itertools.chain(news, [News([exited(agent, LOST) for agent in AGENTS])])
    state = follow(AGENTS, TIMEOUTS, polls.__next__, shown.append, clock=lambda: 0)
    assert shown == [first, second] and state.progress == second


def test_a_missing_result_is_saved_with_the_last_iteration_and_the_log(tmp_path):
    (tmp_path / "history.csv").write_text("iteration\n1\n2\n3\n")
    result = conclude(state_after((INP, 1), progress={"iteration": 2}), Shared(), tmp_path)
    log = tmp_path / "logs/inp-1.log"
    assert result.reason == f"inp-1 exited with code 1, at iteration 3. Its log is {log}"
    assert result.iterations == 3 and Result.load(tmp_path) == result


def gave_up(folder, agent, *reasons):
    lines = (f"2026-01-01 INFO the run has ended: agent_lost: {reason}\n" for reason in reasons)
    write(folder / f"logs/{agent}.log", "".join(lines))
    return agent, LOST


def test_those_who_gave_up_say_who_was_lost_and_the_most_prevail(tmp_path):
    agents = [*AGENTS, "mvno-2", "mvno-3"]
    exits = [
        gave_up(tmp_path, MVNO, "coordinator was lost at iteration 8"),
        gave_up(tmp_path, "mvno-2", "coordinator was lost long ago", "inp-1 was lost: silent"),
        gave_up(tmp_path, "mvno-3", "inp-1 was lost: silent"),
    ]
    state = RunState(agents, TIMEOUTS)
    state.update(News([exited(*exit) for exit in exits], {"iteration": 9}), 0)
    result = conclude(state, Shared(), tmp_path, away={COORDINATOR: "far", INP: "on edge"})
    log = tmp_path / "logs/mvno-2.log"
    assert (result.lost_agent, result.iterations) == (INP, 9)
    assert result.reason == f"inp-1 was lost: silent, as {log} tells. Its log is on edge"


@pytest.mark.parametrize(
    ("reason", "away", "other", "lost"),
    [
        ("inp-1 was lost in an earlier attempt", {MVNO: "on far"}, (), COORDINATOR),
        ("nobody of this run was lost", {}, (), COORDINATOR),
        ("coordinator was lost", {}, [(INP, KILLED)], INP),
    ],
)
def test_a_stale_or_strange_account_and_one_beside_a_death_do_not_count(
    tmp_path, reason, away, other, lost
):
    state = state_after(gave_up(tmp_path, MVNO, reason), *other)
    assert conclude(state, Shared(), tmp_path, away).lost_agent == lost


def test_the_coordinators_own_account_of_a_loss_stands(tmp_path):
    Result.lost(Shared(), MVNO, "mvno-1 was lost", 9).save_if_possible(tmp_path)
    result = conclude(state_after((INP, KILLED)), Shared(), tmp_path)
    assert result.reason == f"mvno-1 was lost. Its log is {tmp_path / 'logs/mvno-1.log'}"
    assert (result.lost_agent, result.iterations) == (MVNO, 9)


def test_a_death_after_the_result_does_not_spoil_it(tmp_path):
    written = Result(status="converged", method="admm", seed=1)
    written.save_if_possible(tmp_path)
    assert conclude(state_after((INP, KILLED)), Shared(), tmp_path) == written


def test_supervisors_know_the_exit_codes_without_numpy():
    assert set(SUCCESS_CODES) == set(EXIT_CODES.values()) - {LOST}
    code = "import sys, greenmec.launcher.hosts.daemon; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
