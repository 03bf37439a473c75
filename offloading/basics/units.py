"""Numbers with a unit, such as "23 dBm" or "50 ms", and with limits, as plain numbers.

A plain number is in the unit that its key lists, which is the SI unit wherever the key's name ends
in one. A text may name its own unit, as in `"23 dBm"`, `"20 MHz"`, `"50 ms"`, `"10 Mbit"`,
`"2 MB"`, `"20 nJ/bit"`, `"5 mJ"`, `"1.2 km"` or `"50 km/h"`. A unit of the wrong dimension is an
error. `B` stands for bytes and `b` for bits; a `kB` has 1,000 bytes, and a `KiB` 1,024.
"""

import math
import re
from decimal import Decimal
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from greenmec.offloading.basics.arrays import Bools, Floats

DAY_S = 86_400
_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*([^\d\s.,].*?)\s*")
_SMALL = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0}
_LARGE = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
# Nobody means millihertz or millibits, so "mhz" and "mbit" are mega.
_ANY_CASE = _LARGE | {"m": 6, "g": 9, "t": 12}
_DECIBELS = {"dbm": -30, "dbw": 0}
_INFINITE = ("inf", "+inf", "infinite", "infinity", "∞")
_NONE = ("none", "no", "nil", "off", "false", "no server")
_TRUTH = dict.fromkeys(("true", "yes", "y", "t", "on", "1", "1.0"), 1.0) | dict.fromkeys(
    ("false", "no", "n", "f", "off", "0", "0.0"), 0.0
)
NO_TRUTH = "write true or false"


class Dimension(NamedTuple):
    name: str
    example: str
    units: dict[str, Decimal]


def _prefixed(prefixes: dict[str, int], *symbols: str, factor: int = 1) -> dict[str, Decimal]:
    return {
        prefix + symbol: Decimal(factor).scaleb(exponent)
        for prefix, exponent in prefixes.items()
        for symbol in symbols
    }


POWER = Dimension("a power", "23 dBm", _prefixed(_SMALL | {"k": 3}, "W", "w"))
FREQUENCY = Dimension("a frequency", "20 MHz", _prefixed(_ANY_CASE, "Hz", "hz", "HZ"))


def _spelled(factors: dict[str, str]) -> dict[str, Decimal]:
    return {word: Decimal(factor) for words, factor in factors.items() for word in words.split()}


TIME = Dimension(
    "a time",
    "50 ms",
    _prefixed(_SMALL, "s", "sec")
    | _spelled(
        {
            "nanos nanosecond nanoseconds": "1e-9",
            "micros microsecond microseconds": "1e-6",
            "millis millisecond milliseconds": "1e-3",
            "secs second seconds": "1",
            "min mins minute minutes": "60",
            "h hr hrs hour hours": "3600",
            "d day days": "86400",
        }
    ),
)
_DATA = Dimension(
    "an amount of data",
    "10 Mbit",
    _prefixed(_ANY_CASE, "bit", "bits", "Bit")
    | _prefixed(_LARGE, "b")
    | _prefixed(_LARGE, "B", "byte", "bytes", factor=8)
    | {f"{prefix}iB": Decimal(8 << 10 * power) for power, prefix in enumerate("KMG", 1)},
)
LENGTH = Dimension(
    "a length",
    "500 m",
    _prefixed({"m": -3, "c": -2, "": 0, "k": 3}, "m")
    | _spelled(
        {
            "metre metres meter meters": "1",
            "kilometre kilometres kilometer kilometers": "1000",
            "ft foot feet": "0.3048",
            "yd yard yards": "0.9144",
            "mi mile miles": "1609.344",
        }
    )
    | dict.fromkeys(("ftUS", "ftus", "us-ft", "usft"), Decimal(1200) / 3937),  # the survey foot
)
ENERGY_A_BIT = Dimension("an energy a bit", "20 nJ/bit", _prefixed(_SMALL, "J/bit", "J/b"))
ENERGY = Dimension("an energy", "5 mJ", _prefixed(_SMALL | {"k": 3}, "J"))
ENERGY_A_CYCLE = Dimension("an energy a cycle", "0.1 nJ/cycle", _prefixed(_SMALL, "J/cycle", "J"))
CLOCK_RATE = FREQUENCY._replace(example="2 GHz")
_SPEED = Dimension("a speed", "50 km/h", {"m/s": Decimal(1), "km/h": 1 / Decimal("3.6")})
ENERGY_A_SECOND = Dimension(
    "a price on time", "0.5 J/s", _prefixed(_SMALL | {"k": 3}, "J/s", "W") | {"mJ/ms": Decimal(1)}
)
_DATA_RATE = Dimension(
    "a data rate",
    "3 Mbit/s",
    {f"{unit}/s": factor for unit, factor in _DATA.units.items()} | _prefixed(_ANY_CASE, "bps"),
)
_DIMENSIONS = (
    POWER,
    FREQUENCY,
    TIME,
    _DATA,
    LENGTH,
    ENERGY_A_BIT,
    ENERGY,
    ENERGY_A_CYCLE,
    _SPEED,
    _DATA_RATE,
    ENERGY_A_SECOND,
)


