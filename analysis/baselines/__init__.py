"""Central solvers to measure the methods against. Each gives a `Result`, checked like any other."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from greenmec.analysis.baselines.exact.partitions import most_ues
from greenmec.analysis.baselines.problem import Answer, Problem, Solution, settle
from greenmec.analysis.baselines.solvers import OF_THE_PAPER, SOLVERS
from greenmec.analysis.baselines.worker import Timed, reusing_workers, solve_within
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder.checking import breaches, refuse_breaches
from greenmec.launcher.folder.plan import ignoring_interference
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.storage import MemoryStorage
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.parameters import refusal
from greenmec.offloading.periods.step import PeriodState, PeriodTasks, nothing_allocated, step
from greenmec.offloading.periods.timeline import PeriodInputs, World, periods_of
from greenmec.offloading.results.assignments import rows_of, timed
from greenmec.offloading.results.delays import with_delays
from greenmec.offloading.results.network import Cells, Needs, with_idle_cells
from greenmec.offloading.results.result import Assignment, Result, Status, plan_of
from greenmec.offloading.results.scoring import Uploads, scored_figures
from greenmec.offloading.results.tables import PeriodWriter, with_tables
from greenmec.offloading.results.totals import meets_floor, reasons, without_allocation

FIRST_ASSOCIATION = "first-association"
NAMES = (*SOLVERS, FIRST_ASSOCIATION)
"""A baseline solves the problem in one process, and its allocation is checked like a method's.

  `optimal`: The optimum with free choice of power, to 0.01%. With few UEs a cell it can take
    far longer than `pricing`.
  `milp-1w`: The paper's "optimal": the mixed-integer linear program with every UE at 1 W.
  `strongest-signal`: Each UE takes its strongest SBS, with the best times and powers for that.
  `belief-propagation`: Our reconstruction of the paper's baseline: damped min-sum at 1 W, in
    which each SBS considers only its three UEs of best gain.
  `dual-ascent`: Central dual ascent on the paper's problem P2, at 1 W. Its step in iteration k
    is `algorithm.rho` over √k, and it stops by the criteria of `admm`.
  `no-offloading`: Every UE computes locally. It misses any floor above 0.
  `first-association`: Over several periods, each UE keeps its SBS of the first period's optimum,
    with the best times and powers. A newcomer, or a UE that has lost that link, takes its
    strongest.

Where 1 W is outside the range of powers, the nearest power in range is used. The solver, HiGHS, can
overrun its own time limit, so a baseline runs in a process that is ended at the limit.

Under [compute] the baselines minimise the cost. `milp-1w`, `belief-propagation` and `dual-ascent`
refuse any value that departs from the paper's model. `strongest-signal` and `first-association`
find the best powers and shares to about 0.01%, and a cell that cannot hold all its UEs turns some
away by a local search.

There, `optimal` has a bound from formulas that `bidding` does not use. With up to 14 UEs, or fewer
if there are many cells, it searches all partitions of the UEs. With more, or with a floor that
binds, it uses HiGHS. On larger networks it reaches the time limit with a wide gap, so use `bidding`
for those.

Under [infrastructure] the cost includes the network's, and the 0.01% of `optimal` is of the part
above `base_cost_j`. `strongest-signal` and `first-association` take no cell that is not active.
They let a cell sleep if its UEs together gain less than it costs and the floor allows, and those
UEs then compute locally. The three that refuse other values refuse these too, unless
`network_weight` is 0.

Under [interference], `strongest-signal` and `first-association` follow the plan in their times and
powers. The others, but for `no-offloading`, run as `"ignore"`. So `optimal` is then the optimum for
cells that do not hear one another, scored where they do.

Under a price on time, `optimal` has only its search of partitions, so it refuses a larger network.
So does `first-association`, which starts from it. With tasks that can be split, or a floor that
binds, it may be unable to close its gap. It then ends as `not_converged`, with a bound that holds,
and `bidding` may cost a few percent less.

Under [queues], each baseline has a backlog of its own, and minimises each period's
drift-plus-penalty. `optimal` is the optimum of that, and need not use the least energy or have the
shortest delay over the run.

