"""Which of a table's columns hold its positions, and those in degrees or in metres.

- Latitude and longitude are degrees, in decimals or as in `47°12'01.8"N`.
- `x` and `y` are in the unit of their headings, or else in `length_unit`, or else in metres. Values
  that look like degrees, or like a map's feet, are warned of.
- `POINT(8.6 50.1)` and `[8.6, 50.1]` have the longitude first, as do the points of QGIS, R and KML.
  A file of nothing but WKT needs no header.
- `50.1, 8.6` has the latitude first, also in brackets below an address.
- A polygon stands at its centroid.

Two numbers in one column are degrees, unless one exceeds 180 or `length_unit` is set. Their order
is settled by the letters N and S, by `coordinate_order`, by a value beyond 90, or by a heading such
as `lon_lat`. Otherwise the run shows where the file begins, so that you can check it.
"""

import re

import numpy as np

from greenmec.inputs.geometry import projections, shapes
from greenmec.inputs.geometry.projections import UNKNOWN, WGS_84, Projection
from greenmec.inputs.tables import cells, headings
from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.columns import ABSENT, BY_WORDS, NAMED, Table
from greenmec.inputs.tables.notation import Notation, size_of
from greenmec.offloading.basics.arrays import Bools, Floats
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.units import LENGTH
from greenmec.offloading.basics.wording import counted