def in_si_units(text: str, wanted: Dimension) -> Decimal:
    """In decimal arithmetic, so that "50 ms" is the very number that 0.05 is."""
    match = _QUANTITY.fullmatch(text.replace("\u2212", "-"))
    if not match:
        raise ValueError(
            f'should be a number, or one with its unit such as "{wanted.example}", not {text!r:.60}'
        )
    number, unit = Decimal(match[1]), re.sub("[µμ]", "u", match[2]).replace(" ", "")
    if unit.lower() in _DECIBELS:
        if wanted is POWER:
            return 10 ** (min(number + _DECIBELS[unit.lower()], Decimal(1000)) / 10)
        found = POWER.name
    elif unit in wanted.units:
        return number * wanted.units[unit]
    else:
        others = (other.name for other in _DIMENSIONS if unit in other.units)
        found = next(others, "in a unit that does not fit")
    raise ValueError(
        f'{text!r:.60} is {found}, but this is {wanted.name}, such as "{wanted.example}"'
    )


def _reading(wanted: Dimension, unit: str = "1") -> BeforeValidator:
    def read(value: object) -> object:
        if not isinstance(value, str):
            return value
        return float(in_si_units(value, wanted) / Decimal(unit))

    return BeforeValidator(read)


def _whole_bytes(value: object) -> object:
    return int(in_si_units(value, _DATA) / 8) if isinstance(value, str) else value


Watts = Annotated[float, _reading(POWER)]
Hertz = Annotated[float, _reading(FREQUENCY)]
Seconds = Annotated[float, _reading(TIME)]
Milliseconds = Annotated[float, _reading(TIME, "0.001")]
Bits = Annotated[float, _reading(_DATA)]
BitsPerSecond = Annotated[float, _reading(_DATA_RATE)]
Bytes = Annotated[int, BeforeValidator(_whole_bytes)]
Metres = Annotated[float, _reading(LENGTH)]
JoulesPerBit = Annotated[float, _reading(ENERGY_A_BIT)]
MetresPerSecond = Annotated[float, _reading(_SPEED)]


class Quantity(NamedTuple):
    low: float
    high: float
    unit: str = ""  # in SI
    dimension: Dimension | None = None
    may_be_infinite: bool = False
    may_be_zero: bool = False

    @property
    def words(self) -> dict[str, float]:
        """Those that stand for a number."""
        return dict.fromkeys(_INFINITE, math.inf) | dict.fromkeys(_NONE * self.may_be_zero, 0.0)

    def outside(self, values: Floats) -> Bools:
        """NaN, which stands for no value, is not."""
        is_allowed: Bools = self.may_be_infinite & (values == np.inf)
        is_allowed |= self.may_be_zero & (values == 0)
        return ((values < self.low) | (values > self.high)) & ~is_allowed

    @property
    def limits(self) -> str:
        text = f"from {self.low:g} to {self.high:g} {self.unit}".rstrip()
        text += ", or inf" * self.may_be_infinite + ", or 0 for none" * self.may_be_zero
        return f'{text}; it may name its unit, as "{d.example}"' if (d := self.dimension) else text

    def in_si_units(self, text: str) -> float:
        if (word := text.strip().lower()) in self.words:
            return self.words[word]
        if text.startswith("["):  # from --set, where a word needs no quotes but a list does
            raise ValueError(
                f"in a range, a number with a unit needs quotes, which {text:.60} lacks"
            )
        if self.dimension is None:
            raise ValueError(f"should be a plain number, not {text!r:.60}")
        return float(in_si_units(text, self.dimension))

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
