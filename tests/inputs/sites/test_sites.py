"""UE and station files mean what their owners meant. Each message's remedy is tried too."""

import re
import tomllib

import numpy as np
import pytest
from support import in_memory, write
from support.site_files import STATIONS, UES, layout

import greenmec
from greenmec import InputError, InputWarning, Scenario

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")
PLACES = [[54.3205, 10.1405], [54.3215, 10.1425]]
XY = "id,x,y\nu,10,20\nv,200,90\n"


def remedy(message):
    """The first setting that a message names, as keys of [topology]."""
    setting = re.search(r'topology\.(\w+ = (\{.*?\}|".*?"))', str(message))[1]
    return tomllib.loads(setting)


def doubted(folder, words, **files):
    """The network as it is read with a warning, and as it is after taking the advice."""
    with pytest.warns(InputWarning, match=words) as caught:
        first = layout(folder, **files)
    settings = {key: value for one in caught for key, value in remedy(one.message).items()}
    return first, layout(folder, **files | settings)


@pytest.mark.parametrize("side", ["ues", "stations"])
def test_the_other_side_is_generated_around_a_national_grid(tmp_path, side):
    lambert = "Easting (m),Northing (m)\n652100,6862000\n652380,6862210\n652220,6862400\n"
    network = layout(tmp_path, **{"ues": None, "stations": None, side: lambert})
    points = np.vstack([network.ues.positions, network.stations.positions])
    assert np.abs(points - [652_230, 6_862_200]).max() < 600


def test_a_file_inside_the_square_leaves_the_generated_side_where_it_was(tmp_path):
    network = layout(tmp_path, ues=None, stations=XY)
    assert (network.ues.positions == Scenario().layout().ues.positions).all()


def test_degrees_under_x_and_y_are_doubted(tmp_path):
    points = "POINT_X;POINT_Y\n10,1405;54,3205\n10,1425;54,3215\n"
    _, mended = doubted(tmp_path, "look like degrees", ues=points, stations=points)
    assert mended.stations.geographic and mended.stations.positions.tolist() == PLACES
    confirmed = {"x": "POINT_X", "y": "POINT_Y"}
    assert not layout(tmp_path, None, points, station_columns=confirmed).stations.geographic


@pytest.mark.parametrize("heading", ["Cell ID", "cellId", "eNB_No", "Base station number", "FID"])
def test_an_id_is_found_by_its_words_and_gains_follow_it(tmp_path, heading):
    stations, gains = f"{heading},inp\n2,far\n1,near\n", "ue,sbs,gain\n007,1,1e-4\n08,2,1e-4\n"
    network = layout(tmp_path, stations=stations, gains=gains)
    assert [network.stations.owners[sbs] for sbs in network.links.sbs] == ["near", "far"]


def test_a_column_that_could_be_an_id_is_suggested_and_one_that_repeats_is_not_taken(tmp_path):
    first, mended = doubted(
        tmp_path, "looks like an id", stations=STATIONS.replace("id,", "Label,")
    )
    assert (first.stations.ids, mended.stations.ids) == (["1", "2"], ["A", "B"])
    repeating = "cell,lat,lon\n7,54.3205,10.1405\n7,54.3215,10.1425\n"
    first, mended = doubted(tmp_path, "repeated or empty", stations=repeating)
    assert first.stations.ids == mended.stations.ids == ["1", "2"]


@pytest.mark.parametrize("heading", ["LICENSEE", "Network operator", "InP name"])
def test_an_owner_is_suggested_and_not_taken_unasked(tmp_path, heading):
    stations = STATIONS.replace("inp", heading)
    first, mended = doubted(tmp_path, "looks like the owner", stations=stations)
    assert (first.stations.owners, mended.stations.owners) == (["1", "2"], ["p", "q"])
    assert layout(tmp_path, stations=stations, station_columns={"inp": False}).stations.owners == [
        "1",
        "2",
    ]


SECTORS = "54.3205,10.1405,p\n54.3205,10.1405,p\n54.3215,10.1425,q\n54.3205,10.1405,q\n"


