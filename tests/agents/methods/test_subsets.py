"""Branch-and-price, which searches over each cell's subsets of UEs."""

import itertools
import math
from functools import partial

import numpy as np
import pytest
from support import cli, in_memory
from support.cases import crowded
from support.oracles import brute_force
from support.seeds import DRAWS, first
from support.tiny import tiny_at_any_scale

import greenmec
from greenmec import Scenario
from greenmec.agents.methods.branch_and_price import cell
from greenmec.launcher.folder.summary import summary

# Three UEs that each need most of a cell, and two cells: prices would split one UE in two.
CONTESTED = Scenario.from_gains(
    [[1e-2, 2e-2], [3e-2, 1e-2], [2e-2, 2e-2]],
    bits=4e6,
    radio={"power_min_w": 0},
    task={"min_throughput_bits": 0},
)
each_method = pytest.mark.parametrize("method", ["pricing", "bidding"])


@each_method
def test_it_closes_a_gap_that_prices_leave_and_without_it_the_summary_blames_the_bound(method):
    loose = in_memory(CONTESTED.replace({"algorithm.subset_links": 0}), method=method)
    tight = in_memory(CONTESTED, method=method)
    assert loose.gap > 1 and "the bound may be at fault" in summary(loose)
    assert tight.gap < 0.001 and "Advice" not in summary(tight)
    assert tight.lower_bound_j <= brute_force(CONTESTED) <= tight.energy_j * (1 + 1e-7)


@pytest.mark.slow
@each_method
def test_it_is_bit_identical_on_every_network_and_replays(method, tmp_path):
    result = greenmec.run(CONTESTED, method=method, out=tmp_path)
    assert result.traffic["subsets"].messages > 0
    assert in_memory(CONTESTED, method=method, shuffle=1).allocation == result.allocation
    assert cli("trace", "replay", tmp_path).stdout.count("messages identical\n") == 7
    assert "reward [J]" in cli("trace", "show", tmp_path, "--kind", "terms").stdout


@pytest.mark.slow
@pytest.mark.parametrize("seed", first(6, range(DRAWS)))
@each_method
def test_it_is_near_brute_force_with_a_valid_bound_at_any_scale(method, seed):
    scenario = tiny_at_any_scale(seed, ues=5, stations=2)
    result, best = in_memory(scenario, method=method), brute_force(scenario)
    if best == math.inf:
        assert result.status in ("infeasible", "floor_not_met")
    else:
        rounding = 1e-14 * result.no_offloading_j
        assert result.status == "converged" and result.lower_bound_j <= best * (1 + 1e-7)
        assert result.energy_j <= 1.01 * best + rounding


@pytest.mark.parametrize("most_nodes", [1, 1000])
@pytest.mark.parametrize("seed", range(10))
def test_branch_and_bound_equals_enumeration_and_cut_short_it_stays_below(seed, most_nodes):
    random = np.random.default_rng(seed)
    cost, rent = random.normal(-0.3, 1, (8, 5)), np.linspace(0, 2, 5)
    masks = np.array(list(itertools.product([0, 1], repeat=8)))
    exact = (masks @ cost - rent).max(axis=1).min()
    least, subsets = cell.least_subsets(cost, rent, most_nodes)
    assert least <= exact + 1e-12
    if most_nodes > len(masks):
        assert least == pytest.approx(exact) == (cost[subsets[0]].sum(axis=0) - rent).max()


HARD = {
    "a floor at 99.9% of capacity": partial(
        crowded,
        shape=(6, 2),
        band_hz=5e6,
        period_s=2,
        bits=7e7,
        local_j_per_bit=2e-10,
        floor_share=0.999,
    ),
    "tasks that just fill the cells": partial(
        crowded, shape=(6, 3), band_hz=1e7, period_s=0.2, bits=1.2e7, local_j_per_bit=5e-8
    ),
    "dear computing and a floor": partial(
        crowded,
        shape=(5, 2),
        band_hz=2e8,
        period_s=0.5,
        bits=3e8,
        local_j_per_bit=2e-7,
        floor_share=0.9,
    ),
    "picojoules": partial(
        crowded,
        shape=(6, 3),
        band_hz=3e6,
        period_s=0.02,
        bits=1.5e5,
        local_j_per_bit=5e-8,
        gain=1e-2,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", first(2, HARD))
@each_method
def test_it_solves_networks_on_which_prices_alone_prove_little(method, kind):
    def is_hard(scenario):
        gap = in_memory(scenario.replace({"algorithm.subset_links": 0}), method=method).gap
        return gap is None or gap > 0.015

    scenario = next(filter(is_hard, map(HARD[kind], range(30))))
    result = in_memory(scenario, method=method)
    assert result.status == "converged" and result.gap < 0.001
    assert result.energy_j == pytest.approx(brute_force(scenario), rel=1e-4, abs=0)
