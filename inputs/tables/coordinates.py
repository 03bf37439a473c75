"""Which of a table's columns hold its positions, and those in degrees or in metres."""

import re

import numpy as np

from greenmec.inputs.tables import cells, headings
from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.columns import ABSENT, BY_WORDS, NAMED, Table
from greenmec.inputs.tables.notation import Notation
from greenmec.inputs.tables.projections import Projection
from greenmec.offloading.basics.arrays import Bools, Floats
from greenmec.offloading.basics.errors import warn

_NUMBER = r"-?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"
_WKT = r"(?i)^(?:SRID=\d+;)?POINT"
_PLAIN = (
    rf"(?i)^(?:(?:SRID=\d+;)?POINT ?Z?M? ?\( *{_NUMBER}(?: +{_NUMBER}){{1,3}} *\)"
    rf"|[(\[]? *{_NUMBER}(?: *[,;] *| +){_NUMBER} *[)\]]?)$"
)
# As QGIS, R, GeoJSON and KML write a point. All have the longitude first.
_EAST_FIRST = (
    rf"(?i)MULTIPOINT ?\(+ *({_NUMBER}) +({_NUMBER}) *\)+",
    rf"c\(({_NUMBER}), *({_NUMBER})\)",
    rf'(?=.*"Point")\{{.*"coordinates": *\[ *({_NUMBER}), *({_NUMBER})[^\[]*\}}',
    rf"(-?\d+\.\d+),(-?\d+\.\d+),{_NUMBER}",
)
_BELOW_AN_ADDRESS = rf"(?s).*\s\(({_NUMBER}), *({_NUMBER})\)"
# After the hemisphere, or at a mark that is no decimal comma.
_BETWEEN = (r"(?<=[\d°'\"′″ ][NS])[\s,;/]+", r"\s*[;/|]\s*", r",\s+", r"\s+", ",")
DEGREES, METRES, ONE_CELL = ("latitude", "longitude"), ("x", "y"), ("position",)
_OF_A_MAP_M = 1e5  # a local frame has no coordinates this large
_UTM_EAST_M, _UTM_NORTH_M = (1.6e5, 8.4e5), (1e6, 1e7)


def looks_like_one(cell: str) -> bool:
    """Two whole numbers could as well be one with a decimal comma."""
    if re.match(_WKT + r"\W", cell):
        return True
    is_fine = len(cell) < 200 and (len(re.findall(r"\d[.,]\d", cell)) >= 2 or "°" in cell)
    is_grouped = cells.is_number(cell)
    return is_fine and not is_grouped and not np.isnan(_two_angles(cell)).any()


def first_filled(column: Column) -> str:
    return next((column[row] for row in range(min(len(column), 30)) if column[row]), "")


def _srid_of(column: Column) -> str | None:
    code = re.match(r"(?i)SRID=(\d+);", first_filled(column))
    return f"EPSG:{code[1]}" if code and int(code[1]) else None


def pairs(table: Table) -> Floats:
    """The two numbers of each row, as they are written. NaN stands for an empty cell."""
    column = table.cells("position")
    form = re.fullmatch(rf"(.*?){_NUMBER}([,; ]+){_NUMBER}(\W*)", column[0])
    if form and re.match(_PLAIN, column[0]) and (alike := column.pairs(*form.groups())) is not None:
        return alike
    is_plain = column.matches(_PLAIN)
    plain = column if is_plain.all() else column.take(np.flatnonzero(is_plain))
    values, counts = plain.numbers_within()
    numbers = np.flatnonzero(~np.isnan(values))  # the others are words such as POINT
    first = np.searchsorted(numbers, np.cumsum(counts) - counts)
    found = np.full((len(column), 2), np.nan)
    found[is_plain] = np.column_stack([values[numbers[first]], values[numbers[first + 1]]])
    distinct, codes = column.take(np.flatnonzero(~is_plain)).distinct()
    others = np.array([_two_angles(cell) for cell in distinct]).reshape(-1, 2)
    is_empty = [cells.is_empty(cell) or cell.upper() == "POINT EMPTY" for cell in distinct]
    found[~is_plain] = others[codes]
    bad = np.zeros(len(column), bool)
    bad[~is_plain] = (np.isnan(others).any(axis=1) & ~np.array(is_empty, bool))[codes]
    table.reject("position", bad, 'which is no point such as "50.1, 8.6" or POINT(8.6 50.1)')
    return found


