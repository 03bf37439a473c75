"""`bidding` where cells hear one another, against brute force, a closed form and other plans."""

import pytest
from scipy.optimize import brentq
from support import in_memory
from support.channel_oracle import BAND_HZ, NOISE_W, PERIOD_S, least_cost, scenario_of, small_draw
from support.plain_scorer import assert_scored
from support.seeds import first

import greenmec
from greenmec import Scenario
from greenmec.agents.roles.bundle import Bundle
from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.replay import replay
from greenmec.inputs.scenario.template import PRESETS


def preset(name, ues=4, cells=2, **changes):
    size = {"topology.ues_per_mvno": ues, "topology.sbs_per_inp": cells}
    size |= {"topology.area_m": 110 * (2 * cells) ** 0.5, "interference.channels": 1}
    values = {key: value for key, (value, _) in PRESETS[name].items()}
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return Scenario().replace(values | size | {"algorithm.method": "bidding"} | changes)


def cost(result):
    return result.cost_j or result.energy_j


def test_two_equal_cells_use_the_power_of_the_closed_form():
    own, across, bits = 1e-10, 2e-11, 2e6
    sinr = 2 ** (bits / (BAND_HZ * PERIOD_S)) - 1
    power = brentq(lambda watts: watts * own / (NOISE_W + watts * across) - sinr, 0, 1)
    draw = {"gains": [[own, across], [across, own]], "bits": bits}
    scenario = scenario_of(draw, topology={"links_per_ue": 1})
    for result in in_memory(scenario), greenmec.baseline("strongest-signal", scenario):
        assert 1 - 1e-6 <= result.energy_j / (2 * power * PERIOD_S) < 1.02
        assert result.throughput_bits == pytest.approx(2 * bits, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(2, [2, 3, 4, 5, 6, 8]))
def test_a_tiny_network_ends_near_brute_force(seed):
    draw = small_draw(seed)
    result, best = in_memory(scenario_of(draw)), least_cost(draw)
    assert result.lower_bound_j <= best * (1 + 1e-6)
    assert cost(result) == pytest.approx(best, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "channels"), [("edge", 1), ("edge", 4), ("3gpp-umi", 1)])
def test_prices_beat_the_other_plans_and_the_bound_holds_for_all(name, channels):
    scenario = preset(name, 10, 5, interference__channels=channels)
    priced, *others = (
        in_memory(scenario.replace({"interference.plan": plan}))
        for plan in ("priced", "measured", "ignore")
    )
    others.append(greenmec.baseline("strongest-signal", scenario))
    assert priced.lower_bound_j <= priced.level_bound_j <= cost(priced) <= min(map(cost, others))
    assert priced.status == "converged" and (priced.missed or 0) <= (others[1].missed or 0)
    assert_scored(priced, scenario.shared(), scenario.layout())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["edge", "3gpp-umi"])
def test_cells_on_channels_of_their_own_end_as_without_the_table(name):
    scenario = preset(name, 6, 3, interference__channels=6)
    result, plain = in_memory(scenario), in_memory(scenario.replace({"interference": None}))
    assert cost(result) == pytest.approx(cost(plain), rel=0.02)
    assert result.lower_bound_j <= cost(plain) and result.max_rise_db == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "solve", [in_memory, lambda one: greenmec.baseline("strongest-signal", one)]
)
def test_a_floor_that_binds_is_met_by_the_bits_that_get_through(solve):
    free = {"task__local_j_per_bit": 0.0, "task__min_throughput_bits": 8e6}
    result = solve(preset("3gpp-umi", 5, 2, **free))
    assert result.status == "converged" and 8e6 * (1 - 1e-9) <= result.throughput_bits < 8.2e6


@pytest.mark.slow
def test_a_floor_is_met_where_one_quiet_cell_would_keep_out_all_others():
    scenario = Scenario(interference={}, task={"min_throughput_bits": 1.3e7})
    assert in_memory(scenario).status == "converged"


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1 / 50, 8])
def test_a_later_period_follows_a_sudden_change_of_load(factor):
    scenario = preset("3gpp-umi", 5, 3, task__bits=4e5)
    with greenmec.Session(scenario) as session:
        session.step()
        later = session.step(bits=4e5 * factor)
    cold = in_memory(scenario.replace({"task.bits": 4e5 * factor}))
    assert later.energy_j <= 1.1 * cold.energy_j and later.lower_bound_j <= cold.energy_j


@pytest.mark.parametrize("cap", [2, 5, 12])
def test_a_cap_is_kept_and_leaves_an_allocation_that_holds(cap):
    scenario = preset("edge", algorithm__max_iterations=cap)
    result = in_memory(scenario)
    assert result.status == "not_converged" and result.iterations <= cap
    assert_scored(result, scenario.shared(), scenario.layout())


@pytest.mark.slow
def test_real_processes_give_the_same_bits_and_tell_one_sum_a_cell(tmp_path):
    changes = {"periods__count": 2, "mobility__speed_m_s": 14, "topology__links_per_ue": 3}
    scenario = preset("edge", 6, 3, **changes)
    result, alone = greenmec.run(scenario, out=tmp_path), in_memory(scenario)
    assert [one.allocation for one in result.by_period] == [
        one.allocation for one in alone.by_period
    ]
    traces = Traces(tmp_path)
    for agent in traces.paths:
        assert replay(traces, Bundle.load(tmp_path / "bundles" / agent)).confirmed
    messages = list(greenmec.trace_messages(tmp_path))
    assert not any(one["sender"][:3] == one["receiver"][:3] == "inp" for one in messages)
    told = [one["payload"] for one in messages if one["receiver"] == "inp-1"]
    assert {len(one["caused"]) for one in told if one.get("caused") is not None} == {3}
