"""The period step, against figures worked out by hand."""

import copy

import numpy as np
import pytest

from greenmec import Assignment, Result, Scenario
from greenmec.offloading.model.layout import Sites, Unlinked
from greenmec.offloading.periods.step import PeriodState, PeriodTasks, nothing_allocated, step

SETTINGS = Scenario(task={"local_j_per_bit": 0.5, "min_throughput_bits": 0}).shared()
ALONE = Unlinked(Sites(["b"], ["m"]), np.array([4.0]), np.array([0]))


def sending_to(sbs):
    """UE a sends 6 of its 10 bits for 1 J, and computes the rest for 2 J."""
    row = Assignment(ue="a", mvno="m", sbs=sbs, inp="i", time_s=1, power_w=1, offloaded_bits=6)
    figures = {"energy_j": 3.0, "no_offloading_j": 5.0, "lower_bound_j": 2.0, "throughput_bits": 6}
    return Result(status="converged", method="any", seed=1, ues=1, allocation=[row], **figures)


def test_it_adds_those_without_a_link_counts_handovers_and_changes_no_argument():
    linked, late = PeriodTasks(10.0, np.array([1])), nothing_allocated(SETTINGS, "too slow")
    periods = [
        (linked, sending_to("s")),
        (linked._replace(alone=ALONE), sending_to("t")),
        (PeriodTasks(alone=ALONE), late),
        (linked, sending_to("s")),  # after a period in which nobody sent
        (PeriodTasks(), nothing_allocated(SETTINGS)),
    ]
    state, read, results = PeriodState(), PeriodState(), []
    for tasks, allocated in periods:
        allocated = allocated.model_copy(update={"budget_s": 1.0})
        before = copy.deepcopy((state, allocated))
        result, following = step(SETTINGS, state, tasks, allocated)
        assert (state, allocated) == before
        state, read = following, read.after(result)
        assert (read.carried, read.totals.sums) == (state.carried, state.totals.sums)
        results.append(result)
    assert [one.period for one in results] == [1, 2, 3, 4, 5]
    assert [one.energy_j for one in results] == [3, 5, 2, 3, 0]
    assert [one.lower_bound_j for one in results] == [2, 4, None, 2, 0]
    assert [one.handovers for one in results] == [0, 1, 0, 0, 0]
    assert [row.ue for row in results[1].allocation] == ["b", "a"]
    totals = state.totals.result("any", 1, is_live=True)
    assert (totals.energy_j, totals.lower_bound_j, totals.late, totals.handovers) == (13, 8, 1, 1)
    assert totals.energy_per_bit_j == pytest.approx(13 / 38)
