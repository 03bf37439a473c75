"""A price on time and queues, against closed forms, brute force and a published setting."""

import numpy as np
import pytest
from support import in_memory
from support.delay_oracle import hurried_scenario, links_of, searched_cost
from support.edge_cases import REGIMES, edge_at_any_scale
from support.lydroo import BUDGET_W, UES, lydroo_scenario
from support.waiting import BASE, baseline_of

import greenmec
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.solvers.fitting import fitted
from greenmec.offloading.solvers.shares.demands import Demands

pytestmark = pytest.mark.filterwarnings("ignore::greenmec.InputWarning")


def seeds(quick, every):
    return [*range(quick), *(pytest.param(s, marks=pytest.mark.full) for s in range(quick, every))]


@pytest.mark.parametrize("seed", seeds(2, 12))
def test_whole_tasks_in_one_cell_have_the_closed_form(seed):
    """With the power fixed, air and server separate, and shares go as the roots of their needs."""
    random, ues, power, server_hz = np.random.default_rng(seed), 2 + seed % 7, 0.2, 2e10
    bits, cycles = random.uniform(1e5, 1e6, ues), random.uniform(100, 1000, ues)
    price, gains = 10 ** random.uniform(-1, 1, ues), 10 ** random.uniform(-7, -5, ues)
    devices = {"cycles_per_bit": cycles, "delay_j_per_s": price, "splittable": False}
    scenario = greenmec.Scenario.from_gains(
        gains[:, None],
        bits=bits,
        devices=devices | {"cpu_hz": 1e6},
        servers={"server_hz": server_hz},
        radio={"uplink_s": 20, "power_min_w": power, "power_max_w": power},
        task={"min_throughput_bits": 0},
    )
    result = in_memory(scenario)
    on_air_s = bits / (1e7 * np.log2(1 + power * gains / 2.7e-9))
    air, server = np.sqrt(price * on_air_s), np.sqrt(price * cycles * bits / server_hz)
    best = power * on_air_s.sum() + air.sum() ** 2 + server.sum() ** 2
    assert result.cost_j == pytest.approx(best, rel=1e-4) and result.lower_bound_j <= best
    assert [row.server_share for row in result.allocation] == pytest.approx(
        server / server.sum(), rel=1e-2
    )
    assert result.mean_delay_s == pytest.approx(np.mean([r.finish_s for r in result.allocation]))


# The further ones have two minima in time that nearly tie, or a processor without a limit.
@pytest.mark.parametrize("seed", [*seeds(8, 120), 141, 146, 261, 319])
def test_no_time_on_a_grid_costs_a_link_less(seed):
    scenario = hurried_scenario(REGIMES[seed // 2 % 6], 4, 2, seed, whole=False)
    scenario = edge_at_any_scale(seed, hurried=True) if seed % 2 else scenario
    problem, (grids, _) = Problem.of(scenario.shared(), scenario.layout()), links_of(scenario)
    prices = np.median(problem.local_cost) * 10 ** np.random.default_rng(seed).uniform(
        -4, 2, (2, 12)
    )
    links, roots = Demands.of(problem), np.sqrt(prices)[:, :, None]
    best, bid = links.at(*roots), links.bid(*roots)
    cost = best.spent + best.paid
    for link in np.flatnonzero(links.most_bits):
        on_grid = grids[problem.ue[link], problem.sbs[link]].at(*prices, powers=30, times=150)
        assert (cost[:, link] <= on_grid * (1 + 1e-7)).all()
    assert (links.cost(bid).clip(max=0) <= links.cost(best).clip(max=0) + 1e-7 * cost).all()


@pytest.mark.slow
@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("seed", seeds(3, 18))
def test_it_is_near_a_brute_force_search_and_its_bound_is_below(whole, seed):
    upkeep = "varied" if seed % 3 == 2 else None
    scenario = hurried_scenario(REGIMES[2 * seed % 6], 6, 2, seed, whole=whole, upkeep=upkeep)
    result, best = in_memory(scenario), searched_cost(scenario)
    assert result.lower_bound_j <= best * (1 + 1e-6)
    assert best * 0.99 <= result.cost_j <= best * (1.002 if whole else 1.02)


@pytest.mark.parametrize("whole", [True, False])
def test_a_fit_to_the_agreed_shares_costs_what_was_agreed(whole):
    scenario = hurried_scenario("dvfs", 4, 1, 1, whole=whole, price=0.5)
    result = in_memory(scenario)
    problem = Problem.of(scenario.shared(), scenario.layout())
    air, server = np.transpose([(row.air_share, row.server_share) for row in result.allocation])
    assert air.any()
    assert problem.cost(fitted(problem, air, server, 0.0)) == pytest.approx(result.cost_j, rel=1e-3)


@pytest.mark.slow
def test_in_the_setting_of_lydroo_the_budget_is_kept_and_an_overload_is_told(tmp_path):
    """By duality, no policy carries more than 3.24 Mbit/s a UE there."""
    carried = in_memory(lydroo_scenario(tmp_path, 300, 1, rate_bits_per_s=2.6e6))
    assert carried.max_power_w <= 1.04 * BUDGET_W and not carried.backlog_grows
    assert carried.mean_backlog_bits < UES * 10e6
    too_much = in_memory(lydroo_scenario(tmp_path, 200, 1, rate_bits_per_s=4.5e6))
    assert too_much.backlog_grows and too_much.exit_code == 0
    assert too_much.throughput_bits + too_much.local_bits > 200 * UES * 3e6


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"queues.target_delay_s": 0.25, "task.bits": 1e5},
        {"queues.target_delay_s": 0.6, "task.bits": 300, "queues.arrivals": "exponential"},
        pytest.param(
            {"queues.target_delay_s": 20, "periods.interval_s": 4, "queues.arrivals": "poisson"},
            marks=pytest.mark.full,
        ),
    ],
)
def test_the_target_delay_is_met(changes):
    result = baseline_of(BASE.replace(changes | {"periods.count": 400}))
    assert result.mean_delay_s == pytest.approx(changes["queues.target_delay_s"], rel=0.15)


@pytest.mark.slow
def test_a_longer_target_takes_no_more_energy_a_bit():
    """The first V is far too low here, and a search that overshoots piles up a dear backlog."""
    changes = {"queues.arrivals": "poisson", "task.bits": 1e5, "periods.count": 300}
    short, long = (
        baseline_of(BASE.replace(changes | {"queues.target_delay_s": target_s})).energy_per_bit_j
        for target_s in (0.3, 1.5)
    )
    assert long < short
