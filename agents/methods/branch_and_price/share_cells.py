"""Which UEs each cell should serve, as in `cell.py`, where a cell has two prices.

A grid over both would be large or coarse. So each table starts small, and gains the exact prices of
every subset whose cost it put too low. Any set of prices gives a valid bound.
"""

from dataclasses import dataclass, field

import numpy as np

from greenmec.agents.methods.branch_and_price.cell import Service, least_subsets
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, Runs
from greenmec.offloading.model.needs import angle_of, fit, within_quadrant
from greenmec.offloading.model.shares.cells import Cells, Prices
from greenmec.offloading.model.shares.demands import Demands
from greenmec.offloading.model.shares.market import ShareMarket

_FIRST_RENTS = np.array([0, 0.05, 0.2, 0.45, 0.7, 1, 1.4, 2.2, 5, 20, 400])  # times the market's
_NEAR_THE_GAIN = np.array([0.6, 0.85, 1.15])
_FIRST_TURNS = np.array([-0.15, 0, 0.15])
_WIDE_TURNS = np.linspace(-0.4, 0.4, 9)
_FIRST_PRICES = len(_FIRST_RENTS) * len(_FIRST_TURNS) + len(_WIDE_TURNS)
_PROHIBITIVE = 1e6  # times what a cell's links are worth: a rent that tells what does not fit
_MOST_PRICES, _MOST_PASSES = 240, 3
_EFFORT = 4_000_000  # open subsets, times the square of the links that they choose from
_NEAR_ENOUGH = 3e-4  # of a subset's cost
_INEXACT = 1e-9  # of a link's cost, as its best power is not exact


