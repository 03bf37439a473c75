"""Helpers on flat arrays, against plain loops."""

import numpy as np
import pytest

from greenmec.offloading.basics.arrays import Runs, matches, places_of_least


@pytest.mark.parametrize("span", [(0, 5), (0, 60), (-9, 9), (0, 2**40)])
@pytest.mark.parametrize("sizes", [(0, 4), (4, 0), (30, 30)])
def test_matches_finds_every_equal_pair_in_order(span, sizes):
    random = np.random.default_rng(1)
    ordered = np.sort(random.integers(*span, sizes[1]))
    keys = np.concatenate([random.integers(span[0] - 3, span[1] + 3, sizes[0]), ordered[::3]])
    pairs = [(i, j) for i, key in enumerate(keys) for j, one in enumerate(ordered) if key == one]
    assert list(zip(*matches(keys, ordered), strict=True)) == pairs


@pytest.mark.parametrize("count", [1, 7, 39, 40, 99])
def test_the_least_values_are_those_of_a_stable_sort(count):
    values = np.random.default_rng(count).integers(6, size=40).astype(float)
    expected = sorted(sorted(range(40), key=values.__getitem__)[:count])
    assert places_of_least(values, count).tolist() == expected


@pytest.mark.parametrize("shape", [(5, 3), (2000, 1), (2000, 10), (2000, 40)])
def test_the_least_of_each_run(shape):
    values = np.random.default_rng(1).random(shape)
    runs = Runs.of(np.repeat(np.arange(shape[0]), shape[1]))
    assert runs.least(values.ravel()).tolist() == list(map(min, values))
