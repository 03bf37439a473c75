"""P1 at one power, as a MILP for HiGHS."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from greenmec.analysis.baselines.problem import Answer, Problem, settle
from greenmec.offloading.basics.arrays import Floats, Ints

_RESOLVED = 30.0


def at_most(
    limit: float, width: int, rows: Ints, *terms: tuple[Ints, Floats | float]
) -> LinearConstraint:
    """Each term gives, for every entry of `rows`, a column and its coefficient."""
    values = np.concatenate([np.broadcast_to(value, len(rows)) for _, value in terms])
    places = np.tile(rows, len(terms)), np.concatenate([columns for columns, _ in terms])
    matrix = sparse.csr_array((values, places), shape=(int(rows.max()) + 1, width))
    return LinearConstraint(matrix, ub=limit)


def highs(
    cost: Floats,
    upper: Floats,
    constraints: list[LinearConstraint],
    binaries: int,
    gap: float,
    seconds: float,
    lower: Floats | float = 0.0,
) -> Any:
    options: Any = {"mip_rel_gap": gap, "time_limit": max(seconds, 0.01)}
    whole = (np.arange(len(cost)) < binaries).astype(np.int64)
    bounds = Bounds(lower, upper)
    return milp(cost, integrality=whole, bounds=bounds, constraints=constraints, options=options)


def interior_point(
    cost: Floats, upper: Floats, constraints: list[LinearConstraint], seconds: float
) -> Any:
    """A linear program. With thousands of tangents this is a few times quicker than the simplex."""
    sides: list[Any] = []
    for is_equation in (False, True):
        own: list[Any] = [rows for rows in constraints if np.isfinite(rows.lb).all() == is_equation]
        sides += [sparse.vstack([rows.A for rows in own]), np.concatenate([r.ub for r in own])]
    options: Any = {"time_limit": max(seconds, 0.01)}
    bounds: Any = np.column_stack([0 * upper, upper])
    below, limits, equal, values = sides
    return linprog(cost, below, limits, equal, values, bounds, method="highs-ipm", options=options)


def _minimise(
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
    joules = max(problem.local_j, 1e-300) / 1e4
    lower = np.append(np.zeros(len(cost)), 1.0)
    cost, upper = np.append(cost, problem.local_j) / joules, np.append(upper, 1.0)
    found = highs(cost, upper, constraints, binaries, gap, seconds, lower)
    bound = found.mip_dual_bound
    return (None if found.x is None else found.x[:-1]), max(bound or 0.0, 0.0) * joules


def if_well_scaled(problem: Problem, power: float, gap: float, seconds: float) -> Answer | None:
    """The optimum at one power, where the plain MILP can be trusted with it and the floor is slack.

    That MILP counts savings against no offloading, so it cannot resolve an optimum far below that.
    The floor is left out, since that one dense row slows HiGHS greatly.
    """
    if power == 0 or problem.local_j == 0:
        return None
    answer = associate(problem.with_floor(0.0), power, gap, seconds)
    if answer.solution is None or _RESOLVED * problem.cost(answer.solution) < problem.local_j:
        return None
    slack = problem.sent(answer.solution).sum() >= problem.task.min_throughput_bits
    return answer if slack else None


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
    upper = np.ones(len(cost))
    if not floor:  # a link that loses is then never used, and its cost must not set the scale
        upper[cost > 0], cost = 0.0, np.minimum(cost, 0.0)
    point, bound = _minimise(problem, cost, upper, constraints, len(x), gap, seconds)
    if point is None:
        return Answer(None, finished=False)
    link = problem.ues.argmin(-point[a])
    solution = settle(problem.at_power(power), link).solution
    energy = problem.cost(solution)
    return Answer(
        solution, min(bound, energy) * (1 - 1e-9), finished=energy <= bound * (1 + 2 * gap)
    )
