"""The messages of method `bidding`.

A *bidder* is a UE with a link to the InP in question, and a *member* a link on which the MVNO
claims time there. A *rung* is one of the prices μ on the floor at which a cycle is settled.
"""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from greenmec.agents.methods.bidding import rewards
from greenmec.agents.methods.bidding.plans import Action
from greenmec.agents.methods.branch_and_price import messages as branch_and_price
from greenmec.offloading.basics.arrays import Floats, Ints, changes
from greenmec.offloading.solvers.prices import OutsideOptions
from greenmec.protocol.messages.common import LinkList, Ready
from greenmec.protocol.messages.payload import Along, Amount, Count, Payload

PRICE, RECRUIT, ASSIGN, VERDICT = "price", "recruit", "assign", "verdict"

Share = Annotated[float, Field(ge=0, le=1)]


class Outlook(Payload):
    """MVNO to InP: its bidders' `OutsideOptions`. `share` is left out if it is 1 for all.

    With two prices a cell it adds its `Turnover` at the last prices, and the sum of those.
    """

    kind, step = "outlook", PRICE
    added_later = ("paid", "paid_slope", "rents")
    always_dense = True
    elsewhere: Annotated[Floats, Along("bidder", "J")]
    temperature: Annotated[Floats, Along("bidder", "J", signed=False)]
    share: Annotated[Floats | None, Along("bidder", signed=False)] = None
    paid: Amount | None = None
    paid_slope: Amount | None = None
    rents: Amount | None = None

    @model_validator(mode="after")
    def _is_above_zero(self) -> Self:
        if np.count_nonzero(self.temperature) < len(self.temperature):
            raise ValueError("a temperature must be positive")
        return self

    def options(self) -> OutsideOptions:
        share = np.ones(len(self.elsewhere)) if self.share is None else self.share
        return OutsideOptions(self.elsewhere, self.temperature, share)


class Offers(Outlook, LinkList):
    """MVNO to InP, in place of its first `Outlook`: also each link's rate at full power."""

    kind, step = "offers", PRICE
    always_dense = False  # its links are often those of the last period
    rate: Annotated[Floats, Along("link", "bit/s", signed=False)]
    bits: Annotated[Floats, Along("bidder", "bit", signed=False)]

    @model_validator(mode="after")
    def _describes_each_bidder(self) -> Self:
        tasks, is_unsorted = (
            np.count_nonzero(self.bits),
            np.count_nonzero(self.ue[1:] < self.ue[:-1]),
        )
        if is_unsorted or not np.count_nonzero(changes(self.ue)) == tasks == len(self.bits):
            raise ValueError("links must be sorted by UE, and each of those UEs have a task")
        return self


class TaskOffers(Offers):
    """The same under [compute]: also the columns of `Tasks`, in weighted joules and watts."""

    kind = "task_offers"
    least_bits: Annotated[Floats, Along("bidder", "bit", signed=False)]
    cycles_per_bit: Annotated[Floats, Along("bidder", signed=False)]
    deadline: Annotated[Floats, Along("bidder", "s", signed=False)]
    linear: Annotated[Floats, Along("bidder", "J/bit", signed=False)]
    cubic: Annotated[Floats, Along("bidder", "J/bit³", signed=False)]
    least_power: Annotated[Floats, Along("bidder", "W", signed=False)]
    most_power: Annotated[Floats, Along("bidder", "W", signed=False)]
    local_cost: Annotated[Floats, Along("bidder", "J", signed=False)]
    handover: Annotated[Floats | None, Along("link", "J", signed=False)] = None

    @model_validator(mode="after")
    def _can_send(self) -> Self:
        if not (self.deadline.all() and self.most_power.all()):
            raise ValueError("a deadline and a greatest power must be positive")
        return self

    @property
    def fixed_cost(self) -> Floats:
        """Of each link. `handover` holds every such term."""
        return np.zeros(len(self.rate)) if self.handover is None else self.handover


class Quote(Payload):
    """InP to MVNO: its prices, the μ that they are for, and the most that its SBSs carry.

    With a `server_price`, both prices are in joules for the whole air or server.
    """

    kind, step = "quote", PRICE
    added_later = ("server_price",)
    always_dense = True
    price: Annotated[Floats, Along("sbs", "W", signed=False)]
    floor_price: Amount
    capacity_bits: Amount
    server_price: Annotated[Floats | None, Along("sbs", "J", signed=False)] = None


