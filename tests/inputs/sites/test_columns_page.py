"""Each heading that the reference shows is read as the column that it is shown for."""

import csv
import re
from typing import get_args

import pytest
from support import ROOT

from greenmec import Scenario
from greenmec.inputs.sites.topology import GainRole, StationRole, UeRole
from greenmec.offloading.model.parameters import SERVER_KEYS

pytestmark = pytest.mark.filterwarnings("ignore::greenmec.InputWarning")

PAGE = (ROOT / "docs/reference/columns.md").read_text("utf-8")
FILES = {"The UE file": "ues", "The station file": "stations", "The gains file": "gains"}
FILES |= {"The trace": "trace"}
SHOWN = {
    (FILES.get(title, "stations" if key in SERVER_KEYS else "ues"), key): re.findall(
        "`(.*?)`", headings
    )
    for title, text in re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", PAGE, re.M | re.S)
    for key, headings in re.findall(r"^\| [`(](\w+)[`)] \|.*?\|.*?\|(.*?)\|", text, re.M)
}

# Tables of two rows, by their keys.
PLANE, DEGREES = {"x": (1, 2), "y": (3, 4)}, {"latitude": (50, 50), "longitude": (8, 8)}
NAMES, CLOCKS, DAYS = ("a", "b"), ("10:00:00", "10:00:01"), ("2026-01-26",) * 2
LINKS, GAINS = {"ue": ("a", "a"), "sbs": NAMES}, {"gain": (1e-5, 1e-6)}
AGAIN = LINKS | {"sbs": ("a", "a")} | GAINS
TRACK = {"id": ("a", "a"), "time": (0, 10)}
TRIP = {"id": ("a", "a"), "start_time": (0, 10), "end_time": (5, 15)}
VALUES = {"bits": 1000, "cycles": 1e6, "deadline_s": 0.01, "kappa": 1e-28, "power_max_w": 30}
VALUES |= {"local_j_per_bit": 1e-9, "gain": 1e-5, "gain_db": -50, "none": -80}


def table_with(file, key):
    """The least that makes such a column count."""
    usual = {"gains": LINKS | GAINS, "trace": TRACK | PLANE}.get(file, PLANE)
    match file, key:
        case _, "latitude" | "longitude":
            return DEGREES
        case _, "position":
            return {"id": NAMES, key: ("POINT(8 50)", "POINT(8 50.001)")}
        case "gains", "gain" | "gain_db" | "path_loss_db" | "none":
            return LINKS | {key: (VALUES.get(key, 50),) * 2}
        case "gains", "time" | "date":
            return AGAIN | {"time": CLOCKS, "date": DAYS}
        case "trace", "time" | "date":
            return usual | {"time": CLOCKS, "date": DAYS}
        case _, "task" | "arrival":
            return PLANE | {"task": NAMES, "arrival": (0, 1)}
        case "ues", "time" | "date":
            return PLANE | {"task": NAMES, "time": CLOCKS, "date": DAYS}
        case _, "period":
            return usual | {"id": NAMES, key: (1, 2)}
        case _, "end_time" | "end_x" | "end_y":
            return TRIP | PLANE | {"end_x": (2, 3), "end_y": (4, 5)}
        case _, "end_latitude" | "end_longitude":
            return TRIP | DEGREES | {"end_latitude": (50, 50), "end_longitude": (8, 8)}
        case _, "duration":
            return {"id": NAMES, "start_time": (0, 10), key: (5, 5)} | PLANE
        case _, "route":
            return TRIP | {key: ("[[8,50],[8,50.0001]]",) * 2}
        case _, "id" | "mvno" | "inp" if file != "trace":
            return usual | {key: NAMES}
    return {key: (VALUES.get(key, 1),) * 2} | usual


@pytest.mark.parametrize(("file", "key"), SHOWN)
def test_its_headings_are_read(tmp_path, file, key):
    assert SHOWN[file, key]
    columns, path = table_with(file, key), tmp_path / "table.csv"
    serves_as = {("gains", "none"): "gain_db", ("ues", "time"): "arrival"}.get((file, key), key)
    topology = {"ues_per_mvno": 1, "sbs_per_inp": 1, "sent_power_w": 1 if key == "none" else None}
    shared = {} if key.endswith("channel") else None
    queues = {} if key == "power_budget_w" else None
    scenario = Scenario(
        topology=topology, infrastructure={"idle_w": 9}, interference=shared, queues=queues
    ).replace({"mobility.trace" if file == "trace" else f"topology.{file}": str(path)})
    for heading in SHOWN[file, key]:
        with path.open("w", encoding="utf-8", newline="") as table:
            header = [heading if one == key else one for one in columns]
            csv.writer(table).writerows([header, *zip(*columns.values(), strict=True)])
        (reading,) = scenario.world().readings
        assert reading.columns.get(serves_as) == heading


def test_every_key_that_a_scenario_may_name_is_shown():
    keys = {*get_args(UeRole), *get_args(StationRole), *get_args(GainRole)}
    assert keys - {key for _, key in SHOWN} == {"cores"}
    assert "`cores = false`" in PAGE
