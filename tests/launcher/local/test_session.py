"""A program drives the periods, on real processes."""

import numpy as np
import pytest
from support import SMALL, cli, gone, in_memory, own_agents

import greenmec

SCENARIO = SMALL.replace({"algorithm.method": "pricing", "task.min_throughput_bits": 0})


@pytest.mark.slow
def test_what_a_program_feeds_is_solved_recorded_and_repeatable(tmp_path):
    random, steps = np.random.default_rng(5), []
    with greenmec.Session(SCENARIO, out=tmp_path) as session:
        shape = len(session.ues), len(session.stations)
        gains, bits = random.uniform(1e-6, 1e-3, shape), random.uniform(1e6, 9e6, shape[0])
        steps.append(session.step(gains=gains, bits=bits))
        for bad in ({"gains": gains.T}, {"gains": -gains}, {"bits": [1, 2]}, {"bits": 0.5}):
            with pytest.raises(greenmec.InputError):
                session.step(**bad)
        steps.append(session.step(bits=[0, 5e6] * 4))  # mvno-1 sits it out
        agents = own_agents()
        agents["coordinator"].kill(), agents["mvno-1"].kill()
        steps += [session.step(gains=0 * gains), session.step(gains=gains[::-1]), session.step()]
    assert all(map(gone, own_agents().values())) and session.result.periods == 5
    assert [(step.period, step.ues) for step in steps] == [(1, 8), (2, 4), (3, 8), (4, 8), (5, 8)]
    assert steps[2].energy_j == steps[2].lower_bound_j == pytest.approx(8 * 10e6 * 2e-8)
    owners = {"mvno": [1, 2] * 4, "inp": [1] * 3}
    alone = greenmec.Scenario.from_gains(
        gains, bits=bits, **owners, task=SCENARIO.task.model_dump()
    )
    assert steps[0].allocation == in_memory(alone, method="pricing").allocation

    for again in (greenmec.load_result(tmp_path), in_memory(tmp_path)):
        assert [period.allocation for period in again.by_period] == [s.allocation for s in steps]
    assert greenmec.trace_stats(tmp_path)["messages"] == session.result.messages
    assert cli("trace", "replay", tmp_path).stdout.count("messages identical\n") == 5
    assert greenmec.check(tmp_path, session.result) == [] and greenmec.report(tmp_path).exists()
    with pytest.raises(greenmec.InputError, match="only inside"):
        session.step()
    with pytest.raises(greenmec.InputError, match="not empty"), greenmec.Session(out=tmp_path):
        pass


def test_the_callers_tasks_win_over_the_scenarios_and_an_outage_is_not_free(tmp_path):
    scenario = SCENARIO.replace({"periods.task_chance": 0.5})
    with greenmec.Session(scenario, out=tmp_path) as session:
        outage = session.step(gains=np.zeros((8, 3)), bits=5e6)
        steps = [session.step(bits=5e6), session.step(bits=[0, 5e6] * 4), session.step()]
    assert (outage.ues, outage.unlinked, outage.energy_j) == (8, 8, pytest.approx(0.8))
    drawn = list(scenario.replace({"periods.count": 4}).world())[-1].layout
    assert [(step.ues, step.unlinked) for step in steps] == [(8, 0), (4, 0), (len(drawn.ues), 0)]
    assert len(drawn.ues) < 8 and in_memory(tmp_path).energy_j == session.result.energy_j
    assert "Period 1 of 4: 8 UEs, 800 mJ" in greenmec.report(tmp_path).read_text()
    assert "<img" in outage._repr_html_()


@pytest.mark.parametrize("method", ["pricing", "bidding"])
def test_steps_without_arguments_follow_the_scenario_and_an_error_ends_the_agents(method):
    moving = SCENARIO.replace({"mobility.speed_m_s": 14, "algorithm.method": method})
    with pytest.raises(ZeroDivisionError), greenmec.Session(moving) as session:
        steps = [session.step().allocation for _ in range(3)]
        raise ZeroDivisionError
    expected = in_memory(moving.replace({"periods.count": 3}))
    assert steps == [period.allocation for period in expected.by_period]
    assert session.result.by_period[2].allocation == steps[2] and own_agents() == {}


@pytest.mark.slow
def test_a_lost_agent_ends_a_step_with_its_name(tmp_path):
    with greenmec.Session(SCENARIO.replace({"network.restarts": 0}), out=tmp_path) as session:
        session.step()
        own_agents()["inp-1"].kill()
        with pytest.raises(greenmec.GreenmecError, match="inp-1 was killed"):
            session.step()
    with pytest.raises(greenmec.InputError, match="a program fed the periods"):
        greenmec.resume(tmp_path)
