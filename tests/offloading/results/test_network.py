"""The network's energy and the two tables, against figures that are worked out here."""

import csv
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import SMALL, in_memory, optimum, write
from support.sleepy import OVER_TIME, SLEEPY

import greenmec
from greenmec.agents.methods.bidding.channel_mvno import ChannelMvno
from greenmec.agents.methods.pricing.mvno import PricingMvno
from greenmec.agents.roles import Inp, Mvno
from greenmec.offloading.results.result import NETWORK_COLUMNS
from greenmec.offloading.results.totals import gap_above_base

ALWAYS_ON = {"idle_w": 0.3, "can_sleep": False, "server_j_per_cycle": 1e-11}
METHODS = "admm", "pricing", "bidding"
# `always` cannot sleep, and is off in period 2. `used` is the only cell in reach.
STATIONS = """id,inp,period,idle_w,sleep_w,server_j_per_cycle,wake_j,can_sleep,active,network_weight
used,p,1,2,1,1e-10,4,true,true,{weight}
=spare,q,1,6,3,0,8,true,true,{weight}
always,q,1,10,5,0,12,false,true,{weight}
always,q,2,10,5,0,12,false,false,{weight}
always,q,3,20,5,0,12,false,true,{weight}
"""


def by_hand(folder, weight, **changes):
    """One UE, which has no task in period 2."""
    stations = pd.read_csv(write(folder / "stations.csv", STATIONS.format(weight=weight)))
    steady = stations[stations.id != "always"]
    pd.concat([stations, steady.assign(period=2), steady.assign(period=3)]).to_csv(
        folder / "stations.csv", index=False
    )
    write(folder / "ues.csv", "id,mvno,period,bits\nu,m,1,1e6\nu,m,2,0\nu,m,3,2e6\n")
    write(folder / "gains.csv", "ue,sbs,gain\nu,used,1e-3\n")
    return greenmec.Scenario(
        radio={"uplink_s": 0.1},
        task={"min_throughput_bits": 0, "local_j_per_bit": 1e-6},
        topology={name: folder / f"{name}.csv" for name in ("ues", "stations", "gains")},
        periods={"interval_s": 0.4},
        compute={"cycles_per_bit": 500},
        infrastructure={},
    ).replace(changes)


@pytest.mark.parametrize("method", ["admm", "pricing"])
def test_a_method_that_knows_nothing_of_the_table_reports_it(method):
    scenario = SMALL.replace({"task.min_throughput_bits": 0, "algorithm": {"method": method}})
    scenario = scenario.replace({"periods.count": 4, "periods.task_chance": 0.15})
    table = {"idle_w": 4, "sleep_w": 2, "server_j_per_cycle": 1e-9, "wake_j": 1}
    reported = in_memory(scenario.replace({"infrastructure": table | {"network_weight": 0}}))
    before, plain = {"1", "2", "3"}, in_memory(scenario)
    for period, without in zip(reported.by_period, plain.by_period, strict=True):
        used = {row.sbs for row in without.allocation if row.time_s}
        cells_j = 0.05 * (2 * 3 + 2 * len(used)) + len(used - before)
        assert period.network_energy_j == pytest.approx(cells_j + 1e-7 * without.throughput_bits)
        assert period.cost_j == pytest.approx(without.energy_j)
        before = used
    assert reported.woken and reported.asleep


@pytest.mark.parametrize(
    ("how", "weight"), [("bidding", 0), ("bidding", 0.5), ("live", 0.5), ("strongest-signal", 0.5)]
)
def test_three_periods_come_to_what_is_worked_out_by_hand(how, weight, tmp_path):
    if how == "strongest-signal":
        result = greenmec.baseline(how, by_hand(tmp_path, weight))
    else:
        changes = {"periods.live": True} if how == "live" else {"algorithm.method": how}
        result = in_memory(by_hand(tmp_path, weight, **changes))
    joules = [  # a quarter of `wake_j` counts
        {"used": 0.2 + 0.05, "=spare": 0.3, "always": 1.0},
        {"used": 0.1, "=spare": 0.3, "always": 0.0},
        {"used": 0.2 + 0.1 + 1, "=spare": 0.3, "always": 2.0 + 3},
    ]
    for period, cells, alone_j in zip(result.by_period, joules, (1.4, 0.4, 5.4), strict=True):
        assert {cell.sbs: cell.energy_j for cell in period.cells} == pytest.approx(cells, rel=1e-4)
        assert period.cost_j == pytest.approx(period.energy_j + weight * period.network_energy_j)
        assert period.base_cost_j == pytest.approx(weight * alone_j)
        assert period.no_offloading_cost_j == pytest.approx(
            period.no_offloading_j + weight * alone_j
        )
        if how != "strongest-signal":
            assert weight * alone_j * (1 - 1e-9) <= period.lower_bound_j <= period.cost_j + 1e-9
            bounds = [row["lower_bound_j"] for row in period.history if row.get("lower_bound_j")]
            assert not bounds or bounds[-1] == pytest.approx(period.lower_bound_j, rel=1e-3)
    totals = 8.55, 0.15, 4.0, 1.0, 7.2, weight * 7.2, 4, 2
    assert [getattr(result, key) for key in NETWORK_COLUMNS] == pytest.approx(totals, rel=1e-4)
    assert result.format == 4 and result.frames().periods.woken.tolist() == [0, 0, 2]
    (usage,) = result.by_period[2].usage
    assert (usage.mvno, usage.inp, usage.cycles) == ("m", "p", pytest.approx(1e9, rel=1e-4))


