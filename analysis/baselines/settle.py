"""The best times and powers for one association, at any scale.

The problem is convex. Bisection finds the price of each cell's time and of the floor, and the
answers at the two ends of each bisection are mixed so that the constraint is met exactly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from greenmec.analysis.baselines.problem import Problem, Solution
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, ratio, sum_by
from greenmec.offloading.model.outcome import FLOOR_SLACK

_LOWEST, _HIGHEST_FLOOR_PRICE, _HIGHEST_CELL_PRICE = 1e-80, 1e40, 1e60
_HALVINGS = 40


class Settled(NamedTuple):
    solution: Solution
    cell_price: Floats
    meets_floor: bool  # if not, the solution sends as much as it can


def _bisect(too_low: Callable[[Floats], Bools], count: int, highest: float) -> list[Floats]:
    low, high = np.full(count, _LOWEST), np.full(count, highest)
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        rises = too_low(middle)
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    return [low, high]


def _share_cells(
    problem: Problem, link: Ints, task: Floats, value: float
) -> tuple[Floats, Floats, Floats]:
    """Each UE's time and bits when a bit is worth `value`, and each cell's price."""
    cell, uplink = problem.sbs[link], problem.radio.uplink_s

    def answer(price: Floats) -> tuple[Floats, Floats, Floats]:
        power = problem.cheapest_power(link, price[cell])
        rate = problem.rate(link, power)
        bits = np.where(power + price[cell] < value * rate, task, 0.0)
        time = ratio(bits, rate)
        return time, bits, sum_by(cell, time, problem.stations)

    prices = _bisect(lambda price: answer(price)[2] > uplink, problem.stations, _HIGHEST_CELL_PRICE)
    (long, many, overfull), (time, bits, load) = map(answer, prices)
    share = np.minimum(ratio(uplink - load, overfull - load), 1.0)[cell]
    return time + share * (long - time), bits + share * (many - bits), prices[1]


def settle(problem: Problem, link: Ints, served: Bools | bool = True) -> Settled:
    """A UE that is not `served` sends nothing."""
    task = np.where(served, problem.bits[link], 0.0)
    floor, local = problem.task.min_throughput_bits, problem.task.local_j_per_bit
    time, bits, price = _share_cells(problem, link, task, local)
    needed = floor * (1 - FLOOR_SLACK / 10)
    if bits.sum() < needed:

        def too_low(floor_price: Floats) -> Bools:
            return np.array(
                [_share_cells(problem, link, task, local + floor_price[0])[1].sum() < needed]
            )

        ends = _bisect(too_low, 1, _HIGHEST_FLOOR_PRICE)
        (time, bits, _), (long, many, price) = (
            _share_cells(problem, link, task, local + end[0]) for end in ends
        )
        more = float(many.sum() - bits.sum())
        share = min((floor - float(bits.sum())) / more, 1.0) if more > 0 else 1.0
        time, bits = time + share * (long - time), bits + share * (many - bits)
    met = math.fsum(bits) >= floor * (1 - FLOOR_SLACK / 2)
    return Settled(sending(problem, link, time, bits), price, met)


def sending(problem: Problem, link: Ints, time: Floats, bits: Floats) -> Solution:
    power = problem.power_for(link, ratio(bits, time))
    # From the bits, so that a task that is sent whole leaves no remainder but rounding.
    time = np.minimum(ratio(bits, problem.rate(link, power)), time * (1 + 1e-11))
    return Solution(link, time, power)
