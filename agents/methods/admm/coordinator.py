"""The coordinator's part of Algorithm 3: the stopping criteria of step 6."""

import math
from functools import partial

import numpy as np

from greenmec.agents.methods.admm import schedule
from greenmec.agents.methods.admm.causes import likely_causes
from greenmec.agents.methods.admm.messages import BoundTerms, Decision, Residuals
from greenmec.agents.roles import Coordinator
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics.names import DATACENTER
from greenmec.offloading.solvers.bound import lower_bound


class AdmmCoordinator(Coordinator):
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
