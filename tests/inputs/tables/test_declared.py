"""What a format declares wins: coordinate systems, geometries and bytes."""

import io
import json
import struct
from datetime import time, timedelta

import numpy as np
import pyarrow as pa
import pyproj
import pytest
from pyarrow import parquet
from support.site_files import layout, workbook
from support.traces import packed, places, traced

from greenmec import InputError, InputWarning, Scenario

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")
FRANKFURT, TOKYO, INDIANA = (50.11, 8.68), (35.68, 139.7), (39.77, -86.16)
LOCAL = "+proj=aeqd +lat_0=50.11 +lon_0=8.68 +datum=WGS84"


def in_system(system, place):
    return pyproj.Transformer.from_crs(4326, system, always_xy=True).transform(*place[::-1])


def wkb(*point):
    return struct.pack("<BIdd", 1, 1, *point)


def geoparquet(geometries, columns=(), **about):
    metadata = {"geo": json.dumps({"columns": {"shape": about}})}
    table = pa.table({"shape": geometries, **dict(columns)}, metadata=metadata)
    parquet.write_table(table, saved := io.BytesIO())
    return saved.getvalue()


def geojson(coordinates, system=None, kind="Point"):
    feature = {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}}
    return json.dumps(feature | {"crs": system and {"properties": {"name": system}}})


def first(folder, ues, stations=None, **topology):
    return layout(folder, ues, stations, **topology).ues.positions[0].tolist()


def at(place):
    return pytest.approx(place, abs=1e-6)


@pytest.mark.parametrize(
    ("system", "place"),
    [
        ("EPSG:4301", TOKYO),
        ("ESRI:102673", INDIANA),
        (LOCAL, FRANKFURT),
        ("EPSG:3395", FRANKFURT),
        ("EPSG:4647", FRANKFURT),
    ],
)
def test_any_system_is_read_wherever_it_is_declared(tmp_path, system, place):
    x, y = in_system(system, place)
    stations, crs = "lat_wgs84,lon_wgs84\n{},{}\n".format(*place), pyproj.CRS(system)
    for spelling in (crs.to_json_dict(), crs.to_wkt()):
        assert first(tmp_path, geoparquet([wkb(x, y)], crs=spelling), stations) == at(place)
    assert first(tmp_path, geojson([x, y], system), stations) == at(place)
    found = layout(tmp_path, f"x,y\n{x},{y}\n", stations, crs=system)
    assert [*found.ues.positions[0], *found.stations.positions[0]] == at(place * 2)


def test_a_datum_holds_for_latitudes_and_longitudes(tmp_path):
    east, north = in_system(4301, TOKYO)
    text, columns = f"lat,lon\n{north},{east}\n", {"lat": [north], "lon": [east]}
    assert first(tmp_path, text, crs=4301) == at(TOKYO)
    assert first(tmp_path, text, crs=4301, reader="format-3") == [north, east]
    assert first(tmp_path, f"geom\nSRID=4301;POINT({east} {north})\n") == at(TOKYO)
    assert first(tmp_path, geoparquet([wkb(east, north)], columns, crs="EPSG:4301")) == at(TOKYO)


def test_a_plane_is_kept_for_a_file_that_declares_none_and_left_for_another_plane(tmp_path):
    x, y = in_system(25832, FRANKFURT)
    ues = geojson([x, y], "EPSG:25832")
    assert first(tmp_path, ues, f"x,y\n{x},{y}\n") == [x, y]
    assert first(tmp_path, ues, geojson(in_system(4647, FRANKFURT), "EPSG:4647")) == at(FRANKFURT)
    assert first(tmp_path, geojson([0, 0], "EPSG:3857"), "lat,lon\n0,0\n") == [0, 0]


def test_a_files_own_system_wins_over_the_settings(tmp_path):
    ues = geoparquet([wkb(*in_system(2965, INDIANA))], crs="EPSG:2965")
    assert first(tmp_path, ues, length_unit="m", crs=2965) == at(INDIANA)
    with pytest.warns(InputWarning, match="declares EPSG:2965.*topology.crs, EPSG:32616"):
        assert first(tmp_path, ues, crs=32616) == at(INDIANA)
    assert first(tmp_path, geojson(INDIANA[::-1]), crs=32616) == at(INDIANA)


@pytest.mark.parametrize(("step", "read"), [(40, "metres"), (0.001, "degrees")])
def test_an_unknown_system_is_warned_of_until_it_is_set(tmp_path, step, read):
    ues = geoparquet([wkb(5, 6), wkb(5 + step, 6)], crs=None)
    with pytest.warns(InputWarning, match=f"no known coordinate system, and is read as {read}"):
        assert first(tmp_path, ues) == ([5, 6] if read == "metres" else [6, 5])
    assert first(tmp_path, ues, length_unit="m") == [5, 6]
    assert first(tmp_path, ues, crs=4326, area_m=1e6) == [6, 5]


def test_the_files_of_a_trace_have_one_system(tmp_path):
    zones = {f"{n}.pq": geoparquet([wkb(5e5, 0)], {"time": [n]}, crs=n) for n in (32632, 32633)}
    with pytest.raises(InputError, match="declare different coordinate systems"):
        traced(tmp_path, None, packed(tmp_path / "zones", zones).name).world()


