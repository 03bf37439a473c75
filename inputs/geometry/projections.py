"""Coordinate systems: what a file declares of its own, and the way from any to WGS 84.

Degrees are of WGS 84, unless `crs` names another datum and their heading does not say `WGS84`. With
a projection in `crs`, `x` and `y` become degrees, so the other files may have degrees.

A file's own system wins over `crs`, with a warning if they differ. WKT declares one by `SRID=`,
which must be the same in all rows. GeoJSON and GeoParquet are in WGS 84 unless they name another.
If a file's system is null or unknown, `crs` holds; without that, a warning says whether it is read
as metres or degrees.

GeoJSON, and `x` and `y`, stay in a declared plane that keeps distances well, so that they suit a
plain file in the same plane. They become degrees if `crs` is set, or if the other file has degrees
or another plane.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import printable

if TYPE_CHECKING:
    from pyproj import CRS

WGS_84, UNKNOWN = "EPSG:4326", ""
_MARGIN_DEGREES = 5.0
_MOST_STRETCH = 0.02  # of distances, in a declared plane that positions may stay in


class Declared(NamedTuple):
    """What a file's format says of its positions."""

    systems: Mapping[int, str] = {}  # by a column's place
    is_in_wgs_84: bool = False  # if it has degrees, whatever the setting `crs` is
    notes: tuple[str, ...] = ()
    plane: "Projection | None" = None  # once they have been read, if they stay in its metres


def code_of(system: object) -> str:
    """As pyproj takes it, from text or PROJJSON. WGS 84 has one spelling, to spare that import."""
    if isinstance(system, dict):
        known = system.get("id")
        if isinstance(known, dict) and known.get("authority") in ("EPSG", "OGC"):
            return code_of(f"{known['authority']}:{known.get('code')}")
        return json.dumps(system)
    text = str(system or UNKNOWN).strip()
    if code := re.fullmatch(r"(?i)(?:(?:urn:\S*)?(?:EPSG|SRID):*(?:[\d.]+:)? ?)?(\d{4,6})", text):
        return f"EPSG:{code[1]}"
    return WGS_84 if re.fullmatch(r"\S*CRS:?84", text) else text


def if_known(code: str, where: str) -> str:
    try:
        is_in_degrees(code or WGS_84)
    except InputError as error:
        warn(f"{where}: {error}, so the file is read as if it declared none")
        return UNKNOWN
    return code


def is_in_degrees(code: str) -> bool:
    return code == WGS_84 or Projection(code).is_in_degrees


def are_alike(code: str, other: str) -> bool:
    if code == other or UNKNOWN in (code, other):
        return code == other
    return Projection(code).system.equals(Projection(other).system, ignore_axis_order=True)


class Projection:
    def __init__(self, code: str) -> None:
        self.code, self.system = code, _system(code)
        name = self.system.name.replace("unknown", "an unnamed system")
        self.name = printable(f"{code} ({name})" if len(code) < 100 else name)
        self.is_in_degrees, self.is_local = self.system.is_geographic, self.system.is_engineering
        if not (self.system.is_projected or self.is_in_degrees or self.is_local):
            raise InputError(f"{self.name} is not a system of map coordinates")
        self.unit_m = self.system.axis_info[0].unit_conversion_factor

    def in_degrees(self, points: Floats) -> Floats:
        """From east and north to latitude and longitude, which are infinite where there is none."""
        import pyproj

        try:
            transformer = pyproj.Transformer.from_crs(self.system, WGS_84, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(f"{self.name} has no known place on Earth") from None
        longitude, latitude = transformer.transform(points[:, 0], points[:, 1])
        degrees = np.column_stack([latitude, longitude])
        return np.where(np.isnan(points).any(axis=1, keepdims=True), np.nan, degrees)

    def keeps_distances_at(self, point: Floats) -> bool:
        """Web Mercator does only at the equator, and is read there as everywhere else."""
        from pyproj import Geod

        if self.is_in_degrees or "Pseudo Mercator" in self.system.to_wkt():
            return False
        north, east = self.in_degrees(point + np.array([[1, 0], [0, 0], [0, 1]]) / self.unit_m).T
        metres = np.array(Geod(ellps="WGS84").line_lengths(east, north))
        return bool((np.abs(metres - 1) < _MOST_STRETCH).all())

    def is_made_for(self, latitude: float, longitude: float) -> bool:
        if (area := self.system.area_of_use) is None:
            return True
        width = (area.east - area.west) % 360 or 360
        east_of_it = (longitude - area.west + _MARGIN_DEGREES) % 360
        fits_north = area.south - _MARGIN_DEGREES <= latitude <= area.north + _MARGIN_DEGREES
        return fits_north and east_of_it <= width + 2 * _MARGIN_DEGREES


def _system(code: str) -> "CRS":
    import pyproj  # slow to import, and most runs never need it

    # PostGIS and many files give ESRI's numbers as if they were EPSG's.
    for spelling in (code, re.sub(r"^EPSG:(?=10\d{4}$|5[34]\d{3}$)", "ESRI:", code)):
        with suppress(pyproj.exceptions.CRSError, UnicodeError):
            return pyproj.CRS(spelling)
    raise InputError(f"{printable(code[:80])} is no known coordinate system")
