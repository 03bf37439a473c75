"""One cell as a number: with either decimal mark, with thousands marks, or as an angle.

A byte-order mark, UTF-16, any line ends, stray spaces, empty rows and title rows change nothing,
and a TOML file may have the same encodings. A column may use decimal commas, but `1,500` is an
error if nothing in the file shows whether it is 1.5 or 1500. So is `1.500` as a number of bits.

`NA`, `NaN`, `null`, `-` and the like count as empty. A spreadsheet's error, such as `#DIV/0!`, is
refused with its row. Only `#N/A` as a position or a gain, and any error in a trace's position,
count as empty, with a warning.
"""

import re

import numpy as np

from greenmec.offloading.basics.files import from_cell

# Thousands marks are accepted only where they cannot be a decimal mark, or the column proves it.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
EITHER_MARK = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’\xa0\u202f]\d{3})+([.,]\d*)?")
_EMPTY = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "<na>",
        "nan",
        "-nan",
        "null",
        "none",
        "nil",
        "\\n",
        "?",
        ".",
        "-",
        "--",
        "–",
        "—",
    ]
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|(VALUE|REF|DIV/0|NUM|NULL|WERT|SPILL|CALC)!|NAME\?|#+)")
_NOT_AVAILABLE = ("#N/A", "#NV")
FAILED = "which is a spreadsheet's error: mend its formula, or empty the cell"
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"""([NSEW])?\s*([+-])?{_PART}\s*(?:[°º˚d:-]|deg)?
    (?:\s*(?<![\d.,]){_PART}\s*['′’´m:-]?
    (?:\s*(?<![\d.,]){_PART}\s*(?:["″”]|''|′′|’’)?)?)?\s*([NSEW])?""",
    re.VERBOSE | re.IGNORECASE,
)


def is_spreadsheet_error(cell: str) -> bool:
    return cell[:1] == "#" and _SPREADSHEET_ERROR.fullmatch(cell) is not None


def is_failure(cell: str) -> bool:
    """An error other than #N/A, which is also how programs write an empty cell."""
    return is_spreadsheet_error(cell) and cell not in _NOT_AVAILABLE


def is_empty(cell: str) -> bool:
    return from_cell(cell).lower() in _EMPTY or is_spreadsheet_error(cell)


def mark_shown(cell: str) -> str | None:
    if cell.count(",") > 1:
        return "."
    if cell.count(".") > 1:
        return ","
    last = max(cell.rfind(","), cell.rfind("."))
    return cell[last] if last >= 0 else None


def number(cell: str, mark: str) -> float:
    """NaN if the cell is no number under this decimal mark."""
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    cell = from_cell(cell).replace("\u2212", "-").removesuffix("°")
    thousands = "," if mark == "." else "."
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^\d.,+-]", "", cell)
    elif _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(thousands, "")
    try:
        return np.nan if thousands in cell or "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def is_number(cell: str) -> bool:
    return not (np.isnan(number(cell, ".")) and np.isnan(number(cell, ",")))


def angle(cell: str, hemispheres: str) -> float:
    """Degrees, from a form such as 47°12'01.8"N. `hemispheres` is "NS" or "EW". NaN if unsound."""
    text = from_cell(cell).replace("\u2212", "-")
    # After minutes marked with m, a small s marks the seconds and is not south.
    text = re.sub(r"(m\s*[\d.,]+)s", r'\1"', text)
    if len(text) > 60 or not (match := _ANGLE.fullmatch(text)):
        return np.nan
    before, sign, *texts, after = match.groups()
    parts = [float(part.replace(",", ".")) for part in texts if part]
    letter = ((before or "") + (after or "")).upper()
    sound = all(part < 60 for part in parts[1:]) and all(p.is_integer() for p in parts[:-1])
    if not sound or (letter and (sign or letter not in tuple(hemispheres))):
        return np.nan
    degrees = sum(part / 60.0**place for place, part in enumerate(parts))
    return -degrees if sign == "-" or letter == hemispheres[1] else degrees
