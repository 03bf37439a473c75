"""An MVNO's part of method `bidding`: it tells each InP what its UEs could get from the others."""

from functools import cached_property
from typing import Any

import numpy as np

from greenmec.agents.methods.bidding import messages
from greenmec.agents.methods.bidding.market import Buyer, Charges, Fields, WarmStart
from greenmec.agents.methods.bidding.rewards import Question, pass_on_a_question
from greenmec.agents.methods.bidding.role import BiddingRole
from greenmec.agents.methods.branch_and_price.messages import Choice, Rewards
from greenmec.agents.methods.branch_and_price.roles import (
    chosen_links,
    describe_links,
    pass_on_a_round,
)
from greenmec.agents.roles import Mvno
from greenmec.agents.roles.agent import Next, Stage, Waiting
from greenmec.offloading.basics.arrays import (
    Bools,
    Floats,
    Ints,
    Runs,
    ShortRuns,
    changes,
    least_few,
    total,
)
from greenmec.offloading.basics.names import COORDINATOR, DATACENTER
from greenmec.offloading.model.problem import Solution
from greenmec.offloading.solvers.prices import at_known_prices, at_unknown_prices
from greenmec.protocol.messages.common import Ready


class BiddingMvno(BiddingRole, Mvno):
    # For the coordinator.
    ready: Ready
    stations_capacity_bits: float
    # A *bidder* is a UE at one InP.
    bidders: Runs  # groups the links by bidder
    by_ue: Runs  # groups the bidders
    bidders_of: dict[str, Ints]
    # The latest prices, and the μ at which the buyer has answered them.
    price: Floats
    charges: Charges | None = None
    valued_at: float | None = None
    bound_terms: list[tuple[float, float]]  # Σ min c and Σπ, at each set of prices of this cycle
    # From the first assignment on, for each UE.
    link: Ints
    is_out: Bools  # whether it stays local, in a market that asks
    loss: Floats  # to its InP, if it left
    is_as_before: bool = False  # whether these are the last period's choices, until claimed
    best: Solution | None = None
    # The opening costs that it speaks for: in the last grants, and in `best`.
    opening_j: float = 0.0
    best_opening_j: float = 0.0

    @cached_property
    def buyer(self) -> Buyer[Any]:
        buyer = self.market.buyer(self)
        if self.valued_at is not None:  # after a restart
            buyer.reprice(self.valued_at, self.price, self.charges)
        return buyer

    def set_up(self) -> Stage:
        link_lists, self.ready = yield from self.lay_out_links()
        self.is_set_up, self.bound_terms, start = True, [], self.warm_start
        self.find_bidders()
        self.open_at(start.floor_price if start else 0.0)
        start = None if self.plan.afresh else start
        self.reprice(np.asarray(start.prices) if start else self.no_prices())
        if self.plan.afresh:
            self.note_bound_terms()  # never negative, as a bound at poor prices can be
        self.iteration += 1
        top_rate = self.top_rate()
        for inp, outlook in self.outlooks(start is not None).items():
            ues, links = self.by_ue.owner[self.bidders_of[inp]], self.links_of[inp]
            fields = vars(link_lists[inp]) | {"rate": top_rate[links], "bits": self.bits[ues]}
            self.send(inp, self.buyer.offers(fields | outlook, ues, links))
        return (yield from self.take_quotes())

    def no_prices(self) -> Floats:
        return np.zeros(self.buyer.prices_a_cell * len(self.stations))

    def find_bidders(self) -> None:
        provider = np.searchsorted(list(self.first_sbs.values()), self.sbs, side="right") - 1
        is_first = changes(self.ue * len(self.inps) + provider)
        self.bidders = ShortRuns.beginning_at(is_first)
        self.by_ue = ShortRuns.beginning_at(changes(self.ue[is_first]))
        provider = provider[is_first]
        self.bidders_of = {inp: np.flatnonzero(provider == at) for at, inp in enumerate(self.inps)}

    def hand_on(self) -> WarmStart | None:
        """The clock may have cut in before the first allocation."""
        assert self.bundle.data
        choices = self.best and self.buyer.choices_to_keep(self.bundle.data.rows, self.best)
        return WarmStart(self.price, self.plan.floor_price, choices)

    def cell_prices(self) -> tuple[Floats, Floats | None]:
        air, *server = self.price_of_answer.reshape(-1, len(self.stations))
        return (air, server[0]) if server else (air * self.settings.radio.uplink_s, None)

    @property
    def most_cost_j(self) -> float:
        return super().most_cost_j + (self.charges.most_opening_j if self.charges else 0.0)

    def reprice(self, price: Floats) -> None:
        self.buyer.reprice(self.plan.floor_price, price, self.charges)
        self.price, self.valued_at = price, self.plan.floor_price

    def note_bound_terms(self) -> None:
        self.bound_terms.append(self.buyer.bound_terms(self.price))

    def outlooks(self, knows_prices: bool) -> dict[str, Fields]:
        """The fields of an `Outlook` for each InP."""
        heat, alike = self.buyer.outlook(self.plan.progress[self.price_trips], self.price)
        if knows_prices:
            columns = at_known_prices(self.buyer.cost, heat, self.bidders, self.by_ue)._asdict()
            del columns["share"]
        else:
            columns = at_unknown_prices(heat, self.bidders, self.by_ue)._asdict()
        return {
            inp: {name: column[own] for name, column in columns.items()} | alike
            for inp, own in self.bidders_of.items()
        }

    def price_trip(self) -> Stage:
        self.iteration += 1
        starts_afresh = self.plan.afresh and not self.price_trips
        if starts_afresh:
            self.charges = None
            self.reprice(self.no_prices())
            self.note_bound_terms()
        elif self.valued_at != self.plan.floor_price:
            self.reprice(self.price)
        for inp, outlook in self.outlooks(not starts_afresh).items():
            self.send(inp, messages.Outlook(**outlook))
        return self.take_quotes()

    def take_quotes(self) -> Stage:
        quotes = yield from self.gather(self.inps, messages.Quote)
        self.stations_capacity_bits = sum(quote.capacity_bits for quote in quotes)
        if quotes[0].floor_price != self.plan.floor_price:  # it was absent from the last period
            self.open_at(quotes[0].floor_price)
            if self.bound_terms:  # they were for another μ
                self.reprice(self.price)
                self.bound_terms = [self.buyer.bound_terms(self.price)]
        self.heed_quotes(quotes)
        self.charges = self.charges_in(quotes)
        self.reprice(self.buyer.price_in(quotes))
        self.note_bound_terms()
        self.price_trips += 1
        if self.price_trips < len(self.plan.progress):
            return self.price_trip
        self.take_cheapest_links()
        return self.assign_trip

    def charges_in(self, quotes: list[messages.Quote]) -> Charges | None:
        if all(quote.due is None for quote in quotes):
            return None
        due, earned_j = np.zeros(len(self.ue)), 0.0
        for links, quote in zip(self.links_of.values(), quotes, strict=True):
            if quote.due is None:
                earned_j += total(self.buyer.price_in([quote]))
            else:
                due[links], earned_j = quote.due, earned_j + (quote.earned_j or 0.0)
        most_j = sum(quote.most_opening_j or 0.0 for quote in quotes)
        return Charges(due, earned_j, most_j, any(quote.lingers for quote in quotes))

    def take_cheapest_links(self) -> None:
        assert self.bundle.data
        cost, start = self.buyer.cost, self.warm_start
        self.link, self.loss = self.ues.argmin(cost), np.zeros(len(self.bits))
        self.is_out = cost[self.link] >= 0
        last = start.choices if start and self.iteration == len(self.plan.progress) else None
        if last and (held := last.that_hold(self.problem, self.bundle.data.rows)):
            (links, sent), self.is_as_before = held, True
            self.link[self.ue[links]], self.is_out[self.ue[links]] = links, ~sent

    def recruit_trip(self) -> Stage:
        self.iteration += 1
        cell = np.where(self.loss > 0, self.sbs[self.link] + 1, 0)
        for inp, own in self.bidders_of.items():
            ue = self.by_ue.owner[own]
            away = np.flatnonzero(self.bidders.owner[self.link[ue]] != own)
            ue = ue[away]
            self.send(inp, messages.BidRequest(bidder=away, cell=cell[ue], loss=self.loss[ue]))
        bids = yield from self.gather(self.inps, messages.MoveBids)
        parts = zip(self.links_of.values(), bids, strict=True)
        link = np.concatenate([links[bid.link] for links, bid in parts])
        gain = np.concatenate([bid.gain for bid in bids])
        best = link[least_few(self.ue[link], -gain, 1)]
        self.link[self.ue[best]], self.is_out[self.ue[best]] = best, False
        return self.assign_trip

    def assign_trip(self) -> Stage:
        self.iteration += 1
        settled, further = yield from self.take_grants(self.claim())
        energy, bits = np.transpose([self.buyer.cost_and_bits(self.link, rung) for rung in settled])
        if self.charges:
            further |= {"most_cost_j": self.most_cost_j, "lingers": self.charges.lingers or None}
        least_cost, price_sum = np.reshape(self.bound_terms, (-1, 2)).T
        standing = messages.Standing(
            energy=energy + self.opening_j,
            bits=bits,
            least_cost=least_cost,
            price_sum=price_sum,
            stations=len(self.stations),
            stations_capacity_bits=self.stations_capacity_bits,
            **vars(self.ready) | further,
        )
        self.send(COORDINATOR, standing)
        self.bound_terms = []
        if has_handed_in := self.hands_in_at_once:
            self.propose(*self.buyer.mixed(self.link, settled[0], settled[0], 1.0))

        self.axes[COORDINATOR]["rung"] = len(settled)
        order = yield from self.await_order()
        if order.best:
            rungs = settled[order.short], settled[order.enough]
            self.best = self.buyer.mixed(self.link.copy(), *rungs, order.share_of_enough)
            self.best_opening_j = self.opening_j
        if self.is_a_new_answer(order) and self.hands_in and not has_handed_in:
            self.propose(*self.answer)
        return self.obey()

    def claim(self) -> dict[str, Ints]:
        """Returns the UEs that it has handed to each InP."""
        further = self.further_claims()
        members = {inp: self.served_by(inp, self.link) for inp in self.inps}
        for inp, ues in members.items():
            self.axes[inp] |= {"member": len(ues), "grant": len(ues) * len(self.plan.rungs)}
            link = np.searchsorted(self.links_of[inp], self.link[ues])
            fields = self.buyer.claims(self.is_out[ues], self.is_as_before) | further.get(inp, {})
            self.send(inp, messages.Claims(link=link, **fields))
        self.is_as_before = False
        return members

    def take_grants(self, members: dict[str, Ints]) -> Waiting[tuple[list[Any], Fields]]:
        """Returns what the UEs would do at each rung, perhaps on other links; and `heed_grants`."""
        kind, rungs = self.market.grants, self.plan.rungs
        granted = np.zeros((len(rungs), len(kind.amounts), len(self.bits)))
        parts, self.opening_j = [], 0.0
        for inp, ues in members.items():
            parts.append(grants := (yield from self.receive(inp, kind)))
            self.link[ues] = self.links_of[inp][grants.link]
            if grants.loss is not None:
                self.loss[ues] = grants.loss
            if isinstance(grants, messages.ShareGrants):
                self.is_out[ues] = grants.out > 0
                self.opening_j += grants.opening_j or 0.0
            for place, name in enumerate(kind.amounts):
                granted[:, place, ues] = getattr(grants, name).reshape(len(rungs), len(ues))
        settled = [
            self.buyer.settled(rung, self.link, granted[at]) for at, rung in enumerate(rungs)
        ]
        return settled, self.heed_grants(parts)

    # An MVNO on shared channels has more to do in these six.

    def heed_quotes(self, quotes: list[messages.Quote]) -> None: ...

    def further_claims(self) -> dict[str, Fields]:
        return {}

    def heed_grants(self, grants: list[Any]) -> Fields:
        """Returns further fields of its standing."""
        return {}

    def is_a_new_answer(self, order: messages.Order) -> bool:
        return order.best

    @property
    def answer(self) -> Solution:
        assert self.best
        return self.best

    @property
    def price_of_answer(self) -> Floats:
        """The last, since the best allocation may come from a cycle whose μ was far off."""
        return self.price

    def obey(self) -> Next:
        assert self.best
        if self.plan.is_over_subsets:
            describe_links(self, self.best.link, self.buyer.cost, self.buyer.senders(self.best))
            return self.branch_and_price
        trips = {"price": self.price_trip, "recruit": self.recruit_trip, "settle": self.assign_trip}
        return self.finish(*self.answer) if self.plan.action == "stop" else trips[self.plan.action]

    def branch_and_price(self) -> Stage:
        """Or the search by rewards, which takes the same way."""
        kind = yield from self.next_kind(DATACENTER, Rewards, Question, Choice)
        if kind is not Choice:
            self.iteration += 1
            yield from (pass_on_a_round if kind is Rewards else pass_on_a_question)(self)
            return self.branch_and_price
        choice = yield from self.receive(DATACENTER, Choice)
        assert self.best
        self.link = chosen_links(self, self.best.link, choice)
        self.is_out = choice.cell == 0 if choice.is_whole else self.best.time == 0
        yield from self.await_order()
        return self.assign_trip
