"""Which UEs each of an InP's cells should serve, where a cell has two prices.

A cell's table proposes subsets, which are then settled exactly. If the table put one too low, it
gains that subset's prices, and the cell searches again.
"""

from dataclasses import dataclass, field

import numpy as np

from greenmec.agents.methods.branch_and_price.cell import Service
from greenmec.agents.methods.branch_and_price.price_table import PROHIBITIVE, PriceTable
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, Runs
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.needs import angle_of, fit
from greenmec.offloading.solvers.shares.cells import Prices, ResourceSharing
from greenmec.offloading.solvers.shares.demands import Demands
from greenmec.offloading.solvers.shares.market import ShareMarket

_MOST_PASSES = 3
_NEAR_ENOUGH = 3e-4  # of a subset's cost

_Subsets = dict[tuple[int, bytes], Ints]  # rows of a table, by their SBS and their bytes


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

    @classmethod
    def of(cls, market: ShareMarket, local_cost: Floats) -> "ShareCells":
        assert market.prices
        tables, (rent, angle) = {}, market.prices
        for sbs in np.unique(market.cell).tolist():
            links = np.flatnonzero(market.cell == sbs)
            worth = np.abs(market.demands.worth[links]).max()
            tables[sbs] = PriceTable.around(links, rent[sbs], angle[sbs], worth)
        return cls(market.plain, local_cost, tables, rent)

    def search(
        self, reward: Floats, floor_price: float, free: Bools, in_use: Bools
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
        for _ in range(_MOST_PASSES):
            for sbs in unsure:
                table = self.tables[sbs]
                least[sbs], subsets = table.best(extra[table.links], free[table.links])
                found |= {(sbs, rows.tobytes()): rows for rows in subsets}
            coarse = [sbs for sbs in unsure if self.tables[sbs].refine(demands, -least[sbs])]
            if not (unsure := sorted({*coarse, *self._serve(demands, found)})):
                break
        services = [(sbs, self.services[sbs][key]) for sbs, key in found]
        return sum(least.values()), [(sbs, service) for sbs, service in services if service]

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
        cost = groups.sum((plain.spent(shares.sending) + handover) * sends)
        bits, worth = groups.sum(shares.bits), groups.sum(cells.demands.worth)
        exact = groups.sum(cells.demands.spent(shares.sending)) - worth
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
