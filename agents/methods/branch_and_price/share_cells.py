"""Which UEs each of an InP's cells should serve, where a cell has two prices.

A cell's table proposes subsets, which are then settled exactly. If the table put one too low, it
gains that subset's prices, and the cell searches again.
"""

from dataclasses import dataclass, field

import numpy as np

from greenmec.agents.methods.branch_and_price.cell import Service, least_subsets
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, Runs
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.needs import angle_of, fit, within_quadrant
from greenmec.offloading.solvers.shares.cells import Prices, ResourceSharing
from greenmec.offloading.solvers.shares.demands import Demands
from greenmec.offloading.solvers.shares.market import ShareMarket

PROHIBITIVE = 1e6  # times what links are worth: a rent that tells only whether they fit

_FIRST_RENTS = np.array([0, 0.05, 0.2, 0.45, 0.7, 1, 1.4, 2.2, 5, 20, 400])  # times the market's
_NEAR_THE_GAIN = np.array([0.6, 0.85, 1.15])
_TURNS, _WIDE_TURNS = np.array([-0.15, 0, 0.15]), np.linspace(-0.4, 0.4, 9)
_FIRST_PRICES, _MOST_PRICES = len(_FIRST_RENTS) * len(_TURNS) + len(_WIDE_TURNS), 240
_EFFORT = 4_000_000  # open subsets, times the square of the links that they choose from
_FEWEST_NODES = 48
_INEXACT = 1e-9  # of a link's cost, as its best power is not exact
_ROUNDING = 1e-14  # of its worth, which a dear backlog can raise beyond all digits of its cost
_MOST_PASSES = 3
_NEAR_ENOUGH = 3e-4  # of a subset's cost

_Subsets = dict[tuple[int, bytes], Ints]  # rows of a table, by their SBS and their bytes