Each period is solved by itself. Where handovers or waking have a cost, `optimal` gives the best
choice after its own earlier ones. Looking ahead could cost less in total, and so could another
method by chance.
"""
HEED_INTERFERENCE = "strongest-signal", FIRST_ASSOCIATION, "no-offloading"
OF_A_LIMITED_SIZE = "optimal", FIRST_ASSOCIATION  # under a price on time
Ask = Callable[[Problem, PeriodInputs], Timed]


class FirstAssociation:
    """Times and powers are the best for it. A newcomer, or a UE that has lost its link, takes its
    strongest link and keeps that."""

    def __init__(self) -> None:
        self._sbs: dict[str, int] = {}

    def solve(self, problem: Problem, layout: Layout, time_limit_s: float | None) -> Timed:
        if self._sbs:
            began, link = time.perf_counter(), problem.strongest()
            kept = np.array([self._sbs.get(ue, -1) for ue in layout.ues.ids])
            is_there = problem.servers.active[problem.sbs] > 0
            same = np.flatnonzero((problem.sbs == kept[problem.ue]) & is_there)
            link[problem.ue[same]] = same
            answer, seconds = Answer(settle(problem, link).solution), time.perf_counter() - began
        else:
            answer, seconds = solve_within("optimal", problem, time_limit_s)
        if answer.solution:
            chosen = problem.sbs[answer.solution.link].tolist()
            self._sbs |= dict(zip(layout.ues.ids, chosen, strict=True))
        return answer, seconds


def check_time_limit(seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < 1e9:
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds}")


def check_it_can_solve(name: str, scenario: Scenario) -> None:
    if name in OF_THE_PAPER and (keys := scenario.departures()):
        raise refusal(f"baseline {name}", keys, "use optimal or strongest-signal")
    if name in OF_A_LIMITED_SIZE and scenario.shared().prices_time:
        if not isinstance(world := scenario.world(), Layout):
            world.require_an_end()
        sizes = filter(None, (len(inputs.rows) for inputs in periods_of(world)))
        ues = max(sizes, default=0) if name == "optimal" else next(sizes, 0)
        if ues > (most := most_ues(cells := len(world.stations))):
            starts = " starts from optimal, which" * (name == FIRST_ASSOCIATION)
            raise InputError(
                f"baseline {name}{starts} can weigh a price on time (compute.delay_j_per_s) for up "
                f"to {most} UEs at {counted(cells, 'SBS')}, and here are {ues:,}: use bidding"
            )


def solve(name: str, scenario: Scenario, world: World, time_limit_s: float | None) -> Result:
    """With a time limit, which is for each period, a solver runs in a process that can be ended."""
    if name not in NAMES:
        raise InputError(f"{name!r} is not a baseline: {', '.join(NAMES)}")
    check_time_limit(time_limit_s)
    check_it_can_solve(name, scenario)
    if name not in HEED_INTERFERENCE:
        scenario = ignoring_interference(scenario, [name])
    first = FirstAssociation()

    def ask(problem: Problem, inputs: PeriodInputs) -> Timed:
        if name == FIRST_ASSOCIATION:
            return first.solve(problem, inputs.layout, time_limit_s)
        return solve_within(name, problem, time_limit_s)

    with nullcontext() if isinstance(world, Layout) else reusing_workers():
        return period_by_period(name, scenario, world, ask)


def period_by_period(name: str, scenario: Scenario, world: World, ask: Ask) -> Result:
    settings = scenario.shared(world)

    def allocated(inputs: PeriodInputs) -> Result:
        problem = Problem.of(settings, inputs.layout)
        answer, seconds = ask(problem, inputs)
        result = scored(name, problem, inputs.layout, answer, seconds)
        linked = replace(inputs.layout, unlinked=None)  # the step adds the others
        refuse_breaches(result, breaches(result, settings, linked, excuse_floor=True))
        return result

    if isinstance(world, Layout):
        result = with_delays(settings, allocated(next(periods_of(world))))
        return with_idle_cells(settings, result, Cells.of(world))
    world.require_an_end()
    state, storage = PeriodState(), MemoryStorage()
    tables = PeriodWriter(storage, None)
    for drawn in world:
        inputs = state.opening(settings, drawn)
        found = allocated(inputs) if len(inputs.rows) else nothing_allocated(settings)
        result, state = step(settings, state, PeriodTasks.of(inputs), found)
        tables.add(result)
        tables.flush()
    return with_tables(state.totals.result(name, scenario.seed), storage)


def scored(name: str, problem: Problem, layout: Layout, answer: Answer, seconds: float) -> Result:
    """What the answer comes to, for the UEs that have a link."""
    settings = problem.settings
    outcome: dict[str, Any] = {"no_offloading_j": problem.local_j}
    if solution := answer.solution:
        bits, bill, uploads = problem.handed_in(solution), None, None
        allocation = _rows(problem, layout, solution, bits)
        if settings.compute:
            account = problem.account(solution, bits)
            allocation, bill = timed(allocation, account), account.bill
        if settings.interference:
            uploads = Uploads.of(settings, problem, solution, np.arange(len(allocation)))
        task_bits = float(layout.bits.sum())
        cells, needs = Cells.of(layout), Needs.of(problem, solution.link) if bill else None
        bound = None if answer.bound is None else answer.bound + problem.surplus_j
        outcome = scored_figures(
            settings, task_bits, allocation, bound, bill, uploads, None, cells, needs
        )
    elif settings.compute:
        outcome = without_allocation(problem.account(problem.staying_local()).bill)
    status, reason = _status(answer, meets_floor(settings, outcome.get("throughput_bits", 0.0)))
    return Result(
        status=status,
        reason=reasons(reason, outcome.pop("reason", "")),
        method=name,
        seed=settings.seed,
        iterations=answer.iterations,
        solve_s=seconds,
        ues=len(layout.ues),
        stations=len(layout.stations),
        links=len(layout.links),
        **outcome | plan_of(settings),
    )


def _status(answer: Answer, floor_met: bool) -> tuple[Status, str]:
    if answer.bound == math.inf:
        return "infeasible", "no allocation meets the floor"
    if not answer.finished and (floor_met or not answer.solution):
        return "not_converged", "it reached its limit on time or iterations"
    return ("converged", "") if floor_met else ("floor_not_met", "it does not meet the floor")


def _rows(
    problem: Problem, layout: Layout, solution: Solution, bits: Floats | None
) -> list[Assignment]:
    ues, cells = layout.ues, layout.stations.take(problem.sbs[solution.link])
    columns = solution.time, solution.power, problem.sent(solution) if bits is None else bits
    numbers = (column.astype(float).tolist() for column in columns)
    return rows_of(ues.ids, ues.owners, cells.ids, cells.owners, *numbers)
