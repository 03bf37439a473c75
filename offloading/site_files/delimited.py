"""CSV and its kin. Arrow reads the long and regular stretches, and Python's `csv` the rest."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from greenmec.offloading.basics import progress
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.site_files.blocks import Block, Row, in_blocks
from greenmec.offloading.site_files.column import Column

_STRETCH = 1 << 22  # characters
WORTH_ARROW = 1 << 20  # characters, in a file or in all the files of a trace


@dataclass(frozen=True)
class Delimited:
    text: str
    name: str
    separator: str
    among_many: bool = False

    def rows(self, first_line: int = 1) -> Iterator[Row]:
        lines: Iterator[str] = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", self.text))
        if self.separator == " ":
            lines = (line.strip() + "\n" for line in lines)
        padded = (re.sub(r'" +(?=[,;\t|\n]|$)', '"', s) if '" ' in s else s for s in lines)
        parser = csv.reader(padded, delimiter=self.separator, skipinitialspace=True, strict=True)
        line = first_line
        try:
            for cells in parser:
                if any(stripped := [cell.strip() for cell in cells]):
                    yield line, stripped
                line = first_line + parser.line_num
        except csv.Error as error:
            raise InputError(f"{self.name}, row {line}: broken quotes ({error})") from None

    def blocks(self, line: int, width: int, places: list[int]) -> Iterator[Block]:
        """From this line on."""
        text, start = self.text, 0
        for _ in range(line - 1):
            start = text.find("\n", start) + 1 or len(text)
        is_long = len(text) > (1000 if self.among_many else WORTH_ARROW)
        while start < len(text):
            stretch = self._stretch_at(start)
            lines = stretch.count("\n") + (stretch[-1] != "\n")
            if is_long and (block := self._by_arrow(stretch, line, lines, width, places)):
                yield block
            else:
                rows = Delimited(stretch, self.name, self.separator).rows(line)
                yield from in_blocks(self.name, rows, width, places)
            start, line = start + len(stretch), line + lines
            progress.reach(start / len(text))

    def _stretch_at(self, start: int) -> str:
        """Whole lines. If a quote is open at their end, all the rest."""
        stretch = self.text[start : self.text.find("\n", start + _STRETCH) + 1 or None]
        is_open = '"' in stretch and stretch.count('"') % 2
        return self.text[start:] if is_open else stretch

    def _by_arrow(
        self, stretch: str, line: int, lines: int, width: int, places: list[int]
    ) -> Block | None:
        """None unless each line is a row of this width, which `csv` would read alike."""
        import pyarrow as pa  # slow to import, and small files do not need it
        from pyarrow import compute
        from pyarrow import csv as arrow_csv

        from greenmec.offloading.site_files.arrow_column import ArrowColumn

        if not places or ('"' in stretch and (' "' in stretch or '" ' in stretch)):
            return None
        if self.separator == " ":
            if '"' in stretch or "\t" in stretch:
                return None
            while "  " in stretch:
                stretch = stretch.replace("  ", " ")
            stretch = stretch.replace(" \n", "\n").replace("\n ", "\n").strip(" ")
        names = [str(place) for place in range(width)]
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(stretch.encode()),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_STRETCH),
                arrow_csv.ParseOptions(self.separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.large_string()),
                    include_columns=[names[place] for place in places],
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != lines:
            return None
        is_padded = not stretch.isascii() or any(
            blank in stretch for blank in " \t" if blank != self.separator
        )
        columns: dict[int, Column] = {
            place: ArrowColumn(compute.utf8_trim_whitespace(cells) if is_padded else cells)
            for place, cells in zip(places, table.columns, strict=True)
        }
        if columns[places[0]].filled().all():
            return Block(np.arange(line, line + lines), columns)
        kept = np.logical_or.reduce([column.filled() for column in columns.values()])
        texts = stretch.split("\n")
        for row in np.flatnonzero(~kept).tolist():  # it may have a cell that is not wanted
            kept[row] = bool(re.sub(rf'[\s"{re.escape(self.separator)}]', "", texts[row]))
        rows = np.flatnonzero(kept)
        return Block(line + rows, {at: column.take(rows) for at, column in columns.items()})
