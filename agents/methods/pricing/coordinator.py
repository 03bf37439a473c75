"""The coordinator's part of method `pricing`: it keeps the bounds, and gives the orders."""

import math
from dataclasses import replace

from greenmec.agents.methods.branch_and_price.messages import SUBSETS, Proof, Refine
from greenmec.agents.methods.market import Bounds
from greenmec.agents.methods.pricing import decisions, messages, passes
from greenmec.agents.methods.pricing.decisions import BranchAndPrice, NewPass, Situation, Stop
from greenmec.agents.methods.pricing.passes import PricingRole
from greenmec.agents.methods.settlement import SETTLEMENT
from greenmec.agents.roles import Coordinator
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics.names import DATACENTER
from greenmec.offloading.results.totals import meets_floor
from greenmec.offloading.solvers.bound import lower_bound


class PricingCoordinator(PricingRole, Coordinator):
    bounds: Bounds
    cut_short: bool = False  # whether the cap on iterations has refused needed work
    has_branched: bool = False
    gap_after_prices: float  # in the first pass, before any exchange
    # Of the current pass, at its μ: its best bound, and its cost before the last search for moves.
    pass_bound: float
    last_cost: float

    def solve(self) -> Stage:
        self.bounds = Bounds()
        return self.begin_pass(0.0)

    def begin_pass(self, floor_price: float) -> Stage:
        self.plan_pass(floor_price)
        self.round = self.current.annealing.unreported_rounds
        self.iteration += self.round
        self.pass_bound, self.last_cost = -math.inf, math.inf
        return self.prices()

    def prices(self) -> Stage:
        self.iteration += 1
        ues = yield from self.gather(self.mvnos, messages.UeTotals)
        cells = yield from self.gather(self.inps, messages.CellTotals)
        costs, prices = sum(p.least_cost_j for p in ues), sum(p.price_sum_w for p in cells)
        floor_price = self.current.floor_price
        bound = lower_bound(self.settings, self.task_bits, costs, prices, floor_price)
        self.pass_bound = max(self.pass_bound, bound)
        self.bounds = self.bounds.with_proof(bound, self.capacity_implied_by(bound, floor_price))
        energy, bits = sum(p.energy_j for p in ues), sum(p.throughput_bits for p in ues)
        self.note(
            messages.PRICES, energy, bits, 1e3 * math.sqrt(sum(p.overload_squared for p in cells))
        )
        self.round += 1
        return self.prices if self.round < self.current.annealing.rounds else self.exchange

    def exchange(self) -> Stage:
        self.iteration += 1
        profit = sum(part.joules for part in (yield from self.gather(self.inps, messages.Profit)))
        task, floor_price = self.settings.task, self.current.floor_price
        cost = task.local_j_per_bit * self.task_bits - profit
        cost += floor_price * task.min_throughput_bits
        if self.current.number == 1 and self.last_cost == math.inf:
            self.gap_after_prices = 1 - self.pass_bound / cost if cost else 0.0
        search, self.cut_short = decisions.after_exchange(
            self.situation(), self.pass_bound, self.last_cost, cost
        )
        self.last_cost = cost
        self.broadcast(self.bundle.peers, messages.Continue(search=search))
        self.note(messages.EXCHANGE, None if floor_price else cost)
        return self.exchange if search else self.settlement

    def settlement(self) -> Stage:
        self.iteration += 1
        settled = yield from self.receive(DATACENTER, messages.Settled)
        self.note(SETTLEMENT, settled.energy_j, settled.throughput_bits)
        shortfall = self.settings.task.min_throughput_bits - settled.throughput_bits
        if meets_floor(self.settings, settled.throughput_bits):
            shortfall = 0.0
        best = self.bounds.is_beaten_by(shortfall, settled.energy_j)
        bounds = self.bounds = self.bounds.with_allocation(shortfall, settled.energy_j)
        peers, now = self.bundle.peers, self.situation()
        order, self.cut_short = decisions.after_settlement(now, settled.next_floor_price)
        match order:
            case NewPass(floor_price):
                self.broadcast(peers, messages.Verdict(best=best, next_floor_price=floor_price))
                return (yield from self.begin_pass(floor_price))
            case BranchAndPrice(rounds):
                self.has_branched, met = True, not bounds.shortfall_bits
                refine = Refine(best=best, energy_j=bounds.upper_j, floor_met=met, rounds=rounds)
                self.broadcast(peers, refine)
                return self.branch_and_price
            case Stop(converged):
                self.broadcast(peers, messages.Verdict(best=best, next_floor_price=None))
                bound, capacity = bounds.lower_j, bounds.capacity_bits
                return (yield from self.finish(converged=converged, bound=bound, capacity=capacity))

    def branch_and_price(self) -> Stage:
        self.iteration += 1
        proof = yield from self.receive(DATACENTER, Proof)
        self.current = replace(self.current, floor_price=proof.floor_price)
        capacity = self.capacity_implied_by(proof.free_bound_j, proof.floor_price)
        self.bounds = self.bounds.with_proof(proof.bound_j, capacity)
        self.note(SUBSETS)
        return self.settlement if proof.done else self.branch_and_price

    def situation(self) -> Situation:
        return Situation(
            planner=self.planner,
            current=self.current,
            iteration=self.iteration,
            links=self.links,
            bounds=self.bounds,
            floor_is_out_of_reach=not meets_floor(self.settings, self.bounds.capacity_bits),
            has_branched=self.has_branched,
            cut_short=self.cut_short,
        )

    def hint_for_next_period(self) -> int:
        return passes.next_hint(self.settings, self.hint, self.gap_after_prices)

    def note(
        self,
        stage: str,
        energy_j: float | None = None,
        bits: float | None = None,
        overload_ms: float | None = None,
    ) -> None:
        self.record(
            stage=stage,
            energy_j=energy_j,
            throughput_bits=bits,
            lower_bound_j=self.bounds.lower_j,
            overload_ms=overload_ms,
            floor_price=self.current.floor_price,
        )
