"""The messages of method `pricing`."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from greenmec.agents.methods import settlement as settlement
from greenmec.agents.methods.branch_and_price import messages as branch_and_price
from greenmec.agents.methods.market import Pieces
from greenmec.agents.methods.settlement import SETTLEMENT
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.solvers.chains import ChainTable
from greenmec.protocol.messages.payload import Along, Amount, Count, Number, Payload

PRICES, ROUNDING, EXCHANGE = "prices", "rounding", "exchange"


class Demand(Payload):
    """MVNO to InP: the time its UEs want at each SBS, and how fast that falls with the price."""

    kind, step = "demand", PRICES
    time: Annotated[Floats, Along("sbs", "s", signed=False)]
    slope: Annotated[Floats, Along("sbs", "s/W", signed=False)]


class Prices(Payload):
    """InP to MVNO."""

    kind, step = "prices", PRICES
    price: Annotated[Floats, Along("sbs", "W", signed=False)]


class UeTotals(Payload):
    """MVNO to coordinator: Σ min c for the bound, and what its UEs would spend and send."""

    kind, step = "ue_totals", PRICES
    least_cost_j: Number
    energy_j: Number
    throughput_bits: Amount


class CellTotals(Payload):
    """InP to coordinator: Σπ for the bound, and the sum of squares of time asked beyond t."""

    kind, step = "cell_totals", PRICES
    price_sum_w: Amount
    overload_squared: Amount


class Candidates(Pieces):
    """MVNO to InP: the value curves of each UE's best links. `first_cell` numbers its SBSs."""

    kind, step = "candidates", ROUNDING
    first_cell: Annotated[Count, Field(lt=2**30)]


class Members(Payload):
    """MVNO to InP: the links its UEs have taken."""

    kind, step = "members", EXCHANGE
    link: Annotated[Ints, Along("member", into="link")]


class Profit(Payload):
    """InP to coordinator: what its cells save with these members."""

    kind, step = "profit", EXCHANGE
    joules: Amount


class Continue(Payload):
    """Coordinator to all: whether to search for another round of moves."""

    kind, step = "continue", EXCHANGE
    search: bool


class Chains(Payload):
    """The rows of a `ChainTable`. Open chains go back and forth between MVNOs and InPs. Finished
    ones go on to the data center, which returns those it accepts."""

    kind, step = "chains", EXCHANGE
    cost: Annotated[Floats, Along("chain", "J")]
    opening: Annotated[Floats, Along("chain", "J")]
    finished: Annotated[Ints, Along("chain")]
    movers: Annotated[Ints, Along("place")]
    cells: Annotated[Ints, Along("place")]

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
    """Data center to coordinator: the pass's result, and the μ worth another pass, if any."""

    kind, step = "settled", SETTLEMENT
    energy_j: Number
    throughput_bits: Amount
    next_floor_price: Amount | None


class Verdict(Payload):
    """Coordinator to all: whether this pass is the best yet, and the μ of the next, if any."""

    kind, step = "verdict", SETTLEMENT
    best: bool
    next_floor_price: Amount | None


MESSAGES = (
    *(Demand, Prices, UeTotals, CellTotals, Candidates, Members, Profit, Continue, Chains),
    *settlement.MESSAGES,
    *(Settled, Verdict),
    *branch_and_price.MESSAGES,
)
