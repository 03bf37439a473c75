"""A table's positions, and which of its rows they leave in."""

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted, listed
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.propagation.geography import east_and_north, middle
from greenmec.offloading.site_files import headings
from greenmec.offloading.site_files.columns import ABSENT, BY_WORDS, NAMED, USUAL, Table
from greenmec.offloading.site_files.topology import Topology

MERGE = 'topology.same_position = "merge" makes one SBS of each position'
_PAIRS = [("latitude", "longitude"), ("x", "y")]


def read(table: Table, topology: Topology, *, required: bool) -> tuple[Floats | None, bool, Ints]:
    """Each row's position, whether those are in degrees, and the rows to use."""
    axes = _axes(table)
    needed = not topology.gains or bool(topology.bounding_box)
    points = None
    if axes:
        try:
            points = _points(table, axes)
        except InputError as error:
            if needed or table.found(axes[0]) <= USUAL:
                raise
            warn(f"{error}. The gains need no positions, so only the map is lost")
    elif required:
        raise InputError(
            f"{table.name} has no positions; {table.present()}. Name them, as in "
            f"{table.remedy(latitude='...', longitude='...')} or with x and y in metres, or give "
            "topology.gains"
        )
    used: Bools = np.ones(len(table.lines), bool)
    if points is not None and np.isnan(points).any():
        placed = ~np.isnan(points[:, 0] + points[:, 1])
        if needed and not placed.any():
            raise InputError(f"no row of {table.name} has a position")
        lacking = f"{table.name}: no position in {_rows(table, ~placed)}"
        warn(f"{lacking}, left out" if needed else f"{lacking}, so there is no map")
        points, used = (points, placed) if needed else (None, used)
    if points is None:
        for axis in axes:
            table.taken.pop(axis, None)
        axes = ()
    return (
        points,
        "latitude" in axes,
        np.flatnonzero(_inside_box(table, axes, points, used, topology)),
    )


def _rows(table: Table, marked: Bools) -> str:
    lines = [str(table.lines[row]) for row in np.flatnonzero(marked)]
    return f"{counted(len(lines), 'row')} ({'row' if len(lines) == 1 else 'rows'} {listed(lines)})"


def _axes(table: Table) -> tuple[str, ...]:
    """The pair that was found best; degrees, if that is a tie."""

    def quality(pair: tuple[str, str]) -> int:
        found = [table.found(axis) for axis in pair]
        return NAMED if NAMED in found else max(found)

    best = min(_PAIRS, key=quality)
    if quality(best) < ABSENT:
        return best
    # Half a pair is an error, which taking it will report, unless only its words suggested it.
    return next((pair for pair in _PAIRS if min(map(table.found, pair)) < BY_WORDS), ())


def _points(table: Table, axes: tuple[str, ...]) -> Floats:
    for axis in axes:
        table.take(axis)
    if "latitude" in axes:
        columns = [table.numbers(axis, may_be_thousands=False) for axis in axes]
        latitude, longitude = np.abs(columns)
        swapped = not ((latitude > 180).any() or (longitude > 90).any())
        hint = ": are latitude and longitude swapped?" if swapped else ""
        table.reject("latitude", latitude > 90, f"outside -90 to 90{hint}")
        table.reject("longitude", longitude > 180, "outside -180 to 180")
        return np.column_stack(columns)
    columns = [
        table.numbers(axis) * headings.unit_factor(table.heading(axis), headings.METRES_IN)
        for axis in axes
    ]
    for axis, values in zip(axes, columns, strict=True):
        table.reject(axis, np.abs(values) > 1e9, "more than a million kilometres away")
    return np.column_stack(columns)


def _inside_box(
    table: Table, axes: tuple[str, ...], points: Floats | None, used: Bools, topology: Topology
) -> Bools:
    inside = used.copy()
    for axis, (low, high) in topology.bounding_box.items():
        if points is None or axis not in axes:
            raise InputError(f"topology.bounding_box limits {axis}, which {table.name} lacks")
        values = points[:, axes.index(axis)]
        above, below = values >= low, values <= high
        inside &= above & below if low <= high else above | below
    if not inside.any():
        raise InputError(f"no row of {table.name} lies inside topology.bounding_box")
    if (outside := used & ~inside).any():
        lines = [str(table.lines[row]) for row in np.flatnonzero(outside)]
        warn(
            f"{table.name}: topology.bounding_box keeps {counted(int(inside.sum()), 'row')} "
            f"and leaves out {len(lines):,} (rows {listed(lines)})"
        )
    return inside


def count_distinct(points: Floats) -> int:
    return len(np.unique(points[:, 0] + 1j * points[:, 1]))


def crowding(points: Floats) -> str:
    return f"Its {len(points):,} rows are at {counted(count_distinct(points), 'position')}"


def extent_m(sites: Sites) -> Floats:
    """From west to east, and from south to north."""
    assert sites.positions is not None
    points = sites.positions
    extent: Floats = np.ptp(
        east_and_north(points, middle(points)) if sites.geographic else points, 0
    )
    return extent
