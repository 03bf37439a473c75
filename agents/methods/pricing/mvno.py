"""An MVNO's part of method `pricing`."""

import numpy as np

from greenmec.agents.methods.pricing import market
from greenmec.agents.methods.pricing.chains import ChainTable, expect_chains
from greenmec.agents.methods.pricing.messages import (
    Bids,
    Blend,
    Candidates,
    Chains,
    Continue,
    Demand,
    Members,
    Outcome,
    Prices,
    Probe,
    Shares,
    UeTotals,
    Verdict,
)
from greenmec.agents.roles import Mvno
from greenmec.agents.roles.agent import Stage, Waiting
from greenmec.offloading.basics.arrays import Floats, Ints, matches, max_by, sum_by, total
from greenmec.offloading.basics.names import COORDINATOR, DATACENTER, MVNO, agent_order, role_of
from greenmec.offloading.model import radio
from greenmec.offloading.model.bound import Responder
from greenmec.offloading.model.value_curves import Curves, use_time, value_curves

_EXCHANGE_POWER_STEP, _SETTLEMENT_POWER_STEP = 1.15, 1.02
_PIECE_BUDGET = 200_000
_FEWEST_PIECES, _MOST_PIECES = 8, 400
_FEWEST_CANDIDATES_A_UE = 3