def _two_angles(cell: str) -> tuple[float, float]:
    """With decimal commas, or in degrees and minutes. Letters put the latitude first."""
    for form in (*_EAST_FIRST, _BELOW_AN_ADDRESS):
        if found := re.fullmatch(form, cell[:1000]):
            return float(found[1]), float(found[2])
    for between in _BETWEEN:
        if len(parts := re.split(between, cell.strip("()[] "))) == 2:
            if re.search("[EW]", parts[0]):
                parts.reverse()
            angles = cells.angle(parts[0], "NS"), cells.angle(parts[1], "EW")
            if not np.isnan(angles).any():
                return angles
    return np.nan, np.nan


def in_order(table: Table, role: str, found: Floats, order: str | None) -> Floats:
    """Latitude and longitude. Unless the setting or the file settles the order, custom does."""
    heading, first = table.heading(role), first_filled(table.cells(role))
    is_wkt = role == "route" or any(re.match(form, first) for form in (_WKT, *_EAST_FIRST))
    beyond = [bool(((axis > 90) | (axis < -90)).any()) for axis in found.T]
    if re.search(r"(?<![A-Za-z])[NS](?![A-Za-z])", first) and not is_wkt:
        order = "lat-lon"
    elif not order and any(beyond):
        order = "lon-lat" if beyond[0] else "lat-lon"
    settled = order or headings.order_in(heading)
    order = settled or ("lon-lat" if is_wkt or first.startswith("[") else "lat-lon")
    points = found if order == "lat-lon" else found[:, ::-1]
    latitude, longitude = points[np.isfinite(points[:, 0]).argmax()]
    what, other = ("latitude", "lon-lat") if order == "lat-lon" else ("longitude", "lat-lon")
    setting = f"{table.section}.coordinate_order"
    reading = f"{heading} has {what} first, and begins at {place(latitude, longitude)}"
    table.notes.append(reading if settled else f"{reading} ({setting})")
    # Programs keep to the standard, and name the column as they do.
    is_named_so = headings.roles_of(heading, headings.ONE_CELL | headings.TRIPS)
    is_either = first.startswith("[") or (" " not in first and "coord" in heading.casefold())
    if not (settled or (is_named_so and (is_wkt or not is_either))):
        warn(
            f"{table.name}: it is assumed that {reading}. If it begins at "
            f'{place(longitude, latitude)}, set {setting} = "{other}"; "{order}" confirms it'
        )
    return points


def place(latitude: float, longitude: float) -> str:
    return (
        f"{abs(latitude):.2f}° {'S' if latitude < 0 else 'N'} "
        f"{abs(longitude):.2f}° {'W' if longitude < 0 else 'E'}"
    )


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
        place for place, column in table.columns.items() if looks_like_one(first_filled(column))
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
        return of_pairs(table, "position", pairs(table), notation)
    points, geographic = np.empty((len(table.lines), 2)), taken[0].endswith("latitude")
    for role, axis in zip(taken, points.T, strict=True):
        table.numbers(role, may_be_thousands=not geographic, out=axis)
    if geographic:
        return _checked_degrees(table, points, *taken), True
    return _from_a_plane(table, taken, points, notation.length_unit, notation.crs)


def of_pairs(table: Table, role: str, pairs: Floats, notation: Notation) -> tuple[Floats, bool]:
    """As `read`, for the two numbers that each row has in the column of this role."""
    srid = _srid_of(table.cells(role))
    has_a_unit = notation.length_unit and not (notation.crs or srid or notation.coordinate_order)
    is_flat = "x" in table.named or has_a_unit or _beyond(pairs, 180).any()
    if is_flat or (srid and not Projection(srid).is_in_degrees):
        return _from_a_plane(table, (role, role), pairs, notation.length_unit, notation.crs or srid)
    points = in_order(table, role, pairs, notation.coordinate_order)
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
    table.notes.append(f"in {projection.name}, from {place(latitude, longitude)}")
    if np.isfinite(latitude) and not projection.is_made_for(latitude, longitude):
        warn(
            f"{table.name} begins at {place(latitude, longitude)}, far from where "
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
