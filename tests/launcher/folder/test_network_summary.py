"""What the summary, the comparison and the maps say under [infrastructure]."""

import csv
import json
import re
import runpy
import sys

import numpy as np
import pytest
from support import ROOT
from support.sleepy import SLEEPY

import greenmec
from greenmec import Result, Scenario
from greenmec.analysis.compare import comparison_text
from greenmec.analysis.maps import draw_map
from greenmec.analysis.watch.view import Follower
from greenmec.launcher.folder.summary import summary


def scenario_of(**changes):
    """One phone, which only the first cell reaches well. The third is off."""
    return Scenario.from_gains(
        np.array([[1e-7, 1e-16, 1e-7]]),
        bits=1e5,
        sbs_ids=["near", "far", "off"],
        ue_positions=[[0, 0]],
        sbs_positions=[[10, 0], [0, 90], [-10, 0]],
        servers={"active": [True, True, False]},
        radio={"uplink_s": 0.1, "noise_w": 1e-12, "interference_w": 0, "power_min_w": 0},
        task={"min_throughput_bits": 0, "local_j_per_bit": 1e-6},
        compute={"cycles_per_bit": 500, "cpu_hz": 1e8, "miss_penalty_j": 9},
        infrastructure={"idle_w": 13, "sleep_w": 8, "server_j_per_cycle": 1e-10},
    ).replace({key.replace("__", "."): value for key, value in changes.items()})


def told(scenario):
    return summary(greenmec.run(scenario, network="memory"), scenario)


def test_phones_servers_and_cells_are_told_apart_and_a_loss_is_explained():
    text = told(scenario_of())
    assert "2.105 J in all, 23.8% more than the 1.7 J of no offloading" in text
    assert "less than the 100 mJ of no offloading\n" in text
    assert "servers: 5 mJ, and none with no offloading" in text
    assert "cells: 2.1 J, 31.2% more than the 1.6 J" in text.replace("31.3", "31.2")
    assert "1 of 3 cells, beside 1 switched off; awake, they would draw 500 mJ more" in text
    assert "uses 405 mJ more energy in all than it saves; it meets 1 deadline that" in text
    assert "network_weight" not in text and "one before" not in text and "table" not in text


@pytest.mark.filterwarnings("ignore:.*sleep_w has no effect")
def test_an_upgrade_says_that_it_leaves_out_sleep_and_what_that_is_worth():
    text = told(scenario_of())
    assert "with the same cells awake" in text and f"save up to {0.5 / 0.505:.1%} more" in text
    assert "same cells awake" not in told(scenario_of(infrastructure__can_sleep=False))


def test_a_miss_that_is_cheaper_than_waking_is_explained():
    text = told(scenario_of(compute__miss_penalty_j=0.1))
    assert "Missed      1 deadline" in text and "raise compute.miss_penalty_j" in text
    assert "miss_penalty_j" not in told(scenario_of())


def test_there_is_no_warning_where_offloading_saves_energy():
    assert "Warning" not in told(scenario_of(task__local_j_per_bit=1e-4))


@pytest.mark.parametrize("weight", [0, 0.01])
def test_a_low_weight_is_named_as_the_cause(weight):
    text = told(scenario_of(compute__cpu_hz=1e10, infrastructure__network_weight=weight))
    assert "than it saves; network_weight hides" in text
    assert ("only reported" in text, "of the base" in text) == (not weight, bool(weight))


def made_up(**changes):
    values = {"status": "converged", "method": "bidding", "seed": 1, "stations": 4, "missed": 0}
    values |= {"energy_j": 1, "no_offloading_j": 5, "network_energy_j": 101, "cost_j": 102}
    values |= {"no_offloading_cost_j": 105, "no_offloading_network_j": 100, "base_cost_j": 100}
    return Result(**values | {"lower_bound_j": 101, "gap": 1 / 101} | changes)


def test_the_base_hides_no_wide_gap():
    text = summary(made_up())
    assert "at most 1.00% above" in text and "at most 100.00% without the 100 J" in text
    assert "Advice" in text
    assert "unknown without" in summary(made_up(lower_bound_j=100, gap=0.02))
    partly = made_up(periods=4, late=1, bounded_periods=3, bounded_cost_j=102)
    assert "would be wider without" in summary(partly)


@pytest.mark.parametrize("waking_j", [0.5, 3])
def test_waking_that_undoes_the_sleep_is_warned_of(waking_j):
    text = summary(
        made_up(periods=4, asleep=6, woken=2, saved_by_sleep_j=1, waking_energy_j=waking_j)
    )
    assert "on average 1.5 of 4 cells" in text and "2 wakes used" in text
    assert ("set can_sleep = false" in text) == (waking_j > 1)


@pytest.mark.parametrize("wake_j", [0, 0.1])
def test_a_cost_of_waking_limits_what_a_bound_holds_for(wake_j):
    scenario = scenario_of(periods__count=2, infrastructure__wake_j=wake_j)
    assert ("cells awake in the one before" in told(scenario)) == bool(wake_j)
    rows = greenmec.compare(scenario, methods=["no-offloading", "bidding"])
    assert rows[0].get("own_history", False) == bool(wake_j)


