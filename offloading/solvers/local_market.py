"""What one InP works out in its own memory: prices, the cell of each UE, and the settlement.

A *bidder* is a UE with links here, and a *member* is the link of a bidder that the InP is to serve.
"""

from dataclasses import dataclass, field

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, Runs, least_few, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.solvers.bound import Responder
from greenmec.offloading.solvers.chains import Offers
from greenmec.offloading.solvers.local_search import candidates, improved, recruits
from greenmec.offloading.solvers.prices import OutsideOptions, cleared_prices
from greenmec.offloading.solvers.settlement import TimeSharing
from greenmec.offloading.solvers.value_curves import COARSE, value_curves

# All InPs answer one another's last prices at once. Damping keeps them from taking turns at being
# the cheaper, and momentum speeds up what they must all do together.
_DAMPING, _MOMENTUM = 0.85, 0.35


@stored_as("time/market")
@dataclass
class LocalMarket:
    bidders: Runs  # groups the links
    cell: Ints  # of each link
    responder: Responder
    price: Floats  # of each cell
    # From the first `clear` on.
    last_move: Floats = field(init=False)
    outside: OutsideOptions = field(init=False)

    def revalue(self, settings: Shared, value: float, *, afresh: bool) -> None:
        if value != (old := self.responder).value:
            responder = Responder.of(settings.radio, old.snr, old.task_bits, value)
            self.responder = responder.without_vain_haste()
        if afresh:
            self.price = np.zeros(len(self.price))

    def clear(self, settings: Shared, outside: OutsideOptions, *, is_first: bool) -> None:
        """New prices, for one of several trips in a row."""
        old, self.outside = self.price, outside
        new = cleared_prices(settings.radio, self.responder, self.bidders, self.cell, old, outside)
        if is_first:
            self.price, self.last_move = new, np.zeros(len(new))
        else:
            self.price = np.maximum(old + _DAMPING * (new - old) + _MOMENTUM * self.last_move, 0.0)
            self.last_move = self.price - old

    def top_up(self, settings: Shared, members: Ints) -> Ints:
        """Far quicker than `arrange`: each cell takes the best of the members that get no time."""
        (time,), (price,) = self._settled(settings, members, [self.responder.value])
        owner, place = self.bidders.owner, np.full(len(self.bidders.starts), -1)
        idle = np.flatnonzero(time == 0)
        place[owner[members[idle]]] = idle
        cost = self.responder.at(settings.radio, price[self.cell]).cost
        links = np.flatnonzero((place[owner] >= 0) & (cost < 0))
        links = links[least_few(self.cell[links], cost[links], 1)]
        links = links[least_few(owner[links], cost[links], 1)]
        members = members.copy()
        members[place[owner[links]]] = links
        return members

    def arrange(self, settings: Shared, members: Ints) -> tuple[Ints, Floats]:
        """The members after moves and swaps, and about what the InP would lose without each."""
        bidder = self.bidders.owner[members]
        link = np.full(len(self.bidders.starts) + 1, -1)  # by mover, which counts from 1
        link[bidder + 1] = members
        worth_j = self.responder.value * total(self.responder.task_bits[members])
        offers, is_out = self._offers(settings, members, bidder), np.zeros(len(link), bool)
        link, _, loss = improved(
            settings.algorithm, settings.radio.uplink_s, offers, link, is_out, worth_j
        )
        return link[bidder + 1], loss[bidder + 1]

    def recruit(
        self, settings: Shared, members: Ints, leavers: Ints, cells: Ints, loss: Floats
    ) -> tuple[Ints, Floats]:
        """Links for some `leavers`, at most one from each of their `cells`, and the gains."""
        everyone = np.concatenate([self.bidders.owner[members], leavers])
        foreign = np.where(cells > 0, cells + len(self.price), 0)  # apart from the InP's own
        offers, room = self._offers(settings, members, everyone), settings.radio.uplink_s
        return recruits(settings.algorithm, room, offers, members, leavers + 1, foreign, loss)

    def settle(self, settings: Shared, members: Ints, floor_prices: list[float]) -> Floats:
        """Each member's time, at each price on the floor."""
        local = settings.task.local_j_per_bit
        return self._settled(settings, members, [local + price for price in floor_prices])[0]

    def _offers(self, settings: Shared, members: Ints, bidders: Ints) -> Offers:
        """The value curves of these bidders' links, or of the most promising if they are many."""
        radio, owner = settings.radio, self.bidders.owner

        def cost() -> Floats:
            return self.responder.at(radio, self.price[self.cell]).cost

        links = candidates(settings.algorithm, self.bidders, bidders, members, cost, self.outside)
        snr, bits = self.responder.snr[links], self.responder.task_bits[links]
        curves = value_curves(radio, snr, bits, self.responder.value, *COARSE.for_links(len(links)))
        useful, offer = np.unique(curves.link, return_inverse=True)
        links = links[useful]
        return Offers(links, owner[links] + 1, self.cell[links] + 1, curves._replace(link=offer))

    def _settled(
        self, settings: Shared, members: Ints, values: list[float]
    ) -> tuple[Floats, Floats]:
        """For each of the `values` of a bit: each member's time, and each cell's price."""
        time, price = (np.zeros((len(values), count)) for count in (len(members), len(self.price)))
        if len(members):
            order = np.lexsort((-self.responder.snr[members], self.cell[members]))
            links = members[order]
            cell, snr = self.cell[links], self.responder.snr[links]
            cells = TimeSharing(settings.radio, cell, snr, self.responder.task_bits[links])
            for row, value in enumerate(values):
                time[row, order], _, price[row, cell] = cells.share(value)
        return time, price
