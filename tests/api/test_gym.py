"""The Gymnasium environment, against Gymnasium's checker and the baselines."""

import math
import runpy
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from support import ROOT, SMALL, optimum, write
from support.edge_cases import edge_scenario
from support.edge_oracle import edge_optimum
from support.tiny import tiny_at_any_scale

import greenmec
from greenmec import OffloadingEnv

MOVING = SMALL.replace(
    {
        "periods.count": 6,
        "periods.task_chance": 0.25,
        "periods.task_bits": [2e6, 20e6],
        "mobility.speed_m_s": 30,
        "topology.links_per_ue": 2,
        "task.min_throughput_bits": 0,
    }
)
EDGE = MOVING.replace(
    {
        "periods.task_chance": 0.7,
        "periods.task_bits": [5e5, 3e6],
        "compute.cpu_hz": [1e9, 6e9],
        "compute.server_hz": [5e9, 2e10],
        "compute.energy_weight": [1, 2],
        "compute.handover_j": 0.01,
    }
)


def strongest(observation):
    gains = observation["gains"]
    return np.where(gains.any(axis=1), gains.argmax(axis=1), gains.shape[1])


def episode(env, act, seed=None):
    (observation, _), steps = env.reset(seed=seed), []
    while not (steps and steps[-1][2]):
        steps.append(env.step(act(observation)))
        observation = steps[-1][0]
        assert observation in env.observation_space
    return steps


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "scenario", [SMALL, MOVING, EDGE], ids=["one period", "several", "compute"]
)
def test_gymnasiums_checker_finds_nothing(scenario):
    env = gymnasium.make(
        "greenmec.gym:greenmec/Offloading-v0",
        scenario=scenario,
        bound=scenario is SMALL,
        render_mode="rgb_array",
    )
    check_env(env.unwrapped)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_episode_is_the_scenario_at_that_seed(seed):
    env = OffloadingEnv(MOVING, bound=False)
    steps = episode(env, strongest, seed)
    for solver in ("strongest-signal", env.as_policy(strongest)):
        periods = greenmec.baseline(solver, MOVING, seed=seed, time_limit_s=None).by_period
        for (_, reward, _, _, info), period in zip(steps, periods, strict=True):
            assert info["energy_j"] == pytest.approx(period.energy_j)
            assert reward == pytest.approx(period.no_offloading_j - period.energy_j)
            assert (info["period"], info["lower_bound_j"]) == (period.period, None)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.sample())


def test_under_compute_the_reward_is_the_cost_saved_with_handovers():
    env, shown = OffloadingEnv(EDGE, bound=False), []
    steps = episode(env, strongest, 1)
    policy = env.as_policy(lambda observation: shown.append(observation) or strongest(observation))
    for solver in ("strongest-signal", policy):
        result = greenmec.baseline(solver, EDGE, seed=1, time_limit_s=None)
        assert result.handovers and result.no_offloading_missed
        for (_, reward, _, _, info), period in zip(steps, result.by_period, strict=True):
            assert (info["cost_j"], info["missed"]) == (pytest.approx(period.cost_j), period.missed)
            assert reward == pytest.approx(period.no_offloading_cost_j - period.cost_j)
    assert data_equivalence(shown[1:], [step[0] for step in steps[:-1]], exact=True)
    assert any(observation["last_cells"].any() for observation in shown)


@pytest.mark.filterwarnings("ignore::greenmec.InputWarning")
def test_a_policy_sees_the_task_of_a_ue_without_a_link_as_the_environment_does(tmp_path):
    gains = "ue,sbs,period,gain\na,p,1,1e-4\nb,p,1,1e-4\na,p,2,1e-4\n"
    tasks = "id,period,bits\na,1,1e6\nb,1,1e6\na,2,1e6\nb,2,2e6\n"
    files = {"gains": write(tmp_path / "g.csv", gains), "ues": write(tmp_path / "u.csv", tasks)}
    topology = {key: str(path) for key, path in files.items()} | {"mvnos": 1, "inps": 1}
    scenario = greenmec.Scenario(topology=topology, task={"min_throughput_bits": 0})
    env, shown = OffloadingEnv(scenario, bound=False), []
    last = episode(env, strongest, 1)[0][0]
    assert last["tasks"][1] and not last["gains"][1].any()
    policy = env.as_policy(lambda observation: shown.append(observation) or strongest(observation))
    greenmec.baseline(policy, env.scenario, seed=1, time_limit_s=None)
    assert data_equivalence(shown[1], last, exact=True)


