"""The messages of method `bidding`.

After `stations` there is no `link_list`, `ready` or `start`. A *trip* is one message from each MVNO
to each InP, and the answer. A *cycle* goes as follows:

1. It opens with price trips (`outlook`, answered by `quote`), with one recruit trip (`leavers`,
   answered by `poaching`), or with neither. The very first `outlook` is sent as `offers`.
2. One assign trip follows: `claims`, answered by `grants`.
3. Each MVNO sends `standing`, and the coordinator sends `order` to all, which plans the next cycle.

Every agent works out the first cycle alike, as in `agents/methods/bidding/plans.py`. After an order
to `branch` or `reward`, that search runs, and an order to `settle` follows it. After an order to
`stop`, each MVNO sends `allocation`, and each party `tally`.

With N MVNOs and M InPs, a trip has 2·N·M messages, and a cycle 2·N + M + 1 more. A period of two
trips has 51 in the paper's topology, with its opening and closing.

A cell has *two prices*, for its air and its server, if values of `[compute]` depart from the
paper's. Energies are then costs. Cells are numbered as under `pricing`. These are the axes:

- `bidder`: the UEs with a link to this InP, in the order of the UEs.
- `leaver`: the bidders that are now with another InP. `bid` has this InP's bids for them.
- `member`: the UEs that the MVNO hands to this InP.
- `rung`: the prices μ on the floor at which the cycle is settled.
- `grant`: all members for the first rung, then all for the second, and so on.
- `prices`: one entry for each price trip of the cycle, after one for prices of 0 if it began
  `afresh`.

Where the network's energy is priced under `[infrastructure]`, a link's *due* in `quote` counts as a
fixed cost of that link in the MVNO's choice and in its term of the bound, and in no energy. A cell
that asks for an opening cost serves nobody unless a member is claimed for it that is not `out`. In
a recruit trip, such a cell may bid for local UEs, its own InP's members among them, with its whole
profit as each one's `gain`.

Under `[interference]` each `allocation` is followed by `emissions`. With the plan `ignore`, that is
all. With another, the run is *on shared channels*. Cells then always have two prices, though
`equipment` is sent only if values depart. A *rise* is a cell's noise with interference over its
noise without, and a *toll* the price of adding 1 to that; under `measured` all tolls are 0. The run
has two parts, and the first cycle and each `order` with a `margin` belong to the first.

1. The answer is found.
    - In a price trip, `outlook` has `rise` and `weight` for each link, and `caused` and `suffered`
      for each SBS. The first trip of a cycle lacks the last two, and `offers` lacks all four. The
      InP's `quote` has its `rise` and `toll`: 1 plus the sum of `caused`, and the sum of
      `suffered`. Without those it repeats its last ones, or has 1 and 0.
    - `claims` has `weight` and `caused`. After price trips, `caused` is for the demand at the last
      prices. Otherwise it is for the allocation that the MVNO holds: the mix of rungs that the last
      `order` with `best` named. `share_grants` has `rise` and `toll`, and as `heard` 1 plus the sum
      of `caused`.
    - So a cycle without price trips *scores* the allocation of the cycle before. Its `standing` has
      `scored_j`, `scored_bits` and `tolls_j` at the rises `heard`. If the `order` then has `keeps`,
      that earlier allocation becomes the MVNO's answer, which a live MVNO hands in at once.
2. The bound is found, by the usual cycles as if no cell heard another. They have none of those
   fields, except that their first `standing` has `level_j`, and they leave the answer as it is. A
   cap on iterations may leave no room for them. Where tolls are faint, an `order` to `settle` with
   a `margin` may follow, and the first part then goes on from their best allocation.

After `stop`, an MVNO sends its answer, or the allocation that it holds if none was ever kept.
"""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from greenmec.agents.methods.bidding import rewards
from greenmec.agents.methods.bidding.plans import Action, Twist
from greenmec.agents.methods.branch_and_price import messages as branch_and_price
from greenmec.offloading.basics.arrays import Floats, Ints, changes
from greenmec.offloading.solvers.prices import OutsideOptions
from greenmec.protocol.messages.common import LinkList, Ready
from greenmec.protocol.messages.payload import (
    Along,
    Amount,
    Bits,
    Count,
    Joules,
    JoulesPerBit,
    Payload,
    SignedJoules,
)

PRICE, RECRUIT, ASSIGN, VERDICT = "price", "recruit", "assign", "verdict"

Share = Annotated[float, Field(ge=0, le=1)]


