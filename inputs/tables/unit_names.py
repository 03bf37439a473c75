"""The unit that a heading or a cell names, in any usual spelling.

A heading is words and at most one unit, which may be a ratio. Whatever else could change its scale
makes the unit one that is not understood, so that none is ever dropped.
"""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.units import POWER, TIME, in_si_units

UNKNOWN, BITS_OR_BYTES = "?", "b"
NAMES = {
    "": "a plain number",
    "s": "a time",
    "Hz": "a frequency",
    "W": "a power",
    "J": "an energy",
    "bit": "an amount of data",
    "cycles": "a number of cycles",
    "J/bit": "an energy a bit",
    "J/cycle": "an energy a cycle",
    "J/s": "an energy a second",
    "cycles/bit": "a number of cycles a bit",
}


class Unit(NamedTuple):
    text: str
    dimension: str  # as its SI unit
    factor: Decimal = Decimal(1)

    def in_si(self, values: Floats) -> Floats:
        """In decimal arithmetic, so that 50 ms is the very number that 0.05 is."""
        is_decibel = self.text.lower() in ("dbm", "dbw")
        if not is_decibel and (self.factor == 1 or self.dimension in ("bit", "cycles")):
            with np.errstate(over="ignore"):
                return values * float(self.factor)

        def convert(value: float) -> Decimal:
            if is_decibel and np.isfinite(value):
                return in_si_units(f"{value} {self.text}", POWER)
            return Decimal(repr(value)) * self.factor

        distinct, codes = np.unique(values, return_inverse=True)
        return np.array([float(convert(value)) for value in distinct.tolist()])[codes]


class Heading(NamedTuple):
    words: tuple[str, ...]  # in lower case, and without the unit
    unit: Unit | None


class _Found(NamedTuple):
    unit: Unit
    in_brackets: bool
    follows_per: bool


def _factors(by_words: dict[str, str]) -> dict[str, Decimal]:
    return {word: Decimal(factor) for words, factor in by_words.items() for word in words.split()}


# Nobody means millibits or megawatts here, so the case of a prefix does not matter.
_LARGE = _factors(
    {
        "k kilo thousand thousands": "1e3",
        "m mega million millions": "1e6",
        "g giga billion billions": "1e9",
        "t tera": "1e12",
    }
)
_BINARY = _factors({"ki kibi": "1024", "mi mebi": "1048576", "gi gibi": "1073741824"})
_SMALL = _factors(
    {"p pico": "1e-12", "n nano": "1e-9", "u micro": "1e-6", "m milli": "1e-3", "k kilo": "1e3"}
)
_BASES = [
    ("hz hertz", "Hz", 1, _LARGE),
    ("w watt watts", "W", 1, _SMALL),
    ("j joule joules", "J", 1, _SMALL),
    ("bit bits", "bit", 1, _LARGE | _BINARY),
    ("byte bytes octet octets", "bit", 8, _LARGE | _BINARY),
    ("b", BITS_OR_BYTES, 1, _LARGE | _BINARY),
    ("cycle cycles", "cycles", 1, _LARGE),
    ("dbm dbw", "W", 1, {}),
    ("bps", "bit/s", 1, _LARGE),
    ("ips flops", "operations/s", 1, _LARGE),
    ("instructions flop", "operations", 1, _LARGE),
    ("mi", "operations", 10**6, {}),
    ("wh ah", UNKNOWN, 1, _SMALL),
    ("db % pct percent slots ticks frames packets blocks", UNKNOWN, 1, {}),
]
_KNOWN = {
    prefix + base: (dimension, scale * factor)
    for bases, dimension, factor, prefixes in _BASES
    for base in bases.split()
    for prefix, scale in (prefixes | {"": Decimal(1)}).items()
} | {name: ("s", factor) for name, factor in TIME.units.items() if name not in ("d", "day", "h")}
del _KNOWN["ips"]
# These are also parts of ordinary names, as in power_min.
_WEAK = frozenset(("s", "min", "b", "w", "j", "us", "ps", "fs", "mi", "ah", "second", "pw", "nw"))
_PREFIXES = _LARGE.keys() - {"t"}
_RATES = ("rate", "throughput", "speed", "bandwidth")
_PER = ("per", "/", "a")
_TOKEN = re.compile(
    r"10\^-?\d+|1[eE][+-]?\d+|[\d⁰-⁹²³]+|[()\[\]/%]|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_]+"
)
_RUN_TOGETHER = re.compile("(?i)(size|per(?=[kmg]?b(?:it|yte)))")
_MULTIPLIER = re.compile(r"10\^.*|1e.*|1?0+|10[⁰-⁹²³]+|1024|tens|hundreds?")
_MOST_TOKENS = 3  # of one unit, as in M, i, B


def _simple(text: str) -> Unit | None:
    if (known := _KNOWN.get(text.lower())) is None:
        return None
    dimension, factor = known
    if dimension == BITS_OR_BYTES and not text.islower():  # kB and Mb say which, and kb does not
        return Unit(text, "bit", factor * (8 if text.endswith("B") else 1))
    return Unit(text, dimension, factor)


