"""Which of a table's columns hold its positions, and those in degrees or in metres."""

import numpy as np

from greenmec.inputs.tables import headings, position_cells
from greenmec.inputs.tables.columns import ABSENT, BY_WORDS, NAMED, Table
from greenmec.inputs.tables.notation import Notation
from greenmec.inputs.tables.projections import Projection
from greenmec.offloading.basics.arrays import Bools, Floats
from greenmec.offloading.basics.errors import warn

DEGREES, METRES, ONE_CELL = ("latitude", "longitude"), ("x", "y"), ("position",)
_OF_A_MAP_M = 1e5  # a local frame has no coordinates this large
_UTM_EAST_M, _UTM_NORTH_M = (1.6e5, 8.4e5), (1e6, 1e7)


def roles(table: Table) -> tuple[str, ...]:
    """The pair that was found best; degrees, if that is a tie. Failing a pair, one cell."""

    def quality(pair: tuple[str, str]) -> int:
        found = [table.found(axis) for axis in pair]
        return NAMED if NAMED in found else max(found)

    if table.found("position") == NAMED:
        return ONE_CELL
    best = min(DEGREES, METRES, key=quality)
    if quality(best) < ABSENT:
        first, second = (table.fitting[axis][:1] for axis in best)
        if first != second:
            return best
        table.fitting["position"] = first
        return ONE_CELL
    held = [
        place
        for place, column in table.columns.items()
        if position_cells.looks_like_one(position_cells.first_filled(column))
    ]
    if held and "position" not in table.named:
        table.fitting["position"] = [at for at in table.fitting["position"] if at in held] or held
        return ONE_CELL
    # Half a pair is an error, which taking it will report, unless only its words suggested it.
    halves = (pair for pair in (DEGREES, METRES) if min(map(table.found, pair)) < BY_WORDS)
    return next(halves, ())


def read(table: Table, taken: tuple[str, ...], notation: Notation) -> tuple[Floats, bool]:
    """Each row's position, and whether those are in degrees. `taken` are one or two roles."""
    for role in taken:
        table.take(role)
    if taken == ONE_CELL:
        return of_pairs(table, "position", position_cells.pairs(table), notation)
    points, geographic = np.empty((len(table.lines), 2)), taken[0].endswith("latitude")
    for role, axis in zip(taken, points.T, strict=True):
        table.numbers(role, may_be_thousands=not geographic, out=axis)
    if geographic:
        return _checked_degrees(table, points, *taken), True
    return _from_a_plane(table, taken, points, notation.length_unit, notation.crs)


def of_pairs(table: Table, role: str, pairs: Floats, notation: Notation) -> tuple[Floats, bool]:
    """As `read`, for the two numbers that each row has in the column of this role."""
    srid = position_cells.srid(table.cells(role))
    has_a_unit = notation.length_unit and not (notation.crs or srid or notation.coordinate_order)
    is_flat = "x" in table.named or has_a_unit or _beyond(pairs, 180).any()
    if is_flat or (srid and not Projection(srid).is_in_degrees):
        return _from_a_plane(table, (role, role), pairs, notation.length_unit, notation.crs or srid)
    points = position_cells.in_order(table, role, pairs, notation.coordinate_order)
    return _checked_degrees(table, points, role, role), True


def _beyond(values: Floats, limit: float) -> Bools:
    return (values > limit) | (values < -limit)


def _checked_degrees(table: Table, points: Floats, north: str, east: str) -> Floats:
    latitude, longitude = points.T
    if -90 <= points.min() <= points.max() <= 90:
        return points
    points[(latitude == 91) & np.isin(longitude, (0, 181))] = np.nan  # a ship's "not available"
    swapped = not (_beyond(latitude, 180).any() or _beyond(longitude, 90).any())
    hint = ": are latitude and longitude swapped?" if swapped else ""
    table.reject(north, _beyond(latitude, 90), f"outside -90 to 90{hint}")
    table.reject(east, _beyond(longitude, 180), "outside -180 to 180")
    return points


def _from_a_plane(
    table: Table, taken: tuple[str, ...], points: Floats, unit_m: float | None, code: str | None
) -> tuple[Floats, bool]:
    stated = [headings.length_unit(table.heading(role)) for role in taken]
    projection = Projection(code) if code else None
    if not (projection and projection.is_in_degrees):
        own_m = projection.unit_m if projection else 1.0
        factors = [(unit or unit_m or own_m) / own_m for unit in stated]
        if factors != [1, 1]:
            points = points * factors
            table.notes.append(f"x counts in {factors[0] * own_m:.7g} m")
    if not -1e9 <= points.min() <= points.max() <= 1e9:
        for role, values in zip(taken, points.T, strict=True):
            table.reject(role, _beyond(values, 1e9), "more than a million kilometres away")
    if projection:
        return _projected(table, taken, points, projection), True
    table.in_metres = table.in_metres or bool(unit_m or stated[0])
    if not table.in_metres:
        _warn_of_odd_metres(table, taken, points)
    return points, False


def _projected(
    table: Table, taken: tuple[str, ...], points: Floats, projection: Projection
) -> Floats:
    degrees = projection.in_degrees(points)
    table.reject(
        taken[0],
        _beyond(degrees[:, 0], 90) | _beyond(degrees[:, 1], 180),
        f"outside {projection.name}",
    )
    latitude, longitude = degrees[np.isfinite(degrees[:, 0]).argmax()]
    table.notes.append(f"in {projection.name}, from {position_cells.place(latitude, longitude)}")
    if np.isfinite(latitude) and not projection.is_made_for(latitude, longitude):
        warn(
            f"{table.name} begins at {position_cells.place(latitude, longitude)}, far from where "
            f"{projection.name} is used: check {table.section}.crs, and that x is east"
        )
    return degrees


def _warn_of_odd_metres(table: Table, taken: tuple[str, ...], points: Floats) -> None:
    """Maps are drawn in feet too, and some stretch their metres. UTM does neither."""
    east, north = points[np.isfinite(points[:, 0]).argmax()]
    if headings.words_of(heading := table.heading(taken[0])) & {"px", "pixel", "pixels"}:
        warn(
            f"{table.name}: {heading} is read as metres. Give the size of a pixel, as in "
            f'{table.section}.length_unit = "5 cm"'
        )
    is_utm = _UTM_EAST_M[0] < east < _UTM_EAST_M[1] and _UTM_NORTH_M[0] < north < _UTM_NORTH_M[1]
    if max(abs(east), abs(north)) > _OF_A_MAP_M and not is_utm:
        warn(
            f"{table.name}: its positions are read as metres, but ({east:.0f}, {north:.0f}) looks "
            f'like a point on a map, which may be in feet. Set {table.section}.length_unit = "ft" '
            f'or "m", or give the map\'s code, as in {table.section}.crs = "EPSG:2263"'
        )
