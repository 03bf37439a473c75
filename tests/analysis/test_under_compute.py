"""Baselines, policies, `compare` and `sweep` with servers, deadlines and unlike devices."""

import csv

import numpy as np
import pytest
from support import SMALL, cli, refused, write
from support.edge_cases import REGIMES, edge_scenario
from support.edge_oracle import edge_cost

import greenmec
from greenmec import InputError, InputWarning, Scenario
from greenmec.analysis.baselines.solvers import OF_THE_PAPER
from greenmec.analysis.compare import comparison_text

TINY = edge_scenario("mixed", 5, 2, seed=1)
# Period 2 tempts a to move, 3 leaves b without a link, 4 is empty, and 5 is too weak for a floor.
GAINS = """period,ue,sbs,gain
1,a,s,1e-3\n1,a,t,1e-5\n1,b,s,1e-5\n1,b,t,1e-3
2,a,s,5e-4\n2,a,t,1e-3
3,a,s,1e-3\n3,b,t,0
5,a,s,1e-12\n5,b,t,1e-12
"""


def over_periods(tmp_path, handover_j, floor=0):
    return Scenario(
        topology={"gains": str(write(tmp_path / "gains.csv", GAINS))},
        task={"bits": 2e6, "min_throughput_bits": floor},
        compute={"cpu_hz": 2e9, "server_hz": 2e10, "miss_penalty_j": 5, "handover_j": handover_j},
    )


def solved(name, scenario):
    return greenmec.baseline(name, scenario, time_limit_s=None)


@pytest.mark.parametrize("regime", REGIMES)
def test_the_naive_baselines_cost_what_the_oracle_says_of_their_choices(regime):
    scenario = edge_scenario(regime, 6, 2, seed=2)
    naive, local = solved("strongest-signal", scenario), solved("no-offloading", scenario)
    cells = np.array([int(row.sbs) - 1 if row.offloaded_bits else -1 for row in naive.allocation])
    strongest = scenario.layout().links.gain.reshape(6, 2).argmax(axis=1)
    assert (cells == strongest)[cells >= 0].all()
    assert naive.cost_j == pytest.approx(edge_cost(scenario, cells.tolist()), rel=1e-3)
    assert local.cost_j == pytest.approx(edge_cost(scenario, [-1] * 6))
    assert (local.cost_j, local.missed) == (naive.no_offloading_cost_j, naive.no_offloading_missed)


@pytest.mark.parametrize("name", ["optimal", "strongest-signal", *OF_THE_PAPER])
def test_an_empty_table_changes_no_energy(name):
    scenario = SMALL.replace({"algorithm.max_iterations": 50})
    plain, timed = solved(name, scenario), solved(name, scenario.replace({"compute": {}}))
    assert timed.energy_j == timed.cost_j == pytest.approx(plain.energy_j, rel=1e-12)
    assert (timed.missed, plain.missed) == (0, None)


@pytest.mark.parametrize("name", [*OF_THE_PAPER, "admm"])
def test_those_of_the_paper_refuse_before_anything_is_solved(name, tmp_path):
    started, words = [], f"{name} solves the paper's model only.*server_hz.*: use"
    with pytest.raises(InputError, match=words):
        greenmec.compare(TINY, methods=["optimal", name], on_start=started.append)
    with pytest.raises(InputError, match=words):
        greenmec.sweep(vary={"compute.server_hz": [np.inf, 1e9]}, methods=[name], out=tmp_path)
    if name in OF_THE_PAPER:
        with pytest.raises(InputError, match=words):
            solved(name, TINY)
    assert not started and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "handover_j", "moves"),
    [
        ("optimal", 1e-6, True),
        ("optimal", 0.5, False),
        ("strongest-signal", 0.5, True),
        ("first-association", 1e-6, False),
    ],
)
def test_handovers_are_priced_and_unlinked_ues_miss(tmp_path, name, handover_j, moves):
    result = solved(name, over_periods(tmp_path, handover_j))
    _, second, third, empty, weak = result.by_period
    assert second.allocation[0].sbs == ("t" if moves else "s")
    assert second.cost_j == pytest.approx(second.energy_j + moves * handover_j)
    assert (third.missed, third.unlinked, empty.cost_j, weak.missed) == (1, 1, 0, 2)
    assert result.cost_j == pytest.approx(result.energy_j + 3 * 5 + result.handovers * handover_j)


