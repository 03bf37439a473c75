"""The parts of the search by rewards, against brute force and SciPy's solvers."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog, milp

from greenmec.offloading.model.needs import needs_of
from greenmec.offloading.solvers.subsets.balance import Balance
from greenmec.offloading.solvers.subsets.cover import cheapest_cover
from greenmec.offloading.solvers.subsets.least import Table, least_subsets
from greenmec.offloading.solvers.subsets.pool import Pool
from greenmec.offloading.solvers.subsets.windows import Windows


def random_table(random, counts=(9, 1, 6), prices=5):
    cell = np.arange(len(counts)).repeat(counts)
    rent = random.uniform(0, 3, (len(counts), prices)) * (np.arange(prices) > 0)
    share = random.uniform(0.05, 0.5, (len(cell), prices))
    roots = random.uniform(0, 0.5, (2, len(cell)))
    needs = needs_of(np.ones(len(cell)), *roots, np.ones(len(cell)))
    return Table(cell, share * rent[cell] - random.uniform(0, 1, (len(cell), 1)), needs, rent)


def values_by_brute_force(table, cell):
    values, rows = {(): 0.0}, np.flatnonzero(table.cell == cell).tolist()
    for size in range(1, len(rows) + 1):
        for members in combinations(rows, size):
            air, both, server = table.needs[list(members)].sum(axis=0)
            if np.linalg.eigvalsh([[air, both], [both, server]]).max() <= 1:
                values[members] = (table.cost[list(members)].sum(axis=0) - table.rent[cell]).max()
    return values


@pytest.mark.parametrize("seed", range(8))
def test_each_link_is_offered_its_best_subsets_within_the_slack(seed):
    table = random_table(np.random.default_rng(seed))
    least = least_subsets(table, np.full(3, 0.4), nodes=1000, wanted=2)
    for cell in range(3):
        values = values_by_brute_force(table, cell)
        ranked, best = sorted(values, key=values.get), min(values.values())
        near = [members for members in ranked if values[members] < best + 0.4]
        expected = {
            members
            for row in np.flatnonzero(table.cell == cell)
            for members in [one for one in near if row in one][:2]
        }
        own = least.cell == cell
        found = [tuple(sorted(rows[rows >= 0].tolist())) for rows in least.members[own]]
        assert set(found) == expected and least.bound[cell] == pytest.approx(best)
        assert least.value[own] == pytest.approx([values[members] for members in found])


def test_a_search_that_is_cut_short_only_weakens_the_bound():
    lost = []
    for seed in range(12):
        table = random_table(np.random.default_rng(seed), counts=(10,))
        (bound,) = least_subsets(table, np.zeros(1), nodes=1, wanted=1).bound
        lost.append(min(values_by_brute_force(table, 0).values()) - bound)
    assert min(lost) > -1e-12 and max(lost) > 1e-3


def random_pool(random, cells, ues, subsets):
    size = random.integers(1, 5, subsets)
    members = np.concatenate([random.choice(ues, count, replace=False) for count in size])
    cost = size**2 * random.uniform(0.1, 0.2, subsets)
    return Pool(random.integers(cells, size=subsets), cost, np.zeros(subsets), size, members)


def partition_of(pool, cells, alone):
    """A row for each cell and UE, and a column for each subset, idle cell and local UE."""
    matrix = np.zeros((cells + len(alone), len(pool.cell)))
    matrix[pool.cell, np.arange(len(pool.cell))] = matrix[cells + pool.ue, pool.owner] = 1
    cost = np.concatenate([pool.cost, np.zeros(cells), alone])
    return np.hstack([matrix, np.eye(len(matrix))]), cost


@pytest.mark.parametrize("seed", range(8))
def test_the_cheapest_cover_is_that_of_an_integer_program(seed):
    random = np.random.default_rng(seed)
    matrix, cost = partition_of(random_pool(random, 6, 16, 120), 6, random.uniform(1, 3, 16))
    rows = np.full((5, len(cost)), len(matrix))
    for column, entries in enumerate(matrix.T):
        rows[: int(entries.sum()), column] = np.flatnonzero(entries)
    exactly_once = LinearConstraint(matrix, 1, 1)
    best = milp(cost, constraints=exactly_once, integrality=1, options={"mip_rel_gap": 0}).fun
    columns = cheapest_cover(rows, cost, 100.0, 1e-9, 100_000)
    assert (matrix[:, columns].sum(axis=1) == 1).all()
    assert cost[columns].sum() == pytest.approx(best, abs=1e-3)
    assert cheapest_cover(rows, cost, 0.999 * best, 1e-9, 100_000) is None


@pytest.mark.parametrize("first", [0.001, 0.3, 2.0])
@pytest.mark.parametrize("seed", range(3))
def test_rewards_from_far_off_reach_the_bound_of_the_linear_program(seed, first):
    random = np.random.default_rng(seed)
    pool, alone = random_pool(random, 6, 16, 300), random.uniform(2, 30, 16)
    matrix, cost = partition_of(pool, 6, alone)
    best = linprog(cost, A_eq=matrix, b_eq=np.ones(len(matrix))).fun
    balance = Balance.starting(np.full(16, first), 6, 2e-3, (0.1 * best, 1.2 * best))
    values = [0.0, pool.value(balance.reward, 6)]
    while not balance.move(pool, alone, best, values[-1] - values[-2]):
        values.append(pool.value(balance.reward, 6))
    assert 0.99 * best < pool.value(balance.reward, 6) <= best * (1 + 1e-9)


def test_windows_keep_a_cell_with_its_ues_and_differ_from_draw_to_draw():
    random = np.random.default_rng(0)
    pool, home = random_pool(random, 30, 70, 400), random.integers(-1, 30, 70)
    drawn = [Windows.around(pool, random.random(400), home, 30, 20, draw) for draw in (1, 2)]
    for windows in drawn:
        assert (windows.of_ue[home >= 0] == windows.of_cell[home[home >= 0]]).all()
        assert 10 < np.bincount(np.concatenate(windows)).max() <= 20
    assert (drawn[0].of_cell != drawn[1].of_cell).any()
