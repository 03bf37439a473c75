"""What the four roles of method `pricing` have in common."""

from greenmec.agents.methods.branch_and_price.messages import Refine
from greenmec.agents.methods.pricing.messages import Verdict
from greenmec.agents.methods.pricing.passes import Pass, Planner, warm_rounds
from greenmec.agents.roles.agent import Agent, Waiting
from greenmec.offloading.basics.names import COORDINATOR


class PricingRole(Agent):
    current: Pass
    round: int  # of prices, within the current pass and from 0

    @property
    def hint(self) -> int:
        return self.bundle.period.hint if self.bundle.period else 0

    @property
    def planner(self) -> Planner:
        settings, rounds = self.settings, warm_rounds(self.hint) if self.is_warm else None
        has_cap = bool(settings.periods and settings.periods.max_rounds)
        is_capped = has_cap and settings.algorithm.cap_counts == "iterations"
        return Planner(settings.algorithm, rounds, is_capped)

    def plan_pass(self, floor_price: float) -> None:
        number = self.current.number + 1 if self.iteration else 1
        self.current, self.round = self.planner.plan(number, floor_price), 0

    @property
    def chain_width(self) -> int:
        return self.settings.algorithm.exchange_moves + 1

    def expect_chains(self) -> None:
        """From now on, chains of another width are refused."""
        for axes in self.axes.values():
            axes["chain_width"] = self.chain_width

    def await_verdict(self) -> Waiting[Verdict | Refine]:
        if (yield from self.next_kind(COORDINATOR, Verdict, Refine)) is Refine:
            return (yield from self.receive(COORDINATOR, Refine))
        return (yield from self.receive(COORDINATOR, Verdict))