def test_rows_on_one_mast_are_doubted_and_can_be_merged(tmp_path):
    stations = "lat,lon,inp\n" + SECTORS
    with pytest.warns(InputWarning, match='4 rows are at 2 positions.*same_position = "merge"'):
        assert len(layout(tmp_path, stations=stations).stations) == 4
    with pytest.warns(InputWarning, match="several owners"):
        merged = layout(tmp_path, stations=stations, same_position="merge")
    assert merged.stations.positions.tolist() == PLACES
    gains = "ue,sbs,gain\n007,1,1e-5\n007,2,3e-5\n08,4,2e-5\n"
    by_owner = layout(tmp_path, UES, stations, gains, same_position="merge-by-owner")
    assert (by_owner.stations.ids, by_owner.links.gain.tolist()) == (["1", "3", "4"], [3e-5, 2e-5])


def test_repeated_ids_on_one_mast_name_the_remedy(tmp_path):
    stations = "station,lat,lon\n" + "A,54.3205,10.1405\nB,54.3215,10.1425\n" * 3
    with pytest.raises(InputError, match="6 rows are at 2 positions") as caught:
        layout(tmp_path, stations=stations)
    assert layout(tmp_path, stations=stations, **remedy(caught.value)).stations.ids == ["A", "B"]
    with pytest.raises(InputError, match="for another SBS"):
        layout(tmp_path, stations=stations + "A,54.33,10.14\n", same_position="merge")


def test_many_ues_on_one_position_are_doubted(tmp_path):
    first, mended = doubted(tmp_path, "at 1 position", ues="lat,lon\n" + "54.32,10.14\n" * 3)
    assert len(first.ues) == len(mended.ues) == 3


def test_ues_far_from_every_sbs_are_named(tmp_path):
    with pytest.warns(InputWarning, match=r"1 of 3 UEs .* w \(row 4, 9 km\).*bounding_box"):
        layout(tmp_path, XY + "w,9200,90\n", XY)
    with pytest.warns(InputWarning, match="spans 9 km.*topology.area_m"):
        layout(tmp_path, None, XY + "w,9200,90\n")


@pytest.mark.parametrize("empty", ["", "NA", "n/a", "NaN", "NULL", "-", r"\N"])
def test_a_row_without_a_position_is_left_out_with_a_warning(tmp_path, empty):
    with pytest.warns(InputWarning, match=r"no position in 1 row \(row 4\), left out"):
        network = layout(tmp_path, UES + f"09,{empty},{empty},{empty},10.14\n")
    assert network.ues.ids == ["007", "08"]


def test_a_position_that_is_not_available_is_warned_of(tmp_path):
    with pytest.warns(InputWarning) as caught:
        assert layout(tmp_path, UES.replace("54.3209", "#N/A")).ues.ids == ["007"]
    assert "lat has a spreadsheet's error on 1 row (3)" in str(caught[0].message)


def test_with_gains_a_row_needs_no_position(tmp_path):
    with pytest.warns(InputWarning, match="so there is no map"):
        network = layout(tmp_path, stations=STATIONS + "C,p,,\n", gains="ue,C\n007,1e-4\n08,1e-4\n")
    assert network.stations.ids == ["A", "B", "C"]


def test_opencellid_needs_no_header_and_other_files_number_their_columns(tmp_path):
    cells = "".join(
        f"NR,1,7,2,{n},,{lon},{lat},5,3,1,9,9,0\n" for n, (lat, lon) in enumerate(PLACES)
    )
    found = layout(tmp_path, stations=cells, station_columns={"inp": "net"}).stations
    assert (found.ids, found.owners, found.positions.tolist()) == (["0", "1"], ["7", "7"], PLACES)
    bare, numbers = "A;54,3205;10,1405\nB;54,3215;10,1425\n", {"latitude": 2, "longitude": 3}
    with pytest.raises(InputError, match="the first row is A, 54,3205") as caught:
        layout(tmp_path, stations=bare)
    assert remedy(caught.value) == {"station_columns": numbers}
    for text in (bare, "Ort;φ;λ\n" + bare):
        found = layout(tmp_path, stations=text, station_columns=numbers | {"id": 1}).stations
        assert (found.ids, found.positions.tolist()) == (["A", "B"], PLACES)


@pytest.mark.parametrize(
    "header",
    [
        "Site Lat (deg),Site Long (deg)",
        "gpsLatitude,gpsLongitude",
        "LAT_DD84,LON_DD84",
        "Y (lat),X (lon)",
    ],
)
def test_positions_are_found_by_their_words(tmp_path, header):
    stations = f"Latitude and longitude of our sites\n{header}\n54.3205,10.1405\n54.3215,10.1425\n"
    assert layout(tmp_path, stations=stations).stations.positions.tolist() == PLACES


