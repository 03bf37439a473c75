"""The exact optimum of P1, powers included, by outer approximation.

With e = P·a, a link's bits B·a·log2(1 + g·e/a) are concave in (a, e), so every tangent plane lies
above them. A MILP over some tangents therefore bounds the optimum from below. Its association, with
powers and times made exact, is a real allocation and bounds it from above. Tangents are added where
the MILP was too hopeful, until the two meet.
"""

import math
import time
from collections.abc import Iterator

import numpy as np

from greenmec.analysis.baselines.linear import at_most, best_times, if_floor_is_slack, minimise
from greenmec.analysis.baselines.problem import Answer, Problem, Solution
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.outcome import FLOOR_SLACK

_ROUNDS = 40
_FIRST_TANGENTS = 5


class _Relaxation:
    """Variables a link: x; a; the energy above P_min·a; bits. Each is scaled to about 1."""

    def __init__(self, problem: Problem) -> None:
        self.problem, radio, links = problem, problem.radio, problem.every_link
        self.time_unit = problem.longest(links, radio.power_min_w)
        fastest = radio.uplink_s * problem.rate(links, radio.power_max_w)
        self.bits_unit = np.minimum(problem.bits, fastest)
        fitting = problem.power_for(links, problem.bits / radio.uplink_s)
        self.energy_unit = fitting * self.time_unit
        self.tangent_link, self.tangent_power = links, np.full(len(links), radio.power_min_w)
        if radio.power_min_w < radio.power_max_w / 10:
            lowest = np.maximum(np.minimum(fitting, radio.power_max_w / 100), radio.power_min_w)
            self.tangent_link = np.tile(links, _FIRST_TANGENTS)
            self.tangent_power = np.geomspace(lowest, radio.power_max_w, _FIRST_TANGENTS).ravel()

    def solve(
        self, links: Ints, gap: float | None, seconds: float
    ) -> tuple[tuple[Floats, Floats, Floats] | None, float]:
        """Time, power and bits on `links`, and a bound. Without a `gap`, x is continuous."""
        problem, radio, own = self.problem, self.problem.radio, np.arange(len(links))
        x, a, e, b = (own + block * len(links) for block in range(4))
        width = 4 * len(links) + 1
        seconds_, joules, bits = (
            unit[links] for unit in (self.time_unit, self.energy_unit, self.bits_unit)
        )
        position = np.full(len(problem.ue), -1)
        position[links] = own
        used = position[self.tangent_link] >= 0
        link, power = self.tangent_link[used], self.tangent_power[used]
        at = position[link]
        slope = radio.bandwidth_hz / math.log(2) / (1 / problem.snr[link] + power)
        level = problem.rate(link, power) - slope * (power - radio.power_min_w)
        headroom = (radio.power_max_w - radio.power_min_w) * seconds_ / joules
        constraints = [
            at_most(0, width, own, (e, 1 / np.maximum(headroom, 1)), (a, -np.minimum(headroom, 1))),
            at_most(1, width, problem.ue[links], (x, 1.0)),  # (7)
            at_most(1, width, problem.sbs[links], (a, seconds_ / radio.uplink_s)),  # (8)
            at_most(0, width, own, (b, 1.0), (x, -1.0)),  # (9)
            at_most(0, width, own, (a, 1.0), (x, -1.0)),  # (10)
            at_most(
                0,
                width,
                np.arange(len(at)),
                (b[at], 1.0),
                (a[at], -level * seconds_[at] / bits[at]),
                (e[at], -slope * joules[at] / bits[at]),
            ),
        ]
        if floor := problem.task.min_throughput_bits:
            constraints.append(at_most(-1, width, 0 * own, (b, -bits / floor)))  # (6)
        saving = problem.task.local_j_per_bit * bits
        cost = np.concatenate([np.zeros(len(own)), radio.power_min_w * seconds_, joules, -saving])
        upper = np.ones(len(cost))
        upper[e] = headroom
        binaries = 0 if gap is None else len(links)
        point, bound = minimise(problem, cost, upper, constraints, binaries, gap or 0.0, seconds)
        if point is None:
            return None, bound
        duration = np.maximum(point[a], 1e-12) * seconds_
        power = radio.power_min_w + np.maximum(point[e], 0) * joules / duration
        return (duration, np.minimum(power, radio.power_max_w), point[b] * bits), bound

    def tighten(self, links: Ints, point: tuple[Floats, Floats, Floats], slack: float) -> bool:
        """Add tangents where the point claims more bits than its power gives. False if nowhere."""
        duration, power, bits = point
        excess = bits - self.problem.rate(links, power) * duration
        hopeful = np.flatnonzero(excess > slack * self.bits_unit[links])
        needed = self.problem.power_for(links[hopeful], bits[hopeful] / duration[hopeful])
        self.tangent_link = np.concatenate([self.tangent_link, links[hopeful], links[hopeful]])
        between = (needed + power[hopeful]) / 2
        self.tangent_power = np.concatenate([self.tangent_power, needed, between])
        return len(hopeful) > 0

    def refine(
        self, links: Ints, slack: float, until: float
    ) -> tuple[Floats, Floats, Floats] | None:
        """The continuous optimum on `links`, to within `slack` of each link's bits."""
        for _ in range(_ROUNDS):
            point, _ = self.solve(links, None, until - time.monotonic())
            if point is None or not self.tighten(links, point, slack):
                break
        return point


