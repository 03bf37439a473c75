"""A result with its tables, checked. No agent sees the whole network, so only a launcher can."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path

from greenmec.inputs.scenario.scenario import Scenario
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.names import INP, MVNO, agent_names
from greenmec.offloading.basics.storage import FolderStorage, MemoryStorage, Storage, read
from greenmec.offloading.checking.check import violations
from greenmec.offloading.checking.tasks import TOLERANCE
from greenmec.offloading.model.layout import Layout, Serving
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods import absence
from greenmec.offloading.periods.timeline import PeriodInputs, Timeline
from greenmec.offloading.results import history
from greenmec.offloading.results.assignments import serving_in
from greenmec.offloading.results.period_tables import EARLIER, TABLES, PeriodResults
from greenmec.offloading.results.result import Result

World = Layout | Timeline
VERIFIED_LIVE_PERIODS = 2000  # to check a day's would keep its result waiting for an hour


def with_tables(result: Result, storage: Storage) -> Result:
    """With its history, or with the result of each period."""
    folder = storage.folder if isinstance(storage, FolderStorage) else None
    if result.periods is not None:
        return result.model_copy(
            update={"folder": folder, "by_period": PeriodResults(storage, result)}
        )
    rows = history.parse_history(read(storage, history.NAME))
    return result.model_copy(update={"folder": folder, "history": rows})


def in_memory_copy(folder: Path) -> MemoryStorage:
    """Of the tables."""
    copy = MemoryStorage()
    for name in (*TABLES, *(f"{EARLIER}/{table}" for table in TABLES)):
        copy.write(name, read(FolderStorage(folder), name))
    return copy


def breaches(
    result: Result, settings: Shared, world: World, *, excuse_floor: bool, up_to: float = math.inf
) -> Iterator[str]:
    """Of every constraint, in the periods `up_to` that one.

    With `excuse_floor`, a missed floor is none if the status says so.
    """
    if isinstance(world, Layout):
        floor = len(world.every_ue) > 0 and not (excuse_floor and result.status == "floor_not_met")
        if world.serving is None and (result.period or 1) == 1:
            world = replace(world, serving={})
        if not (result.is_unsolved and excuse_floor):
            yield from violations(settings, world, result.allocation, floor=floor, totals=result)
        return
    periods = result.by_period if result.period is None else [result]
    serving: Serving | None = None
    sums = dict.fromkeys(("energy_j", "cost_j", "missed"), 0.0)
    last = world.schedule.count
    wanted = takewhile(lambda one: (one.period or 0) <= min(last, up_to), periods)
    for due, inputs in world.beside(wanted):
        following = inputs._replace(layout=replace(inputs.layout, serving=serving))
        for breach in period_breaches(due, settings, following, excuse_floor=excuse_floor):
            yield f"period {due.period}: {breach}"
        if settings.compute:
            serving = serving_in(due.allocation)
            sums = {name: so_far + (getattr(due, name) or 0) for name, so_far in sums.items()}
    has_seen_all = not result.is_live or len(result.by_period) == (result.periods or 0) <= up_to
    if (result.period or result.periods or 0) > last:
        yield f"period {result.period or last + 1}: the scenario has no such period"
    elif settings.compute and result.has_compute and result.by_period and has_seen_all:
        for name, total in sums.items():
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
