"""The tasks that are drawn for a period.

Each UE's follow from the seed, its id, its usual size and the period's number, and from nothing
else. So whoever knows these draws the same, for any of the UEs and in any order of periods.
"""

import math
from collections.abc import Iterable
from itertools import count

import numpy as np

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Floats, ratio
from greenmec.offloading.basics.limits import MAX_BITS
from greenmec.offloading.model.settings import Shared

_SMALL_MEAN = 10.0  # the rejection method holds from here on
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(100)])


def task_keys(settings: Shared, ids: Iterable[str]) -> draws.Keys:
    return draws.keys(settings.seed, "task", ids)


def drawn_tasks(settings: Shared, keys: draws.Keys, bits: Floats, period: int) -> Floats:
    """The bits of each UE's task, or 0. `bits` are the usual sizes, and 0 for a UE without one."""
    schedule, queues = settings.periods, settings.queues
    assert schedule

    def draw(number: int) -> Floats:
        return draws.unit_interval(draws.numbered(keys, 2 * period + number))

    if queues and queues.draws_arrivals:
        rate = queues.rate_bits_per_s
        mean: Floats = np.sign(bits) * (rate * schedule.interval_s) if rate else bits
        if queues.arrivals == "exponential":
            return np.clip(-mean * np.log(draw(0)), bits > 0, MAX_BITS)
        own = draws.random_bits(draws.numbered(keys, 2 * period))
        return np.minimum(bits * poisson(own, ratio(mean, bits)), MAX_BITS)
    if (least := schedule.least_task_bits) and (most := schedule.most_task_bits):
        bits = np.where(bits > 0, least + (most - least) * draw(0), 0.0)
    if schedule.task_chance < 1:
        bits = np.where(draw(1) < schedule.task_chance, bits, 0.0)
    return bits


def poisson(keys: draws.Keys, means: Floats) -> Floats:
    """One count a key: by inversion, or by Hörmann's transformed rejection for a large mean."""
    counts, todo = np.zeros(len(keys)), np.flatnonzero(means >= _SMALL_MEAN)
    term = np.exp(-means) * (means < _SMALL_MEAN)
    left = draws.unit_interval(keys) - term
    while (goes_on := (left > 0) & (term > 0)).any():
        counts += goes_on
        term = term * means / np.maximum(counts, 1) * goes_on
        left -= term
    numbers = count(1)
    while len(todo):
        u, v = (draws.unit_interval(draws.numbered(keys[todo], next(numbers))) for _ in "uv")
        mean, edge = means[todo], np.minimum(u, 1 - u)
        b = 0.931 + 2.53 * np.sqrt(mean)
        a = 0.02483 * b - 0.059
        counts[todo] = k = np.floor((2 * a / edge + b) * (u - 0.5) + mean + 0.43)
        hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        todo = todo[(k < 0) | (np.log(v * hat) > _log_chance(np.maximum(k, 0), mean))]
    return counts


def _log_chance(k: Floats, mean: Floats) -> Floats:
    """Beyond the table it is Stirling's series, arranged so that huge terms do not cancel."""
    last = len(_LOG_FACTORIALS) - 1
    few, n = np.minimum(k, last).astype(np.int64), np.maximum(k, last)
    rest = np.log(2 * np.pi * n) / 2 + (1 - 1 / (30 * n * n)) / (12 * n)
    many = n - mean + n * np.log1p((mean - n) / n) - rest
    exact: Floats = few * np.log(mean) - mean - _LOG_FACTORIALS[few]
    return np.where(k <= last, exact, many)
