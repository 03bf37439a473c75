"""The search for the price μ at which the floor is just met.

A higher μ buys more bits for more energy. Between a point short of the floor and one that has
enough, the next μ to try is the slope of the line through them.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from greenmec.offloading.model.outcome import meets_floor
from greenmec.offloading.model.settings import Shared

_MOST_PROBES = 30
_PRECISION = 1e-6
_SAME_PRICE = 0.003


class Point(NamedTuple):
    price: float
    energy: float
    bits: float


def slope(short: Point, enough: Point) -> float:
    between = (enough.energy - short.energy) / (enough.bits - short.bits)
    return min(max(between, short.price), enough.price)


def unlimited_price(settings: Shared, ues: int, task_bits: float) -> float:
    """A μ so high that only bits count."""
    radio, task = settings.radio, settings.task
    most_energy = task.local_j_per_bit * task_bits + radio.power_max_w * radio.uplink_s * ues
    return 1e7 * most_energy / max(task.min_throughput_bits, 1.0)


@dataclass
class Search:
    """The points seen so far, for one association or over whole passes."""

    points: list[Point] = field(default_factory=list)

    def bracket(self, settings: Shared) -> tuple[Point | None, Point | None]:
        """The dearest point short of the floor, and the cheapest that has enough."""
        short = [point for point in self.points if not meets_floor(settings, point.bits)]
        enough = [point for point in self.points if meets_floor(settings, point.bits)]
        return max(short, default=None), min(enough, default=None)

    def next_probe(self, settings: Shared, unlimited: float) -> float | None:
        """The next μ for a settlement, or None when it is done."""
        short, enough = self.bracket(settings)
        if enough is None:
            return unlimited if short and short.price < unlimited else None
        if short is None:
            return 0.0 if enough.price > 0 else None
        price, last = slope(short, enough), self.points[-1]
        # Duality at the last probe bounds what the mix of the two could still gain.
        floor = settings.task.min_throughput_bits
        mixed = short.energy + share_of_enough(settings, short, enough) * (
            enough.energy - short.energy
        )
        near = mixed - last.energy - last.price * (floor - last.bits) <= _PRECISION * abs(mixed)
        stuck = not short.price < price < enough.price or len(self.points) >= _MOST_PROBES
        return None if near or stuck else price

    def next_pass(self, settings: Shared, settled_price: float) -> float | None:
        """The next μ for a pass: the settlement's, if it lies where the best μ can."""
        short, enough = self.bracket(settings)
        price = settled_price
        if short and enough and not short.price < price < enough.price:
            price = slope(short, enough)
        value = settings.task.local_j_per_bit + price
        tried = any(abs(point.price - price) <= _SAME_PRICE * value for point in self.points)
        return None if tried else price


def share_of_enough(settings: Shared, short: Point, enough: Point) -> float:
    return min((settings.task.min_throughput_bits - short.bits) / (enough.bits - short.bits), 1.0)
