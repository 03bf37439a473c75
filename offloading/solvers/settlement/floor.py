"""The search for the price μ at which the floor is just met.

A higher μ buys more bits for more energy. Between a point short of the floor and one that has
enough, the next μ to try is the slope of the line through them.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.radio import power_to_send, rate
from greenmec.offloading.model.settings import Radio, Shared, Task
from greenmec.offloading.results.totals import FLOOR_SLACK

TimeAndPower = tuple[Floats, Floats]

_SAME_PRICE = 0.003  # of what a bit is worth; a μ this near an earlier one would repeat it


@stored_as("floor/point")
class Point(NamedTuple):
    price: float
    energy: float
    bits: float


class Effort(NamedTuple):
    precision: float  # the share of the energy that is not worth another probe
    most_probes: int


class Mixture(NamedTuple):
    """Two probes by their numbers, the weight of the second, and the point that this gives."""

    short: int
    enough: int
    share_of_enough: float
    point: Point


@stored_as("floor/search")
@dataclass
class FloorSearch:
    """The points seen so far."""

    points: list[Point] = field(default_factory=list)

    def bracket(self, floor: float) -> tuple[Point | None, Point | None]:
        """The dearest point short of the floor, and the cheapest that has enough."""
        needed = floor * (1 - FLOOR_SLACK)
        short = [point for point in self.points if point.bits < needed]
        enough = [point for point in self.points if point.bits >= needed]
        return max(short, default=None), min(enough, default=None)

    def next_probe(self, floor: float, unlimited: float, effort: Effort) -> float | None:
        """The next μ, or None when the search is done. At the μ `unlimited` only bits count."""
        short, enough = self.bracket(floor)
        if enough is None:
            return unlimited if short and short.price < unlimited else None
        if short is None:
            return 0.0 if enough.price > 0 else None
        (price, energy, _), last = self.mixture(floor).point, self.points[-1]
        # Duality at the last probe bounds what the mix of the two could still gain.
        to_gain = energy - last.energy - last.price * (floor - last.bits)
        stuck = not short.price < price < enough.price or len(self.points) >= effort.most_probes
        return None if stuck or to_gain <= effort.precision * abs(energy) else price

    def untried_price(self, task: Task, settled_price: float) -> float | None:
        """For points that each chose their links anew: where to choose next, or None if nowhere.

        That is the μ of the last settlement, if it lies where the best μ can.
        """
        price, (short, enough) = settled_price, self.bracket(task.min_throughput_bits)
        if short and enough and not short.price < price < enough.price:
            price = slope(short, enough)
        near = _SAME_PRICE * (task.local_j_per_bit + price)
        return None if any(abs(point.price - price) <= near for point in self.points) else price

    def mixture(self, floor: float) -> Mixture:
        """The mix that just meets the floor, or else the one point that comes nearest to it."""
        short, enough = self.bracket(floor)
        if short and enough:
            share = min((floor - short.bits) / (enough.bits - short.bits), 1.0)
            price = slope(short, enough)
        else:
            short = enough = short or enough or self.points[0]
            share, price = 1.0, enough.price
        energy = short.energy + share * (enough.energy - short.energy)
        point = Point(price, energy, short.bits + share * (enough.bits - short.bits))
        return Mixture(self.points.index(short), self.points.index(enough), share, point)


def unlimited_price(
    settings: Shared, ues: int, task_bits: float, most_cost: float | None = None
) -> float:
    """A μ so high that only bits count. Unlike devices have their own `most_cost`."""
    radio, task = settings.radio, settings.task
    most_energy = task.local_j_per_bit * task_bits + radio.power_max_w * radio.uplink_s * ues
    return 1e7 * (most_cost or most_energy) / max(task.min_throughput_bits, 1.0)


def slope(short: Point, enough: Point) -> float:
    between = (enough.energy - short.energy) / (enough.bits - short.bits)
    return min(max(between, short.price), enough.price)


def mix(
    radio: Radio, snr: Floats, short: TimeAndPower, enough: TimeAndPower, share: float
) -> TimeAndPower:
    """Mix times and bits. The problem is convex in those, so the mix is feasible too."""
    if share == 1:
        return enough
    parts = [((1 - share) * short[0], short[1]), (share * enough[0], enough[1])]
    time = parts[0][0] + parts[1][0]
    bits = np.add(*(part * rate(radio, snr, power) for part, power in parts))
    power = power_to_send(radio, snr, bits, np.maximum(time, 1e-200))
    return time, np.clip(power, np.minimum(short[1], enough[1]), np.maximum(short[1], enough[1]))
