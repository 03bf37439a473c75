"""The paper's problem P1 as a MILP.

The energy of sending b bits in a seconds is convex in (a, b), so every tangent plane lies below it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from greenmec.analysis.baselines.exact import Step
from greenmec.analysis.baselines.linear import at_most, highs
from greenmec.analysis.baselines.problem import Answer, Problem, Settled, Solution, settle
from greenmec.offloading.basics.arrays import Floats, Ints

_DEAREST = 1e4  # in units of the scale; a higher cost is lowered to this, which only relaxes
_FIRST_TANGENTS = 7  # a link; more make each MILP slower, and spare few rounds
_NEAR = (0.8, 1.0, 1.25)  # factors on a price near which more tangents are wanted


class _Point(NamedTuple):
    """The MILP's answer on each link, and its bound on the energy."""

    time: Floats
    bits: Floats
    bound: float


class Paper:
    """Variables: each link's x, time, bits and energy, then each UE's unsent share; all near 1."""

    rounds = 60

    def __init__(self, problem: Problem, joules: float) -> None:
        self.problem, self.joules = problem, joules
        radio, task, links = problem.radio, problem.task, problem.every_link
        self._fastest = problem.rate(links, radio.power_max_w)
        slowest = np.maximum(radio.power_min_w, 1e-12 / problem.snr)
        slowest = np.minimum(slowest, radio.power_max_w)
        least_j_a_bit = slowest / problem.rate(links, slowest)
        # What a link can carry in an allocation that is no worse than the one in hand.
        most = np.minimum(problem.bits, radio.uplink_s * self._fastest)
        most = np.minimum(most, 1.001 * joules / least_j_a_bit)
        if floor := task.min_throughput_bits:
            pays = least_j_a_bit * (1 - 1e-9) < task.local_j_per_bit
            most = np.where(pays, most, np.minimum(most, floor))
        self._bits_unit = most
        at_least_power = problem.rate(links, radio.power_min_w)
        self._time_unit = most / np.maximum(at_least_power, most / radio.uplink_s)
        self._tangents: set[tuple[int, float]] = set()
        self._add(links, slowest)
        # π·t, in units of the scale, runs from a part of one cell's share to many times the whole.
        for rent in np.geomspace(0.1 / problem.stations, 100, _FIRST_TANGENTS):
            self._add_prices(links, np.full(len(links), rent * joules / radio.uplink_s))

    def _add(self, links: Ints, power: Floats) -> None:
        self._tangents.update(zip(links.tolist(), power.tolist(), strict=True))

    def _add_prices(self, links: Ints, price: Floats) -> None:
        self._add(links, self.problem.cheapest_power(links, price))

    def _tighten(self, point: _Point, settled: Settled) -> None:
        """Add tangents at the MILP's own powers, and at the true ones of its association."""
        problem = self.problem
        used = np.flatnonzero((point.bits > 1e-6 * self._bits_unit) & (point.time > 0))
        self._add(used, problem.power_for(used, point.bits[used] / point.time[used]))
        link = settled.solution.link
        for factor in _NEAR:
            self._add_prices(link, factor * settled.cell_price)

    def _tangent_rows(self, width: int) -> list[LinearConstraint]:
        """At the power P and its price π: energy ≥ (P + π) / r(P) · bits − π · time."""
        problem, count = self.problem, len(self.problem.ue)
        link, power = (np.array(column) for column in zip(*sorted(self._tangents), strict=True))
        rate, snr = problem.rate(link, power), problem.snr[link]
        slope = problem.radio.bandwidth_hz / math.log(2) / (1 / snr + power)
        price = np.maximum(rate / slope - power, 0.0)
        if problem.radio.power_min_w == problem.radio.power_max_w:
            price[:] = 0.0
        a_bit = self._bits_unit[link] / (slope if price.any() else rate / power) / self.joules
        a_second = price * self._time_unit[link] / self.joules
        kept = np.flatnonzero(np.maximum(a_bit, a_second) < 10 * _DEAREST)
        link, a_bit, a_second = link[kept], a_bit[kept], a_second[kept]
        terms = (link + 2 * count, a_bit), (link + count, -a_second), (link + 3 * count, -1.0)
        return [at_most(0, width, np.arange(len(link)), *terms)] if len(link) else []

    def step(self, gap: float, seconds: float) -> Step | None:
        if (point := self._solve(gap, seconds)) is None:
            return None
        settled = settle(self.problem, self.problem.ues.argmin(-point.bits))
        self._tighten(point, settled)
        return Step(settled.solution if settled.meets_floor else None, point.bound)

    def _solve(self, gap: float, seconds: float) -> _Point | None:
        problem, radio, links = self.problem, self.problem.radio, self.problem.every_link
        x, a, b, e = (links + block * len(links) for block in range(4))
        ues = np.arange(len(problem.ues.starts))
        unsent, width = ues + 4 * len(links), 4 * len(links) + len(ues)
        bits, seconds_ = self._bits_unit, self._time_unit
        least_energy = (a, radio.power_min_w * seconds_ / self.joules)
        whole_task = np.append(b, unsent), np.append(-bits / problem.bits, -np.ones(len(ues)))
        constraints = [
            at_most(1, width, problem.ue, (x, 1.0)),  # (7)
            at_most(1, width, problem.sbs, (a, seconds_ / radio.uplink_s)),  # (8)
            at_most(0, width, links, (b, 1.0), (x, -1.0)),  # (9)
            at_most(0, width, links, (a, 1.0), (x, -1.0)),  # (10)
            at_most(0, width, links, (b, bits / (self._fastest * seconds_)), (a, -1.0)),  # (5)
            at_most(0, width, links, least_energy, (e, -1.0)),  # (5)
            at_most(-1, width, np.append(problem.ue, ues), whole_task),
            *self._tangent_rows(width),
        ]
        floor = problem.task.min_throughput_bits
        if floor > 1e-7 * bits.max():  # a smaller one would upset HiGHS, and is left to `settle`
            constraints.append(at_most(-1, width, 0 * links, (b, -bits / floor)))  # (6)
        alone = problem.task.local_j_per_bit * problem.bits[problem.ues.starts] / self.joules
        cost, upper = np.zeros(width), np.ones(width)
        cost[e], cost[unsent], upper[e] = 1.0, np.minimum(alone, _DEAREST), np.inf
        found = highs(cost, upper, constraints, len(links), gap, seconds)
        if found.x is None:
            return None
        bound = max(found.mip_dual_bound or 0.0, 0.0) * self.joules
        return _Point(found.x[a] * seconds_, found.x[b] * bits, bound)


