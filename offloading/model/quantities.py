"""The values of [compute]: their limits and units, alike in the table, a file and an array."""

import math
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics import units
from greenmec.offloading.basics.arrays import Bools, Floats

_INFINITE = ("inf", "+inf", "infinite", "infinity", "∞")
_TRUTH = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0"), 1.0) | dict.fromkeys(
    ("false", "no", "n", "f", "0", "0.0"), 0.0
)
SPLITTABLE = "splittable"
NO_TRUTH = "write true or false"


class Quantity(NamedTuple):
    low: float
    high: float
    unit: str = ""  # in SI
    dimension: units.Dimension | None = None
    may_be_infinite: bool = False

    def outside(self, values: Floats) -> Bools:
        """NaN, which stands for no value, is not."""
        is_allowed: Bools = self.may_be_infinite & (values == np.inf)
        return (values < self.low) | ((values > self.high) & ~is_allowed)

    @property
    def limits(self) -> str:
        text = f"from {self.low:g} to {self.high:g} {self.unit}".rstrip()
        text += ", or inf" if self.may_be_infinite else ""
        return f'{text}; it may name its unit, as "{d.example}"' if (d := self.dimension) else text

    def in_si_units(self, text: str) -> float:
        if text.strip().lower() in _INFINITE:
            return math.inf
        if text.startswith("["):  # from --set, where a word needs no quotes but a list does
            raise ValueError(
                f"in a range, a number with a unit needs quotes, which {text:.60} lacks"
            )
        if self.dimension is None:
            raise ValueError(f"should be a plain number, not {text!r:.60}")
        return float(units.in_si_units(text, self.dimension))

    def read(self, value: object) -> float:
        """A number, or a text with its unit."""
        if isinstance(value, str):
            number = self.in_si_units(value)
        elif isinstance(value, float | np.floating | np.integer):
            number = float(value)
        elif type(value) is int:
            number = float(min(max(value, -(10**300)), 10**300))  # a longer one would overflow
        else:
            raise ValueError(f"should be a number, not {value!r:.60}")
        if math.isnan(number) or self.outside(np.array(number)):
            raise ValueError(f"is {value!r:.60}, but should be {self.limits}")
        return number


_SPEED = Quantity(1e3, 1e18, "Hz", units.CLOCK_RATE, may_be_infinite=True)
_ENERGY = Quantity(0, 1e12, "J", units.ENERGY)
QUANTITIES = {
    "cycles_per_bit": Quantity(1e-6, 1e9),
    "deadline_s": Quantity(1e-9, 1e6, "s", units.TIME),
    "cpu_hz": _SPEED,
    "local_j_per_bit": Quantity(0, 1, "J/bit", units.ENERGY_A_BIT),
    "kappa": Quantity(0, 1e-9),
    "power_min_w": Quantity(0, 1e6, "W", units.POWER),
    "power_max_w": Quantity(1e-12, 1e6, "W", units.POWER),
    "energy_weight": Quantity(1e-6, 1e6),
    "miss_penalty_j": _ENERGY,
    "handover_j": _ENERGY,
    "server_hz": _SPEED,
    "bandwidth_hz": Quantity(1, 1e12, "Hz", units.FREQUENCY),
}


def truth(value: object) -> float | None:
    """1 or 0, or None if it is neither."""
    return _TRUTH.get(str(value).strip().lower())
