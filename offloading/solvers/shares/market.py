"""What one InP works out in its own memory, as in `local_market.py`, with two prices a cell."""

from dataclasses import dataclass, field

import numpy as np

from greenmec.offloading.basics.arrays import (
    Bools,
    Floats,
    Ints,
    Runs,
    distinct,
    least_few,
    sum_by,
    total,
)
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.settings import Algorithm
from greenmec.offloading.solvers.chains import Offers
from greenmec.offloading.solvers.local_search import candidates, improved, recruits
from greenmec.offloading.solvers.prices import OutsideOptions
from greenmec.offloading.solvers.shares.cells import Prices, ResourceSharing, Shares
from greenmec.offloading.solvers.shares.clearing import (
    cleared_prices,
    first_prices,
    prices_with_dues,
    respond,
)
from greenmec.offloading.solvers.shares.demands import Demands
from greenmec.offloading.solvers.shares.dues import Dues, commitment
from greenmec.offloading.solvers.shares.leavers import better_off_at_home
from greenmec.offloading.solvers.shares.moves import admitted, offers_of
from greenmec.offloading.solvers.shares.waking import Opening, worth_waking

_LINKS_WHEN_WARM = 5
_DAMPING = 0.7  # from trip to trip, or the InPs would take turns at being the cheaper
_FIRST_RENT = 0.7  # of the opening cost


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
    settled: Prices | None = None  # by the last `settle` at its first μ; 0 in an empty cell
    opening: Opening | None = None  # if any cell has a cost for having a sender
    dues: Dues | None = None  # in that case, from the first `clear` on

    @property
    def asked(self) -> Floats:
        """What each cell counts as its opening cost."""
        return self.opening.asked if self.opening else np.zeros(self.cells)

    def revalue(self, floor_price: float, *, afresh: bool) -> None:
        self.demands = self.plain.at_floor_price(floor_price)
        self.prices = None if afresh else self.prices

    def clear(
        self, outside: OutsideOptions, level_step: float, progress: float, *, is_near: bool
    ) -> Prices:
        """New prices, for one of several trips in a row."""
        old, links, self.outside = self.prices, self.demands, outside
        if old is None:
            self.prices = first_prices(links, self.bidders, self.cell, self.cells, outside.share)
            if self.opening:
                rent = np.maximum(self.prices.rent, _FIRST_RENT * self.opening.cost)
                self.prices = self.prices._replace(rent=rent)
                self.dues = Dues.even(self.opening, self.cell, rent)
        elif self.opening and not self.dues:  # the outlooks do not know of dues yet
            self.dues = Dues.as_before(self.opening, self.cell)
        elif self.dues:
            committed = commitment(progress)
            new, dues = prices_with_dues(links, self.bidders, self.dues, old, outside, committed)
            self.prices = new._replace(rent=old.rent * (new.rent / old.rent) ** _DAMPING)
            self.dues = dues if committed else dues.within(self.prices.rent)
        else:
            rent, angle = cleared_prices(
                links, self.bidders, self.cell, old, outside, is_level=self.is_warm, is_near=is_near
            )
            factor = (rent / old.rent) ** _DAMPING * np.exp(level_step)
            self.prices = Prices(old.rent * factor, angle)
        assert self.prices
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
        stays_local, awake = np.zeros(len(link), bool), self._are_awake(members, is_out)
        link[mover], stays_local[mover] = members, ~admitted(own, cell, gain) | ~awake[cell]
        offers = self._offers(algorithm, members, mover - 1, awake)
        worth_j = total(np.abs(own.worth))
        found = improved(algorithm, 1.0, offers, link, stays_local, worth_j, moves=moves)
        return found.link[mover], found.is_out[mover], found.loss[mover]

    def recruit(
        self, algorithm: Algorithm, members: Ints, leavers: Ints, cells: Ints, loss: Floats
    ) -> tuple[Ints, Floats]:
        """Links for some `leavers`, at most one from each of their `cells`, and the gains."""
        bidders, awake = np.append(self.bidders.owner[members], leavers), self._are_awake(members)
        offers = self._offers(algorithm, members, bidders, awake)
        foreign = np.where(cells > 0, cells + self.cells, 0)  # apart from the InP's own
        return recruits(algorithm, 1.0, offers, members, leavers + 1, foreign, loss)

    def wake(self, members: Ints, bidders: Ints) -> tuple[Ints, Floats]:
        """Bids for some of these `bidders`, which are local, by cells that would wake for them."""
        assert self.prices
        owner = self.bidders.owner
        links = np.flatnonzero(np.isin(owner, bidders) & ~self._are_awake(members)[self.cell])
        own, cell = self.demands.take(links), self.cell[links]
        # At any prices, no cell can save more than its rent and its links' gains.
        gain = np.maximum(-own.cost(respond(own, cell, self.prices)), 0.0)
        links = links[(self.prices.rent + sum_by(cell, gain, self.cells) > self.asked)[cell]]
        own, cell = self.demands.take(links), self.cell[links]
        chosen, profit = worth_waking(own, owner[links], cell, self.asked)
        return links[chosen], profit

    def senders(self, members: Ints, is_out: Bools) -> Bools:
        """One that loses nothing by sending little is never kept out, as a higher μ may want it."""
        links = self.plain
        is_awake = self._are_awake(members, is_out)[self.cell[members]]
        return (links.most_bits[members] > 0) & ~(is_out & links.is_rigid[members]) & is_awake

    def _are_awake(self, members: Ints, is_out: Bools | None = None) -> Bools:
        """Only a member that is not out wakes its cell. One that costs nothing is always awake."""
        cell = self.cell[members if is_out is None else members[~is_out]]
        is_awake: Bools = self.asked == 0
        is_awake[cell] = True
        return is_awake

    def opening_cost(self, senders: Ints) -> float | None:
        return total(self.opening.cost[distinct(self.cell[senders])]) if self.opening else None

    def not_worth_waking(self, members: Ints, shares: Shares) -> Bools:
        """The members of cells that cost more than their senders gain."""
        own, cell = self.demands.take(members), self.cell[members]
        spent = own.spent(own.within(*shares))
        gain = sum_by(cell, (own.worth - spent) * (shares.bits > 0), self.cells)
        return (gain < self.asked)[cell]

    def settle(
        self, members: Ints, is_out: Bools, floor_prices: list[float], *, sends_home: bool
    ) -> tuple[Floats, Bools]:
        """The four columns of `Shares`, each by price on the floor and by member; and who is out.

        If it `sends_home`, so are those whose leaving pays at the first of these prices.
        """
        assert self.prices
        shares = np.zeros((4, len(floor_prices), len(members)))
        self.settled = Prices(np.zeros(self.cells), self.prices.angle.copy())
        if len(sending := np.flatnonzero(self.senders(members, is_out))):
            links = members[sending]
            cells, order, numbers = ResourceSharing.of(self.plain, links, self.cell[links])
            market = self.prices.take(numbers)
            guess = cells.guess_from(market)
            for rung, price in enumerate(floor_prices):
                priced = cells.at_floor_price(price)
                settled, prices = priced.share(guess)
                shares[:, rung, sending[order]] = settled
                if not rung:
                    self.settled.rent[numbers], self.settled.angle[numbers] = prices
                if sends_home and not rung:
                    leavers = sending[order[better_off_at_home(priced, settled, prices, market)]]
                    if len(leavers):
                        is_out = is_out | np.isin(np.arange(len(members)), leavers)
                        return self.settle(members, is_out, floor_prices, sends_home=False)
        return shares, is_out

    def _offers(self, algorithm: Algorithm, members: Ints, bidders: Ints, awake: Bools) -> Offers:
        prices, demands, owner = self.prices, self.demands, self.bidders.owner
        assert prices

        cost = demands.cost(respond(demands, self.cell, prices))
        cost[~awake[self.cell]] = np.inf
        links = candidates(algorithm, self.bidders, bidders, members, lambda: cost, self.outside)
        if self.is_warm:  # then time counts for more than the last move
            cost[members] = -np.inf
            links = np.sort(links[least_few(owner[links], cost[links], _LINKS_WHEN_WARM)])
        links = links[(demands.most_bits[links] > 0) & (demands.worth[links] > 0)]
        links = links[awake[self.cell[links]]]
        cell = self.cell[links]
        return offers_of(demands.take(links), links, owner[links] + 1, cell + 1, prices.angle[cell])
