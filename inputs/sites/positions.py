"""A table's positions, and which of its rows they leave in."""

import numpy as np

from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.tables import coordinates
from greenmec.inputs.tables.columns import NAMED, USUAL, Table
from greenmec.inputs.tables.notation import Notation
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.threads import on_all_cores, parts_of
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.propagation.geography import east_and_north, middle

MERGE = 'topology.same_position = "merge" makes one SBS of each position'
_ENOUGH_FOR_AN_EXTENT = 100_000


def read(
    table: Table,
    topology: Topology,
    notation: Notation,
    *,
    required: bool,
    may_be_drawn: bool = False,
) -> tuple[Floats | None, bool, Ints]:
    """Each row's position, whether those are in degrees, and the rows to use."""
    roles = coordinates.roles(table)
    needed = not topology.gains or bool(topology.bounding_box)
    points, geographic = None, False
    if roles:
        try:
            points, geographic = coordinates.read(table, roles, notation)
        except InputError as error:
            if needed or table.found(roles[0]) <= (USUAL if len(roles) == 2 else NAMED):
                raise
            warn(f"{error}. The gains need no positions, so only the map is lost")
    elif required:
        raise InputError(
            f"{table.name} has no positions; {table.present()}. Name them, as in "
            f"{table.remedy(latitude='...', longitude='...')} or with x and y in metres, or give "
            "topology.gains" + ". With position = false there, places are drawn" * may_be_drawn
        )
    if points is not None and not needed and np.isnan(points).any():
        lacking = _rows(table, np.isnan(points[:, 0] + points[:, 1]))
        warn(f"{table.name}: no position in {lacking}, so there is no map")
        points = None
    if points is None:
        for role in roles:
            table.taken.pop(role, None)
        geographic = False
    return points, geographic, usable_rows(table, points, geographic, topology)


def usable_rows(table: Table, points: Floats | None, geographic: bool, topology: Topology) -> Ints:
    """Those that have a position, inside the bounding box."""
    rows = np.arange(len(table.lines))
    if points is not None and np.isnan(points.sum()):
        lacking = np.isnan(points[:, 0] + points[:, 1])
        if lacking.all():
            raise InputError(f"no row of {table.name} has a position")
        warn(f"{table.name}: no position in {_rows(table, lacking)}, left out")
        rows, points = rows[~lacking], points[~lacking]
    if not topology.bounding_box:
        return rows
    return rows[_inside_box(table, rows, points, geographic, topology)]


def _rows(table: Table, marked: Bools) -> str:
    rows = np.flatnonzero(marked)
    is_again = (np.diff(rows) == 1) & (np.diff(table.lines[rows]) == 0)  # as a trip's row is
    rows = rows[np.append(True, ~is_again)]
    lines = table.listed_lines(rows)
    return f"{counted(len(rows), 'row')} ({'row' if len(rows) == 1 else 'rows'} {lines})"


def _inside_box(
    table: Table, rows: Ints, points: Floats | None, geographic: bool, topology: Topology
) -> Bools:
    """`points` has one position for each of the rows."""
    inside = np.ones(len(rows), bool)
    axes = coordinates.DEGREES if geographic else coordinates.METRES
    for axis, (low, high) in topology.bounding_box.items():
        if points is None or axis not in axes:
            raise InputError(f"topology.bounding_box limits {axis}, which {table.name} lacks")
        values = points[:, axes.index(axis)]
        above, below = values >= low, values <= high
        inside &= above & below if low <= high else above | below
    if not inside.any():
        raise InputError(f"no row of {table.name} lies inside topology.bounding_box")
    if len(outside := rows[~inside]):
        warn(
            f"{table.name}: topology.bounding_box keeps {counted(int(inside.sum()), 'row')} "
            f"and leaves out {len(outside):,} (rows {table.listed_lines(outside)})"
        )
    return inside


def count_distinct(points: Floats) -> int:
    return len(np.unique(points[:, 0] + 1j * points[:, 1]))


def crowding(points: Floats) -> str:
    return f"Its {len(points):,} rows are at {counted(count_distinct(points), 'position')}"


def _outermost(points: Floats) -> Floats:
    return points[[pick(axis) for axis in points.T for pick in (np.argmin, np.argmax)]]


def extent_m(sites: Sites) -> Floats:
    """From west to east, and from south to north."""
    assert sites.positions is not None
    points = sites.positions
    if len(points) > _ENOUGH_FOR_AN_EXTENT:  # the outermost, and a sample to find the middle by
        outermost = on_all_cores(_outermost, [points[part] for part in parts_of(len(points))])
        points = np.vstack([*outermost, points[:: len(points) // 1000]])
    extent: Floats = np.ptp(
        east_and_north(points, middle(points)) if sites.geographic else points, 0
    )
    return extent
