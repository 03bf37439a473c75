"""Drawn arrivals, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from greenmec import InputError, Scenario
from greenmec.offloading.basics import draws
from greenmec.offloading.periods.arrivals import drawn_tasks, poisson, task_keys

KEYS = draws.hashes(np.arange(60_000))
TINY = {"mvnos": 2, "ues_per_mvno": 3, "inps": 1, "sbs_per_inp": 2}


def timeline(**queues):
    return Scenario(queues=queues, topology=TINY, periods={"count": 9, "interval_s": 2}).world()


@pytest.mark.parametrize("mean", [0.002, 0.7, 9.99, 10, 95, 3e4, 1e15])
def test_counts_are_poisson(mean):
    counts = poisson(KEYS, np.full(len(KEYS), float(mean)))
    law = stats.poisson(mean) if mean < 1e9 else stats.norm(mean, mean**0.5)
    edges = np.unique(law.ppf(np.linspace(1e-3, 1 - 1e-3, 40)))
    expected = len(KEYS) * np.diff([0, *law.cdf(edges), 1])
    found = np.bincount(edges.searchsorted(counts), minlength=len(expected))
    assert stats.chisquare(found, expected).pvalue > 1e-4 and (counts % 1 == 0).all()


@pytest.mark.parametrize(("rate", "mean"), [(None, 50), ("3 kbit/s", 6000)])
def test_the_rate_is_kept_and_periods_are_independent(rate, mean):
    sizes = np.full(len(KEYS), 50.0)
    for kind in ("poisson", "exponential"):
        settings = timeline(arrivals=kind, rate_bits_per_s=rate).settings
        one, next_one = (drawn_tasks(settings, KEYS, sizes, period) for period in (700, 701))
        variance = 50 * mean if kind == "poisson" else mean**2
        assert (one.mean(), one.var()) == pytest.approx((mean, variance), rel=0.05)
        assert abs(np.corrcoef(one, next_one)[0, 1]) < 0.02
        assert (one % 50 == 0).all() if kind == "poisson" else one.min() >= 1
        assert not drawn_tasks(settings, KEYS, 0 * sizes, 3).any()


@pytest.mark.parametrize("kind", ["poisson", "exponential"])
def test_anyone_who_knows_some_ues_draws_their_tasks(kind):
    world = timeline(arrivals=kind, rate_bits_per_s=2e8)
    assert world.has_foreseeable_tasks and not world.has_steady_tasks
    keys = task_keys(world.settings, world.ues.ids[4:0:-2])
    for inputs in world:
        own = drawn_tasks(world.settings, keys, world.bits[4:0:-2], inputs.period)
        assert own.tolist() == inputs.layout.arrivals.bits[4:0:-2].tolist()


def test_a_run_without_any_arrival_names_the_rate():
    with pytest.raises(InputError, match=r"raise periods\.count or queues\.rate_bits_per_s"):
        timeline(arrivals="poisson", rate_bits_per_s=1e-3).first_layout()
