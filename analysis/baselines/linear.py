"""P1 at fixed powers, as linear programs for HiGHS."""

import copy
import math
import time
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from greenmec.analysis.baselines.problem import Answer, Problem, Solution
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, sum_by
from greenmec.offloading.model.outcome import FLOOR_SLACK

_INFEASIBLE = 2


def at_most(
    limit: float, width: int, rows: Ints, *terms: tuple[Ints, Floats | float]
) -> LinearConstraint:
    """Each term gives, for every entry of `rows`, a column and its coefficient."""
    values = np.concatenate([np.broadcast_to(value, len(rows)) for _, value in terms])
    places = np.tile(rows, len(terms)), np.concatenate([columns for columns, _ in terms])
    matrix = sparse.csr_array((values, places), shape=(int(rows.max()) + 1, width))
    return LinearConstraint(matrix, ub=limit)


def minimise(
    problem: Problem,
    cost: Floats,
    upper: Floats,
    constraints: list[LinearConstraint],
    binaries: int,
    gap: float,
    seconds: float,
) -> tuple[Floats | None, float]:
    """The best point found and a bound on the energy.

    The last variable is fixed at 1 and costs the energy of no offloading, so that HiGHS's gap is a
    share of the whole energy.
    """
    joules = max(problem.local_j, float(np.abs(cost).max()), 1e-300) / 1e4
    lower = np.append(np.zeros(len(cost)), 1.0)
    options: Any = {"mip_rel_gap": gap, "time_limit": max(seconds, 0.01)}
    found = milp(
        np.append(cost, problem.local_j) / joules,
        integrality=(np.arange(len(lower)) < binaries).astype(np.int64),
        bounds=Bounds(lower, np.append(upper, 1.0)),
        constraints=constraints,
        options=options,
    )
    if found.status == _INFEASIBLE:
        return None, math.inf
    bound = found.mip_dual_bound if binaries else found.fun if found.success else None
    return (None if found.x is None else found.x[:-1]), max(bound or 0.0, 0.0) * joules


def best_association(problem: Problem, power: float, gap: float, seconds: float) -> Answer:
    """The MILP with every UE at one power."""
    until = time.monotonic() + seconds
    answer = if_floor_is_slack(problem, power, gap, seconds)
    return answer or associate(problem, power, gap, until - time.monotonic())


def if_floor_is_slack(problem: Problem, power: float, gap: float, seconds: float) -> Answer | None:
    """The best without the floor, if it meets it anyway. That one dense row slows HiGHS greatly."""
    floorless = copy.copy(problem)
    floorless.task = problem.task.model_copy(update={"min_throughput_bits": 0.0})
    answer = associate(floorless, power, gap, seconds)
    sent = problem.sent(answer.solution).sum() if answer.solution else -1.0
    return answer if sent >= problem.task.min_throughput_bits else None


def associate(problem: Problem, power: float, gap: float, seconds: float) -> Answer:
    """The MILP as stated. Variables: x, then a in units of its greatest."""
    links = problem.every_link
    x, a, width = links, links + len(links), 2 * len(links) + 1
    rate, longest = problem.rate(links, power), problem.longest(links, power)
    constraints = [
        at_most(1, width, problem.ue, (x, 1.0)),  # (7)
        at_most(1, width, problem.sbs, (a, longest / problem.radio.uplink_s)),  # (8)
        at_most(0, width, links, (a, 1.0), (x, -1.0)),  # (9), (10)
    ]
    if floor := problem.task.min_throughput_bits:
        constraints.append(at_most(-1, width, 0 * links, (a, -rate * longest / floor)))  # (6)
    cost = np.append(np.zeros(len(links)), (power - problem.task.local_j_per_bit * rate) * longest)
    point, bound = minimise(problem, cost, np.ones(len(cost)), constraints, len(x), gap, seconds)
    if point is None:
        return Answer(None, bound, finished=bound == math.inf)
    link = problem.ues.argmin(-point[a])
    solution = best_times(problem, link, np.full(len(link), power))
    energy = problem.energy(solution)
    return Answer(solution, min(bound, energy), finished=energy <= bound * (1 + 2 * gap))


def best_times(
    problem: Problem, link: Ints, power: Floats, served: Bools | bool = True
) -> Solution:
    """The best times for these links and powers: or, short of the floor, the most bits."""
    rate, longest = problem.rate(link, power), problem.longest(link, power) * served
    ues, uplink, cell = np.arange(len(link)), problem.radio.uplink_s, problem.sbs[link]
    cells: Any = at_most(1, len(link), cell, (ues, longest / uplink)).A
    cost = (power - problem.task.local_j_per_bit * rate) * longest
    options: Any = {"primal_feasibility_tolerance": FLOOR_SLACK}

    def solve(objective: Floats, floor: float) -> Floats | None:
        rows, limits = [cells], np.ones(cells.shape[0])
        if floor:
            rows.append(sparse.csr_array([-rate * longest / floor]))
            limits = np.append(limits, -1.0)
        scaled = objective / max(float(np.abs(objective).max()), 1e-300)
        matrix: Any = sparse.vstack(rows)
        found = linprog(scaled, matrix, limits, bounds=(0, 1), options=options)
        return found.x if found.success else None

    share = solve(cost, problem.task.min_throughput_bits)
    share = solve(-rate * longest, 0.0) if share is None else share
    times = np.clip(0.0 if share is None else share, 0, 1) * longest
    overload = np.maximum(sum_by(cell, times, problem.stations) / uplink, 1.0)
    return Solution(link, times / overload[cell], power)
