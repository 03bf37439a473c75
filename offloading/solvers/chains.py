"""Moves and swaps: chains of moves that lower the energy, found without seeing all the cells.

In a chain the first UE leaves its cell and takes the place of a second, which takes the place of a
third, and so on. The last joins a cell, or takes the place the first has left. A chain of one is a
move, and a closed chain of two is a swap. No cell occurs twice, so each InP can price its own steps
exactly, and chains that share no cell can all be made at once.

A chain is a row. `movers[k]` leaves `cells[k]` for `cells[k + 1]`. UEs and cells count from 1
across the network, and 0 is none: the rest of a row, or the cell of a UE that sends nothing.
"""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import (
    Bools,
    Floats,
    Ints,
    distinct,
    least_few,
    matches,
    sum_by,
)
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.needs import Needs, fit, needs_by
from greenmec.offloading.solvers.value_curves import Curves, Knapsacks

_EJECTABLE = 8  # members of one cell that may be moved in one round
_BEAM = 3  # open chains kept for each UE, by each of the two rankings
_NOISE = 1e-11  # share of an InP's profit below which a gain may be rounding


class ChainTable(NamedTuple):
    cost: Floats  # change in energy in all cells but the first; once finished, in all
    opening: Floats  # what the first cell loses if nobody fills the gap
    finished: Bools
    movers: Ints
    cells: Ints

    @classmethod
    def opened(
        cls, movers: Ints, cells: Ints | int, opening: Floats | float, width: int
    ) -> "ChainTable":
        count = len(movers)
        rows = np.zeros((2, count, width), np.int64)
        rows[0, :, 0], rows[1, :, 0] = movers, cells
        return cls(
            np.zeros(count), np.full(count, opening), np.zeros(count, bool), rows[0], rows[1]
        )

    @classmethod
    def joined(cls, tables: list["ChainTable"]) -> "ChainTable":
        return cls(*(np.concatenate(column) for column in zip(*tables, strict=True)))

    def take(self, rows: Ints | Bools) -> "ChainTable":
        return ChainTable(
            self.cost[rows],
            self.opening[rows],
            self.finished[rows],
            self.movers[rows],
            self.cells[rows],
        )


@stored_as("rigidity")
class Rigidity(NamedTuple):
    """For each offer, under [compute]. A *rigid* one cannot shrink to nothing, but leaves."""

    is_rigid: Bools
    bonus: Floats  # what it adds to its cell's profit beside its curve
    needs: Needs  # at the least


@stored_as("offers")
class Offers(NamedTuple):
    """An InP's candidate links: each one's UE and SBS by their network-wide numbers, and curve."""

    link: Ints
    mover: Ints
    cell: Ints
    curves: Curves
    rigidity: Rigidity | None = None


class _Steps(NamedTuple):
    """Each way in which a UE could enter a cell, sorted by that UE."""

    mover: Ints
    cell: Ints
    ejects: Ints  # the member whose place it takes, or 0
    cost: Floats  # the change in the cell's energy
    loss: Floats  # what the cell would lose if that member left and nobody came

    def with_ways_out(self, movers: Ints, noise: float) -> "_Steps":
        """These may also stay local, as if in a cell 0 that is worth nothing."""
        none = np.zeros(len(movers), np.int64)
        ways = movers, none, none, none + noise, none + 0.0
        order = np.argsort(np.concatenate([self.mover, movers]), kind="stable")
        return _Steps._make(np.concatenate(pair)[order] for pair in zip(self, ways, strict=True))