class Disturbance(Payload):
    weight: Annotated[Floats | None, Along("link", signed=False)] = None
    """On shared channels, the factor by which the last tolls make each link's joules dearer."""
    caused: Annotated[Floats | None, Along("sbs", signed=False)] = None
    """On shared channels, what its UEs add to each SBS's rise. That is for their demand at the last
    prices, or after `share_grants` for those."""


class Noise(Payload):
    rise: Annotated[Floats | None, Along("sbs", signed=False)] = None
    """On shared channels, the rise that each SBS plans for, which is at least 1."""
    toll: Annotated[Floats | None, Along("sbs", "J", signed=False)] = None
    """On shared channels, what each SBS charges for adding 1 to its rise."""


class Outlook(Disturbance):
    """MVNO → InP: what its bidders could get elsewhere, at the last prices."""

    kind, step = "outlook", PRICE
    added_later: ClassVar[tuple[str, ...]] = (
        "paid",
        "paid_slope",
        "rents",
        "weight",
        "caused",
        "rise",
        "suffered",
    )
    always_dense = True
    elsewhere: Annotated[Floats, Along("bidder", "J")]
    """A soft minimum of the UE's link costs at the other InPs and of 0, the cost of staying
    local."""
    temperature: Annotated[Floats, Along("bidder", "J", signed=False)]
    """The temperature of that minimum and of the UE's choice among links, above 0."""
    share: Annotated[Floats | None, Along("bidder", signed=False)] = None
    """The part of the UE's demand that counts here, while no price is known. Nil stands for 1."""
    paid: Joules | None = None
    """With two prices, what all of the MVNO's UEs would pay at the last prices."""
    paid_slope: Joules | None = None
    """With two prices, how fast that falls with the logarithm of all prices together."""
    rents: Joules | None = None
    """With two prices, the sum of all InPs' last prices, or 0 if any quote had dues."""
    rise: Annotated[Floats | None, Along("link", signed=False)] = None
    """On shared channels, the rise that each link expects from the other UEs."""
    suffered: Annotated[Floats | None, Along("sbs", "J", signed=False)] = None
    """On shared channels, what its UEs would lose if 1 were added to each SBS's rise."""

    @model_validator(mode="after")
    def _is_above_zero(self) -> Self:
        if np.count_nonzero(self.temperature) < len(self.temperature):
            raise ValueError("a temperature must be positive")
        return self

    def options(self) -> OutsideOptions:
        share = np.ones(len(self.elsewhere)) if self.share is None else self.share
        return OutsideOptions(self.elsewhere, self.temperature, share)


class Offers(Outlook, LinkList):
    """MVNO → InP: in place of `link_list` and the first `outlook`, with rates and tasks."""

    kind, step = "offers", PRICE
    always_dense = False  # its links are often those of the last period
    rate: Annotated[Floats, Along("link", "bit/s", signed=False)]
    """Each link's rate at full power."""
    bits: Annotated[Floats, Along("bidder", "bit", signed=False)]
    """Each bidder's task, above 0."""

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
    """MVNO → InP: in place of `offers` with two prices. Costs and powers include the UE's
    weight."""

    kind = "task_offers"
    added_later = (*Offers.added_later, "time_price", "top_speed", "wait_price", "most_computed")
    least_bits: Annotated[Floats, Along("bidder", "bit", signed=False)]
    """The least that the UE must send if it sends at all."""
    cycles_per_bit: Annotated[Floats, Along("bidder", signed=False)]
    """The processor cycles that a bit of its task takes."""
    deadline: Annotated[Floats, Along("bidder", "s", signed=False)]
    """Its deadline, above 0."""
    linear: Annotated[Floats, Along("bidder", "J/bit", signed=False)]
    """Computing L bits by its deadline costs the UE `linear`·L + `cubic`·L³."""
    cubic: Annotated[Floats, Along("bidder", "J/bit³", signed=False)]
    """The other factor of that cost."""
    least_power: Annotated[Floats, Along("bidder", "W", signed=False)]
    """Its least transmit power."""
    most_power: Annotated[Floats, Along("bidder", "W", signed=False)]
    """Its greatest transmit power, above 0."""
    local_cost: Annotated[Floats, Along("bidder", "J", signed=False)]
    """What staying local costs it, with the penalty if it then misses."""
    handover: Annotated[Floats | None, Along("link", "J", signed=False)] = None
    """All that using the link costs whatever is sent. Nil stands for 0."""
    time_price: Annotated[Floats | None, Along("bidder", "J/s", signed=False)] = None
    """Its price on time, if any of the MVNO's UEs has one."""
    top_speed: Annotated[Floats | None, Along("bidder", "bit/s", signed=False)] = None
    """In that case, how fast it can compute while it sends. It is 0 for a whole task."""
    wait_price: Annotated[Floats | None, Along("bidder", "J/bit", signed=False)] = None
    """Under `[queues]`, what each bit costs that it leaves waiting."""
    most_computed: Annotated[Floats | None, Along("bidder", "bit", signed=False)] = None
    """In that case, the most that it computes if it sends. Any other bits that it keeps wait."""

    def with_a_time_price(self) -> Self:
        if self.time_price is not None:
            return self
        speed = np.maximum(self.bits - self.least_bits, 0.0) / self.deadline
        return self.model_copy(update={"time_price": 0 * speed, "top_speed": speed})

    @model_validator(mode="after")
    def _can_send(self) -> Self:
        if not (self.deadline.all() and self.most_power.all()):
            raise ValueError("a deadline and a greatest power must be positive")
        return self

    @property
    def fixed_cost(self) -> Floats:
        """Of each link. `handover` holds every such term."""
        return np.zeros(len(self.rate)) if self.handover is None else self.handover