@stored_as("subsets/price-table")
@dataclass
class PriceTable:
    """One cell's table of links × prices, as in `cell.py`.

    A grid over both prices would be large or coarse. So the table starts small, around the
    market's prices, and grows where it proves too coarse. Any set of prices gives a valid bound.
    """

    links: Ints
    angle: float  # the market's
    prices: Prices
    cost: Floats = field(init=False)  # against staying local; from the first `fill` on

    @classmethod
    def around(cls, links: Ints, rent: float, angle: float, worth: float) -> "PriceTable":
        usual = _grid(rent * _FIRST_RENTS, angle, _TURNS)
        prohibitive = _grid(np.array([PROHIBITIVE * worth]), angle, _WIDE_TURNS)
        return cls(links, angle, Prices(*np.hstack([usual, prohibitive])))

    def fill(self, demands: Demands) -> None:
        self.cost = self._capped(self._costs(demands, self.prices))

    def add(self, demands: Demands, prices: Prices) -> None:
        """The first prices stay, and of the later ones the newest."""
        count = len(self.prices.rent) + len(prices.rent)
        kept = np.delete(np.arange(count), _FIRST_PRICES + np.arange(count - _MOST_PRICES))
        self.prices = Prices(*np.hstack([self.prices, prices])[:, kept])
        self.cost = self._capped(np.hstack([self.cost, self._costs(demands, prices)])[:, kept])

    def refine(self, demands: Demands, gain: float) -> bool:
        """The search prunes by rents near what the cell gains. True if it had none, and has now."""
        rent = self.prices.rent
        if gain <= rent[1] or np.count_nonzero(np.abs(rent - 0.85 * gain) < 0.2 * gain) >= 3:
            return False
        self.add(demands, _grid(gain * _NEAR_THE_GAIN, self.angle, _TURNS))
        return True

    def best(self, extra: Floats, free: Bools, needed: float) -> tuple[float, list[Ints]]:
        """A bound on the cost of any subset of the `free` links, with `extra`; and the best few.

        It does not search for subsets that gain less than is `needed`.
        """
        cost = self.cost + extra[:, None]
        # A link that costs nothing at any price is in every best subset, and need not be tried.
        is_given = free & (cost.max(axis=1) <= 0)
        given, rent = np.flatnonzero(is_given), self.prices.rent - cost[is_given].sum(axis=0)
        least = float(-rent.min())
        # Sharing only adds cost, so a link that does not gain alone never does.
        rows = np.flatnonzero(free & ~is_given & ((cost - self.prices.rent).max(axis=1) < 0))
        more, subsets = 0.0, list[Ints]()
        if len(rows):
            nodes = max(_EFFORT // len(rows) ** 2, _FEWEST_NODES)
            more, subsets = least_subsets(
                cost[rows], rent + least, nodes, min(-needed - least, 0.0)
            )
        offered = [np.sort(np.append(given, rows[subset])) for subset in subsets]
        return least + more, offered or ([given] if len(given) else [])

    def estimate(self, members: Ints) -> float:
        return float((self.cost[members].sum(axis=0) - self.prices.rent).max())

    def _costs(self, demands: Demands, prices: Prices) -> Floats:
        own = demands.take(self.links)
        response = own.at(*(root[:, None] for root in prices.roots()))
        worth = own.worth + _ROUNDING * np.abs(own.worth) if own.waiting else own.worth
        return ((response.spent + response.paid) * (1 - _INEXACT) - worth).T

    def _capped(self, cost: Floats) -> Floats:
        """No link gains more from lower prices than it would with the whole cell to itself."""
        alone, whole = cost - self.prices.rent, np.square(self.prices.roots())
        own = whole[:, alone.argmax(axis=1), None]
        capped: Floats = alone.max(axis=1)[:, None] + np.minimum(own, whole[:, None, :]).sum(axis=0)
        return np.maximum(cost, capped)


def _grid(rents: Floats, angle: float, turns: Floats) -> Prices:
    return Prices(np.tile(rents, len(turns)), within_quadrant(angle + turns.repeat(len(rents))))


@stored_as("subsets/share-cells")
@dataclass
class ShareCells:
    plain: Demands
    local_cost: Floats  # of each link's UE
    tables: dict[int, PriceTable]  # by SBS
    market_rent: Floats
    floor_price: float | None = None  # that the tables and the services are for
    # By SBS, and by the bytes of a subset's rows. None if it does not fit, or sends nothing.
    services: dict[int, dict[bytes, Service | None]] = field(default_factory=dict)
    opening: Floats | None = None  # of each cell; older checkpoints have none

    @classmethod
    def of(cls, market: ShareMarket, local_cost: Floats) -> "ShareCells":
        assert market.prices
        tables, (rent, angle) = {}, market.prices
        for sbs in np.unique(market.cell).tolist():
            links = np.flatnonzero(market.cell == sbs)
            worth = np.abs(market.demands.worth[links]).max()
            tables[sbs] = PriceTable.around(links, rent[sbs], angle[sbs], worth)
        return cls(market.plain, local_cost, tables, rent, opening=market.asked)

    def search(
        self, reward: Floats, floor_price: float, free: Bools, in_use: Bools, bonus: float = 0.0
    ) -> tuple[float, list[tuple[int, Service]]]:
        """The InP's term of the bound; and each cell's best subsets, and the one in use."""
        demands = self.plain.at_floor_price(floor_price)
        if floor_price != self.floor_price:
            self.floor_price, self.services = floor_price, {sbs: {} for sbs in self.tables}
            for table in self.tables.values():
                table.fill(demands)
        free, extra = free & (demands.most_bits > 0), self.local_cost - reward
        used = {sbs: np.flatnonzero(in_use[table.links]) for sbs, table in self.tables.items()}
        found: _Subsets = {(sbs, rows.tobytes()): rows for sbs, rows in used.items() if len(rows)}
        least, unsure = dict.fromkeys(self.tables, 0.0), list(self.tables)
        opening = [0.0] * len(self.market_rent) if self.opening is None else self.opening.tolist()
        for _ in range(_MOST_PASSES):
            for sbs in unsure:
                table = self.tables[sbs]
                least[sbs], subsets = table.best(
                    extra[table.links], free[table.links], opening[sbs] - bonus
                )
                found |= {(sbs, rows.tobytes()): rows for rows in subsets}
            coarse = [sbs for sbs in unsure if self.tables[sbs].refine(demands, -least[sbs])]
            if not (unsure := sorted({*coarse, *self._serve(demands, found)})):
                break
        services = [(sbs, self.services[sbs][key]) for sbs, key in found]
        least_j = sum(min(value + opening[sbs] - bonus, 0.0) for sbs, value in least.items())
        return least_j, [
            (j, one._replace(energy=one.energy + opening[j])) for j, one in services if one
        ]

    def _serve(self, demands: Demands, subsets: _Subsets) -> list[int]:
        """Settles all new subsets at once. Returns the cells whose tables have learnt from that."""
        new = [(sbs, rows) for (sbs, key), rows in subsets.items() if key not in self.services[sbs]]
        if not new:
            return []
        links = np.concatenate([self.tables[sbs].links[rows] for sbs, rows in new])
        groups = Runs.of(np.arange(len(new)).repeat([len(rows) for _, rows in new]))
        cells, plain = ResourceSharing(demands.take(links), groups), self.plain.take(links)
        shares, prices = cells.share(cells.guess(self.market_rent[[sbs for sbs, _ in new]]))
        sends, handover = shares.bits > 0, self.local_cost[links] - plain.worth
        cost = groups.sum((plain.spent(plain.within(*shares)) + handover) * sends)
        bits, worth = groups.sum(shares.bits), groups.sum(cells.demands.worth)
        exact = groups.sum(cells.spent(shares)) - worth
        fits = fit(least := cells.needs(cells.demands.least()))
        prices = Prices(*np.where(fits, prices, (PROHIBITIVE * np.abs(worth), angle_of(least))))

        missing: dict[int, list[int]] = {}
        for place, (sbs, rows) in enumerate(new):
            senders = rows[sends[groups.starts[place] :][: len(rows)]]
            service = Service(senders, max(float(cost[place]), 0.0), float(bits[place]))
            self.services[sbs][rows.tobytes()] = service if fits[place] and len(senders) else None
            too_low = exact[place] - self.tables[sbs].estimate(rows)
            if not fits[place] or too_low > _NEAR_ENOUGH * cost[place]:
                missing.setdefault(sbs, []).append(place)
        for sbs, places in missing.items():
            self.tables[sbs].add(demands, prices.take(np.array(places)))
        return list(missing)
