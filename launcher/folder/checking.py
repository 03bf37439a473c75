"""A result with its tables, checked. No agent sees the whole network, so only a launcher can."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, takewhile

from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder.decided import as_faced
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.names import INP, MVNO, agent_names, role_of
from greenmec.offloading.basics.storage import Storage
from greenmec.offloading.checking.cells import CellAudit
from greenmec.offloading.checking.check import violations
from greenmec.offloading.checking.delays import Tally
from greenmec.offloading.checking.queues import QueueAudit
from greenmec.offloading.checking.tasks import TOLERANCE
from greenmec.offloading.model.layout import Carried, Layout, Sites
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods import absence
from greenmec.offloading.periods.step import PeriodState, PeriodTasks
from greenmec.offloading.periods.timeline import (
    Motion,
    PeriodInputs,
    Timeline,
    World,
)
from greenmec.offloading.periods.trajectory import changed
from greenmec.offloading.results.result import NETWORK_COLUMNS, Result
from greenmec.offloading.results.tables import with_tables

LIVE_CHECK_S = 10.0  # to check a day's periods would keep its result waiting for an hour
_UE_PERIODS_A_STEP = 50_000  # of retracing, between two looks at the clock


@dataclass
class Coverage:
    """How far a check may go, and then how far it went."""

    has_time: Callable[[], bool] = lambda: True
    first: int = 0
    last: int = 0

    def in_words(self, result: Result) -> str:
        kept, count = len(result.by_period), self.last - self.first + 1 if self.last else 0
        if count == result.periods:
            return "all constraints, in every period"
        if not count:
            what = "only that no cell was overbooked, as each period closed"
        else:
            what = f"all constraints in periods {self.first:,} to {self.last:,}"
            if result.has_queues and self.first > 1:
                what += " (but a phone's drops and delays only once its queue has been empty)"
            what += ", and in the others only that no cell was overbooked"
        if count == kept:
            return f"{what}, as they are no longer kept"
        return f"{what}; greenmec.check takes the time for all {kept:,} that are kept"


def breaches(
    result: Result,
    settings: Shared,
    world: World,
    *,
    excuse_floor: bool,
    coverage: Coverage | None = None,
    stations: Sites | None = None,
) -> Iterator[str]:
    """Of every constraint.

    With `excuse_floor`, a missed floor is none if the status says so. `stations` are all SBSs, if
    a period's layout lacks some.
    """
    if isinstance(world, Layout):
        floor = len(world.every_ue) > 0 and not (excuse_floor and result.status == "floor_not_met")
        if world.carried is None and (result.period or 1) == 1:
            world = replace(world, carried=Carried())
        if not (result.is_unsolved and excuse_floor):
            rows = result.allocation
            yield from violations(
                settings, world, rows, floor=floor, totals=result, stations=stations
            )
        if settings.prices_time and result.completed is not None and result.period is None:
            yield from Tally(_finishes_s(result)).breaches(result)
        return
    settings = settings.model_copy(update={"periods": world.schedule})  # waking counts by it
    periods = result.by_period if result.period is None else [result]
    state, last, motion = PeriodState(), world.schedule.count, Motion()
    coverage, queues, done = coverage or Coverage(), QueueAudit(), Tally()
    for due in takewhile(lambda one: (one.period or 0) <= last and coverage.has_time(), periods):
        number = due.period or 0
        done.add(_finishes_s(due) if settings.prices_time else ())
        # A late period sends nothing, so its gains need not be drawn.
        if due.status == "late" and not settings.queues:
            cells = changed(world.stations, world.trajectory.servers, number)
            before = state.carried if state.totals.periods or number == 1 else None
            found: Iterator[str] = chain(
                _of_a_late_period(due), _of_cells_alone(due, settings, cells, before)
            )
        else:
            while motion.period < number - 1:
                if not coverage.has_time():
                    return
                stride = _UE_PERIODS_A_STEP // len(world.ues) + 1
                motion = world.skip(motion, min(motion.period + stride, number - 1))
            if motion.period >= number:
                raise InputError(f"the scenario has no period {due.period}")
            motion = (inputs := world.after(motion)).motion
            # Of the first that was kept, the period before is not known.
            inputs = state.facing(inputs) if state.totals.periods else inputs
            found = period_breaches(due, settings, inputs, excuse_floor=excuse_floor, queues=queues)
            if settings.prices_time and not due.allocation:
                done.add(chain(*PeriodTasks.of(inputs).finishes_alone_s(settings)))
        yield from (f"period {number}: {breach}" for breach in found)
        state, coverage.first, coverage.last = state.after(due), coverage.first or number, number
    has_seen_all = not result.is_live or state.totals.periods == result.periods
    if (result.period or result.periods or 0) > last:
        yield f"period {result.period or last + 1}: the scenario has no such period"
    elif settings.compute and result.has_compute and result.by_period and has_seen_all:
        for name in ("energy_j", "cost_j", "missed", *NETWORK_COLUMNS):
            total = state.totals.sums.get(name, 0)
            if not math.isclose(said := getattr(result, name) or 0, total, rel_tol=TOLERANCE):
                yield f"(total) {name} is {said}, and the periods come to {total:.12g}"
        if settings.prices_time and not result.outage_periods:
            yield from done.breaches(result)
        yield from queues.of_run(result)


def _finishes_s(result: Result) -> Iterator[float]:
    return (getattr(row, "finish_s", math.nan) for row in result.allocation)


def period_breaches(
    result: Result,
    settings: Shared,
    inputs: PeriodInputs,
    *,
    excuse_floor: bool,
    queues: QueueAudit | None = None,
) -> Iterator[str]:
    """A live period is held to the network of those who took part in it.

    Under [queues], pass the same `QueueAudit()` as `queues` with each period of a run, in order.
    Without it, or after a gap, the backlog before the period is taken from the period's own rows.
    """
    if arrivals := inputs.layout.arrivals:
        queues = queues or QueueAudit()
        guessed = _owners(MVNO, arrivals.ues.owners, result.estimated)
        if found := queues.of_period(settings, arrivals, result, guessed):
            yield from found
            return
        result, inputs = as_faced(settings, result, inputs, queues.faced)
    elif settings.prices_time and result.allocation:
        yield from Tally(_finishes_s(result)).breaches(result)
    layout = whole = inputs.layout
    before = whole.carried or (Carried() if result.period == 1 else None)
    if result.is_unsolved:
        yield from _of_cells_alone(result, settings, whole.stations, before)
    if result.status == "late":
        yield from _of_a_late_period(result)
        if arrivals and not result.estimated:
            alone = absence.without(settings, inputs, ues=set(whole.ues.ids)).layout
            yield from violations(settings, alone, result.allocation, totals=result)
        return
    mvnos = _owners(MVNO, layout.every_ue.owners, result.absent)
    inps = _owners(INP, layout.stations.owners, result.absent)
    without = partial(absence.without, settings, inputs, mvnos=mvnos, inps=inps)
    if result.age:
        # Only senders hold a link. No MVNO knew who would be absent, so every handover counts.
        local = set(layout.ues.ids) - {row.ue for row in result.allocation if row.sbs}
        layout = replace(without(ues=local).layout, carried=layout.carried)
    else:
        layout = without().layout
    if not result.estimated:
        yield from breaches(
            result, settings, layout, excuse_floor=excuse_floor, stations=whole.stations
        )
    else:  # the rows of some UEs are guesses, but must have no time
        rows = [row for row in result.allocation if row.sbs or row.time_s]
        floor = not (excuse_floor and result.status == "floor_not_met")
        found = violations(settings, replace(layout, unlinked=None), rows, floor=floor)
        yield from found or _of_cells_alone(result, settings, whole.stations, before, layout)


def _of_cells_alone(
    result: Result,
    settings: Shared,
    stations: Sites,
    before: Carried | None,
    layout: Layout | None = None,
) -> Iterator[str]:
    """In a period whose other totals cannot be checked."""
    if settings.infrastructure and INP not in map(role_of, result.estimated):
        audit = CellAudit(settings, result, stations, before, layout, result.allocation)
        yield from audit.breaches({})


def _of_a_late_period(result: Result) -> Iterator[str]:
    senders = (row for row in result.allocation if row.sbs or row.time_s or row.offloaded_bits)
    return (f"(10) UE {row.ue} has a cell in a late period" for row in senders)


def _owners(role: str, owners: list[str], agents: list[str]) -> set[str]:
    names = agent_names(role, owners) if agents else {}
    return {owner for owner, name in names.items() if name in agents}


def verify(result: Result, scenario: Scenario, world: World) -> str:
    """For a live run, returns what it has had time to check."""
    if isinstance(world, Timeline) and world.schedule.fed:
        return ""  # the session has checked each period as it came
    until = time.monotonic() + LIVE_CHECK_S if result.is_live else math.inf
    coverage = Coverage(lambda: time.monotonic() < until)
    found = breaches(result, scenario.shared(), world, excuse_floor=True, coverage=coverage)
    refuse_breaches(result, found)
    return coverage.in_words(result) if result.late is not None and result.periods else ""


def refuse_breaches(result: Result, found: Iterator[str]) -> None:
    if broken := list(islice(found, 3)):
        raise GreenmecError(
            f"method {result.method} gave an allocation that breaks the constraints, "
            f"so do not use it: {'; '.join(broken)}"
        )


def checked(result: Result, scenario: Scenario, world: World, storage: Storage) -> Result:
    result = with_tables(result, storage)
    return result.model_copy(update={"checked": verify(result, scenario, world)})
