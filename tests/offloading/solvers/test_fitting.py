"""Fits within given shares, against a plain grid over the power and the time on the air."""

from dataclasses import replace

import numpy as np
import pytest

from greenmec import Scenario
from greenmec.offloading.model.layout import Links
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.solvers.fitting import fitted

EDGE = {
    "radio.power_min_w": 0,
    "task.bits": 2e5,
    "task.local_j_per_bit": 0,
    "compute.kappa": 1e-27,
    "compute.cycles_per_bit": [200, 1000],
    "compute.cpu_hz": [1e9, 4e9],
    "compute.deadline_s": [0.02, 0.05],
    "compute.server_hz": [1e10, 3e10],
    "compute.energy_weight": [0.5, 2],
}
CASES = {
    "paper": {},
    "small tasks": {"task.bits": 1e5, "radio.power_min_w": 0.01},
    "sending hardly pays": {"task.local_j_per_bit": 5e-9},
    "edge": EDGE,
    "whole tasks": EDGE | {"compute.splittable": False},
}


def case(changes, seed):
    scenario = Scenario(seed=seed, topology={"mvnos": 1, "ues_per_mvno": 12}).replace(changes)
    layout, random = scenario.layout(), np.random.default_rng(seed)
    gain = 10 ** random.uniform(-9, -3, 12)
    links = Links(np.arange(12), random.integers(20, size=12), gain)
    return Problem.of(scenario.shared(), replace(layout, links=links)), *random.random((2, 12))


def least_cost(problem, ue, air, server):
    device, sbs = problem.devices.take(ue), problem.sbs[ue]
    task, deadline = problem.task_bits[ue], device.deadline_s
    power = np.geomspace(max(device.power_min_w, 1e-9), device.power_max_w, 1500)[:, None]
    rate = problem.servers.bandwidth_hz[sbs] * np.log2(1 + power * problem.snr[ue])
    least = max(task - device.cpu_hz * deadline / device.cycles_per_bit, 0)
    bits = np.linspace(least if device.splittable else task, task, 400)
    on_server = bits * device.cycles_per_bit / problem.servers.server_hz[sbs] / server
    cycles = device.cycles_per_bit * (task - bits)
    kept_j = device.local_j_per_bit * (task - bits) + device.kappa * cycles**3 / deadline**2
    cost = device.energy_weight * (power * bits / rate + kept_j)
    is_on_time = bits / rate / air + on_server <= deadline
    return cost[is_on_time].min(initial=problem.local_cost[ue])


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", CASES)
def test_it_is_on_time_and_no_dearer_than_any_point_of_a_grid(name, seed):
    problem, air, server = case(CASES[name], seed)
    found = fitted(problem, air, server, 0)
    account = problem.account(found)
    best = sum(least_cost(problem, ue, air[ue], server[ue]) for ue in range(12))
    assert best * 0.98 <= account.bill.cost_j <= best * 1.0001 and found.time.any()
    on_server = problem.sent(found) * problem.server_s_per_bit(found.link) / server
    assert (found.time / air + on_server <= problem.devices.deadline_s * (1 + 1e-9)).all()


def test_it_sends_its_part_of_the_floor_and_hardly_more_or_else_all_that_it_can():
    problem, air, server = case({"task.local_j_per_bit": 1e-9, "radio.power_min_w": 0}, 1)
    free, most = (problem.sent(fitted(problem, air, server, bits)).sum() for bits in (0, 1e30))
    at_full_power = problem.rate(np.arange(12), 1.5) * air * 0.05
    assert free < most == pytest.approx(np.minimum(at_full_power, 10e6).sum())
    wanted = free + 0.9 * (most - free)
    assert wanted <= problem.sent(fitted(problem, air, server, wanted)).sum() < wanted * 1.05