class MoveCosts:
    """An InP's cells with their members, and what each change of one member would cost."""

    def __init__(self, offers: Offers, members: Ints, uplink_s: float) -> None:
        self._offers, self._room = offers, uplink_s
        self._numbers, self._cell = np.unique(offers.cell, return_inverse=True)
        curves = offers.curves.of(members)
        filled = self._fill(self._cell[members], curves, len(self._numbers))
        self._profit = filled.profit
        # A member that gets no time has in effect left.
        stays = sum_by(curves.link, filled.taken, len(members)) > 0
        if rigidity := offers.rigidity:
            bonus = sum_by(self._cell[members], rigidity.bonus[members], len(self._numbers))
            self._profit, stays = self._profit + bonus, stays | rigidity.is_rigid[members]
        self._members = members[stays]
        self._steps: _Steps | None = None  # priced by `open_chains`

    @property
    def profit(self) -> float:
        return float(self._profit.sum())

    def _fill(self, cell: Ints, curves: Curves, cells: int) -> Knapsacks:
        return Knapsacks(cell[curves.link], curves.width, curves.worth, cells, self._room)

    def open_chains(self, round_: int, width: int) -> ChainTable:
        """Price every step, and open a chain at each member: a finished one if it must stay."""
        offers, count = self._offers, len(self._numbers)
        members = self._members[np.argsort(self._cell[self._members], kind="stable")]
        turn = np.modf((members + 1) * (round_ + 1) * 0.6180339887)[0]  # other members each round
        ejectable = members[least_few(self._cell[members], turn, _EJECTABLE)]
        # A variant is a cell as it is, or without one of its members.
        variant_cell = np.concatenate([np.arange(count), self._cell[ejectable]])
        without = np.concatenate([np.full(count, -1), ejectable])
        variant, member = matches(variant_cell, self._cell[members])
        stays = members[member] != without[variant]
        variants = self._fill(
            variant[stays], offers.curves.of(members[member[stays]]), len(without)
        )
        bonus, needs = np.zeros(len(without)), None
        if rigidity := offers.rigidity:
            group, inside = variant[stays], members[member[stays]]
            bonus = sum_by(group, rigidity.bonus[inside], len(without))
            needs = needs_by(group, rigidity.needs[inside], len(without))
        profit = variants.profit + bonus
        loss = self._profit[variant_cell] - profit

        is_serving = np.zeros(len(offers.link), bool)
        is_serving[members] = True
        outsiders = np.flatnonzero(~is_serving)
        outsiders = outsiders[np.argsort(offers.mover[outsiders], kind="stable")]
        by_cell = np.argsort(variant_cell, kind="stable")
        outsider, place = matches(self._cell[outsiders], variant_cell[by_cell])
        offer, variant = outsiders[outsider], by_cell[place]
        if rigidity and needs is not None:
            fits = fit(needs[variant] + rigidity.needs[offer])
            offer, variant = offer[fits], variant[fits]
        with_it = variants.profit_with(variant, offers.curves.of(offer))
        if rigidity:
            with_it += bonus[variant] + rigidity.bonus[offer]
        noise = _NOISE * abs(self.profit)
        useful = with_it > profit[variant] + noise
        offer, variant = offer[useful], variant[useful]
        self._steps = _Steps(
            mover=offers.mover[offer],
            cell=offers.cell[offer],
            ejects=np.where(without[variant] < 0, 0, offers.mover[without[variant]]),
            cost=self._profit[variant_cell[variant]] - with_it[useful] + noise,
            loss=loss[variant],
        )
        if rigidity:
            self._steps = self._steps.with_ways_out(offers.mover[ejectable], noise)

        opened = ChainTable.opened(
            offers.mover[ejectable], offers.cell[ejectable], loss[count:], width
        )
        if len(ejectable) == len(members):
            return opened
        staying = np.setdiff1d(members, ejectable, assume_unique=True)
        stuck = ChainTable.opened(offers.mover[staying], 0, 0.0, width)
        return ChainTable.joined([opened, stuck._replace(finished=~stuck.finished)])

    def extend(self, chains: ChainTable, depth: int) -> ChainTable:
        """Place `movers[depth]` of each chain. Returns the chains that gain, and the promising."""
        steps = self._steps
        assert steps is not None
        chain, step = matches(chains.movers[:, depth], steps.mover)
        cell, ejects = steps.cell[step], steps.ejects[step]
        cost = chains.cost[chain] + steps.cost[step]
        as_path = cost + chains.opening[chain]
        origin = chains.cells[chain, 0]
        closes = (cell == origin) & (ejects == chains.movers[chain, 0])
        total = np.where(closes, cost, as_path)
        gains = (closes | (ejects == 0)) & (total < 0)
        # Worth pursuing: a path that frees its last UE more cheaply than that UE could leave by
        # itself, or a would-be cycle that is ahead so far (some rotation of a gainful one is).
        goes_on = (ejects > 0) & ~closes & (depth + 2 < chains.cells.shape[1])
        path = goes_on & (as_path < steps.loss[step])
        cycle = goes_on & (cost < 0) & (origin > 0)

        rows = np.flatnonzero(gains | path | cycle)
        revisits = (chains.cells[chain[rows], : depth + 1] == cell[rows, None]).any(axis=1)
        rows = rows[closes[rows] | ~revisits | (cell[rows] == 0)]

        def best(wanted: Bools, group: Ints, ranking: Floats) -> Ints:
            among: Ints = rows[wanted[rows]]
            if len(among) <= _BEAM:
                return among
            return among[least_few(group[among], ranking[among], _BEAM)]

        ending = np.where(cell > 0, cell, -chains.cells[chain, depth])
        picks = best(gains, ending, total), best(path, ejects, as_path), best(cycle, ejects, cost)
        kept = distinct(np.concatenate(picks))
        longer = chains.take(chain[kept])
        longer.cells[:, depth + 1] = cell[kept]
        longer.movers[:, depth + 1] = np.where(gains[kept], 0, ejects[kept])
        return longer._replace(cost=np.where(gains, total, cost)[kept], finished=gains[kept])


def disjoint(proposals: ChainTable) -> ChainTable:
    """The chains that gain most, skipping any that shares a cell or a UE with a better one."""
    accepted = []
    taken: set[int] = set()
    claims = np.column_stack([-proposals.movers[:, 0], proposals.cells]).tolist()
    for row in np.argsort(proposals.cost, kind="stable").tolist():
        if taken.isdisjoint(claims[row]):
            taken.update(filter(None, claims[row]))
            accepted.append(row)
    return proposals.take(np.array(accepted, np.int64))
