"""CSV and its kin. Arrow reads the long and regular stretches, and Python's `csv` the rest."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from greenmec.inputs.tables.blocks import Block, Row, Wanted, in_blocks
from greenmec.inputs.tables.column import Column
from greenmec.offloading.basics import progress
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.threads import on_all_cores

_STRETCH = 1 << 22  # bytes
WORTH_ARROW = 1 << 20  # bytes, in a file or in all the files of a trace


def count_lines(data: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


@dataclass(frozen=True)
class Delimited:
    data: bytes  # as `as_utf8` gives it
    name: str
    separator: str
    among_many: bool = False

    def rows(self, first_line: int = 1) -> Iterator[Row]:
        lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(self.data), "utf-8")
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

    def blocks(self, line: int, wanted: Wanted) -> Iterator[Block]:
        """From this line on."""
        is_long = len(self.data) > (1000 if self.among_many else WORTH_ARROW)

        def attempt(span: slice) -> tuple[int, Block | None]:
            stretch = self.data[span]
            lines = count_lines(stretch) + (not stretch.endswith(b"\n"))
            return lines, self._by_arrow(stretch, lines, wanted) if is_long else None

        spans = list(self._stretches(line))
        for span, (lines, block) in zip(spans, on_all_cores(attempt, spans), strict=True):
            if block:
                yield block._replace(lines=block.lines + line)
            else:
                rows = Delimited(self.data[span], self.name, self.separator).rows(line)
                yield from in_blocks(self.name, rows, wanted)
            line += lines
            progress.reach(span.stop / len(self.data))

    def _stretches(self, first_line: int) -> Iterator[slice]:
        """Of whole lines. If a quote is open at the end of one, it goes on to the file's end."""
        data, start = self.data, 0
        for _ in range(first_line - 1):
            start = data.find(b"\n", start) + 1 or len(data)
        while start < len(data):
            end = data.find(b"\n", start + _STRETCH) + 1 or len(data)
            if data.find(b'"', start, end) >= 0 and data.count(b'"', start, end) % 2:
                end = len(data)
            yield slice(start, end)
            start = end

    def _by_arrow(self, stretch: bytes, lines: int, wanted: Wanted) -> Block | None:
        """None unless each line is a row of the right width, which `csv` would read alike."""
        from greenmec.inputs.tables.arrow_csv import from_csv

        has_quotes = b'"' in stretch
        is_odd = has_quotes and (b' "' in stretch or b'" ' in stretch or stretch.count(b'"') % 2)
        if is_odd or not wanted.places:
            return None
        if self.separator == " ":
            if has_quotes or b"\t" in stretch:
                return None
            while b"  " in stretch:
                stretch = stretch.replace(b"  ", b" ")
            stretch = (
                re.sub(rb" (?=\r?\n)|(?<=\n) ", b"", stretch) if _is_padded(stretch) else stretch
            )
            stretch = stretch.strip(b" ")
        columns: dict[int, Column] | None = from_csv(stretch, self.separator, wanted)
        if columns is None or len(first := columns[wanted.places[0]]) != lines:
            return None
        if first.filled().all():
            return Block(np.arange(lines, dtype=np.int32), columns)
        kept = np.logical_or.reduce([column.filled() for column in columns.values()])
        texts = stretch.decode().split("\n")
        for row in np.flatnonzero(~kept).tolist():  # it may have a cell that is not wanted
            kept[row] = bool(re.sub(rf'[\s"{re.escape(self.separator)}]', "", texts[row]))
        rows = np.flatnonzero(kept)
        return Block(rows, {at: column.take(rows) for at, column in columns.items()})


def _is_padded(stretch: bytes) -> bool:
    return b" \n" in stretch or b" \r" in stretch or b"\n " in stretch
