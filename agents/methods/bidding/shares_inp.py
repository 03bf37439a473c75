"""An InP's part of `bidding` where [compute] departs from the paper, with two prices a cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from greenmec.agents.methods.bidding.inp import BiddingInp
from greenmec.agents.methods.bidding.messages import Claims, Outlook, ShareGrants, TaskOffers
from greenmec.agents.methods.branch_and_price.inp import CellSolvers
from greenmec.agents.methods.branch_and_price.share_cells import ShareCells
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, Runs
from greenmec.offloading.solvers.outside_options import OutsideOptions
from greenmec.offloading.solvers.shares.clearing import Turnover
from greenmec.offloading.solvers.shares.demands import Demands, Tasks
from greenmec.offloading.solvers.shares.market import ShareMarket


class SharesInp(BiddingInp):
    OFFERS = TaskOffers
    shares: ShareMarket
    local_cost: Floats  # of each link's UE
    is_out: Bools  # from the first assignment on: whether a member stays local
    cells: ShareCells | None = None  # from branch-and-price on; it learns, and so is saved

    def open_market(self, offers: Sequence[Any], bidders: Runs, prices: Any) -> None:
        def joined(name: str) -> Floats:
            return np.concatenate([getattr(part, name) for part in offers])

        tasks = Tasks._make(map(joined, Tasks._fields)).take(bidders.owner)
        bandwidth, server_hz = self.servers.bandwidth_hz[self.sbs], self.servers.server_hz[self.sbs]
        demands = Demands.on_links(tasks, joined("rate"), joined("handovers"), bandwidth, server_hz)
        self.shares = ShareMarket(
            bidders, self.sbs, demands, self.stations, prices, bool(self.hint)
        )
        self.shares.revalue(self.plan.floor_price, afresh=False)
        self.local_cost = tasks.local_cost

    def hand_on(self) -> tuple[Any, float]:
        return self.shares.prices, self.plan.floor_price

    def revalue(self) -> None:
        self.shares.revalue(self.plan.floor_price, afresh=self.plan.afresh)

    def cleared(self, outside: OutsideOptions, outlooks: Sequence[Outlook]) -> dict[str, Any]:
        parts = [(one.paid or 0.0, one.paid_slope or 0.0) for one in outlooks]
        rents = min(one.rents or 0.0 for one in outlooks)  # 0 if an MVNO knows no prices
        level = Turnover(*np.sum(parts, axis=0)).level_step(rents)
        air, server = np.square(self.shares.clear(outside, level).roots())
        return {"price": air, "server_price": server}

    def recruits(self, leavers: Ints, cells: Ints, loss: Floats) -> tuple[Ints, Floats]:
        senders = self.members[~self.is_out]
        return self.shares.recruit(self.settings.algorithm, senders, leavers, cells, loss)

    def grant(self, claims: list[Claims]) -> None:
        outs = [np.zeros(len(part.link)) if part.out is None else part.out for part in claims]
        self.is_out, loss = np.concatenate(outs) > 0, None
        if self.plan.action != "settle":
            # The last period's choices are tried as they are first, since moves go by estimates.
            moves = not all(part.as_before for part in claims)
            self.members, self.is_out, loss = self.shares.arrange(
                self.settings.algorithm, self.members, self.is_out, moves=moves
            )
        shares = self.shares.settle(self.members, self.is_out, self.plan.rungs)
        for mvno, own, placed in self.placements(claims, loss):
            bits, root_bit_s, air, server = shares[:, :, own].reshape(4, -1)
            placed |= {"bits": bits, "root_bit_s": root_bit_s, "air": air, "server": server}
            self.send(mvno, ShareGrants(out=self.is_out[own].astype(np.int64), **placed))

    def cell_solvers(self) -> CellSolvers:
        self.cells = self.cells or ShareCells.of(self.shares, self.local_cost)
        return CellSolvers(self, self.rates, self.cells)
