"""The messages of method `pricing`.

Set-up is as for `admm`, up to `start`. Then each *pass* runs at one price μ on the floor, which is
0 in the first:

1. In each round of prices, each MVNO sends `demand` to each InP and gets `prices`. MVNOs send
   `ue_totals` to the coordinator, and InPs `cell_totals`.
2. Each MVNO sends `candidates` to each InP.
3. In each round of exchange, MVNOs send `members`, InPs send `profit`, and the coordinator sends
   `continue`. If that says to search, `chains` go from InPs to MVNOs, `algorithm.exchange_moves`
   times to the InPs and back, and once to the data center and back. Another round follows.
4. The settlement runs, and the data center sends `settled`.
5. The coordinator ends the pass with `verdict`. Or it sends `refine`, and after branch-and-price
   all go back to 4.

After the last `verdict`, each MVNO sends `allocation`, and each party `tally`. With N MVNOs and M
InPs, a round of prices has 2·N·M + N + M messages, which is 17 for the paper's topology.

No message gives the number of rounds of prices: every agent works it out alike, as in
`agents/methods/pricing/passes.py`. In a warm period, an InP first sends `prices` to each MVNO that
was absent before, and the coordinator gets totals for the last two or three rounds only.

Some fields number UEs and cells across the network, from 1, so that 0 stands for none. Cells count
through the InPs in order. A *mover* is a UE by such a number: UE u of MVNO m, both counted from 0,
is mover u·N + m + 1. The axis `member` has the links that UEs have taken at this InP, `chain` the
chains of moves, and `place` has `algorithm.exchange_moves` + 1 entries for each chain in turn.
"""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from greenmec.agents.methods import settlement as settlement
from greenmec.agents.methods.branch_and_price import messages as branch_and_price
from greenmec.agents.methods.market import Pieces
from greenmec.agents.methods.settlement import SETTLEMENT
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.solvers.chains import ChainTable
from greenmec.protocol.messages.payload import (
    Along,
    Amount,
    Bits,
    Count,
    Joules,
    JoulesPerBit,
    Payload,
    SignedJoules,
    Unit,
)

PRICES, ROUNDING, EXCHANGE = "prices", "rounding", "exchange"


class Demand(Payload):
    """MVNO → InP: its answer to the last prices."""

    kind, step = "demand", PRICES
    time: Annotated[Floats, Along("sbs", "s", signed=False)]
    """The time that its UEs want at each SBS."""
    slope: Annotated[Floats, Along("sbs", "s/W", signed=False)]
    """How fast that time falls as the SBS's price rises."""


class Prices(Payload):
    """InP → MVNO: its new prices."""

    kind, step = "prices", PRICES
    price: Annotated[Floats, Along("sbs", "W", signed=False)]
    """The price π on each SBS's time."""


class UeTotals(Payload):
    """MVNO → coordinator: its totals at the prices that this round's `demand` answers."""

    kind, step = "ue_totals", PRICES
    least_cost_j: SignedJoules
    """Its term of the bound: the sum over its UEs of the least link cost c, at most 0 each."""
    energy_j: SignedJoules
    """The energy that its UEs would use with that demand."""
    throughput_bits: Bits
    """The bits that they would offload."""


class CellTotals(Payload):
    """InP → coordinator: its totals at the prices that this round's `demand` answers."""

    kind, step = "cell_totals", PRICES
    price_sum_w: Annotated[Amount, Unit("W")]
    """Its term of the bound: the sum of those prices."""
    overload_squared: Annotated[Amount, Unit("s²")]
    """The sum over its SBSs of the square of the time wanted beyond t."""


class Candidates(Pieces):
    """MVNO → InP: the value curves of its UEs' best links, for the exchange."""

    kind, step = "candidates", ROUNDING
    first_cell: Annotated[Count, Field(lt=2**30)]
    """How many SBSs the InPs before this one have, so that it can number its cells."""


class Members(Payload):
    """MVNO → InP: where its UEs stand before a round of exchange."""

    kind, step = "members", EXCHANGE
    link: Annotated[Ints, Along("member", into="link")]
    """The links that its UEs have taken at this InP, without those that got no time."""


class Profit(Payload):
    """InP → coordinator: what the present association is worth."""

    kind, step = "profit", EXCHANGE
    joules: Joules
    """What its cells save with these members, with each bit also earning μ."""


class Continue(Payload):
    """Coordinator → all: what follows."""

    kind, step = "continue", EXCHANGE
    search: bool
    """True for a search for moves, and false for the settlement."""


class Chains(Payload):
    """InP or data center → MVNO, and back: chains of moves, each a row of a table.

    Open chains go back and forth between MVNOs and InPs. Finished ones go on to the data center,
    which returns those that it accepts.
    """

    kind, step = "chains", EXCHANGE
    cost: Annotated[Floats, Along("chain", "J")]
    """The change in energy in all cells but the first, and in all once the chain is finished."""
    opening: Annotated[Floats, Along("chain", "J")]
    """What the first cell loses if nobody fills the gap."""
    finished: Annotated[Ints, Along("chain")]
    """1 if the chain is finished, and otherwise 0."""
    movers: Annotated[Ints, Along("place")]
    """The UEs that move, in turn. The rest of a row is 0."""
    cells: Annotated[Ints, Along("place")]
    """The k-th mover leaves the k-th cell for the next. A UE that sends nothing is in cell 0."""

    def misfit(self, axes: dict[str, int]) -> str | None:
        return super().misfit(axes | {"place": len(self.cost) * axes["chain_width"]})

    @classmethod
    def of(cls, table: ChainTable) -> Self:
        return cls(
            cost=table.cost,
            opening=table.opening,
            finished=table.finished.astype(np.int64),
            movers=table.movers.ravel(),
            cells=table.cells.ravel(),
        )

    def table(self, width: int) -> ChainTable:
        movers, cells = self.movers.reshape(-1, width), self.cells.reshape(-1, width)
        return ChainTable(self.cost, self.opening, self.finished > 0, movers, cells)


def table_of(messages: list[Chains], width: int) -> ChainTable:
    return ChainTable.joined([message.table(width) for message in messages])


class Settled(Payload):
    """Data center → coordinator: the result of the pass."""

    kind, step = "settled", SETTLEMENT
    energy_j: SignedJoules
    """The energy of all UEs after the settlement."""
    throughput_bits: Bits
    """The bits that they offload."""
    next_floor_price: JoulesPerBit | None
    """The μ that is worth another pass, if any."""


class Verdict(Payload):
    """Coordinator → all: the end of a pass."""

    kind, step = "verdict", SETTLEMENT
    best: bool
    """Whether this pass is the best yet, so that the MVNOs must keep its allocation."""
    next_floor_price: JoulesPerBit | None
    """The μ of the next pass, or nil to close."""


MESSAGES = (
    *(Demand, Prices, UeTotals, CellTotals, Candidates, Members, Profit, Continue, Chains),
    *settlement.MESSAGES,
    *(Settled, Verdict),
    *branch_and_price.MESSAGES,
)
