"""What the four roles of method `bidding` have in common."""

from greenmec.agents.methods.bidding.messages import Order
from greenmec.agents.methods.bidding.plans import Plan, opening
from greenmec.agents.roles.agent import Agent, Waiting
from greenmec.offloading.basics.names import COORDINATOR


class BiddingRole(Agent):
    plan: Plan  # of the current cycle
    price_trips: int  # made in it so far

    @property
    def hint(self) -> int:
        return self.bundle.period.hint if self.bundle.period else 0

    @property
    def value(self) -> float:
        """What an offloaded bit is worth, P_c + μ."""
        return self.settings.task.local_j_per_bit + self.plan.floor_price

    @property
    def hands_in(self) -> bool:
        """Whether a new best allocation goes to the coordinator before the end."""
        return self.settings.is_live and self.plan.action != "stop"

    @property
    def hands_in_at_once(self) -> bool:
        """With one rung there is no mix to be told, so a live allocation spares a round trip."""
        return self.settings.is_live and len(self.plan.rungs) == 1

    def open_at(self, floor_price: float) -> None:
        if self.bundle.period and self.bundle.period.floor_price is not None:
            floor_price = self.bundle.period.floor_price
        self.adopt(opening(self.settings, self.hint, floor_price))

    def adopt(self, plan: Plan) -> None:
        self.plan, self.price_trips = plan, 0

    def await_order(self) -> Waiting[Order]:
        order = yield from self.receive(COORDINATOR, Order)
        self.adopt(Plan(order.action, order.rungs, order.progress, order.afresh))
        return order