class Quote(Noise):
    """InP → MVNO: its prices after a price trip."""

    kind, step = "quote", PRICE
    added_later = ("server_price", "rise", "toll", "due", "earned_j", "most_opening_j", "lingers")
    always_dense = True
    price: Annotated[Floats, Along("sbs", "W", signed=False)]
    """The price π on each SBS's time. With two prices, it is in J for the cell's whole air."""
    floor_price: JoulesPerBit
    """The μ that these prices are for."""
    capacity_bits: Bits
    """The most that its SBSs can carry, as in `ready`."""
    server_price: Annotated[Floats | None, Along("sbs", "J", signed=False)] = None
    """With two prices, the price of each SBS's whole server."""
    due: Annotated[Floats | None, Along("link", "J", signed=False)] = None
    """If any of its SBSs has an opening cost, what each link is asked to pay towards that."""
    earned_j: Joules | None = None
    """In that case, the sum over its SBSs of what prices and dues bring in beyond the opening
    cost. In the bound it takes the place of their prices."""
    most_opening_j: Joules | None = None
    """In that case, the sum of the opening costs, which each MVNO adds to its `most_cost_j`."""
    lingers: bool | None = None
    """True if any of its SBSs does not ask for its opening cost in this period, lest it flap."""


class BidRequest(Payload):
    """MVNO → InP: asks for bids for the UEs that are with other InPs."""

    kind, step = "leavers", RECRUIT
    always_dense = True
    bidder: Annotated[Ints, Along("leaver", into="bidder")]
    """Which bidder each leaver is."""
    cell: Annotated[Ints, Along("leaver")]
    """Its present cell, or 0 if it has no time there."""
    loss: Annotated[Floats, Along("leaver", "J")]
    """What its InP would lose without it, from the last `grants`."""


class MoveBids(Payload):
    """InP → MVNO: its bids. Each UE takes the best that it gets."""

    kind, step = "poaching", RECRUIT
    always_dense = True
    link: Annotated[Ints, Along("bid", into="link")]
    """The link that it offers to a leaver."""
    gain: Annotated[Floats, Along("bid", "J", signed=False)]
    """What the move would save in all."""


class Claims(Disturbance):
    """MVNO → InP: the UEs that it hands to this InP."""

    kind, step = "claims", ASSIGN
    added_later = ("out", "as_before", "weight", "caused")
    always_dense = True
    link: Annotated[Ints, Along("member", into="link")]
    """Each member's link so far."""
    out: Annotated[Ints | None, Along("member")] = None
    """With two prices, 1 for a member that stays local."""
    as_before: bool | None = None
    """With two prices, true if these are the last period's choices."""


class Grants(Payload):
    """InP → MVNO: where it has put the members, and their times."""

    kind, step = "grants", ASSIGN
    always_dense = True
    amounts: ClassVar[tuple[str, ...]] = ("time",)
    link: Annotated[Ints, Along("member", into="link")]
    """Each member's link now, which may differ from the one claimed."""
    time: Annotated[Floats, Along("grant", "s", signed=False)]
    """Each member's time at each rung."""
    loss: Annotated[Floats | None, Along("member", "J")] = None
    """What the InP would lose without each member. It is sent only after a search for moves."""


