"""`admm` away from the paper's parameters: its scale, its literal inner loop, and settling."""

from collections import defaultdict

import numpy as np
import pytest
from support import SMALL, in_memory, write
from support.oracles import least_energy

import greenmec
from greenmec import Scenario
from greenmec.inputs.scenario.template import template
from greenmec.launcher.folder.summary import summary
from greenmec.offloading.basics import draws
from greenmec.offloading.model import radio


def in_other_units(time, power):
    return {
        "radio.uplink_s": 0.05 * time,
        "task.bits": 10e6 * time,
        "task.min_throughput_bits": 20e6 * time,
        "radio.power_min_w": 0.6 * power,
        "radio.power_max_w": 1.5 * power,
        "radio.noise_w": 1e-9 * power,
        "radio.interference_w": 1.7e-9 * power,
        "task.local_j_per_bit": 2e-8 * power,
    }


# Powers of two scale without rounding, so the runs must agree step for step.
@pytest.mark.parametrize(("time", "power"), [(1024, 1), (1, 1 / 1024), (2**-12, 2**14)])
def test_the_run_does_not_depend_on_the_unit(time, power):
    plain, scaled = in_memory(SMALL), in_memory(SMALL.replace(in_other_units(time, power)))
    assert scaled.iterations == plain.iterations
    assert scaled.energy_j == pytest.approx(plain.energy_j * time * power, rel=1e-9)


def test_the_papers_scenario_keeps_every_bit():
    assert (
        in_memory(SMALL).allocation
        == in_memory(SMALL.replace({"format": 1}).as_in_format_1()).allocation
    )


def test_only_keys_that_nobody_set_follow_the_scale(tmp_path):
    from_init = Scenario.load(write(tmp_path / "s.toml", template()))
    longer = from_init.replace({"radio.uplink_s": 5})
    assert (longer.algorithm.rho, longer.algorithm.primal_tolerance) == pytest.approx((1e-4, 1))
    pinned = from_init.replace({"algorithm.rho": 0.01}).replace({"radio.uplink_s": 5})
    assert (pinned.algorithm.rho, pinned.algorithm.rho_inner) == pytest.approx((0.01, 1e-4))
    assert Scenario(format=1, radio={"uplink_s": 5}).algorithm.rho == 0.01


def test_a_scaled_runs_own_scenario_gives_its_allocation(tmp_path):
    result = in_memory(SMALL.replace(in_other_units(7, 0.03)), out=tmp_path)
    assert in_memory(tmp_path / "scenario.toml").allocation == result.allocation


def test_the_per_link_inner_loop_is_algorithm_1_as_printed(tmp_path):
    """Each candidate's loop is computed again here, alone, from what the trace shows."""
    changes = {"algorithm.inner_loop": "per-link", "algorithm.max_iterations": 6}
    scenario = SMALL.replace(changes | {"task.min_throughput_bits": 0})
    in_memory(scenario, out=tmp_path)
    messages = [m for m in greenmec.trace_messages(tmp_path) if "mvno-1" in m["id"]]

    def bodies(kind, iteration):
        return [m["payload"] for m in messages if (m["kind"], m["iteration"]) == (kind, iteration)]

    layout = scenario.layout()
    own = np.array(layout.ues.owners)[layout.links.ue] == "1"
    rate = radio.rate(scenario.radio, layout.links.gain[own] / 2.7e-9, 0.6)
    start_g = draws.uniform(1, "mvno-1/g", 12, 20, 50)
    start_nu = bodies("local_copy", 1)[0]["nu"]
    for iteration in range(3, 7):
        (slices,), copies = bodies("slices", iteration - 1), bodies("local_copy", iteration)
        candidates, values = [], []
        for link in range(12):
            g, nu = start_g[link], start_nu[link]
            linear = slices["lam"][link] - rate[link] * 2e-8 - 0.01 * slices["y"][link]
            for _ in copies:
                a = np.clip(-(linear + nu - 0.01 * g) / 0.02, 0, min(50, 1e10 / rate[link]))
                g = a + nu / 0.01
                nu += 0.01 * (a - g)
            candidates.append(a)
            values.append(0.01 / 2 * a * a + linear * a)
        assert copies[-1]["a"] == pytest.approx(candidates)
        chosen = np.eye(3)[np.reshape(values, (4, 3)).argmin(axis=1)].ravel()
        assert bodies("times", iteration)[0]["a"] == pytest.approx(chosen * candidates)


def test_the_per_link_inner_loop_counts_each_ue_once_for_the_floor(tmp_path):
    changes = {"algorithm.inner_loop": "per-link", "algorithm.max_iterations": 30}
    in_memory(SMALL.replace(changes | {"task.local_j_per_bit": 2e-9}), out=tmp_path)
    latest = defaultdict(dict)
    for message in greenmec.trace_messages(tmp_path):
        if message["step"] == "2":
            mvno = min(message["sender"], message["receiver"], key="datacenter".__eq__)
            latest[mvno] |= {k: v for k, v in message["payload"].items() if v is not None}
    carried = sum((last["rate"] * last["g"])[last["link"]].sum() for last in latest.values())
    assert [len(last["link"]) for last in latest.values()] == [4, 4]
    assert carried == pytest.approx(20e6)


LOW_POWER = SMALL.replace({"radio.power_min_w": 0, "task.bits": 5e5, "task.min_throughput_bits": 0})


@pytest.mark.parametrize(
    "scenario",
    [LOW_POWER, Scenario.from_gains([[1e-4]], task={"min_throughput_bits": 7.6e6})],
    ids=["tasks fit", "the floor needs power"],
)
def test_settling_keeps_the_links_and_finds_their_best_times_and_powers(scenario):
    scenario = scenario.replace({"algorithm.max_iterations": 60})
    plain, settled = in_memory(scenario), in_memory(scenario.replace({"algorithm.settle": True}))
    assert [row.sbs for row in settled.allocation] == [row.sbs for row in plain.allocation]
    links = [n * plain.stations + int(row.sbs) - 1 for n, row in enumerate(plain.allocation)]
    assert greenmec.check(scenario, settled) == []
    assert settled.energy_j == pytest.approx(least_energy(scenario, np.array([links])), rel=1e-4)
    assert "algorithm.settle = true" in summary(plain)


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (LOW_POWER, "(53) does not lower the power"),
        (
            Scenario.from_gains(np.full((6, 6), 1e-3), task={"min_throughput_bits": 0}),
            "choose alike",
        ),
        pytest.param(
            Scenario(format=1).replace(in_other_units(1, 1e-3)),
            "the paper's scale",
            marks=pytest.mark.slow,
        ),
    ],
    ids=["power", "ties", "scale"],
)
def test_the_summary_names_the_cause_of_a_poor_answer(scenario, cause):
    assert cause in summary(in_memory(scenario)).partition("Cause")[2]
