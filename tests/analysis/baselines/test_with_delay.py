"""Baselines, policies and the environment under a price on time and under [queues]."""

import numpy as np
import pytest
from support.clairvoyant import KINDS, least_cost, queued
from support.edge_cases import REGIMES, edge_scenario

import greenmec
from greenmec.analysis.baselines import optimal
from greenmec.analysis.baselines.exact.general import General
from greenmec.analysis.baselines.exact.reach import Reach
from greenmec.analysis.baselines.problem import Problem
from greenmec.analysis.solving import usual_solvers

pytestmark = pytest.mark.filterwarnings("ignore::greenmec.InputWarning")
SEEDS = [pytest.param(1, marks=pytest.mark.slow)]
SEEDS += [pytest.param(seed, marks=pytest.mark.full) for seed in range(2, 6)]


def _solved(name, scenario):
    return greenmec.baseline(name, scenario, time_limit_s=None)


def _last_period(scenario):
    """As a policy that sends nothing meets it."""
    seen = []
    _solved(lambda network: seen.append(network) or [-1] * len(network.ues), scenario)
    return seen[-1]._layout


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", SEEDS)
def test_optimal_under_queues_agrees_with_a_grid(kind, seed, monkeypatch):
    scenario = queued(kind, seed, 4)
    layout, settings = _last_period(scenario), scenario.shared(scenario.world())
    problem = Problem.of(settings, layout)
    grid_j = least_cost(settings, [(layout.ues, layout.bits, layout.stations, layout.links)])
    grid_j -= problem.surplus_j + (problem.upkeep.base_cost.sum() if problem.upkeep else 0)
    *_, by_partitions = optimal.improving_answers(problem, 1e-4, np.inf)
    monkeypatch.setattr(optimal, "_relaxations", lambda _: [General])
    *_, by_milp = optimal.improving_answers(problem, 1e-4, np.inf)
    costs = [problem.cost(answer.solution) for answer in (by_partitions, by_milp)]
    assert by_partitions.finished and by_milp.finished
    assert costs[0] == pytest.approx(costs[1], rel=2e-4)
    assert 0.85 * grid_j < costs[0] < grid_j * (1 + 2e-4)


@pytest.mark.parametrize("regime", ["tight", "mixed"])
def test_a_link_finds_its_best_time_and_never_overstates_its_cost(regime):
    scenario = edge_scenario(regime, 8, 1, 3, compute={"delay_j_per_s": [0.01, 3]})
    problem = Problem.of(scenario.shared(), scenario.layout())
    reach, random = Reach(problem, 1e6), np.random.default_rng(0)
    air, server = 10 ** random.uniform(-3, 0, (2, len(reach.every)))
    for at, found in enumerate(reach.cost_at(reach.every, air, server)):
        u, link = problem.devices.take(reach.ue[at]), reach.link[at]
        task, cycles = problem.task_bits[reach.ue[at]], u.cycles_per_bit
        time = u.deadline_s * np.geomspace(0.01, 1, 300)[:, None, None]
        power = np.geomspace(u.power_min_w, u.power_max_w, 25)[:, None]
        rate = problem.servers.bandwidth_hz[0] * np.log2(1 + power * problem.snr[link])
        server_s = cycles / problem.servers.server_hz[0]
        kept = np.minimum(u.cpu_hz * time / cycles, task) * np.linspace(0, u.splittable, 40)
        joules = power * (task - kept) / rate
        joules += kept * (u.local_j_per_bit + u.kappa * cycles**3 * (kept / time) ** 2)
        rent = (np.sqrt(air[at] / rate) + np.sqrt(server[at] * server_s)) ** 2 / time
        cost = u.energy_weight * joules + u.delay_j_per_s * time + rent * (task - kept)
        fits = (task - kept) * (1 / rate + server_s) <= time
        assert 0.9 * cost.min() < found <= cost[fits].min()


