"""The coordinator's part of method `pricing`: it keeps the bound, and says when to stop."""

import math

from greenmec.agents.methods.pricing import market
from greenmec.agents.methods.pricing.messages import (
    EXCHANGE,
    PRICES,
    CellTotals,
    Continue,
    Profit,
    Settled,
    UeTotals,
    Verdict,
)
from greenmec.agents.methods.pricing.party import Passing
from greenmec.agents.methods.pricing.subsets.messages import SUBSETS, Proof, Refine
from greenmec.agents.methods.settlement.messages import SETTLEMENT
from greenmec.agents.roles import Coordinator
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics.names import DATACENTER
from greenmec.offloading.model.bound import lower_bound
from greenmec.offloading.model.outcome import meets_floor

_MOST_PASSES = 8
_MOST_SUBSET_ROUNDS = 300
_WIDE_GAP = 0.01  # a narrower one is not worth the search over subsets
_WIDE_IF_WARM = 5  # times the target gap
_NEAR_ENOUGH = 2  # times the target gap, within which another pass is not worth its messages
_WORTHWHILE_GAIN = 0.01  # of the target gap, for another round of exchange


class PricingCoordinator(Passing, Coordinator):
    refined = False

    def solve(self) -> Stage:
        self.bound, self.capacity = 0.0, math.inf
        self.best: tuple[float, float] | None = None  # bits short of the floor, then energy
        self.passes = 0
        algorithm = self.settings.algorithm
        self.cut_short = algorithm.max_iterations < market.wanted_pace(self, 0, 0.0).rounds
        return self.begin_pass(0.0)

    def begin_pass(self, floor_price: float) -> Stage:
        self.passes += 1
        self.count_a_pass(floor_price)
        self.floor_price, self.round = floor_price, self.pace.silent_rounds
        self.iteration += self.round
        self.pass_bound, self.last_cost = -math.inf, math.inf
        return self.prices()

    def note(
        self, stage: str, energy: float | None, bits: float | None, overload: float | None
    ) -> None:
        self.record(
            stage=stage,
            energy_j=energy,
            throughput_bits=bits,
            lower_bound_j=self.bound,
            overload_ms=overload,
            floor_price=self.floor_price,
        )

    def prices(self) -> Stage:
        self.iteration += 1
        ues = yield from self.gather(self.mvnos, UeTotals)
        cells = yield from self.gather(self.inps, CellTotals)
        costs, prices = sum(p.least_cost_j for p in ues), sum(p.price_sum_w for p in cells)
        bound = lower_bound(self.settings, self.task_bits, costs, prices, self.floor_price)
        self.pass_bound, self.bound = max(self.pass_bound, bound), max(self.bound, bound)
        self.capacity = min(self.capacity, self.capacity_implied_by(bound, self.floor_price))
        overload = 1e3 * math.sqrt(sum(part.overload_squared for part in cells))
        self.note(
            PRICES, sum(p.energy_j for p in ues), sum(p.throughput_bits for p in ues), overload
        )
        self.round += 1
        return self.prices if self.round < self.pace.rounds else self.exchange

    def exchange(self) -> Stage:
        """Go on while moves gain, and the energy at this μ is not yet proved near its bound."""
        self.iteration += 1
        profit = sum(part.joules for part in (yield from self.gather(self.inps, Profit)))
        task, target = self.settings.task, self.settings.algorithm.target_gap
        cost = task.local_j_per_bit * self.task_bits - profit
        cost += self.floor_price * task.min_throughput_bits
        if self.passes == 1 and self.last_cost == math.inf:
            self.first_gap = 1 - self.pass_bound / cost if cost else 0.0
        # What one search leaves of a warm gap is mostly the bound's, and no move would close it.
        slack = _NEAR_ENOUGH if self.is_warm and self.last_cost < math.inf else 1
        search = cost - self.pass_bound > slack * target * abs(cost)
        search &= self.last_cost - cost > _WORTHWHILE_GAIN * target * abs(cost)
        search = search and self.has_room_for(2)
        self.last_cost = cost
        self.broadcast(self.bundle.peers, Continue(search=search))
        self.note(EXCHANGE, None if self.floor_price else cost, None, None)
        return self.exchange if search else self.settlement

    def hint_for_next_period(self) -> int:
        return market.next_warm_rounds(self, self.first_gap)

    def has_room_for(self, iterations: int) -> bool:
        self.cut_short |= self.iteration + iterations > self.settings.algorithm.max_iterations
        return not self.cut_short

    def settlement(self) -> Stage:
        self.iteration += 1
        settled = yield from self.receive(DATACENTER, Settled)
        self.note(SETTLEMENT, settled.energy_j, settled.throughput_bits, None)
        shortfall = self.settings.task.min_throughput_bits - settled.throughput_bits
        if meets_floor(self.settings, settled.throughput_bits):
            shortfall = 0.0
        best = self.best is None or (shortfall, settled.energy_j) < self.best
        self.best = min(self.best or (math.inf, 0.0), (shortfall, settled.energy_j))

        algorithm = self.settings.algorithm
        proved = not self.best[0] and self.best[1] <= self.bound * (1 + algorithm.target_gap)
        hopeless = not meets_floor(self.settings, self.capacity)
        price = settled.next_floor_price
        if proved or hopeless or self.refined or self.passes == _MOST_PASSES:
            price = None
        if price is not None and not self.has_room_for(self.length_of_a_pass(price)):
            price = None
        if price is None and not (proved or hopeless) and (rounds := self.rounds_of_subsets()):
            self.refined, (missing, energy) = True, self.best
            order = Refine(best=best, energy_j=energy, floor_met=not missing, rounds=rounds)
            self.broadcast(self.bundle.peers, order)
            return self.subsets
        if price is None and not hopeless and self.quick_pass_fell_short():
            price = 0.0
        self.broadcast(self.bundle.peers, Verdict(best=best, next_floor_price=price))
        if price is not None:
            return (yield from self.begin_pass(price))
        return (
            yield from self.finish(
                converged=proved or not self.cut_short, bound=self.bound, capacity=self.capacity
            )
        )

    def length_of_a_pass(self, floor_price: float) -> int:
        return market.pace_of(self, self.passes, floor_price).rounds + 2

    def quick_pass_fell_short(self) -> bool:
        """The first is repeated from its prices. Only a wide gap is then worth a full pass."""
        assert self.best
        algorithm, (missing, energy) = self.settings.algorithm, self.best
        most_passes = 1 if self.is_warm or self.floor_price else 2
        if algorithm.price_rounds or self.passes > most_passes or self.refined:
            return False
        enough = max(_NEAR_ENOUGH * algorithm.target_gap, _WIDE_GAP if self.passes > 1 else 0.0)
        wide = missing > 0 or energy > self.bound * (1 + enough)
        return wide and self.iteration + self.length_of_a_pass(0.0) <= algorithm.max_iterations

    def rounds_of_subsets(self) -> int:
        """How long to search on, once the passes are over: 0 unless they left a wide gap."""
        assert self.best
        algorithm, (missing, energy) = self.settings.algorithm, self.best
        wide_gap = _WIDE_GAP
        if self.is_warm:
            if self.quick_pass_fell_short():
                return 0
            wide_gap = max(wide_gap, _WIDE_IF_WARM * algorithm.target_gap)
        wide = missing or energy > self.bound * (1 + wide_gap)
        if self.refined or not wide or self.links > algorithm.subset_links:
            return 0
        return max(min(algorithm.max_iterations - self.iteration - 1, _MOST_SUBSET_ROUNDS), 0)

    def subsets(self) -> Stage:
        self.iteration += 1
        proof = yield from self.receive(DATACENTER, Proof)
        self.bound = max(self.bound, proof.bound_j)
        self.floor_price = proof.floor_price
        implied = self.capacity_implied_by(proof.free_bound_j, proof.floor_price)
        self.capacity = min(self.capacity, implied)
        self.note(SUBSETS, None, None, None)
        return self.settlement if proof.done else self.subsets
