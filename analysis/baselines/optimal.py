"""The exact optimum, powers included, by outer approximation.

Once each UE's link is chosen the problem is convex, so a MILP over some of its tangents bounds the
optimum from below. That MILP's choice, with powers and times made exact, is a real allocation and
bounds it from above. Tangents are added where the MILP was too hopeful, until the two meet.

HiGHS works to tolerances of about 1e-6, so every MILP is scaled by the best cost found so far,
and its bound counts only if that scale was near the answer.
"""

import math
import time
from collections.abc import Callable, Iterator

from greenmec.analysis.baselines.exact import Relaxation, general, paper, partitions
from greenmec.analysis.baselines.exact.general import polished
from greenmec.analysis.baselines.linear import if_well_scaled
from greenmec.analysis.baselines.problem import Answer, Problem, settle

_TRUSTED_SCALE = 10.0
_NEARLY = 0.01  # this near the bound, an answer may lack only its last digits


def _at_least_power(problem: Problem, gap: float, seconds: float) -> Answer | None:
    """A shortcut for the paper's parameters, where power above P_min costs more than it saves.

    Then only the floor could ask for more, so an optimum at P_min that meets it unasked is the one.
    """
    radio, task = problem.radio, problem.task
    slope = radio.bandwidth_hz / math.log(2) / (1 / problem.snr.max() + radio.power_min_w)
    if task.local_j_per_bit * slope > 1 and radio.power_min_w < radio.power_max_w:
        return None
    return if_well_scaled(problem, radio.power_min_w, gap, seconds)


def _relaxations(problem: Problem) -> list[Callable[[Problem, float], Relaxation]]:
    """Each takes over where the one before gets no further."""
    if not problem.settings.departs:
        return [paper.Paper]
    if problem.settings.prices_time:  # which no MILP of tangents can state
        return [partitions.Partitions] if partitions.is_small(problem) else []
    if partitions.is_small(problem):
        return [partitions.Partitions, general.General]
    return [general.General]


def improving_answers(problem: Problem, gap: float, seconds: float) -> Iterator[Answer]:
    """Ever better answers; the last is within `gap` of the optimum unless time ran out."""
    until = time.monotonic() + seconds

    def time_left() -> float:
        """HiGHS stops early enough to leave time for settling what it has found."""
        return 0.85 * (until - time.monotonic())

    departs = problem.settings.departs
    if not departs and (answer := _at_least_power(problem, gap, time_left())):
        yield answer
        return
    best, _, meets_floor = settle(problem, problem.strongest())
    if not meets_floor:
        reached = (general if departs else paper).reach_the_floor(problem, time_left())
        if isinstance(reached, Answer):
            yield reached
            return
        best = reached
    cost, bound = problem.cost(best), 0.0
    yield Answer(best, bound, finished=cost == 0)
    round_ = 0
    for relax in _relaxations(problem):
        relaxation, steps = None, 0
        while relaxation is None or steps < relaxation.rounds:
            if cost <= bound * (1 + gap) or time_left() < 0.13 * min(seconds, 1e9):
                return
            if relaxation is None or relaxation.joules > _TRUSTED_SCALE * cost:
                relaxation = relax(problem, cost)
            # While the tangents are few, proving their optimum to the last digit would be wasted.
            wanted = max(gap / 2, (1 - bound / cost) / 20) if bound else 0.5
            if (step := relaxation.step(wanted, time_left())) is None:
                break
            steps, round_ = steps + 1, round_ + 1
            if found := step.solution:
                proved = max(bound, step.bound)
                if departs and proved * (1 + gap) < problem.cost(found) < proved * (1 + _NEARLY):
                    found = polished(problem, found, time_left())
                if problem.cost(found) < cost:
                    best, cost = found, problem.cost(found)
            # A bound above a real allocation shows that HiGHS's tolerances have misled it.
            if relaxation.joules <= _TRUSTED_SCALE * cost and step.bound <= cost * (1 + 1e-5):
                bound = max(bound, step.bound * (1 - 1e-6))
            bound = min(bound, cost * (1 - 1e-6))
            yield Answer(best, bound, round_, cost <= bound * (1 + gap))
