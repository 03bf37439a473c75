"""What the report shows under [compute]."""

import re

import numpy as np
import pytest
from support import in_memory, write

import greenmec
from greenmec import Scenario
from greenmec.analysis.maps import draw_map
from greenmec.analysis.report import charts, survey_charts, write_report
from greenmec.analysis.report.survey import ALL, LATE, LOCAL, Cell, Survey

GAIN = 2.7e-9 * 1023  # 100 Mbit/s at 1 W
NAMES = ["sender", "idle", "$\\bad{$<b>", "crowded out"]
# Each task takes 10 ms of either cell's air, and 30 ms of the first server or 5 ms of the second.
SCENARIO = Scenario.from_gains(
    [[GAIN, 0], [GAIN, 0], [GAIN, GAIN], [GAIN, 0]],
    ue_ids=NAMES,
    sbs_ids=["slow", "fast"],
    ue_positions=[[0, 0], [1, 0], [2, 0], [3, 0]],
    sbs_positions=[[0, 1], [3, 1]],
    bits=1e6,
    task={"min_throughput_bits": 0},
    radio={"power_min_w": 1.0, "power_max_w": 1.0},
    compute={"cycles_per_bit": 150, "splittable": False},
    devices={
        "cpu_hz": [1e9, 1e10, 1e9, 1e9],
        "deadline_s": [0.05, 0.05, 0.012, 0.05],
        "miss_penalty_j": [9, 1, 1, 1],
    },
    servers={"server_hz": [5e9, 3e10]},
)
MOVING = Scenario(
    task={"bits": 1e6, "min_throughput_bits": 0},
    topology={"mvnos": 2, "ues_per_mvno": 5, "inps": 1, "sbs_per_inp": 2},
    compute={"cpu_hz": "1 GHz", "server_hz": "5 GHz", "deadline_s": ["30 ms", "50 ms"]},
    periods={"count": 3},
    mobility={"speed_m_s": 30},
)


def section(page, name):
    return re.search(f'<section[^>]* id="{name}">(.*?)</section>', page, re.DOTALL)[1]


@pytest.fixture(scope="module")
def result():
    return in_memory(SCENARIO)


def test_loads_times_and_the_needs_of_misses_are_those_worked_out_by_hand(result):
    survey = Survey(SCENARIO.shared(), SCENARIO.world(), [result])
    slow, fast = survey.cells()
    assert slow == pytest.approx(("slow", 0.2, 0.6, 0.8, 0, 1))
    assert fast == ("fast", 0, 0, 0, 1, 0)
    times = survey.times()
    assert {kind: len(rows) for kind, rows in times.items()} == {LATE: 2, LOCAL: 1, ALL: 1}
    assert times[LATE][:, 2] == pytest.approx([12.5, 3])
    upload, server, finish = times[ALL][0]
    assert (
        upload >= 0.2 - 1e-9 and server >= 0.6 - 1e-9 and upload + server == pytest.approx(finish)
    )
    hopeless, crowded = survey.misses.most_often()
    assert hopeless.needs == pytest.approx(("fast", 0.01, 0.005)) and "late" in hopeless.cause
    assert crowded.needs == pytest.approx(("slow", 0.01, 0.03)) and "on time" in crowded.cause


def test_periods_add_up_to_the_totals_and_a_busy_cell_is_full():
    result = in_memory(MOVING)
    survey = Survey(MOVING.shared(), MOVING.world(), result.by_period)
    cells = survey.cells()
    assert np.mean([cell.air for cell in cells]) == pytest.approx(result.air_load)
    assert np.mean([cell.server for cell in cells]) == pytest.approx(result.server_load)
    assert sum(miss.count for miss in survey.misses.most_often()) == result.missed > 0
    assert sum(map(len, survey.times().values())) == 30
    assert max(cell.full for cell in cells) == pytest.approx(1, abs=1e-3)


def test_the_report_names_the_misses_as_text_and_plots_the_cost(tmp_path):
    page = write_report(in_memory(SCENARIO, out=tmp_path).folder).read_text()
    assert "{$&lt;b&gt;" in section(page, "misses") and "<b>" not in page
    assert "server: 1" in section(page, "cells") and "<svg" in section(page, "times")
    assert "Cost by iteration" in page and "Energy by" not in page and "Cell load" not in page


def test_without_the_scenario_misses_are_still_named_and_another_is_refused(tmp_path):
    folder = in_memory(MOVING, out=tmp_path / "run", trace="off").folder
    titles = re.findall(r"<h2>([^<]*) by period", write_report(folder).read_text())
    assert titles[:4] == ["Cost", "Energy", "Misses", "Mean load"]
    text = (folder / "scenario.toml").read_text()
    faster = write(tmp_path / "s.toml", re.sub("server_hz = .*", "server_hz = 9e9", text))
    with pytest.raises(greenmec.InputError, match="other UEs, devices or servers"):
        write_report(folder, faster)
    (folder / "scenario.toml").unlink()
    misses = section(write_report(folder).read_text(), "misses")
    assert "--scenario" in misses and "in periods" in misses


def test_a_period_without_an_allocation_counts_as_local(tmp_path):
    result = in_memory(MOVING.replace({"task.min_throughput_bits": 1e9}), out=tmp_path)
    survey = Survey(MOVING.shared(), MOVING.world(), result.by_period)
    assert len(survey.times()[LATE]) == result.missed == 30
    assert "<svg" in section(write_report(tmp_path).read_text(), "times")


def test_the_map_marks_the_misses(result):
    layout = SCENARIO.layout()
    marks = draw_map(layout.ues, layout.stations, result.allocation).axes[0].collections[-1]
    assert marks.get_label() == "Misses its deadline" and len(marks.get_offsets()) == 2


def test_pictures_of_a_large_network_stay_small_and_keep_a_rare_miss(result, monkeypatch):
    random = np.random.default_rng(0)
    survey, upload = Survey(SCENARIO.shared(), SCENARIO.world(), [result]), random.random(100_000)
    times = {LATE: np.array([[0, 0, 2.0]]), ALL: np.c_[upload, 1 - upload, np.ones(100_000)]}
    monkeypatch.setattr(survey, "times", lambda: times)
    survey_charts.draw_times(axes := charts.new_chart("", ""), survey)
    assert [label.get_text() for label in axes.get_yticklabels()] == [
        "Late: 1",
        "Send all: 100,000",
    ]
    assert len(charts.svg(axes)) < 100e3
    cells = [Cell("", *loads, 0, 0) for loads in random.random((30_000, 3)).tolist()]
    survey_charts.draw_loads(axes := charts.new_chart("", ""), cells)
    assert len(charts.svg(axes)) < 1.5e6