@dataclass
class _Table:
    """Links × prices, for one cell: the least cost against staying local."""

    links: Ints
    angle: float  # the market's
    prices: Prices
    cost: Floats = field(init=False)
    served: dict[bytes, Service | None] = field(default_factory=dict)  # None if of no use

    def fill(self, demands: Demands) -> None:
        self.cost, self.served = self._costs(demands, self.prices), {}
        self._cap()

    def add(self, demands: Demands, prices: Prices) -> None:
        """The first prices stay, and of the later ones the newest."""
        count, first = (
            len(self.prices.rent) + len(prices.rent),
            _FIRST_PRICES,
        )
        kept = np.delete(np.arange(count), np.arange(first, first + max(count - _MOST_PRICES, 0)))
        self.cost = np.hstack([self.cost, self._costs(demands, prices)])[:, kept]
        self.prices = Prices(*np.hstack([self.prices, prices])[:, kept])
        self._cap()

    def refine(self, demands: Demands, gain: float) -> bool:
        """The search prunes by rents near what the cell gains. True if it had none, and has now."""
        rent = self.prices.rent
        if gain <= rent[1] or np.count_nonzero(np.abs(rent - 0.85 * gain) < 0.2 * gain) >= 3:
            return False
        self.add(demands, _grid(gain * _NEAR_THE_GAIN, self.angle, _FIRST_TURNS))
        return True

    def _cap(self) -> None:
        """No link gains more from lower prices than it would with the whole cell to itself."""
        alone, whole = self.cost - self.prices.rent, np.square(self.prices.roots())
        own = whole[:, alone.argmax(axis=1), None]
        capped = alone.max(axis=1)[:, None] + np.minimum(own, whole[:, None, :]).sum(axis=0)
        self.cost = np.maximum(self.cost, capped)

    def _costs(self, demands: Demands, prices: Prices) -> Floats:
        own = demands.take(self.links)
        response = own.at(*(root[:, None] for root in prices.roots()))
        return ((response.spent + response.paid) * (1 - _INEXACT) - own.worth).T

    def best(self, extra: Floats, free: Bools) -> tuple[float, list[Ints]]:
        """A bound on the cost of any subset of the `free` links, with `extra`; and the best few."""
        cost = self.cost + extra[:, None]
        # A link that costs nothing at any price is in every best subset, and need not be tried.
        is_given = free & (cost.max(axis=1) <= 0)
        given, rent = np.flatnonzero(is_given), self.prices.rent - cost[is_given].sum(axis=0)
        least = float(-rent.min())
        rent -= rent.min()
        # Sharing only adds cost, so a link that does not gain alone never does.
        alone = (cost - self.prices.rent).max(axis=1)
        rows = np.flatnonzero(free & ~is_given & (alone < 0))
        more, subsets = 0.0, list[Ints]()
        if len(rows):
            more, subsets = least_subsets(cost[rows], rent, max(_EFFORT // len(rows) ** 2, 48))
        offered = [np.sort(np.append(given, rows[subset])) for subset in subsets]
        return least + more, offered or [given] * bool(len(given))

    def estimate(self, members: Ints) -> float:
        return float((self.cost[members].sum(axis=0) - self.prices.rent).max())


@dataclass
class ShareCells:
    plain: Demands
    local_cost: Floats  # of each link's UE
    tables: dict[int, _Table]  # by SBS
    market_rent: Floats
    floor_price: float | None = None  # that the tables are for

    @classmethod
    def of(cls, market: ShareMarket, local_cost: Floats) -> "ShareCells":
        assert market.prices
        tables, (rent, angle) = {}, market.prices
        for sbs in np.unique(market.cell).tolist():
            links = np.flatnonzero(market.cell == sbs)
            prohibitive = _PROHIBITIVE * np.abs(market.demands.worth[links]).max(keepdims=True)
            usual = _grid(rent[sbs] * _FIRST_RENTS, angle[sbs], _FIRST_TURNS)
            prices = Prices(*np.hstack([usual, _grid(prohibitive, angle[sbs], _WIDE_TURNS)]))
            tables[sbs] = _Table(links, float(angle[sbs]), prices)
        return cls(market.plain, local_cost, tables, rent)

    def search(
        self, reward: Floats, floor_price: float, free: Bools, in_use: Bools
    ) -> tuple[float, list[tuple[int, Service]]]:
        demands = self.plain.at_floor_price(floor_price)
        if floor_price != self.floor_price:
            self.floor_price = floor_price
            for table in self.tables.values():
                table.fill(demands)
        free, extra = free & (demands.most_bits > 0), self.local_cost - reward
        least = dict.fromkeys(self.tables, 0.0)
        found = [(sbs, np.flatnonzero(in_use[table.links])) for sbs, table in self.tables.items()]
        found, unsure = [subset for subset in found if len(subset[1])], list(self.tables)
        for _ in range(_MOST_PASSES):
            for sbs in unsure:
                table = self.tables[sbs]
                least[sbs], subsets = table.best(extra[table.links], free[table.links])
                found += [(sbs, rows) for rows in subsets]
            coarse = [sbs for sbs in unsure if self.tables[sbs].refine(demands, -least[sbs])]
            if not (unsure := sorted({*coarse, *self._serve(demands, found)})):
                break
        known = {
            (sbs, rows.tobytes()): self.tables[sbs].served[rows.tobytes()] for sbs, rows in found
        }
        return sum(least.values()), [(sbs, one) for (sbs, _), one in known.items() if one]

    def _serve(self, demands: Demands, subsets: list[tuple[int, Ints]]) -> list[int]:
        """Settles all new subsets at once. Returns the cells whose tables have learnt from that."""
        by_key = {(sbs, rows.tobytes()): rows for sbs, rows in subsets}
        new = [
            (sbs, rows) for (sbs, key), rows in by_key.items() if key not in self.tables[sbs].served
        ]
        if not new:
            return []
        links = np.concatenate([self.tables[sbs].links[rows] for sbs, rows in new])
        groups = Runs.of(np.arange(len(new)).repeat([len(rows) for _, rows in new]))
        cells = Cells(demands.take(links), groups)
        least = cells.needs(cells.demands.least())
        shares, (rent, angle) = cells.share(cells.guess(self.market_rent[[sbs for sbs, _ in new]]))
        fits, plain = fit(least), self.plain.take(links)
        sends, handover = shares.bits > 0, self.local_cost[links] - plain.worth
        cost = groups.sum((plain.spent(shares.sending) + handover) * sends)
        spent, worth = (
            groups.sum(cells.demands.spent(shares.sending)),
            groups.sum(cells.demands.worth),
        )
        prices = Prices(
            np.where(fits, rent, _PROHIBITIVE * np.abs(worth)),
            np.where(fits, angle, angle_of(least)),
        )
        missing: dict[int, list[int]] = {}
        for place, ((sbs, rows), bits) in enumerate(zip(new, groups.sum(shares.bits), strict=True)):
            table = self.tables[sbs]
            senders = rows[sends[groups.starts[place] :][: len(rows)]]
            service = Service(senders, max(float(cost[place]), 0.0), float(bits))
            table.served[rows.tobytes()] = service if fits[place] and len(senders) else None
            too_low = spent[place] - worth[place] - table.estimate(rows)
            if not fits[place] or too_low > _NEAR_ENOUGH * cost[place]:
                missing.setdefault(sbs, []).append(place)
        for sbs, places in missing.items():
            self.tables[sbs].add(demands, prices.take(np.array(places)))
        return list(missing)


def _grid(rents: Floats, angle: float, turns: Floats) -> Prices:
    return Prices(np.tile(rents, len(turns)), within_quadrant(angle + turns.repeat(len(rents))))
