"""Positions in one cell, in other units, and in map projections."""

import json

import numpy as np
import pytest
from support.site_files import layout
from support.traces import places, traced

from greenmec import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")


def positions(folder, text, name="ues.csv", **topology):
    return layout(folder, text, None, name=name, **topology).ues.positions


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("geometry", "POINT (8.6 50.1)"),
        ("WKT", "point z(8.6 50.1 120)"),
        ("geom", "SRID=4326;POINT(8.6 50.1)"),
        ("the_geom", "MULTIPOINT ((8.6 50.1))"),
        ("geometry", "c(8.6, 50.1)"),
        ("geo_shape", '{""coordinates"": [8.6, 50.1], ""type"": ""Point""}'),
        ("coordinates", "8.6,50.1,0"),
        ("Location 1", "12 Main St\nNY\n(50.1, 8.6)"),
        ("Geo Point", "50.1, 8.6"),
        ("Location", "(50.1,8.6)"),
        ("position", "50,1; 8,6"),
        ("lon_lat", "8.6 50.1"),
        ("wo", "8°36'E 50°06'N"),
    ],
)
def test_a_position_in_one_cell(tmp_path, heading, cell):
    found = positions(tmp_path, f'id,{heading}\na,"{cell}"\n')
    assert found == pytest.approx(np.array([[50.1, 8.6]]))


@pytest.mark.parametrize("cell", ["POINT(8.6 50.1)", "POINT Z (8.6 50.1 120)", '"50.1, 8.6"'])
@pytest.mark.parametrize("rows", [1, 3])
def test_a_single_column_is_not_split_at_its_blanks(tmp_path, cell, rows):
    found = positions(tmp_path, "Geo Point\n" + f"{cell}\n" * rows, same_position="keep")
    assert found == pytest.approx(np.array([[50.1, 8.6]] * rows))


def test_a_value_beyond_90_is_a_longitude_wherever_it_stands(tmp_path):
    assert positions(tmp_path, "id,geometry\na,POINT(39.9 116.3)\n").tolist() == [[39.9, 116.3]]


def test_an_order_that_is_only_assumed_is_shown_and_can_be_set(tmp_path):
    text = "7;0;POINT(41.9 12.5)\n7;60;POINT(41.901 12.5)\n"
    columns = {"id": 1, "time": 2, "position": 3}
    with pytest.warns(InputWarning, match='begins at 12.50° N 41.90° E.*order = "lat-lon"'):
        traced(tmp_path, text, topology__ue_columns=columns).world()
    found = places(traced(tmp_path, text, topology__ue_columns=columns, coordinate_order="lat-lon"))
    assert found == [{"7": (41.9, 12.5)}, {"7": (41.901, 12.5)}]


@pytest.mark.parametrize(
    ("header", "unit", "metres"),
    [
        ("x,y", "ft", 304.8),
        ("x,y", "5 cm", 50),
        ("x,y", "US survey feet", 1000 * 1200 / 3937),
        ("X (ft),Y (ft)", None, 304.8),
        ("x_usft,y_usft", None, 1000 * 1200 / 3937),
        ("x_m,y_m", "ft", 1000),
    ],
)
def test_a_length_has_the_unit_of_its_heading_or_else_of_the_setting(
    tmp_path, header, unit, metres
):
    found = positions(tmp_path, f"{header}\n0,1000\n1000,0\n", length_unit=unit)
    assert found == pytest.approx(np.array([[0, metres], [metres, 0]]), rel=1e-12)


def test_a_map_that_may_be_in_feet_is_warned_of_and_utm_is_not(tmp_path):
    with pytest.warns(InputWarning, match="may be in feet.*topology.length_unit.*topology.crs"):
        positions(tmp_path, "x,y\n984250,200000\n")
    assert positions(tmp_path, "x,y\n984250,200000\n", length_unit="m")[0, 0] == 984250
    assert positions(tmp_path, "x,y\n477000,5550000\n")[0, 0] == 477000


# By the systems' definitions: Long Island's false origin, and UTM 32's meridian at the equator.
@pytest.mark.parametrize(
    ("text", "settings", "degrees"),
    [
        ("x,y\n984250,0\n", {"crs": "EPSG:2263"}, (40 + 1 / 6, -74)),
        ("x,y\n300000,0\n", {"crs": 2263, "length_unit": "m"}, (40 + 1 / 6, -74)),
        ("easting,northing\n500000,0\n", {"crs": "epsg:32632"}, (0, 9)),
        ("geom\nSRID=32632;POINT(500000 0)\n", {}, (0, 9)),
        ("x,y\n8.6,50.1\n", {"crs": "EPSG:4326"}, (50.1, 8.6)),
    ],
)
def test_projected_coordinates_become_degrees(tmp_path, text, settings, degrees):
    assert positions(tmp_path, text, **settings)[0] == pytest.approx(degrees, abs=5e-5)


def test_a_projection_that_is_made_for_elsewhere_is_warned_of(tmp_path):
    with pytest.warns(InputWarning, match="far from where EPSG:2263"):
        positions(tmp_path, "x,y\n477000,5550000\n", crs="EPSG:2263")


def geojson(code):
    point = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [1e6, 2e5]}}
    return json.dumps(point | {"crs": {"properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}})


def test_geojson_has_the_unit_of_its_projection_and_an_unknown_one_is_warned_of(tmp_path):
    assert positions(tmp_path, geojson(2263))[0, 0] == pytest.approx(1e6 * 1200 / 3937)
    assert positions(tmp_path, geojson(102718))[0, 0] == pytest.approx(1e6 * 1200 / 3937)
    with pytest.warns(InputWarning) as caught:
        assert positions(tmp_path, geojson(999999))[0, 0] == 1e6
    assert "EPSG:999999 is no known coordinate system" in str(caught[0].message)


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        ("geometry\nPOINT(8.6 50.1)\nPOINT(8.6)\n", {}, "row 3: geometry is .*no point"),
        ("x,y\n1,2\n", {"crs": "EPSG:999999"}, "no known coordinate system"),
        ("x,y\n1,2\n", {"crs": "EPSG:5703"}, "not a system of map coordinates"),
        ("x,y\n1,2\n", {"crs": "+proj=utm"}, "no known coordinate system"),
        ("x,y\n1,2\n", {"crs": ""}, "should be a coordinate system"),
        ("geom\nSRID=32632;POINT(5e5 0)\nSRID=32633;POINT(5e5 0)\n", {}, "row 3: .*one system"),
        ("lat,lon\n" + "50.1,8.6\n" * 99 + "400,8.6\n", {}, "row 101: .*outside -90 to 90"),
        ("x,y\n1,2\n", {"length_unit": "s"}, "length_unit"),
    ],
)
def test_a_bad_position_or_setting_is_refused(tmp_path, text, settings, words):
    with pytest.raises(InputError, match=words):
        positions(tmp_path, text, **settings)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('coordinates\n"8.6,50.1"\n', "coordinate_order"),
        ("x_px,y_px\n300,200\n", "size of a pixel.*length_unit"),
        ("lat,lon\n55.7,12.1\n91,181\n", r"no position in 1 row \(row 3\)"),
    ],
)
def test_a_doubtful_position_is_warned_of(tmp_path, text, words):
    with pytest.warns(InputWarning, match=words):
        positions(tmp_path, text)


def test_a_length_unit_makes_small_points_flat(tmp_path):
    assert positions(tmp_path, "geom\nPOINT(8 50)\n", length_unit="km").tolist() == [[8e3, 5e4]]