def test_the_observation_has_devices_and_servers_only_under_compute():
    assert list(OffloadingEnv(MOVING).observation_space) == ["gains", "tasks"]
    env = OffloadingEnv(SMALL.replace({"compute.cpu_hz": 3e9, "compute.splittable": False}))
    seen = env.reset()[0]
    assert seen["devices"].shape == (8, 11) and seen["servers"].tolist() == [[1, 0.5]] * 3
    assert seen["devices"][0, [0, 2, 4, 8]].tolist() == [0.5, 0.75, 0, 0]


@pytest.mark.parametrize("regime", ["tight", "mixed"])
def test_under_compute_the_bound_is_of_the_cost(regime):
    scenario = edge_scenario(regime, 4, 2, seed=1)
    info, least = episode(OffloadingEnv(scenario), strongest)[0][4], edge_optimum(scenario).cost_j
    assert 0.8 * least <= info["lower_bound_j"] <= least <= info["cost_j"] * (1 + 1e-4)


@pytest.mark.slow
def test_the_bound_holds_whatever_was_handed_over_before():
    env = OffloadingEnv(EDGE.replace({"periods.count": 3}))
    free = env.scenario.replace({"compute.handover_j": 0})
    best = greenmec.baseline("optimal", free, seed=1, time_limit_s=None).by_period
    for step, period in zip(episode(env, strongest, 1), best, strict=True):
        assert 0 < step[4]["lower_bound_j"] <= min(period.cost_j, step[4]["cost_j"])


def test_under_compute_a_ue_without_a_link_misses(tmp_path):
    rows = "period,ue,sbs,gain\n1,a,s,1e-3\n1,b,s,0\n2,a,s,0\n2,b,s,0\n"
    scenario = greenmec.Scenario(
        task={"bits": 1e6, "min_throughput_bits": 1e5},
        topology={"gains": str(write(tmp_path / "gains.csv", rows))},
        compute={"cpu_hz": 1e9, "miss_penalty_j": 2},
    )
    first, second = (step[4] for step in episode(OffloadingEnv(scenario), strongest))
    assert (first["missed"], second["missed"], second["cost_j"]) == (1, 2, pytest.approx(4.04))
    assert first["lower_bound_j"] == pytest.approx(first["cost_j"], rel=1e-3)
    assert second["floor_penalty_j"] > second["cost_j"]


def test_one_seed_fixes_every_later_episode_and_they_differ():
    first, second = (
        [episode(env, strongest, seed) for seed in (7, None, None)]
        for env in (OffloadingEnv(MOVING, bound=False), OffloadingEnv(MOVING, bound=False))
    )
    assert data_equivalence(first, second, exact=True)
    assert len({sum(step[1] for step in steps) for steps in first}) == 3
    assert OffloadingEnv(MOVING.replace({"seed": 9})).reset()[1]["seed"] == 9


@pytest.mark.parametrize("named", [{}, {"seed": 9}], ids=str)
def test_copies_without_a_seed_play_networks_of_their_own(named):
    scenario = MOVING.replace(named).replace({"task.bits": 5e6})
    copies = gymnasium.make_vec("greenmec/Offloading-v0", 3, scenario=scenario, bound=False)
    first, second = (copies.reset()[1]["seed"].tolist() for _ in range(2))
    assert first == [9] * 3 if named else len(set(first)) == 3
    assert len(set(second) - set(first)) == 3
    assert copies.reset(seed=4)[1]["seed"].tolist() == [4, 5, 6]


def test_a_ue_without_a_link_is_seen_and_costs_energy_and_the_floor(tmp_path):
    rows = "period,ue,sbs,gain\n1,a,s,1e-3\n1,b,s,0\n2,a,s,0\n2,b,s,0\n"
    tables = {"topology": {"gains": str(write(tmp_path / "gains.csv", rows))}}
    scenario = greenmec.Scenario(task={"min_throughput_bits": 1e6}, **tables)
    env = OffloadingEnv(scenario)
    observation, info = env.reset()
    assert observation["tasks"].tolist() == [0.5, 0.5] and info["action_mask"][1].tolist() == [0, 1]
    first, second = (env.step([0, 1])[4] for _ in range(2))
    best = greenmec.baseline("optimal", scenario, time_limit_s=None).by_period[0].energy_j
    assert first["energy_j"] == pytest.approx(best) == pytest.approx(first["lower_bound_j"], 1e-3)
    assert second["energy_j"] == pytest.approx(0.4) and not second["floor_met"]
    assert second["lower_bound_j"] == float("inf")


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_is_valid_and_the_observation_is_spread_at_any_scale(seed):
    scenario = tiny_at_any_scale(seed)
    env = OffloadingEnv(scenario)
    observation, _ = env.reset()
    assert 0.2 < observation["gains"].min() < observation["gains"].max() - 0.005 < 0.995
    assert 0.2 < observation["tasks"].min() < observation["tasks"].max() < 0.8
    bound, least = env.step(strongest(observation))[4]["lower_bound_j"], optimum(scenario)
    assert least is None or 0.9 * least <= bound <= least


