"""Kinds of file: GeoJSON, zips, workbooks, those that are refused, and the limits on all."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sqlite3
import tracemalloc
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat
from support.site_files import STATIONS, UES, layout, zipped

from greenmec import InputError, InputWarning
from greenmec.inputs.tables import sources
from greenmec.offloading.basics import limits

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")
PLACES = [[54.3205, 10.1405], [54.3215, 10.1425]]


def geojson(*geometries, **more):
    features = [
        {"type": "Feature", "id": f"m{n}", "geometry": shape, "properties": {"inp": 7.0, "lat": 0}}
        for n, shape in enumerate(geometries)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **more}, indent=1)


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


MASTS = geojson(*(point(longitude, latitude, 30) for latitude, longitude in PLACES))


@pytest.mark.parametrize(
    "content",
    [MASTS, MASTS.encode("utf-16"), gzip.compress(MASTS.encode()), zipped(masts_geojson=MASTS)],
    ids=["plain", "utf-16", "gzip", "zip"],
)
def test_geojson_points_have_longitude_first_and_their_properties_for_columns(tmp_path, content):
    found = layout(tmp_path, stations=content).stations
    assert (found.ids, found.owners, found.positions.tolist()) == (["m0", "m1"], ["7", "7"], PLACES)


def test_geojson_in_other_systems_and_without_geometry(tmp_path):
    def crs(code):
        return {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}

    mercator = geojson(point(1113194.91, 5621521.49), crs=crs(3857))
    assert layout(tmp_path, mercator.replace("inp", "mvno"), None).ues.positions[
        0
    ] == pytest.approx([45, 10])
    grid = layout(tmp_path, None, geojson(point(652100, 6862000), crs=crs(2154)))
    assert grid.stations.positions.tolist() == [[652100, 6862000]]
    feet = layout(tmp_path, None, geojson(point(3937 * 250, 3937 * 50), crs=crs(2263)))
    assert feet.stations.positions[0] == pytest.approx([1200 * 250, 1200 * 50])
    with pytest.warns(InputWarning, match=r"no position in 1 row \(row 2\)"):
        assert len(layout(tmp_path, stations=geojson(point(10.14, 54.32), None)).stations) == 1


def test_a_zip_gives_its_one_table_or_the_one_named(tmp_path):
    packed = zipped(**{"export/sites_csv": STATIONS, "README_txt": "hello", "__MACOSX/a_csv": "x"})
    assert layout(tmp_path, stations=packed).stations.ids == ["A", "B"]
    both = zipped(a_csv=STATIONS, b_csv=STATIONS.replace("A", "Z"))
    with pytest.raises(InputError, match=r'holds a.csv, b.csv: .*parts = \{ stations = "a.csv"'):
        layout(tmp_path, stations=both)
    assert layout(tmp_path, stations=both, parts={"stations": "b.csv"}).stations.ids == ["Z", "B"]


@pytest.mark.parametrize("state", ["hidden", "veryHidden", "visible"])
def test_a_hidden_sheet_is_passed_over_and_a_rival_is_named(tmp_path, state):
    book = openpyxl.Workbook()
    for title, text in (("Draft", UES.replace("007", "old")), ("Final", UES)):
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book["Draft"].sheet_state = state
    book.save(saved := io.BytesIO())
    if state == "visible":
        with pytest.warns(InputWarning, match="Draft, Final all fit.*topology.parts"):
            layout(tmp_path, saved.getvalue())
    else:
        assert layout(tmp_path, saved.getvalue()).ues.ids[0] == "007"
    assert layout(tmp_path, saved.getvalue(), parts={"ues": "Draft"}).ues.ids[0] == "old"


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table sites (x, y)")
    return connection.serialize()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (json.dumps([{"x": n, "y": n} for n in range(20_000)]), "JSON, but not GeoJSON"),
        ('{"x": 1, "y": 2}\n{"x": 3, "y": 4}\n', "JSON Lines"),
        (MASTS[:-20], "damaged JSON"),
        (geojson({"type": "Polygon", "coordinates": [[[0, 0]]]}), "feature 1 is a 'Polygon'"),
        ('<?xml version="1.0"?>\n<kml><Placemark/></kml>', "a KML file"),
        ("<sites>\n <site x='1'/>\n</sites>", "an XML file"),
        ("\n<!DOCTYPE html><html></html>", "a web page"),
        (database(), "SQLite"),
        (pickle.dumps([[1, 2]]), "pickle"),
        (bz2.compress(UES.encode()), "bzip2"),
        (lzma.compress(UES.encode()), "xz"),
        (b"PAR1\x15\x04\x15", "Parquet"),
        (zipped(sites_shp="", sites_dbf=""), "holds a shapefile"),
        (zipped(content_xml=""), "OpenDocument"),
        (zipped(photo_jpg=""), "no table, only photo.jpg"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_any_other_kind_is_named_for_what_it_is(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        layout(tmp_path, content)


def huge_npy():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue()


def huge_mat():
    savemat(file := io.BytesIO(), {"H": sparse.csc_matrix((10**6, 100))})
    return file.getvalue()


@pytest.mark.parametrize(
    ("key", "make", "words"),
    [
        ("ues", lambda: zipped(a_csv="x,y\n" + "1,2\n" * 10**6), "or more rows in .*a.csv"),
        ("ues", lambda: zipped(a_csv=b"1" * 90_000_000), "or more bytes in .*a.csv"),
        ("ues", lambda: geojson(*[point(1, 2)] * 2000), "or more rows"),
        ("gains", huge_npy, "10,000,000,000 or more entries"),
        ("gains", huge_mat, "100,000,000 or more entries"),
        ("gains", lambda: ("1e-4," * 500 + "1e-4\n") * 500, "or more entries"),
    ],
    ids=["zip rows", "zip bytes", "geojson", "npy", "mat", "csv matrix"],
)
@pytest.mark.slow
def test_the_limits_hold_unpacked_and_before_the_memory_is_taken(
    tmp_path, monkeypatch, key, make, words
):
    monkeypatch.setattr(sources, "MAX_TABLE_BYTES", 50_000_000)
    monkeypatch.setattr(limits, "MAX_UES", 1000)
    monkeypatch.setattr(limits, "MAX_LINKS", 10_000)
    content = make()
    tracemalloc.start()
    with pytest.raises(InputError, match=words):
        layout(tmp_path, **{key: content})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


CELLS = ["", "ue", "sbs", "gain", "id", "x", "y", "lat", "lon", "A", "007", "08", "1", "0", "1e-4"]
CELLS += ["-50", "1,5", "inf", "nan", "#N/A", '"', "47°N", "loss", "bits", "inp", "1e999", "[", "{"]


@settings(max_examples=300)
@given(
    st.sampled_from(["ues", "stations", "gains"]),
    st.sampled_from(",; \t"),
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=4),
)
def test_any_small_table_gives_a_sound_network_or_a_refusal(tmp_path, key, separator, rows):
    text = "\n".join(separator.join(row) for row in rows)
    warnings.simplefilter("ignore", InputWarning)
    try:
        network = layout(tmp_path, **{"ues": None, "stations": None, key: text})
    except InputError:
        return
    assert np.isfinite(network.links.gain).all() and len(set(network.links.ue)) == len(network.ues)
