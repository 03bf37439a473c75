"""The data center's part of method `pricing`: it picks among chains, and keeps the floor."""

from dataclasses import replace

import numpy as np

from greenmec.agents.methods.branch_and_price.messages import Refine
from greenmec.agents.methods.branch_and_price.roles import announce_choice, plant_tree, run_a_round
from greenmec.agents.methods.branch_and_price.tree import Tree
from greenmec.agents.methods.market import owner_of
from greenmec.agents.methods.pricing.messages import Chains, Continue, Settled, table_of
from greenmec.agents.methods.pricing.passes import PricingRole
from greenmec.agents.methods.settlement import settle_as_datacenter
from greenmec.agents.roles import DataCenter
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.solvers.chains import disjoint
from greenmec.offloading.solvers.settlement.floor import FloorSearch


class PricingDataCenter(PricingRole, DataCenter):
    floor_search: FloorSearch  # over the passes, with one point each
    # From branch-and-price on.
    tree: Tree
    last_iteration: int

    def solve(self) -> Stage:
        self.expect_chains()
        self.floor_search = FloorSearch()
        return self.begin_pass(0.0)

    def begin_pass(self, floor_price: float) -> Stage:
        self.plan_pass(floor_price)
        self.iteration += self.current.annealing.rounds  # in which it has no part
        return self.exchange()

    def exchange(self) -> Stage:
        self.iteration += 1
        if not (yield from self.receive(COORDINATOR, Continue)).search:
            return self.settlement
        proposals = yield from self.gather(self.mvnos, Chains)
        accepted = disjoint(table_of(proposals, self.chain_width))
        owner = np.where(accepted.movers > 0, owner_of(accepted.movers, len(self.mvnos)), -1)
        for place, mvno in enumerate(self.mvnos):
            self.send(mvno, Chains.of(accepted.take((owner == place).any(axis=1))))
        return self.exchange

    def settlement(self) -> Stage:
        self.iteration += 1
        first, final = yield from settle_as_datacenter(self, self.current.floor_price)
        self.floor_search.points.append(first)
        settled = Settled(
            energy_j=final.energy,
            throughput_bits=final.bits,
            next_floor_price=self.floor_search.untried_price(self.settings.task, final.price),
        )
        self.send(COORDINATOR, settled)
        verdict = yield from self.await_verdict()
        if isinstance(verdict, Refine):
            self.tree = yield from plant_tree(self, verdict, self.current.floor_price)
            self.last_iteration = self.iteration + verdict.rounds
            return self.branch_and_price
        if verdict.next_floor_price is None:
            return self.leave()
        return (yield from self.begin_pass(verdict.next_floor_price))

    def branch_and_price(self) -> Stage:
        self.iteration += 1
        is_last = self.iteration >= self.last_iteration
        if not (yield from run_a_round(self, self.tree, last=is_last)):
            return self.branch_and_price
        announce_choice(self, self.tree)
        self.current = replace(self.current, floor_price=self.tree.best_floor_price)
        return self.settlement
