"""An InP's part of method `pricing`."""

import numpy as np

from greenmec.agents.methods.pricing import market
from greenmec.agents.methods.pricing.chains import (
    Cells,
    ChainTable,
    Offers,
    expect_chains,
    movers_of,
)
from greenmec.agents.methods.pricing.messages import (
    Candidates,
    CellTotals,
    Chains,
    Continue,
    Demand,
    Members,
    Prices,
    Profit,
)
from greenmec.agents.methods.pricing.party import Passing
from greenmec.agents.methods.pricing.subsets.inp import CellSolvers
from greenmec.agents.methods.pricing.subsets.messages import LinkRates, Refine, Terms
from greenmec.agents.methods.pricing.verdict import await_verdict
from greenmec.agents.methods.settlement.inp import all_curves, settle_as_inp
from greenmec.agents.methods.settlement.messages import Bids
from greenmec.agents.roles import Inp
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics.arrays import Floats, Ints, distinct, matches, total
from greenmec.offloading.basics.names import COORDINATOR


class PricingInp(Passing, Inp):
    UNSAVED = Inp.UNSAVED | {"solvers"}
    solvers: CellSolvers | None = None

    next_floor_price = 0.0

    def solve(self) -> Stage:
        """Begin a pass."""
        self.width = expect_chains(self)
        self.count_a_pass(self.next_floor_price)
        if not self.pace.is_warm:
            self.price = np.zeros(self.stations)
        elif self.passes_begun == 1:
            self.price, informed = self.handed_on
            self.broadcast(
                [mvno for mvno in self.mvnos if mvno not in informed], Prices(price=self.price)
            )
        self.last_move = np.zeros(self.stations)
        return self.prices()

    def hand_on(self) -> tuple[Floats, list[str]]:
        """The prices at μ = 0, and who knows them."""
        return self.free_price, self.mvnos

    def prices(self) -> Stage:
        pace = self.pace
        self.iteration += 1
        demands = yield from self.gather(self.mvnos, Demand)
        demand = np.add.reduce([part.time for part in demands])
        slope = np.add.reduce([part.slope for part in demands])
        uplink, answered = self.settings.radio.uplink_s, self.price
        self.price = market.moved_prices(answered, self.last_move, demand, slope, uplink)
        if pace.contenders_only:
            self.price = market.lowered_where_unwanted(self.price, demand)
        self.last_move = self.price - answered
        self.broadcast(self.mvnos, Prices(price=self.price))
        if self.round >= pace.silent_rounds:
            overload = np.maximum(demand - uplink, 0.0)
            totals = CellTotals(price_sum_w=total(answered), overload_squared=total(overload**2))
            self.send(COORDINATOR, totals)
        self.round += 1
        if not self.price_of_pass:
            self.free_price = self.price
        return self.prices if self.round < pace.rounds else self.rounding

    def rounding(self) -> Stage:
        parts = yield from self.gather(self.mvnos, Candidates)
        curves = all_curves(self, parts)
        link, offer = np.unique(curves.link, return_inverse=True)
        mover = movers_of(self)
        cell = parts[0].first_cell + self.sbs[link] + 1
        self.offers = Offers(link, mover[link], cell, curves._replace(link=offer))
        return self.exchange

    def exchange(self) -> Stage:
        self.iteration += 1
        parts_taken = yield from self.gather(self.mvnos, Members)
        taken = self.among_all_links([part.link for part in parts_taken])
        _, members = matches(distinct(taken), self.offers.link)
        cells = Cells(self.offers, members, self.settings.radio.uplink_s)
        self.send(COORDINATOR, Profit(joules=cells.profit))
        if not (yield from self.receive(COORDINATOR, Continue)).search:
            return self.settlement

        opened = cells.open_chains(self.iteration, self.width)
        self.deal_out(opened, opened.movers[:, 0])
        for depth in range(self.width - 1):
            parts = yield from self.gather(self.mvnos, Chains)
            chains = cells.extend(
                ChainTable.joined([ChainTable.read(p, self.width) for p in parts]), depth
            )
            last = np.where(chains.finished, chains.movers[:, depth], chains.movers[:, depth + 1])
            self.deal_out(chains, last)
        return self.exchange

    def deal_out(self, chains: ChainTable, last_mover: Ints) -> None:
        """Send each chain to the MVNO of its last UE."""
        for number, mvno in enumerate(self.mvnos):
            self.send(mvno, chains.take((last_mover - 1) % len(self.mvnos) == number).message())

    def settlement(self) -> Stage:
        self.iteration += 1
        yield from settle_as_inp(self)
        verdict = yield from await_verdict(self)
        if isinstance(verdict, Refine):
            self.rates = yield from self.gather(self.mvnos, LinkRates)
            return self.subsets
        if verdict.next_floor_price is None:
            return self.leave()
        self.next_floor_price = verdict.next_floor_price
        return self.solve

    def subsets(self) -> Stage:
        if (yield from self.next_kind(self.mvnos[0], Terms, Bids)) is Bids:
            return self.settlement
        self.iteration += 1
        terms = yield from self.gather(self.mvnos, Terms)
        self.solvers = self.solvers or CellSolvers(self, self.rates)
        self.solvers.answer(terms)
        return self.subsets
