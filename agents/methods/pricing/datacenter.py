"""The data center's part of method `pricing`: it picks among chains, and keeps the floor."""

import numpy as np

from greenmec.agents.methods.pricing import floor, market
from greenmec.agents.methods.pricing.chains import ChainTable, disjoint, expect_chains
from greenmec.agents.methods.pricing.floor import Point, Search
from greenmec.agents.methods.pricing.messages import (
    Blend,
    Chains,
    Continue,
    Outcome,
    Probe,
    Settled,
    Verdict,
)
from greenmec.agents.roles import DataCenter
from greenmec.agents.roles.agent import Stage, Waiting
from greenmec.offloading.basics.names import COORDINATOR


class PricingDataCenter(DataCenter):
    def solve(self) -> Stage:
        self.width = expect_chains(self)
        self.passes = Search()
        return self.begin_pass(0.0)

    def begin_pass(self, floor_price: float) -> Stage:
        self.floor_price = floor_price
        self.iteration += market.rounds(self.settings.algorithm)  # it has no part in those
        return self.exchange()

    def exchange(self) -> Stage:
        self.iteration += 1
        if not (yield from self.receive(COORDINATOR, Continue)).search:
            return self.settlement
        parts = yield from self.gather(self.mvnos, Chains)
        accepted = disjoint(
            ChainTable.joined([ChainTable.read(part, self.width) for part in parts])
        )
        owner = np.where(accepted.movers > 0, (accepted.movers - 1) % len(self.mvnos), -1)
        for number, mvno in enumerate(self.mvnos):
            self.send(mvno, accepted.take((owner == number).any(axis=1)).message())
        return self.exchange

    def settlement(self) -> Stage:
        self.iteration += 1
        unlimited = floor.unlimited_price(self.settings, self.totals.ues, self.totals.task_bits)
        search = Search([(yield from self.outcome_at(self.floor_price))])
        while (price := search.next_probe(self.settings, unlimited)) is not None:
            self.broadcast(self.mvnos, Probe(floor_price=price))
            search.points.append((yield from self.outcome_at(price)))

        short, enough = search.bracket(self.settings)
        if short and enough:
            share, price = (
                floor.share_of_enough(self.settings, short, enough),
                floor.slope(short, enough),
            )
        else:
            short = enough = short or enough or search.points[0]
            share, price = 1.0, enough.price
        places = search.points.index(short), search.points.index(enough)
        self.broadcast(self.mvnos, Blend(short=places[0], enough=places[1], share_of_enough=share))
        self.passes.points.append(search.points[0])
        settled = Settled(
            energy_j=short.energy + share * (enough.energy - short.energy),
            throughput_bits=short.bits + share * (enough.bits - short.bits),
            next_floor_price=self.passes.next_pass(self.settings, price),
        )
        self.send(COORDINATOR, settled)

        verdict = yield from self.receive(COORDINATOR, Verdict)
        if verdict.next_floor_price is None:
            return self.leave()
        return (yield from self.begin_pass(verdict.next_floor_price))

    def outcome_at(self, price: float) -> Waiting[Point]:
        parts = yield from self.gather(self.mvnos, Outcome)
        energy = sum(part.energy_j for part in parts)
        return Point(price, energy, sum(part.throughput_bits for part in parts))
