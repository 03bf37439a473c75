"""The columns of a UE or station file that [compute] reads. A heading is a name and a unit."""

import re
from copy import copy
from difflib import get_close_matches

import numpy as np

from greenmec.inputs.tables import cells
from greenmec.inputs.tables.columns import Table
from greenmec.inputs.tables.headings import Role, Words, spelling, words_of
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.units import NO_TRUTH, truth
from greenmec.offloading.model.layout import Specs
from greenmec.offloading.model.parameters import DEVICE_KEYS, PARAMETERS, SERVER_KEYS
from greenmec.offloading.periods.trajectory import Changes

_HERTZ = ("Hz", "kHz", "MHz", "GHz", "THz")
_WATTS = ("W", "mW", "uW", "µW", "dBm", "dBW")
_JOULES = ("J", "kJ", "mJ", "uJ", "µJ", "nJ")
_A_BIT = tuple(f"{prefix}J/bit" for prefix in ("", "m", "u", "µ", "n", "p"))
_SECONDS = ("s", "sec", "ms", "us", "µs", "min")
_UNITS_FOR = {"Hz": _HERTZ, "W": _WATTS, "J": _JOULES, "J/bit": _A_BIT, "s": _SECONDS, "": ()}
# For each key, what may stand before the unit, and the units.
_FORMS = {
    key: (row.headings.split(), _UNITS_FOR.get(unit, (unit,)))
    for key, row in PARAMETERS.items()
    for unit in [row.quantity.unit if row.quantity else ""]
}
_HINTS = {word: key for key, row in PARAMETERS.items() for word in row.hints.split()}
_HINTS["power"] = _HINTS.pop("power")  # last, since it says least, as in server_power
_BYTES = frozenset(("byte", "bytes"))
_OTHER_UNITS = (
    "ns msec millis milliseconds microseconds minutes h hours kw db wh mwh kwh mah mips flops "
    "mflops gflops tflops bps kbps mbps gbps kbit mbit gbit b kb mb gb kib mib kbyte mbyte "
    "kilobyte megabyte kcycles mcycles gcycles megacycles gigacycles"
)
# Without s and min, which are also parts of ordinary names.
_UNITS = _BYTES.union(
    _OTHER_UNITS.split(), map(spelling, (*_HERTZ, *_WATTS, *_JOULES, "pJ", "ms", "us", "µs"))
)
_WITH_UNIT = re.compile(r"(.*\d\.?)\s*([^\W\d_][^\d]*)")
_WORDS_FOR_INFINITE = ("infinite", "∞")
_FIXED = ("inp", "x", "y", "latitude", "longitude")


def _words(heading: str) -> Words:
    """Also whole, since `words_of` takes kHz apart."""
    return words_of(heading).union(re.findall(r"[^\W\d_]+", heading[:200].casefold()))


def _endings(unit: str) -> set[str]:
    return {spelling(unit), spelling(unit.replace("/", "per"))}


def _headings(key: str) -> list[str]:
    stems, units = _FORMS[key]
    endings = [ending for unit in units for ending in sorted(_endings(unit))]
    return [key, *(stem + ending for stem in stems for ending in [*endings, ""])]


DEVICE_COLUMNS = {key: Role(_headings(key)) for key in DEVICE_KEYS}
SERVER_COLUMNS = {key: Role(_headings(key)) for key in SERVER_KEYS}
_KEY_OF = {spelling(heading): key for key in _FORMS for heading in _headings(key)}


def unit_in(heading: str, key: str) -> str | None:
    """The unit of this key with which the heading ends, also if the user named the column."""
    stems, units = _FORMS[key]
    spelled, words = spelling(heading), _words(heading)
    for unit in sorted(units, key=len, reverse=True):
        for ending in _endings(unit):
            before = spelled.removesuffix(ending)
            is_set_off = spelling(unit.partition("/")[0]) in words or before in map(spelling, stems)
            if before != spelled and is_set_off:
                return unit
    return None


def is_per_byte(heading: str, key: str) -> bool:
    return key == "cycles_per_bit" and bool(_BYTES & _words(heading))


def unfit_unit(heading: str, key: str) -> str | None:
    """A unit in the heading that would be ignored if the column were read as this key."""
    fitting = _words(f"{key} {unit_in(heading, key) or ''}")
    fitting |= _BYTES if is_per_byte(heading, key) else frozenset()
    words = _words(heading)
    return min(words & _UNITS - fitting, default=None) if len(words) > 1 else None


def key_of(heading: str) -> str | None:
    return _KEY_OF.get(spelling(heading))


def misspelt_key(heading: str) -> str | None:
    close = get_close_matches(spelling(heading[:200]), _KEY_OF, n=1, cutoff=0.82)
    return _KEY_OF[close[0]] if close else None


def suggested_key(heading: str) -> str | None:
    return next((key for word, key in _HINTS.items() if word in words_of(heading)), None)


def read_specs(table: Table, rows: Ints) -> Specs:
    """Of these rows, with NaN for an empty cell. Empty unless the table was opened for them."""
    keys = [key for key in PARAMETERS if key in table.fitting]
    if not keys:
        return {}
    present = [key for key in keys if table.fitting[key]]
    for key in present:
        table.take(key)
    _review_other_headings(table, keys)
    return {key: _values(table, key)[rows] for key in present}


def _truths(table: Table, key: str) -> Floats:
    column = table.cells(key)
    meaning = {cell: np.nan if cells.is_empty(cell) else truth(cell) for cell in set(column)}
    table.reject(key, np.array([meaning[c] is None for c in column]), f"so {NO_TRUTH}")
    return np.array([meaning[cell] for cell in column])


