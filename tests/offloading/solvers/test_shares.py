"""The settlement of two prices, against an oracle that shares no arithmetic with it."""

import itertools
import math

import numpy as np
import pytest
from support.edge_cases import REGIMES, edge_scenario
from support.edge_oracle import edge_cost

from greenmec.offloading.model.needs import fit, needs_of
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.solvers.shares import settle
from greenmec.offloading.solvers.shares.demands import Demands


def problem_of(scenario):
    return Problem.of(scenario.shared(), scenario.layout())


@pytest.mark.parametrize("regime", REGIMES)
def test_every_set_of_senders_costs_what_the_oracle_says(regime):
    scenario = edge_scenario(regime, 3, 1, seed=4)
    problem = problem_of(scenario)
    for senders in map(np.array, itertools.product([False, True], repeat=3)):
        settled, cost = settle(problem, np.arange(3), senders), edge_cost(scenario, senders - 1)
        if settled is None:
            assert cost == math.inf
        else:
            assert problem.account(settled.solution).bill.cost_j == pytest.approx(cost, rel=5e-4)


def test_no_power_window_or_amount_beats_a_links_response():
    problem, random = problem_of(edge_scenario("mixed", 12, 2, seed=1)), np.random.default_rng(0)
    demands, links = Demands.of(problem), np.arange(24)
    devices, bits = problem.devices.take(problem.ue), problem.task_bits[problem.ue]
    air, server = 10 ** random.uniform(-4, 0, (2, 24))
    response = demands.at(np.sqrt(air), np.sqrt(server))
    power = random.uniform(devices.power_min_w**0.5, devices.power_max_w**0.5, (20_000, 24)) ** 2
    window = devices.deadline_s * random.random(power.shape)
    sent = demands.least_bits + (demands.most_bits - demands.least_bits) * np.clip(
        random.uniform(-1, 2, power.shape), 0, 1
    )
    time = sent / problem.rate(links, power)
    cost = devices.energy_weight * (power * time + devices.local_energy(bits - sent))
    cost += air * time / window
    cost += server * problem.server_s_per_bit(links) * sent / (devices.deadline_s - window)
    ours, tried = (response.spent + response.paid), cost.min(axis=0)
    usable = demands.most_bits > 0
    assert (ours <= tried * (1 + 1e-9))[usable].all() and (tried <= 1.05 * ours)[usable].all()


@pytest.mark.parametrize("seed", range(20))
def test_two_links_fit_exactly_if_some_shares_are_on_time(seed):
    air_s, server_s = np.random.default_rng(seed).uniform(0.02, 0.5, (2, 2))
    first = np.linspace(1e-3, 1 - 1e-3, 999)
    alpha, phi = np.meshgrid(first, first)
    late = np.maximum(
        air_s[0] / alpha + server_s[0] / phi, air_s[1] / (1 - alpha) + server_s[1] / (1 - phi)
    ).min()
    for deadline, fits in ((late * 1.0001, True), (late * 0.99, False)):
        needs = needs_of(np.ones(2), np.sqrt(air_s), np.sqrt(server_s), np.full(2, deadline))
        assert fit(needs.sum(axis=0)) == fits
