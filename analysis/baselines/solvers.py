"""Every baseline by name. A solver yields ever better answers, so that one cut off leaves some."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from greenmec.analysis.baselines.iterative import belief_propagation, dual_ascent
from greenmec.analysis.baselines.optimal import improving_answers
from greenmec.analysis.baselines.problem import Answer, Problem, settle

EXACT_GAP = 1e-4
OF_THE_PAPER = ("milp-1w", "belief-propagation", "dual-ascent")  # they know no other problem


def _no_offloading(problem: Problem, seconds: float) -> Iterator[Answer]:
    yield Answer(problem.staying_local())


def _strongest_signal(problem: Problem, seconds: float) -> Iterator[Answer]:
    """Only the association is naive: times and powers are the best for it."""
    yield Answer(settle(problem, problem.strongest()).solution)


def _milp_at_1_watt(problem: Problem, seconds: float) -> Iterator[Answer]:
    for answer in improving_answers(problem.at_power(problem.one_watt), EXACT_GAP, seconds):
        yield replace(answer, bound=None)  # it holds at this power only


SOLVERS: dict[str, Callable[[Problem, float], Iterator[Answer]]] = {
    "optimal": lambda problem, seconds: improving_answers(problem, EXACT_GAP, seconds),
    "milp-1w": _milp_at_1_watt,
    "strongest-signal": _strongest_signal,
    "belief-propagation": lambda problem, _: iter([belief_propagation(problem)]),
    "dual-ascent": lambda problem, _: iter([dual_ascent(problem)]),
    "no-offloading": _no_offloading,
}
