"""What a sweep is asked to go through, as lists of plain values."""

from collections.abc import Iterable, Mapping
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from greenmec.offloading.basics.errors import InputError

MAX_RUNS = 200_000


def seeds_of(seeds: object) -> list[Any]:
    """A count n stands for 1 to n, as in --seeds."""
    if isinstance(seeds := _plain(seeds), Integral) and not isinstance(seeds, bool):
        seeds = range(1, int(seeds) + 1)
    return _listed(seeds, "seeds", "a count, or a list such as [3, 5, 8]")


def varied(vary: object) -> dict[str, list[Any]]:
    if vary is None:
        return {}
    if not (isinstance(vary, Mapping) and all(isinstance(key, str) for key in vary)):
        raise InputError(f'vary is a dict such as {{"task.bits": [5e6, 1e7]}}, not {vary!r:.60}')
    return {key: _listed(values, key, "a list of values") for key, values in vary.items()}


def _listed(values: object, name: str, wanted: str) -> list[Any]:
    if isinstance(given := _plain(values), str | bytes) or not isinstance(given, Iterable):
        raise InputError(f"{name} needs {wanted}, not {values!r:.60}")
    listed = list(map(_plain, islice(given, MAX_RUNS + 1)))  # a generator may have no end
    if len(listed) > MAX_RUNS:
        raise InputError(f"{name} has more values than the limit of {MAX_RUNS:,} runs: use fewer")
    return listed


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
