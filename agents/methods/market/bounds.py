"""What a coordinator knows of the optimum: what it has proved, and the best that it has seen."""

import math
from dataclasses import dataclass, replace
from typing import Self

from greenmec.offloading.basics.records import stored_as


@stored_as("bounds")
@dataclass(frozen=True)
class Bounds:
    lower_j: float = 0.0  # no allocation uses less
    capacity_bits: float = math.inf  # no allocation carries more
    # Of the best allocation so far: the bits by which it misses the floor, and its energy.
    shortfall_bits: float = math.inf
    upper_j: float = math.inf

    def with_proof(self, lower_j: float, capacity_bits: float) -> Self:
        return replace(
            self,
            lower_j=max(self.lower_j, lower_j),
            capacity_bits=min(self.capacity_bits, capacity_bits),
        )

    def is_beaten_by(self, shortfall_bits: float, energy_j: float) -> bool:
        """The floor comes first, and energy only breaks a tie."""
        return (shortfall_bits, energy_j) < (self.shortfall_bits, self.upper_j)

    def with_allocation(self, shortfall_bits: float, energy_j: float) -> Self:
        if not self.is_beaten_by(shortfall_bits, energy_j):
            return self
        return replace(self, shortfall_bits=shortfall_bits, upper_j=energy_j)

    def are_within(self, gap: float) -> bool:
        """Whether the best allocation meets the floor, and is proved this near the optimum."""
        return not self.shortfall_bits and self.upper_j <= self.lower_j * (1 + gap)
