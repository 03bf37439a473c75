"""A column of numbers with a unit.

A number's unit is that of its own table cell, as in `50 kB` or `2,5 GHz`, or else the one that the
scenario gives, or else that of its heading. The scenario's may be a multiple, such as `"512 B"` or
`"1e6 cycles"`, and times, `x` and `y` can be given one too.

- `kB`, `KB` and `MB` count bytes, and `Kb` and `Mb` bits. `kb` and `mb` are refused until the
  scenario says which they mean.
- `MIPS`, `MI` and `FLOPS` are refused, since they count operations. If each takes one cycle, give
  the unit `MHz` or `Mcycles`.
- A unit that does not fit or is not understood, such as Mbit/s for a bandwidth or slots for a
  deadline, is refused even if the scenario names the column.
- A task's size without a unit is not read, and is warned of. Any other value that needs a unit and
  has none is refused. If the scenario names such a column, it is read in SI units, with a warning.
"""

import math
import re
from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

import numpy as np

from greenmec.inputs.tables import cells, unit_names
from greenmec.inputs.tables.columns import Table
from greenmec.inputs.tables.headings import spelling
from greenmec.inputs.tables.unit_names import BITS_OR_BYTES, UNKNOWN, Unit, fault, unit_of
from greenmec.offloading.basics.arrays import Bools, Floats
from greenmec.offloading.basics.errors import InputError, warn

_WITH_UNIT = re.compile(r"(.*\d\.?)\s*([^\W\d_][^\d]*)")
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_USUAL_UNITS = {
    "bit": ("bit", "kbit", "Mbit"),
    "cycles": ("cycles", "Mcycles", "Gcycles"),
    "Hz": ("Hz", "MHz", "GHz"),
    "s": ("s", "ms"),
    "W": ("W", "mW", "dBm"),
    "J": ("J", "mJ"),
    "J/s": ("J/s", "mJ/s"),
    "J/bit": ("J/bit", "nJ/bit"),
    "J/cycle": ("J/cycle", "nJ/cycle", "pJ/cycle"),
}
_PREFIXES = {1e3: "k", 1e6: "M", 1e9: "G", 1e12: "T"}


class Measure(NamedTuple):
    """What a role's column holds."""

    role: str
    dimension: str  # as its SI unit
    typical: float  # only to advise a likely unit
    name: str  # in a message
    # Usual headings with a unit, by their spelling, since their words may be run together.
    written_out: Mapping[str, str] = {}

    def unit_in(self, heading: str) -> Unit | None:
        heading = self.written_out.get(spelling(heading), heading)
        unit = unit_names.parsed(heading, self.dimension).unit
        # Whoever takes cycles for those of one bit has said what the heading left out.
        is_short = unit and (unit.dimension, self.dimension) == ("cycles", "cycles/bit")
        return unit._replace(dimension=self.dimension) if unit and is_short else unit


def apart(cell: str) -> tuple[str, str]:
    """Its number, and its unit if it has one."""
    if clock := _CLOCK.fullmatch(cell):  # as a spreadsheet has a duration
        hours, minutes, seconds = map(float, clock.groups())
        return str(3600 * hours + 60 * minutes + seconds), "s"
    is_plain = cell[-1:].isdigit() or len(cell) > 100 or cells.is_empty(cell)
    match = None if is_plain else _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def sample_of(table: Table, place: int) -> list[float]:
    """The numbers in a column's first rows, without units. Empty unless most cells are numbers."""
    texts = [apart(cell)[0] for cell in table.first_cells(place)]
    numbers = [np.fmin(cells.number(text, "."), cells.number(text, ",")) for text in texts]
    sound = [float(number) for number in numbers if not np.isnan(number)]
    return sound if 2 * len(sound) >= len(texts) else []


def unit_shown(table: Table, place: int, measure: Measure) -> Unit | None:
    """By the column's first cell, or else by its heading."""
    own = next((apart(cell)[1] for cell in table.first_cells(place)), "")
    return unit_of(own, measure.dimension) if own else measure.unit_in(table.header[place])


