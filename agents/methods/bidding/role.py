"""What the four roles of method `bidding` have in common."""

from greenmec.agents.methods.bidding.market import Market, WarmStart
from greenmec.agents.methods.bidding.messages import Order
from greenmec.agents.methods.bidding.plans import Plan
from greenmec.agents.roles.agent import Agent, Waiting
from greenmec.agents.roles.bundle import Bundle
from greenmec.offloading.basics.names import COORDINATOR


class BiddingRole(Agent):
    UNSAVED = Agent.UNSAVED | {"market", "buyer", "solvers"}

    plan: Plan  # of the current cycle
    price_trips: int  # made in it so far

    def __init__(self, bundle: Bundle, market: Market) -> None:
        super().__init__(bundle)
        self.market = market

    @property
    def hint(self) -> int:
        return self.bundle.period.hint if self.bundle.period else 0

    @property
    def warm_start(self) -> WarmStart | None:
        """Of an MVNO or an InP. Format 3 stored it as a plain tuple."""
        return WarmStart(*self.handed_on) if self.hint and self.handed_on else None

    @property
    def hands_in(self) -> bool:
        """Whether a new best allocation goes to the coordinator before the end."""
        return self.settings.is_live and self.plan.action != "stop"

    @property
    def hands_in_at_once(self) -> bool:
        """With one rung there is no mix to be told, so a live allocation spares a round trip."""
        return self.settings.is_live and len(self.plan.rungs) == 1 and not self.market.hears

    def open_at(self, floor_price: float) -> None:
        if self.bundle.period and self.bundle.period.floor_price is not None:
            floor_price = self.bundle.period.floor_price
        self.adopt(self.market.opening(self.settings, self.hint, floor_price))

    def adopt(self, plan: Plan) -> None:
        self.plan, self.price_trips = plan, 0

    def await_order(self) -> Waiting[Order]:
        order = yield from self.receive(COORDINATOR, Order)
        self.adopt(
            Plan(order.action, order.rungs, order.progress, order.afresh, order.margin, order.twist)
        )
        return order