def test_a_unit_in_a_heading_is_applied(tmp_path):
    network = layout(tmp_path, "X (km),Y (km),Task size [Mbit]\n0.25,0.5,2\n", XY)
    assert (network.ues.positions.tolist(), network.bits.tolist()) == ([[250, 500]], [2e6])


def test_where_no_column_fits_or_two_do_the_message_lists_them_and_names_the_setting(tmp_path):
    with pytest.raises(InputError, match=r"columns are id, across, up\b.*station_columns"):
        layout(tmp_path, stations="id,across,up\nA,1,2\n")
    two_systems = "lat_ed50,lat_wgs84,lon\n54.321,54.3205,10.1405\n"
    with pytest.raises(InputError, match="lat_ed50, lat_wgs84 all fit as latitude") as caught:
        layout(tmp_path, stations=two_systems)
    assert len(layout(tmp_path, stations=two_systems, **remedy(caught.value)).stations) == 1
    first, mended = doubted(tmp_path, "id, site all fit", stations=STATIONS.replace("inp", "site"))
    assert first.stations.ids == mended.stations.ids == ["A", "B"]


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [
        ("33°51′54″S", "70°39′36″W"),
        ("S 33° 51.9'", "W 70° 39.6'"),
        ("33 51 54 s", "70 39 36 w"),
        ("-33:51:54", "-70:39:36"),
        ("33.865S", "70,66 W"),
        ("-33d51m54s", "70d39m36.0sW"),
        ("33-51-54.0S", "070º39'36''W"),
    ],
)
def test_degrees_with_minutes_seconds_and_hemispheres(tmp_path, latitude, longitude):
    both = f"lat\tlon\n{latitude}\t{longitude}\n"
    assert layout(tmp_path, both, both).ues.positions[0] == pytest.approx([-33.865, -70.66])


@pytest.mark.parametrize(
    "latitude", ["33°61'S", "33°51'E", "-33°51'N", "33.5°30'", "N33S", "3 3 3 3"]
)
def test_an_unsound_angle_is_refused(tmp_path, latitude):
    with pytest.raises(InputError, match=r"row 2: lat is .* not a latitude"):
        layout(tmp_path, f"lat;lon\n{latitude};10\n")


def test_an_error_cell_is_no_owner_but_a_stored_run_that_took_it_for_one_still_opens(tmp_path):
    with pytest.raises(InputError, match="row 3: mvno is '#REF!'"):
        layout(tmp_path, UES.replace(",b,", ",#REF!,"))
    stored = Scenario(format=1, topology={"ues": tmp_path / "ues.csv"})
    with pytest.warns(InputWarning, match="row 3"):
        assert stored.layout().ues.owners == ["Café", "#REF!"]


def test_a_run_says_what_it_understood_and_its_folder_reproduces_it_without_a_doubt(tmp_path):
    files = {
        "ues": write(tmp_path / "u.csv", "x,y\n0.5,0.25\n1.5,1\n,\n7,\n"),
        "stations": write(tmp_path / "s.csv", "Cell ID,inp,x,y\nA,p,0,0\nB,p,0,0\nC,q,300,40\n"),
    }
    notes = []
    observer = type("Notes", (greenmec.Observer,), {"note": lambda _, text: notes.append(text)})()
    scenario = Scenario(topology=files, task={"min_throughput_bits": 0})
    with pytest.warns(InputWarning):
        result = in_memory(scenario, method="pricing", out=tmp_path / "run", observer=observer)
    assert notes[:2] == [
        "u.csv: 2 UEs of 3; x as x, y as y; ids are row numbers; dealt out to 2 MVNOs; 1 m × 1 m",
        "s.csv: 3 SBSs; Cell ID as id, inp as inp, x as x, y as y; 2 InPs; 300 m × 40 m",
    ]
    assert in_memory(tmp_path / "run").allocation == result.allocation


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"ues": XY + "Total,210,110\n"}, "the last row is 'Total'"),
        ({"gains": "ue,A\nu,1e-4\nSum,1e-4\n"}, "the last UE is 'Sum'"),
        ({"ues": UES.replace(",b,", ",CAFÉ.,")}, "count as two owners"),
        ({"gains": "ue,sbs,gain\nu,A,1e-4\nU,B,1e-4\n"}, "'u' and 'U' count as two UEs"),
    ],
)
def test_names_that_are_probably_slips_are_doubted(tmp_path, files, words):
    with pytest.warns(InputWarning, match=words):
        layout(tmp_path, **{"ues": None, "stations": None} | files)
