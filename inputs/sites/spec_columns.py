"""The columns of a UE or station file that [compute] reads."""

import re

import numpy as np

from greenmec.inputs.sites import spec_headings
from greenmec.inputs.tables import cells
from greenmec.inputs.tables.columns import Table
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.model.layout import Specs
from greenmec.offloading.model.parameters import PARAMETERS, SERVER_KEYS
from greenmec.offloading.model.quantities import NO_TRUTH, truth

_WITH_UNIT = re.compile(r"(.*\d\.?)\s*([^\W\d_][^\d]*)")
_WORDS_FOR_INFINITE = ("infinite", "∞")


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
    usual = spec_headings.unit_in(heading, key)
    is_bare = np.isfinite(values) & (values != 0)
    is_bare[list(own_units)] = False
    if unfit := _unfit(heading, key):
        table.reject(key, is_bare, f"but {unfit}")
    if spec_headings.is_per_byte(heading, key):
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
    if unit := spec_headings.unfit_unit(heading, key):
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
        exact = spec_headings.key_of(heading)
        close = exact or spec_headings.misspelt_key(heading)
        if not (key := close or spec_headings.suggested_key(heading)):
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