def test_optimal_gives_the_closed_form_for_whole_tasks_in_one_cell():
    bits, price, gain = np.array([1e5, 3e5, 2e5]), np.array([1.0, 2.0, 5.0]), [1e-4, 1e-5, 1e-6]
    scenario = greenmec.Scenario.from_gains(
        np.array(gain)[:, None],
        bits=bits,
        devices={"delay_j_per_s": price},
        radio={"uplink_s": 1, "power_min_w": 0.1, "power_max_w": 0.1, "interference_w": 0},
        task={"min_throughput_bits": 0, "local_j_per_bit": 1e-4},
        compute={"splittable": False, "server_hz": 5e9},
    )
    radio, result = scenario.radio, _solved("optimal", scenario)
    air_s = bits / (radio.bandwidth_hz * np.log2(1 + 0.1 * np.array(gain) / radio.noise_w))
    least_j = sum(np.sqrt(price * s).sum() ** 2 for s in (air_s, 100 * bits / 5e9))
    least_j += 0.1 * air_s.sum()
    assert result.status == "converged"
    assert result.lower_bound_j <= least_j <= result.cost_j * (1 + 1e-9) < least_j * 1.0002


@pytest.mark.full
@pytest.mark.parametrize("regime", REGIMES)
def test_optimal_and_bidding_keep_to_each_others_bounds(regime):
    scenario = edge_scenario(regime, 7, 3, 1, compute={"delay_j_per_s": [0.05, 2]})
    exact, agreed = _solved("optimal", scenario), greenmec.run(scenario, network="memory")
    assert exact.lower_bound_j <= agreed.cost_j and agreed.lower_bound_j <= exact.cost_j
    assert (exact.status == "converged") == (exact.gap <= 1e-4)


def test_a_large_network_with_a_price_on_time_is_refused_by_those_that_search_it():
    scenario = queued("split", 1, 15, 2, 2).replace(
        {
            "queues": None,
            "compute.delay_j_per_s": 1,
            "task.min_throughput_bits": 0,
            "periods.task_chance": 1,
        }
    )
    with pytest.raises(greenmec.InputError, match="up to 14 UEs at 2 SBSs, and here are 15"):
        _solved("optimal", scenario)
    with pytest.warns(greenmec.InputWarning) as told:
        assert usual_solvers(scenario) == ["bidding", "strongest-signal", "no-offloading"]
    assert [("optimal" in str(one.message), "paper" in str(one.message)) for one in told] == [
        *[(True, False)] * 2,
        (False, True),
    ]


@pytest.mark.parametrize("term", ["queues", "time"])
@pytest.mark.parametrize(
    "name",
    [
        "strongest-signal",
        "no-offloading",
        pytest.param("first-association", marks=pytest.mark.slow),
    ],
)
def test_baselines_pass_the_check_with_interference_and_sleep(name, term):
    scenario = queued("sleep", 2, 5, interference={})
    if term == "time":
        scenario = scenario.replace(
            {"queues": None, "compute.delay_j_per_s": 0.1, "task.min_throughput_bits": 0}
        )
    result = _solved(name, scenario)
    assert greenmec.check(scenario, result) == [] and result.completed
    assert (result.throughput_bits > 0) == (name != "no-offloading")


@pytest.mark.parametrize("term", ["queues", "time"])
def test_a_cell_sleeps_only_if_its_senders_gain_less_than_it_costs(term):
    """What they gain is time, or bits that need not wait. Computing takes next to no energy."""
    tables = {"queues": {"v": 1e12}, "periods": {"count": 1}} if term == "queues" else {}
    compute = {"cpu_hz": 2e8 if tables else 1e9} | ({} if tables else {"delay_j_per_s": 10})

    def period(idle_w):
        scenario = greenmec.Scenario.from_gains(
            np.full((2, 1), 1e-4),
            bits=9e5,
            radio={"uplink_s": 0.1},
            task={"min_throughput_bits": 0, "local_j_per_bit": 1e-12},
            compute=compute,
            infrastructure={"idle_w": idle_w},
            **tables,
        )
        return _solved("strongest-signal", scenario)

    gain_j = (free := period(1e-9)).no_offloading_cost_j - free.cost_j
    assert [period(share * gain_j / 0.1).asleep for share in (0.98, 1.02)] == [0, 1]


