"""The data center's linear program: the best mix of the subsets that it knows."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from greenmec.agents.methods.branch_and_price.subset import Subset
from greenmec.offloading.basics.arrays import Floats

# In units of the energy to beat. They keep the program well scaled, and cannot spoil the bound,
# which is computed from the rewards alone.
_DEAREST_UE, _MISSED_FLOOR = 1e3, 1e6
_NOTHING = 1e-7
_MOST_TO_PICK_FROM, _MOST_NODES = 1000, 100  # limits on work and not on time, so that runs repeat


class Duals(NamedTuple):
    reward: Floats
    floor_price: float

    def towards(self, other: "Duals", share: float) -> "Duals":
        return Duals(
            self.reward + share * (other.reward - self.reward),
            self.floor_price + share * (other.floor_price - self.floor_price),
        )


class Mix(NamedTuple):
    energy: float
    meets_floor: bool
    shares: dict[int, dict[int, float]]  # of each mover, by cell
    duals: Duals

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


class Program:
    """Each UE is covered once, by subsets or by computing alone.

    Its variables are the subsets, each UE's computing alone, and the share of the floor that is
    missed. If the UEs are rigid, computing alone counts as being in cell 0.
    """

    def __init__(
        self,
        subsets: list[Subset],
        row_of: dict[int, int],
        alone_j: Floats,
        floor: float,
        joules: float,
        is_rigid: bool = False,
    ) -> None:
        from scipy import sparse  # slow to import, and most runs never come here

        self._subsets, self._movers = subsets, list(row_of) if is_rigid else []
        self._alone_j, self._floor, self._joules = alone_j, floor, joules
        ues, count = len(alone_j), len(subsets)
        cells, cell = np.unique([subset.cell for subset in subsets], return_inverse=True)
        rows = [row_of[mover] for subset in subsets for mover in subset.movers]
        columns = [column for column, subset in enumerate(subsets) for _ in subset.movers]
        width = count + ues + 1
        self._covers: Any = sparse.csr_array(
            (
                np.ones(len(rows) + ues),
                ([*rows, *range(ues)], [*columns, *range(count, count + ues)]),
            ),
            shape=(ues, width),
        )
        uses = sparse.csr_array(
            (np.ones(count), (cell, np.arange(count))), shape=(len(cells), width)
        )
        carried = np.minimum([subset.bits / floor if floor else 0.0 for subset in subsets], 1e6)
        self._uses: Any = sparse.vstack(
            [uses, sparse.csr_array([[*-carried, *np.zeros(ues), -1.0]])]
        )
        self._limits = np.array([*np.ones(len(cells)), -1.0 if floor else 0.0])
        cost = [subset.energy / joules for subset in subsets]
        self._cost = np.array([*cost, *np.minimum(alone_j / joules, _DEAREST_UE), _MISSED_FLOOR])

    def best_mix(self) -> Mix | None:
        """None if HiGHS fails."""
        found = self._relaxed()
        return self._mix(found, self._duals(found)) if found.success else None

    def best_choice(self, to_beat_j: float, tolerance: float) -> Mix | None:
        """Of whole subsets, as far as a limited search over the most promising finds one."""
        from scipy import optimize

        if not (relaxed := self._relaxed()).success:
            return None
        # A subset raises the cost of any choice that holds it by at least its reduced cost.
        reduced, count = relaxed.lower.marginals, len(self._subsets)
        upper = (reduced < to_beat_j / self._joules - relaxed.fun).astype(float)
        upper[np.argsort(reduced[:count], kind="stable")[_MOST_TO_PICK_FROM:]], upper[count:] = 0, 1
        options: Any = {"mip_rel_gap": tolerance / 2, "node_limit": _MOST_NODES}
        found = optimize.milp(
            self._cost,
            integrality=(np.arange(len(upper)) < count).astype(np.int64),
            bounds=optimize.Bounds(0.0, upper),
            constraints=[
                optimize.LinearConstraint(self._covers, 1.0, 1.0),
                optimize.LinearConstraint(self._uses, ub=self._limits),
            ],
            options=options,
        )
        if found.x is None:
            return None
        found.x[:-1] = np.round(found.x[:-1])
        return self._mix(found, self._duals(relaxed))

    def _relaxed(self) -> Any:
        from scipy import optimize

        return optimize.linprog(
            self._cost,
            A_ub=self._uses,
            b_ub=self._limits,
            A_eq=self._covers,
            b_eq=np.ones(len(self._alone_j)),
            method="highs-ds",
        )

    def _duals(self, found: Any) -> Duals:
        floor_worth = max(-float(found.ineqlin.marginals[-1]) * self._joules, 0.0)
        reward = np.minimum(found.eqlin.marginals * self._joules, self._alone_j)
        return Duals(reward, floor_worth / self._floor if self._floor else 0.0)

    def _mix(self, found: Any, duals: Duals) -> Mix:
        count = len(self._subsets)
        shares: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for column in np.flatnonzero(found.x[:count] > _NOTHING):
            for mover in self._subsets[column].movers:
                shares[mover][self._subsets[column].cell] += float(found.x[column])
        for mover, alone in zip(self._movers, found.x[count:].tolist(), strict=False):
            if alone > _NOTHING:
                shares[mover][0] = alone
        return Mix(float(found.fun) * self._joules, bool(found.x[-1] <= 1e-10), shares, duals)
