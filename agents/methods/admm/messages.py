"""The messages of method `admm`."""

from typing import Annotated

from pydantic import Field

from greenmec.agents.methods import settlement as settlement
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.protocol.messages.common import CLOSING
from greenmec.protocol.messages.payload import Along, Amount, Count, Number, Payload

Milliseconds = Annotated[Floats, Along("link", "ms")]
Multipliers = Annotated[Floats, Along("link", "mJ/ms")]


class StartingSlices(Payload):
    """InP to MVNO: the random y and λ, so that both sides start alike."""

    kind, step = "starting_slices", "1"
    y: Milliseconds
    lam: Multipliers


class Rates(Payload):
    """MVNO to data center: r at the starting powers, which the floor (6) needs."""

    kind, step = "rates", "1"
    rate: Annotated[Floats, Along("link", "bit/ms")]


class LinksInUse(Payload):
    """MVNO to data center, if the inner loop is per link: the links that count for the floor."""

    kind, step = "links_in_use", "2"
    link: Annotated[Ints, Along("ue", into="link")]


class LocalCopy(Payload):
    """MVNO to data center: its a of (29) with the multiplier ν, and r if a power has changed."""

    kind, step = "local_copy", "2"
    a: Milliseconds
    nu: Multipliers
    rate: Annotated[Floats | None, Along("link", "bit/ms")] = None


class GlobalCopy(Payload):
    """Data center to MVNO: G of (30), and whether Algorithm 1 is done."""

    kind, step = "global_copy", "2"
    g: Milliseconds
    done: bool


class Times(Payload):
    """MVNO to InP."""

    kind, step = "times", "3"
    a: Milliseconds
    power: Annotated[Floats, Along("ue", "W")]


class Slices(Payload):
    """InP to MVNO."""

    kind, step = "slices", "5"
    y: Milliseconds
    lam: Multipliers


class Residuals(Payload):
    """MVNO to coordinator: its parts of ‖a − y‖² and ‖Δa‖² in ms², and of the objective."""

    kind, step = "residuals", "6"
    always_dense = True
    primal_squared: Amount
    change_squared: Amount
    energy_j: Number
    throughput_bits: Amount
    inner_iterations: Count


class Decision(Payload):
    """Coordinator to MVNO. InPs and data center learn of a stop from the MVNOs' next message."""

    kind, step = "decision", "6"
    always_dense = True
    stop: bool


class Claims(Payload):
    """MVNO to InP: the time of each UE it serves, and the most that the UE could use."""

    kind, step = "claims", CLOSING
    link: Annotated[Ints, Along("claim", into="link")]
    time: Annotated[Floats, Along("claim", "s", signed=False)]
    longest: Annotated[Floats, Along("claim", "s", signed=False)]


class Grants(Payload):
    """InP to MVNO: times that fit (8), and spare time that may be added to them."""

    kind, step = "grants", CLOSING
    time: Annotated[Floats, Along("claim", "s", signed=False)]
    spare: Annotated[Floats, Along("claim", "s", signed=False)]


class Volume(Payload):
    """MVNO to data center: the bits of the granted times, and of the spare times."""

    kind, step = "volume", CLOSING
    bits: Amount
    spare_bits: Amount


class TopUp(Payload):
    """Data center to MVNO: the share of spare time that the floor needs, and μ for the bound."""

    kind, step = "top_up", CLOSING
    share: float = Field(ge=0, le=1)
    floor_prices: Annotated[Floats, Along("attempt", "J/bit", signed=False)]


class CellPrices(Payload):
    """InP to MVNO: π for the bound, one row of SBSs an attempt."""

    kind, step = "cell_prices", CLOSING
    prices: Annotated[Floats, Along("attempt_and_sbs", "W", signed=False)]


class BoundTerms(Payload):
    """To the coordinator: the sender's term of the bound (Σ min c, Σπ or μ), one an attempt."""

    kind, step = "bound_terms", CLOSING
    terms: Annotated[Floats, Along("attempt")]


MESSAGES = (
    *(StartingSlices, Rates, LocalCopy, GlobalCopy, Times, Slices, Residuals, Decision),
    *(Claims, Grants, Volume, TopUp, CellPrices, BoundTerms, LinksInUse),
    *settlement.MESSAGES,
)
