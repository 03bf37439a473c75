"""A trace in many files, and one without ids."""

import gzip
import tarfile
import tomllib

import pytest
from support import write
from support.site_files import zip_of
from support.traces import PLT_HEAD, packed, traced, xs

from greenmec import InputError, InputWarning, Scenario
from greenmec.offloading.basics import limits, progress

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")


def log(first, times=(0, 10, 20), header="time,x,y\n"):
    return header + "".join(f"{time},{first + time},0\n" for time in times)


def walking(**firsts):
    return [{ue: first + time for ue, first in firsts.items()} for time in (0, 10, 20)]


def plt(first, seconds):
    rows = (f"{first + s / 1e5},116.3,0,492,0,2009-03-01,08:00:{s:02}\n" for s in seconds)
    return PLT_HEAD + "".join(rows)


@pytest.mark.parametrize("name", ["all", "all.zip", "all.tar", "all.tar.gz", "all.tar.xz"])
def test_each_file_is_a_ue_and_what_describes_them_is_none(tmp_path, name):
    files = {
        "logs/p10.csv": log(100),
        "logs/p9.csv.gz": gzip.compress(log(0).encode()),
        "logs/more/é.csv": "Y;Time;X\r\n0;0;50\r\n0;10;60\r\n0;20;70\r\n".encode("utf-16"),
        "logs/README.txt": "Three phones.",
        "logs/.DS_Store": b"\0\0",
        "__MACOSX/logs/._p10.csv": b"\0\5",
    }
    packed(tmp_path / name, files)
    found = xs(traced(tmp_path, None, name))
    assert found == walking(é=50, p9=0, p10=100) and list(found[0]) == ["é", "p9", "p10"]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("all/*/a*.csv", {}),
        ("all/**/a?.csv", {}),
        ("all.zip", {"topology__parts": {"ues": "a*.csv"}}),
        ("all.tar.gz", {"topology__parts": {"ues": "a*.csv"}}),
    ],
)
def test_a_pattern_chooses_files(tmp_path, name, settings):
    files = {"x/a1.csv": log(0), "y/a2.csv": log(5), "y/b.csv": "no table"}
    packed(tmp_path / name.partition("/")[0], files)
    assert xs(traced(tmp_path, None, name, **settings)) == walking(a1=0, a2=5)


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    packed(tmp_path / "all", {"d/ann/gps.csv": log(0), "d/bo/gps.csv": log(5)})
    assert xs(traced(tmp_path, None, "all")) == walking(**{"ann/gps": 0, "bo/gps": 5})


def test_files_with_ids_are_parts_of_one_table(tmp_path):
    days = {
        "1.csv": "id,time,x,y\na,0,0,0\nb,0,5,0\na,10,10,0",
        "2.csv": "id,time,x,y\nb,20,25,0\n",
    }
    days["2.csv"] += "a,20,20,0\nb,10,15,0"
    packed(tmp_path / "days", days)
    assert xs(traced(tmp_path, None, "days")) == walking(a=0, b=5)


def test_an_id_that_only_counts_each_files_rows_is_none(tmp_path):
    text = "id,time,x,y\n1,0,{},0\n2,10,{},0\n3,20,{},0\n"
    packed(tmp_path / "all", {"a.csv": text.format(0, 10, 20), "b.csv": text.format(5, 15, 25)})
    with pytest.warns(InputWarning, match="each file is one UE.*'id'"):
        assert xs(traced(tmp_path, None, "all")) == walking(a=0, b=5)


@pytest.mark.parametrize("settings", [{}, {"topology__ue_columns": {"id": False}}])
def test_a_single_track_needs_no_id(tmp_path, settings):
    assert xs(traced(tmp_path, log(3), "ride.csv", **settings)) == walking(ride=3)


def test_several_ues_under_an_unknown_heading_are_not_taken_for_one(tmp_path):
    text = "wer,time,x,y\n" + "".join(f"a,{t},{t},0\nb,{t},{t + 5},0\n" for t in (0, 10, 20))
    with pytest.raises(InputError, match=r"seems to be of several UEs.*ue_columns"):
        traced(tmp_path, text).world()
    assert xs(traced(tmp_path, text, topology__ue_columns={"id": "wer"})) == walking(a=0, b=5)


@pytest.mark.parametrize("saved", [str.encode, lambda t: t.replace("\n", "\r\n").encode("utf-16")])
def test_a_geolife_person_is_one_ue_over_all_their_files(tmp_path, saved):
    files = {
        "Data/007/Trajectory/1.plt": saved(plt(40, (0, 5))),
        "Data/007/Trajectory/2.plt": saved(plt(40, (10,))),
        "Data/007/labels.txt": "Start Time\tEnd Time\tTransportation Mode\n",
        "Data/010/Trajectory/1.plt": saved(plt(40.001, (5, 10))),
        "User Guide.pdf": b"%PDF-1.5",
    }
    assert xs(traced(tmp_path, None, packed(tmp_path / "g.zip", files).name), 6) == [
        {"007": 40},
        {"007": 40.00005, "010": 40.00105},
        {"007": 40.0001, "010": 40.0011},
    ]


