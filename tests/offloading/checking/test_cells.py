"""The check catches each falsified figure of the cells."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import in_memory
from support.sleepy import OVER_TIME, SLEEPY

import greenmec
from greenmec.offloading.checking.check import violations
from greenmec.offloading.results.cells import CELLS, COLUMNS, USAGE
from greenmec.offloading.results.result import NETWORK_COLUMNS

SCENARIO = SLEEPY.replace(OVER_TIME | {"interference.plan": "ignore"})


@cache
def run():
    """With the place of a period in which a cell wakes."""
    result = in_memory(SCENARIO)
    periods = list(result.by_period)
    return result, periods, next(at for at, one in enumerate(periods) if one.woken)


def found(at=None, **changes):
    result, periods, waking = run()
    at = waking if at is None else at
    periods = [*periods[:at], periods[at].model_copy(update=changes), *periods[at + 1 :]]
    lines = greenmec.check(SCENARIO, result.model_copy(update={"by_period": periods}))
    return " ".join(line for line in lines if line.startswith(f"period {at + 1}: "))


def waking():
    return run()[1][run()[2]]


def falsified(value):
    return not value if isinstance(value, bool) else value * 1.001 + 1e-6


def test_the_truth_passes_also_for_one_period_alone():
    assert greenmec.check(SCENARIO, run()[0]) == greenmec.check(SCENARIO, waking()) == []
    wrong = waking().model_copy(update={"waking_energy_j": 0.0})
    assert "waking_energy_j is 0.0" in greenmec.check(SCENARIO, wrong)[0]


@pytest.mark.parametrize("key", [*NETWORK_COLUMNS, "cost_j", "no_offloading_cost_j"])
def test_each_total(key):
    assert f"(total) {key} is" in found(**{key: falsified(getattr(waking(), key))})
    if key != "no_offloading_cost_j":
        whole = run()[0].model_copy(update={key: falsified(getattr(run()[0], key))})
        assert f"(total) {key} is" in greenmec.check(SCENARIO, whole)[0]


@pytest.mark.parametrize("name", COLUMNS[CELLS][3:])
def test_each_column_of_a_cell(name):
    first, *others = sorted(waking().cells, key=lambda cell: -cell.senders)
    wrong = replace(first, **{name: falsified(getattr(first, name))})
    named = name.replace("price", "rent")  # a price shows only in what is paid
    assert f"has {named} " in found(cells=[wrong, *others])
    assert f"has {named} " in found(cells=[replace(first, **{name: None}), *others])


@pytest.mark.parametrize("name", COLUMNS[USAGE][3:])
def test_each_column_of_the_usage(name):
    first, *others = waking().usage
    wrong = replace(first, **{name: falsified(getattr(first, name))})
    assert f"has {name} " in found(usage=[wrong, *others])


def test_rows_that_are_missing_repeated_or_anothers():
    cells = waking().cells
    for wrong in ([], cells[1:], [*cells, cells[0]]):
        assert "lacks an SBS, or has one twice" in found(cells=wrong)
    assert "InP x has no SBS" in found(cells=[replace(cells[0], inp="x"), *cells[1:]])
    assert "(usage)" in found(usage=waking().usage[1:])


def test_a_cell_that_wakes_for_free():
    paid_j, free = waking().waking_energy_j, {"woken": 0, "waking_energy_j": 0.0}
    free |= {key: getattr(waking(), key) - paid_j for key in ("cost_j", "network_energy_j")}
    assert "(total) cost_j" in found(**free)


def test_a_period_without_a_sender_is_checked_too():
    idle = next(at for at, one in enumerate(run()[1]) if not one.throughput_bits)
    assert "(total) asleep is 0" in found(idle, asleep=0)
    assert "(total) asleep is 0" in found(idle, asleep=0, status="late", allocation=[])


def test_a_sender_to_a_cell_that_is_not_active():
    result, layout = in_memory(SLEEPY), SLEEPY.layout()
    off = replace(layout.stations, specs=layout.stations.specs | {"active": np.zeros(4)})
    lines = violations(SLEEPY.shared(), replace(layout, stations=off), result.allocation)
    assert len(lines) == sum(row.time_s > 0 for row in result.allocation) > 0
    assert all(line.startswith("(active)") for line in lines)
