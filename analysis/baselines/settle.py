"""The model's settlement, for a central solver's choice of links."""

from typing import NamedTuple

import numpy as np

from greenmec.analysis.baselines.problem import Problem, Solution
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, total
from greenmec.offloading.model import settlement
from greenmec.offloading.model.outcome import FLOOR_SLACK


class Settled(NamedTuple):
    solution: Solution
    cell_price: Floats  # of each UE's cell
    meets_floor: bool  # if not, the solution sends as much as it can


def settle(problem: Problem, link: Ints, served: Bools | None = None) -> Settled:
    """A UE that is not `served` sends nothing."""
    ues = np.arange(len(link)) if served is None else np.flatnonzero(served)
    time, price = np.zeros((2, len(link)))
    power, own = np.full(len(link), problem.radio.power_min_w), link[ues]
    time[ues], power[ues], price[ues] = settlement.settle(
        problem.radio, problem.task, problem.sbs[own], problem.snr[own], problem.bits[own]
    )
    solution, needed = Solution(link, time, power), problem.task.min_throughput_bits
    return Settled(solution, price, total(problem.sent(solution)) >= needed * (1 - FLOOR_SLACK))
