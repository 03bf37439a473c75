"""Which UEs each of an InP's cells should serve, given a reward for each.

A table at a few dozen prices proposes subsets, which are then settled exactly. The prices follow
the best of the last round. Where the table put a subset too low, the cell learns that one's prices.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import (
    Bools,
    Floats,
    Ints,
    Runs,
    least_few,
    spread,
    total,
)
from greenmec.offloading.basics.draws import hashes
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.needs import within_quadrant
from greenmec.offloading.solvers.shares.cells import Prices, ResourceSharing
from greenmec.offloading.solvers.shares.market import ShareMarket
from greenmec.offloading.solvers.subsets.least import Least, Table, least_subsets

# The grid around a cell's centre: factors on its rent, and turns of its angle.
_RENTS = np.array([0, 0.02, 0.1, 0.3, 0.55, 0.8, 1, 1.25, 1.8, 3, 8, 30, *[0.4, 1, 2.5] * 2])
_TURNS = np.repeat([0.0, -0.1, 0.1], [12, 3, 3])
_LEARNT, _LEARNT_AT_ONCE = 24, 8  # prices of a cell; the newest stay
_NEAR_ENOUGH = 3e-4  # of a subset's cost
_INEXACT = 1e-9  # of a link's cost, as its best power is not exact
_BATCH, _LARGEST_BATCH = 100_000, 400_000  # candidate links, times open nodes


class Effort(NamedTuple):
    nodes: int  # open at once in a cell
    wanted: int  # subsets for each link


class Offered(NamedTuple):
    """Subsets. The last column has their members' links, end to end."""

    cell: Ints
    energy: Floats  # weighted, with fixed and opening costs, and with no price on the floor
    bits: Floats
    size: Ints
    links: Ints

    @classmethod
    def joined(cls, parts: list["Offered"]) -> "Offered":
        none = np.zeros(0, np.int64)
        empty = cls(none, np.zeros(0), np.zeros(0), none, none)
        return cls._make(map(np.concatenate, zip(empty, *parts, strict=True)))


