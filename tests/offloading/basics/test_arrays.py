"""Helpers on flat arrays, against plain loops."""

import numpy as np
import pytest

from greenmec.offloading.basics.arrays import matches


@pytest.mark.parametrize("span", [(0, 5), (0, 60), (-9, 9), (0, 2**40)])
@pytest.mark.parametrize("sizes", [(0, 4), (4, 0), (30, 30)])
def test_matches_finds_every_equal_pair_in_order(span, sizes):
    random = np.random.default_rng(1)
    ordered = np.sort(random.integers(*span, sizes[1]))
    keys = np.concatenate([random.integers(span[0] - 3, span[1] + 3, sizes[0]), ordered[::3]])
    pairs = [(i, j) for i, key in enumerate(keys) for j, one in enumerate(ordered) if key == one]
    assert list(zip(*matches(keys, ordered), strict=True)) == pairs
