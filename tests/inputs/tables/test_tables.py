"""Station, UE and gain files as people save them."""

import csv
import gzip
import math
import re
import tracemalloc

import numpy as np
import openpyxl
import pytest
import yaml
from support import ROOT, cli, in_memory, write
from support.site_files import STATIONS, UES, layout

import greenmec
from greenmec import InputError, InputWarning, Scenario
from greenmec.offloading.basics.names import agent_names, is_agent_name
from greenmec.offloading.propagation.geography import in_metres


def facts(network):
    return network.ues.ids, network.ues.owners, network.bits.tolist(), network.links.gain.tolist()


def reordered(text):
    return "\n".join(",".join(["note", *line.split(",")[::-1], ""]) for line in text.splitlines())


SEMICOLONS = UES.replace(",", ";").replace(".", ",")
FORMS = {
    "bom": UES.encode("utf-8-sig"),
    "utf-16": UES.encode("utf-16"),
    "utf-16 without a mark": UES.encode("utf-16-be"),
    "crlf": UES.replace("\n", "\r\n"),
    "cr": UES.replace("\n", "\r"),
    "semicolons and decimal commas": SEMICOLONS,
    "excel's sep line": "sep=;\n" + SEMICOLONS,
    "tabs": UES.replace(",", "\t"),
    "spaces": UES.replace(",", " , "),
    "quotes": re.sub(r"([^,\n]+)", r' "\1" ', UES),
    "empty rows": "\n" + UES.replace("\n", "\n\n,,,,\n"),
    "a title": "Users, by id; 2026\n\n" + UES,
    "capitals": UES.replace("id,mvno,bits,lat,lon", "ID,MVNO,Bits,LATITUDE,Longitude"),
    "other order, extra and unnamed columns": reordered(UES),
    "thousands": UES.replace("2500000", '"2,500,000"').replace("4000000", "4 000 000"),
    "exponents": UES.replace("2500000", "2.5E+06"),
    "blanks between the cells": UES.replace(",", "  "),
    "gzip": gzip.compress(UES.encode()),
    "decomposed accent": UES.replace("é", "e\u0301"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(tmp_path, form):
    clean = facts(layout(tmp_path))
    assert clean[:3] == (["007", "08"], ["Café", "b"], [2.5e6, 4e6])
    assert facts(layout(tmp_path, FORMS[form])) == clean


def test_a_windows_code_page_is_read_with_a_warning_or_as_named(tmp_path):
    with pytest.warns(InputWarning, match="Windows-1252; line 2 is '007,Café"):
        assert facts(layout(tmp_path, UES.encode("cp1252"))) == facts(layout(tmp_path))
    russian = UES.replace("Café", "Сеть").encode("cp1251")
    assert layout(tmp_path, russian, encoding="cp1251").ues.owners[0] == "Сеть"


def test_a_workbook_reads_as_the_clean_file(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    rows = [["Users"], [], ["id", "mvno", "bits", "lat", "lon"]]
    for row in [*rows, [7, "Café", 2.5e6, 54.3201, 10.1402], ["08", "b", 4e6, 54.3209, 10.1411]]:
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    saved = (tmp_path / "book.xlsx").read_bytes()
    assert facts(layout(tmp_path, saved, name="ues.xlsx")) == facts(layout(tmp_path))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore::greenmec.InputWarning")
def test_a_scenario_file_may_come_from_windows(tmp_path, encoding):
    write(tmp_path / "données" / "u.csv", UES)
    text = "seed = 4\r\n[topology]\r\nues = 'données\\u.csv'\r\n"
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert Scenario.load(tmp_path / "s.toml").layout().ues.ids == ["007", "08"]


@pytest.mark.parametrize(
    ("line", "words"), [("seed = 1,5", "with a point"), ("a = “b”", "straight quotes")]
)
def test_a_toml_slip_is_named(tmp_path, line, words):
    with pytest.raises(InputError, match=words):
        Scenario.load(write(tmp_path / "s.toml", line))


def test_a_column_can_be_named_outright_and_gains_given_in_db(tmp_path):
    network = layout(
        tmp_path,
        ues="IMSI,id\nx,1\ny,2\n",
        gains="ue,sbs,measured\nx,A,-30\ny,B,-45.5\n",
        ue_columns={"id": "imsi"},
        gain_columns={"gain_db": "measured"},
    )
    assert network.ues.ids == ["x", "y"]
    assert network.links.gain.tolist() == pytest.approx([1e-3, 10**-4.55])
    by_heading = layout(tmp_path, gains="ue,sbs,Gain (dB)\n007,A,-30\n08,B,-45.5\n")
    assert by_heading.links.gain.tolist() == network.links.gain.tolist()


@pytest.mark.parametrize(
    ("first", "second", "metres"),
    [
        ((0, 0), (0, 0.01), 1113.195),  # a hundredth of a degree of the equator
        ((0, 179.995), (0, -179.995), 1113.195),
        ((0, 0), (0.01, 0), 1105.743),
        ((60, 5), (60, 5.01), 558.000),
        # Flinders Peak to Buninyong, the worked example of Vincenty's formula on this ellipsoid.
        ((-37.951033417, 144.424867889), (-37.652821139, 143.926495528), 54972.271),
    ],
)
def test_degrees_become_metres(first, second, metres):
    points = in_metres(np.array([first, second], float), True)
    assert math.dist(*points) == pytest.approx(metres, rel=1e-5)


def test_a_user_on_a_mast_of_many_cells_gets_finite_distinct_gains(tmp_path):
    mast = "lat,lon\n" + "54.3201,10.1402\n" * 5
    gains = layout(tmp_path, stations=mast, same_position="keep", links_per_ue=3).links.gain
    assert len(set(gains[:3])) == 3 and gains.min() > 0 and gains.max() < 10


def test_without_a_ue_file_users_are_placed_among_the_stations(tmp_path):
    network = layout(tmp_path, ues=None, area_m=100, placement="uniform")
    spread = np.ptp(network.ues.positions, axis=0) * [111_310, 65_070]
    assert spread == pytest.approx([100, 100], abs=12)
    assert np.abs(network.ues.positions - network.stations.positions.mean(axis=0)).max() < 0.003


def test_strays_are_named_and_kept_and_a_box_says_what_it_leaves_out(tmp_path):
    with_stray = STATIONS + "C,p,54.3210,10.1415\nfar,p,51.0,10.0\n"
    with pytest.warns(InputWarning, match=r"far \(row 5, 370 km\)"):
        assert len(layout(tmp_path, stations=with_stray).stations) == 4
    gains = "ue,sbs,gain\n007,A,1e-4\n08,B,1e-4\n08,far,1e-12\n"
    with pytest.warns(InputWarning, match=r"keeps 3 rows and leaves out 1 \(rows 5\)"):
        boxed = layout(tmp_path, UES, with_stray, gains, bounding_box={"latitude": [54, 55]})
    assert boxed.stations.ids == ["A", "B", "C"] and len(boxed.links) == 2


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"ues": "lat,lon\n144.9,-37.8\n"}, "ues.csv, row 2: lat is '144.9'.*swapped"),
        ({"ues": UES.replace("lat,lon", "lon,lat")}, "ues.csv, row 2.*are swapped"),
        ({"ues": "lat,lon\n1,2\n\n3,181\n"}, "ues.csv, row 4: lon is '181', outside"),
        ({"ues": UES.replace("08,", "007,")}, "ues.csv, row 3: id '007' is already on row 2"),
        ({"ues": UES.replace("4000000", "nan")}, "row 3: bits is 'nan', which is not a number"),
        ({"ues": UES.replace("4000000", "-4")}, "row 3: bits is '-4'"),
        ({"ues": UES.replace(",b,", ",,")}, "row 3: mvno is empty"),
        ({"ues": UES.replace("54.3209", "54,3209")}, "row 3: 6 cells under 5 headings"),
        ({"ues": UES.replace("08", '"08')}, "row 3: broken quotes"),
        ({"ues": "x;y;bits\n1;2;1.500\n"}, "could be 1.500 or 1500"),
        ({"ues": "lat,LAT,lon\n1,2,3\n"}, "two columns"),
        ({"ues": "id,lat\n1,2\n"}, "no longitude column"),
        ({"ues": "id,Breite,Laenge\n1,47.1,8.2\n"}, "no positions"),
        ({"ues": UES.replace("54.3209", "#VALUE!")}, "row 3: lat is '#VALUE!', which is a spread"),
        ({"ues": "x,y\n1,2\n"}, "use one kind"),
        ({"ues": "54.3,10.1\n"}, "no header row"),
        ({"ues": "lat,lon\n"}, "no rows"),
        ({"ues": ""}, "is empty"),
        ({"ues": gzip.compress(UES.encode())[:-9]}, "damaged gzip"),
        ({"ues": b"PK\x03\x04junk"}, "not a readable .xlsx"),
        ({"ue_columns": {"id": "IMSI"}}, "no column 'IMSI'"),
        ({"gains": "ue,sbs,gain\n7,A,1e-4\n"}, "gains.csv, row 2: there is no UE with id '7'"),
        ({"gains": "ue,sbs,gain\n007,Z,1e-4\n"}, "row 2: there is no SBS with id 'Z'"),
        ({"gains": "ue,sbs,gain\n007,A,1e-4\n"}, "ues.csv, row 3: UE '08' has no link"),
        ({"gains": "ue,sbs,gain\n08,A,-80\n"}, "gain_db"),
        ({"gains": "ue,sbs,gain\n08,A,1\n08,A,2\n"}, "row 3.*already have a gain on row 2"),
    ],
)
def test_a_fault_is_named_with_its_file_and_row(tmp_path, files, words):
    with pytest.raises(InputError, match=words):
        layout(tmp_path, **files)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ues_per_mvno": 10**12}, "UEs are more than the limit"),
        ({"ues_per_mvno": 10**5, "sbs_per_inp": 10**5}, "links_per_ue"),
        ({"mvnos": 5000}, "MVNOs and InPs"),
        ({"ues": gzip.compress(b"x,y\n" + b"1,2\n" * 30_000_000, 1)}, "or more rows"),
    ],
    ids=["ues", "links", "agents", "rows"],
)
def test_input_beyond_a_limit_is_refused_before_its_memory_is_taken(tmp_path, options, words):
    tracemalloc.start()
    with pytest.raises(InputError, match=words):
        layout(tmp_path, **{"ues": None, "stations": None} | options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


HOSTILE = [
    "../../up",
    "a b",
    "a/b",
    "Ré seau",
    "=SUM(A1)",
    "..",
    "Red",
    "red",
    "中",
    "x" * 200,
    "a_-b",
]


def test_any_name_gives_a_distinct_safe_agent_name():
    names = agent_names("mvno", [*HOSTILE, "m0"])
    assert names["m0"] == "mvno-m0" and all(map(is_agent_name, names.values()))
    assert len({name.lower() for name in names.values()}) == len(names)


@pytest.mark.slow
def test_awkward_names_stay_text_in_runs_csv_and_compose(tmp_path):
    owners = HOSTILE[:5]
    scenario = Scenario.from_gains(
        np.full((5, 1), 1e-3), mvno=owners, ue_ids=owners, task={"min_throughput_bits": 0}
    )
    result = greenmec.run(scenario, method="pricing", out=tmp_path / "deep" / "run")
    assert [row.mvno for row in result.allocation] == owners
    assert [path.name for path in tmp_path.iterdir()] == ["deep"]
    for path in result.folder.rglob("*.csv"):
        with path.open(encoding="utf-8") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)
    assert cli("deploy", result.folder, "--compose", "--out", tmp_path / "c").returncode == 0
    services = yaml.safe_load((tmp_path / "c/docker-compose.yml").read_text())["services"]
    assert len(services) == 9 and all(re.fullmatch("[a-z0-9-]+", name) for name in services)