def read(table: Table, measure: Measure, words: Mapping[str, float] | None = None) -> Floats:
    """In SI units, with NaN for an empty cell. `words` are those that stand for numbers."""
    role, column = measure.role, table.cells(measure.role)
    odd = np.flatnonzero(np.isnan(column.floats()))
    distinct, codes = column.take(odd).distinct()
    parts = [
        (str(words[cell.lower()]), "") if words and cell.lower() in words else apart(cell)
        for cell in distinct
    ]
    texts = None
    if any(number != cell for (number, _), cell in zip(parts, distinct, strict=True)):
        texts = list(column)
        for row, code in zip(odd.tolist(), codes.tolist(), strict=True):
            texts[row] = parts[code][0]
    try:
        values = table.numbers(role, texts=texts, takes_no_errors=True)
    except InputError as error:
        raise InputError(f"{error}; {table.remedy(**{role: False})} ignores that column") from None
    unit_of_row = np.zeros(len(values), np.int32)
    names = list(dict.fromkeys(["", *(unit for _, unit in parts)]))
    unit_of_row[odd] = np.array([names.index(unit) for _, unit in parts], np.int32)[codes]
    for number, name in enumerate(names):
        rows = (unit_of_row == number) & ~np.isnan(values)
        if unit := _unit_for(table, measure, name, rows, values):
            values[rows] = unit.in_si(values[rows])
    return values


def _unit_for(table: Table, measure: Measure, own: str, rows: Bools, values: Floats) -> Unit | None:
    """Of these rows, whose cells end in `own`."""
    role, wanted, place = measure.role, measure.dimension, table.taken[measure.role]
    given = unit_of(table.units[role], wanted) if role in table.units else None
    if own:
        unit = unit_of(own, wanted)
        if cause := fault(unit, wanted):
            is_short = unit.dimension.endswith(BITS_OR_BYTES)
            table.reject(role, rows, f"but {cause}" + ": write bit or B in it" * is_short)
        return unit
    stated = measure.unit_in(table.header[place])
    if given and stated and stated.dimension == wanted and stated.factor != given.factor:
        warn(
            f"{table.name}: {table.heading(role)} is read in {table.units[role]}, as "
            f"{table.setting} says, and not in its heading's {stated.text}"
        )
    if given or (stated and not fault(stated, wanted)):
        return given or stated
    needs_one = rows & np.isfinite(values) & (values != 0)
    if not needs_one.any() or (stated is None and wanted not in _USUAL_UNITS):
        return None
    cause = fault(stated, wanted) if stated else "has no unit"
    if stated or role not in table.named:
        word = "but" if stated else "which"
        table.reject(role, needs_one, f"{word} {cause}. {advice(table, place, measure)}")
    warn(
        f"{table.name}: {table.heading(role)} has no unit, and is read in {wanted}. "
        f"{advice(table, place, measure)}"
    )
    return None


def advice(table: Table, place: int, measure: Measure) -> str:
    """The setting that reads that column so, with the condition under which it is right."""
    role, wanted, unit = measure.role, measure.dimension, unit_shown(table, place, measure)

    def line(text: str) -> str:
        return table.remedy(**{role: (place, text)})

    if unit is None and wanted in _USUAL_UNITS:
        likely = _likely_unit(sample_of(table, place), measure)
        return f"If it gives {measure.name} in {likely}, set {line(likely)}"
    if unit is None or unit.dimension == wanted:
        return f"If it gives {measure.name}, set {table.remedy(**{role: place})}"
    if unit.dimension.replace("bit", BITS_OR_BYTES) == wanted.replace("bit", BITS_OR_BYTES):
        stem = re.sub(r"([mgt])(i?)$", lambda end: end[1].upper() + end[2], unit.text[:-1])
        return f'For bits set {line(stem + "bit")}, and for bytes unit = "{stem}B"'
    if (unit.dimension, wanted) in (("operations/s", "Hz"), ("operations", "cycles")):
        cycles = _PREFIXES.get(float(unit.factor), "") + wanted
        return f"If each takes one cycle, set {line(cycles)}"
    if unit.dimension == UNKNOWN:
        example = f"1000 {wanted}".rstrip()
        return f'Name its unit, or a multiple such as "{example}", in {line("...")}'
    return (
        f"Convert its values to {wanted or 'plain numbers'}, or set {table.remedy(**{role: False})}"
    )


def _likely_unit(sample: list[float], measure: Measure) -> str:
    usual = np.array([median([number for number in sample if number] or [measure.typical])])

    def distance(name: str) -> float:
        value = float(unit_of(name, measure.dimension).in_si(usual)[0])
        return abs(math.log(value) - math.log(measure.typical)) if value > 0 else math.inf

    return min(_USUAL_UNITS[measure.dimension], key=distance)
