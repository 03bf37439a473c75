"""An InP's part of method `pricing`: it sets the prices of its cells, and values each move."""

import numpy as np

from greenmec.agents.methods.branch_and_price.messages import LinkRates, Refine, Terms
from greenmec.agents.methods.branch_and_price.roles import CellSolvers
from greenmec.agents.methods.market import offers_in, owner_of
from greenmec.agents.methods.pricing import messages
from greenmec.agents.methods.pricing.passes import PricingRole
from greenmec.agents.methods.settlement import Bids, settle_as_inp
from greenmec.agents.roles import Inp
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics.arrays import Floats, Ints, distinct, matches, total
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.solvers.chains import ChainTable, MoveCosts, Offers
from greenmec.offloading.solvers.prices import lowered_where_unwanted, moved_prices


class PricingInp(PricingRole, Inp):
    UNSAVED = Inp.UNSAVED | {"solvers"}

    # For each SBS.
    price: Floats
    last_move: Floats
    price_without_floor: Floats  # the latest at μ = 0, from which the next period starts
    # From rounding on.
    offers: Offers
    # From branch-and-price on.
    rates: list[LinkRates]
    solvers: CellSolvers | None = None

    def solve(self) -> Stage:
        self.expect_chains()
        self.plan_pass(0.0)
        return self.begin_pass()

    def begin_pass(self) -> Stage:
        if not self.current.annealing.from_last_prices:
            self.price = np.zeros(self.stations)
        elif self.current.number == 1:
            self.price, informed = self.handed_on
            newcomers = [mvno for mvno in self.mvnos if mvno not in informed]
            self.broadcast(newcomers, messages.Prices(price=self.price))
        self.last_move = np.zeros(self.stations)
        return self.prices()

    def hand_on(self) -> tuple[Floats, list[str]]:
        """The prices, and who knows them."""
        return self.price_without_floor, self.mvnos

    def prices(self) -> Stage:
        self.iteration += 1
        demands = yield from self.gather(self.mvnos, messages.Demand)
        demand = np.add.reduce([part.time for part in demands])
        slope = np.add.reduce([part.slope for part in demands])
        uplink, answered = self.settings.radio.uplink_s, self.price
        annealing = self.current.annealing
        self.price = moved_prices(
            answered, annealing.momentum * self.last_move, demand, slope, uplink
        )
        if annealing.contenders_only:
            self.price = lowered_where_unwanted(self.price, demand)
        self.last_move = self.price - answered
        self.broadcast(self.mvnos, messages.Prices(price=self.price))
        if self.round >= annealing.unreported_rounds:
            overload = np.maximum(demand - uplink, 0.0)
            totals = messages.CellTotals(
                price_sum_w=total(answered), overload_squared=total(overload**2)
            )
            self.send(COORDINATOR, totals)
        self.round += 1
        if not self.current.floor_price:
            self.price_without_floor = self.price
        return self.prices if self.round < annealing.rounds else self.rounding

    def rounding(self) -> Stage:
        parts = yield from self.gather(self.mvnos, messages.Candidates)
        self.offers = offers_in(self, parts, parts[0].first_cell)
        return self.exchange

    def exchange(self) -> Stage:
        self.iteration += 1
        parts = yield from self.gather(self.mvnos, messages.Members)
        taken = self.among_all_links([part.link for part in parts])
        _, members = matches(distinct(taken), self.offers.link)
        cells = MoveCosts(self.offers, members, self.settings.radio.uplink_s)
        self.send(COORDINATOR, messages.Profit(joules=cells.profit))
        if not (yield from self.receive(COORDINATOR, messages.Continue)).search:
            return self.settlement

        opened = cells.open_chains(self.iteration, self.chain_width)
        self.deal_out(opened, opened.movers[:, 0])
        for depth in range(self.chain_width - 1):
            unfinished = messages.table_of(
                (yield from self.gather(self.mvnos, messages.Chains)), self.chain_width
            )
            chains = cells.extend(unfinished, depth)
            last = np.where(chains.finished, chains.movers[:, depth], chains.movers[:, depth + 1])
            self.deal_out(chains, last)
        return self.exchange

    def deal_out(self, chains: ChainTable, last_mover: Ints) -> None:
        """Send each chain to the MVNO of its last UE."""
        owner = owner_of(last_mover, len(self.mvnos))
        for place, mvno in enumerate(self.mvnos):
            self.send(mvno, messages.Chains.of(chains.take(owner == place)))

    def settlement(self) -> Stage:
        self.iteration += 1
        yield from settle_as_inp(self)
        verdict = yield from self.await_verdict()
        if isinstance(verdict, Refine):
            self.rates = yield from self.gather(self.mvnos, LinkRates)
            return self.branch_and_price
        if verdict.next_floor_price is None:
            return self.leave()
        self.plan_pass(verdict.next_floor_price)
        return self.begin_pass

    def branch_and_price(self) -> Stage:
        if (yield from self.next_kind(self.mvnos[0], Terms, Bids)) is Bids:
            return self.settlement
        self.iteration += 1
        terms = yield from self.gather(self.mvnos, Terms)
        self.solvers = self.solvers or CellSolvers(self, self.rates)
        self.solvers.answer(terms)
        return self.branch_and_price
