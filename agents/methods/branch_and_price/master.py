"""The data center's linear program: the best mix of the subsets that it knows."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from greenmec.agents.methods.branch_and_price.messages import Subsets
from greenmec.offloading.basics.arrays import Bools, Floats
from greenmec.offloading.basics.records import stored_as

# In units of the energy to beat. They keep the program well scaled, and cannot spoil the bound,
# which is computed from the rewards alone.
_DEAREST_UE, _MISSED_FLOOR, _ONE_TOO_MANY = 1e3, 1e6, 20.0
_NOTHING = 1e-7


@stored_as("subsets/subset")
class Subset(NamedTuple):
    cell: int
    movers: tuple[int, ...]
    energy: float  # of these UEs: sending, and computing what is not sent
    bits: float


def packed(subsets: list[Subset], least_j: float) -> Subsets:
    return Subsets(
        cell=np.array([subset.cell for subset in subsets], np.int64),
        energy=np.array([subset.energy for subset in subsets]),
        bits=np.array([subset.bits for subset in subsets]),
        size=np.array([len(subset.movers) for subset in subsets], np.int64),
        movers=np.array([mover for subset in subsets for mover in subset.movers], np.int64),
        least_j=least_j,
    )


def unpacked(messages: list[Subsets]) -> tuple[list[Subset], float]:
    """All their subsets, and the sum of their terms of the bound."""
    subsets = []
    for message in messages:
        groups = np.split(message.movers, np.cumsum(message.size))[:-1]
        columns = message.cell.tolist(), groups, message.energy.tolist(), message.bits.tolist()
        for cell, movers, energy, bits in zip(*columns, strict=True):
            subsets.append(Subset(cell, tuple(movers.tolist()), energy, bits))
    return subsets, sum(message.least_j for message in messages)


@stored_as("subsets/duals")
class Duals(NamedTuple):
    reward: Floats
    floor_price: float
    bonus: float = 0.0  # for each cell that has a sender

    def towards(self, other: "Duals", share: float) -> "Duals":
        return Duals(
            self.reward + share * (other.reward - self.reward),
            self.floor_price + share * (other.floor_price - self.floor_price),
            self.bonus + share * (other.bonus - self.bonus),
        )


@stored_as("subsets/misses")
class Misses(NamedTuple):
    """Limits on how many of the UEs that are `late` alone stay local."""

    late: Bools
    least: int
    most: int

    def term_of_bound(self, alone_j: Floats, reward: Floats) -> float:
        """Within the limits, the least by which staying local exceeds the rewards, in all."""
        excess = np.sort((alone_j - reward)[self.late])
        return float(excess[: min(max(int((excess < 0).sum()), self.least), self.most)].sum())


class Mix(NamedTuple):
    energy: float
    meets_floor: bool
    shares: dict[int, dict[int, float]]  # of each mover, by cell
    duals: Duals
    weights: dict[Subset, float]

    def most_split(self) -> tuple[int, int] | None:
        """The mover that is most evenly in two cells, and its main cell."""
        split = [
            (sorted(cells.values())[-2], mover)
            for mover, cells in self.shares.items()
            if len(cells) > 1
        ]
        return (max(split)[1], self.main_cell(max(split)[1])) if split else None

    def main_cell(self, mover: int) -> int:
        cells = self.shares.get(mover, {})
        return max(cells, key=lambda cell: (cell > 0, cells[cell]), default=0)

    def with_local_shares(self, movers: Iterable[int]) -> "Mix":
        """With computing alone as being in cell 0."""
        shares = {mover: dict(self.shares.get(mover, {})) for mover in movers}
        for cells in shares.values():
            if (rest := 1 - sum(cells.values())) > 10 * _NOTHING:
                cells[0] = rest
        return self._replace(shares=shares)


def best_mix(
    subsets: list[Subset],
    row_of: dict[int, int],
    alone_j: Floats,
    floor: float,
    joules: float,
    misses: Misses | None = None,
    awake: tuple[int, int] | None = None,
) -> Mix | None:
    """Each UE is covered once, by subsets or by computing alone. None if HiGHS fails."""
    from scipy import optimize, sparse  # slow to import, and most runs never come here

    ues, count = len(alone_j), len(subsets)
    cells, cell = np.unique([subset.cell for subset in subsets], return_inverse=True)
    rows = [row_of[mover] for subset in subsets for mover in subset.movers]
    columns = [column for column, subset in enumerate(subsets) for _ in subset.movers]
    # Variables: the subsets, each UE's computing alone, and the share of the floor that is missed.
    width = count + ues + 1
    covers: Any = sparse.csr_array(
        (np.ones(len(rows) + ues), ([*rows, *range(ues)], [*columns, *range(count, count + ues)])),
        shape=(ues, width),
    )
    uses = sparse.csr_array((np.ones(count), (cell, np.arange(count))), shape=(len(cells), width))
    carried = np.minimum([subset.bits / floor if floor else 0.0 for subset in subsets], 1e6)
    limits: Any = sparse.vstack([uses, sparse.csr_array([[*-carried, *np.zeros(ues), -1.0]])])
    most = [*np.ones(len(cells)), -1.0 if floor else 0.0]
    if misses:  # too many count as a missed floor, so that there is always a mix
        counted = np.concatenate([np.zeros(count), misses.late, [0.0]])
        capped = np.append(counted[:-1], -_MISSED_FLOOR / _ONE_TOO_MANY)
        limits = sparse.vstack([sparse.csr_array([-counted, capped]), limits])
        most = [-misses.least, misses.most, *most]
    if awake:
        counted, slack = np.zeros((2, width))
        counted[:count], slack[-1] = 1.0, _MISSED_FLOOR / _ONE_TOO_MANY
        limits = sparse.vstack([sparse.csr_array([-counted - slack, counted - slack]), limits])
        most = [-awake[0], awake[1], *most]
    cost = [subset.energy / joules for subset in subsets]
    found = optimize.linprog(
        [*cost, *np.minimum(alone_j / joules, _DEAREST_UE), _MISSED_FLOOR],
        A_ub=limits,
        b_ub=most,
        A_eq=covers,
        b_eq=np.ones(ues),
        method="highs-ds",
    )
    if not found.success or found.x is None or found.fun is None:
        return None
    shares: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    used = np.flatnonzero(found.x[:count] > _NOTHING)
    for column in used:
        for mover in subsets[column].movers:
            shares[mover][subsets[column].cell] += float(found.x[column])
    floor_worth = max(-float(found.ineqlin.marginals[-1]) * joules, 0.0)
    too_few, too_many = found.ineqlin.marginals[:2] * joules if awake else (0.0, 0.0)
    reward = np.minimum(
        found.eqlin.marginals * joules,
        np.where(misses.late, np.inf, alone_j) if misses else alone_j,
    )
    return Mix(
        energy=float(found.fun) * joules,
        meets_floor=bool(found.x[-1] <= 1e-10),
        shares=shares,
        duals=Duals(reward, floor_worth / floor if floor else 0.0, float(too_many - too_few)),
        weights={subsets[column]: float(found.x[column]) for column in used},
    )