@stored_as("rewards/cells")
@dataclass
class SubsetCells:
    market: ShareMarket
    fixed: Floats  # of using each link
    alone: Floats  # a lower bound on each link's cost with its cell to itself
    centre: Prices
    learnt: Floats  # rents and angles, by cell and in a ring
    lessons: Ints  # how many each cell has learnt
    # Of the subsets that have been offered, by rising key: cost, rent and angle.
    keys: Ints
    known: Floats

    @classmethod
    def of(cls, market: ShareMarket, local_cost: Floats) -> Self:
        assert market.prices
        free, fixed = np.zeros(len(market.cell)), local_cost - market.plain.worth
        alone = (market.demands.at(free, free).spent + fixed) * (1 - _INEXACT)
        alone[market.plain.most_bits == 0] = np.inf
        learnt = np.repeat(np.array(market.prices)[:, :, None], _LEARNT, axis=2)
        lessons, keys = np.zeros(market.cells, np.int64), np.zeros(0, np.int64)
        return cls(market, fixed, alone, market.prices, learnt, lessons, keys, np.zeros((3, 0)))

    def in_use(self, links: Ints) -> Offered:
        """The subsets that these links form, which must fit."""
        if not len(links):
            return Offered.joined([])
        links = links[np.argsort(self.market.cell[links], kind="stable")]
        cell, owner = np.unique(self.market.cell[links], return_inverse=True)
        return self._settled(cell, links, Runs.of(owner), self.centre.take(cell))[0]

    def search(
        self, reward: Floats, is_free: Bools, slack: Floats, effort: Effort
    ) -> tuple[float, Offered]:
        """The InP's term of the bound, and the good subsets that it has not offered yet."""
        np.empty(2 << 20)  # once it is freed, glibc keeps smaller arrays' pages for their heirs
        cell = self.market.cell
        # Sharing only adds cost, so a link that does not gain alone never does.
        enough = reward + np.minimum(slack[cell], reward)
        links = np.flatnonzero(is_free & (self.alone < enough))
        count = np.bincount(cell[links], minlength=self.market.cells)
        links = links[np.lexsort((cell[links], count[cell[links]]))]  # so that batches are even
        cells = np.argsort(count, kind="stable")[np.count_nonzero(count == 0) :]
        ends = np.append(0, count[cells].cumsum())
        firsts = np.unique(ends[:-1] * effort.nodes // _BATCH, return_index=True)[1]
        least_j, offered, new = 0.0, [], [(self.keys, self.known)]
        for first, end in zip(firsts, [*firsts[1:], len(cells)], strict=False):
            batch, own = cells[first:end], links[ends[first] : ends[end]]
            prices = self._prices(batch)
            own, table = self._table(batch, own, count[batch], prices, reward, enough)
            nodes = min(effort.nodes, _LARGEST_BATCH // count[batch[-1]] + 1)
            least = least_subsets(table, slack[batch], nodes, effort.wanted)
            least_j += total(least.bound)
            if len(least.cell):
                subsets, keys, known = self._take(batch, own, table, prices, least, reward)
                offered.append(subsets)
                new.append((keys, known))
            self._recentre(batch, prices, least.price)
        keys = np.concatenate([part[0] for part in new])
        order = np.argsort(keys, kind="stable")
        self.keys, self.known = keys[order], np.hstack([part[1] for part in new])[:, order]
        return least_j, Offered.joined(offered)

    def _prices(self, cells: Ints) -> Prices:
        """Cells × prices."""
        rent, angle = self.centre.take(cells)
        learnt = self.learnt[:, cells, : self.lessons[cells].max()]
        return Prices(
            np.hstack([rent[:, None] * _RENTS, learnt[0]]),
            np.hstack([within_quadrant(angle[:, None] + _TURNS), learnt[1]]),
        )

    def _table(
        self, cells: Ints, links: Ints, count: Ints, prices: Prices, reward: Floats, enough: Floats
    ) -> tuple[Ints, Table]:
        """Also the links that are still candidates, now that their costs alone are known better."""
        cell, demands = np.arange(len(count)).repeat(count), self.market.demands.take(links)
        root_air, root_server = (root[cell] for root in prices.roots())
        response = demands.at(root_air.T, root_server.T)
        cost = ((response.spent + response.paid + self.fixed[links]) * (1 - _INEXACT)).T
        net = cost - prices.rent[cell]
        own = np.arange(len(links)), net.argmax(axis=1)
        self.alone[links] = np.maximum(self.alone[links], net[own])
        # No link gains more from lower prices than it would with the whole cell to itself.
        air, server = (
            np.minimum(root, root[own][:, None]) ** 2 for root in (root_air, root_server)
        )
        cost = np.maximum(cost, net[own][:, None] + air + server) - reward[links, None]
        kept = self.alone[links] < enough[links]
        needs = demands.needs(demands.least())
        rent = prices.rent - self.market.asked[cells, None]
        return links[kept], Table(cell[kept], cost[kept], needs[kept], rent)

    def _take(
        self, cells: Ints, links: Ints, table: Table, prices: Prices, least: Least, reward: Floats
    ) -> tuple[Offered, Ints, Floats]:
        """Settles the new subsets, and learns from all. Returns the new, and what is now known."""
        subset, place = np.nonzero(least.members >= 0)
        rows, subsets = least.members[subset, place], Runs.of(subset)
        keys = np.add.reduceat(hashes(links[rows]), subsets.starts).view(np.int64)
        at = self.keys.searchsorted(keys)
        is_old = at < len(self.keys)
        is_old[is_old] = self.keys[at[is_old]] == keys[is_old]
        known, offered = np.zeros((3, len(keys))), Offered.joined([])
        known[:, is_old] = self.known[:, at[is_old]]
        if len(new := np.flatnonzero(~is_old)):
            owner, entry = spread(subsets.starts[new], np.bincount(subset)[new])
            groups, cell = Runs.of(owner), least.cell[new]
            near = cell, (groups.sum(table.cost[rows[entry]]) - table.rent[cell]).argmax(axis=1)
            guess = Prices(prices.rent[near], prices.angle[near])
            offered, known[:, new] = self._settled(cells[cell], links[rows[entry]], groups, guess)

        best = np.zeros(len(cells))
        np.minimum.at(best, least.cell, known[0] - subsets.sum(reward[links[rows]]))
        misleads = np.flatnonzero(least.value < best[least.cell] - _NEAR_ENOUGH * known[0])
        misleads = misleads[least_few(least.cell[misleads], least.value[misleads], _LEARNT_AT_ONCE)]
        cell = least.cell[misleads]
        slot = self.lessons[cells[cell]] + np.arange(len(cell)) - cell.searchsorted(cell)
        self.learnt[:, cells[cell], slot % _LEARNT] = known[1:, misleads]
        self.lessons[cells] += np.bincount(cell, minlength=len(cells))
        return offered, keys[new], known[:, new]

    def _settled(
        self, cell: Ints, links: Ints, groups: Runs, near: Prices
    ) -> tuple[Offered, Floats]:
        """Each without the members that send nothing; and its cost with them, rent and angle."""
        sharing = ResourceSharing(self.market.demands.take(links), groups)
        shares, prices = sharing.share(sharing.guess_from(near))
        cost = groups.sum(sharing.spent(shares) + self.fixed[links])
        sends = shares.bits > 0
        plain = ResourceSharing(self.market.plain.take(links), groups)
        energy = groups.sum((plain.spent(shares) + self.fixed[links]) * sends)
        cost, energy = np.array([cost, energy]) + self.market.asked[cell]
        size = np.bincount(groups.owner[sends], minlength=len(cell))
        columns = (column[size > 0] for column in (cell, energy, groups.sum(shares.bits), size))
        return Offered._make([*columns, links[sends]]), np.array([cost, *prices])

    def _recentre(self, cells: Ints, prices: Prices, best: Ints) -> None:
        rent, angle = (column[np.arange(len(cells)), best] for column in prices)
        centre = np.array(self.centre)
        centre[:, cells] = np.where(rent > 0, [rent, angle], centre[:, cells] * [[_RENTS[2]], [1]])
        self.centre = Prices(*centre)
