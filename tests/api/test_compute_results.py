"""Results under [compute] from Python: checked, loaded, fed by a program, and in a notebook."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import SMALL, in_memory

import greenmec
from greenmec import Scenario
from greenmec.launcher.folder.checking import breaches

STILL = Scenario(
    task={"bits": 1e6, "min_throughput_bits": 0},
    topology={"mvnos": 2, "ues_per_mvno": 5, "inps": 1, "sbs_per_inp": 2},
    compute={"cpu_hz": "1 GHz", "server_hz": "5 GHz", "deadline_s": ["30 ms", "50 ms"]},
)
MOVING = STILL.replace({"periods.count": 4, "mobility.speed_m_s": 30, "compute.handover_j": 1e-4})


@pytest.fixture(scope="module")
def moving():
    return in_memory(MOVING)


@pytest.mark.parametrize("scenario", [STILL, MOVING], ids=["one period", "several"])
def test_a_result_is_loaded_checked_and_framed(tmp_path, scenario):
    result, loaded = in_memory(scenario, out=tmp_path), greenmec.load_result(tmp_path)
    assert result.missed > 0 and result.exit_code == 0 and loaded.to_json() == result.to_json()
    assert greenmec.check(tmp_path, loaded) == greenmec.check(scenario, result) == []
    allocation, history, periods = loaded.frames()
    table = pd.read_csv(
        tmp_path / "allocation.csv", dtype=dict.fromkeys(allocation.columns[1:5], str)
    )
    pd.testing.assert_frame_equal(allocation[table.columns], table, check_dtype=False)
    assert allocation["missed"].sum() == periods["missed"].sum() == result.missed
    assert periods["cost_j"].sum() == pytest.approx(result.cost_j) and "cost_j" in history
    assert loaded._repr_html_().count("<img") == 2 and "% full" in loaded._repr_html_()


def test_a_result_fails_the_check_of_slower_servers_and_a_plain_one_that_of_any():
    assert greenmec.check(STILL.replace({"compute.server_hz": 4e9}), in_memory(STILL))
    plain = in_memory(STILL.replace({"compute": None}), method="pricing")
    assert "lacks the shares" in greenmec.check(STILL, plain)[0]


@pytest.mark.parametrize("method", ["admm", "pricing"])
def test_under_an_empty_table_the_papers_methods_pass_and_are_shown(tmp_path, method):
    result = in_memory(SMALL.replace({"compute": {}}), method=method, out=tmp_path, trace="off")
    assert greenmec.check(tmp_path, result) == [] and result.cost_j == pytest.approx(
        result.energy_j
    )
    assert "Cost by iteration" in (page := greenmec.report(tmp_path).read_text())
    assert "infinitely fast" in page and "Missed deadlines" not in page


def test_handovers_are_checked_against_the_period_before(moving):
    dearer = MOVING.replace({"compute.handover_j": 2e-4})
    handed_over = [f"period {one.period}" for one in moving.by_period if one.handovers]
    found = greenmec.check(dearer, moving)
    assert handed_over and [line.partition(":")[0] for line in found] == handed_over
    assert all(greenmec.check(MOVING, one) == [] for one in moving.by_period)


def test_a_first_period_has_no_handover_and_totals_are_those_of_the_periods(moving):
    first, layout = moving.by_period[0], next(iter(MOVING.world())).layout
    padded = first.model_copy(update={"cost_j": first.cost_j + 1e-4})
    assert list(breaches(padded, MOVING.shared(), replace(layout, carried=None), excuse_floor=True))
    (found,) = greenmec.check(MOVING, moving.model_copy(update={"missed": 0}))
    assert found.startswith("(total) missed is 0")


@pytest.mark.slow
def test_a_program_feeds_periods_with_handovers_and_an_outage(tmp_path):
    scenario = STILL.replace({"compute.handover_j": 1e-4})
    first = np.tile([1e-3, 0], (10, 1))
    with greenmec.Session(scenario, out=tmp_path) as session:
        steps = [session.step(gains) for gains in (first, first[:, ::-1], 0 * first)]
        steps += [session.step(bits=0), session.step()]
    assert steps[1].handovers > 0 and steps[2].missed == steps[2].unlinked == 10
    assert steps[1].cost_j == pytest.approx(steps[0].cost_j + 1e-4 * steps[1].handovers, rel=1e-4)
    assert session.result.missed == sum(step.missed for step in steps)
    assert greenmec.check(tmp_path, greenmec.load_result(tmp_path)) == []
    assert all(step._repr_html_().count("<img") == 2 for step in steps[:3])
    assert "it has no link" in greenmec.report(tmp_path).read_text()


def test_a_network_without_positions_still_shows_its_loads_and_its_names_stay_text():
    scenario = Scenario.from_gains(
        [[1e-3]], sbs_ids=["<b>"], task={"min_throughput_bits": 0}, compute={"server_hz": 1e10}
    )
    page = in_memory(scenario)._repr_html_()
    assert "have no positions" in page and page.count("<img") == 1
    assert "SBS &lt;b&gt;" in page and "<b>" not in page
