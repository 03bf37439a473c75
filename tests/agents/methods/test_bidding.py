"""What is peculiar to method `bidding`. `test_near_optimal.py` has its quality."""

import numpy as np
import pytest
from pydantic import ValidationError
from support import SMALL, cli, in_memory, optimum
from support.cases import case

import greenmec
from greenmec import InputWarning, Scenario
from greenmec.agents.loading.finding import load_method
from greenmec.agents.methods.bidding.messages import Offers, Order
from greenmec.analysis.traces.reader import Traces
from greenmec.launcher.folder.summary import summary
from greenmec.offloading.basics.files import write_csv

MOVING = Scenario(seed=41, periods={"count": 6}, mobility={"speed_m_s": 14})
FLOOR_BINDS = SMALL.replace({"task.local_j_per_bit": 2e-9})


def bid(scenario=None, **options):
    return in_memory(scenario, method="bidding", **options)


def test_it_is_bit_identical_on_every_network_and_sends_no_gain(tmp_path):
    changes = {"network.encoding": "dense", "algorithm.target_gap": 0}
    scenario = case("floor-needs-power")[0].replace(changes)
    result = greenmec.run(scenario, method="bidding", out=tmp_path)
    assert {"price", "recruit", "assign", "verdict"} < set(result.traffic)
    assert bid(scenario).allocation == bid(scenario, shuffle=1).allocation == result.allocation
    gains = scenario.layout().links.gain
    traces = b"".join(path.read_bytes() for path in tmp_path.glob("traces/*.trace"))
    assert not any(value.tobytes() in traces for value in [*gains, *(gains / 2.7e-9)])
    peers = {record.peer for record in Traces(tmp_path).records("inp-1") if record.seq}
    assert {peer.partition("-")[0] for peer in peers} == {"coordinator", "mvno"}


def test_an_easy_period_takes_two_trips_and_no_handshake(tmp_path):
    period = min(bid(MOVING, out=tmp_path).by_period, key=lambda period: period.messages)
    assert (period.iterations, period.messages) == (2, 51) and period.gap < 0.01
    sent = [r for r in Traces(tmp_path).records("mvno-1") if r.is_protocol and r.event == "send"]
    assert [record.kind for record in sent if record.period == period.period] == [
        *("period_ues", "offers", "offers", "claims", "claims", "standing", "allocation", "tally")
    ]


def test_the_proven_gap_decides_how_many_trips_are_made():
    light = Scenario(seed=41, topology={"ues_per_mvno": 6})
    loose, tight = (bid(light.replace({"algorithm.target_gap": gap})) for gap in (0.5, 0))
    assert loose.iterations == 10 < tight.iterations and tight.gap <= loose.gap <= 0.5
    assert loose.lower_bound_j <= tight.lower_bound_j <= optimum(light) * (1 + 1e-9)


@pytest.mark.parametrize("cap", [2, 3, 5, 11, 14])
@pytest.mark.parametrize("kind", ["light", "small-floor-binds"])
def test_it_can_stop_at_any_trip_with_the_floor_met_and_a_valid_bound(kind, cap):
    scenario, best = case(kind)
    result = bid(scenario.replace({"algorithm.max_iterations": cap, "algorithm.target_gap": 0}))
    assert result.status == "not_converged" and result.iterations <= cap
    assert greenmec.check(scenario, result) == [] and result.lower_bound_j <= best * (1 + 1e-9)


def test_a_lower_cap_is_told_the_least_that_is_possible():
    with pytest.warns(InputWarning, match="bidding needs at least 2"):
        assert bid(MOVING.replace({"periods.max_rounds": 1})).by_period[1].iterations == 2


def test_a_floor_out_of_reach_exits_with_3(tmp_path):
    done = cli("run", "--method", "bidding", "--set", "topology.sbs_per_inp=2", "--out", tmp_path)
    assert done.returncode == 3 and "can carry at most" in done.stdout + done.stderr


def test_a_binding_floor_keeps_its_price_also_for_an_mvno_that_returns():
    changes = {"periods.count": 12, "periods.task_chance": 0.5, "task.min_throughput_bits": 8e6}
    scenario = FLOOR_BINDS.replace(changes | {"topology.ues_per_mvno": 2, "mobility.speed_m_s": 14})
    result, exact = bid(scenario), greenmec.baseline("optimal", scenario, time_limit_s=None)
    returns, present = 0, set()
    for ours, best in zip(result.by_period, exact.by_period, strict=True):
        assert ours.status == best.status
        if ours.status == "converged" and ours.ues:
            assert ours.lower_bound_j <= best.energy_j * (1 + 1e-9) <= ours.energy_j * 1.0002
            assert ours.energy_j <= 1.02 * best.energy_j
        before, present = present, {row.mvno for row in ours.allocation}
        returns += bool(before and present - before and ours.history[0]["floor_price"])
    assert returns


