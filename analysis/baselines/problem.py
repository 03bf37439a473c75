"""The model's problem, with what only a central solver needs, such as a settlement."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import lambertw

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, ratio, sum_by, total
from greenmec.offloading.model import problem as model
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.problem import Solution as Solution
from greenmec.offloading.model.settings import Radio, Shared, Task
from greenmec.offloading.results.totals import meets_floor
from greenmec.offloading.solvers import settlement, shares
from greenmec.offloading.solvers.power_control import controlled


@dataclass(frozen=True)
class Answer:
    """What a baseline found. `bound` is infinite if it proved that there is no allocation."""

    solution: Solution | None
    bound: float | None = None
    iterations: int = 0
    finished: bool = True


@dataclass(frozen=True)
class Problem(model.Problem):
    """`radio` and `task` describe every UE only where the settings do not depart from the paper."""

    settings: Shared

    @classmethod
    def of(cls, settings: Shared, layout: Layout) -> Self:
        return cls(**vars(model.Problem.of(settings, layout)), settings=settings)

    @property
    def radio(self) -> Radio:
        return self.settings.radio

    @property
    def task(self) -> Task:
        return self.settings.task

    @property
    def plan(self) -> str:
        return self.settings.interference.plan if self.settings.interference else "ignore"

    @property
    def one_watt(self) -> float:
        """The power of the paper's baselines, as far as (5) allows."""
        return min(max(1.0, self.radio.power_min_w), self.radio.power_max_w)

    @cached_property
    def every_link(self) -> Ints:
        return np.arange(len(self.ue))

    @cached_property
    def bits(self) -> Floats:
        """The task of each link's UE."""
        return self.task_bits[self.ue]

    @cached_property
    def local_j(self) -> float:
        """The cost of no offloading."""
        if self.settings.departs:
            return total(self.local_cost)
        return self.task.local_j_per_bit * total(self.task_bits)

    @cached_property
    def opening_cost(self) -> Floats:
        return self.upkeep.opening_cost if self.upkeep else np.zeros(self.stations)

    def strongest(self) -> Ints:
        """By gain, as a phone would choose. A wider band has more noise, and is no weaker.

        An SBS that is not active sends no signal.
        """
        band = self.servers.bandwidth_hz / self.radio.bandwidth_hz
        return self.ues.argmin(-self.snr * (band * self.servers.active)[self.sbs])

    def longest(self, link: Ints, power: Floats | float) -> Floats:
        bits, deadline = self.bits[link], self.devices.deadline_s[self.ue[link]]
        return bits / np.maximum(self.rate(link, power), bits / deadline)

    def power_for(self, link: Ints, rate: Floats) -> Floats:
        """The power in range that comes closest to this rate."""
        nats = np.minimum(rate * math.log(2) / self.servers.bandwidth_hz[self.sbs[link]], 300)
        return self._in_range(link, np.expm1(nats) / self.snr[link])

    def cheapest_power(self, link: Ints, price: Floats) -> Floats:
        """The power in range that minimises (P + price) / r(P), by Lambert's W."""
        scaled = price * self.snr[link]
        exact = 1 + lambertw((np.maximum(scaled, 1e-8) - 1) / math.e).real
        # Near its branch point W loses its digits, and its series takes over.
        small = np.sqrt(2 * np.minimum(scaled, 1e-8))
        nats = np.where(scaled < 1e-8, small * (1 - small / 3), exact)
        return self._in_range(link, np.expm1(nats) / self.snr[link])

    def _in_range(self, link: Ints, power: Floats) -> Floats:
        ue = self.ue[link]
        return np.clip(power, self.devices.power_min_w[ue], self.devices.power_max_w[ue])

    def with_floor(self, bits: float) -> Self:
        task = self.task.model_copy(update={"min_throughput_bits": bits})
        settings = self.settings.model_copy(update={"task": task})
        return replace(self, floor_bits=bits, settings=settings)

    def at_power(self, power: float) -> Self:
        radio = self.radio.model_copy(update={"power_min_w": power, "power_max_w": power})
        fixed = np.broadcast_to(power, len(self.task_bits))
        return replace(
            self,
            devices=replace(self.devices, power_min_w=fixed, power_max_w=fixed),
            settings=self.settings.model_copy(update={"radio": radio}),
        )


class Settled(NamedTuple):
    solution: Solution
    cell_price: Floats  # of a second of air in each UE's cell
    meets_floor: bool  # if not, the solution sends as much as it can


def settle(problem: Problem, link: Ints, served: Bools | None = None) -> Settled:
    """A UE that is not `served` sends nothing, and nor does one that its cell turns away.

    A cell turns all away and sleeps if they gain less than it costs, and the floor allows.
    """
    served = np.ones(len(link), bool) if served is None else served
    settled = _settled(problem, link, served)
    if not (problem.opening_cost.any() and settled.meets_floor):
        return settled
    best = _Trial.of(problem, served, settled)
    while True:
        # The floor may need some of the losers, and some may lose only by the others' interference.
        last, losers = best, best.losers
        while len(losers):
            fewer = last.served & ~np.isin(problem.sbs[link], losers)
            tried = _Trial.of(problem, fewer, _settled(problem, link, fewer))
            if tried.settled.meets_floor and tried.cost < best.cost:
                best = tried
            elif best is not last:
                break
            losers = losers[: len(losers) // 2]
        if best is last:
            return best.settled


class _Trial(NamedTuple):
    served: Bools
    settled: Settled
    cost: float
    losers: Ints  # the cells that cost more than their senders gain, the worst for each bit first

    @classmethod
    def of(cls, problem: Problem, served: Bools, settled: Settled) -> Self:
        link, time, power, *_ = solution = settled.solution
        heard = problem if problem.plan == "ignore" else problem.at(1 + problem.caused(solution))
        bits, devices = heard.delivered(solution), problem.devices
        kept, done_s = problem.task_bits - bits, problem.account(solution, bits).finish_s
        spent = model.Work.of(devices, kept, time > 0, power * time, done_s).cost
        spent += problem.fixed_cost(link)
        spent += problem.bit_cost(link) * bits
        gain = (problem.local_cost * (bits >= problem.least_bits) - spent) * (time > 0)
        gain, sent = (sum_by(problem.sbs[link], each, problem.stations) for each in (gain, bits))
        loss = ratio(problem.opening_cost - gain, sent) * (problem.opening_cost > 0)
        losers = np.argsort(-loss, kind="stable")[: (loss > 0).sum()]
        return cls(served, settled, problem.cost(solution, bits), losers)


def _settled(problem: Problem, link: Ints, served: Bools) -> Settled:
    if (plan := problem.plan) != "ignore" or problem.settings.departs:
        shared = (
            shares.settle(problem, link, shares.admit(problem, link, served))
            if plan == "ignore"
            else controlled(problem, link, served, is_priced=plan == "priced")
        )
        assert shared, "those who are admitted fit"
        price = shared.air_price[problem.sbs[link]] / problem.devices.deadline_s
        return Settled(shared.solution, price, shared.meets_floor)
    time, price = np.zeros((2, len(link)))
    power, own = np.full(len(link), problem.radio.power_min_w), link[served]
    time[served], power[served], price[served] = settlement.settle(
        problem.radio, problem.task, problem.sbs[own], problem.snr[own], problem.bits[own]
    )
    solution = Solution(link, time, power)
    return Settled(solution, price, meets_floor(problem.settings, total(problem.sent(solution))))
