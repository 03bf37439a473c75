"""Geometries as GeoJSON, WKT, WKB and GeoArrow have them, and the one point that each stands at."""

import io
import math
import re
import struct
from contextlib import suppress
from typing import Any

import numpy as np

WKT = r"(?i)^(?:SRID=\d+;)?((?:MULTI)?(?:POINT|POLYGON))[ ZM]*(?:\(|EMPTY)"
AT_CENTROIDS = "polygons stand at their centroids"
KINDS = ("POINT", "LINESTRING", "POLYGON", "MULTIPOINT", "MULTILINESTRING", "MULTIPOLYGON")
_PLAIN_WKB = {b"\1\1\0\0\0": "<dd", b"\0\0\0\0\1": ">dd"}
NOWHERE = math.nan, math.nan


def point_of(kind: str, coordinates: Any) -> tuple[float, float]:
    """Of coordinates that are nested as in GeoJSON. NaN for a line, several points or nonsense."""
    with suppress(ValueError, TypeError, LookupError, OverflowError):
        if "POLYGON" in kind:
            return _centroid([coordinates] if kind == "POLYGON" else coordinates)
        if "POINT" in kind:
            [point] = [coordinates] if kind == "POINT" else coordinates
            return (float(point[0]), float(point[1])) if isinstance(point, list) else NOWHERE
    return NOWHERE


def _centroid(polygons: Any) -> tuple[float, float]:
    origin = np.array(polygons[0][0][0][:2], float)  # or large coordinates would cancel
    area, moment = 0.0, np.zeros(2)
    with np.errstate(all="ignore"):
        for rings in polygons:
            for place, ring in enumerate(rings):
                here = np.array([(corner[0], corner[1]) for corner in ring], float) - origin
                there = np.roll(here, -1, axis=0)
                cross = here[:, 0] * there[:, 1] - here[:, 1] * there[:, 0]
                cross *= np.sign(cross.sum()) * (-1 if place else 1)  # later rings are holes
                area, moment = area + cross.sum(), moment + cross @ (here + there)
        east, north = (origin + moment / (3 * area)).tolist()
    return (east, north) if area > 0 else NOWHERE


def point_of_wkt(text: str) -> tuple[float, float]:
    if not (kind := re.match(WKT, text)) or text.count("(") != text.count(")"):
        return NOWHERE
    polygons = [
        [
            [corner.split() for corner in ring.split(",")]
            for ring in re.findall(r"\(([^()]+)\)", part)
        ]
        for part in re.split(r"(?<=\))\s*\)\s*,", text)
    ]
    if "POLYGON" in kind[1].upper():
        return point_of("MULTIPOLYGON", polygons)
    return point_of("MULTIPOINT", [point for ring in polygons[0] for point in ring])


def as_wkt(kind: str, coordinates: Any) -> str:
    """Without heights. An empty geometry is an empty cell."""

    def nested(part: Any) -> str:
        part = list(part.values()) if isinstance(part, dict) else part or [math.nan] * 2
        if isinstance(part[0], float):
            return f"{part[0]} {part[1]}"
        return f"({', '.join(map(nested, part))})"

    text = nested([coordinates] if kind == "POINT" else coordinates)
    return "" if "nan" in text else f"{kind} {text}"


def wkb_as_wkt(data: bytes) -> str | None:
    """None if it is no well-known binary."""
    if len(data) == 21 and (layout := _PLAIN_WKB.get(data[:5])):  # for speed
        east, north = struct.unpack(layout, data[5:])
        return "" if math.isnan(east) else f"POINT ({east} {north})"
    with suppress(struct.error, LookupError, RecursionError):
        srid, kind, coordinates = _geometry(stream := io.BytesIO(data))
        if not stream.read(1):
            text = as_wkt(kind, coordinates)
            return text and srid + text
    return None


def _geometry(stream: io.BytesIO) -> tuple[str, str, Any]:
    """ISO adds thousands to the type for z and m. PostGIS sets its top bits, also for an SRID."""
    order = {b"\0": ">", b"\1": "<"}[stream.read(1)]

    def take(form: str) -> Any:
        return struct.unpack(order + form, stream.read(struct.calcsize(order + form)))

    def nested(depth: int) -> Any:
        return [nested(depth - 1) for _ in range(*take("I"))] if depth else take("d" * axes)

    [code] = take("I")
    srid = "SRID={};".format(*take("I")) if code & 1 << 29 else ""
    thousands, number = divmod(code % (1 << 29) - 1, 1000)
    axes, kind = (2, 3, 3, 4)[thousands] + (code >> 30).bit_count(), KINDS[number]
    if kind.startswith("MULTI"):
        return srid, kind, [_geometry(stream)[2] for _ in range(*take("I"))]
    return srid, kind, nested(number)
