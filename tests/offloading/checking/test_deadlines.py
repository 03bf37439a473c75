"""The check under [compute], on a network whose every figure is worked out by hand here."""

import math
from dataclasses import replace

import numpy as np
import pytest

from greenmec import Assignment, Result
from greenmec.offloading.checking.check import violations
from greenmec.offloading.model.layout import Carried, Layout, Links, Sites, Unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.assignments import FIELDS, TimedAssignment

NAN = math.nan
GAIN = 2.7e-9 * 1023  # 100 Mbit/s at 1 W in 10 MHz
SETTINGS = Shared(compute="departs", task={"min_throughput_bits": 1e6, "local_j_per_bit": 1e-7})


def sites(ids, **specs):
    columns = {name: np.array(values, float) for name, values in specs.items()}
    return Sites(ids, ["1"] * len(ids), specs=columns)


# Each task has 1 Mbit. `late` and `lost` need 0.1 s alone, and `part` can keep 0.4 Mbit.
LAYOUT = Layout(
    sites(
        ["whole", "part", "wide", "late", "idle"],
        splittable=[0, NAN, NAN, NAN, NAN],
        deadline_s=[NAN, 0.04, NAN, NAN, 0.02],
        cycles_per_bit=[NAN, 200, NAN, NAN, NAN],
        cpu_hz=[NAN, 2e9, NAN, 1e9, NAN],
        kappa=[NAN, 1e-28, NAN, 1e-28, NAN],
        energy_weight=[2, NAN, NAN, 3, NAN],
        power_max_w=[NAN, NAN, 2, 1, NAN],
        handover_j=[0.25, 0.5, 0.125, 7, 7],
        local_j_per_bit=[NAN, NAN, NAN, NAN, 2e-7],
    ),
    np.full(5, 1e6),
    sites(["a", "b"], server_hz=[1e10, NAN], bandwidth_hz=[NAN, 20e6]),
    Links(np.arange(5), np.array([0, 0, 1, 0, 0]), np.full(5, GAIN)),
    unlinked=Unlinked(
        sites(["lost"], cpu_hz=[1e9], miss_penalty_j=[5]), np.array([1e6]), np.array([5])
    ),
    carried=Carried({("1", "whole"): "b", ("1", "part"): "a", ("1", "late"): "b"}),
)
NUMBERS = "time_s", "power_w", "offloaded_bits", "air_share", "server_share", "finish_s"
ROWS = {
    "whole": ("a", 0.01, 1.0, 1e6, 0.4, 0.42, 0.025 + 0.01 / 0.42, False),
    "part": ("a", 0.007, 1.0, 7e5, 0.5, 0.56, 0.04, False),
    "wide": ("b", 0.005, 2.0, 1e6, 0.5, 0.0, 0.01, False),
    "late": ("a", 0.0, 1.0, 0.0, 0.0, 0.0, 0.1, True),
    "idle": ("a", 0.0, 1.0, 0.0, 0.0, 0.0, 0.02, False),
    "lost": ("", 0.0, 0.0, 0.0, 0.0, 0.0, 0.1, True),
}
PART_J, LATE_J = 0.007 + 0.03 + 1e-28 * 6e7 * 1.5e9**2, 0.1 + 1e-28 * 1e8 * 1e18
PART_ALONE_J, LATE_COST_J = 0.1 + 1e-28 * 2e8 * 4e18, 3 * LATE_J + 10 * LATE_J + 0.05
PART_ALONE_COST_J = 11 * PART_ALONE_J + SETTINGS.radio.power_max_w * 0.04
TOTALS = {
    "energy_j": 0.01 + PART_J + 0.01 + LATE_J + 0.2 + 0.1,
    "cost_j": 0.02 + 0.25 + PART_J + 0.01 + LATE_COST_J + 0.2 + 5.1,
    "missed": 2,
    "no_offloading_j": 0.1 + PART_ALONE_J + 0.1 + LATE_J + 0.2 + 0.1,
    "no_offloading_cost_j": 0.2 + PART_ALONE_COST_J + 0.1 + LATE_COST_J + 0.2 + 5.1,
    "no_offloading_missed": 3,
    "air_load": (0.2 + 0.175 + 0.1) / 2,
    "server_load": (0.2 + 0.35) / 2,
}
RESULT = Result(status="converged", method="by hand", seed=0, **TOTALS)


def rows(changed=None, **changes):
    keys = "sbs", *NUMBERS, "missed"
    return [
        TimedAssignment(
            **dict(zip(keys, values, strict=True), ue=ue, mvno="1", inp="1")
            | (changes if ue == changed else {})
        )
        for ue, values in ROWS.items()
    ]


