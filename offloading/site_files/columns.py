"""Find a table's columns by name, and read them as names or numbers."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import from_cell
from greenmec.offloading.basics.limits import MAX_NAME_CHARACTERS, refuse_above
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.site_files.tables import read_rows

# Thousands marks are accepted only where they cannot be a decimal mark, or the column proves it.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’\xa0\u202f]\d{3})+([.,]\d*)?")


def _spelling(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.casefold())


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    lines: list[int]
    cells: dict[str, list[str]]  # by the role of the column, such as "latitude"
    headings: dict[str, str]

    @classmethod
    def read(
        cls,
        path: Path,
        aliases: Mapping[str, Sequence[str]],
        named: Mapping[str, str],
        max_rows: int,
        code_page: str | None,
    ) -> "Table":
        """`aliases` lists each role's usual headings, best first; `named` overrides them."""
        wanted = {role: [_spelling(name) for name in names] for role, names in aliases.items()}
        wanted |= {role: [_spelling(name)] for role, name in named.items()}

        def score(cells: list[str]) -> int:
            present = {_spelling(cell) for cell in cells}
            return sum(not present.isdisjoint(names) for names in wanted.values())

        header, rows = read_rows(path, score, max_rows, code_page)
        places = _find(path, header, wanted, named)
        if not places:
            raise InputError(
                f"{path}: no header row names any of {', '.join(aliases)}; "
                f"the first row is {listed(header)}"
            )
        table = cls(
            path,
            header,
            [],
            {role: [] for role in places},
            {role: header[place] for role, place in places.items()},
        )
        for line, cells in rows:
            if len(cells) != len(header):
                if any(cells[len(header) :]):
                    raise InputError(
                        f"{path}, row {line}: {len(cells)} cells under {len(header)} headings; "
                        "a value with the separator in it, such as 1,5, needs quotes"
                    )
                cells += [""] * (len(header) - len(cells))
            table.lines.append(line)
            for role, place in places.items():
                table.cells[role].append(cells[place])
        refuse_above(max_rows, len(table.lines), f"rows in {path}", "keep the rows you need")
        if not table.lines:
            raise InputError(f"{path} has a header but no rows")
        return table

    def __contains__(self, role: str) -> bool:
        return role in self.cells

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, row {self.lines[row]}: {cause}")

    def require(self, role: str) -> None:
        if role not in self:
            raise InputError(f"{self.path} has no {role} column, only {listed(self.header, 20)}")

    def reject(self, role: str, bad: Bools, cause: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise self.error(row, f"{self.headings[role]} is {self.cells[role][row]!r}, {cause}")

    def names(self, role: str) -> list[str]:
        self.require(role)
        for row, cell in enumerate(self.cells[role]):
            if not 0 < len(cell) <= MAX_NAME_CHARACTERS:
                cause = f"is longer than {MAX_NAME_CHARACTERS} characters" if cell else "is empty"
                raise self.error(row, f"{self.headings[role]} {cause}")
        return [unicodedata.normalize("NFC", from_cell(cell)) for cell in self.cells[role]]

    def numbers(self, role: str, *, may_be_thousands: bool = True) -> Floats:
        self.require(role)
        cells = self.cells[role]
        mark = self._decimal_mark(role, may_be_thousands)
        values = np.array([_number(cell, mark) for cell in cells])
        self.reject(role, ~np.isfinite(values), "which is not a number")
        return values

    def _decimal_mark(self, role: str, may_be_thousands: bool) -> str:
        """The mark that the first cell with only one reading shows, here or in another column."""
        undecided = None
        for row, cell in enumerate(self.cells[role]):
            if may_be_thousands and _EITHER.fullmatch(cell):
                undecided = row if undecided is None else undecided
            elif mark := _mark_shown(cell):
                return mark
        if undecided is None:
            return "."
        cell = self.cells[role][undecided]
        # 1.234 m is an ordinary position; 1.234 bits is no ordinary task.
        if "." in cell and role != "bits":
            return "."
        for other in ("x", "y", "latitude", "longitude"):
            for text in self.cells.get(other, []):
                if not _EITHER.fullmatch(text) and (mark := _mark_shown(text)):
                    return mark
        raise self.error(
            undecided,
            f"{self.headings[role]} is {cell!r}, which could be {cell.replace(',', '.')} or "
            f"{re.sub('[.,]', '', cell)}: write it without a thousands mark, or with more decimals",
        )


def _mark_shown(cell: str) -> str | None:
    if cell.count(",") > 1:
        return "."
    if cell.count(".") > 1:
        return ","
    last = max(cell.rfind(","), cell.rfind("."))
    return cell[last] if last >= 0 else None


def _number(cell: str, mark: str) -> float:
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


def _find(
    path: Path, header: list[str], wanted: dict[str, list[str]], named: Mapping[str, str]
) -> dict[str, int]:
    spellings = [_spelling(heading) for heading in header]
    taken = {_spelling(name) for name in named.values()}
    places = {}
    for role, names in wanted.items():
        free = names if role in named else [name for name in names if name not in taken]
        found = next((name for name in free if name and name in spellings), None)
        if found is None:
            if role in named:
                raise InputError(
                    f"{path} has no column {named[role]!r} for {role}, only {listed(header, 20)}"
                )
            continue
        if spellings.count(found) > 1:
            raise InputError(f"{path} has two columns named {header[spellings.index(found)]!r}")
        places[role] = spellings.index(found)
    return places
