"""The data center's part of method `pricing`: it picks among chains, and keeps the floor."""

import numpy as np

from greenmec.agents.methods.pricing.chains import ChainTable, disjoint, expect_chains
from greenmec.agents.methods.pricing.messages import Chains, Continue, Settled
from greenmec.agents.methods.pricing.party import Passing
from greenmec.agents.methods.pricing.subsets.datacenter import (
    announce_choice,
    plant_tree,
    run_a_round,
)
from greenmec.agents.methods.pricing.subsets.messages import Refine
from greenmec.agents.methods.pricing.verdict import await_verdict
from greenmec.agents.methods.settlement.datacenter import settle_as_datacenter
from greenmec.agents.methods.settlement.floor import Search
from greenmec.agents.roles import DataCenter
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics.names import COORDINATOR


class PricingDataCenter(Passing, DataCenter):
    def solve(self) -> Stage:
        self.width = expect_chains(self)
        self.passes = Search()
        return self.begin_pass(0.0)

    def begin_pass(self, floor_price: float) -> Stage:
        self.floor_price = floor_price
        self.count_a_pass(floor_price)
        self.iteration += self.pace.rounds  # in which it has no part
        return self.exchange()

    def exchange(self) -> Stage:
        self.iteration += 1
        if not (yield from self.receive(COORDINATOR, Continue)).search:
            return self.settlement
        parts = yield from self.gather(self.mvnos, Chains)
        accepted = disjoint(
            ChainTable.joined([ChainTable.read(part, self.width) for part in parts])
        )
        owner = np.where(accepted.movers > 0, (accepted.movers - 1) % len(self.mvnos), -1)
        for number, mvno in enumerate(self.mvnos):
            self.send(mvno, accepted.take((owner == number).any(axis=1)).message())
        return self.exchange

    def settlement(self) -> Stage:
        self.iteration += 1
        first, final = yield from settle_as_datacenter(self, self.floor_price)
        self.passes.points.append(first)
        settled = Settled(
            energy_j=final.energy,
            throughput_bits=final.bits,
            next_floor_price=self.passes.next_pass(self.settings, final.price),
        )
        self.send(COORDINATOR, settled)
        verdict = yield from await_verdict(self)
        if isinstance(verdict, Refine):
            self.tree = yield from plant_tree(self, verdict, self.floor_price)
            self.last_round = self.iteration + verdict.rounds
            return self.subsets
        if verdict.next_floor_price is None:
            return self.leave()
        return (yield from self.begin_pass(verdict.next_floor_price))

    def subsets(self) -> Stage:
        self.iteration += 1
        if not (yield from run_a_round(self, self.tree, last=self.iteration >= self.last_round)):
            return self.subsets
        announce_choice(self, self.tree)
        self.floor_price = self.tree.best_floor_price
        return self.settlement
