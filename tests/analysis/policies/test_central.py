"""A central policy: settled exactly, and scored like a baseline."""

import math

import numpy as np
import pytest
from support import SMALL, cli, write
from support.oracles import least_energy
from support.tiny import tiny_at_any_scale

import greenmec

MOVING = SMALL.replace(
    {"periods.count": 4, "periods.task_chance": 0.6, "mobility.speed_m_s": 30}
).replace({"task.min_throughput_bits": 0})


def strongest(network):
    return network.gains.argmax(axis=1)


@pytest.mark.parametrize("seed", range(12))
def test_its_energy_is_the_least_for_its_choice_by_the_oracle(seed):
    scenario = tiny_at_any_scale(seed, ues=5, stations=2)
    cells = np.random.default_rng(seed).integers(2, size=5)
    result = greenmec.baseline(lambda network: cells, scenario)
    least = least_energy(scenario, (2 * np.arange(5) + cells)[None])
    assert result.status == ("converged" if least < math.inf else "floor_not_met")
    assert least == math.inf or result.energy_j == pytest.approx(least, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_it_is_settled_as_the_oracle_does_at_any_scale_and_floor(seed):
    scenario = tiny_at_any_scale(seed, ues=12, stations=3)
    cells = np.random.default_rng(seed).integers(-1, 3, 12)
    layout, served = scenario.layout(), np.flatnonzero(cells >= 0)

    def with_floor(bits):
        floored = scenario.replace({"task.min_throughput_bits": bits})
        return floored, greenmec.baseline(lambda network: cells, floored)

    most = with_floor(1e29)[1].throughput_bits
    scenario, result = with_floor(most * [0, 0.6, 0.95, 0.9999, 1.0001][seed % 5])
    only_served = greenmec.Scenario.from_gains(
        layout.links.gain.reshape(12, 3)[served],
        bits=layout.bits[served],
        **scenario.model_dump(include={"radio", "task"}),
    )
    least = least_energy(only_served, (3 * np.arange(len(served)) + cells[served])[None])
    least += scenario.task.local_j_per_bit * layout.bits[cells < 0].sum()
    assert (result.status == "converged") == (least < math.inf) == (seed % 5 < 4)
    if least < math.inf:
        assert result.energy_j == pytest.approx(least, rel=1e-6)
    else:
        assert result.throughput_bits == most
    assert not any(result.allocation[ue].offloaded_bits for ue in np.flatnonzero(cells < 0))


def test_it_stands_beside_the_baselines_over_periods_and_cannot_spoil_their_network():
    def by_id(network):
        answer = [network.stations.ids[sbs] for sbs in strongest(network)]
        network.links.gain[:], network.bits[:] = 1, 1
        network.ues.ids.reverse()
        return answer

    def nobody(network):
        return [None] * len(network.ues)

    methods = [by_id, strongest, "strongest-signal", lambda n: nobody(n), lambda n: -1 + 0 * n.bits]
    rows = greenmec.compare(MOVING, methods=[*methods, "no-offloading", "pricing"])
    names = ["by_id", "strongest", "strongest-signal", "policy", "policy 2"]
    assert [row["method"] for row in rows[:5]] == names
    energy = [row["energy_j"] for row in rows]
    assert energy[:6] == pytest.approx([energy[2]] * 3 + [energy[5]] * 3)
    assert rows[0]["above_best_bound"] == energy[0] / rows[-1]["lower_bound_j"] - 1


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "one SBS for each of 2 UEs, and not None"),
        ([0], r"not shape \(1,\)"),
        ([[0, 1], [1, 0]], "not shape"),
        ([0, 2], "gives UE 2 2, which is no SBS"),
        ([0, -2], "gives UE 2 -2"),
        ([0, 0.5], "0.5"),
        ([0, math.nan], "nan"),
        (np.array([True, False]), "True"),
        (["1", "x"], "'x'"),
        ([0, 1], r"sends UE 2 to SBS number 1 \(id 2\), to which it has no link"),
    ],
)
def test_a_bad_answer_is_named(answer, words):
    scenario = greenmec.Scenario.from_gains([[1e-4, 1e-5], [1e-4, 0]])
    with pytest.raises(greenmec.InputError, match=f"policy mine, in period 1: .*{words}"):
        greenmec.compare(scenario, methods={"mine": lambda network: answer})


@pytest.mark.slow
def test_a_sweep_repeats_a_policys_runs_only_once_it_has_changed(tmp_path):
    def sweep(sbs):
        left = []
        rows = greenmec.sweep(
            SMALL,
            methods={"fixed": lambda network: [sbs] * len(network.ues)},
            seeds=[1, 2],
            out=tmp_path,
            processes=1,
            on_progress=lambda done, total: left.append(total - done),
        )
        expected = greenmec.baseline(lambda network: [sbs] * 8, SMALL, seed=2)
        assert (rows[1]["method"], rows[1]["energy_j"]) == ("fixed", expected.energy_j)
        return left[0]

    assert [sweep(0), sweep(0), sweep(1)] == [2, 0, 2]


def test_the_command_line_takes_a_function_in_a_file(tmp_path):
    write(tmp_path / "p.py", "def best(n): return n.gains.argmax(1)\ndef bad(n): return n.gain")
    done = cli("compare", "--methods", "p.py:best,strongest-signal", cwd=tmp_path)
    mine, theirs = (line.split()[:4] for line in done.stdout.partition("\n\n")[0].splitlines()[-2:])
    assert mine == ["p.py:best", *theirs[1:]]
    done = cli("compare", "--methods", "p.py:bad", cwd=tmp_path)
    assert "Traceback" not in done.stderr and "p.py, line 2, in bad" in done.stderr