def test_a_sudden_change_of_load_is_not_held_to_the_last_periods_prices(tmp_path):
    loads = [1e7, 1e5, 1e7, 2e6, 1e8]
    places = np.random.default_rng(3).uniform(0, 500, (60, 2)).tolist()
    rows = [[k, ue, *at, bits] for k, bits in enumerate(loads, 1) for ue, at in enumerate(places)]
    write_csv(tmp_path / "ues.csv", ["period", "id", "x_m", "y_m", "bits"], rows)
    tables = {"task": {"min_throughput_bits": 0}, "algorithm": {"subset_links": 0}}
    result = bid(Scenario(topology={"ues": tmp_path / "ues.csv"}, **tables))
    assert result.periods == 5 and max(period.gap for period in result.by_period) < 0.02


def test_where_prices_say_little_the_bound_is_of_the_right_size_and_the_summary_names_pricing():
    free_power = {"radio.power_min_w": 0, "task.bits": 2e6, "task.min_throughput_bits": 0}
    result = bid(Scenario().replace(free_power | {"algorithm.subset_links": 0}))
    assert 0.05 < result.gap < 2 and "--method pricing" in summary(result)


def test_an_inp_that_nobody_can_reach_and_an_mvno_with_one_inp_take_part():
    gains = [[1e-3, 0, 0, 0], [2e-3, 1e-3, 0, 0], [1e-3, 3e-3, 2e-3, 0], [5e-4, 0, 1e-3, 0]]
    owners = {"mvno": ["a", "b", "b", "b"], "inp": ["x", "y", "y", "z"]}
    scenario = Scenario.from_gains(gains, **owners, task={"min_throughput_bits": 0})
    result = bid(scenario.replace({"algorithm.target_gap": 0}))
    assert result.energy_j == pytest.approx(optimum(scenario), rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("local_j_per_bit", [2e-8, 2e-9])
def test_a_city_in_which_inps_leave_out_hopeless_links_is_proved_near_optimal(local_j_per_bit):
    city = {"placement": "uniform", "links_per_ue": 10, "area_m": 3500, "inps": 3}
    scenario = Scenario(
        task={"local_j_per_bit": local_j_per_bit, "min_throughput_bits": 4e9},
        topology=city | {"ues_per_mvno": 1000, "sbs_per_inp": 330},
        algorithm={"exchange_links": 0},
    )
    ours, theirs = bid(scenario), in_memory(scenario, method="pricing")
    assert ours.status == "converged" and ours.gap < 0.002
    assert ours.lower_bound_j <= theirs.energy_j and theirs.lower_bound_j <= ours.energy_j


def test_a_trace_names_the_ues_and_cells_of_its_messages(tmp_path):
    result = bid(SMALL, out=tmp_path)
    ue, sbs = result.allocation[0].ue, result.allocation[0].sbs
    show = "trace", "show", tmp_path, "--kind"
    assert ue in cli(*show, "outlook").stdout and "rate [bit/s]" in cli(*show, "offers").stdout
    for mvno_trace in tmp_path.glob("traces/mvno-*"):
        mvno_trace.unlink()  # an InP's trace alone has numbers for the UEs
    assert "mvno-1#1" in cli(*show, "outlook").stdout and sbs[:3] in cli(*show, "grants").stdout


@pytest.mark.parametrize(
    "damage",
    [{"ue": [1, 0, 0]}, {"ue": [0, 0, 0]}, {"bits": [1.0, 0.0]}, {"temperature": [1.0, 0.0]}],
    ids=str,
)
def test_offers_that_contradict_themselves_are_refused(damage):
    def offers(changes):
        links = {"ue": [0, 0, 1], "sbs": [0, 1, 0], "rate": [1.0] * 3}
        bidders = dict.fromkeys(("bits", "elsewhere", "temperature"), (1.0, 1.0))
        return Offers(
            ue_count=2, **{k: np.array(v) for k, v in (links | bidders | changes).items()}
        )

    assert offers({}).misfit({"sbs": 2}) is None
    with pytest.raises(ValidationError):
        offers(damage)


def test_an_order_that_names_no_rung_is_refused():
    mix = {"best": True, "short": 0, "enough": 2, "share_of_enough": 0.5}
    order = Order(**mix, action="stop", rungs=[0.0], progress=[], afresh=False)
    assert order.misfit({"rung": 3}) is None and "never was" in order.misfit({"rung": 2})


def test_a_users_method_may_still_be_called_bidding():
    parts = vars(load_method("pricing")) | {"name": "bidding"}
    result = in_memory(SMALL, method=greenmec.Method(**parts))
    assert result.method == "bidding" and "rounding" in result.traffic
