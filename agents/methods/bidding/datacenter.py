"""The data center's part of method `bidding`. It has work only in a search over subsets."""

from greenmec.agents.methods.bidding.rewards import Brief, Inquiry
from greenmec.agents.methods.bidding.role import BiddingRole
from greenmec.agents.methods.branch_and_price.messages import Refine
from greenmec.agents.methods.branch_and_price.roles import announce_choice, plant_tree, run_a_round
from greenmec.agents.methods.branch_and_price.tree import Tree
from greenmec.agents.roles import DataCenter
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics.names import COORDINATOR


class BiddingDataCenter(BiddingRole, DataCenter):
    # In a search over subsets.
    inquiry: Inquiry | None = None
    tree: Tree
    last_iteration: int

    def set_up(self) -> Stage:
        self.is_set_up = True
        self.open_at(0.0)  # whatever μ is, the trips are as many
        return self.sit_through_a_cycle()

    def sit_through_a_cycle(self) -> Stage:
        self.iteration += self.plan.trips
        yield from self.await_order()
        if self.plan.action == "reward":
            brief = yield from self.receive(COORDINATOR, Brief)
            self.inquiry = yield from Inquiry.begun(self, brief, self.plan.floor_price)
            self.last_iteration = self.iteration + brief.rounds
            return self.reward_round
        if self.plan.action == "branch":
            terms = yield from self.receive(COORDINATOR, Refine)
            self.tree = yield from plant_tree(self, terms, self.plan.floor_price)
            if self.inquiry:
                self.inquiry.seed(self.tree)
            self.last_iteration = self.iteration + terms.rounds
            return self.branch_and_price
        return self.leave() if self.plan.action == "stop" else self.sit_through_a_cycle

    def reward_round(self) -> Stage:
        assert self.inquiry
        self.iteration += 1
        if not (yield from self.inquiry.run_a_round(self, self.last_iteration - self.iteration)):
            return self.reward_round
        self.inquiry.announce_choice(self)
        if self.plan.margin is not None:  # its bound is for those levels, and must seed no proof
            self.inquiry = None
        yield from self.await_order()
        return self.sit_through_a_cycle

    def branch_and_price(self) -> Stage:
        self.iteration += 1
        is_last = self.iteration >= self.last_iteration
        if not (yield from run_a_round(self, self.tree, last=is_last)):
            return self.branch_and_price
        announce_choice(self, self.tree)
        yield from self.await_order()
        return self.sit_through_a_cycle