def test_a_comparison_ranks_by_cost_and_measures_above_the_base():
    rows = greenmec.compare(scenario_of(), methods=["no-offloading", "bidding"])
    head, first, second = comparison_text(rows).splitlines()[:3]
    assert head.split()[2:7] == ["cost", "missed", "energy", "network", "asleep"]
    assert first.startswith("bidding") and second.split()[7:10] == ["1.6", "J", "2"]
    above = (rows[0]["cost_j"] - 1.6) / (rows[1]["lower_bound_j"] - 1.6) - 1
    assert second.split()[10] == f"{above:.2%}"


@pytest.mark.slow
def test_a_sweep_can_turn_the_table_on_and_plot_its_figures(tmp_path):
    plain = Scenario(
        topology={"ues_per_mvno": 1, "sbs_per_inp": 1}, task={"min_throughput_bits": 0}
    )
    usual = {"seeds": 1, "processes": 1, "methods": ["no-offloading"], "metric": "network_energy_j"}
    vary = {"infrastructure.idle_w": [10, 20], "infrastructure.can_sleep": [False]}
    rows = greenmec.sweep(plain, out=tmp_path / "a", vary=vary, **usual)
    assert [row["network_energy_j"] for row in rows] == pytest.approx([1, 2])
    with pytest.raises(greenmec.InputError, match=r"needs an \[infrastructure\] table"):
        greenmec.sweep(plain, out=tmp_path / "b", **usual)


@pytest.mark.slow
@pytest.mark.parametrize("periods", [{}, {"periods__count": 2}])
def test_every_map_shows_who_sleeps_and_who_is_off(tmp_path, periods):
    scenario, resting = scenario_of(**periods), {"asleep": [1], "off": [2]}
    result = greenmec.run(scenario, network="memory", out=tmp_path)
    page = greenmec.report(tmp_path).read_text("utf-8")
    shown = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["map"]
    assert shown.get("frames", [shown])[-1]["resting"] == resting and "△ asleep" in page
    assert ("Cells awake by period" in page) == bool(periods)
    assert Follower(tmp_path).state()["frame"]["resting"] == resting
    last, world = [result, *result.by_period][-1], scenario.world()
    axes = draw_map(world.ues, world.stations, last.allocation, states=last.cells).axes[0]
    marks = {one.get_label(): one.get_offsets().tolist() for one in axes.collections}
    assert (marks["Asleep"], marks["Switched off"]) == ([[0, 90]], [[-10, 0]])


@pytest.mark.slow
def test_the_example_of_a_day_saves_energy_and_misses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["plot.py", str(tmp_path / "day.png")])
    load = Scenario.load  # the searches would take half a minute
    monkeypatch.setattr(
        Scenario, "load", lambda at: load(at).replace({"algorithm.subset_links": 0})
    )
    found = runpy.run_path(str(ROOT / "examples/day/plot.py"))
    assert found["saved_kwh"] > 0 and found["missed"] == [0, 0] and len(found["needed"]) < 12
    awake = [12 - one.asleep for one in found["sleeping"]]
    assert max(awake[:5]) < min(awake[10:18]) and (tmp_path / "day.png").stat().st_size


def test_an_upgrade_counts_waking_by_the_periods_interval():
    def upgrade(wake_j, interval_s):
        periods = {"count": 8, "task_chance": 0.5, "interval_s": interval_s}
        scenario = scenario_of(
            periods=periods, infrastructure__wake_j=wake_j, compute__server_hz=1e9
        )
        text = told(scenario)
        assert " used " in text
        return re.search("Upgrade.*", text)[0]

    assert upgrade(1, 0.1) == upgrade(100, 10)


def test_the_cause_of_a_gap_says_that_it_leaves_out_the_base():
    result = greenmec.run(SLEEPY.replace({"algorithm.subset_links": 0}), network="memory")
    gap = (result.cost_j - result.base_cost_j) / (result.lower_bound_j - result.base_cost_j) - 1
    said = re.search(r"gap of ([\d.]+)% without the base", result.reason)[1]
    assert float(said) == pytest.approx(100 * gap, abs=0.011)


def test_a_run_of_periods_tells_cells_that_are_off_from_those_asleep():
    assert "1.0 of 3 cells, beside any that are" in told(scenario_of(periods={"count": 2}))
    quick = {"periods.count": 2, "algorithm.max_iterations": 4}
    assert "switched off" not in told(SLEEPY.replace(quick))


@pytest.mark.slow
def test_a_sweep_over_a_key_of_the_table_reports_the_cost_and_the_network(tmp_path):
    topology = {"mvnos": 2, "ues_per_mvno": 3, "inps": 2, "sbs_per_inp": 2}
    scenario = Scenario(topology=topology, task={"min_throughput_bits": 0})
    vary = {"infrastructure.idle_w": [0.01, 0.02]}
    greenmec.sweep(scenario, vary=vary, seeds=[1], out=tmp_path, processes=1)
    assert ",cost_j," in (tmp_path / "means.csv").read_text()
    for row in csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()):
        assert (awake_w := (4 - int(row["asleep"])) * float(row["infrastructure.idle_w"]))
        assert float(row["network_energy_j"]) == pytest.approx(awake_w * scenario.radio.uplink_s)