def test_the_shipped_example_runs():
    result = in_memory(ROOT / "examples/harbour/scenario.toml")
    assert result.status == "converged" and "001" in {row.sbs for row in result.allocation}


@pytest.mark.slow
def test_files_in_the_layout_of_the_eua_data_set_run_unedited(tmp_path):
    """A city centre: a licence register with many other columns, and users without ids."""
    random = np.random.default_rng(0)
    sites, users = (random.uniform([-33.93, 18.41], [-33.92, 18.43], (n, 2)) for n in (125, 816))
    stations = [
        "SITE_ID,LATITUDE,LONGITUDE,NAME,STATE,LICENSING_AREA_ID,POSTCODE,SITE_PRECISION,"
        "ELEVATION,HCIS_L2",
        *(
            f"{500100 + n},{lat:.5f},{lon:.5f},Roof - {n} Quay St,WC,4,,Within 10 meters,,AB1C"
            for n, (lat, lon) in enumerate(sites)
        ),
    ]
    ues = ["Latitude,Longitude", *(f"{lat},{lon}" for lat, lon in users)]
    files = {"stations": stations, "ues": ues}
    topology = {key: write(tmp_path / f"{key}.csv", "\n".join(files[key])) for key in files}
    result = in_memory(Scenario(topology=topology), method="pricing")
    assert (result.ues, result.stations, result.status) == (816, 125, "converged")
    assert result.gap < 0.005 and 500100 <= int(result.allocation[0].sbs) < 500225


