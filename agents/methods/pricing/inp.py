"""An InP's part of method `pricing`."""

from collections.abc import Sequence

import numpy as np

from greenmec.agents.methods.pricing import market
from greenmec.agents.methods.pricing.chains import Cells, ChainTable, Offers, expect_chains
from greenmec.agents.methods.pricing.messages import (
    Bids,
    Blend,
    Candidates,
    CellTotals,
    Chains,
    Continue,
    Demand,
    Members,
    Prices,
    Profit,
    Shares,
    Verdict,
)
from greenmec.agents.roles import Inp
from greenmec.agents.roles.agent import Stage, Waiting
from greenmec.offloading.basics.arrays import Ints, matches, sum_by, total
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.model.projections import shrink_to_fit
from greenmec.offloading.model.value_curves import Curves, Knapsacks


class PricingInp(Inp):
    def solve(self) -> Stage:
        """Begin a pass."""
        self.width = expect_chains(self)
        self.price, self.last_move = np.zeros(self.stations), np.zeros(self.stations)
        self.round = 0
        return self.prices()

    def prices(self) -> Stage:
        self.iteration += 1
        demands = yield from self.gather(self.mvnos, Demand)
        demand = np.add.reduce([part.time for part in demands])
        slope = np.add.reduce([part.slope for part in demands])
        uplink, answered = self.settings.radio.uplink_s, self.price
        self.price = market.moved_prices(answered, self.last_move, demand, slope, uplink)
        self.last_move = self.price - answered
        self.broadcast(self.mvnos, Prices(price=self.price))
        overload = np.maximum(demand - uplink, 0.0)
        totals = CellTotals(price_sum_w=total(answered), overload_squared=total(overload**2))
        self.send(COORDINATOR, totals)
        self.round += 1
        return self.prices if self.round < market.rounds(self.settings.algorithm) else self.rounding

    def all_links(self, parts: Sequence[Members | Candidates | Bids]) -> Ints:
        """Each MVNO's link numbers as numbers among all of this InP's links."""
        return np.concatenate(
            [first + part.link for first, part in zip(self.bounds, parts, strict=False)]
        )

    def all_curves(self, parts: Sequence[Candidates | Bids]) -> Curves:
        width = np.concatenate([part.width for part in parts])
        return Curves(self.all_links(parts), width, np.concatenate([part.worth for part in parts]))

    def rounding(self) -> Stage:
        parts = yield from self.gather(self.mvnos, Candidates)
        curves = self.all_curves(parts)
        link, offer = np.unique(curves.link, return_inverse=True)
        mover = np.concatenate(
            [ue * len(self.mvnos) + number for number, ue in enumerate(self.ue.values(), 1)]
        )
        cell = parts[0].first_cell + self.sbs[link] + 1
        self.offers = Offers(link, mover[link], cell, curves._replace(link=offer))
        return self.exchange

    def exchange(self) -> Stage:
        self.iteration += 1
        taken = self.all_links((yield from self.gather(self.mvnos, Members)))
        _, members = matches(np.unique(taken), self.offers.link)
        cells = Cells(self.offers, members, self.settings.radio.uplink_s)
        self.send(COORDINATOR, Profit(joules=cells.profit))
        if not (yield from self.receive(COORDINATOR, Continue)).search:
            return self.settlement

        opened = cells.open_chains(self.iteration, self.width)
        self.deal_out(opened, opened.movers[:, 0])
        for depth in range(self.width - 1):
            parts = yield from self.gather(self.mvnos, Chains)
            chains = cells.extend(
                ChainTable.joined([ChainTable.read(p, self.width) for p in parts]), depth
            )
            last = np.where(chains.finished, chains.movers[:, depth], chains.movers[:, depth + 1])
            self.deal_out(chains, last)
        return self.exchange

    def deal_out(self, chains: ChainTable, last_mover: Ints) -> None:
        """Send each chain to the MVNO of its last UE."""
        for number, mvno in enumerate(self.mvnos):
            self.send(mvno, chains.take((last_mover - 1) % len(self.mvnos) == number).message())

    def settlement(self) -> Stage:
        self.iteration += 1
        probes = 0
        while not probes or (yield from self.next_kind(self.mvnos[0], Bids, Blend)) is Bids:
            yield from self.share_out()
            probes += 1
            for mvno in self.mvnos:
                self.axes[mvno]["probe"] = probes
        yield from self.gather(self.mvnos, Blend)
        verdict = yield from self.receive(COORDINATOR, Verdict)
        return self.leave() if verdict.next_floor_price is None else self.solve

    def share_out(self) -> Waiting[None]:
        parts = yield from self.gather(self.mvnos, Bids)
        link, width, worth = self.all_curves(parts)
        uplink, cell = self.settings.radio.uplink_s, self.sbs[link]
        time = Knapsacks(cell, width, worth, self.stations, uplink).taken
        load = sum_by(cell, time, self.stations)  # rounding must not overfill a cell
        time = shrink_to_fit(time, cell, load, uplink)
        ends = np.cumsum([len(part.link) for part in parts])
        for mvno, share in zip(self.mvnos, np.split(time, ends[:-1]), strict=True):
            self.send(mvno, Shares(time=share))