_NUMBER = r"-?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"
_PLAIN = (
    rf"(?i)^(?:(?:SRID=\d+;)?POINT ?Z?M? ?\( *{_NUMBER}(?: +{_NUMBER}){{1,3}} *\)"
    rf"|[(\[]? *{_NUMBER}(?: *[,;] *| +){_NUMBER} *[)\]]?)$"
)
# As R, GeoJSON and KML write a point. All have the longitude first.
_EAST_FIRST = (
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
# A trace may lose so many impossible positions, or this share if that is more, but never half.
_FEW_ROWS, _FEW_OF_ALL = 3, 0.05
_CLOSE = 2.0  # degrees. In metres, no network is so small.


def looks_like_one(cell: str) -> bool:
    """Two whole numbers could as well be one with a decimal comma."""
    if re.match(shapes.WKT, cell):
        return True
    is_fine = len(cell) < 200 and (len(re.findall(r"\d[.,]\d", cell)) >= 2 or "°" in cell)
    is_grouped = cells.is_number(cell)
    return is_fine and not is_grouped and not np.isnan(_two_angles(cell)).any()


def first_filled(column: Column) -> str:
    return next((column[row] for row in range(min(len(column), 30)) if column[row]), "")


def _is_a_polygon(column: Column) -> bool:
    return "POLYGON" in first_filled(column)[:30].upper()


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
    table.review_errors("position", odd := np.flatnonzero(~is_plain))
    distinct, codes = column.take(odd).distinct()
    others = np.array([_two_angles(cell) for cell in distinct]).reshape(-1, 2)
    is_empty = [cells.is_empty(cell) or cell.upper().endswith(" EMPTY") for cell in distinct]
    if distinct.matches("(?i)POLYGON").any():
        table.notes.append(shapes.AT_CENTROIDS)
    found[~is_plain] = others[codes]
    bad = np.zeros(len(column), bool)
    bad[~is_plain] = (np.isnan(others).any(axis=1) & ~np.array(is_empty, bool))[codes]
    table.reject("position", bad, 'which is no point such as "50.1, 8.6" or POINT(8.6 50.1)')
    return found


def _two_angles(cell: str) -> tuple[float, float]:
    """With decimal commas, or in degrees and minutes. Letters put the latitude first."""
    if re.match(shapes.WKT, cell):
        return shapes.point_of_wkt(cell)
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


def in_order(
    table: Table, role: str, found: Floats, order: str | None, is_declared: bool
) -> Floats:
    """Latitude and longitude. Unless the setting or the file settles the order, custom does."""
    heading, first = table.heading(role), first_filled(table.cells(role))
    is_wkt = role == "route" or any(re.match(form, first) for form in (shapes.WKT, *_EAST_FIRST))
    beyond = [not _can_be_spared(table, _beyond(axis, 90)) for axis in found.T]
    if re.search(r"(?<![A-Za-z])[NS](?![A-Za-z])", first) and not is_wkt:
        order = "lat-lon"
    elif not order and any(beyond):
        order = "lon-lat" if beyond[0] else "lat-lon"
    settled = order or ("lon-lat" if is_declared else headings.order_in(heading))
    order = settled or ("lon-lat" if is_wkt or first.startswith("[") else "lat-lon")
    points = found if order == "lat-lon" else found[:, ::-1]
    latitude, longitude = _first(points)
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
    held = [place for place in held if not _is_a_polygon(table.columns[place])] or held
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
    declared = _declared(table, taken, notation.crs)
    if geographic and (not declared or projections.is_in_degrees(declared)):
        return _from_degrees(table, taken, points, declared, notation), True
    if geographic:
        taken, points = taken[::-1], points[:, ::-1]
    return _from_a_plane(table, taken, points, declared, notation)


def of_pairs(table: Table, role: str, pairs: Floats, notation: Notation) -> tuple[Floats, bool]:
    """As `read`, for the two numbers that each row has in the column of this role."""
    taken = role, role
    declared = _declared(table, taken, notation.crs)
    if declared:
        is_flat = not projections.is_in_degrees(declared)
    else:
        is_flat = _seem_flat(table, pairs, notation, is_unknown=declared == UNKNOWN)
    if is_flat:
        return _from_a_plane(table, taken, pairs, declared, notation)
    points = in_order(table, role, pairs, notation.coordinate_order, declared is not None)
    return _from_degrees(table, taken, points, declared, notation), True


def _declared(table: Table, taken: tuple[str, ...], setting: str | None) -> str | None:
    """The system that the file itself gives these columns. It wins over the setting."""
    places = (table.taken[role.removeprefix("end_")] for role in taken)  # a trip ends as it begins
    code, other = map(table.declared.systems.get, places)
    column = table.cells(taken[0])
    if not code and (srid := re.match(r"(?i)SRID=([1-9]\d*);", first_filled(column))):
        code = other = f"EPSG:{srid[1]}"
        if column.count(srid[0]) < len(column):
            odd = column.matches("(?i)^SRID=") & ~column.matches(f"(?i)^{srid[0]}")
            table.reject(taken[0], odd, f"but the first is in {code}: convert all to one system")
    if code is None or code != other or (code == WGS_84 and "x" in table.named):
        return None
    code = projections.if_known(code, table.name)
    if not code or not setting or projections.are_alike(code, setting):
        return code
    # Beside a file in plain degrees, a projection is meant for the other file's x and y.
    if code != WGS_84 or projections.is_in_degrees(setting):
        warn(
            f"{table.name} declares {Projection(code).name} and is read so. {table.section}.crs, "
            f"{Projection(setting).name}, holds only for files that declare none"
        )
    return code


def _seem_flat(table: Table, pairs: Floats, notation: Notation, *, is_unknown: bool) -> bool:
    """Whether points in one cell are lengths. `is_unknown` if the file says that it cannot tell."""
    is_settled = notation.crs or notation.coordinate_order
    if "x" in table.named or (notation.length_unit and not is_settled):
        return True
    if (far := _beyond(pairs, 180)).any():
        if not _can_be_spared(table, far[:, 0] | far[:, 1]):
            return True
        is_unknown = is_unknown or not _are_close(pairs)
    if not is_unknown or notation.coordinate_order:
        return False
    if notation.crs:
        return not (projections.is_in_degrees(notation.crs) or _are_close(pairs))
    is_flat = not _are_close(pairs)
    warn(
        f"{table.name} has no known coordinate system, and is read as "
        f'{"metres" if is_flat else "degrees"}. For degrees set {table.section}.crs = "{WGS_84}", '
        f'and for metres {table.section}.length_unit = "m"'
    )
    return is_flat


def _are_close(pairs: Floats) -> bool:
    """Whether half the rows are so near the middle that they can only be in degrees."""
    some = pairs[np.isfinite(pairs).all(axis=1)]
    return not len(some) or bool(np.median(np.abs(some - np.median(some, 0)), 0).max() < _CLOSE)


def _beyond(values: Floats, limit: float) -> Bools:
    return (values > limit) | (values < -limit)


def _can_be_spared(table: Table, bad: Bools) -> bool:
    """A few rows of a trace are a logger's slips. Many mean that the file is misread."""
    most = min(max(_FEW_ROWS, _FEW_OF_ALL * len(bad)), (len(bad) - 1) / 2)
    return bool(np.count_nonzero(bad) <= (most if table.section == "mobility" else 0))


def _drop_impossible(table: Table, points: Floats, *checks: tuple[str, Bools, str]) -> None:
    """Each check is a role, its bad rows and the cause. Those rows lose their position."""
    bad = np.logical_or.reduce([rows for _, rows, _ in checks])
    try:
        for check in checks:
            table.reject(*check)
    except InputError as error:
        if not _can_be_spared(table, bad):
            raise
        warn(f"{error}. Such a position counts as none ({counted(int(bad.sum()), 'row')})")
        points[bad] = np.nan


def _from_degrees(
    table: Table, taken: tuple[str, ...], points: Floats, declared: str | None, notation: Notation
) -> Floats:
    """Latitudes and longitudes in WGS 84."""
    latitude, longitude = points.T
    if not -90 <= points.min() <= points.max() <= 90:
        points[(latitude == 91) & np.isin(longitude, (0, 181))] = np.nan  # a ship's "not available"
        north, east = _beyond(latitude, 90), _beyond(longitude, 180)
        swapped = not (_beyond(latitude, 180).any() or _beyond(longitude, 90).any())
        hint = ": are latitude and longitude swapped?" if swapped else ""
        _drop_impossible(
            table,
            points,
            (taken[0], north, f"outside -90 to 90{hint}"),
            (taken[1], east, "outside -180 to 180"),
        )
    is_plain = table.declared.is_in_wgs_84 or "wgs" in table.heading(taken[0]).casefold()
    code = declared or (None if is_plain else notation.crs)
    if code and code != WGS_84 and (projection := Projection(code)).is_in_degrees:
        return _projected(table, taken, points[:, ::-1], projection)
    return points


def _length_unit(table: Table, role: str) -> float | None:
    """An axis without a unit has the one that is given for the other."""
    units, stated = table.units, headings.length_unit(table.heading(role))
    given = units.get(role) or (None if stated else units.get("x") or units.get("y"))
    return size_of(given, LENGTH) if given else stated


def _from_a_plane(
    table: Table, taken: tuple[str, ...], points: Floats, declared: str | None, notation: Notation
) -> tuple[Floats, bool]:
    stated = [_length_unit(table, role) or notation.length_unit for role in taken]
    projection = Projection(code) if (code := declared or notation.crs) else None
    own_m = projection.unit_m if projection else 1.0
    if not (declared or (projection and projection.is_in_degrees)):
        factors = [(unit or own_m) / own_m for unit in stated]
        if factors != [1, 1]:
            points = points * factors
            table.notes.append(f"x counts in {factors[0] * own_m:.7g} m")
    if not -1e9 <= points.min() <= points.max() <= 1e9:
        cause = "more than a million kilometres away"
        axes = zip(taken, points.T, strict=True)
        _drop_impossible(table, points, *((role, _beyond(axis, 1e9), cause) for role, axis in axes))
    if not projection:
        table.in_metres = table.in_metres or bool(stated[0])
        if not table.in_metres:
            _warn_of_odd_metres(table, taken, points)
        return points, False
    # Declared x and y stay as they are, to suit another file in that plane which declares nothing.
    may_stay = not notation.crs and taken[0] != taken[1]
    if not (projection.is_local or (may_stay and projection.keeps_distances_at(_first(points)))):
        return _projected(table, taken, points, projection), True
    table.in_metres = True
    table.declared = table.declared._replace(plane=None if projection.is_local else projection)
    table.notes.append(f"in the plane of {projection.name}")
    return points * own_m, False


def _first(points: Floats) -> Floats:
    first: Floats = points[np.isfinite(points[:, 0]).argmax()]
    return first


def _projected(
    table: Table, taken: tuple[str, ...], points: Floats, projection: Projection
) -> Floats:
    degrees = projection.in_degrees(points)
    outside = _beyond(degrees[:, 0], 90) | _beyond(degrees[:, 1], 180)
    _drop_impossible(table, degrees, (taken[0], outside, f"outside {projection.name}"))
    latitude, longitude = _first(degrees)
    table.notes.append(f"in {projection.name}, from {place(latitude, longitude)}")
    if np.isfinite(latitude) and not projection.is_made_for(latitude, longitude):
        warn(
            f"{table.name} begins at {place(latitude, longitude)}, far from where "
            f"{projection.name} is used: check {table.section}.crs, and that x is east"
        )
    return degrees


def _warn_of_odd_metres(table: Table, taken: tuple[str, ...], points: Floats) -> None:
    """Maps are drawn in feet too, and some stretch their metres. UTM does neither."""
    east, north = _first(points)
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