@pytest.mark.filterwarnings("ignore:.*(looks like|UEs are generated)")
def test_a_list_of_cells_from_many_countries_warns_and_can_be_boxed(tmp_path):
    """In the layout of OpenCelliD's exports."""
    lines = [
        "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,"
        "averageSignal"
    ]
    random = np.random.default_rng(0)
    countries = {262: (54.3, 10.1, 150), 214: (40.4, -3.7, 30), 440: (35.7, 139.7, 20)}
    for mcc, (*middle, count) in countries.items():
        for cell, (lat, lon) in enumerate(middle + random.uniform(-0.05, 0.05, (count, 2))):
            lines.append(
                f"{('GSM', 'UMTS', 'LTE')[cell % 3]},{mcc},{1 + cell % 2},40,{cell},,"
                f"{lon:.6f},{lat:.6f},900,12,1,1500000000,1600000000,-80"
            )
    (tmp_path / "cells.csv.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    cells = Scenario(topology={"stations": tmp_path / "cells.csv.gz"})
    with pytest.warns(InputWarning, match="stray rows"):
        assert len(cells.layout().stations) == 200
    box = {"latitude": [54.2, 54.4], "longitude": [10.0, 10.2]}
    with pytest.warns(InputWarning, match="leaves out"):
        assert len(cells.replace({"topology.bounding_box": box}).layout().stations) == 150