class PricingMvno(Mvno):
    def solve(self) -> Stage:
        agents = self.bundle.manifest.agents
        operators = sorted((name for name in agents if role_of(name) == MVNO), key=agent_order)
        self.mover = np.arange(len(self.bits)) * len(operators) + operators.index(self.name) + 1
        self.width = expect_chains(self)
        return self.begin_pass(0.0)

    def begin_pass(self, floor_price: float) -> Stage:
        settings = self.settings.radio
        self.value = self.settings.task.local_j_per_bit + floor_price
        self.responder = Responder.of(settings, self.snr, self.bits[self.ue], self.value)
        reach = max_by(self.ue, self.responder.unhurried.bits, len(self.bits))
        self.worth = np.maximum(
            self.value * reach, 1e-12 * settings.power_max_w * settings.uplink_s
        )
        self.price = np.zeros(len(self.stations))
        self.round = 0
        return (yield from self.prices())

    def prices(self) -> Stage:
        self.iteration += 1
        rounds, cells = market.rounds(self.settings.algorithm), len(self.stations)
        cost, time, bits = self.responder.at(self.settings.radio, self.price[self.sbs])
        least = self.ues.least(cost)
        temperature = market.temperatures(self.round / max(rounds - 1, 1), self.worth, least)
        weight = market.weights(cost, least, temperature, self.ues)
        wanted = weight * time
        demand = sum_by(self.sbs, wanted, cells)
        slope = sum_by(self.sbs, wanted * time / temperature[self.ue], cells)
        for inp in self.inps:
            self.send(inp, Demand(time=demand[self.cells_of(inp)], slope=slope[self.cells_of(inp)]))

        sent = total(weight * bits)
        spent = total(weight * cost) - total(self.price * demand) + self.value * sent
        totals = UeTotals(
            least_cost_j=total(np.minimum(least, 0.0)),
            energy_j=spent + self.local_energy(sent),
            throughput_bits=sent,
        )
        self.send(COORDINATOR, totals)
        replies = yield from self.gather(self.inps, Prices)
        self.price = np.concatenate([reply.price for reply in replies])
        self.round += 1
        return self.prices if self.round < rounds else self.rounding

    def rounding(self) -> Stage:
        """Each UE takes its cheapest link, and offers its next best for the exchange."""
        cost = self.responder.at(self.settings.radio, self.price[self.sbs]).cost
        self.link = self.cheapest = self.ues.argmin(cost)
        self.idle = np.zeros(len(self.bits), bool)
        regret = (cost - np.minimum(cost[self.cheapest], 0.0)[self.ue]) / self.worth[self.ue]
        regret[self.cheapest] = -1.0
        most = max(self.settings.algorithm.exchange_links, _FEWEST_CANDIDATES_A_UE * len(self.bits))
        self.candidates = np.sort(np.argsort(regret, kind="stable")[:most])
        for inp, (_, curves) in self.curves(
            self.candidates, self.value, _EXCHANGE_POWER_STEP
        ).items():
            self.send(inp, Candidates(**curves._asdict(), first_cell=self.first_sbs[inp]))
        return (yield from self.exchange())

    def curves(self, links: Ints, value: float, step: float) -> dict[str, tuple[Ints, Curves]]:
        """For each InP: the UE of each piece, and the curves under that InP's link numbers."""
        pieces = min(max(_PIECE_BUDGET // max(len(links), 1), _FEWEST_PIECES), _MOST_PIECES)
        by_inp = {}
        for inp in self.inps:
            own = links[self.served_by(inp, links)]
            snr, bits = self.snr[own], self.bits[self.ue[own]]
            curves = value_curves(self.settings.radio, snr, bits, value, step, pieces)
            numbers = np.searchsorted(self.links_of[inp], own[curves.link])
            by_inp[inp] = self.ue[own[curves.link]], curves._replace(link=numbers)
        return by_inp

    def exchange(self) -> Stage:
        self.iteration += 1
        taken = self.link[~self.idle]
        for inp in self.inps:
            own = taken[self.served_by(inp, taken)]
            self.send(inp, Members(link=np.searchsorted(self.links_of[inp], own)))
        if not (yield from self.receive(COORDINATOR, Continue)).search:
            return self.settlement

        opened = yield from self.gather_chains()
        self.idle = ~np.isin(self.mover, opened.movers[:, 0])
        self.link = np.where(self.idle, self.cheapest, self.link)
        newcomers = ChainTable.opened(self.mover[self.idle], 0, 0.0, self.width)
        chains, proposals = ChainTable.joined([opened.take(~opened.finished), newcomers]), []
        for depth in range(self.width - 1):
            for inp in self.inps:
                reaching = self.ue[self.candidates[self.served_by(inp, self.candidates)]]
                wanted = np.isin(chains.movers[:, depth], self.mover[reaching])
                self.send(inp, chains.take(wanted).message())
            chains = yield from self.gather_chains()
            proposals.append(chains.take(chains.finished))
            chains = chains.take(~chains.finished)
        self.send(DATACENTER, ChainTable.joined(proposals).message())
        self.make_moves(ChainTable.read((yield from self.receive(DATACENTER, Chains)), self.width))
        return self.exchange

    def gather_chains(self) -> Waiting[ChainTable]:
        replies = yield from self.gather(self.inps, Chains)
        return ChainTable.joined([ChainTable.read(reply, self.width) for reply in replies])

    def make_moves(self, accepted: ChainTable) -> None:
        moves = (accepted.movers[:, :-1].ravel() << 32) | accepted.cells[:, 1:].ravel()
        _, links = matches(moves, (self.mover[self.ue] << 32) | (self.sbs + 1))
        self.link[self.ue[links]], self.idle[self.ue[links]] = links, False

    def settlement(self) -> Stage:
        """With the links fixed, probe prices on the floor until the data center names a mix."""
        self.iteration += 1
        probes = [(yield from self.probe(self.value))]
        while True:
            self.axes[DATACENTER]["probe"] = len(probes)
            if (yield from self.next_kind(DATACENTER, Probe, Blend)) is Blend:
                break
            floor_price = (yield from self.receive(DATACENTER, Probe)).floor_price
            probes.append((yield from self.probe(self.settings.task.local_j_per_bit + floor_price)))
        blend = yield from self.receive(DATACENTER, Blend)
        self.broadcast(self.inps, blend)

        verdict = yield from self.receive(COORDINATOR, Verdict)
        if verdict.best:
            mixed = self.mix(probes[blend.short], probes[blend.enough], blend.share_of_enough)
            self.best = self.link.copy(), *mixed
        if verdict.next_floor_price is None:
            return self.finish(*self.best)
        return (yield from self.begin_pass(verdict.next_floor_price))

    def probe(self, value: float) -> Waiting[tuple[Floats, Floats]]:
        bids = self.curves(self.link, value, _SETTLEMENT_POWER_STEP)
        for inp, (ues, curves) in bids.items():
            self.axes[inp]["piece"] = len(ues)
            self.send(inp, Bids(**curves._asdict()))
        granted = np.zeros(len(self.bits))
        for inp, (ues, _) in bids.items():
            granted += sum_by(ues, (yield from self.receive(inp, Shares)).time, len(self.bits))
        snr = self.snr[self.link]
        time, power = use_time(self.settings.radio, snr, self.bits, value, granted)
        sent = total(self.rate_on(self.link, power) * time)
        energy = total(power * time) + self.local_energy(sent)
        self.send(DATACENTER, Outcome(energy_j=energy, throughput_bits=sent))
        return time, power

    def mix(
        self, short: tuple[Floats, Floats], enough: tuple[Floats, Floats], share: float
    ) -> tuple[Floats, Floats]:
        """Mix times and bits. The problem is convex in those, so the mix is feasible too."""
        if share == 1:
            return enough
        settings, snr = self.settings.radio, self.snr[self.link]
        parts = [((1 - share) * short[0], short[1]), (share * enough[0], enough[1])]
        time = parts[0][0] + parts[1][0]
        bits = np.add(*(part * self.rate_on(self.link, power) for part, power in parts))
        power = radio.power_to_send(settings, snr, bits, np.maximum(time, 1e-200))
        return time, np.clip(
            power, np.minimum(short[1], enough[1]), np.maximum(short[1], enough[1])
        )
