"""What the summary says of headroom and purchases, against plain formulas and real runs."""

import html
import math
import re
from functools import partial

import numpy as np
import pytest

import greenmec
from greenmec import Scenario
from greenmec.launcher.folder import load_summary
from greenmec.launcher.folder.summary import summary_rows

BAND, SPEED = 5e6, 4e9


def run(scenario, **more):
    return greenmec.run(scenario, network="memory", **more)


def rows_of(scenario):
    return dict(summary_rows(run(scenario), scenario))


def percentages(text):
    return [float(number) for number in re.findall(r"([\d.]+)%", text)]


def given(gains, bits=1e5, **compute):
    """A phone computes 20,000 bits in time, unless it is told otherwise."""
    usual = {"cycles_per_bit": 500, "cpu_hz": 1e8, "server_hz": SPEED, "bandwidth_hz": BAND}
    return Scenario.from_gains(
        np.array(gains, float),
        bits=bits,
        radio={"uplink_s": 0.1, "bandwidth_hz": BAND, "noise_w": 1e-12, "interference_w": 0}
        | {"power_min_w": 0, "power_max_w": 0.2},
        task={"min_throughput_bits": 0, "local_j_per_bit": 1e-6},
        compute=usual | compute,
    )


def drawn(seed, **changes):
    usual = {"cycles_per_bit": [200, 1000], "cpu_hz": [1e9, 2.5e9], "kappa": 1e-28}
    return Scenario(
        seed=seed,
        radio={"model": "3gpp-umi", "uplink_s": 0.1, "bandwidth_hz": 2e7, "noise_w": "-96 dBm"}
        | {"interference_w": 0, "power_min_w": 1e-7, "power_max_w": 0.2},
        task={"bits": 2e5, "local_j_per_bit": 0, "min_throughput_bits": 0},
        topology={"ues_per_mvno": 4, "sbs_per_inp": 2, "area_m": 400, "placement": "uniform"},
        compute=usual | {"server_hz": SPEED, "bandwidth_hz": BAND},
    ).replace({key.replace("__", "."): value for key, value in changes.items()})


def said_and_found(scenario, run=run):
    before = run(scenario)
    said = dict(summary_rows(before, scenario))["Upgrade"]
    more = {"compute.bandwidth_hz": 1.1 * BAND}, {"compute.server_hz": 1.1 * SPEED}
    if scenario.compute.server_hz != SPEED:
        more = more[0], {"compute.server_hz": 1.1 * scenario.compute.server_hz}
    saved = [before.cost_j - run(scenario.replace(one)).cost_j for one in more]
    return said, [100 * joules / (before.cost_j - (before.base_cost_j or 0)) for joules in saved]


@pytest.mark.parametrize(("splittable", "bits"), [(True, 8e4), (False, 1e5)])
def test_one_phone_needs_little_of_a_fast_server_however_much_it_fills(splittable, bits):
    scenario = given([[1e-7]], server_hz=1e11, splittable=splittable)
    air = bits / (BAND * math.log2(1 + 0.2 * 1e-7 / 1e-12)) / 0.1
    server = bits * 500 / 1e11 / 0.1
    load = rows_of(scenario)["Load"]
    assert run(scenario).air_load > 0.9 and load.startswith("the deadlines need")
    assert percentages(load) == pytest.approx(100 * np.array([air, server, air + server]), abs=0.06)


def test_more_cells_for_the_same_phones_leave_more_room():
    gains = np.random.default_rng(3).uniform(1e-9, 1e-8, (12, 10))
    for cells in (6, 10):
        load = rows_of(given(gains[:, :cells]))["Load"]
        assert percentages(load)[1] == pytest.approx(12 * 8e4 * 500 / SPEED / 0.1 / cells * 100)


def test_phones_that_could_do_without_and_tasks_that_miss_are_not_called_needs():
    assert rows_of(given([[1e-7]], cpu_hz=1e10))["Load"].startswith("none is needed")
    load = rows_of(given([[1e-7], [1e-16]]))["Load"]
    assert load.startswith("the deadlines that are met") and load.endswith("out 1 missed task")
    assert percentages(load)[1] == pytest.approx(10)
    assert "%" not in rows_of(given([[1e-16]]))["Load"]


