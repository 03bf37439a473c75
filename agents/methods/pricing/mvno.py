"""An MVNO's part of method `pricing`."""

import numpy as np

from greenmec.agents.methods.pricing import market
from greenmec.agents.methods.pricing.chains import ChainTable, expect_chains
from greenmec.agents.methods.pricing.messages import (
    Candidates,
    Chains,
    Continue,
    Demand,
    Members,
    Prices,
    UeTotals,
)
from greenmec.agents.methods.pricing.party import Passing
from greenmec.agents.methods.pricing.subsets.messages import Choice, Refine, Rewards
from greenmec.agents.methods.pricing.subsets.mvno import (
    chosen_links,
    describe_links,
    pass_on_a_round,
)
from greenmec.agents.methods.pricing.verdict import await_verdict
from greenmec.agents.methods.settlement.mvno import (
    COARSE,
    FINE,
    USUAL,
    Resolution,
    curves_by_inp,
    settle_as_mvno,
)
from greenmec.agents.roles import Mvno
from greenmec.agents.roles.agent import Stage, Waiting
from greenmec.offloading.basics.arrays import (
    Floats,
    Runs,
    matches,
    max_by,
    places_of_least,
    sum_by,
    total,
)
from greenmec.offloading.basics.names import COORDINATOR, DATACENTER, MVNO, agent_order, role_of
from greenmec.offloading.model.bound import Responder

_FEWEST_CANDIDATES_A_UE = 3


