"""The model's settlement, for a central solver's choice of links."""

from typing import NamedTuple

import numpy as np

from greenmec.analysis.baselines.problem import Problem, Solution
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, total
from greenmec.offloading.results.outcome import meets_floor
from greenmec.offloading.solvers import settlement, shares


class Settled(NamedTuple):
    solution: Solution
    cell_price: Floats  # of a second of air in each UE's cell
    meets_floor: bool  # if not, the solution sends as much as it can


def settle(problem: Problem, link: Ints, served: Bools | None = None) -> Settled:
    """A UE that is not `served` sends nothing, and nor does one that its cell turns away."""
    served = np.ones(len(link), bool) if served is None else served
    if problem.settings.departs:
        shared = shares.settle(problem, link, shares.admit(problem, link, served))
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
