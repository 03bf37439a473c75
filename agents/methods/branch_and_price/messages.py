"""The messages of branch-and-price, a search over each cell's subsets of UEs.

1. The coordinator sends `refine`. Each MVNO sends `link_rates` to each InP, and `tasks` to the data
   center.
2. In each round, the data center sends `rewards` to each MVNO, which sends `terms` to each InP.
   `subsets` come back the same way, and the data center sends `proof` to the coordinator.
3. After the last round, the data center sends `choice`. An InP learns that the search is over from
   the MVNOs' next message: `bids` under `pricing`, and `claims` under `bidding`.

Cells and movers are numbered as under `pricing`. The axis `member` has the links in use at this
InP, `rule` the rules of the present branch, and `barred` the links that they forbid. `subset` has
the subsets, and `place` the members of all subsets end to end.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.protocol.messages.payload import (
    Along,
    Count,
    Joules,
    JoulesPerBit,
    Payload,
    SignedJoules,
)

SUBSETS = "subsets"


class Refine(Payload):
    """Coordinator → all: begins the search, in place of a `verdict`.

    Under `bidding` it follows an `order` to `branch`, and goes to the data center only.
    """

    kind, step = "refine", SUBSETS
    best: bool
    """Whether the last allocation is the best yet."""
    energy_j: SignedJoules
    """The energy of the best allocation, or its cost under `[compute]`."""
    floor_met: bool
    """Whether that allocation meets the floor."""
    rounds: Count
    """The most rounds that the search may take."""


class LinkRates(Payload):
    """MVNO → InP: what the InP needs to value any subset."""

    kind, step = "link_rates", SUBSETS
    rate: Annotated[Floats, Along("link", "bit/s", signed=False)]
    """Each link's rate at full power."""
    bits: Annotated[Floats, Along("ue", "bit", signed=False)]
    """Each UE's task."""
    in_use: Annotated[Ints, Along("member", into="link")]
    """The links at this InP that the best allocation uses."""
    first_cell: Annotated[Count, Field(lt=2**30)]
    """How many SBSs the InPs before this one have."""


class Tasks(Payload):
    """MVNO → data center: where the search starts."""

    kind, step = "tasks", SUBSETS
    added_later = ("local_cost", "late", "most_cost_j")
    bits: Annotated[Floats, Along("ue", "bit", signed=False)]
    """Each UE's task."""
    reward: Annotated[Floats, Along("ue", "J")]
    """The reward for serving each UE that the last prices suggest."""
    local_cost: Annotated[Floats | None, Along("ue", "J", signed=False)] = None
    """What staying local costs each UE, if values of `[compute]` depart from the paper's."""
    late: Annotated[Ints | None, Along("ue")] = None
    """In that case, 1 if the UE then misses its deadline."""
    most_cost_j: Joules | None = None
    """In that case, the most that these UEs could cost in any allocation."""


class Rewards(Payload):
    """Data center → MVNO: the question of one round."""

    kind, step = "rewards", SUBSETS
    added_later = ("bonus",)
    reward: Annotated[Floats, Along("ue", "J")]
    """The reward for serving each UE."""
    floor_price: JoulesPerBit
    """The price μ on the floor."""
    ue: Annotated[Ints, Along("rule", into="ue")]
    """The UE to which each rule applies."""
    cell: Annotated[Ints, Along("rule")]
    """The cell that the rule names."""
    only: Annotated[Ints, Along("rule")]
    """1 if the UE may use only that cell, and 0 if it may not use that cell."""
    bonus: SignedJoules | None = None
    """Where a branch limits the number of cells with senders, the reward for being one."""


class Terms(Payload):
    """MVNO → InP: the same question, with the rules turned into links."""

    kind, step = "terms", SUBSETS
    added_later = ("bonus",)
    reward: Annotated[Floats, Along("ue", "J")]
    """The reward for serving each UE."""
    floor_price: JoulesPerBit
    """The price μ on the floor."""
    barred: Annotated[Ints, Along("barred", into="link")]
    """The links that no subset may use."""
    bonus: SignedJoules | None = None
    """As in `rewards`."""


class Subsets(Payload):
    """InP → MVNO → data center: each cell's best subsets, and the one in use.

    A subset goes to the MVNO of its first UE. Each MVNO joins what it gets from all InPs.
    """

    kind, step = "subsets", SUBSETS
    cell: Annotated[Ints, Along("subset")]
    """The cell that would serve each subset."""
    energy: Annotated[Floats, Along("subset", "J", signed=False)]
    """What its UEs would use, sending and computing the rest, or their cost under `[compute]`."""
    bits: Annotated[Floats, Along("subset", "bit", signed=False)]
    """What they would offload."""
    size: Annotated[Ints, Along("subset")]
    """How many UEs it has, at least 1."""
    movers: Annotated[Ints, Along("place")]
    """The UEs of each subset in turn."""
    least_j: SignedJoules
    """The InP's term of the bound: the sum over its cells of the least of energy − μ·bits −
    rewards. It goes to the first MVNO, and the others get 0. An MVNO sends the sum of what it got.
    """

    @model_validator(mode="after")
    def _sizes_add_up(self) -> Self:
        if self.size.sum() != len(self.movers) or not self.size.all():
            raise ValueError("the sizes must be positive, and add up to the number of movers")
        return self


class Proof(Payload):
    """Data center → coordinator: the state of the search after a round."""

    kind, step = "proof", SUBSETS
    bound_j: SignedJoules
    """The lower bound so far."""
    free_bound_j: SignedJoules
    """A bound that holds without any rule, from which the floor may be proved out of reach."""
    floor_price: JoulesPerBit
    """The μ at which that one holds."""
    done: bool
    """Whether this was the last round."""


class Choice(Payload):
    """Data center → MVNO: the best association that the search has found."""

    kind, step = "choice", SUBSETS
    added_later = ("is_whole",)
    cell: Annotated[Ints, Along("ue")]
    """Each UE's cell, or 0 to keep its link."""
    floor_price: JoulesPerBit
    """The μ from which to settle."""
    is_whole: bool | None = None
    """Under `[compute]`, true if a cell of 0 means that the UE stays local."""


MESSAGES = (Refine, LinkRates, Tasks, Rewards, Terms, Subsets, Proof, Choice)
