"""What one InP works out in its own memory, as in `local_market.py`, with two prices a cell."""

from dataclasses import dataclass, field

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, Runs, least_few, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.settings import Algorithm
from greenmec.offloading.solvers.chains import Offers
from greenmec.offloading.solvers.local_search import candidates, improved, recruits
from greenmec.offloading.solvers.outside_options import OutsideOptions
from greenmec.offloading.solvers.shares.admission import admitted
from greenmec.offloading.solvers.shares.cells import Prices, ResourceSharing
from greenmec.offloading.solvers.shares.clearing import cleared_prices, first_prices, respond
from greenmec.offloading.solvers.shares.curves import offers_of
from greenmec.offloading.solvers.shares.demands import Demands

_FEW_LINKS = 5
_DAMPING = 0.7  # from trip to trip, or the InPs would take turns at being the cheaper


@stored_as("shares/market")
@dataclass
class ShareMarket:
    bidders: Runs  # groups the links
    cell: Ints  # of each link
    plain: Demands  # with no price on the floor
    cells: int
    prices: Prices | None  # None until there are any
    is_warm: bool  # whether the period began from the last one's prices
    demands: Demands = field(init=False)  # at the cycle's μ
    outside: OutsideOptions = field(init=False)  # from the first `clear` on

    def revalue(self, floor_price: float, *, afresh: bool) -> None:
        self.demands = self.plain.at_floor_price(floor_price)
        self.prices = None if afresh else self.prices

    def clear(self, outside: OutsideOptions, level_step: float) -> Prices:
        """New prices, for one of several trips in a row."""
        old, links, self.outside = self.prices, self.demands, outside
        if old is None:
            self.prices = first_prices(links, self.bidders, self.cell, self.cells, outside.share)
        else:
            rent, angle = cleared_prices(
                links, self.bidders, self.cell, old, outside, is_level=self.is_warm
            )
            factor = (rent / old.rent) ** _DAMPING * np.exp(level_step)
            self.prices = Prices(old.rent * factor, angle)
        return self.prices

    def arrange(
        self, algorithm: Algorithm, members: Ints, is_out: Bools, *, moves: bool
    ) -> tuple[Ints, Bools, Floats]:
        """The members after any `moves` and swaps, who stays local, and the loss without each."""
        assert self.prices
        own, cell = self.demands.take(members), self.cell[members]
        gain = own.worth - respond(own, cell, self.prices).spent
        # One that is to stay as it is may be sending at a loss, for the sake of the floor.
        gain = np.where(is_out, 0.0, gain if moves else np.maximum(gain, 1e-200))
        mover = self.bidders.owner[members] + 1
        link = np.full(len(self.bidders.starts) + 1, -1)
        stays_local = np.zeros(len(link), bool)
        link[mover], stays_local[mover] = members, ~admitted(own, cell, gain)
        offers = self._offers(algorithm, members, mover - 1)
        worth_j = total(np.abs(own.worth))
        found = improved(algorithm, 1.0, offers, link, stays_local, worth_j, moves=moves)
        return found.link[mover], found.is_out[mover], found.loss[mover]

    def recruit(
        self, algorithm: Algorithm, members: Ints, leavers: Ints, cells: Ints, loss: Floats
    ) -> tuple[Ints, Floats]:
        """Links for some `leavers`, at most one from each of their `cells`, and the gains."""
        offers = self._offers(algorithm, members, np.append(self.bidders.owner[members], leavers))
        foreign = np.where(cells > 0, cells + self.cells, 0)  # apart from the InP's own
        return recruits(algorithm, 1.0, offers, members, leavers + 1, foreign, loss)

    def senders(self, members: Ints, is_out: Bools) -> Bools:
        """One that loses nothing by sending little is never kept out, as a higher μ may want it."""
        links = self.plain
        return (links.most_bits[members] > 0) & ~(is_out & links.is_rigid[members])

    def settle(self, members: Ints, is_out: Bools, floor_prices: list[float]) -> Floats:
        """The four columns of `Shares`, each by price on the floor and by member."""
        assert self.prices
        shares = np.zeros((4, len(floor_prices), len(members)))
        if len(sending := np.flatnonzero(self.senders(members, is_out))):
            links = members[sending]
            cells, order, numbers = ResourceSharing.of(self.plain, links, self.cell[links])
            guess = cells.guess_from(self.prices.take(numbers))
            for rung, price in enumerate(floor_prices):
                shares[:, rung, sending[order]] = cells.at_floor_price(price).share(guess)[0]
        return shares

    def _offers(self, algorithm: Algorithm, members: Ints, bidders: Ints) -> Offers:
        prices, demands, owner = self.prices, self.demands, self.bidders.owner
        assert prices

        cost = demands.cost(respond(demands, self.cell, prices))
        links = candidates(algorithm, self.bidders, bidders, members, lambda: cost, self.outside)
        if self.is_warm:  # then time counts for more than the last move
            cost[members] = -np.inf
            links = np.sort(links[least_few(owner[links], cost[links], _FEW_LINKS)])
        links = links[(demands.most_bits[links] > 0) & (demands.worth[links] > 0)]
        cell = self.cell[links]
        return offers_of(demands.take(links), links, owner[links] + 1, cell + 1, prices.angle[cell])