def test_an_empty_file_is_left_out_with_a_warning(tmp_path):
    packed(tmp_path / "all", {"a.csv": "", "b.csv": log(0), "c.csv": "time,x,y\n"})
    with pytest.warns(InputWarning, match="2 files without positions"):
        assert xs(traced(tmp_path, None, "all")) == walking(b=0)


@pytest.mark.parametrize(
    ("files", "name", "words"),
    [
        (
            {"a.csv": log(0), "b.csv": "time,x,y\n0,1,0\n5,far,0"},
            "all",
            "row 3 of b.csv: x is 'far'",
        ),
        ({"a.csv": log(0), "b.csv": "time,lat,lon\n0,1,0"}, "all", "b.csv lacks the column 'x'"),
        ({"a.csv": log(0)}, "all/*.gpx", r"no file in .*\*.gpx"),
        ({".hidden": ""}, "all", "no file in"),
        ({"a.csv": log(0)}, "all/b.csv", "does not exist"),
    ],
)
def test_a_bad_set_of_files_is_refused_by_name(tmp_path, files, name, words):
    packed(tmp_path / "all", files)
    with pytest.raises(InputError, match=words):
        traced(tmp_path, None, name).world()


def test_a_cut_tar_is_refused_and_a_link_in_one_is_not_followed(tmp_path):
    whole = packed(tmp_path / "a.tar.gz", {"a.csv": log(0, range(50_000))}).read_bytes()
    with pytest.raises(InputError, match="not a readable tar archive"):
        traced(tmp_path, whole[:-5000], "a.tar.gz").world()
    with tarfile.open(packed(tmp_path / "b.tar", {"a.csv": log(0)}), "a") as archive:
        link = tarfile.TarInfo("b.csv")
        link.type, link.linkname = tarfile.SYMTYPE, str(write(tmp_path / "c.csv", log(5)))
        archive.addfile(link)
    assert xs(traced(tmp_path, None, "b.tar")) == walking(a=0)


@pytest.mark.parametrize("name", ["all", "all.zip", "all.tar.gz"])
@pytest.mark.parametrize(("limit", "value"), [("FILES", 2), ("ROWS", 100), ("BYTES", 3000)])
def test_a_trace_past_a_limit_is_refused_before_it_is_parsed(
    tmp_path, monkeypatch, name, limit, value
):
    monkeypatch.setattr(limits, f"MAX_TRACE_{limit}", value)
    packed(tmp_path / name, dict.fromkeys(("a.csv", "b.csv", "c.csv"), "not even a table\n" * 90))
    with pytest.raises(InputError, match=f"{limit.lower()} in .*limit.*fewer files"):
        traced(tmp_path, None, name).world()


def test_the_fingerprint_follows_each_file_and_its_name(tmp_path):
    folder = packed(tmp_path / "all", {"a.csv": log(0), "b.csv": log(5)})
    prints = [traced(tmp_path, None, "all").fingerprint() for _ in range(2)]
    write(folder / "b.csv", log(6))
    prints.append(traced(tmp_path, None, "all").fingerprint())
    (folder / "b.csv").rename(folder / "c.csv")
    prints.append(traced(tmp_path, None, "all").fingerprint())
    assert prints[0] == prints[1] and len(set(prints)) == 3


def test_progress_only_rises_and_ends_also_on_an_error(tmp_path):
    folder, shares = packed(tmp_path / "all", {f"{n}.csv": log(n) for n in range(20)}), []
    token = progress.listener.set(lambda what, share: shares.append(share))
    try:
        traced(tmp_path, None, "all").world()
        *rising, end = shares
        write(folder / "7.csv", "time,x,y\n0,far,0")
        with pytest.raises(InputError):
            traced(tmp_path, None, "all").world()
    finally:
        progress.listener.reset(token)
    rising = [round(share, 9) for share in rising]
    assert rising == sorted(rising) and len(set(rising)) > 40 and rising[-1] == 1
    assert end is None and shares[-1] is None


@pytest.mark.parametrize("name", ["Data/007", "Data/007/Trajectory", "Data/007/Trajectory/*.plt"])
def test_one_geolife_person_is_one_ue_however_their_files_are_chosen(tmp_path, name):
    packed(tmp_path / "Data/007/Trajectory", {"1.plt": plt(40, (0, 5)), "2.plt": plt(40, (10,))})
    assert xs(traced(tmp_path, None, name), 6) == [{"007": 40}, {"007": 40.00005}, {"007": 40.0001}]