def _with_gaps(tmp_path, **tables):
    """UE b has no link in periods 2 and 3."""
    rows = [f"{t},a,s,1e-7\n{t},b,s,{0 if t in (2, 3) else 1e-7}" for t in range(1, 6)]
    (tmp_path / "gains.csv").write_text("\n".join(["period,ue,sbs,gain", *rows]))
    (tmp_path / "ues.csv").write_text("id,mvno,bits\na,m,1e6\nb,m,2e6\n")
    (tmp_path / "sbs.csv").write_text("id,inp\ns,i\n")
    files = {"gains": "gains.csv", "ues": "ues.csv", "stations": "sbs.csv"}
    topology = {key: str(tmp_path / name) for key, name in files.items()}
    return greenmec.Scenario(topology=topology, task={"min_throughput_bits": 0}, **tables)


def test_a_policy_sees_the_backlog_that_it_has_left(tmp_path):
    scenario, seen = _with_gaps(tmp_path, compute={"cpu_hz": 1e8}, queues={"v": 1e12}), []
    result = _solved(lambda network: seen.append(network) or [-1] * len(network.ues), scenario)
    computed = 1e8 * scenario.radio.uplink_s / 100
    assert seen[-1].arrivals.tolist() == [1e6, 2e6]
    assert seen[-1].bits == pytest.approx(5 * seen[-1].arrivals - 4 * computed)
    assert seen[-1].devices.wait_j_per_bit == pytest.approx(seen[-1].bits / 1e12)
    assert result.backlog_bits == pytest.approx(15e6 - 10 * computed)


@pytest.mark.parametrize("term", ["queues", "time"])
def test_the_environment_shows_and_scores_what_a_policy_meets(term, tmp_path):
    tables = {"compute": {"cpu_hz": 1e8}, "queues": {"v": 1e13, "power_budget_w": 0.05}}
    scenario = _with_gaps(
        tmp_path, **tables if term == "queues" else {"compute": {"delay_j_per_s": 1}}
    )
    env, shown, steps = greenmec.OffloadingEnv(scenario, bound=False), [], []
    seen = [env.reset(seed=scenario.seed)[0]]
    for t in range(5):
        observation, reward, _, _, info = env.step([t % 2, 0])
        seen.append(observation), steps.append((reward, info))

    def act(observation):
        shown.append(observation)
        return [(len(shown) - 1) % 2, 0]

    result = _solved(env.as_policy(act), scenario)
    np.testing.assert_equal(shown, seen[:-1])
    assert all(one in env.observation_space for one in seen)
    assert ("queues" in seen[0]) == (term == "queues")
    for period, (reward, info) in zip(result.by_period, steps, strict=True):
        against = 0 if term == "queues" else period.no_offloading_cost_j
        assert reward == pytest.approx(against - period.cost_j)
        assert info["mean_delay_s"] == period.mean_delay_s
        assert info.get("backlog_bits") == period.backlog_bits


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["whole", "sleep", "time"])
def test_the_environments_bound_is_below_the_periods_optimum(kind):
    scenario = queued("whole" if kind == "time" else kind, 2, 4)
    if kind == "time":
        scenario = scenario.replace(
            {"queues": None, "compute.delay_j_per_s": 0.1, "task.min_throughput_bits": 0}
        )
    env = greenmec.OffloadingEnv(scenario)
    env.reset(seed=scenario.seed)
    for period in _solved("optimal", scenario).by_period:
        cells = {r.ue: env.stations.index(r.sbs) for r in period.allocation if r.time_s > 0}
        info = env.step([cells.get(ue, len(env.stations)) for ue in env.ues])[-1]
        assert info["cost_j"] == pytest.approx(period.cost_j, rel=0.02)
        assert 0.7 * period.cost_j < info["lower_bound_j"] <= info["cost_j"]