def _values(table: Table, key: str) -> Floats:
    quantity, heading = PARAMETERS[key].quantity, table.heading(key)
    if quantity is None:
        return _truths(table, key)
    texts, own_units = _apart(list(table.cells(key)))
    try:
        values = table.numbers(key, texts=texts)
    except InputError as error:
        raise InputError(
            f"{error}; {table.setting} = {{ {key} = false }} ignores that column"
        ) from None
    usual = unit_in(heading, key)
    is_bare = np.isfinite(values) & (values != 0)
    is_bare[list(own_units)] = False
    if unfit := _unfit(heading, key):
        table.reject(key, is_bare, f"but {unfit}")
    if is_per_byte(heading, key):
        values /= 8
    if quantity.dimension and usual is None and key not in table.named:
        remedy = f"head the column {key} if it is in {quantity.unit}, or write the unit in the cell"
        table.reject(key, is_bare, f"which has no unit: {remedy}, as {quantity.dimension.example}")
    if usual in (None, quantity.unit):
        to_convert = list(own_units)
    else:
        to_convert = np.flatnonzero(np.isfinite(values)).tolist()
    known: dict[str, float] = {}
    for row in to_convert:
        text = f"{values[row]} {own_units.get(row, usual)}"
        try:
            values[row] = known[text] = known.get(text) or quantity.in_si_units(text)
        except ValueError as error:
            cause = str(error).replace(repr(text), repr(table.cells(key)[row][:60]))
            raise table.error(row, f"{heading}: {cause}") from None
    table.reject(key, quantity.outside(values), f"but should be {quantity.limits}")
    return values


def _unfit(heading: str, key: str) -> str | None:
    if unit := unfit_unit(heading, key):
        return f"the unit {unit!r} does not fit {key}. Convert the values and head the column {key}"
    return None


def _apart(column: list[str]) -> tuple[list[str], dict[int, str]]:
    """The cells without their units, and by row the units."""
    texts, units = column.copy(), {}
    for row, cell in enumerate(column):
        if cell[-1:].isdigit():
            continue
        if cell.lower() in _WORDS_FOR_INFINITE:
            texts[row] = "inf"
        elif len(cell) < 100 and not cells.is_empty(cell) and (match := _WITH_UNIT.fullmatch(cell)):
            texts[row], units[row] = match.groups()
    return texts, units


def _review_other_headings(table: Table, keys: list[str]) -> None:
    """A value that was meant for [compute] must not be dropped in silence."""
    used = {place for places in table.fitting.values() for place in places}
    for place, heading in enumerate(table.header):
        if place in used:
            continue
        exact = key_of(heading)
        close = exact or misspelt_key(heading)
        if not (key := close or suggested_key(heading)):
            continue
        if key not in keys:
            _review_a_stranger(table, place, key, is_exact=bool(exact))
        elif key not in table.named:
            doubt = f"{table.name}: the heading {heading!r:.80} looks like {key}, and is not read"
            if unfit := _unfit(heading, key):
                doubt += f": {unfit}. Otherwise {table.setting} settles it: "
            else:
                doubt += f". Rename it, set {table.remedy(**{key: place})} to read it, or "
            if key in table:
                warn(f"{doubt}name {table.heading(key)!r} there to confirm that column")
            elif close:
                raise InputError(f"{doubt}{key} = false there to leave it out")
            else:
                warn(f"{doubt}{key} = false there to leave it out")


def _review_a_stranger(table: Table, place: int, key: str, *, is_exact: bool) -> None:
    owner, file = ("an SBS", "station") if key in SERVER_KEYS else ("a UE", "UE")
    doubt = (
        f"{table.name}: the heading {table.header[place]!r:.80} "
        f"{'stands for' if is_exact else 'looks like'} {key}, which {owner} has. Move the column "
        f"to the {file} file, or rename it"
    )
    if key == "cpu_hz":
        doubt += f"; for the server's speed, set {table.remedy(server_hz=place)}"
    if is_exact:
        raise InputError(doubt)
    warn(doubt)


def first_rows(table: Table, period: Ints) -> tuple[Table, Ints]:
    """A table of each SBS's earliest row, and for each row of the file its SBS's place in that."""
    table.take("id")
    names = table.names("id", lenient=False)
    earliest: dict[str, int] = {}
    for row in np.argsort(period, kind="stable").tolist():
        earliest.setdefault(names[row], row)
    first = sorted(earliest.values())
    number = {names[row]: place for place, row in enumerate(first)}
    station = np.array([number[name] for name in names])
    brief = copy(table)  # which shares with the whole what each column serves as
    brief.keep(np.array(first))
    return brief, station


def changes_of(table: Table, brief: Table, station: Ints, period: Ints) -> Changes:
    for role in (role for role in _FIXED if role in brief):
        pairs = zip(table.cells(role), brief.cells(role).take(station), strict=True)
        table.reject(
            role,
            np.array([not (cells.is_empty(cell) or _same(cell, first)) for cell, first in pairs]),
            f"unlike in this SBS's first period. Only {' and '.join(SERVER_KEYS)} may change",
        )
    order = np.lexsort((period, station))
    changes = Changes(station[order], period[order].astype(float), read_specs(table, order))
    if len(repeats := np.flatnonzero((np.diff(changes.site) == 0) & (np.diff(changes.when) == 0))):
        first, again = order[repeats[0] : repeats[0] + 2].tolist()
        raise table.error(again, f"this SBS and period are already on row {table.lines[first]}")
    return changes


def _same(cell: str, other: str) -> bool:
    return cell == other or any(cells.number(cell, m) == cells.number(other, m) for m in ".,")