def test_on_a_weak_link_the_air_has_the_higher_load_and_the_server_is_the_better_purchase():
    scenario = given([[3e-12]], 4e5, cycles_per_bit=100, cpu_hz=1e12, server_hz=8e8)
    said, found = said_and_found(scenario)
    assert run(scenario).air_load > run(scenario).server_load and found[1] > found[0] > 0
    assert percentages(said) == pytest.approx(found, abs=0.1)


def test_a_miss_that_a_faster_server_avoids_counts():
    said, found = said_and_found(given([[1e-7]], server_hz=4.8e8, splittable=False))
    assert said.endswith("with fewer misses") and said.count("misses") == 1 and found[1] > 90
    assert percentages(said) == pytest.approx(found, abs=0.11)


def test_no_speed_is_offered_for_infinite_servers():
    rows = rows_of(given([[1e-7]], server_hz=math.inf))
    assert "server" not in rows["Load"] and rows["Upgrade"].endswith("infinitely fast")
    assert "Upgrade" not in rows_of(given([[1e-7]], server_hz=0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"compute__cpu_hz": 6e9, "compute__kappa": 1e-31, "task__min_throughput_bits": 3e5},
        {"periods__count": 2, "periods__task_chance": 0.7, "compute__handover_j": 1e-4},
    ],
)
def test_the_savings_are_near_those_of_running_with_a_tenth_more(changes):
    errors = []
    for seed in (1, 2, 3):
        said, found = said_and_found(drawn(seed, **changes))
        errors += list(np.abs(np.array(percentages(said)) - found) / (1 + max(found)))
    assert np.median(errors) < 0.1


@pytest.mark.slow
def test_a_wider_band_has_more_noise_and_no_more_interference():
    scenario = given([[1e-9, 1e-10], [1e-10, 1e-9]], 5e5).replace({"interference.channels": 1})
    said, found = said_and_found(scenario, partial(greenmec.baseline, "strongest-signal"))
    assert "this run's interference" in said
    assert percentages(said) == pytest.approx(found, rel=0.3, abs=0.2)


@pytest.mark.slow
def test_some_patches_of_a_large_network_stand_for_the_whole(monkeypatch):
    sizes = {"ues_per_mvno": 200, "sbs_per_inp": 100, "area_m": 2000, "links_per_ue": 5}
    scenario = drawn(1, compute__cpu_hz=6e9, **{f"topology__{k}": v for k, v in sizes.items()})
    result = run(scenario.replace({"algorithm.target_gap": 0.05}))
    whole = dict(summary_rows(result, scenario))["Upgrade"]
    monkeypatch.setattr(load_summary, "_MOST_UES", 300)
    part = dict(summary_rows(result, scenario))["Upgrade"]
    assert "some of the cells" in part and "some of" not in whole
    assert percentages(part) == pytest.approx(percentages(whole), rel=0.2)


@pytest.mark.slow
def test_the_need_is_that_of_the_busiest_period_and_every_view_says_the_same(tmp_path):
    scenario = drawn(1, periods__count=12, periods__task_chance=0.5, compute__cpu_hz=5e8)
    result = run(scenario, out=tmp_path)
    rows = dict(summary_rows(result, scenario))
    late_alone = [period.no_offloading_missed for period in result.by_period]
    busiest = int(re.match(r"in period (\d+), the busiest,", rows["Load"])[1])
    assert late_alone[busiest - 1] == max(late_alone) > min(late_alone)
    assert dict(summary_rows(result.model_copy(update={"by_period": ()})))["Load"] == rows["Load"]
    for page in greenmec.report(tmp_path).read_text("utf-8"), result._repr_html_():
        assert rows["Load"] in html.unescape(page) and rows["Upgrade"] in html.unescape(page)


@pytest.mark.parametrize("other", [given([[2e-7]]), given([[1e-7]], server_hz=9e9)])
def test_another_network_gives_no_figures(other):
    rows = dict(summary_rows(run(given([[1e-7]])), other))
    assert rows["Load"].endswith("have changed") and "Upgrade" not in rows
