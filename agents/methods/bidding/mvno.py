"""An MVNO's part of method `bidding`: it tells each InP what its UEs could get from the others."""

import numpy as np

from greenmec.agents.methods.bidding.messages import (
    Claims,
    Grants,
    Leavers,
    Offers,
    Outlook,
    Poaching,
    Quote,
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
from greenmec.offloading.model import radio
from greenmec.offloading.model.bound import Responder
from greenmec.offloading.model.outside_options import at_known_prices, at_unknown_prices
from greenmec.offloading.model.prices import temperatures, worth_by_ue
from greenmec.offloading.model.settlement.floor import TimeAndPower, mix
from greenmec.offloading.model.value_curves import use_time
from greenmec.protocol.messages.common import Ready

# Times what a UE spends. Hotter, prices overshoot by more than a few trips can take back.
_HOTTEST = 8.0


class BiddingMvno(BiddingRole, Mvno):
    # For the coordinator.
    ready: Ready
    stations_capacity_bits: float
    # A *bidder* is a UE at one InP.
    bidders: Runs  # groups the links by bidder
    by_ue: Runs  # groups the bidders
    bidders_of: dict[str, Ints]
    # At the current cycle's μ.
    responder: Responder
    worth: Floats  # of each UE's bits
    # At the latest prices.
    price: Floats  # of each SBS
    cost: Floats  # of each link
    bound_terms: list[tuple[float, float]]  # Σ min c and Σπ, at each set of prices of this cycle
    # From the first assignment on, for each UE.
    link: Ints
    loss: Floats  # to its InP, if it left
    best: tuple[Ints, Floats, Floats]  # link, time and power in the best allocation

    def set_up(self) -> Stage:
        link_lists, self.ready = yield from self.lay_out_links()
        self.is_set_up, self.bound_terms = True, []
        self.find_bidders()
        knows_prices = bool(self.hint and self.handed_on)
        price, floor_price = self.handed_on if knows_prices else (np.zeros(len(self.stations)), 0.0)
        self.open_at(floor_price)
        self.revalue(price)
        if self.plan.afresh:
            self.note_bound_terms()  # never negative, as a bound at poor prices can be

        self.iteration += 1
        top_rate = radio.rate(self.settings.radio, self.snr, self.settings.radio.power_max_w)
        for inp, outlook in self.outlooks(knows_prices).items():
            bits = self.bits[self.by_ue.owner[self.bidders_of[inp]]]
            described = {"rate": top_rate[self.links_of[inp]], "bits": bits}
            self.send(inp, Offers.model_validate(vars(link_lists[inp]) | described | outlook))
        return (yield from self.take_quotes())

    def find_bidders(self) -> None:
        provider = np.searchsorted(list(self.first_sbs.values()), self.sbs, side="right") - 1
        is_first = changes(self.ue * len(self.inps) + provider)
        self.bidders = ShortRuns.beginning_at(is_first)
        self.by_ue = ShortRuns.beginning_at(changes(self.ue[is_first]))
        provider = provider[is_first]
        self.bidders_of = {inp: np.flatnonzero(provider == at) for at, inp in enumerate(self.inps)}

    def hand_on(self) -> tuple[Floats, float]:
        return self.price, self.plan.floor_price

    def revalue(self, price: Floats) -> None:
        """At a new μ."""
        model = self.settings.radio
        responder = Responder.of(model, self.snr, self.bits[self.ue], self.value)
        self.responder = responder.without_vain_haste()
        self.worth = worth_by_ue(model, self.responder, self.ues)
        self.reprice(price)

    def reprice(self, price: Floats) -> None:
        self.price = price
        self.cost = self.responder.at(self.settings.radio, price[self.sbs]).cost

    def note_bound_terms(self) -> None:
        least_cost = total(np.minimum(self.ues.least(self.cost), 0.0))
        self.bound_terms.append((least_cost, total(self.price)))

    def outlooks(self, knows_prices: bool) -> dict[str, dict[str, Floats]]:
        """The fields of an `Outlook` for each InP."""
        least = self.ues.least(self.cost)
        progress = self.plan.progress[self.price_trips]
        temperature = temperatures(progress, self.worth, least, _HOTTEST)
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
            self.revalue(np.zeros(len(self.stations)))
            self.note_bound_terms()
        elif self.responder.value != self.value:
            self.revalue(self.price)
        for inp, outlook in self.outlooks(not starts_afresh).items():
            self.send(inp, Outlook(**outlook))
        return self.take_quotes()

    def take_quotes(self) -> Stage:
        quotes = yield from self.gather(self.inps, Quote)
        price = np.concatenate([quote.price for quote in quotes])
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
        self.link, self.loss = self.ues.argmin(self.cost), np.zeros(len(self.bits))
        return self.assign_trip

    def recruit_trip(self) -> Stage:
        self.iteration += 1
        cell = np.where(self.loss > 0, self.sbs[self.link] + 1, 0)
        for inp, own in self.bidders_of.items():
            ue = self.by_ue.owner[own]
            away = np.flatnonzero(self.bidders.owner[self.link[ue]] != own)
            self.send(inp, Leavers(bidder=away, cell=cell[ue[away]], loss=self.loss[ue[away]]))
        bids = yield from self.gather(self.inps, Poaching)
        parts = zip(self.links_of.values(), bids, strict=True)
        link = np.concatenate([links[bid.link] for links, bid in parts])
        gain = np.concatenate([bid.gain for bid in bids])
        taken = link[least_few(self.ue[link], -gain, 1)]
        self.link[self.ue[taken]] = taken
        return self.assign_trip

    def assign_trip(self) -> Stage:
        self.iteration += 1
        granted = yield from self.claim_time()
        settled = [self.settled(*at_rung) for at_rung in zip(self.plan.rungs, granted, strict=True)]
        sent = [total(self.rate_on(self.link, power) * time) for time, power in settled]
        spent = [total(power * time) for time, power in settled]
        least_cost, price_sum = np.reshape(self.bound_terms, (-1, 2)).T
        standing = Standing(
            energy=np.add(spent, [self.local_energy(bits) for bits in sent]),
            bits=np.array(sent),
            least_cost=least_cost,
            price_sum=price_sum,
            stations=len(self.stations),
            stations_capacity_bits=self.stations_capacity_bits,
            **vars(self.ready),
        )
        self.send(COORDINATOR, standing)
        self.bound_terms = []

        self.axes[COORDINATOR]["rung"] = len(settled)
        order = yield from self.await_order()
        if order.best:
            short, enough, snr = settled[order.short], settled[order.enough], self.snr[self.link]
            mixed = mix(self.settings.radio, snr, short, enough, order.share_of_enough)
            self.best = self.link.copy(), *mixed
        return self.obey()

    def claim_time(self) -> Waiting[Floats]:
        """Returns each UE's time at each rung. The InPs may have moved it to another link."""
        rungs = len(self.plan.rungs)
        members = {inp: self.served_by(inp, self.link) for inp in self.inps}
        for inp, ues in members.items():
            self.axes[inp] |= {"member": len(ues), "grant": len(ues) * rungs}
            self.send(inp, Claims(link=np.searchsorted(self.links_of[inp], self.link[ues])))
        granted = np.zeros((rungs, len(self.bits)))
        for inp, ues in members.items():
            grants = yield from self.receive(inp, Grants)
            self.link[ues] = self.links_of[inp][grants.link]
            if grants.loss is not None:
                self.loss[ues] = grants.loss
            granted[:, ues] = grants.time.reshape(rungs, len(ues))
        return granted

    def settled(self, floor_price: float, granted: Floats) -> TimeAndPower:
        value = self.settings.task.local_j_per_bit + floor_price
        return use_time(self.settings.radio, self.snr[self.link], self.bits, value, granted)

    def obey(self) -> Next:
        match self.plan.action:
            case "price":
                return self.price_trip
            case "recruit":
                return self.recruit_trip
            case "settle":
                return self.assign_trip
            case "branch":
                describe_links(self, self.best[0], self.cost)
                return self.branch_and_price
            case "stop":
                return self.finish(*self.best)

    def branch_and_price(self) -> Stage:
        if (yield from self.next_kind(DATACENTER, Rewards, Choice)) is Rewards:
            self.iteration += 1
            yield from pass_on_a_round(self)
            return self.branch_and_price
        self.link = chosen_links(self, self.best[0], (yield from self.receive(DATACENTER, Choice)))
        yield from self.await_order()
        return self.assign_trip
