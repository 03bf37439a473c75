"""The coordinator's part of method `bidding`: it keeps the bounds and the floor."""

import numpy as np

from greenmec.agents.methods.bidding import decisions
from greenmec.agents.methods.bidding.decisions import Cycle, Situation
from greenmec.agents.methods.bidding.messages import Order, Standing
from greenmec.agents.methods.bidding.plans import Plan, ladder
from greenmec.agents.methods.bidding.reasons import why_above_the_target
from greenmec.agents.methods.bidding.rewards import Brief
from greenmec.agents.methods.bidding.role import BiddingRole
from greenmec.agents.methods.branch_and_price.messages import SUBSETS, Proof, Refine
from greenmec.agents.methods.market import Bounds
from greenmec.agents.roles import Coordinator
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics.names import DATACENTER
from greenmec.offloading.results.totals import meets_floor
from greenmec.offloading.solvers.bound import lower_bound
from greenmec.offloading.solvers.settlement.floor import (
    FloorSearch,
    Mixture,
    Point,
    unlimited_price,
)
from greenmec.protocol.messages.common import Ready


class BiddingCoordinator(BiddingRole, Coordinator):
    bounds: Bounds
    cycles: list[Cycle]
    next_hint: int = 0
    cells_linger: bool = False

    def set_up(self) -> Stage:
        self.is_set_up, self.cycles = True, []
        self.open_at(self.handed_on if self.hint else 0.0)
        return self.judge_a_cycle()

    def hand_on(self) -> float:
        return self.plan.floor_price

    def hint_for_next_period(self) -> int:
        return self.next_hint

    def judge_a_cycle(self) -> Stage:
        self.iteration += self.plan.trips
        price_sets = len(self.plan.progress) + self.plan.afresh
        for mvno in self.mvnos:
            self.axes[mvno] |= {"rung": len(self.plan.rungs), "prices": price_sets}
        parts = yield from self.gather(self.mvnos, Standing)
        self.cells_linger = bool(parts[0].lingers)
        if not self.cycles:
            inps = Ready(sites=parts[0].stations, capacity_bits=parts[0].stations_capacity_bits)
            self.bounds = Bounds(capacity_bits=self.add_up(parts, [inps]))
        return (yield from self.judge(parts))

    def judge(self, parts: list[Standing]) -> Stage:
        best = self.weigh(parts)
        now, has_come = self.situation(), self.hands_in_at_once
        self.order(decisions.within_cap(now, decisions.next_plan(now)), best)
        self.next_hint = decisions.next_hint(now)
        if best and (has_come or self.hands_in):
            yield from self.keep(bound=now.bound)
        elif has_come:
            yield from self.proposals()
        return (yield from self.go_on(now, bool(best)))

    def go_on(self, now: Situation, is_best: bool) -> Stage:
        if self.plan.is_over_subsets:
            met, rounds = not self.bounds.shortfall_bits, decisions.rounds_for(now, self.plan)
            terms = Refine(best=is_best, energy_j=self.bounds.upper_j, floor_met=met, rounds=rounds)
            if self.plan.action == "reward":
                terms = Brief(bound_j=self.bounds.lower_j, stations=self.stations, **vars(terms))
            self.send(DATACENTER, terms)
            return self.branch_and_price
        if self.plan.action != "stop":
            return self.judge_a_cycle
        return (yield from self.conclude(now))

    def conclude(self, now: Situation) -> Stage:
        converged, reason = decisions.has_converged(now), why_above_the_target(now)
        bound, capacity = now.bound, self.bounds.capacity_bits
        return self.finish(converged=converged, bound=bound, capacity=capacity, reason=reason)

    def prove(self, ue_costs: float, price_sum: float) -> None:
        floor_price = self.plan.floor_price
        bits = 0.0 if self.market.counts_local_cost else self.task_bits
        bound = lower_bound(self.settings, bits, ue_costs, price_sum, floor_price)
        self.bounds = self.bounds.with_proof(bound, self.capacity_implied_by(bound, floor_price))

    def weigh(self, parts: list[Standing]) -> Mixture | None:
        """The cycle's allocation, as a mix of two rungs, if it is the best so far."""
        for place, price_sum in enumerate(parts[0].price_sum.tolist()):
            self.prove(sum(float(part.least_cost[place]) for part in parts), price_sum)
        rungs, floor = self.rungs_in(parts), self.settings.task.min_throughput_bits
        mixture = rungs.mixture(floor)
        _, energy_j, sent = mixture.point
        shortfall = self.shortfall(sent)
        is_best = self.bounds.is_beaten_by(shortfall, energy_j)
        self.bounds = self.bounds.with_allocation(shortfall, energy_j)
        self.cycles.append(Cycle(self.plan, rungs, self.bounds))
        self.note(self.plan.action, energy_j, sent)
        return mixture if is_best else None

    def rungs_in(self, parts: list[Standing]) -> FloorSearch:
        energy, bits = np.add.reduce([(part.energy, part.bits) for part in parts]).tolist()
        return FloorSearch(list(map(Point, self.plan.rungs, energy, bits)))

    def shortfall(self, bits: float) -> float:
        is_met = meets_floor(self.settings, bits)
        return 0.0 if is_met else self.settings.task.min_throughput_bits - bits

    def order(self, plan: Plan, best: Mixture | None, keeps: bool | None = None) -> None:
        short, enough, share = best[:3] if best else (0, 0, 1.0)
        order = Order(
            best=best is not None,
            short=short,
            enough=enough,
            share_of_enough=share,
            keeps=keeps,
            **vars(plan),
        )
        self.broadcast(self.bundle.peers, order)
        self.adopt(plan)

    def branch_and_price(self) -> Stage:
        """Or the search by rewards, which reports in the same way."""
        self.iteration += 1
        proof = yield from self.receive(DATACENTER, Proof)
        capacity = self.capacity_implied_by(proof.free_bound_j, proof.floor_price)
        self.bounds = self.bounds.with_proof(proof.bound_j, capacity)
        self.note(SUBSETS if self.plan.action == "branch" else self.plan.action)
        if not proof.done:
            return self.branch_and_price
        self.cycles.append(Cycle(self.plan, FloorSearch(), self.bounds))
        self.order(Plan("settle", ladder(proof.floor_price or self.plan.floor_price)), None)
        return self.judge_a_cycle

    def situation(self) -> Situation:
        radio = self.settings.radio
        on_air_j = radio.power_max_w * radio.uplink_s * min(self.ues, self.stations)
        if self.most_cost_j is not None and self.cycles:  # the settings do not describe the devices
            on_air_j = self.cycles[0].rungs.points[0].energy or self.most_cost_j
        return Situation(
            settings=self.settings,
            cycles=self.cycles,
            hint=self.hint,
            trips=self.iteration,
            links=self.links,
            inps=len(self.inps),
            stations=self.stations,
            has_loose_bound=self.market.has_loose_bound,
            has_rewards=self.market.has_rewards,
            cells_linger=self.cells_linger,
            likely_price=on_air_j / max(self.settings.task.min_throughput_bits, 1.0),
            unlimited_price=unlimited_price(
                self.settings, self.ues, self.task_bits, self.most_cost_j
            ),
        )

    def note(self, stage: str, energy_j: float | None = None, bits: float | None = None) -> None:
        self.record(
            stage=stage,
            **{self.market.minimises: energy_j},
            throughput_bits=bits,
            lower_bound_j=self.bounds.lower_j if self.cycles else None,
            floor_price=self.plan.floor_price,
        )