@lru_cache(maxsize=8192)
def parsed(heading: str, wanted: str) -> Heading:
    """`wanted` is the dimension that the column should have."""
    tokens = _TOKEN.findall(_RUN_TOGETHER.sub(r" \1 ", re.sub("[µμ]", "u", heading[:200])))
    words: list[tuple[str, bool]] = []
    found: list[_Found] = []
    odd, at, in_brackets = [], 0, False
    while at < len(tokens):
        word, before = tokens[at].lower(), tokens[at - 1].lower() if at else ""
        runs = ((n, _simple("".join(tokens[at : at + n]))) for n in range(_MOST_TOKENS, 0, -1))
        length, unit = next((run for run in runs if run[1]), (1, None))
        at += length
        after = tokens[at].lower() if at < len(tokens) else ""
        if unit and unit.text.lower() in _WEAK and not in_brackets:
            is_last = before and not after and unit.dimension in (wanted, BITS_OR_BYTES)
            unit = unit if is_last or before in _PER[:2] or after in _PER[:2] else None
        if unit:
            found.append(_Found(unit, in_brackets, before in _PER))
        elif word in "()[]":
            in_brackets = word in "(["
        elif (
            _MULTIPLIER.fullmatch(word)
            or (in_brackets and word.isdigit())
            or (word in _PREFIXES and (before or len(word) > 1))
        ):
            odd.append(word)
        elif before in _PER[:2] and word not in ("task", "job"):
            odd.append(f"per {word}")
        elif word not in _PER:
            words.append((word, in_brackets))
    inside = [one for one in found if one.in_brackets]
    if inside and not any(one.follows_per for one in inside):  # as in "Energy per bit (nJ)"
        inside += [one for one in found if one.follows_per]
    unit, bracket = (
        _combined(inside or found, wanted),
        re.search(r"[(\[]\s*([^)\]]+)", heading[:200]),
    )
    if unit and unit.dimension in ("bit", BITS_OR_BYTES) and any(w in _RATES for w, _ in words):
        unit = unit._replace(dimension="bit/s")
    if odd or (bracket and not unit):
        outside = tuple(word for word, is_inside in words if not is_inside)
        return Heading(outside, Unit(bracket[1] if bracket else " ".join(odd), UNKNOWN))
    return Heading(tuple(word for word, _ in words), unit)


def _combined(found: list[_Found], wanted: str) -> Unit | None:
    if not found:
        return None
    *others, last = (one.unit for one in found)
    follows_per = found[-1].follows_per
    if not others and not follows_per:
        return last
    # The first of two may only name the column, as in task_bits_kb and cpu_cycles_ghz.
    if not follows_per and "/" not in wanted and all(unit.factor == 1 for unit in others):
        return last
    (first, *more) = others or [Unit("cycles", "cycles")]
    text, dimension = f"{first.text}/{last.text}", f"{first.dimension}/{last.dimension}"
    if more:
        return Unit(text, UNKNOWN)
    dimension = dimension.replace("cycles/s", "Hz").replace("J/cycles", "J/cycle")
    return Unit(text, dimension, first.factor / last.factor)


def unit_of(text: str, wanted: str) -> Unit:
    """Of a text that is nothing but a unit, or a multiple of one such as "1024 B"."""
    times, name = "1", text
    if match := re.fullmatch(r"\s*(\d+(?:\.\d+)?(?:[eE][+-]?\d\d?)?)\s*(.*)", text):
        times, name = match.groups()
    if not name.strip() and not wanted:
        return Unit(text, "", Decimal(times))
    unit = parsed(f"({name})", wanted).unit
    is_whole = unit and re.sub(r"\s|per|/", "", re.sub("[µμ]", "u", name)) == re.sub(
        r"per|/", "", unit.text
    )
    is_mega = re.match("M(W|J|s)", name)  # which would be read as milli
    is_odd = not Decimal(times) or (match and name.lower().startswith("db"))
    if not unit or not is_whole or is_mega or is_odd:
        return Unit(text, UNKNOWN)
    return unit._replace(factor=unit.factor * Decimal(times))


def fault(unit: Unit, wanted: str) -> str | None:
    """Why a number in that unit is none of that dimension."""
    if unit.dimension == wanted or (unit.dimension, wanted) == ("J", "J/cycle"):
        return None
    if unit.dimension.replace("bit", "b") == wanted.replace("bit", "b"):
        return f"{unit.text!r} could be bits or bytes"
    if unit.dimension.startswith("operations") and wanted in ("Hz", "cycles"):
        return f"{unit.text!r} counts operations, and not cycles"
    if unit.dimension == UNKNOWN:
        return f"the unit {unit.text!r:.40} is not understood"
    what = NAMES.get(unit.dimension, f"in {unit.dimension}")
    return f"the unit {unit.text!r:.40} does not fit: it is {what}, and not {NAMES[wanted]}"
