"""Whoever made an allocation, it is scored at the interference that it causes."""

import json
import math

import numpy as np
import pytest
from support import in_memory
from support.plain_scorer import assert_scored
from support.series import EDGE, edge_tables, series

import greenmec
from greenmec.analysis.compare import comparison_text
from greenmec.gym import OffloadingEnv
from greenmec.launcher.folder.summary import summary_rows
from greenmec.offloading.results.result import INTERFERENCE_COLUMNS, PLANNED

SMALL = {"topology.mvnos": 2, "topology.ues_per_mvno": 5, "topology.sbs_per_inp": 2}
SMALL |= {"topology.area_m": 200, "task.min_throughput_bits": 0}
BLIND = {"interference.plan": "ignore"}
PAPER, DEVICES = greenmec.Scenario().replace(SMALL), EDGE.replace(SMALL)
WHOLE = {"compute.splittable": False, "compute.server_hz": 2e10}
KINDS = {
    "admm": (PAPER, "admm"),
    "pricing": (PAPER.replace({"compute": {}}), "pricing"),
    "parts": (DEVICES.replace({"compute.energy_weight": [0.5, 2]}), "bidding"),
    "whole tasks": (DEVICES.replace(WHOLE | {"compute.bandwidth_hz": 4e7}), "bidding"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_blind_plan_is_that_without_the_table_and_less_gets_through(kind):
    scenario, method = KINDS[kind]
    noisy = scenario.replace(BLIND | {"interference.channels": 2})
    plain, result = in_memory(scenario, method=method), in_memory(noisy, method=method)
    assert_scored(result, noisy.shared(), noisy.layout())
    for key, fact in PLANNED.items():
        assert (getattr(result, key) or 0) == pytest.approx(getattr(plain, fact) or 0, rel=1e-9)
    assert (result.format, result.plan, result.channels) == (4, "ignore", 2)
    assert result.throughput_bits < plain.throughput_bits
    assert result.lower_bound_j == plain.lower_bound_j
    assert not json.loads(plain.to_json()).keys() & {*INTERFERENCE_COLUMNS, *PLANNED}
    assert (result.missed or 0) > (plain.missed or 0) or not scenario.departures()


@pytest.mark.filterwarnings("ignore:interference.plan has no effect")
@pytest.mark.parametrize("kind", ["parts", "whole tasks"])
def test_with_a_channel_for_each_cell_nothing_is_lost(kind):
    result = in_memory(
        KINDS[kind][0].replace(BLIND | {"interference.channels": 4}), method="bidding"
    )
    assert (result.max_rise_db, result.missed) == (0, result.planned_missed)
    assert result.cost_j == pytest.approx(result.planned_cost_j, rel=1e-9)


def test_a_cell_hears_the_ues_that_may_not_use_it():
    few = PAPER.replace(BLIND | {"topology.links_per_ue": 1})
    assert_scored(in_memory(few), few.shared(), few.layout(), PAPER.layout().links)


def test_periods_over_real_processes_add_up_and_are_read_back(tmp_path):
    """A whole task that falls short has been handed over all the same, as both sides must agree."""
    moving = {"periods.count": 2, "mobility.speed_m_s": 30, "compute.handover_j": 1e-6}
    moving |= {"periods.interval_s": 2, "algorithm.subset_links": 0}
    scenario = DEVICES.replace(BLIND | WHOLE | moving)
    result = greenmec.run(scenario, out=tmp_path / "run", method="bidding")
    stored, periods = greenmec.load_result(tmp_path / "run"), list(result.by_period)
    assert stored.to_json() == result.to_json() and not greenmec.check(scenario, stored)
    rises = [
        assert_scored(period, scenario.shared(), inputs.layout)
        for period, inputs in zip(periods, scenario.world(), strict=True)
    ]
    assert result.handovers and any(
        r.time_s and not r.offloaded_bits for r in periods[0].allocation
    )
    assert {one.format for one in (result, *periods)} == {4}
    assert result.max_rise_db == pytest.approx(max(max(one.values()) for one in rises))
    assert result.mean_rise_db == pytest.approx(np.mean([one.mean_rise_db for one in periods]))
    for key in PLANNED:
        assert getattr(result, key) == pytest.approx(sum(getattr(one, key) for one in periods))


class Bounded(greenmec.Coordinator):
    def solve(self):
        return self.finish(bound=0.01, level_bound=self.settings.algorithm.options["level"])


class Murmuring(greenmec.Mvno):
    def solve(self):
        yield from ()
        time = np.full(len(self.bits), 1e-3)
        return self.finish(
            self.ues.argmin(-self.snr), time, time * 0 + self.settings.radio.power_min_w
        )


@pytest.mark.parametrize("level", [0.011, 1e3])
def test_the_level_bound_takes_in_unlinked_ues_unless_it_is_above_the_cost(tmp_path, level):
    method = greenmec.Method(
        mvno=Murmuring, coordinator=Bounded, knows_compute=True, knows_interference=True
    )
    tables = edge_tables(1, 6, 2)
    tables["gains"] = tables["gains"].query("ue != 3")
    tables["ues"]["cpu_hz"], tables["stations"]["server_hz"] = math.inf, math.inf
    changes = {"interference": {}, "algorithm.options": {"level": level}}
    result = in_memory(series(tmp_path, tables, ["usual"] * 2, 1, **changes), method=method)
    for one in (*result.by_period, result):
        assert (one.plan, one.planned_energy_j, one.unlinked) == ("priced", None, one.periods or 1)
        wanted = one.lower_bound_j + (level - 0.01) * one.unlinked
        assert one.level_bound_j == (pytest.approx(wanted) if level < 1 else None)


def test_the_floor_goes_by_the_bits_that_get_through():
    floor = in_memory(PAPER).throughput_bits / 2
    result = in_memory(PAPER.replace(BLIND | {"task.min_throughput_bits": floor}))
    assert result.status == "floor_not_met" and "interference" in result.reason
    assert result.throughput_bits < floor < result.planned_throughput_bits
    assert "--method bidding" in dict(summary_rows(result))["Advice"]


def test_solvers_that_cannot_plan_for_it_are_named_in_one_warning():
    scenario, names = PAPER.replace({"interference": {}}), ["admm", "optimal", "strongest-signal"]
    with pytest.warns(UserWarning, match="admm, optimal cannot plan.*method bidding") as caught:
        rows = greenmec.compare(scenario, methods=names, time_limit_s=None)
    assert len(caught) == 1 and [row["plan"] for row in rows] == ["ignore", "ignore", "priced"]
    assert "above optimum" not in comparison_text(rows)
    with pytest.warns(UserWarning, match="pricing cannot plan"):
        assert in_memory(scenario, method="pricing").plan == "ignore"


@pytest.mark.parametrize("plan", ["ignore", "priced"])
def test_a_baseline_a_policy_and_the_environment_are_scored_alike(plan):
    scenario = DEVICES.replace({"interference.plan": plan})
    baseline = greenmec.baseline("strongest-signal", scenario, time_limit_s=None)
    assert_scored(baseline, scenario.shared(), scenario.layout())
    policy = greenmec.baseline(lambda network: network.gains.argmax(axis=1), scenario)
    env = OffloadingEnv(scenario)
    observation, _ = env.reset(seed=scenario.seed)
    _, reward, *_, info = env.step(observation["gains"].argmax(axis=1))
    assert policy.cost_j == pytest.approx(baseline.cost_j) == baseline.no_offloading_cost_j - reward
    assert info["max_rise_db"] == pytest.approx(baseline.max_rise_db)
    assert info["lower_bound_j"] == in_memory(DEVICES, method="bidding").lower_bound_j
