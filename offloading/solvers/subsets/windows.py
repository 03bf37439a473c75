"""Windows: neighbouring cells with their UEs, searched while all others stay as they are."""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, least_few, sum_by
from greenmec.offloading.basics.draws import hashes, unit_interval
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.solvers.subsets.pool import Pool

_SPREAD = 3.0  # temperatures; a subset with that much regret ties its cells 1/e as closely
_LEAST_LUCK = 0.2


@stored_as("rewards/windows")
class Windows(NamedTuple):
    """Each cell's and each UE's window. They count from 1, and 0 is none."""

    of_cell: Ints
    of_ue: Ints

    @classmethod
    def around(
        cls, pool: Pool, regret: Floats, home: Ints, cells: int, size: int, draw: int
    ) -> "Windows":
        """Of up to `size` cells and UEs, and other ones for each `draw`.

        `regret` is each subset's, in temperatures. `home` is each UE's cell, or -1 if it is local.
        """
        owner = pool.owner
        links, link = np.unique(pool.ue * cells + pool.cell[owner], return_inverse=True)
        (ue, cell), pull = np.divmod(links, cells), np.zeros(len(links))
        np.maximum.at(pull, link, np.exp(-np.minimum(regret / _SPREAD, 50.0))[owner])
        home, keenest = home.copy(), least_few(ue, -pull * _luck(links, draw), 1)
        keenest = keenest[home[ue[keenest]] < 0]
        home[ue[keenest]] = cell[keenest]

        ends = np.sort([home[ue], cell], axis=0)
        pairs, pair = np.unique(ends[0] * cells + ends[1], return_inverse=True)
        tie = sum_by(pair, pull, len(pairs)) * _luck(pairs, draw)
        weight = 1 + np.bincount(home[home >= 0], minlength=cells)
        closest = pairs[np.argsort(-tie, kind="stable")]
        of_cell = _merged(np.divmod(closest, cells), weight.tolist(), size)
        return cls(of_cell, np.where(home >= 0, of_cell[home], 0))

    def of_subsets(self, pool: Pool) -> Ints:
        """0 for those that reach beyond one."""
        window, owner = self.of_cell[pool.cell], pool.owner
        window[owner[self.of_ue[pool.ue] != window[owner]]] = 0
        return window


def _luck(keys: Ints, draw: int) -> Floats:
    return _LEAST_LUCK + (1 - _LEAST_LUCK) * unit_interval(hashes(keys + (draw << 48)))


def _merged(pairs: tuple[Ints, Ints], weight: list[int], most: int) -> Ints:
    """Joins the groups of each pair in turn, if together they weigh at most this much."""
    leader = list(range(len(weight)))

    def find(member: int) -> int:
        while leader[member] != member:
            leader[member] = member = leader[leader[member]]
        return member

    for pair in zip(pairs[0].tolist(), pairs[1].tolist(), strict=True):
        one, other = map(find, pair)
        if one != other and weight[one] + weight[other] <= most:
            leader[other], weight[one] = one, weight[one] + weight[other]
    return np.unique([find(member) for member in leader], return_inverse=True)[1] + 1