def test_each_inp_learns_which_of_its_own_cells_slept(monkeypatch, tmp_path):
    told, announce = {}, Inp.announce_stations

    def noting(inp):
        announce(inp)
        period = inp.bundle.period
        told[period.number, inp.name] = set(period.carried.asleep), inp.upkeep.waking_j.sum()

    monkeypatch.setattr(Inp, "announce_stations", noting)
    in_memory(by_hand(tmp_path, 1))
    assert told == {
        (1, "inp-p"): (set(), 0),
        (1, "inp-q"): (set(), 0),
        (3, "inp-p"): ({"used"}, 1),
        (3, "inp-q"): ({"=spare", "always"}, 2 + 3),
    }


def test_a_bound_may_exceed_the_phones_cost_and_the_base_narrows_no_methods_gap():
    result = in_memory(
        SLEEPY.replace({"infrastructure": ALWAYS_ON | {"server_j_per_cycle": 1e-10}})
    )
    base_j = 4 * 0.3 * SLEEPY.radio.uplink_s
    assert result.energy_j < result.lower_bound_j - base_j < result.cost_j - base_j
    assert result.gap == pytest.approx(result.cost_j / result.lower_bound_j - 1)
    above = (result.cost_j - base_j) / (result.lower_bound_j - base_j) - 1
    assert gap_above_base(vars(result)) == pytest.approx(above)


def test_an_infeasible_run_knows_only_the_cost_of_no_offloading():
    plain = in_memory(SLEEPY.replace({"task.min_throughput_bits": 1e9, "infrastructure": {}}))
    result = in_memory(SLEEPY.replace({"task.min_throughput_bits": 1e9}))
    assert (result.status, result.network_energy_j, result.cells) == ("infeasible", None, [])
    asleep_j = 4 * 0.1 * SLEEPY.radio.uplink_s
    assert result.no_offloading_cost_j == pytest.approx(plain.no_offloading_cost_j + asleep_j)


def test_servers_pay_for_the_bits_that_get_through():
    noisy = {"interference.plan": "ignore", "compute.cycles_per_bit": 400, "topology.area_m": 60}
    result = in_memory(SLEEPY.replace(noisy | {"infrastructure": ALWAYS_ON}))
    assert result.throughput_bits < 0.99 * result.planned_throughput_bits
    assert result.server_energy_j == pytest.approx(1e-11 * 400 * result.throughput_bits)
    assert result.planned_cost_j > result.planned_energy_j + result.base_cost_j


@pytest.mark.parametrize("changes", [{}, OVER_TIME], ids=["one period", "several"])
def test_the_files_have_the_rows_and_result_json_does_not(changes, tmp_path):
    result = in_memory(SLEEPY.replace(changes), out=tmp_path)
    periods = list(greenmec.load_result(tmp_path).by_period) or [result]
    for name in ("cells", "usage"):
        frames = [
            pd.DataFrame(getattr(one, name)).assign(period=one.period or 1)
            for one in periods
            if getattr(one, name)
        ]
        ids = dict.fromkeys(("sbs", "inp", "mvno"), str)
        written = pd.read_csv(tmp_path / f"{name}.csv", dtype=ids)
        ours = pd.concat(frames)[written.columns]
        flat = [frame.fillna(-1).to_numpy().ravel().tolist() for frame in (ours, written)]
        assert flat[0] == pytest.approx(flat[1])
        assert f'"{name}"' not in (tmp_path / "result.json").read_text()
    in_memory(SMALL.replace({"task.min_throughput_bits": 1e12}), out=tmp_path, overwrite=True)
    assert not (tmp_path / "cells.csv").exists() and not (tmp_path / "usage.csv").exists()


