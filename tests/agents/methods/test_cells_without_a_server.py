"""A server of 0 Hz serves nobody: the optimum is that of the network without its cell."""

import numpy as np
import pytest
from support import in_memory, write
from support.edge_cases import REGIMES, edge_values
from support.edge_oracle import edge_optimum

import greenmec
from greenmec import Scenario


def network(regime, has_a_server, keeps_the_cells=True):
    random = np.random.default_rng(REGIMES.index(regime))
    bits, devices, servers = edge_values(regime, 3, 3, random)
    gains = random.uniform(1e-6, 1e-5, (3, 3)) * np.where(has_a_server, 1, 30)  # the others tempt
    servers["server_hz"] = servers["server_hz"] * has_a_server
    kept = np.flatnonzero(np.array(has_a_server) | keeps_the_cells)
    return Scenario.from_gains(
        gains[:, kept],
        bits=bits,
        devices=devices,
        servers={key: column[kept] for key, column in servers.items()},
        radio={"uplink_s": 0.15},
        task={"min_throughput_bits": 0},
    )


@pytest.mark.parametrize("regime", REGIMES)
def test_bidding_and_the_exact_solver_find_the_optimum_of_the_other_cells(regime):
    best = edge_optimum(network(regime, [True, False, True], keeps_the_cells=False))
    scenario = network(regime, [True, False, True])
    for result in (in_memory(scenario), greenmec.baseline("optimal", scenario, time_limit_s=None)):
        assert (result.status, result.missed) == ("converged", best.missed)
        assert result.lower_bound_j <= best.cost_j * (1 + 1e-7)
        assert result.cost_j == pytest.approx(best.cost_j, rel=0.01)
        assert not [row for row in result.allocation if row.sbs == "2" and row.time_s]


def test_without_any_server_every_solver_stays_local(tmp_path):
    scenario = network("tight", [False] * 3)
    rows = greenmec.compare(scenario, time_limit_s=None)
    assert len(rows) > 3 and {row["cost_j"] for row in rows} == {rows[0]["cost_j"]}
    result = in_memory(scenario, out=tmp_path / "run")
    assert result.cost_j == result.no_offloading_cost_j and result.missed
    assert "no server" in greenmec.report(tmp_path / "run").read_text()
    floor = scenario.replace({"task.min_throughput_bits": 1})
    assert in_memory(floor).status == "infeasible"


@pytest.mark.slow
@pytest.mark.parametrize(("none", "budget_s"), [("0", None), ("none", 30)])
def test_a_server_may_be_down_for_some_periods(tmp_path, none, budget_s):
    rows = f"id,period,x,y,server_ghz\nA,1,250,250,20\nA,2,,,{none}\nA,4,,,20\n"
    scenario = Scenario(
        topology={"stations": write(tmp_path / "s.csv", rows), "mvnos": 1, "ues_per_mvno": 2},
        compute={"cpu_hz": "1 GHz"},
        task={"bits": 6e5, "min_throughput_bits": 0},
        periods={"live": bool(budget_s)},
    )
    with greenmec.Session(scenario, out=tmp_path / "run") as session:
        steps = [session.step(budget_s=budget_s) for _ in range(4)]
    assert [step.missed for step in steps] == [0, 2, 2, 0]
    assert [any(row.time_s for row in step.allocation) for step in steps] == [
        True,
        False,
        False,
        True,
    ]
