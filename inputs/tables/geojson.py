"""GeoJSON points as the rows of a table. A feature's row number is its place in the file."""

import json
import math
import re
from contextlib import suppress
from typing import Any

from greenmec.inputs.tables.headings import POSITIONS, roles_of
from greenmec.inputs.tables.projections import Projection
from greenmec.offloading.basics.errors import InputError, warn

_EQUATOR_RADIUS_M = 6_378_137.0
_UNITS = {1.0: "m", 0.3048: "ft", 0.304800609601: "ftUS"}


def geojson_rows(text: str, name: str) -> list[tuple[int, list[str]]]:
    document = _parsed(text, name)
    features = [document] if document["type"] == "Feature" else document.get("features")
    if not isinstance(features, list) or not all(isinstance(one, dict) for one in features):
        raise InputError(f"{name} has no list of GeoJSON features")
    system = _coordinate_system(document, name)
    records = []
    for number, feature in enumerate(features, 1):
        properties = feature.get("properties")
        record = dict(properties) if isinstance(properties, dict) else {}
        if "id" in feature and "id" not in map(str.lower, record):
            record["id"] = feature["id"]
        records.append((_point(feature, system, f"{name}, feature {number}"), record))
    keys = list(dict.fromkeys(key for _, record in records for key in record))
    keys = [key for key in keys if not _is_a_position(key)]
    header = ["longitude", "latitude"]
    if system in _UNITS.values():
        header = [f"x ({system})", f"y ({system})"]
    rows = [[*point, *(_text(record.get(key)) for key in keys)] for point, record in records]
    return list(enumerate([header + keys, *rows]))


def _is_a_position(key: str) -> bool:
    """The geometry says where a point is. A property that says so too is left out."""
    return bool(roles_of(key, POSITIONS))


def _parsed(text: str, name: str) -> dict[str, Any]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        several = "Extra data" in str(error)
        what = "JSON Lines: export it as CSV or GeoJSON" if several else f"damaged JSON: {error}"
        raise InputError(f"{name} is {what}") from None
    if not isinstance(document, dict) or document.get("type") not in (
        "FeatureCollection",
        "Feature",
    ):
        raise InputError(f"{name} is JSON, but not GeoJSON features: export it as CSV or GeoJSON")
    return document


def _coordinate_system(document: dict[str, Any], name: str) -> str:
    """Files from before RFC 7946 may name another system than WGS 84."""
    code = re.search(r"EPSG:*(?:[\d.]*:)?(\d+)", json.dumps(document.get("crs")))
    # EPSG numbers its systems in degrees from 4000 to 4999; GDA2020's came later.
    if not code or 4000 <= int(code[1]) < 5000 or code[1] == "7844":
        return "degrees"
    if code[1] in ("3857", "900913"):
        return "mercator"
    with suppress(InputError):
        projection = Projection(f"EPSG:{code[1]}")
        if projection.is_in_degrees:
            return "degrees"
        if unit := _UNITS.get(round(projection.unit_m, 12)):
            return unit
    warn(f"{name} is in EPSG:{code[1]}, which is read as metres; if it is not, export it in WGS 84")
    return "m"


def _point(feature: dict[str, Any], system: str, where: str) -> list[str]:
    geometry = feature.get("geometry")
    if not isinstance(geometry, dict) or not (point := geometry.get("coordinates", [None])):
        return ["", ""]
    kind = geometry.get("type")
    if kind == "MultiPoint" and isinstance(point, list) and len(point) == 1:
        kind, point = "Point", point[0]
    if kind != "Point":
        raise InputError(f"{where} is a {kind!r:.40}, and only points can be UEs or SBSs")
    if not isinstance(point, list) or [type(v) in (int, float) for v in point[:2]] != [True, True]:
        raise InputError(f"{where} has no two numbers for coordinates")
    east, north = point[:2]
    if system == "mercator":  # its metres are stretched, by half at 48° of latitude
        east, north = (min(max(value / _EQUATOR_RADIUS_M, -10), 10) for value in (east, north))
        east, north = math.degrees(east), math.degrees(math.atan(math.sinh(north)))
    return [str(east), str(north)]


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).strip()