@pytest.mark.parametrize("name", ["optimal", "strongest-signal", "first-association"])
def test_a_period_below_the_floor_counts_as_local(tmp_path, name):
    last = solved(name, over_periods(tmp_path, 0, floor=1e6)).by_period[-1]
    assert last.status == ("infeasible" if name == "optimal" else "floor_not_met")
    assert (last.missed, last.cost_j) == (2, pytest.approx(2 * (5 + 0.04)))


def test_a_policy_sees_devices_servers_and_last_cells_and_cannot_spoil_them(tmp_path):
    seen, scenario = [], over_periods(tmp_path, 0.5)

    def strongest(network):
        seen.append(network.last_cells.tolist())
        assert set(network.devices.cpu_hz) == {2e9} and set(network.servers.server_hz) == {2e10}
        network.devices.cpu_hz[:], network.devices.kappa[:], network.servers.server_hz[:] = 1, 1, 1
        return network.gains.argmax(axis=1)

    assert solved(strongest, scenario).cost_j == solved("strongest-signal", scenario).cost_j
    assert seen == [[-1, -1], [0], [1], [-1, -1]]


def test_compare_leaves_out_those_that_would_refuse_and_ranks_by_cost():
    with pytest.warns(InputWarning, match="admm, pricing, milp-1w.* are left out"):
        rows = greenmec.compare(TINY, time_limit_s=None)
    by_name = {row["method"]: row for row in rows}
    assert list(by_name) == ["bidding", "optimal", "strongest-signal", "no-offloading"]
    for row in rows:
        excess = row["cost_j"] / by_name["optimal"]["cost_j"]
        assert 1 + row["above_best_bound"] == pytest.approx(excess, rel=2e-4)
    heading, *lines = comparison_text(rows[::-1]).splitlines()
    assert heading.split()[:5] == ["method", "status", "cost", "missed", "energy"]
    assert lines[3].startswith("no-offloading")


@pytest.mark.parametrize("handover_j", [0, 0.5])
def test_one_bound_is_not_set_against_another_history(tmp_path, handover_j):
    scenario = over_periods(tmp_path, handover_j)
    rows = greenmec.compare(scenario, methods=["optimal", "no-offloading"], time_limit_s=None)
    assert (rows[1]["above_best_bound"] is None) == bool(handover_j)
    assert "The energy is the phones'. An [infrastructure] table" in comparison_text(rows)
    assert ("own earlier periods" in comparison_text(rows)) == bool(handover_j)


@pytest.mark.slow
def test_a_sweep_over_a_key_of_compute_shows_the_cost(tmp_path):
    settings = "topology.ues_per_mvno=2", "topology.sbs_per_inp=1", "task.min_throughput_bits=0"
    options = [word for setting in settings for word in ("--set", setting)]
    cli("sweep", *options, "--vary", "compute.server_hz=1e9,inf", "--seeds", "1", "--out", tmp_path)
    means = list(csv.DictReader((tmp_path / "means.csv").read_text().splitlines()))
    assert [(row["method"], row["metric"]) for row in means] == 2 * [
        ("bidding", "cost_j"),
        ("strongest-signal", "cost_j"),
    ]
    assert float(means[0]["mean"]) > float(means[2]["mean"])
    assert "missed" in (tmp_path / "sweep.csv").read_text().splitlines()[0].split(",")
    refused(cli("sweep", "--metric", "missed", "--out", tmp_path / "no"), "needs a [compute] table")


@pytest.mark.slow
def test_a_sweep_warns_once_of_each_key_that_a_column_overrides(tmp_path):
    stations = write(tmp_path / "s.csv", "id,x,y,server_ghz,bandwidth_mhz\na,0,0,4,10\n")
    options = ["--set", f"topology.stations={stations}", "--set", "topology.ues_per_mvno=1"]
    options += ["--vary", "radio.bandwidth_hz=1e7,4e7", "--vary", "compute.server_hz=1e9,2e9"]
    options += ["--methods", "no-offloading", "--seeds", "1", "--jobs", "1"]
    said = cli("sweep", *options, "--out", tmp_path / "out").stderr
    assert said.count("vary compute.bandwidth_hz") == said.count("server_hz has no effect") == 1
    assert "InputWarning" not in said