def broken(allocation, layout=LAYOUT, settings=SETTINGS, **totals):
    found = violations(settings, layout, allocation, totals=RESULT.model_copy(update=totals))
    return [line[1 : line.index(")")] for line in found]


def test_a_right_result_passes_in_any_order():
    assert violations(SETTINGS, LAYOUT, rows(), totals=RESULT) == []
    assert broken(rows()[::-1]) == []


@pytest.mark.parametrize(
    ("ue", "changes", "rule"),
    [
        ("late", {"power_w": 1.1}, "5"),
        ("wide", {"power_w": 2.1}, "5"),
        ("wide", {"offloaded_bits": 5e5}, "3"),
        ("whole", {"air_share": 0.5000001, "finish_s": 0.01 / 0.5000001 + 0.01 / 0.42}, "share"),
        ("part", {"server_share": 0.5800001}, "share"),
        ("idle", {"air_share": 0.2}, "share"),
        ("idle", {"server_share": -0.1}, "share"),
        ("lost", {"air_share": 0.1}, "10"),
        ("lost", {"time_s": 0.01}, "10"),
        ("part", {"air_share": 0.4666666}, "deadline"),
        ("part", {"server_share": 0.538461}, "deadline"),
        ("part", {"server_share": 0.0}, "deadline"),
        ("wide", {"air_share": 0.0}, "deadline"),
        ("part", {"time_s": 0.00599999, "offloaded_bits": 599999.0}, "deadline"),
        ("whole", {"time_s": 0.00999999, "offloaded_bits": 999999.0}, "whole task"),
        ("late", {"missed": False}, "miss"),
        ("lost", {"missed": False}, "miss"),
        ("idle", {"missed": True}, "miss"),
        ("part", {"missed": True}, "miss"),
        ("whole", {"finish_s": 0.05}, "finish"),
        ("part", {"finish_s": 0.039}, "finish"),
        ("late", {"finish_s": 0.05}, "finish"),
        ("lost", {"finish_s": 0.05}, "finish"),
        ("idle", {"finish_s": 0.0}, "finish"),
    ],
)
def test_each_rule_can_fail(ue, changes, rule):
    assert broken(rows(ue, **changes)) == [rule]


@pytest.mark.parametrize("value", [NAN, math.inf, -math.inf])
@pytest.mark.parametrize("key", NUMBERS)
def test_no_row_passes_with_what_is_no_number(key, value):
    assert all(broken(rows(ue, **{key: value})) for ue in ROWS)


@pytest.mark.parametrize("name", TOTALS)
def test_each_total_is_set_against_the_rows(name):
    for wrong in (TOTALS[name] * (1 + 1e-8), TOTALS[name] * (1 - 1e-8), NAN):
        assert broken(rows(), **{name: wrong}) == ["total"]
    assert broken(rows(), **{name: None})


def test_a_ue_without_a_link_needs_one_row():
    assert broken(rows()[:-1]) == broken(rows() + rows()[-1:]) == ["7"]


def test_the_floor_still_holds():
    task = SETTINGS.task.model_copy(update={"min_throughput_bits": 2.8e6})
    assert broken(rows(), settings=SETTINGS.model_copy(update={"task": task})) == ["6"]


def test_a_handover_costs_only_a_sender_that_sent_elsewhere_before():
    cost = TOTALS["cost_j"] - 0.25
    first, unknown = replace(LAYOUT, carried=Carried()), replace(LAYOUT, carried=None)
    assert broken(rows(), first) == ["total"]
    assert broken(rows(), first, cost_j=cost) == []
    for more, found in ((-0.01, ["total"]), (0, []), (0.875, []), (0.88, ["total"])):
        assert broken(rows(), unknown, cost_j=cost + more) == found


def test_rows_without_shares_pass_only_in_the_papers_problem():
    plain = [Assignment(**{key: getattr(row, key) for key in FIELDS}) for row in rows()]
    as_paper = SETTINGS.model_copy(update={"compute": "as-paper"})
    assert broken(plain) == ["deadline"]
    assert broken(plain, settings=as_paper) == []
    assert broken(plain[:1] + rows()[1:], settings=as_paper) == ["deadline"]


def test_a_task_that_just_fits_its_cpu_is_no_miss():
    specs = LAYOUT.ues.specs | {"cpu_hz": np.array([NAN, 2e9, NAN, 1e9, 5e9])}
    layout = replace(LAYOUT, ues=replace(LAYOUT.ues, specs=specs))
    assert broken(rows(), layout) == []
    assert broken(rows("idle", missed=True), layout) == ["miss"]
