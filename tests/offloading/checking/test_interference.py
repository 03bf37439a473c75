"""Under [interference], the check catches rows that were forged."""

from functools import cache

import pytest
from support.series import EDGE

import greenmec
from greenmec.offloading.checking.check import violations

SMALL = {"topology.mvnos": 2, "topology.ues_per_mvno": 6, "topology.sbs_per_inp": 2}
SMALL |= {"topology.area_m": 200, "task.min_throughput_bits": 0, "interference.plan": "ignore"}
SCENARIOS = {
    "paper": greenmec.Scenario().replace(SMALL),
    "parts": EDGE.replace(SMALL),
    "whole": EDGE.replace(SMALL | {"compute.splittable": False, "compute.server_hz": 2e10}),
}


@cache
def solved(kind):
    return greenmec.baseline("strongest-signal", SCENARIOS[kind], time_limit_s=None)


def breaches(kind, rows, totals=None):
    return violations(SCENARIOS[kind].shared(), SCENARIOS[kind].layout(), rows, totals=totals)


def forged(kind, missed, change):
    rows = list(solved(kind).allocation)
    at = next(n for n, r in enumerate(rows) if r.time_s and getattr(r, "missed", None) is missed)
    rows[at] = rows[at].model_copy(update=change(rows[at]))
    return breaches(kind, rows)


@pytest.mark.parametrize(
    ("kind", "missed", "change", "word"),
    [
        ("paper", None, lambda row: {"offloaded_bits": row.offloaded_bits * 1.000001}, "(3)"),
        ("paper", None, lambda row: {"offloaded_bits": -1.0}, "(3)"),
        ("paper", None, lambda row: {"offloaded_bits": float("nan")}, "(3)"),
        ("parts", True, lambda row: {"missed": False}, "(miss)"),
        ("parts", False, lambda row: {"missed": True}, "(miss)"),
        ("parts", True, lambda row: {"finish_s": row.finish_s * 0.999}, "(finish)"),
        ("parts", True, lambda row: {"air_share": row.air_share / 2}, "(deadline)"),
        ("whole", True, lambda row: {"offloaded_bits": 1.0}, "(whole task)"),
        ("whole", True, lambda row: {"missed": False}, "(miss)"),
    ],
)
def test_a_forged_row_is_caught(kind, missed, change, word):
    assert not breaches(kind, solved(kind).allocation, solved(kind))
    assert forged(kind, missed, change)[0].startswith(word)


def test_a_row_may_claim_fewer_bits_but_its_time_harms_the_others():
    assert not forged("paper", None, lambda row: {"offloaded_bits": row.offloaded_bits / 2})
    louder = forged("paper", None, lambda row: {"time_s": row.time_s * 1.01})
    assert louder[0].startswith("(3)")


def test_to_send_a_part_of_what_is_late_anyway_is_refused():
    """It would save energy in a way that no bound allows for."""
    found = forged("parts", True, lambda row: {"time_s": row.time_s / 1e3, "offloaded_bits": 1e-3})
    assert "even without interference" in found[0]


@pytest.mark.parametrize("kind", ["paper", "parts"])
@pytest.mark.parametrize("key", ["energy_j", "throughput_bits", "mean_rise_db", "max_rise_db"])
def test_a_forged_total_is_caught(kind, key):
    totals = solved(kind).model_copy(update={key: getattr(solved(kind), key) * 0.999})
    (found,) = breaches(kind, totals.allocation, totals)
    assert found.startswith(f"(total) {key}")
