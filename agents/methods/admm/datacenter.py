"""The data center's part of Algorithm 3."""

import math

import numpy as np

from greenmec.agents.methods.admm import messages, schedule
from greenmec.agents.methods.admm.schedule import MS
from greenmec.agents.methods.settlement import settle_as_datacenter
from greenmec.agents.roles import DataCenter
from greenmec.agents.roles.agent import Stage, Waiting
from greenmec.offloading.basics.arrays import Floats, Ints, total
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.solvers.projections import project_on_floor


class AdmmDataCenter(DataCenter):
    rate: Floats  # of all links, end to end
    parts: dict[str, tuple[int, int]]  # where each MVNO's begin and end
    floor_price: float
    kept_prices: list[float]

    def solve(self) -> Stage:
        yield from self.step1_initialise()
        return self.iterate

    def iterate(self) -> Stage:
        if self.iteration:
            coming = yield from self.next_kind(
                self.mvnos[0], messages.LocalCopy, messages.LinksInUse, messages.Volume
            )
            if coming is messages.Volume:
                return self.close
        self.iteration += 1
        yield from self.step2_algorithm1()
        if schedule.keeps_prices(self.iteration):
            self.kept_prices.append(self.floor_price)
        return self.iterate

    def step1_initialise(self) -> Waiting[None]:
        rates = yield from self.gather(self.mvnos, messages.Rates)
        self.rate = np.concatenate([part.rate for part in rates])
        self.parts = {}
        end = 0
        for mvno, part in zip(self.mvnos, rates, strict=True):
            self.axes[mvno]["link"] = len(part.rate)
            self.parts[mvno] = end, (end := end + len(part.rate))
        self.kept_prices = [0.0]

    def step2_algorithm1(self) -> Waiting[None]:
        algorithm = self.settings.algorithm
        rho_s = algorithm.rho_inner
        in_use = None if algorithm.inner_loop == "joint" else (yield from self.links_in_use())
        for inner_iteration in range(1, algorithm.max_inner_iterations + 1):
            copies = yield from self.gather(self.mvnos, messages.LocalCopy)
            for (start, end), copy in zip(self.parts.values(), copies, strict=True):
                if copy.rate is not None:
                    self.rate[start:end] = copy.rate
            a = np.concatenate([copy.a for copy in copies])
            point = a + np.concatenate([copy.nu for copy in copies]) / rho_s
            floor = self.settings.task.min_throughput_bits
            if in_use is None:
                g, distance = project_on_floor(point, self.rate, floor)  # (30), (32)
            else:
                # Each UE counts once for the floor, and all its candidates feel the floor's price.
                _, distance = project_on_floor(point[in_use], self.rate[in_use], floor)
                g = point + distance * self.rate
            self.floor_price = rho_s * distance / MS  # μ, in J/bit
            last = inner_iteration == algorithm.max_inner_iterations
            done = self.residual(a - g) <= algorithm.inner_tolerance or last
            for mvno, (start, end) in self.parts.items():
                self.send(mvno, messages.GlobalCopy(g=g[start:end], done=done))
            if done:
                return

    def residual(self, apart: Floats) -> float:
        if self.settings.algorithm.inner_loop == "joint":
            return math.sqrt(total(apart * apart))
        return abs(total(apart))  # the norm of a sum, as printed

    def links_in_use(self) -> Waiting[Ints]:
        parts = yield from self.gather(self.mvnos, messages.LinksInUse)
        starts = (start for start, _ in self.parts.values())
        return np.concatenate([at + part.link for at, part in zip(starts, parts, strict=True)])

    def close(self) -> Stage:
        """Ask for just enough of the spare time to reach the floor."""
        volumes = yield from self.gather(self.mvnos, messages.Volume)
        shortfall = self.settings.task.min_throughput_bits - sum(part.bits for part in volumes)
        spare = sum(part.spare_bits for part in volumes)
        share = min(shortfall / spare, 1.0) if shortfall > 0 and spare > 0 else 0.0
        prices = np.array([*self.kept_prices, self.floor_price])
        self.broadcast(self.mvnos, messages.TopUp(share=share, floor_prices=prices))
        self.send(COORDINATOR, messages.BoundTerms(terms=prices))
        if self.settings.algorithm.settle:
            yield from settle_as_datacenter(self, 0.0)
        return self.leave()
