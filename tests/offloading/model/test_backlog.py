"""The backlog and its weights alone, with UEs that only compute."""

import numpy as np
import pytest

import greenmec
from greenmec.offloading.model.backlog import MOST_ENTRIES, Backlog
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.results.delays import Course

INTERVAL_S = 0.05  # in which a UE computes at most 500 kbit


def played(arrivals, owners="aa", **queues):
    """Each period's backlog and service."""
    scenario = greenmec.Scenario(compute={"cpu_hz": 1e9, "kappa": 1e-27}, queues=queues)
    settings, count = scenario.shared(scenario.world()), len(owners)
    specs = {"cpu_hz": np.full(count, 1e9), "kappa": np.full(count, 1e-27)}
    ues = Sites(list(map(str, range(count))), list(owners), specs=specs)
    backlog, none = Backlog.empty(ues, np.arange(count)), np.zeros(count)
    for bits in arrivals:
        backlog = backlog.admitted(settings, ues, bits + none)
        devices = backlog.devices(settings)
        backlog, service = backlog.served(
            settings, devices, none, none, none > 0, devices.deadline_s
        )
        yield backlog, service


def mean_delay_s(periods):
    delay_s, tasks = np.hstack([(service.delay_s, service.tasks) for _, service in periods])
    return np.average(delay_s, weights=tasks)


def test_under_overload_it_stays_small_and_its_delays_stay_right():
    periods = list(played([2e6] * 1200, v=1.0))
    assert max(len(backlog.fifo.ue) for backlog, _ in periods) <= 2 * MOST_ENTRIES
    assert periods[-1][0].bits == pytest.approx(1200 * 1.5e6)
    # Task n ends with period 4n.
    exact = INTERVAL_S * np.mean(3 * np.arange(1, 301) + 1)
    assert mean_delay_s(periods) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("before", [1e2, 4e5, 1e6], ids=["light", "heavy", "overloaded"])
def test_the_target_is_met_again_after_a_sudden_change_of_load(before):
    sizes = np.random.default_rng(1).exponential(size=(700, 4))
    periods = list(played(sizes * np.repeat([before, 1e5], [100, 600])[:, None], "aaaa"))
    assert mean_delay_s(periods[450:]) == pytest.approx(5 * INTERVAL_S, rel=0.15)


def test_an_mvno_alone_gets_the_same_bits_as_with_the_others():
    sizes = 2e5 * np.random.default_rng(2).exponential(size=(40, 4))
    *_, (every, _) = played(sizes, "abab")
    *_, (own, _) = played(sizes[:, 1::2], "bb")
    assert every.bits[1::2].tolist() == own.bits.tolist() and own.bits.all()


def grows(backlog):
    course = Course()
    for bits in backlog.tolist():
        course = course.plus(bits)
    assert len(course.sums) <= 256
    assert course.keys()["mean_backlog_bits"] == pytest.approx(backlog.mean())
    return course.keys()["backlog_grows"]


@pytest.mark.parametrize(
    ("drifts", "expected"),
    [
        ([-0.1] * 4, False),
        ([0.3] * 4, True),
        ([-1, -1, -1, 1], True),
        ([1, 0, 0, 0], False),
        ([1, 1, 1, -0.8], False),
    ],
    ids=["stable", "overloaded", "overloaded of late", "filled up", "draining"],
)
def test_a_backlog_that_grows_is_told_from_one_that_wanders(drifts, expected):
    for seed in range(5):
        walk = (np.random.default_rng(seed).normal(size=1000) + np.repeat(drifts, 250)).cumsum()
        assert grows(walk - np.minimum.accumulate(walk.clip(max=0))) is expected
