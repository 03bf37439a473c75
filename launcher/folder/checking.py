"""A result with its tables, checked. No agent sees the whole network, so only a launcher can."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, takewhile

from greenmec.inputs.scenario.scenario import Scenario
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.names import INP, MVNO, agent_names
from greenmec.offloading.basics.storage import Storage
from greenmec.offloading.checking.check import violations
from greenmec.offloading.checking.tasks import TOLERANCE
from greenmec.offloading.model.layout import Carried, Layout
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods import absence
from greenmec.offloading.periods.step import PeriodState
from greenmec.offloading.periods.timeline import PeriodInputs, Timeline, World, beside
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import with_tables

VERIFIED_LIVE_PERIODS = 2000  # to check a day's would keep its result waiting for an hour


def breaches(
    result: Result, settings: Shared, world: World, *, excuse_floor: bool, up_to: float = math.inf
) -> Iterator[str]:
    """Of every constraint, in the periods `up_to` that one.

    With `excuse_floor`, a missed floor is none if the status says so.
    """
    if isinstance(world, Layout):
        floor = len(world.every_ue) > 0 and not (excuse_floor and result.status == "floor_not_met")
        if world.carried is None and (result.period or 1) == 1:
            world = replace(world, carried=Carried())
        if not (result.is_unsolved and excuse_floor):
            yield from violations(settings, world, result.allocation, floor=floor, totals=result)
        return
    periods = result.by_period if result.period is None else [result]
    state, last = PeriodState(), world.schedule.count
    wanted = takewhile(lambda one: (one.period or 0) <= min(last, up_to), periods)
    for due, inputs in beside(world, wanted):
        # Of the first that was kept, the period before is not known.
        inputs = state.facing(inputs) if state.totals.periods else inputs
        for breach in period_breaches(due, settings, inputs, excuse_floor=excuse_floor):
            yield f"period {due.period}: {breach}"
        state = state.after(due)
    has_seen_all = not result.is_live or len(result.by_period) == (result.periods or 0) <= up_to
    if (result.period or result.periods or 0) > last:
        yield f"period {result.period or last + 1}: the scenario has no such period"
    elif settings.compute and result.has_compute and result.by_period and has_seen_all:
        for name in ("energy_j", "cost_j", "missed"):
            total = state.totals.sums.get(name, 0)
            if not math.isclose(said := getattr(result, name) or 0, total, rel_tol=TOLERANCE):
                yield f"(total) {name} is {said}, and the periods come to {total:.12g}"


def period_breaches(
    result: Result, settings: Shared, inputs: PeriodInputs, *, excuse_floor: bool
) -> Iterator[str]:
    """A live period is held to the network of those who took part in it."""
    if result.status == "late" and not result.allocation:
        return
    layout = inputs.layout
    mvnos = _owners(MVNO, layout.every_ue.owners, result.absent)
    inps = _owners(INP, layout.stations.owners, result.absent)
    layout = absence.without(settings, inputs, mvnos=mvnos, inps=inps).layout
    if not result.estimated:
        yield from breaches(result, settings, layout, excuse_floor=excuse_floor)
    else:  # the rows of some UEs are guesses, but must have no time
        rows = [row for row in result.allocation if row.sbs or row.time_s]
        floor = not (excuse_floor and result.status == "floor_not_met")
        yield from violations(settings, replace(layout, unlinked=None), rows, floor=floor)


def _owners(role: str, owners: list[str], agents: list[str]) -> set[str]:
    names = agent_names(role, owners) if agents else {}
    return {owner for owner, name in names.items() if name in agents}


def verify(result: Result, scenario: Scenario, world: World) -> None:
    if isinstance(world, Timeline) and world.schedule.fed:
        return  # the session has checked each period as it came
    up_to = VERIFIED_LIVE_PERIODS if result.is_live else math.inf
    found = breaches(result, scenario.shared(), world, excuse_floor=True, up_to=up_to)
    refuse_breaches(result, found)


def refuse_breaches(result: Result, found: Iterator[str]) -> None:
    if broken := list(islice(found, 3)):
        raise GreenmecError(
            f"method {result.method} gave an allocation that breaks the constraints, "
            f"so do not use it: {'; '.join(broken)}"
        )


def checked(result: Result, scenario: Scenario, world: World, storage: Storage) -> Result:
    result = with_tables(result, storage)
    verify(result, scenario, world)
    return result
