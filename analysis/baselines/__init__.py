"""Central solvers to measure the methods against. Each gives a `Result`, checked like any other."""

import math

from greenmec.analysis.baselines.problem import Answer, Problem, Solution
from greenmec.analysis.baselines.solvers import SOLVERS
from greenmec.analysis.baselines.worker import solve_within
from greenmec.launcher.local.run import verify
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.outcome import figures, meets_floor
from greenmec.offloading.model.result import Assignment, Result, Status
from greenmec.offloading.scenario.scenario import Scenario

NAMES = tuple(SOLVERS)


def check_time_limit(seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < 1e9:
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds}")


def solve(name: str, scenario: Scenario, layout: Layout, time_limit_s: float | None) -> Result:
    """With a time limit the solver runs in a process of its own, which is ended at that time."""
    if name not in SOLVERS:
        raise InputError(f"{name!r} is not a baseline: {', '.join(NAMES)}")
    check_time_limit(time_limit_s)
    settings = scenario.shared()
    problem = Problem(settings, layout)
    answer, seconds = solve_within(name, problem, time_limit_s)
    outcome = {}
    if answer.solution:
        allocation = _allocation(problem, layout, answer.solution)
        outcome = figures(settings, float(layout.bits.sum()), allocation, answer.bound)
    status, reason = _status(answer, meets_floor(settings, outcome.get("throughput_bits", 0.0)))
    result = Result(
        status=status,
        reason=reason,
        method=name,
        seed=scenario.seed,
        iterations=answer.iterations,
        solve_s=seconds,
        ues=len(layout.ues),
        stations=len(layout.stations),
        links=len(layout.links),
        **outcome,
    )
    verify(result, scenario, layout)
    return result


def _status(answer: Answer, floor_met: bool) -> tuple[Status, str]:
    if answer.bound == math.inf:
        return "infeasible", "no allocation meets the floor"
    if not answer.finished and (floor_met or not answer.solution):
        return "not_converged", "it reached its limit on time or iterations"
    return ("converged", "") if floor_met else ("floor_not_met", "it does not meet the floor")


def _allocation(problem: Problem, layout: Layout, solution: Solution) -> list[Assignment]:
    ues, stations = layout.ues, layout.stations
    columns = problem.sbs[solution.link], solution.time, solution.power, problem.sent(solution)
    return [
        Assignment(
            ue=ue,
            mvno=mvno,
            sbs=stations.ids[sbs],
            inp=stations.owners[sbs],
            time_s=time,
            power_w=power,
            offloaded_bits=bits,
        )
        for ue, mvno, sbs, time, power, bits in zip(
            ues.ids, ues.owners, *(column.tolist() for column in columns), strict=True
        )
    ]
