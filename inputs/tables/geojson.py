"""GeoJSON features as the rows of a table. A feature's row number is its place in the file."""

import json
import math
import re
from typing import Any

from greenmec.inputs.geometry import projections, shapes
from greenmec.inputs.geometry.projections import WGS_84, Declared
from greenmec.inputs.tables.blocks import Row
from greenmec.inputs.tables.headings import POSITIONS, roles_of
from greenmec.offloading.basics.errors import InputError


def geojson_rows(text: str, name: str) -> tuple[list[Row], Declared]:
    document = _parsed(text, name)
    features = [document] if document["type"] == "Feature" else document.get("features")
    if not isinstance(features, list) or not all(isinstance(one, dict) for one in features):
        raise InputError(f"{name} has no list of GeoJSON features")
    records, has_polygons = [], False
    for number, feature in enumerate(features, 1):
        properties = feature.get("properties")
        record = dict(properties) if isinstance(properties, dict) else {}
        if "id" in feature and "id" not in map(str.lower, record):
            record["id"] = feature["id"]
        kind, point = _point(feature.get("geometry"), f"{name}, feature {number}")
        has_polygons |= "POLYGON" in kind
        records.append((point, record))
    keys = list(dict.fromkeys(key for _, record in records for key in record))
    keys = [key for key in keys if not _is_a_position(key)]
    system = projections.if_known(_coordinate_system(document.get("crs")), name)
    header = (
        ["longitude", "latitude"] if system and projections.is_in_degrees(system) else ["x", "y"]
    )
    rows = [[*point, *(_text(record.get(key)) for key in keys)] for point, record in records]
    declared = Declared({0: system, 1: system}, notes=(shapes.AT_CENTROIDS,) * has_polygons)
    return list(enumerate([header + keys, *rows])), declared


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


def _coordinate_system(crs: Any) -> str:
    """Files from before RFC 7946 may name another system than WGS 84, or link to one."""
    about = crs.get("properties") if isinstance(crs, dict) else None
    if isinstance(about, dict) and "name" in about:
        crs = about["name"]
    elif about and (code := re.search(r"(?i)(EPSG|ESRI)\b.*?(\d{4,6})", str(crs))):
        crs = f"{code[1]}:{code[2]}"
    return projections.code_of(crs or WGS_84)


def _point(geometry: Any, where: str) -> tuple[str, list[str]]:
    """With its kind."""
    if not isinstance(geometry, dict) or not geometry.get("coordinates", True):
        return "", ["", ""]
    kind = str(geometry.get("type"))
    point = shapes.point_of(kind.upper(), geometry.get("coordinates"))
    if math.isnan(sum(point)):
        raise InputError(
            f"{where} is a {kind!r:.40} without one position: a UE or SBS needs a point of two "
            "numbers, or a polygon with an area"
        )
    return kind.upper(), list(map(str, point))


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).strip()
