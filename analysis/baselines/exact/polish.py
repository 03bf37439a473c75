"""The last digits of an allocation. The model settles quickly, but to about 0.01% only."""

import numpy as np

from greenmec.analysis.baselines.exact.program import Program
from greenmec.analysis.baselines.exact.reach import Reach
from greenmec.analysis.baselines.problem import Problem, Solution
from greenmec.offloading.basics.arrays import Floats, ratio, sum_by, total
from greenmec.offloading.results.outcome import meets_floor

_MARGIN = 1e-6  # on the cells and the floor, so that what is right to HiGHS's tolerance fits
_MOST_PROGRAMS = 25


def polished(problem: Problem, solution: Solution, seconds: float) -> Solution:
    """The same senders on the same links, by linear programs that add their own tangents."""
    cost, senders = problem.cost(solution), solution.link[solution.time > 0]
    program = Program(problem.with_floor(problem.floor_bits * (1 + _MARGIN)), cost, senders)
    program.fix(cell_size=1 - _MARGIN)
    reach, size = program.reach, 0
    for _ in range(_MOST_PROGRAMS):
        if size == program.size or not (found := program.solve(0, seconds, whole=False)):
            break
        (point, bound), size = found, program.size
        bits = np.clip(point.b * reach.most, reach.least, reach.most)
        power = reach.power(reach.every, ratio(point.y, point.b))
        real = _with_shares(problem, reach, bits, power)
        if real and problem.cost(real) < problem.cost(solution):
            solution = real
        if problem.cost(solution) < bound * cost * (1 + 10 * _MARGIN):
            break
        program.touch(point)
    return solution


def _with_shares(problem: Problem, reach: Reach, bits: Floats, power: Floats) -> Solution | None:
    """None unless it fits the cells and meets the floor."""
    part = bits / reach.most
    air, server = part * reach.pace(reach.every, power) ** 2, part * reach.server
    both = np.sqrt(air * server)
    a, s, mixed = (sum_by(reach.sbs, load, problem.stations) for load in (air, server, both))
    # Each link takes A + t·√(AS) of the air and S + √(AS)/t of the server. This t fills the air.
    t = ratio(1 - a, mixed)[reach.sbs]
    if (a + np.where(mixed > 0, 1e-9, 0.0) > 1).any() or (s + ratio(mixed**2, 1 - a) > 1).any():
        return None
    link, time, powers, *_ = problem.staying_local()
    shares = np.zeros((2, len(link)))
    link[reach.ue], powers[reach.ue] = reach.link, power
    time[reach.ue] = bits / problem.rate(reach.link, power)
    shares[:, reach.ue] = air + t * both, server + ratio(both, t)
    solution = Solution(link, time, powers, shares[0], shares[1])
    return solution if meets_floor(problem.settings, total(problem.sent(solution))) else None
