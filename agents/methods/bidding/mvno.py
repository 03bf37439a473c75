"""An MVNO's part of method `bidding`: it tells each InP what its UEs could get from the others."""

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
    ShareGrants,
    Standing,
)
from greenmec.agents.methods.bidding.role import BiddingRole
from greenmec.agents.methods.branch_and_price.messages import Choice, Rewards
from greenmec.agents.methods.branch_and_price.mvno import (
    chosen_links,
    describe_links,
    pass_on_a_round,
)
from greenmec.agents.roles import Mvno
from greenmec.agents.roles.agent import Next, Stage, Waiting
from greenmec.offloading.basics.arrays import (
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
from greenmec.offloading.solvers.bound import Responder
from greenmec.offloading.solvers.outside_options import at_known_prices, at_unknown_prices
from greenmec.offloading.solvers.prices import temperatures, worth_by_ue
from greenmec.offloading.solvers.settlement.floor import mix
from greenmec.offloading.solvers.value_curves import use_time
from greenmec.protocol.messages.common import Ready

# Times what a UE spends. Hotter, prices overshoot by more than a few trips can take back.
_HOTTEST = 8.0


class BiddingMvno(BiddingRole, Mvno):
    PRICES_A_CELL = 1
    # For the coordinator.
    ready: Ready
    stations_capacity_bits: float
    # A *bidder* is a UE at one InP.
    bidders: Runs  # groups the links by bidder
    by_ue: Runs  # groups the bidders
    bidders_of: dict[str, Ints]
    # At the current cycle's μ.
    valued_at: float | None = None
    responder: Responder
    worth: Floats  # of each UE's bits
    # At the latest prices.
    price: Floats  # of each SBS
    cost: Floats  # of each link
    bound_terms: list[tuple[float, float]]  # Σ min c and Σπ, at each set of prices of this cycle
    # From the first assignment on, for each UE.
    link: Ints
    loss: Floats  # to its InP, if it left
    best: Solution

    def set_up(self) -> Stage:
        link_lists, self.ready = yield from self.lay_out_links()
        self.is_set_up, self.bound_terms = True, []
        self.find_bidders()
        knows_prices = bool(self.hint and self.handed_on)
        price, floor_price = self.handed_on[:2] if knows_prices else (self.no_prices(), 0.0)
        self.open_at(floor_price)
        self.revalue(price)
        if self.plan.afresh:
            self.note_bound_terms()  # never negative, as a bound at poor prices can be

        self.iteration += 1
        top_rate = self.top_rate()
        for inp, outlook in self.outlooks(knows_prices).items():
            bits = self.bits[self.by_ue.owner[self.bidders_of[inp]]]
            described = {"rate": top_rate[self.links_of[inp]], "bits": bits}
            self.send(inp, self.offers(inp, vars(link_lists[inp]) | described | outlook))
        return (yield from self.take_quotes())

    def offers(self, inp: str, fields: dict[str, Any]) -> Offers:
        return Offers.model_validate(fields)

    def no_prices(self) -> Floats:
        return np.zeros(self.PRICES_A_CELL * len(self.stations))

    def find_bidders(self) -> None:
        provider = np.searchsorted(list(self.first_sbs.values()), self.sbs, side="right") - 1
        is_first = changes(self.ue * len(self.inps) + provider)
        self.bidders = ShortRuns.beginning_at(is_first)
        self.by_ue = ShortRuns.beginning_at(changes(self.ue[is_first]))
        provider = provider[is_first]
        self.bidders_of = {inp: np.flatnonzero(provider == at) for at, inp in enumerate(self.inps)}

    def hand_on(self) -> tuple[Any, ...]:
        return self.price, self.plan.floor_price

    def revalue(self, price: Floats) -> None:
        """At a new μ."""
        model, self.valued_at = self.settings.radio, self.plan.floor_price
        responder = Responder.of(model, self.snr, self.bits[self.ue], self.value)
        self.responder = responder.without_vain_haste()
        self.worth = worth_by_ue(model, self.responder, self.ues)
        self.reprice(price)

    def price_in(self, quotes: list[Quote]) -> Floats:
        return np.concatenate([quote.price for quote in quotes])

    def reprice(self, price: Floats) -> None:
        self.price = price
        self.cost = self.responder.at(self.settings.radio, price[self.sbs]).cost

    def note_bound_terms(self) -> None:
        least_cost = total(np.minimum(self.ues.least(self.cost), 0.0))
        self.bound_terms.append((least_cost, total(self.price)))

    def temperatures(self, progress: float) -> Floats:
        return temperatures(progress, self.worth, self.ues.least(self.cost), _HOTTEST)

    def outlooks(self, knows_prices: bool) -> dict[str, dict[str, Any]]:
        """The fields of an `Outlook` for each InP."""
        temperature = self.temperatures(self.plan.progress[self.price_trips])
        if knows_prices:
            columns = at_known_prices(self.cost, temperature, self.bidders, self.by_ue)._asdict()
            del columns["share"]
        else:
            columns = at_unknown_prices(temperature, self.bidders, self.by_ue)._asdict()
        return {
            inp: {name: column[own] for name, column in columns.items()}
            for inp, own in self.bidders_of.items()
        }

    def price_trip(self) -> Stage:
        self.iteration += 1
        starts_afresh = self.plan.afresh and not self.price_trips
        if starts_afresh:
            self.revalue(self.no_prices())
            self.note_bound_terms()
        elif self.valued_at != self.plan.floor_price:
            self.revalue(self.price)
        for inp, outlook in self.outlooks(not starts_afresh).items():
            self.send(inp, Outlook(**outlook))
        return self.take_quotes()

    def take_quotes(self) -> Stage:
        quotes = yield from self.gather(self.inps, Quote)
        price = self.price_in(quotes)
        self.stations_capacity_bits = sum(quote.capacity_bits for quote in quotes)
        if quotes[0].floor_price == self.plan.floor_price:
            self.reprice(price)
        else:  # it was absent from the last period
            self.open_at(quotes[0].floor_price)
            self.revalue(price)
        self.note_bound_terms()
        self.price_trips += 1
        if self.price_trips < len(self.plan.progress):
            return self.price_trip
        self.take_cheapest_links()
        return self.assign_trip

    def take_cheapest_links(self) -> None:
        self.link, self.loss = self.ues.argmin(self.cost), np.zeros(len(self.bits))

    def move_to(self, links: Ints) -> None:
        self.link[self.ue[links]] = links

    def recruit_trip(self) -> Stage:
        self.iteration += 1
        cell = np.where(self.loss > 0, self.sbs[self.link] + 1, 0)
        for inp, own in self.bidders_of.items():
            ue = self.by_ue.owner[own]
            away = np.flatnonzero(self.bidders.owner[self.link[ue]] != own)
            self.send(inp, BidRequest(bidder=away, cell=cell[ue[away]], loss=self.loss[ue[away]]))
        bids = yield from self.gather(self.inps, MoveBids)
        parts = zip(self.links_of.values(), bids, strict=True)
        link = np.concatenate([links[bid.link] for links, bid in parts])
        gain = np.concatenate([bid.gain for bid in bids])
        self.move_to(link[least_few(self.ue[link], -gain, 1)])
        return self.assign_trip

    def assign_trip(self) -> Stage:
        self.iteration += 1
        settled = yield from self.take_grants(self.claim())
        energy, bits = np.transpose([self.energy_and_bits(rung) for rung in settled])
        least_cost, price_sum = np.reshape(self.bound_terms, (-1, 2)).T
        standing = Standing(
            energy=energy,
            bits=bits,
            least_cost=least_cost,
            price_sum=price_sum,
            stations=len(self.stations),
            stations_capacity_bits=self.stations_capacity_bits,
            **vars(self.ready),
        )
        self.send(COORDINATOR, standing)
        self.bound_terms = []
        if has_handed_in := self.hands_in_at_once:
            self.propose(*self.mixed(settled[0], settled[0], 1.0))

        self.axes[COORDINATOR]["rung"] = len(settled)
        order = yield from self.await_order()
        if order.best:
            self.best = self.mixed(
                settled[order.short], settled[order.enough], order.share_of_enough
            )
            if self.hands_in and not has_handed_in:
                self.propose(*self.best)
        return self.obey()

    def claim(self) -> dict[str, Ints]:
        """Returns the UEs that it has handed to each InP."""
        members = {inp: self.served_by(inp, self.link) for inp in self.inps}
        for inp, ues in members.items():
            self.axes[inp] |= {"member": len(ues), "grant": len(ues) * len(self.plan.rungs)}
            self.send(inp, self.claims(ues, np.searchsorted(self.links_of[inp], self.link[ues])))
        return members

    def claims(self, ues: Ints, link: Ints) -> Claims:
        return Claims(link=link)

    def take_grants(self, members: dict[str, Ints]) -> Waiting[list[Any]]:
        """Returns what the UEs would do at each rung."""
        granted = np.zeros((len(self.plan.rungs), len(self.bits)))
        for inp, ues in members.items():
            grants = yield from self.receive(inp, Grants)
            self.follow(inp, ues, grants)
            granted[:, ues] = grants.time.reshape(len(granted), len(ues))
        model, local, snr = (
            self.settings.radio,
            self.settings.task.local_j_per_bit,
            self.snr[self.link],
        )
        rungs = zip(self.plan.rungs, granted, strict=True)
        return [use_time(model, snr, self.bits, local + price, time) for price, time in rungs]

    def follow(self, inp: str, ues: Ints, grants: Grants | ShareGrants) -> None:
        """The InP may have moved them to other links."""
        self.link[ues] = self.links_of[inp][grants.link]
        if grants.loss is not None:
            self.loss[ues] = grants.loss

    def energy_and_bits(self, settled: Any) -> tuple[float, float]:
        time, power = settled
        sent = total(self.rate_on(self.link, power) * time)
        return total(power * time) + self.local_energy(sent), sent

    def mixed(self, short: Any, enough: Any, share: float) -> Solution:
        time, power = mix(self.settings.radio, self.snr[self.link], short, enough, share)
        return Solution(self.link.copy(), time, power)

    def obey(self) -> Next:
        match self.plan.action:
            case "price":
                return self.price_trip
            case "recruit":
                return self.recruit_trip
            case "settle":
                return self.assign_trip
            case "branch":
                self.describe_links()
                return self.branch_and_price
            case "stop":
                return self.finish(*self.best)

    def branch_and_price(self) -> Stage:
        if (yield from self.next_kind(DATACENTER, Rewards, Choice)) is Rewards:
            self.iteration += 1
            yield from pass_on_a_round(self)
            return self.branch_and_price
        self.take_choice((yield from self.receive(DATACENTER, Choice)))
        yield from self.await_order()
        return self.assign_trip

    def describe_links(self) -> None:
        describe_links(self, self.best.link, self.cost)

    def take_choice(self, choice: Choice) -> None:
        self.link = chosen_links(self, self.best.link, choice)
