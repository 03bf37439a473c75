"""Outer approximation with servers, deadlines and unlike devices: where to add tangents."""

import math
import time

import numpy as np

from greenmec.analysis.baselines.exact import Step
from greenmec.analysis.baselines.exact.program import USED, Columns, Program
from greenmec.analysis.baselines.exact.reach import Reach
from greenmec.analysis.baselines.problem import Answer, Problem, Solution
from greenmec.offloading.basics.arrays import Floats, Ints, ratio, sum_by, total
from greenmec.offloading.results.totals import meets_floor
from greenmec.offloading.solvers import shares

_STALLED = 3e-3  # a linear program that lifts the bound by less is the last
_FLOOR_ROUNDS = 40
_MARGIN = 1e-6  # on the cells and the floor, so that what is right to HiGHS's tolerance fits
_MOST_PROGRAMS = 25


class General:
    """Linear programs come first, as they place tangents cheaply and give a large case its bound.
    Then comes a MILP over the links that they used, for a good answer, and then the whole MILP."""

    rounds = 60

    def __init__(self, problem: Problem, joules: float) -> None:
        self.problem, self.joules = problem, joules
        self._program = Program(problem, joules)
        self._reach = self._program.reach
        self._stage, self._bound = "linear", -math.inf
        self._promising = np.zeros(len(self._reach.every), bool)
        self._last_tried = 0, math.inf  # the size and the gap of the last whole MILP

    def step(self, gap: float, seconds: float) -> Step | None:
        """With infinite `joules`, the bound is minus the part of the floor that can be sent."""
        program, stage = self._program, self._stage
        if stage == "linear":
            found = program.solve(gap, seconds, whole=False)
        elif stage == "promising":
            self._stage = "whole"
            found = program.solve(gap, seconds / 2, whole=True, among=self._promising)
        elif program.size == self._last_tried[0] and gap >= self._last_tried[1]:
            return None
        else:
            self._last_tried = program.size, gap
            found = program.solve(gap, seconds, whole=True)
        if found is None:
            return Step(None, -math.inf) if stage == "promising" else None
        point, bound = found
        if stage == "linear":
            self._promising |= point.x > USED
            if bound - self._bound <= _STALLED * abs(bound):
                self._stage = "promising"
            self._bound = bound
        program.touch(point)
        scale = self.joules if self.joules < math.inf else 1.0
        return Step(self._made_real(point), -math.inf if stage == "promising" else bound * scale)

    def _made_real(self, point: Columns) -> Solution | None:
        problem, reach = self.problem, self._reach
        use = np.zeros(len(problem.ue))
        use[reach.link] = point.x
        senders = problem.ues.sum(use) > 0.5
        link = np.where(senders, problem.ues.argmin(-use), problem.strongest())
        ues = np.flatnonzero(senders)
        at = np.searchsorted(reach.link, link[ues])
        if (settled := shares.settle(problem, link, senders)) is None:
            self._program.apart += [
                at[reach.sbs[at] == cell] for cell in reach.overloaded_cells(at)
            ]
            settled = shares.settle(problem, link, shares.admit(problem, link, senders))
            assert settled, "those who are admitted fit"
        self._touch_allocation(settled, ues, at)
        return settled.solution if settled.meets_floor else None

    def _touch_allocation(self, settled: shares.Settled, ues: Ints, at: Ints) -> None:
        """Add those that make the program exact for these links."""
        problem, reach, solution = self.problem, self._reach, settled.solution
        spare = ratio(reach.most[at] - problem.sent(solution)[ues], (reach.most - reach.least)[at])
        self._program.spare.add(at, np.clip(spare, 0.0, 1.0))
        # Also for a sender that sends nothing, which the program would otherwise try again.
        air, server = (price[reach.sbs[at]] for price in (settled.air_price, settled.server_price))
        priced = np.isfinite(air + server) & (air + server > 0)
        least = 1e-10 * (air + server)[priced]
        prices = np.maximum(air[priced], least), np.maximum(server[priced], least)
        self._touch(at[priced], *reach.response(at[priced], *prices))
        sends = solution.time[ues] > 0
        ues, at = ues[sends], at[sends]
        upload_s = solution.time[ues] / problem.account(solution).air_share[ues]
        self._touch(at, solution.power[ues], upload_s / problem.devices.deadline_s[ues])

    def _touch(self, at: Ints, power: Floats, upload: Floats) -> None:
        """`upload` is the part of the deadline that the upload takes."""
        power = np.maximum(power, self._reach.least_w[at])
        self._program.power.add(at, power)
        self._program.air.add(at, self._reach.pace(at, power) / upload)
        self._program.server.add(at, 1 / np.maximum(1 - upload, 1e-9))


def reach_the_floor(problem: Problem, seconds: float) -> Solution | Answer:
    """An allocation that meets the floor, or why there is none. These MILPs are always feasible."""
    relaxation, until = General(problem, math.inf), time.monotonic() + seconds
    for _ in range(_FLOOR_ROUNDS):
        left = until - time.monotonic()
        if left <= 0 or (step := relaxation.step(1e-7, left)) is None:
            break
        if step.solution:
            return step.solution
        if -step.bound < 1 - 1e-6:
            return Answer(None, math.inf)
    # A floor within HiGHS's tolerance of the capacity is neither met nor proved out of reach.
    return Answer(None, finished=False)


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
