"""A number with its limits and unit, read alike from a setting, a file and an array."""

import math
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics import units
from greenmec.offloading.basics.arrays import Bools, Floats

_INFINITE = ("inf", "+inf", "infinite", "infinity", "∞")
_TRUTH = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0"), 1.0) | dict.fromkeys(
    ("false", "no", "n", "f", "0", "0.0"), 0.0
)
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


def truth(value: object) -> float | None:
    """1 or 0, or None if it is neither."""
    return _TRUTH.get(str(value).strip().lower())