def settle(problem: Problem, link: Ints) -> Solution | None:
    """The best times and powers for one association, or None if it cannot meet the floor."""
    return _settle(_Relaxation(problem), link, math.inf)


def _settle(relaxation: _Relaxation, link: Ints, until: float) -> Solution | None:
    problem = relaxation.problem
    point = relaxation.refine(link, 3e-7, until)
    if point is None:
        return None
    duration, _, bits = point
    power = problem.power_for(link, np.maximum(bits, 0) / duration)
    for margin in (0.0, 1e-6, 1e-4, 1e-2):  # HiGHS's tolerance may leave the floor a hair short
        raised = np.minimum(power * (1 + margin), problem.radio.power_max_w)
        solution = best_times(problem, link, raised)
        if problem.sent(solution).sum() >= problem.task.min_throughput_bits * (1 - FLOOR_SLACK):
            return solution
    return None


def _at_least_power(problem: Problem, gap: float, seconds: float) -> Answer | None:
    """A shortcut for the paper's parameters, where power above P_min costs more than it saves.

    Then only the floor could ask for more, so an optimum at P_min that meets it unasked is the one.
    """
    radio, task = problem.radio, problem.task
    slope = radio.bandwidth_hz / math.log(2) / (1 / problem.snr.max() + radio.power_min_w)
    if task.local_j_per_bit * slope > 1:
        return None
    return if_floor_is_slack(problem, radio.power_min_w, gap, seconds)


def improving_answers(problem: Problem, gap: float, seconds: float) -> Iterator[Answer]:
    """Ever better answers; the last is within `gap` of the optimum unless time ran out."""
    until = time.monotonic() + seconds
    if answer := _at_least_power(problem, gap, 0.85 * seconds):
        yield answer
        return
    relaxation, links = _Relaxation(problem), problem.every_link
    relaxation.refine(links, 1e-4, until)
    best: Solution | None = None
    energy, bound = math.inf, 0.0
    for round_ in range(1, _ROUNDS + 1):
        # HiGHS stops early enough to leave time for settling what it has found.
        point, found = relaxation.solve(links, gap / 2, 0.85 * (until - time.monotonic()))
        bound = max(bound, found)
        if point is not None:
            solution = _settle(relaxation, problem.ues.argmin(-point[2]), until)
            if solution and problem.energy(solution) < energy:
                best, energy = solution, problem.energy(solution)
            relaxation.tighten(links, point, 1e-6)
        finished = energy <= bound * (1 + gap) + 1e-12 * problem.local_j
        yield Answer(best, min(bound, energy), round_, finished)
        if finished or until - time.monotonic() < 0.15 * min(seconds, 1e9):
            return
