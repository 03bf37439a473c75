"""The manual's lines for each well-known data set, on made-up files of that layout."""

import gzip
import re
from datetime import datetime

import numpy as np
import pytest
from support import ROOT, write
from support.site_files import matlab_file, workbook
from support.traces import PLT_HEAD, packed, places

from greenmec import Scenario

pytestmark = pytest.mark.filterwarnings("error::greenmec.InputWarning")

ROWS = re.findall(
    r"^\| (.*?) \| (`(?:mobility|topology)\.\w+ = .*) \|$",
    (ROOT / "docs/guides/moving-phones.md").read_text("utf-8"),
    re.M,
)
NORTH = 40.1, 40.101, 40.102


def lines(form, steps=(0, 1, 2)):
    """One UE, which goes north by 0.001 degrees or by 15 m in each 15 s."""
    return "".join(
        form.format(n=n, s=15 * n, lat=NORTH[n], unix=1211018400 + 15 * n, ft=15 * n / 0.3048)
        + "\n"
        for n in steps
    )


def in_degrees(ue, east):
    return [{ue: (north, east)} for north in NORTH]


def in_metres(ue):
    return [{ue: (3, north)} for north in (0, 15, 30)]


PLT = PLT_HEAD + lines("{lat},116.3,0,492,39744.1,2008-10-23,02:53:{s:02}")
PORTO = '"TRIP_ID","CALL_TYPE","ORIGIN_CALL","ORIGIN_STAND","TAXI_ID","TIMESTAMP","DAY_TYPE",'
PORTO += '"MISSING_DATA","POLYLINE"\n"13726","C","","","20000","1372636858","A","False",'
PORTO += '"[[-8.6,40.1],[-8.6,40.101],[-8.6,40.102]]"\n'
SHANGHAI = [
    ["month", "date", "start time", "end time", "latitude", "longitude", "user id"],
    [201406, 1, datetime(2014, 6, 1, 10), datetime(2014, 6, 1, 10, 2), 31.2, 121.4, "edbc5"],
]
GPX = '<trkpt lat="{lat}" lon="8.6"><time>2024-03-05T08:00:{s:02}Z</time></trkpt>'
FCD = '<timestep time="{s}"><vehicle id="v" x="3" y="{s}" speed="1"/></timestep>'
NS2 = '$node_(0) set X_ 3\n$node_(0) set Y_ 0\n$ns_ at 0 "$node_(0) setdest 3 30 15"\n'
GAINS = [[1e-5, 1e-6], [1e-7, 1e-8]]
# By a word of its row: the file or files, and each period's positions or gains.
SETS = {
    "GeoLife": ({"Geolife/Data/000/Trajectory/2008.plt": PLT}, in_degrees("000", 116.3)),
    "T-Drive": (
        {"1.txt": lines("1,2008-02-02 15:36:{s:02},116.5,{lat}")},
        in_degrees("1", 116.5),
    ),
    "Cabspotting": (
        {
            "cabspottingdata/new_abc.txt": lines("{lat} -122.4 0 {unix}", (2, 1, 0)),
            "cabspottingdata/_cabs.txt": '<cab id="abc" updates="3"/>\n',
            "cabspottingdata/README": "Made up.",
        },
        in_degrees("new_abc", -122.4),
    ),
    "Rome": (
        {"taxi_february.txt": lines("156;2014-02-01 00:00:{s:02}.739166+01;POINT({lat} 12.4)")},
        in_degrees("156", 12.4),
    ),
    "Porto": (PORTO, in_degrees("20000", -8.6)),
    "Shanghai": (workbook(SHANGHAI), [{"edbc5": (31.2, 121.4)}] * 3),
    "ETH": (lines("7{n}0.0\t1.0\t3.0\t{s}"), in_metres("1.0")),
    "NGSIM": (
        "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,"
        "v_Vel,Lane_ID,Time_Headway\n"
        + lines(f"2,{{n}},3,{{unix}}000,{3 / 0.3048},{{ft}},6451137.6,1873344.9,40,2,0"),
        in_metres("2"),
    ),
    "scikit-mobility": (
        "lat,lng,datetime,uid\n" + lines("{lat},116.3,2008-10-23 05:53:{s:02},1"),
        in_degrees("1", 116.3),
    ),
    "trackintel": (
        "id,user_id,tracked_at,elevation,accuracy,geom\n"
        + lines("{n},4,2008-10-23 02:53:{s:02}+00:00,149,,POINT (8.6 {lat})"),
        in_degrees("4", 8.6),
    ),
    "GPS": (
        {"a.gpx": f"<gpx><trk><name>run</name><trkseg>{lines(GPX)}</trkseg></trk></gpx>"},
        in_degrees("run", 8.6),
    ),
    "ns-2": (NS2, in_metres("0")),
    "BonnMotion": (gzip.compress(b"0.0 3.0 0.0 2.0 3.0 30.0\n"), in_metres("0")),
    "SUMO": (f"<fcd-export>{lines(FCD)}</fcd-export>", in_metres("v")),
    "DROO": (matlab_file({"input_h": np.array(GAINS), "output_obj": np.ones((2, 1))}), GAINS),
    "path losses": (
        "Time\tcellId\tIMSI\tpathLoss(dB)\n0.1\t1\t1\t-50\n0.1\t1\t2\t-60\n"
        "0.2\t1\t1\t-70\n0.2\t1\t2\t-80\n",
        GAINS,
    ),
}


def test_the_manual_has_a_row_for_each():
    assert len(ROWS) == len(SETS)


@pytest.mark.parametrize("word", SETS)
def test_its_lines_open_it(tmp_path, word):
    (cell,) = [cell for name, cell in ROWS if word in name]
    text, (content, wanted) = "\n".join(re.findall("`(.*?)`", cell)), SETS[word]
    path = tmp_path / re.search('"([^"/]*)', text)[1]
    if isinstance(content, dict):
        packed(path, content)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    scenario = Scenario.load(write(tmp_path / "scenario.toml", text))
    if wanted is GAINS:
        gains = [inputs.layout.links.gain for inputs in scenario.world()]
        assert np.array(gains) == pytest.approx(np.array(GAINS))
    else:
        assert places(scenario) == wanted
