"""Coordinates in a system that has an EPSG code."""

from typing import TYPE_CHECKING

import numpy as np

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS

_MARGIN_DEGREES = 5.0


class Projection:
    def __init__(self, code: str) -> None:
        import pyproj  # slow to import, and most runs never need it

        try:
            self._system: CRS = pyproj.CRS(code)
        except pyproj.exceptions.CRSError:
            raise InputError(f"{code} is no known coordinate system") from None
        if not (self._system.is_projected or self._system.is_geographic):
            raise InputError(f"{code} ({self._system.name}) is not a system of map coordinates")
        self.name = f"{code} ({self._system.name})"
        self.is_in_degrees = self._system.is_geographic
        self.unit_m = self._system.axis_info[0].unit_conversion_factor

    def in_degrees(self, points: Floats) -> Floats:
        """From east and north to latitude and longitude, which are infinite where there is none."""
        from pyproj import Transformer

        transformer = Transformer.from_crs(self._system, "EPSG:4326", always_xy=True)
        longitude, latitude = transformer.transform(points[:, 0], points[:, 1])
        degrees = np.column_stack([latitude, longitude])
        return np.where(np.isnan(points).any(axis=1, keepdims=True), np.nan, degrees)

    def is_made_for(self, latitude: float, longitude: float) -> bool:
        if (area := self._system.area_of_use) is None:
            return True
        width = (area.east - area.west) % 360 or 360
        east_of_it = (longitude - area.west + _MARGIN_DEGREES) % 360
        fits_north = area.south - _MARGIN_DEGREES <= latitude <= area.north + _MARGIN_DEGREES
        return fits_north and east_of_it <= width + 2 * _MARGIN_DEGREES
