"""The data center's part of Algorithm 3."""

import math

import numpy as np

from greenmec.agents.methods.admm import schedule
from greenmec.agents.methods.admm.messages import (
    BoundTerms,
    GlobalCopy,
    LocalCopy,
    Rates,
    TopUp,
    Volume,
)
from greenmec.agents.methods.admm.schedule import MS
from greenmec.agents.roles import DataCenter
from greenmec.agents.roles.agent import Stage, Waiting
from greenmec.offloading.basics.arrays import total
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.model.projections import project_on_floor


class AdmmDataCenter(DataCenter):
    def solve(self) -> Stage:
        yield from self.step1_initialise()
        return self.iterate

    def iterate(self) -> Stage:
        if self.iteration:
            coming = yield from self.next_kind(self.mvnos[0], LocalCopy, Volume)
            if coming is Volume:
                return self.close
        self.iteration += 1
        yield from self.step2_algorithm1()
        if schedule.keeps_prices(self.iteration):
            self.kept_prices.append(self.floor_price)
        return self.iterate

    def step1_initialise(self) -> Waiting[None]:
        rates = yield from self.gather(self.mvnos, Rates)
        self.rate = np.concatenate([part.rate for part in rates])
        self.parts: dict[str, tuple[int, int]] = {}
        end = 0
        for mvno, part in zip(self.mvnos, rates, strict=True):
            self.axes[mvno]["link"] = len(part.rate)
            self.parts[mvno] = end, (end := end + len(part.rate))
        self.kept_prices = [0.0]

    def step2_algorithm1(self) -> Waiting[None]:
        algorithm = self.settings.algorithm
        rho_s = algorithm.rho_inner
        for inner_iteration in range(1, algorithm.max_inner_iterations + 1):
            copies = yield from self.gather(self.mvnos, LocalCopy)
            for (start, end), copy in zip(self.parts.values(), copies, strict=True):
                if copy.rate is not None:
                    self.rate[start:end] = copy.rate
            a = np.concatenate([copy.a for copy in copies])
            point = a + np.concatenate([copy.nu for copy in copies]) / rho_s
            floor = self.settings.task.min_throughput_bits
            g, distance = project_on_floor(point, self.rate, floor)  # (30), (32)
            self.floor_price = rho_s * distance / MS  # μ, in J/bit
            apart = a - g
            done = math.sqrt(total(apart * apart)) <= algorithm.inner_tolerance
            done = done or inner_iteration == algorithm.max_inner_iterations
            for mvno, (start, end) in self.parts.items():
                self.send(mvno, GlobalCopy(g=g[start:end], done=done))
            if done:
                return

    def close(self) -> Stage:
        """Ask for just enough of the spare time to reach the floor."""
        volumes = yield from self.gather(self.mvnos, Volume)
        shortfall = self.settings.task.min_throughput_bits - sum(part.bits for part in volumes)
        spare = sum(part.spare_bits for part in volumes)
        share = min(shortfall / spare, 1.0) if shortfall > 0 and spare > 0 else 0.0
        prices = np.array([*self.kept_prices, self.floor_price])
        self.broadcast(self.mvnos, TopUp(share=share, floor_prices=prices))
        self.send(COORDINATOR, BoundTerms(terms=prices))
        return self.leave()
