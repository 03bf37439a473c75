"""A result with its tables, checked. No agent sees the whole network, so only a launcher can."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from greenmec.agents.runtime import history
from greenmec.agents.runtime.period_tables import PeriodResults
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.storage import FolderStorage, MemoryStorage, Storage, read
from greenmec.offloading.model.check import violations
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.result import ALLOCATION, Result
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.scenario.scenario import Scenario

World = Layout | Timeline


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
    for name in (history.PERIODS, ALLOCATION, history.NAME):
        copy.write(name, read(FolderStorage(folder), name))
    return copy


def breaches(
    result: Result, settings: Shared, world: World, *, excuse_floor: bool
) -> Iterator[str]:
    """Of (5)-(12). With `excuse_floor`, a missed floor is none if the status says so."""
    if isinstance(world, Layout):
        floor = len(world.every_ue) > 0 and not (excuse_floor and result.status == "floor_not_met")
        if not (result.is_unsolved and excuse_floor):
            yield from violations(settings, world, result.allocation, floor=floor)
        return
    results = iter(result.by_period if result.period is None else [result])
    due = next(results, None)
    for number, moment in enumerate(world, 1):
        if due is None:
            return
        if due.period == number:
            for breach in breaches(due, settings, moment.layout, excuse_floor=excuse_floor):
                yield f"period {number}: {breach}"
            due = next(results, None)
    if due is not None:
        yield f"period {due.period}: the scenario has no such period"


def verify(result: Result, scenario: Scenario, world: World) -> None:
    if isinstance(world, Timeline) and world.schedule.fed:
        return  # the session has checked each period as it came
    found = breaches(result, scenario.shared(), world, excuse_floor=True)
    if broken := list(islice(found, 3)):
        raise GreenmecError(
            f"method {result.method} gave an allocation that breaks the constraints, "
            f"so do not use it: {'; '.join(broken)}"
        )


def checked(result: Result, scenario: Scenario, world: World, storage: Storage) -> Result:
    result = with_tables(result, storage)
    verify(result, scenario, world)
    return result