@pytest.mark.parametrize(
    ("encoding", "geometry"),
    [
        ("WKB", struct.pack("<BIddd", 1, 1001, 8.68, 50.11, 30)),
        ("WKB", struct.pack(">BIIddd", 0, 0xA0000001, 4326, 8.68, 50.11, 30)),
        ("WKB", struct.pack("<BII", 1, 4, 1) + wkb(8.68, 50.11)),
        ("point", {"x": 8.68, "y": 50.11}),
        ("multipoint", [[8.68, 50.11, 30.0]]),
    ],
)
def test_each_form_of_a_point_in_geoparquet(tmp_path, encoding, geometry):
    assert first(tmp_path, geoparquet([geometry], encoding=encoding)) == list(FRANKFURT)


# A square of 4 around (2, 2), less one of 1 around (1.5, 1.5).
RINGS = [[[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]], [[1, 1], [2, 1], [2, 2], [1, 2], [1, 1]]]
IN_WKT = "(0 0, 4 0, 4 4, 0 4, 0 0), (1 1, 2 1, 2 2, 1 2, 1 1)"
IN_WKB = struct.pack("<BII", 1, 3, 2) + b"".join(
    struct.pack("<I10d", 5, *np.ravel(ring)) for ring in RINGS
)


@pytest.mark.parametrize(
    ("content", "centre"),
    [
        (geojson(RINGS, kind="Polygon"), 30.5 / 15),
        (f'id,wkt\na,"POLYGON ({IN_WKT})"\n', 30.5 / 15),
        (f"MULTIPOLYGON (({IN_WKT}), ((5 5, 5 6, 6 6, 6 5, 5 5)))\n", 36 / 16),
        (geoparquet([IN_WKB]), 30.5 / 15),
        (geoparquet([np.array(RINGS, float).tolist()], encoding="polygon"), 30.5 / 15),
    ],
    ids=["geojson", "wkt", "bare-wkt", "wkb", "geoarrow"],
)
def test_a_polygon_stands_at_its_centroid(tmp_path, content, centre):
    found = layout(tmp_path, content, None)
    assert found.ues.positions[0] == pytest.approx([centre, centre])
    assert "polygons stand at their centroids" in found.readings[0].notes


@pytest.mark.parametrize(
    "content",
    [
        geojson([[[0, 0], [1]]], kind="Polygon"),
        geojson("12.5,50"),
        f'geometry\n"POLYGON ({IN_WKT[:-9]}"\n',
        'geometry\n"MULTIPOINT ((1 2), (3 4))"\n',
        geoparquet([wkb(1, 2), IN_WKB[:-3]]),
    ],
    ids=["corner", "text", "cut-wkt", "two-points", "cut-wkb"],
)
def test_a_geometry_without_one_position_is_refused(tmp_path, content):
    with pytest.raises(InputError, match=r"without one position|no point such as"):
        first(tmp_path, content)


def test_lines_of_wkt_need_no_header_and_a_point_wins_over_a_polygon(tmp_path):
    assert first(tmp_path, "POINT (5200.5 7100)\n\nPOINT (5400 7150)\n") == [5200.5, 7100]
    assert first(tmp_path, f'geometry,geom\n"POLYGON ({IN_WKT})",POINT (1 3)\n') == [3, 1]


def test_bytes_that_are_no_text_are_ids_in_hex(tmp_path):
    columns = {"id": [b"\x3c\xfb\x90", b"\x3c\xfb\x91", "café".encode()]}
    ues = geoparquet([wkb(8, 50 + n / 1000) for n in range(3)], columns)
    assert layout(tmp_path, ues, None).ues.ids == ["3cfb90", "3cfb91", "café"]


@pytest.mark.parametrize(
    ("header", "form", "bad"),
    [
        ("lat,lon", "{},8.6", "400.2,8.6"),
        ("geometry", "POINT (8.6 {})", "POINT (8.6 400.2)"),
        ("geometry", "POINT (8.6 {})", "POINT (8.6 96.1)"),
    ],
)
def test_a_few_impossible_rows_of_a_trace_are_left_out(tmp_path, header, form, bad):
    def trace(*cells):
        rows = "".join(f"a,{60 * n},{cell}\n" for n, cell in enumerate(cells))
        return traced(tmp_path, f"id,time,{header}\n{rows}", periods__interval_s=60)

    with pytest.warns(InputWarning) as caught:
        found = places(trace(form.format(50.1), bad, form.format(50.102)))
    assert found == [{"a": (north, 8.6)} for north in (50.1, 50.101, 50.102)]
    assert "row 3" in str(caught[0].message) and "outside -90 to 90" in str(caught[0].message)
    if header == "lat,lon":
        with pytest.raises(InputError, match=r"row 22: .*outside -90 to 90"):
            trace(*[form.format(50.1)] * 20, *[bad] * 4).world()


@pytest.mark.parametrize("cell", [timedelta(milliseconds=40), time(microsecond=40_000)])
def test_a_workbooks_duration_wins_over_its_heading(tmp_path, cell):
    (path := tmp_path / "ues.xlsx").write_bytes(workbook([["x", "y", "deadline_ms"], [0, 0, cell]]))
    assert Scenario(topology={"ues": path}, compute={}).layout().ues.specs["deadline_s"] == [0.04]
