"""A position in one cell: as well-known text (WKT), or as "latitude, longitude"."""

import re

import numpy as np

from greenmec.inputs.tables import cells, headings
from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.columns import Table
from greenmec.offloading.basics.arrays import Floats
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


def looks_like_one(cell: str) -> bool:
    """Two whole numbers could as well be one with a decimal comma."""
    if re.match(_WKT + r"\W", cell):
        return True
    is_fine = len(cell) < 200 and (len(re.findall(r"\d[.,]\d", cell)) >= 2 or "°" in cell)
    is_grouped = cells.is_number(cell)
    return is_fine and not is_grouped and not np.isnan(_two_angles(cell)).any()


def first_filled(column: Column) -> str:
    return next((column[row] for row in range(min(len(column), 30)) if column[row]), "")


def srid(column: Column) -> str | None:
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
