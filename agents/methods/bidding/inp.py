"""An InP's part of method `bidding`: it prices, fills and settles its cells in its own memory."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from greenmec.agents.methods.bidding.messages import (
    BidRequest,
    Claims,
    Grants,
    MoveBids,
    Offers,
    Outlook,
    Quote,
)
from greenmec.agents.methods.bidding.role import BiddingRole
from greenmec.agents.methods.branch_and_price.inp import CellSolvers
from greenmec.agents.methods.branch_and_price.messages import LinkRates, Terms
from greenmec.agents.roles import Inp
from greenmec.agents.roles.agent import Next, Stage
from greenmec.offloading.basics.arrays import Floats, Ints, Runs, ShortRuns, changes
from greenmec.offloading.model.radio import snr_at_top_rate
from greenmec.offloading.solvers.bound import Responder
from greenmec.offloading.solvers.local_market import LocalMarket
from greenmec.offloading.solvers.outside_options import OutsideOptions


class BiddingInp(BiddingRole, Inp):
    UNSAVED = Inp.UNSAVED | {"solvers"}
    OFFERS: type[Offers] = Offers

    market: LocalMarket  # with the links and bidders of all MVNOs end to end
    first_bidders: list[int]  # of each MVNO
    capacity_bits: float
    members: Ints  # from the first assignment on
    # From branch-and-price on.
    rates: list[LinkRates]
    solvers: CellSolvers | None = None

    def set_up(self) -> Stage:
        self.announce_stations()
        offers = yield from self.gather(self.mvnos, self.OFFERS)
        self.capacity_bits = self.take_links(offers).capacity_bits
        self.is_set_up = True
        price, floor_price = self.handed_on if self.hint and self.handed_on else (None, 0.0)
        self.open_at(floor_price)
        self.first_bidders = np.cumsum([0, *(len(part.bits) for part in offers[:-1])]).tolist()
        for mvno, part in zip(self.mvnos, offers, strict=True):
            self.axes[mvno]["bidder"] = len(part.bits)
        bidders = ShortRuns.beginning_at(np.concatenate([changes(part.ue) for part in offers]))
        self.open_market(offers, bidders, price)
        return self.quote(offers)

    def open_market(self, offers: Sequence[Offers], bidders: Runs, price: Any) -> None:
        radio, price = self.settings.radio, np.zeros(self.stations) if price is None else price
        snr = snr_at_top_rate(radio, np.concatenate([part.rate for part in offers]))
        bits = np.concatenate([part.bits for part in offers])[bidders.owner]
        responder = Responder.of(radio, snr, bits, self.value).without_vain_haste()
        self.market = LocalMarket(bidders, self.sbs, responder, price)

    def hand_on(self) -> tuple[Any, float]:
        return self.market.price, self.plan.floor_price

    def price_trip(self) -> Stage:
        outlooks = yield from self.gather(self.mvnos, Outlook)
        if not self.price_trips:
            self.revalue()
        return self.quote(outlooks)

    def revalue(self) -> None:
        self.market.revalue(self.settings, self.value, afresh=self.plan.afresh)

    def cleared(self, outside: OutsideOptions, outlooks: Sequence[Outlook]) -> dict[str, Any]:
        """The prices of a `Quote`."""
        self.market.clear(self.settings, outside, is_first=not self.price_trips)
        return {"price": self.market.price}

    def quote(self, outlooks: Sequence[Outlook]) -> Next:
        self.iteration += 1
        columns = zip(*(outlook.options() for outlook in outlooks), strict=True)
        prices = self.cleared(OutsideOptions(*map(np.concatenate, columns)), outlooks)
        quote = Quote(floor_price=self.plan.floor_price, capacity_bits=self.capacity_bits, **prices)
        self.broadcast(self.mvnos, quote)
        self.price_trips += 1
        return self.price_trip if self.price_trips < len(self.plan.progress) else self.assign_trip

    def recruit_trip(self) -> Stage:
        self.iteration += 1
        parts = yield from self.gather(self.mvnos, BidRequest)
        firsts = self.first_bidders
        link, gain = self.recruits(
            np.concatenate([at + part.bidder for at, part in zip(firsts, parts, strict=True)]),
            np.concatenate([part.cell for part in parts]),
            np.concatenate([part.loss for part in parts]),
        )
        for mvno, first, end in zip(self.mvnos, self.bounds, self.bounds[1:], strict=False):
            own = (first <= link) & (link < end)
            self.send(mvno, MoveBids(link=link[own] - first, gain=gain[own]))
        return self.assign_trip

    def recruits(self, leavers: Ints, cells: Ints, loss: Floats) -> tuple[Ints, Floats]:
        return self.market.recruit(self.settings, self.members, leavers, cells, loss)

    def assign_trip(self) -> Stage:
        self.iteration += 1
        parts = yield from self.gather(self.mvnos, Claims)
        if self.plan.action == "branch":  # only the claims have shown that it is over
            yield from self.await_order()
        self.members = self.among_all_links([part.link for part in parts])
        self.grant(parts)
        yield from self.await_order()
        match self.plan.action:
            case "price":
                return self.price_trip
            case "recruit":
                return self.recruit_trip
            case "settle":
                return self.assign_trip
            case "branch":
                self.rates = yield from self.gather(self.mvnos, LinkRates)
                return self.branch_and_price
            case "stop":
                return self.leave()

    def grant(self, claims: list[Claims]) -> None:
        loss = None
        if self.plan.is_quick:
            self.members = self.market.top_up(self.settings, self.members)
        elif self.plan.action != "settle":
            self.members, loss = self.market.arrange(self.settings, self.members)
        time = self.market.settle(self.settings, self.members, self.plan.rungs)
        for mvno, own, placed in self.placements(claims, loss):
            self.send(mvno, Grants(time=time[:, own].ravel(), **placed))

    def placements(
        self, claims: list[Claims], loss: Floats | None
    ) -> Iterator[tuple[str, slice, dict[str, Any]]]:
        """For each MVNO: its part of the members, and their links and losses as it is told them."""
        ends = np.cumsum([0, *(len(part.link) for part in claims)]).tolist()
        for place, mvno in enumerate(self.mvnos):
            own = slice(ends[place], ends[place + 1])
            link = self.members[own] - self.bounds[place]
            yield mvno, own, {"link": link, "loss": None if loss is None else loss[own]}

    def cell_solvers(self) -> CellSolvers:
        return CellSolvers(self, self.rates)

    def branch_and_price(self) -> Stage:
        if (yield from self.next_kind(self.mvnos[0], Terms, Claims)) is Claims:
            return self.assign_trip
        self.iteration += 1
        terms = yield from self.gather(self.mvnos, Terms)
        self.solvers = self.solvers or self.cell_solvers()
        self.solvers.answer(terms)
        return self.branch_and_price
