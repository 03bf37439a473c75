"""A station file with a row for each change of an SBS's values.

Under `[compute]`, a station file may have a row for each change, with its `period`, in any order.
An SBS's row holds until its next, and its first also before its time. Later rows repeat its owner
and position, or leave them empty. An empty value means that of `[compute]`, and not that of the row
before. The columns of `[infrastructure]` change in the same way, so `active` can switch a cell off
for a while. If nothing else sets the number of periods, the run ends with the last change.
"""

from copy import copy

import numpy as np

from greenmec.inputs.sites.measures import read_specs
from greenmec.inputs.tables import cells
from greenmec.inputs.tables.columns import Table
from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.model.parameters import SERVER_KEYS
from greenmec.offloading.periods.trajectory import Changes

_FIXED = ("inp", "x", "y", "latitude", "longitude", "channel")


def first_rows(table: Table, period: Ints) -> tuple[Table, Ints]:
    """A table of each SBS's earliest row, and for each row of the file its SBS's place in that."""
    table.take("id")
    names = table.names("id", lenient=False)
    earliest: dict[str, int] = {}
    for row in np.argsort(period, kind="stable").tolist():
        earliest.setdefault(names[row], row)
    first = sorted(earliest.values())
    number = {names[row]: place for place, row in enumerate(first)}
    station = np.array([number[name] for name in names])
    brief = copy(table)  # which shares with the whole what each column serves as
    brief.keep(np.array(first))
    return brief, station


def values_in(table: Table) -> str:
    """The keys that it is read for, in words."""
    *others, last = (key for key in SERVER_KEYS if key in table.fitting)
    return f"{', '.join(others)} and {last}"


def changes_of(table: Table, brief: Table, station: Ints, period: Ints) -> Changes:
    for role in (role for role in _FIXED if role in brief):
        pairs = zip(table.cells(role), brief.cells(role).take(station), strict=True)
        table.reject(
            role,
            np.array(
                [not (cells.is_empty(cell) or _same(role, cell, first)) for cell, first in pairs]
            ),
            f"unlike in this SBS's first period. Only {values_in(table)} may change",
        )
    order = np.lexsort((period, station))
    changes = Changes(station[order], period[order].astype(float), read_specs(table, order))
    if len(repeats := np.flatnonzero((np.diff(changes.site) == 0) & (np.diff(changes.when) == 0))):
        first, again = order[repeats[0] : repeats[0] + 2].tolist()
        raise table.error(again, f"this SBS and period are already on row {table.lines[first]}")
    return changes


def _same(role: str, cell: str, other: str) -> bool:
    if role == "channel":
        return cell == other
    return cell == other or any(cells.number(cell, m) == cells.number(other, m) for m in ".,")
