"""The messages of the settlement."""

from typing import Annotated

from pydantic import Field

from greenmec.agents.methods.market.offers import Pieces
from greenmec.offloading.basics.arrays import Floats
from greenmec.protocol.messages.payload import Along, Amount, Count, Number, Payload

SETTLEMENT = "settlement"


class Bids(Pieces):
    """MVNO to InP: the value curves of the links taken, at the μ being probed."""

    kind, step = "bids", SETTLEMENT


class Shares(Payload):
    """InP to MVNO: the time each piece gets."""

    kind, step = "shares", SETTLEMENT
    time: Annotated[Floats, Along("piece", "s", signed=False)]


class Outcome(Payload):
    """MVNO to data center: its UEs' energy and bits with those times."""

    kind, step = "outcome", SETTLEMENT
    energy_j: Number
    throughput_bits: Amount


class Probe(Payload):
    """Data center to MVNO: settle again at this μ."""

    kind, step = "probe", SETTLEMENT
    floor_price: Amount


class Blend(Payload):
    """Data center to MVNO, and on to the InPs: the answer is this mix of two probes."""

    kind, step = "blend", SETTLEMENT
    short: Count
    enough: Count
    share_of_enough: float = Field(ge=0, le=1)

    def misfit(self, axes: dict[str, int]) -> str | None:
        known = max(self.short, self.enough) < axes["probe"]
        return None if known else "it names a probe that never was"


MESSAGES = (Bids, Shares, Outcome, Probe, Blend)