def test_the_folders_of_a_partitioned_table_give_its_ids(tmp_path):
    parts = {"n=1/uid=a%2Fb/p.csv": log(0, (0, 10)), "n=2/uid=a%2Fb/p.csv": log(0, (20,))}
    packed(tmp_path / "ids", parts | {"n=1/uid=c/p.csv": log(5)})
    assert xs(traced(tmp_path, None, "ids")) == walking(**{"a/b": 0, "c": 5})
    packed(tmp_path / "days", {"d=1/part-0.csv": log(0, (0, 10)), "d=2/part-0.csv": log(0, (20,))})
    with pytest.warns(InputWarning, match='all its files are one UE.*id = "d"'):
        assert xs(traced(tmp_path, None, "days")) == walking(**{"1": 0})
    packed(tmp_path / "trials", {"speed=1/a.csv": log(0), "speed=2/b.csv": log(5)})
    assert xs(traced(tmp_path, None, "trials")) == walking(a=0, b=5)


@pytest.mark.parametrize(
    "others", [["sim.tcl"], ["route.gpx"], ["a.txt", "b.txt", "c.txt", "d.txt"]]
)
def test_the_one_table_of_a_zip_is_the_trace_whatever_lies_beside_it(tmp_path, others):
    packed(tmp_path / "all.zip", {"ride.csv": log(0)} | dict.fromkeys(others, "a note"))
    with pytest.warns(InputWarning, match=r"the trace is ride\.csv, without"):
        assert xs(traced(tmp_path, None, "all.zip")) == walking(ride=0)


@pytest.mark.parametrize(
    ("row", "ue"),
    [
        ("7,2008-02-02 15:36:{s:02},116.5117,39.921{n}", "7"),
        ("39.921{n} 116.5117 0 12130846{s:02}", "trace"),
        ("7;2014-02-01 00:00:{s:02}+01;POINT(39.921{n} 116.5117)", "7"),
        ("12130846{s:02}000\tcar7\t39.921{n}\t116.5117\t0.5", "car7"),
    ],
)
def test_the_columns_that_are_advised_for_a_file_without_a_header_work(tmp_path, row, ue):
    text = "\n".join(row.format(s=10 * n, n=n) for n in range(2))
    with pytest.raises(InputError, match="no header row") as caught:
        traced(tmp_path, text).world()
    columns = tomllib.loads(str(caught.value).partition("as in topology.")[2])["ue_columns"]
    assert xs(traced(tmp_path, text, topology__ue_columns=columns)) == [{ue: 39.921}, {ue: 39.9211}]


def test_a_first_row_of_another_width_is_warned_of(tmp_path):
    text, columns = (
        "0 20 0 900 0 900\n0 1 0 0\n10 1 10 0\n20 1 20 0\n",
        {"time": 1, "id": 2, "x": 3, "y": 4},
    )
    with pytest.warns(InputWarning, match="row 1: it has 6 cells and the next have 4"):
        traced(tmp_path, text, topology__ue_columns=columns).world()


def test_a_tar_that_ends_in_a_zip_is_a_tar(tmp_path):
    packed(tmp_path / "all.tar", {"a.csv": log(0), "b.csv": log(5), "c.docx": zip_of({"d": "x"})})
    assert xs(traced(tmp_path, None, "all.tar")) == walking(a=0, b=5)


def test_a_linked_folder_is_read_once(tmp_path):
    packed(tmp_path, {"all/own/a.csv": log(0), "far/b.csv": log(5), "other.csv": log(9)})
    links = {"all/far": "far", "all/latest": "all/own", "far/back": "all", "all/own/up": "."}
    for link, target in links.items():
        (tmp_path / link).symlink_to(tmp_path / target)
    assert xs(traced(tmp_path, None, "all")) == walking(a=0, b=5)


@pytest.mark.parametrize("name", ["all", "all.zip", "all.tar"])
def test_partitions_are_columns(tmp_path, name):
    parts = {
        f"mvno={mvno}/sim={sim}/date={day}/x=9/part-0.csv": f"time,x,y\n{clock},{x + step},0\n"
        for mvno, sim, x in (("red", "a", 0), ("blue", "b", 5))
        for day, clock, step in (("2026-01-26", "23:59:55", 0), ("2026-01-27", "00:00:05", 10))
    }
    packed(tmp_path / name, parts)
    scenario = traced(tmp_path, None, name, topology__ue_columns={"id": "sim"})
    assert xs(scenario) == [{"a": 0, "b": 5}, {"a": 10, "b": 15}]
    assert scenario.layout().ues.owners == ["blue", "red"]
    with pytest.raises(InputError, match=r"a folder, which only mobility\.trace takes"):
        Scenario(topology={"ues": tmp_path}).layout()
