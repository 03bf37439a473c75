"""An MVNO's part of method `pricing`: it answers prices, and passes chains between the InPs."""

import numpy as np

from greenmec.agents.methods.branch_and_price import roles
from greenmec.agents.methods.branch_and_price.messages import Choice, Refine, Rewards
from greenmec.agents.methods.market import curves_by_inp, movers_by_ue
from greenmec.agents.methods.pricing import messages
from greenmec.agents.methods.pricing.passes import PricingRole
from greenmec.agents.methods.settlement import settle_as_mvno
from greenmec.agents.roles import Mvno
from greenmec.agents.roles.agent import Stage, Waiting
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, Runs, matches, total
from greenmec.offloading.basics.names import COORDINATOR, DATACENTER
from greenmec.offloading.solvers.bound import Responder, Response
from greenmec.offloading.solvers.chains import ChainTable
from greenmec.offloading.solvers.prices import (
    contenders,
    least_regretted,
    soft_demand,
    temperatures,
    worth_by_ue,
)
from greenmec.offloading.solvers.value_curves import COARSE, FINE, USUAL, Resolution

_FEWEST_CANDIDATES_A_UE = 3


class PricingMvno(PricingRole, Mvno):
    mover: Ints  # each UE's number in the whole network
    # At the current pass's μ.
    responder: Responder
    worth: Floats  # of each UE's bits
    # For each SBS.
    price: Floats
    price_without_floor: Floats  # the latest at μ = 0, from which the next period starts
    # From rounding on.
    candidates: Ints  # the links offered for the exchange
    cheapest: Ints  # each UE's link at the last prices
    link: Ints  # each UE's link now
    idle: Bools  # whether it got no time there
    # From the first settlement on.
    best: tuple[Ints, Floats, Floats]  # each UE's link, time and power in the best pass

    def solve(self) -> Stage:
        self.mover = movers_by_ue(self)
        self.expect_chains()
        return self.begin_pass(0.0)

    def begin_pass(self, floor_price: float) -> Stage:
        self.plan_pass(floor_price)
        radio, value = self.settings.radio, self.settings.task.local_j_per_bit + floor_price
        self.responder = Responder.of(radio, self.snr, self.bits[self.ue], value)
        self.worth = worth_by_ue(radio, self.responder, self.ues)
        if not self.current.annealing.from_last_prices:
            self.price = np.zeros(len(self.stations))
        elif self.current.number == 1:
            was_absent = self.handed_on is None
            self.price = (yield from self.new_prices()) if was_absent else self.handed_on
        return (yield from self.prices())

    def hand_on(self) -> Floats:
        return self.price_without_floor

    def cell_prices(self) -> tuple[Floats, None]:
        """The last, since the best allocation may come from a pass whose μ was far off."""
        return self.price * self.settings.radio.uplink_s, None

    def new_prices(self) -> Waiting[Floats]:
        replies = yield from self.gather(self.inps, messages.Prices)
        return np.concatenate([reply.price for reply in replies])

    def response(self) -> Response:
        return self.responder.at(self.settings.radio, self.price[self.sbs])

    def prices(self) -> Stage:
        self.iteration += 1
        annealing, links, ues, sbs = self.current.annealing, self.response(), self.ues, self.sbs
        least = ues.least(links.cost)  # over all links, as the bound needs it
        temperature = temperatures(annealing.progress(self.round), self.worth, least)
        if annealing.contenders_only:
            kept = contenders(links.cost, least, temperature, self.ue)
            links = Response(*(column[kept] for column in links))
            ues, sbs = Runs.of(self.ue[kept]), sbs[kept]
        weight, demand, slope = soft_demand(links, least, temperature, ues, sbs, len(self.stations))
        for inp in self.inps:
            self.send(
                inp,
                messages.Demand(time=demand[self.cells_of(inp)], slope=slope[self.cells_of(inp)]),
            )

        if self.round >= annealing.unreported_rounds:
            sent, rent = total(weight * links.bits), total(self.price * demand)
            spent = total(weight * links.cost) - rent + self.responder.value * sent
            totals = messages.UeTotals(
                least_cost_j=total(np.minimum(least, 0.0)),
                energy_j=spent + self.local_energy(sent),
                throughput_bits=sent,
            )
            self.send(COORDINATOR, totals)
        self.price = yield from self.new_prices()
        self.round += 1
        if not self.current.floor_price:
            self.price_without_floor = self.price
        return self.prices if self.round < annealing.rounds else self.rounding

    def rounding(self) -> Stage:
        """Each UE takes its cheapest link, and offers its next best for the exchange."""
        cost, value = self.response().cost, self.responder.value
        self.link = self.cheapest = self.ues.argmin(cost)
        self.idle = np.zeros(len(self.bits), bool)
        most = max(self.settings.algorithm.exchange_links, _FEWEST_CANDIDATES_A_UE * len(self.bits))
        self.candidates = least_regretted(cost, self.cheapest, self.worth, self.ue, most)
        for inp, (_, curves) in curves_by_inp(self, self.candidates, value, COARSE).items():
            self.send(inp, messages.Candidates(**curves._asdict(), first_cell=self.first_sbs[inp]))
        return (yield from self.exchange())

    def exchange(self) -> Stage:
        self.iteration += 1
        taken = self.link[~self.idle]
        for inp in self.inps:
            own = taken[self.served_by(inp, taken)]
            self.send(inp, messages.Members(link=np.searchsorted(self.links_of[inp], own)))
        if not (yield from self.receive(COORDINATOR, messages.Continue)).search:
            return self.settlement

        opened = yield from self.chains_from(self.inps)
        self.idle = ~np.isin(self.mover, opened.movers[:, 0])
        self.link = np.where(self.idle, self.cheapest, self.link)
        newcomers = ChainTable.opened(self.mover[self.idle], 0, 0.0, self.chain_width)
        chains, proposals = ChainTable.joined([opened.take(~opened.finished), newcomers]), []
        reaching = {
            inp: self.mover[self.ue[self.candidates[self.served_by(inp, self.candidates)]]]
            for inp in self.inps
        }
        for depth in range(self.chain_width - 1):
            for inp in self.inps:
                wanted = np.isin(chains.movers[:, depth], reaching[inp], kind="table")
                self.send(inp, messages.Chains.of(chains.take(wanted)))
            chains = yield from self.chains_from(self.inps)
            proposals.append(chains.take(chains.finished))
            chains = chains.take(~chains.finished)
        self.send(DATACENTER, messages.Chains.of(ChainTable.joined(proposals)))
        self.make_moves((yield from self.chains_from([DATACENTER])))
        return self.exchange

    def chains_from(self, peers: list[str]) -> Waiting[ChainTable]:
        return messages.table_of((yield from self.gather(peers, messages.Chains)), self.chain_width)

    def make_moves(self, accepted: ChainTable) -> None:
        moves = (accepted.movers[:, :-1].ravel() << 32) | accepted.cells[:, 1:].ravel()
        _, links = matches(moves, (self.mover[self.ue] << 32) | (self.sbs + 1))
        self.link[self.ue[links]], self.idle[self.ue[links]] = links, False

    def settlement(self) -> Stage:
        return self.settle(self.responder.value, USUAL)

    def settle(self, value: float, resolution: Resolution) -> Stage:
        self.iteration += 1
        time, power = yield from settle_as_mvno(self, self.link, value, resolution)
        verdict = yield from self.await_verdict()
        if verdict.best:
            self.best = self.link.copy(), time, power
        if isinstance(verdict, Refine):
            roles.describe_links(self, self.best[0], self.response().cost)
            return self.branch_and_price
        if verdict.next_floor_price is None:
            return self.finish(*self.best)
        return (yield from self.begin_pass(verdict.next_floor_price))

    def branch_and_price(self) -> Stage:
        if (yield from self.next_kind(DATACENTER, Rewards, Choice)) is Rewards:
            self.iteration += 1
            yield from roles.pass_on_a_round(self)
            return self.branch_and_price
        choice = yield from self.receive(DATACENTER, Choice)
        self.link = roles.chosen_links(self, self.best[0], choice)
        value = self.settings.task.local_j_per_bit + choice.floor_price
        return (yield from self.settle(value, FINE))