class PricingMvno(Passing, Mvno):
    def solve(self) -> Stage:
        agents = self.bundle.manifest.agents
        operators = sorted((name for name in agents if role_of(name) == MVNO), key=agent_order)
        self.mover = np.arange(len(self.bits)) * len(operators) + operators.index(self.name) + 1
        self.width = expect_chains(self)
        return self.begin_pass(0.0)

    def begin_pass(self, floor_price: float) -> Stage:
        settings = self.settings.radio
        self.value = self.settings.task.local_j_per_bit + floor_price
        self.responder = Responder.of(settings, self.snr, self.bits[self.ue], self.value)
        reach = max_by(self.ue, self.responder.unhurried.bits, len(self.bits))
        self.worth = np.maximum(
            self.value * reach, 1e-12 * settings.power_max_w * settings.uplink_s
        )
        self.count_a_pass(floor_price)
        if not self.pace.is_warm:
            self.price = np.zeros(len(self.stations))
        elif self.passes_begun == 1:
            self.price = (
                (yield from self.new_prices()) if self.handed_on is None else self.handed_on
            )
        return (yield from self.prices())

    def hand_on(self) -> Floats:
        return self.free_price

    def new_prices(self) -> Waiting[Floats]:
        replies = yield from self.gather(self.inps, Prices)
        return np.concatenate([reply.price for reply in replies])

    def prices(self) -> Stage:
        self.iteration += 1
        pace, cells = self.pace, len(self.stations)
        cost, time, bits = self.responder.at(self.settings.radio, self.price[self.sbs])
        least = self.ues.least(cost)  # over all links, as the bound needs it
        temperature = market.temperatures(pace.progress(self.round), self.worth, least)
        ues, sbs = self.ues, self.sbs
        if pace.contenders_only:
            kept = market.contenders(cost, least, temperature, self.ue)
            cost, time, bits, sbs = cost[kept], time[kept], bits[kept], sbs[kept]
            ues = Runs.of(self.ue[kept])
        weight = market.weights(cost, least, temperature, ues)
        wanted = weight * time
        demand = sum_by(sbs, wanted, cells)
        slope = sum_by(sbs, wanted * time / temperature[ues.owner], cells)
        for inp in self.inps:
            self.send(inp, Demand(time=demand[self.cells_of(inp)], slope=slope[self.cells_of(inp)]))

        if self.round >= pace.silent_rounds:
            sent = total(weight * bits)
            spent = total(weight * cost) - total(self.price * demand) + self.value * sent
            totals = UeTotals(
                least_cost_j=total(np.minimum(least, 0.0)),
                energy_j=spent + self.local_energy(sent),
                throughput_bits=sent,
            )
            self.send(COORDINATOR, totals)
        self.price = yield from self.new_prices()
        self.round += 1
        if not self.price_of_pass:
            self.free_price = self.price
        return self.prices if self.round < pace.rounds else self.rounding

    def rounding(self) -> Stage:
        """Each UE takes its cheapest link, and offers its next best for the exchange."""
        cost = self.responder.at(self.settings.radio, self.price[self.sbs]).cost
        self.link = self.cheapest = self.ues.argmin(cost)
        self.idle = np.zeros(len(self.bits), bool)
        regret = (cost - np.minimum(cost[self.cheapest], 0.0)[self.ue]) / self.worth[self.ue]
        regret[self.cheapest] = -1.0
        most = max(self.settings.algorithm.exchange_links, _FEWEST_CANDIDATES_A_UE * len(self.bits))
        self.candidates = places_of_least(regret, most)
        for inp, (_, curves) in curves_by_inp(self, self.candidates, self.value, COARSE).items():
            self.send(inp, Candidates(**curves._asdict(), first_cell=self.first_sbs[inp]))
        return (yield from self.exchange())

    def exchange(self) -> Stage:
        self.iteration += 1
        taken = self.link[~self.idle]
        for inp in self.inps:
            own = taken[self.served_by(inp, taken)]
            self.send(inp, Members(link=np.searchsorted(self.links_of[inp], own)))
        if not (yield from self.receive(COORDINATOR, Continue)).search:
            return self.settlement

        opened = yield from self.gather_chains()
        self.idle = ~np.isin(self.mover, opened.movers[:, 0])
        self.link = np.where(self.idle, self.cheapest, self.link)
        newcomers = ChainTable.opened(self.mover[self.idle], 0, 0.0, self.width)
        chains, proposals = ChainTable.joined([opened.take(~opened.finished), newcomers]), []
        reaching = {
            inp: self.mover[self.ue[self.candidates[self.served_by(inp, self.candidates)]]]
            for inp in self.inps
        }
        for depth in range(self.width - 1):
            for inp in self.inps:
                wanted = np.isin(chains.movers[:, depth], reaching[inp], kind="table")
                self.send(inp, chains.take(wanted).message())
            chains = yield from self.gather_chains()
            proposals.append(chains.take(chains.finished))
            chains = chains.take(~chains.finished)
        self.send(DATACENTER, ChainTable.joined(proposals).message())
        self.make_moves(ChainTable.read((yield from self.receive(DATACENTER, Chains)), self.width))
        return self.exchange

    def gather_chains(self) -> Waiting[ChainTable]:
        replies = yield from self.gather(self.inps, Chains)
        return ChainTable.joined([ChainTable.read(reply, self.width) for reply in replies])

    def make_moves(self, accepted: ChainTable) -> None:
        moves = (accepted.movers[:, :-1].ravel() << 32) | accepted.cells[:, 1:].ravel()
        _, links = matches(moves, (self.mover[self.ue] << 32) | (self.sbs + 1))
        self.link[self.ue[links]], self.idle[self.ue[links]] = links, False

    def settlement(self) -> Stage:
        return self.settle(self.value, USUAL)

    def settle(self, value: float, resolution: Resolution) -> Stage:
        self.iteration += 1
        time, power = yield from settle_as_mvno(self, self.link, value, resolution)
        verdict = yield from await_verdict(self)
        if verdict.best:
            self.best = self.link.copy(), time, power
        if isinstance(verdict, Refine):
            cost = self.responder.at(self.settings.radio, self.price[self.sbs]).cost
            describe_links(self, self.best[0], cost)
            return self.subsets
        if verdict.next_floor_price is None:
            return self.finish(*self.best)
        return (yield from self.begin_pass(verdict.next_floor_price))

    def subsets(self) -> Stage:
        if (yield from self.next_kind(DATACENTER, Rewards, Choice)) is Rewards:
            self.iteration += 1
            yield from pass_on_a_round(self)
            return self.subsets
        choice = yield from self.receive(DATACENTER, Choice)
        self.link = chosen_links(self, self.best[0], choice)
        value = self.settings.task.local_j_per_bit + choice.floor_price
        return (yield from self.settle(value, FINE))
