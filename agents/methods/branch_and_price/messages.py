"""The messages of branch-and-price. UEs and cells count from 1 across the network."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.protocol.messages.payload import Along, Amount, Count, Number, Payload

SUBSETS = "subsets"


class Refine(Payload):
    """Coordinator to all, in place of the last `Verdict`: search on, for at most `rounds`."""

    kind, step = "refine", SUBSETS
    best: bool
    energy_j: Number
    floor_met: bool
    rounds: Count


class LinkRates(Payload):
    """MVNO to InP: each link's rate at full power, each task, and the links now in use."""

    kind, step = "link_rates", SUBSETS
    rate: Annotated[Floats, Along("link", "bit/s", signed=False)]
    bits: Annotated[Floats, Along("ue", "bit", signed=False)]
    in_use: Annotated[Ints, Along("member", into="link")]
    first_cell: Annotated[Count, Field(lt=2**30)]


class Tasks(Payload):
    """MVNO to data center: each task, and the rewards that the last prices suggest."""

    kind, step = "tasks", SUBSETS
    added_later = ("local_cost", "late", "most_cost_j")
    bits: Annotated[Floats, Along("ue", "bit", signed=False)]
    reward: Annotated[Floats, Along("ue", "J")]
    # If the devices are not the paper's: what staying local costs, and 1 if it then misses.
    local_cost: Annotated[Floats | None, Along("ue", "J", signed=False)] = None
    late: Annotated[Ints | None, Along("ue")] = None
    most_cost_j: Amount | None = None  # of any allocation


class Rewards(Payload):
    """Data center to MVNO. By each rule a UE may use `only` that cell, or else not that cell."""

    kind, step = "rewards", SUBSETS
    reward: Annotated[Floats, Along("ue", "J")]
    floor_price: Amount
    ue: Annotated[Ints, Along("rule", into="ue")]
    cell: Annotated[Ints, Along("rule")]
    only: Annotated[Ints, Along("rule")]


class Terms(Payload):
    """MVNO to InP: the rewards, and the links that the rules bar."""

    kind, step = "terms", SUBSETS
    reward: Annotated[Floats, Along("ue", "J")]
    floor_price: Amount
    barred: Annotated[Ints, Along("barred", into="link")]


class Subsets(Payload):
    """InP to the MVNO of each subset's first UE, and on to the data center.

    `least_j` is the InP's term of the bound. It goes with the message to the first MVNO.
    """

    kind, step = "subsets", SUBSETS
    cell: Annotated[Ints, Along("subset")]
    energy: Annotated[Floats, Along("subset", "J", signed=False)]
    bits: Annotated[Floats, Along("subset", "bit", signed=False)]
    size: Annotated[Ints, Along("subset")]
    movers: Annotated[Ints, Along("place")]
    least_j: Number

    @model_validator(mode="after")
    def _sizes_add_up(self) -> Self:
        if self.size.sum() != len(self.movers) or not self.size.all():
            raise ValueError("the sizes must be positive, and add up to the number of movers")
        return self


class Proof(Payload):
    """Data center to coordinator: the bound so far, and one without rules at its price μ."""

    kind, step = "proof", SUBSETS
    bound_j: Number
    free_bound_j: Number
    floor_price: Amount
    done: bool


class Choice(Payload):
    """Data center to MVNO: each UE's cell, or 0 to keep its link, and the μ to settle from."""

    kind, step = "choice", SUBSETS
    added_later = ("is_whole",)
    cell: Annotated[Ints, Along("ue")]
    floor_price: Amount
    is_whole: bool | None = None  # if so, 0 means that the UE stays local


MESSAGES = (Refine, LinkRates, Tasks, Rewards, Terms, Subsets, Proof, Choice)
