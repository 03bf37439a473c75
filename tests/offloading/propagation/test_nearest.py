"""Both ways of finding a UE's nearest SBSs."""

import math

import numpy as np
import pytest

from greenmec.offloading.propagation import geography


@pytest.mark.parametrize("most_pairs", [0, 10**9], ids=["tree", "comparing"])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_they_are_those_of_a_plain_sort(monkeypatch, most_pairs, dimensions):
    monkeypatch.setattr(geography, "_MOST_PAIRS", most_pairs)
    random = np.random.default_rng(dimensions)
    ues, stations = (6e6 + random.uniform(0, 900, (n, dimensions)) for n in (301, 500))
    expected = [
        sorted(sorted(range(500), key=lambda sbs: math.dist(ue, stations[sbs]))[:7]) for ue in ues
    ]
    found = geography.nearest(ues, stations, list(map(str, range(500))), 7)
    assert found.reshape(-1, 7).tolist() == expected


def test_cells_on_one_mast_tie_alike_in_any_order_and_at_any_size(monkeypatch):
    random = np.random.default_rng(0)
    ues, stations = random.uniform(0, 900, (40, 2)), random.uniform(0, 900, (20, 2)).repeat(3, 0)

    def chosen(order):
        found = geography.nearest(ues, stations[order], list(map(str, order)), 4)
        return np.sort(order[found].reshape(-1, 4)).tolist()

    listed, shuffled = chosen(np.arange(60)), chosen(random.permutation(60))
    monkeypatch.setattr(geography, "_MOST_PAIRS", 0)
    assert listed == shuffled == chosen(np.arange(60))
