"""The paper's problem, in which a cell has one thing to share, its time, at one price."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from greenmec.agents.methods.bidding.market import (
    Buyer,
    Charges,
    Fields,
    Granted,
    Market,
    Seller,
    Trip,
    WarmStart,
)
from greenmec.agents.methods.bidding.messages import Claims, Grants, Offers, Outlook, Quote
from greenmec.agents.methods.bidding.plans import Plan
from greenmec.agents.roles import Inp, Mvno
from greenmec.offloading.basics.arrays import Floats, Ints, Runs, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.problem import Solution
from greenmec.offloading.model.radio import rate, snr_at_top_rate
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.solvers.bound import Responder
from greenmec.offloading.solvers.local_market import LocalMarket
from greenmec.offloading.solvers.prices import OutsideOptions, temperatures, worth_by_ue
from greenmec.offloading.solvers.settlement.floor import TimeAndPower, mix
from greenmec.offloading.solvers.value_curves import use_time

# Times what a UE spends. Hotter, prices overshoot by more than a few trips can take back.
_HOTTEST = 8.0


class TimeBuyer(Buyer[TimeAndPower]):
    prices_a_cell = 1
    # At the latest μ.
    _floor_price: float | None = None
    _responder: Responder
    _worth: Floats  # of each UE's bits

    def __init__(self, mvno: Mvno) -> None:
        self._radio, self._local = mvno.settings.radio, mvno.settings.task.local_j_per_bit
        self._ues, self._sbs, self._snr, self._bits = mvno.ues, mvno.sbs, mvno.snr, mvno.bits
        self._ue, self._task_bits = mvno.ue, mvno.task_bits

    def reprice(self, floor_price: float, price: Floats, charges: Charges | None = None) -> None:
        if floor_price != self._floor_price:
            self._floor_price, value = floor_price, self._local + floor_price
            responder = Responder.of(self._radio, self._snr, self._bits[self._ue], value)
            self._responder = responder.without_vain_haste()
            self._worth = worth_by_ue(self._radio, self._responder, self._ues)
        self.cost = self._responder.at(self._radio, price[self._sbs]).cost

    def price_in(self, quotes: list[Quote]) -> Floats:
        return np.concatenate([quote.price for quote in quotes])

    def bound_terms(self, price: Floats) -> tuple[float, float]:
        return total(np.minimum(self._ues.least(self.cost), 0.0)), total(price)

    def outlook(self, progress: float, price: Floats) -> tuple[Floats, Fields]:
        return temperatures(progress, self._worth, self._ues.least(self.cost), _HOTTEST), {}

    def offers(self, fields: Fields, ues: Ints, links: Ints) -> Offers:
        return Offers.model_validate(fields)

    def settled(self, floor_price: float, link: Ints, granted: Floats) -> TimeAndPower:
        value = self._local + floor_price
        return use_time(self._radio, self._snr[link], self._bits, value, granted[0])

    def cost_and_bits(self, link: Ints, settled: TimeAndPower) -> tuple[float, float]:
        time, power = settled
        sent = total(rate(self._radio, self._snr[link], power) * time)
        return total(power * time) + self._local * (self._task_bits - sent), sent

    def mixed(
        self, link: Ints, short: TimeAndPower, enough: TimeAndPower, share: float
    ) -> Solution:
        return Solution(link, *mix(self._radio, self._snr[link], short, enough, share))


@stored_as("bidding/time-seller")
@dataclass
class TimeSeller(Seller):
    market: LocalMarket

    @classmethod
    def of(
        cls,
        inp: Inp,
        offers: Sequence[Offers],
        bidders: Runs,
        floor_price: float,
        start: WarmStart | None,
    ) -> Self:
        radio, value = inp.settings.radio, inp.settings.task.local_j_per_bit + floor_price
        snr = snr_at_top_rate(radio, np.concatenate([part.rate for part in offers]))
        bits = np.concatenate([part.bits for part in offers])[bidders.owner]
        responder = Responder.of(radio, snr, bits, value).without_vain_haste()
        price = np.asarray(start.prices) if start else np.zeros(inp.stations)
        return cls(LocalMarket(bidders, inp.sbs, responder, price))

    def warm_start(self, floor_price: float) -> WarmStart:
        return WarmStart(self.market.price, floor_price)

    def revalue(self, settings: Shared, plan: Plan) -> None:
        value = settings.task.local_j_per_bit + plan.floor_price
        self.market.revalue(settings, value, afresh=plan.afresh)

    def quote(
        self, settings: Shared, outside: OutsideOptions, outlooks: Sequence[Outlook], trip: Trip
    ) -> Fields:
        self.market.clear(settings, outside, is_first=trip.is_first)
        return {"price": self.market.price}

    def recruit(
        self, settings: Shared, members: Ints, leavers: Ints, cells: Ints, loss: Floats
    ) -> tuple[Ints, Floats]:
        return self.market.recruit(settings, members, leavers, cells, loss)

    def grant(self, settings: Shared, plan: Plan, members: Ints, claims: list[Claims]) -> Granted:
        loss = None
        if plan.is_quick:
            members = self.market.top_up(settings, members)
        elif plan.action != "settle":
            members, loss = self.market.arrange(settings, members)
        return Granted(members, loss, {"time": self.market.settle(settings, members, plan.rungs)})


TIME = Market(
    buyer=TimeBuyer,
    seller=TimeSeller.of,
    offers=Offers,
    grants=Grants,
    minimises="energy_j",
    counts_local_cost=False,
    has_loose_bound=False,
)
