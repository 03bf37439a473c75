"""Central solvers to measure the methods against. Each gives a `Result`, checked like any other."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from greenmec.analysis.baselines.first_association import FirstAssociation
from greenmec.analysis.baselines.problem import Answer, Problem, Solution
from greenmec.analysis.baselines.solvers import OF_THE_PAPER, SOLVERS
from greenmec.analysis.baselines.worker import Timed, reusing_workers, solve_within
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder.checking import World, verify, with_tables
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.storage import MemoryStorage
from greenmec.offloading.model.equipment import refusal
from greenmec.offloading.model.layout import Layout, Serving
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import PeriodInputs
from greenmec.offloading.results.assignments import timed
from greenmec.offloading.results.outcome import figures, meets_floor, without_allocation
from greenmec.offloading.results.period_tables import PeriodWriter
from greenmec.offloading.results.result import Assignment, Result, Status
from greenmec.offloading.results.totals import Totals, empty_period

FIRST_ASSOCIATION = "first-association"
NAMES = (*SOLVERS, FIRST_ASSOCIATION)
Ask = Callable[[Problem, PeriodInputs], Timed]


def check_time_limit(seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < 1e9:
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds}")


def check_it_can_solve(name: str, scenario: Scenario) -> None:
    if name in OF_THE_PAPER and (keys := scenario.departures()):
        raise refusal(f"baseline {name}", keys, "use optimal or strongest-signal")


def solve(name: str, scenario: Scenario, world: World, time_limit_s: float | None) -> Result:
    """With a time limit, which is for each period, a solver runs in a process that can be ended."""
    if name not in NAMES:
        raise InputError(f"{name!r} is not a baseline: {', '.join(NAMES)}")
    check_time_limit(time_limit_s)
    check_it_can_solve(name, scenario)
    first = FirstAssociation()

    def ask(problem: Problem, inputs: PeriodInputs) -> Timed:
        if name == FIRST_ASSOCIATION:
            return first.solve(problem, inputs.layout, time_limit_s)
        return solve_within(name, problem, time_limit_s)

    with nullcontext() if isinstance(world, Layout) else reusing_workers():
        return period_by_period(name, scenario, world, ask)


def period_by_period(name: str, scenario: Scenario, world: World, ask: Ask) -> Result:
    settings = scenario.shared()
    if isinstance(world, Layout):
        return _solve_one(name, scenario, settings, PeriodInputs.only(world), ask)
    world.require_an_end()
    totals, storage = Totals(), MemoryStorage()
    tables = PeriodWriter(storage, None)
    for inputs in world:
        result = empty_period(settings)
        if len(inputs.rows):
            result = _solve_one(name, scenario, settings, following(inputs, totals.serving), ask)
        task_bits, unlinked = float(inputs.layout.bits.sum()), inputs.layout.unlinked
        tables.add(totals.add(result, settings, task_bits, inputs.rows, unlinked))
        tables.flush()
    return with_tables(totals.result(name, scenario.seed), storage)


def following(inputs: PeriodInputs, serving: Serving) -> PeriodInputs:
    """The period after one in which these SBSs served, so that its handovers are priced."""
    return inputs._replace(layout=replace(inputs.layout, serving=serving))


def _solve_one(
    name: str, scenario: Scenario, settings: Shared, inputs: PeriodInputs, ask: Ask
) -> Result:
    layout = inputs.layout
    problem = Problem.of(settings, layout)
    answer, seconds = ask(problem, inputs)
    outcome: dict[str, Any] = {"no_offloading_j": problem.local_j}
    if answer.solution:
        allocation, bill = allocation_of(problem, layout, answer.solution), None
        if settings.compute:
            account = problem.account(answer.solution)
            allocation, bill = timed(allocation, account), account.bill
        outcome = figures(settings, float(layout.bits.sum()), allocation, answer.bound, bill)
    elif settings.compute:
        outcome = without_allocation(problem.account(problem.staying_local()).bill)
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
    verify(result, scenario, replace(layout, unlinked=None))  # `Totals` adds those
    return result


def _status(answer: Answer, floor_met: bool) -> tuple[Status, str]:
    if answer.bound == math.inf:
        return "infeasible", "no allocation meets the floor"
    if not answer.finished and (floor_met or not answer.solution):
        return "not_converged", "it reached its limit on time or iterations"
    return ("converged", "") if floor_met else ("floor_not_met", "it does not meet the floor")


def allocation_of(problem: Problem, layout: Layout, solution: Solution) -> list[Assignment]:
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