def test_an_id_stays_text_and_a_damaged_table_is_named(tmp_path):
    in_memory(by_hand(tmp_path, 1, **{"periods.count": 1}), out=(run := tmp_path / "run"))
    text = (run / "cells.csv").read_text()
    assert "'=spare" in [row["sbs"] for row in csv.DictReader(text.splitlines())]
    write(run / "cells.csv", text.replace("true", "maybe"))
    with pytest.raises(greenmec.InputError, match="damaged"):
        list(greenmec.load_result(run).by_period)


@pytest.mark.parametrize("method", METHODS)
def test_a_shared_cells_price_is_what_more_time_saves_and_its_senders_pay_it(method):
    one = SMALL.replace({"topology.sbs_per_inp": 1, "task.min_throughput_bits": 0, "algorithm": {}})
    one = one.replace({"task.bits": 2e6, "algorithm.method": method})
    uplink_s = one.radio.uplink_s
    less, more = (optimum(one.replace({"radio.uplink_s": uplink_s * f})) for f in (0.999, 1.001))
    result = in_memory(one)
    (cell,) = result.cells
    assert cell.senders > 1 and cell.air_load == pytest.approx(1, rel=1e-3)
    assert cell.air_price_j == pytest.approx((less - more) / 0.002, rel=0.05)
    assert (cell.awake, cell.server_load, cell.server_price_j, cell.energy_j) == (None,) * 4
    for row in result.usage:
        seconds = sum(own.time_s for own in result.allocation if own.mvno == row.mvno)
        assert row.air_rent_j == pytest.approx(cell.air_price_j * seconds / uplink_s)


def test_a_servers_price_is_what_more_speed_saves():
    one = SLEEPY.replace({"topology.inps": 1, "topology.sbs_per_inp": 1, "infrastructure": {}})
    one = one.replace({"topology.ues_per_mvno": 2})
    less, result, more = (
        in_memory(one.replace({"compute.server_hz": 5e9 * f})) for f in (0.99, 1, 1.01)
    )
    (cell,) = result.cells
    assert cell.server_price_j == pytest.approx((less.cost_j - more.cost_j) / 0.02, rel=0.02)
    assert sum(row.server_rent_j for row in result.usage) == pytest.approx(
        cell.server_price_j, 1e-3
    )


@pytest.mark.slow
def test_on_shared_channels_the_prices_are_not_those_of_the_bound(monkeypatch):
    kept, last, is_new = [], [], ChannelMvno.is_a_new_answer

    def noting(mvno, order):
        (kept if order.keeps else last).append(mvno.price)
        return is_new(mvno, order)

    monkeypatch.setattr(ChannelMvno, "is_a_new_answer", noting)
    noisy = {"interference.plan": "priced", "algorithm.subset_links": 0, "infrastructure": None}
    told = [cell.air_price_j for cell in in_memory(SLEEPY.replace(noisy)).cells]
    assert told == kept[-1][:4].tolist() != last[-1][:4].tolist()


def test_an_mvno_that_tells_nothing_of_the_cells_leaves_gaps(monkeypatch):
    scenario = SLEEPY.replace({"infrastructure": None})
    whole = in_memory(scenario)
    monkeypatch.setattr(Mvno, "_about_cells", lambda _: {})
    monkeypatch.setattr("greenmec.agents.roles.mvno.Needs.of", lambda *_: None)
    unknown = dict.fromkeys(("air_load", "server_load", "air_price_j", "server_price_j"))
    used = {cell.sbs: cell for cell in in_memory(scenario).cells if cell.senders}
    assert used == {cell.sbs: replace(cell, **unknown) for cell in whole.cells if cell.senders}
    with pytest.raises(greenmec.GreenmecError, match="needs each sender's cycles"):
        in_memory(SLEEPY)


@pytest.mark.parametrize("price", [np.ones(2), -np.ones(3), np.full(3, math.nan)], ids=str)
def test_a_method_that_states_unfit_prices_is_told_so(price, monkeypatch):
    monkeypatch.setattr(PricingMvno, "cell_prices", lambda _: (price, None))
    with pytest.raises(greenmec.InputError, match=r"cell_prices must give .* each of the 3 SBSs"):
        in_memory(SMALL.replace({"algorithm": {"method": "pricing"}}))


def test_an_inp_that_keeps_its_figures_is_named(monkeypatch):
    send = Inp.send
    monkeypatch.setattr(
        Inp, "send", lambda inp, to, body: body.kind == "cell_figures" or send(inp, to, body)
    )
    with pytest.raises(greenmec.GreenmecError, match="inp-1 does not tell what its SBSs draw"):
        in_memory(
            SMALL.replace({"infrastructure": {"idle_w": 1, "network_weight": 0}}), method="admm"
        )
