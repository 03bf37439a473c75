"""The bound for a whole run, against a schedule that knows the future."""

import json

import numpy as np
import pytest
from support.clairvoyant import KINDS, least_cost, queued
from typer.testing import CliRunner

import greenmec
from greenmec.analysis.bound import run as whole_run
from greenmec.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::greenmec.InputWarning")


def _played(scenario):
    return greenmec.baseline("strongest-signal", scenario, time_limit_s=None)


def _served(scenario, result):
    bits = dict.fromkeys(scenario.world().ues.ids, 0.0)
    for row in (row for period in result.by_period for row in period.allocation):
        bits[row.ue] += row.offloaded_bits + row.local_bits
    return list(bits.values())


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        pytest.param(
            kind,
            seed,
            marks=pytest.mark.slow if seed == 1 and kind in KINDS[:2] else pytest.mark.full,
        )
        for kind in KINDS
        for seed in range(1, 6)
    ],
)
def test_it_is_below_a_clairvoyant_schedule_and_near_its_relaxation(kind, seed):
    scenario = queued(kind, seed)
    result, world = _played(scenario), scenario.world()
    found, served = greenmec.energy_bound(result), _served(scenario, result)
    periods = [(*one.arrivals[:2], one.stations, one.arrivals.links) for one, _, _ in world]
    exact, relaxed = (
        least_cost(scenario.shared(world), periods, served, relaxed=how) for how in (False, True)
    )
    assert found.bound_j <= min(exact, found.used_j)
    assert found.bound_j > 0.8 * relaxed
    assert found.served_bits == pytest.approx(sum(served))


def _without_servers(**more):
    """Its backlog only grows, so that all its work could be spread evenly."""
    compute = {"server_hz": 0, "kappa": 1e-27, "cycles_per_bit": 100, "energy_weight": 3}
    return greenmec.Scenario.from_gains(
        np.full((2, 1), 1e-6),
        bits=[1e6, 3e6],
        task={"local_j_per_bit": 1e-9},
        radio={"uplink_s": 0.1},
        compute=compute,
        queues={"v": 1e14},
        periods={"count": 12},
    ).replace(more)


@pytest.mark.parametrize("in_memory", [1000, 5])
def test_without_servers_it_is_the_energy_of_an_even_pace(in_memory, monkeypatch):
    monkeypatch.setattr(whole_run, "_MOST_PERIODS", in_memory)
    scenario, told = _without_servers(), []
    result = _played(scenario)
    found = greenmec.energy_bound(result, on_progress=lambda *counts: told.append(counts))
    pace = np.array(_served(scenario, result)) / 12
    even_j = 3 * 12 * (1e-9 * pace + 1e-27 * (100 * pace) ** 3 / 0.1**2).sum()
    assert even_j * (0.9 if told else 0.9999) < found.bound_j <= even_j < found.used_j
    assert told == [(0, 12), (5, 12), (10, 12)] * (in_memory == 5)
    assert found.used_j == pytest.approx(3 * result.energy_j) and "weight" in found.quantity


def test_at_a_constant_energy_a_bit_no_policy_saves_any():
    found = greenmec.energy_bound(_played(_without_servers(**{"compute.kappa": 0})))
    assert found.used_j * 0.9999 < found.bound_j <= found.used_j


@pytest.mark.slow
def test_the_command_counts_the_network_and_holds_under_interference(tmp_path):
    changes = {"interference": {}, "compute.energy_weight": 1, "infrastructure.network_weight": 1}
    scenario = queued("sleep", 2, 3, 2, 3, **changes, **{"infrastructure.wake_j": 1e-3})
    result = greenmec.run(scenario, out=tmp_path, network="memory")
    found = json.loads(CliRunner().invoke(app, ["bound", str(tmp_path), "--json"]).stdout)
    assert result.base_cost_j < found["bound_j"] < found["used_j"]
    assert found["used_j"] == pytest.approx(result.energy_j + result.network_energy_j)
    text = CliRunner().invoke(app, ["bound", str(tmp_path)]).stdout
    assert text.endswith("of the energy of the phones, cells and servers.\n")
    (tmp_path / "scenario.toml").unlink()
    with pytest.raises(greenmec.InputError, match="scenario, which was not kept"):
        greenmec.energy_bound(tmp_path)
    assert greenmec.energy_bound(tmp_path, scenario).bound_j == pytest.approx(found["bound_j"])


def test_it_refuses_what_it_cannot_bound():
    scenario = _without_servers()
    result, plain = _played(scenario), greenmec.Scenario.from_gains(np.full((2, 1), 1e-6))
    for words, run, other in [
        (r"for a run with \[queues\]", _played(plain), None),
        ("not the run's scenario", result, plain),
        ("arrivals in period 1 ", result, scenario.replace({"periods.task_bits": [1e5, 2e5]})),
        ("fewer periods", result, scenario.replace({"periods.count": 3})),
        ("whole result", result.by_period[0], None),
        ("periods.keep", result.model_copy(update={"periods": 20}), None),
        ("estimates", result.model_copy(update={"estimated_periods": 1}), None),
    ]:
        with pytest.raises(greenmec.InputError, match=words):
            greenmec.energy_bound(run, other)


@pytest.mark.full
@pytest.mark.parametrize("is_kept", [True, False])
def test_a_session_has_one_only_if_its_steps_were_kept(is_kept, tmp_path):
    with greenmec.Session(_without_servers(), out=tmp_path if is_kept else None) as session:
        session.step(np.full((2, 1), 1e-5), [1e6, 2e6])
    if is_kept:
        found = greenmec.energy_bound(session.result)
        assert 0.999 * found.used_j < found.bound_j < found.used_j
    else:
        with pytest.raises(greenmec.InputError, match="Session"):
            greenmec.energy_bound(session.result)