def reach_the_floor(problem: Problem, seconds: float) -> Solution | Answer:
    """An association that meets the floor, or why there is none. This MILP is always feasible."""
    radio, floor, links = problem.radio, problem.task.min_throughput_bits, problem.every_link
    rate = problem.rate(links, radio.power_max_w)
    most = np.minimum(np.minimum(problem.bits, radio.uplink_s * rate), 2 * floor)
    x, b, width = links, links + len(links), 2 * len(links)
    constraints = [
        at_most(1, width, problem.ue, (x, 1.0)),
        at_most(1, width, problem.sbs, (b, most / rate / radio.uplink_s)),
        at_most(0, width, links, (b, 1.0), (x, -1.0)),
        at_most(1.001, width, 0 * links, (b, most / floor)),  # enough, so that HiGHS may stop
    ]
    cost = np.append(np.zeros(len(links)), -1e3 * most / floor)
    found = highs(cost, np.ones(width), constraints, len(links), 1e-7, seconds)
    if found.x is None:
        return Answer(None, finished=False)
    settled = settle(problem, problem.ues.argmin(-found.x[b] * most))
    if settled.meets_floor:
        return settled.solution
    if found.mip_dual_bound is not None and -found.mip_dual_bound < 1e3 * (1 - 1e-6):
        return Answer(None, math.inf)
    # A floor within HiGHS's tolerance of the capacity is neither met nor proved out of reach.
    return Answer(settled.solution) if found.success else Answer(None, finished=False)
