"""The coordinator's part of Algorithm 3: the stopping criteria, and why a gap may stay wide."""

import math
from collections import defaultdict
from functools import partial

import numpy as np

from greenmec.agents.methods.admm import schedule
from greenmec.agents.methods.admm.messages import BoundTerms, Decision, Residuals
from greenmec.agents.roles import Coordinator
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics.names import DATACENTER
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.scale import Scale
from greenmec.offloading.model.settings import Algorithm, Radio, Shared
from greenmec.offloading.results.result import Assignment
from greenmec.offloading.solvers.bound import lower_bound

_NOTABLE = 0.03  # share of the energy
_FULL = 0.99


class AdmmCoordinator(Coordinator):
    converged: bool

    def solve(self) -> Stage:
        self.iteration += 1
        reports = yield from self.gather(self.mvnos, Residuals)
        self.converged = self.step6_test(reports)
        stop = self.converged or self.iteration >= self.settings.algorithm.max_iterations
        self.broadcast(self.mvnos, Decision(stop=stop))
        return self.close if stop else self.solve

    def step6_test(self, reports: list[Residuals]) -> bool:
        """‖a − y‖ ≤ ε1 and ‖Δa‖ ≤ ε2."""
        algorithm = self.settings.algorithm
        primal = math.sqrt(sum(report.primal_squared for report in reports))
        change = math.sqrt(sum(report.change_squared for report in reports))
        self.record(
            energy_j=sum(report.energy_j for report in reports),
            throughput_bits=sum(report.throughput_bits for report in reports),
            primal_residual_ms=primal,
            change_ms=change,
            rho=schedule.rho(self.settings.algorithm, self.iteration, self.is_warm),
            inner_iterations=reports[0].inner_iterations,
        )
        return primal <= algorithm.primal_tolerance and change <= algorithm.change_tolerance

    def close(self) -> Stage:
        for axes in self.axes.values():
            axes["attempt"] = schedule.bound_attempts(self.iteration)
        costs = sum(part.terms for part in (yield from self.gather(self.mvnos, BoundTerms)))
        prices = sum(part.terms for part in (yield from self.gather(self.inps, BoundTerms)))
        floor_prices = (yield from self.receive(DATACENTER, BoundTerms)).terms
        bounds = [
            (lower_bound(self.settings, self.task_bits, cost, price_sum, mu), mu)
            for cost, price_sum, mu in np.column_stack([costs, prices, floor_prices]).tolist()
        ]
        return (
            yield from self.finish(
                converged=self.converged,
                bound=max(bound for bound, _ in bounds),
                capacity=min(self.capacity_implied_by(*attempt) for attempt in bounds),
                explain=partial(likely_causes, self.settings, self.stations),
            )
        )


def likely_causes(
    settings: Shared, stations: int, allocation: list[Assignment], energy: float
) -> str:
    cells = defaultdict(list)
    for row in allocation:
        if row.offloaded_bits > 0:
            cells[row.sbs].append(row)
    radio, causes = settings.radio, []
    wasted = sum(_saved_by_slowing_down(radio, senders) for senders in cells.values())
    if wasted > _NOTABLE * energy:
        causes.append(
            f"the paper's rule (53) does not lower the power of a phone whose task already fits, "
            f"which wastes at least {math.floor(100 * wasted / energy)}% of this energy; "
            "algorithm.settle = true mends that"
        )
    crowded = sum(
        len(senders) > 1 and sum(row.time_s for row in senders) > _FULL * radio.uplink_s
        for senders in cells.values()
    )
    if crowded and len(cells) < stations:
        causes.append(
            f"phones crowd {counted(crowded, 'cell')} and leave {stations - len(cells):,} unused, "
            "since in Algorithm 3 phones with like gains choose alike"
        )
    scale = Scale.of(radio, settings.task, Algorithm())
    if settings.algorithm.scale == "paper" and not all(0.1 <= factor <= 10 for factor in scale):
        causes.append(
            "ρ and the starting values suit the paper's scale and not this problem's, as "
            'format = 1 or algorithm.scale = "paper" asks'
        )
    return "; and ".join(causes)


def _saved_by_slowing_down(radio: Radio, senders: list[Assignment]) -> float:
    """The energy saved if these UEs sent the same bits over all of their cell's time."""
    stretch = max(radio.uplink_s / sum(row.time_s for row in senders), 1.0)
    saved = 0.0
    for row in senders:
        nats = row.offloaded_bits / row.time_s * math.log(2) / radio.bandwidth_hz
        snr = math.expm1(nats) / row.power_w
        power = max(math.expm1(nats / stretch) / snr, radio.power_min_w)
        saved += row.time_s * (row.power_w - power * nats / math.log1p(power * snr))
    return saved