class BidRequest(Payload):
    """MVNO to InP: the bidders that are with other InPs, their cells, and what those would lose.

    Cells count from 1 across the network, and that of a UE without time is 0.
    """

    kind, step = "leavers", RECRUIT
    always_dense = True
    bidder: Annotated[Ints, Along("leaver", into="bidder")]
    cell: Annotated[Ints, Along("leaver")]
    loss: Annotated[Floats, Along("leaver", "J")]


class MoveBids(Payload):
    """InP to MVNO: its bids. Each is a link for a leaver, and what the move would save in all."""

    kind, step = "poaching", RECRUIT
    always_dense = True
    link: Annotated[Ints, Along("bid", into="link")]
    gain: Annotated[Floats, Along("bid", "J", signed=False)]


class Claims(Payload):
    """MVNO to InP: the UEs that it hands to this InP, each on its link so far."""

    kind, step = "claims", ASSIGN
    added_later = ("out", "as_before")
    always_dense = True
    link: Annotated[Ints, Along("member", into="link")]
    out: Annotated[Ints | None, Along("member")] = None  # under [compute]: 1 if it stays local
    as_before: bool | None = None  # true if these are the last period's choices


class Grants(Payload):
    """InP to MVNO: each member's link now, its time, and what the InP would lose without it.

    `time` has all members for the first rung, then all for the second, and so on.
    """

    kind, step = "grants", ASSIGN
    always_dense = True
    amounts: ClassVar[tuple[str, ...]] = ("time",)
    link: Annotated[Ints, Along("member", into="link")]
    time: Annotated[Floats, Along("grant", "s", signed=False)]
    loss: Annotated[Floats | None, Along("member", "J")] = None  # only after a search for moves


class ShareGrants(Payload):
    """The same under [compute], with the columns of `Shares` for times, and who stays local."""

    kind, step = "share_grants", ASSIGN
    always_dense = True
    amounts: ClassVar[tuple[str, ...]] = ("bits", "root_bit_s", "air", "server")
    link: Annotated[Ints, Along("member", into="link")]
    out: Annotated[Ints, Along("member")]
    bits: Annotated[Floats, Along("grant", "bit", signed=False)]
    root_bit_s: Annotated[Floats, Along("grant", "√(bit·s)", signed=False)]
    air: Annotated[Floats, Along("grant", signed=False)]
    server: Annotated[Floats, Along("grant", signed=False)]
    loss: Annotated[Floats | None, Along("member", "J")] = None


class Standing(Ready):
    """MVNO to coordinator: its totals at each rung, and Σ min c and Σπ at each set of prices.

    It also stands in for every party's `Ready`, so that no period waits for a handshake.
    """

    kind, step = "standing", VERDICT
    always_dense = True
    energy: Annotated[Floats, Along("rung", "J")]
    bits: Annotated[Floats, Along("rung", "bit", signed=False)]
    least_cost: Annotated[Floats, Along("prices", "J")]
    price_sum: Annotated[Floats, Along("prices", "W", signed=False)]
    stations: Count
    stations_capacity_bits: Amount


class Order(Payload):
    """Coordinator to all: the mix of two rungs to keep, if it is the best yet, and what follows.

    The fields from `action` on are those of a `Plan`.
    """

    kind, step = "order", VERDICT
    always_dense = True
    best: bool
    short: Count
    enough: Count
    share_of_enough: Share
    action: Action
    rungs: list[Amount] = Field(min_length=1, max_length=64)
    progress: list[Share] = Field(max_length=1000)
    afresh: bool

    def misfit(self, axes: dict[str, int]) -> str | None:
        known = "rung" not in axes or max(self.short, self.enough) < axes["rung"]
        return None if known else "it names a rung that never was"


MESSAGES = (
    *(Offers, Outlook, Quote, BidRequest, MoveBids, Claims, Grants, Standing, Order),
    *(TaskOffers, ShareGrants),
    *branch_and_price.MESSAGES,
    *rewards.MESSAGES,
)