def test_a_missed_floor_is_reported_and_priced():
    local = np.full(8, 3)
    ((_, reward, _, _, info),) = episode(OffloadingEnv(SMALL), lambda _: local)
    assert not info["floor_met"] and info["throughput_bits"] == 0
    assert reward == -info["floor_penalty_j"] == pytest.approx(-(8 * 0.2 + 3 * 1.5 * 0.05))
    env = OffloadingEnv(
        SMALL.replace({"task.min_throughput_bits": 1e9}), floor_price_j_per_bit=1e-7
    )
    info = episode(env, strongest)[0][4]
    assert info["floor_penalty_j"] == pytest.approx(1e-7 * (1e9 - info["throughput_bits"]))
    assert info["lower_bound_j"] == math.inf


def test_the_mask_shows_the_links_and_a_masked_choice_stays_local():
    gains = [[1e-3, 0], [0, 1e-3]]
    env = OffloadingEnv(greenmec.Scenario.from_gains(gains, task={"min_throughput_bits": 0}))
    mask = env.reset()[1]["action_mask"]
    assert np.array(mask).tolist() == [[1, 0, 1], [0, 1, 1]]
    assert env.action_masks().tolist() == [True, False, True, False, True, True]
    assert {tuple(env.action_space.sample(mask)) for _ in range(200)} <= {
        *[(0, 1), (0, 2), (2, 1), (2, 2)]
    }
    masked, local = (episode(env, lambda _, a=action: a)[0] for action in ([0, 0], [0, 2]))
    assert masked[1] == local[1] > 0
    assert (masked[4]["masked_choices"], local[4]["masked_choices"]) == (1, 0)
    env.reset()
    for action in ([0], [0, 3], [0, -1], [0.0, 1.0], None):
        with pytest.raises(greenmec.InputError, match="an action"):
            env.step(action)
    with pytest.raises(greenmec.InputError, match="positions"):
        OffloadingEnv(env.scenario, render_mode="rgb_array")


def test_the_picture_shows_the_links_in_use():
    env, pictures = OffloadingEnv(SMALL, bound=False, render_mode="rgb_array"), []
    for act in (strongest, lambda _: np.full(8, 3), strongest):
        episode(env, act, seed=1)
        pictures.append(env.render())
    assert (pictures[0] != pictures[1]).any() and (pictures[0] == pictures[2]).all()


def test_without_gymnasium_all_else_works_and_the_extra_is_named():
    code = "import sys; sys.modules['gymnasium'] = None; from greenmec import *; print(run); "
    command = sys.executable, "-c", code + "from greenmec import OffloadingEnv"
    done = subprocess.run(command, capture_output=True, text=True)
    assert "function run" in done.stdout and "[gym] extra" in done.stderr


@pytest.mark.slow
def test_the_example_learns_and_is_scored_beside_the_others():
    example = runpy.run_path(ROOT / "examples/learn_policy.py")
    learn, scenario = example["learn"], example["SCENARIO"].replace({"periods.count": 2})
    learn.__globals__.update(GENERATIONS=4, SCENARIO=scenario)
    env = OffloadingEnv(scenario, bound=False)
    weights = learn(env)
    energy = example["score"](env.as_policy(lambda seen: example["act"](weights, seen)), [100])
    assert energy["bound"] == min(energy.values()) and len(energy) == 5
    assert example["saved_j"](env, weights, 100) == pytest.approx(2 * 12 - energy["learned"])


def test_the_picture_shows_who_sleeps():
    def picture(can_sleep):
        table = {"infrastructure": {"idle_w": 1, "can_sleep": can_sleep}}
        env = OffloadingEnv(SMALL.replace(table), bound=False, render_mode="rgb_array")
        episode(env, lambda _: np.full(8, 3), seed=1)
        return env.render()

    assert (picture(True) != picture(False)).any()
