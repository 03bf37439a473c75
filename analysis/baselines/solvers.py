"""Every baseline by name. A solver yields ever better answers, so that one cut off leaves some."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from greenmec.analysis.baselines.optimal import improving_answers
from greenmec.analysis.baselines.problem import Answer, Problem, settle
from greenmec.offloading.basics.arrays import Floats, Ints, Runs, least_few

UES_A_SERVER = 3
_DAMPING = 0.5
_MOST_ITERATIONS = 2000
_TOLERANCE = 1e-7
_SUBSETS = np.array(list(itertools.product([False, True], repeat=UES_A_SERVER)))
EXACT_GAP = 1e-4
OF_THE_PAPER = ("milp-1w", "belief-propagation", "dual-ascent")  # they know no other problem


def _subset_costs(problem: Problem, edges: Ints, slot: Ints) -> Floats:
    """Servers × subsets. Slots are in order of gain, which is the order in which to serve them."""
    worth, longest = np.zeros((2, problem.stations, 1, UES_A_SERVER))
    place = problem.sbs[edges], 0, slot
    saving = problem.task.local_j_per_bit * problem.rate(edges, problem.one_watt) - problem.one_watt
    worth[place], longest[place] = np.maximum(saving, 0), problem.longest(edges, problem.one_watt)
    filled = np.minimum(np.cumsum(longest * _SUBSETS, axis=2), problem.radio.uplink_s)
    costs: Floats = -(worth * np.diff(filled, axis=2, prepend=0)).sum(axis=2)
    return costs


def belief_propagation(problem: Problem) -> Answer:
    """At 1 W. The paper gives it two sentences, so this is our reconstruction.

    Each MEC server considers its three UEs of best gain. Each such pair is a binary variable
    between two factors: the UE, which takes at most one server, and the server, whose cost for a
    set of UEs is the energy of sharing its time best. Min-sum messages pass until they settle.
    """
    edges = least_few(problem.sbs, -problem.snr, UES_A_SERVER)
    slot = np.arange(len(edges)) - np.searchsorted(problem.sbs[edges], problem.sbs[edges])
    costs = _subset_costs(problem, edges, slot)
    slot, edges = slot[np.argsort(edges)], np.sort(edges)
    server = problem.sbs[edges]
    ues = Runs.of(np.unique(problem.ue[edges], return_inverse=True)[1])

    # A message is the cost of "on" less the cost of "off".
    to_server = np.zeros(len(edges))
    iterations, settled = 0, False
    while not settled and iterations < _MOST_ITERATIONS:
        iterations += 1
        incoming = np.zeros((problem.stations, UES_A_SERVER))
        incoming[server, slot] = to_server
        totals = (costs + incoming @ _SUBSETS.T)[server]
        on = _SUBSETS.T[slot]
        to_ue = np.where(on, totals, np.inf).min(axis=1) - np.where(on, np.inf, totals).min(axis=1)
        to_ue -= to_server

        best = ues.argmin(to_ue)
        rest = to_ue.copy()
        rest[best] = 0.0
        best_other = to_ue[best][ues.owner]
        best_other[best] = ues.least(rest)
        change = -np.minimum(best_other, 0.0) - to_server
        to_server = to_server + (1 - _DAMPING) * change
        settled = bool(np.abs(change).max() <= _TOLERANCE * np.abs(costs).max())

    link, served = problem.strongest(), np.zeros(len(problem.ues.starts), bool)
    link[problem.ue[edges[best]]], served[problem.ue[edges[best]]] = edges[best], True
    solution = settle(problem.at_power(problem.one_watt), link, served).solution
    return Answer(solution, iterations=iterations, finished=settled)


def dual_ascent(problem: Problem) -> Answer:
    """The centralised baseline of Fig. 5: dual ascent on P2 at 1 W, in ms and mJ.

    Each iteration minimises the Lagrangian over a and y together, and moves the multipliers of
    a = y and of the floor by ρ/√k. It stops by the criteria of step 6. The Lagrangian is linear,
    so a and y jump between extremes, and seldom meet.
    """
    algorithm, power, links = problem.settings.algorithm, problem.one_watt, problem.every_link
    bits_a_ms, longest = problem.rate(links, power) / 1e3, problem.longest(links, power) * 1e3
    saving = problem.task.local_j_per_bit * 1e3 * bits_a_ms
    # The floor in ms at the mean rate, so that one step length suits both multipliers.
    relative_rate = bits_a_ms / bits_a_ms.mean()
    floor = problem.task.min_throughput_bits / bits_a_ms.mean()
    lam, mu, a, mean_a = np.full(len(links), power), 0.0, 0.0 * longest, 0.0 * longest
    iteration, stopped = 0, False
    while not stopped and iteration < algorithm.max_iterations:
        iteration += 1
        previous, a, y = a, 0.0 * a, 0.0 * a
        cost = (lam - saving - mu * relative_rate) * longest
        chosen = problem.ues.argmin(cost)
        a[chosen] = longest[chosen] * (cost[chosen] < 0)
        dearest = least_few(problem.sbs, -lam, 1)
        y[dearest] = problem.radio.uplink_s * 1e3 * (lam[dearest] > power)
        step = algorithm.rho / np.sqrt(iteration)
        lam = lam + step * (a - y)
        mu = max(mu + step * (floor - (relative_rate * a).sum()) / len(chosen), 0.0)
        mean_a += (a - mean_a) * 2 / (iteration + 1)
        stopped = bool(
            np.linalg.norm(a - y) <= algorithm.primal_tolerance
            and np.linalg.norm(a - previous) <= algorithm.change_tolerance
        )
    # If it never stopped, the average iterate says more than the last. Unused links go by gain.
    link = problem.ues.argmin(-(a if stopped else mean_a) - 1e-12 * relative_rate)
    solution = settle(problem.at_power(power), link).solution
    return Answer(solution, iterations=iteration, finished=stopped)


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