class ShareGrants(Noise):
    """InP → MVNO: in place of `grants` with two prices."""

    kind, step = "share_grants", ASSIGN
    added_later = ("rise", "toll", "heard", "opening_j")
    always_dense = True
    amounts: ClassVar[tuple[str, ...]] = ("bits", "root_bit_s", "air", "server")
    link: Annotated[Ints, Along("member", into="link")]
    """Each member's link now, which may differ from the one claimed."""
    out: Annotated[Ints, Along("member")]
    """1 for a member that stays local."""
    bits: Annotated[Floats, Along("grant", "bit", signed=False)]
    """What each member sends at each rung."""
    root_bit_s: Annotated[Floats, Along("grant", "√(bit·s)", signed=False)]
    """The root of those bits times its seconds on the air. In this form two rungs can be mixed."""
    air: Annotated[Floats, Along("grant", signed=False)]
    """Its share of the cell's air."""
    server: Annotated[Floats, Along("grant", signed=False)]
    """Its share of the cell's server."""
    loss: Annotated[Floats | None, Along("member", "J")] = None
    """As in `grants`."""
    heard: Annotated[Floats | None, Along("sbs", signed=False)] = None
    """On shared channels, each SBS's rise by what all MVNOs have just said that they cause."""
    opening_j: Joules | None = None
    """If any SBS has an opening cost, the sum of those of the SBSs with a sender at any rung. It
    goes only to the first MVNO, which adds it to the energies of its `standing`."""


class Standing(Ready):
    """MVNO → coordinator: its totals after a cycle.

    It also stands in for every party's `ready`, so that no period waits for a handshake.
    """

    kind, step = "standing", VERDICT
    added_later = (*Ready.added_later, "scored_j", "scored_bits", "tolls_j", "level_j", "lingers")
    always_dense = True
    energy: Annotated[Floats, Along("rung", "J")]
    """The energy of its UEs at each rung."""
    bits: Annotated[Floats, Along("rung", "bit", signed=False)]
    """The bits that they offload at each rung."""
    least_cost: Annotated[Floats, Along("prices", "J")]
    """Its term of the bound: the sum over its UEs of the least link cost c, at most 0 each. With
    two prices it includes their costs of staying local."""
    price_sum: Annotated[Floats, Along("prices", "W", signed=False)]
    """The sum of the prices of all InPs. With two prices it is divided by t, and any `earned_j`
    stands for its InP's prices."""
    stations: Count
    """How many SBSs all InPs have."""
    stations_capacity_bits: Bits
    """The sum of the InPs' `capacity_bits`."""
    scored_j: Joules | None = None
    """On shared channels, what the cycle before costs its UEs at its own interference."""
    scored_bits: Bits | None = None
    """The bits of that cycle that get through."""
    tolls_j: Joules | None = None
    """On shared channels, the tolls that its UEs owe for that cycle."""
    level_j: SignedJoules | None = None
    """In the first cycle without a margin, its part of the bound at the answer's own levels."""
    lingers: bool | None = None
    """True if any InP's `quote` said so."""


class Order(Payload):
    """Coordinator → all: what to keep of this cycle, and the plan of the next."""

    kind, step = "order", VERDICT
    added_later = ("margin", "twist", "keeps")
    always_dense = True
    best: bool
    """Whether this cycle's allocation is the best yet, so that the MVNOs must keep it."""
    short: Count
    """It is a mix of two rungs, counted from 0. This one falls short of the floor."""
    enough: Count
    """The rung that meets the floor. If no mix is needed or possible, both name the same."""
    share_of_enough: Share
    """The weight of the latter in the mix."""
    action: Action
    """What follows: price trips, a recruit trip, only an assign trip, the search by rewards,
    branch-and-price, or closing."""
    rungs: list[JoulesPerBit] = Field(min_length=1, max_length=64)
    """The next cycle's prices μ. Links are chosen at the first. At 1e30, cells send all they
    can."""
    progress: list[Share] = Field(max_length=1000)
    """One entry for each price trip, which sets the temperatures: from 0, hot, to 1, cold."""
    afresh: bool
    """Whether prices start from 0."""
    margin: Amount | None = None
    """On shared channels, the share by which the next cycle overstates the interference. Without
    it, that cycle ignores interference, and serves only the bound."""
    twist: Twist | None = None
    """On shared channels, how the annealing that follows is to differ: each link begins with a
    random handicap, or the MVNOs pay no tolls until the next."""
    keeps: bool | None = None
    """On shared channels, true if the allocation that has just been scored is the best yet. `best`
    then only names the one to go on from."""

    def misfit(self, axes: dict[str, int]) -> str | None:
        known = "rung" not in axes or max(self.short, self.enough) < axes["rung"]
        return None if known else "it names a rung that never was"


MESSAGES = (
    *(Offers, Outlook, Quote, BidRequest, MoveBids, Claims, Grants, Standing, Order),
    *(TaskOffers, ShareGrants),
    *branch_and_price.MESSAGES,
    *rewards.MESSAGES,
)
