"""The cells of one column as text, with what can be asked of them all at once."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints


class Column:
    """Python's strings, for small tables. `ArrowColumn` gives the same answers for large ones.

    Patterns must mean the same to `re` and to RE2, so they look neither ahead nor back.
    """

    def __init__(self, cells: Any) -> None:
        self.cells = cells
        self._distinct: tuple[Column, Ints] | None = None

    @staticmethod
    def of_parts(parts: "list[Column]") -> "Column":
        return Column(list(chain.from_iterable(parts)))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, row: int | np.integer[Any]) -> str:
        cell: str = self.cells[row]
        return cell

    def __iter__(self) -> Iterator[str]:
        cells: list[str] = self.cells
        return iter(cells)

    def release(self) -> None:
        self.cells = self._distinct = None

    def take(self, rows: Ints) -> "Column":
        return Column([self.cells[row] for row in rows.tolist()])

    def where(self, marked: Bools, other: "Column") -> "Column":
        """These cells in the marked rows, and the other's in the rest."""
        cells = zip(marked.tolist(), self, other, strict=True)
        return Column([own if is_marked else theirs for is_marked, own, theirs in cells])

    def followed_by(self, other: "Column") -> "Column":
        return Column([" ".join(pair) for pair in zip(self, other, strict=True)])

    def distinct(self) -> "tuple[Column, Ints]":
        """The cells in the order in which they first appear, and each row's place among them."""
        self._distinct = self._distinct or self._encoded()
        return self._distinct

    def _encoded(self) -> "tuple[Column, Ints]":
        place_of: dict[str, int] = {}
        codes = [place_of.setdefault(cell, len(place_of)) for cell in self.cells]
        return Column(list(place_of)), np.array(codes, np.int64)

    def filled(self) -> Bools:
        return np.array([bool(cell) for cell in self.cells], bool)

    def matches(self, pattern: str) -> Bools:
        """Whether the pattern is found anywhere in each cell."""
        search = re.compile(pattern, re.ASCII).search
        return np.array([search(cell) is not None for cell in self.cells], bool)

    def count(self, text: str) -> int:
        """In all cells."""
        return sum(cell.count(text) for cell in self)

    def groups(self, pattern: str) -> "dict[str, Column]":
        """What each named group matches, or nothing. The pattern has no other groups."""
        compiled = re.compile(pattern, re.ASCII)
        found = [compiled.search(cell) for cell in self.cells]
        return {
            name: Column([(match and match[name]) or "" for match in found])
            for name in compiled.groupindex
        }

    def numbers_within(self) -> tuple[Floats, Ints]:
        """The numbers between brackets, commas and blanks, and how many each cell has."""
        parts = [re.findall(r"[^\s,;()\[\]]+", cell) for cell in self.cells]
        counts = np.array([len(part) for part in parts], np.int64)
        return Column(list(chain.from_iterable(parts))).floats(), counts

    def floats(self, mark: str = ".", out: Floats | None = None) -> Floats:
        """NaN where a cell is not plainly a number with this decimal mark."""
        values = np.empty(len(self)) if out is None else out
        values[:] = np.nan
        other = "," if mark == "." else "."
        for row, cell in enumerate(self.cells):
            if "_" not in cell and other not in cell:
                with suppress(ValueError):
                    values[row] = float(cell.replace(mark, "."))
        return values

    def either_floats(self) -> Floats:
        """Of parts of a clock: with either decimal mark, and 0 for none."""
        values = self.floats()
        if np.isnan(values).any():
            values = np.fmax(values, self.floats(","))
        return np.nan_to_num(values)

    def pairs(self, before: str, between: str, after: str) -> Floats | None:
        """Each cell's two numbers, if there is a short cut and all are written just so."""
        return None

    def microseconds(self) -> tuple[Ints, bool] | None:
        """Since 1970, and whether with a zone, if there is a short cut for dates such as these."""
        return None
