"""An InP's part of method `bidding`: it prices, fills and settles its cells in its own memory."""

from collections.abc import Sequence

import numpy as np

from greenmec.agents.methods.bidding import messages, rewards
from greenmec.agents.methods.bidding.market import Fields, Seller, Trip, WarmStart
from greenmec.agents.methods.bidding.role import BiddingRole
from greenmec.agents.methods.branch_and_price.messages import LinkRates, Terms
from greenmec.agents.methods.branch_and_price.roles import CellSolvers
from greenmec.agents.roles import Inp
from greenmec.agents.roles.agent import Next, Stage
from greenmec.offloading.basics.arrays import Ints, ShortRuns, changes
from greenmec.offloading.solvers.prices import OutsideOptions
from greenmec.offloading.solvers.subsets.cells import SubsetCells


class BiddingInp(BiddingRole, Inp):
    seller: Seller  # with the links and bidders of all MVNOs end to end
    first_bidders: list[int]  # of each MVNO
    capacity_bits: float
    members: Ints  # from the first assignment on
    # In a search over subsets.
    rates: list[LinkRates]
    rewarded: SubsetCells | None = None
    solvers: CellSolvers | None = None

    def set_up(self) -> Stage:
        self.announce_stations()
        offers = yield from self.gather(self.mvnos, self.market.offers)
        self.capacity_bits = self.take_links(offers).capacity_bits
        self.is_set_up = True
        start = self.warm_start
        self.open_at(start.floor_price if start else 0.0)
        self.first_bidders = np.cumsum([0, *(len(part.bits) for part in offers[:-1])]).tolist()
        for mvno, part in zip(self.mvnos, offers, strict=True):
            self.axes[mvno]["bidder"] = len(part.bits)
        bidders = ShortRuns.beginning_at(np.concatenate([changes(part.ue) for part in offers]))
        self.seller = self.market.seller(self, offers, bidders, self.plan.floor_price, start)
        if self.settings.prices_the_network:  # a warm period too may then begin afresh
            self.seller.revalue(self.settings, self.plan)
        return self.quote(offers)

    def hand_on(self) -> WarmStart:
        return self.seller.warm_start(self.plan.floor_price)

    def price_trip(self) -> Stage:
        outlooks = yield from self.gather(self.mvnos, messages.Outlook)
        if not self.price_trips:
            self.seller.revalue(self.settings, self.plan)
        return self.quote(outlooks)

    def quote(self, outlooks: Sequence[messages.Outlook]) -> Next:
        self.iteration += 1
        columns = zip(*(outlook.options() for outlook in outlooks), strict=True)
        outside = OutsideOptions(*map(np.concatenate, columns))
        trip = Trip(not self.price_trips, self.plan.progress[self.price_trips])
        fields = self.seller.quote(self.settings, outside, outlooks, trip)
        fields |= {"floor_price": self.plan.floor_price, "capacity_bits": self.capacity_bits}
        if "due" in fields:
            for mvno, due in zip(self.mvnos, self.by_mvno(fields.pop("due")), strict=True):
                self.send(mvno, messages.Quote(due=due, **fields))
        else:
            self.broadcast(self.mvnos, messages.Quote(**fields))
        self.price_trips += 1
        return self.price_trip if self.price_trips < len(self.plan.progress) else self.assign_trip

    def recruit_trip(self) -> Stage:
        self.iteration += 1
        parts = yield from self.gather(self.mvnos, messages.BidRequest)
        firsts = self.first_bidders
        link, gain = self.seller.recruit(
            self.settings,
            self.members,
            np.concatenate([at + part.bidder for at, part in zip(firsts, parts, strict=True)]),
            np.concatenate([part.cell for part in parts]),
            np.concatenate([part.loss for part in parts]),
        )
        for mvno, first, end in zip(self.mvnos, self.bounds, self.bounds[1:], strict=False):
            own = (first <= link) & (link < end)
            self.send(mvno, messages.MoveBids(link=link[own] - first, gain=gain[own]))
        return self.assign_trip

    def assign_trip(self) -> Stage:
        self.iteration += 1
        parts = yield from self.gather(self.mvnos, messages.Claims)
        if self.plan.is_over_subsets:  # only the claims have shown that it is over
            self.rewarded = None
            yield from self.await_order()
        self.grant(parts)
        yield from self.await_order()
        if self.plan.is_over_subsets:
            self.rates = yield from self.gather(self.mvnos, LinkRates)
            return self.branch_and_price if self.plan.action == "branch" else self.reward_round
        trips = {"price": self.price_trip, "recruit": self.recruit_trip, "settle": self.assign_trip}
        return self.leave() if self.plan.action == "stop" else trips[self.plan.action]

    def grant(self, claims: list[messages.Claims]) -> None:
        members = self.among_all_links([part.link for part in claims])
        self.members, loss, amounts, cells, opening_j = self.seller.grant(
            self.settings, self.plan, members, claims
        )
        ends = np.cumsum([0, *(len(part.link) for part in claims)]).tolist()
        for place, mvno in enumerate(self.mvnos):
            own = slice(ends[place], ends[place + 1])
            fields: Fields = {name: rungs[:, own].ravel() for name, rungs in amounts.items()}
            fields |= {"link": self.members[own] - self.bounds[place], **cells}
            fields |= {} if place or opening_j is None else {"opening_j": opening_j}
            self.send(mvno, self.market.grants(loss=None if loss is None else loss[own], **fields))

    def reward_round(self) -> Stage:
        kind = yield from self.next_kind(self.mvnos[0], rewards.Request, messages.Claims)
        if kind is messages.Claims:
            return self.assign_trip
        self.iteration += 1
        is_first, self.rewarded = not self.rewarded, self.rewarded or self.seller.rewarded_cells()
        assert self.rewarded
        yield from rewards.answer(self, self.rewarded, self.rates, is_first=is_first)
        return self.reward_round

    def branch_and_price(self) -> Stage:
        if (yield from self.next_kind(self.mvnos[0], Terms, messages.Claims)) is messages.Claims:
            return self.assign_trip
        self.iteration += 1
        terms = yield from self.gather(self.mvnos, Terms)
        self.solvers = self.solvers or CellSolvers(self, self.rates, self.seller.subset_search())
        self.solvers.answer(terms)
        return self.branch_and_price
