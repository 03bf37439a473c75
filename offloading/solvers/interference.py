"""Each cell's level of interference, and its price on that. Given both, the problem is the usual.

A cell's *toll* τ is what its senders would lose if its rise grew by 1. A link's joules then weigh
more, by the tolls of the cells that hear them. Levels and tolls follow the allocation, which
follows them in turn, so each moves only a part of the way at a time.
"""

from typing import NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, sum_by
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.solvers.shares.cells import Prices
from greenmec.offloading.solvers.shares.demands import Demands, Sending

_STEP = 0.5
_STEP_HALVES_BY, _LEAST_STEP = 10, 0.15  # while annealing: the first is in trips


@stored_as("interference/levels")
class Levels(NamedTuple):
    """For each cell."""

    rise: Floats
    toll: Floats

    @classmethod
    def quiet(cls, cells: int) -> Self:
        return cls(np.ones(cells), np.zeros(cells))

    def hearing(self, rise: Floats) -> Self:
        return self._replace(rise=self.rise * (rise / self.rise) ** _STEP)

    def charging(self, toll: Floats) -> Self:
        return self._replace(toll=self.toll + _STEP * (toll - self.toll))

    def to_plan_for(self, heard: Floats, margin: float) -> Floats:
        """The rise at which to settle. Bits that fall short cost far more than a little power."""
        expected: Floats = np.maximum(self.rise, heard)
        return 1 + (expected - 1) * (1 + margin)


@stored_as("interference/factors")
class Factors(NamedTuple):
    """For each link, on its noise and on the weight of its joules. Both are at least 1."""

    rise: Floats
    weight: Floats

    def towards(self, other: "Factors", trip: int) -> "Factors":
        """Long steps find the level, and then short ones keep it from swinging."""
        step = max(_STEP / (1 + trip / _STEP_HALVES_BY), _LEAST_STEP)
        return Factors(*(a * (b / a) ** step for a, b in zip(self, other, strict=True)))


def strain(
    links: Demands, sending: Sending, root_air: Floats, root_server: Floats
) -> tuple[Floats, Floats]:
    """Each link's weighted joules, and how fast its cost grows with the logarithm of its noise.

    At the same power a bit then takes longer, which costs both joules and air.
    """
    air_s, nats = links.on_air(sending)
    joules = sending.bits * links.noise * np.expm1(nats) * air_s
    on_air = root_air * sending.root_air_s
    rent = (
        sending.paced_bits * on_air * (on_air + root_server * links.root_server_s) / links.deadline
    )
    return joules, (joules + rent) * -np.expm1(-nats) / nats


def suffered(links: Demands, cell: Ints, sending: Sending, prices: Prices) -> Floats:
    """For each cell, the second part of its links' `strain`: its toll times its rise."""
    root_air, root_server = prices.roots()
    return sum_by(cell, strain(links, sending, root_air[cell], root_server[cell])[1], len(root_air))
