"""The rows of a table, as people save it: CSV with any separator, Excel, Parquet or GeoJSON."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from itertools import chain, dropwhile, islice
from typing import NamedTuple

from greenmec.inputs.geometry.projections import Declared
from greenmec.inputs.tables.blocks import Block, Typed, Wanted, in_blocks
from greenmec.inputs.tables.blocks import Row as Row
from greenmec.inputs.tables.delimited import Delimited
from greenmec.inputs.tables.geojson import geojson_rows
from greenmec.inputs.tables.sources import ROWS_ABOVE_HEADER, NoRows, Source
from greenmec.offloading.basics.decoding import as_utf8, decode
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import listed

Reader = Callable[[], Iterator[Row]]
_SEPARATORS = ",;\t|"
_DAY_0_OF_EXCEL = datetime(1899, 12, 31)


class Grid(NamedTuple):
    """One way to read a file. It can be read again and again."""

    rows: Reader
    top: list[Row]
    sheet: str | None = None
    by_column: Callable[[int, Wanted], Iterator[Block]] | None = None  # a faster way
    file: Delimited | None = None  # if it is one of those
    declared: Declared = Declared()


class Body(NamedTuple):
    """A table's headings, and the rows below them."""

    name: str
    header: list[str]
    grid: Grid
    first_line: int

    @property
    def sample(self) -> list[list[str]]:
        return [cells for line, cells in self.grid.top if line >= self.first_line]

    def in_wgs_84(self) -> "Body":
        declared = self.grid.declared._replace(is_in_wgs_84=True)
        return self._replace(grid=self.grid._replace(declared=declared))

    def blocks(self, places: list[int], typed: Typed) -> Iterator[Block]:
        wanted = Wanted(len(self.header), places, typed)
        if self.grid.by_column:
            return self.grid.by_column(self.first_line, wanted)
        rows = dropwhile(lambda row: row[0] < self.first_line, self.grid.rows())
        return in_blocks(self.name, rows, wanted)


def grids(source: Source, code_page: str | None) -> list[Grid]:
    """One for each sheet, or for each separator that the file might have."""
    if source.kind in ("npy", "mat"):
        raise InputError(
            f"{source.name} is a .{source.kind} array, which only topology.gains takes"
        )
    if source.kind in ("sumo", "gpx"):
        what = "SUMO's floating car data" if source.kind == "sumo" else "a GPX file"
        raise InputError(f"{source.name} is {what}: give it as mobility.trace")
    if source.kind == "workbook":
        found = [_grid(reader, sheet) for sheet, reader in _sheet_readers(source).items()]
    elif source.kind == "parquet":
        from greenmec.inputs.tables.parquet import Parquet

        file = Parquet(source)
        top = list(islice(file.rows(), ROWS_ABOVE_HEADER))
        found = [Grid(file.rows, top, by_column=file.blocks, declared=file.declared(top))]
    elif source.kind == "json":
        rows, declared = geojson_rows(decode(source.data, source.name, code_page), source.name)
        found = [_grid(lambda: iter(rows))._replace(declared=declared)]
    else:
        text = as_utf8(source.data, source.name, code_page)
        *found, spaced = (
            _grid(file.rows)._replace(by_column=file.blocks, file=file)
            for file in (Delimited(text, source.name, mark) for mark in _SEPARATORS + " ")
        )
        if _width(spaced) > 1 and max(map(_width, found)) <= 1 and not _is_one_column(spaced):
            found.append(spaced)
    found = [grid for grid in found if grid.top]
    if not found:
        raise NoRows(f"{source.name} is empty")
    return found


def _grid(rows: Reader, sheet: str | None = None) -> Grid:
    top: list[Row] = []
    try:
        top.extend(islice(rows(), ROWS_ABOVE_HEADER))
    except InputError:
        # A wrong separator can make good quoting look broken, so only reading on is an error.
        top = top or [(1, [""])]
    return Grid(rows, top, sheet)


def _width(grid: Grid) -> int:
    """The number of cells that most of the first rows have."""
    widths = sorted(len(cells) for _, cells in grid.top)
    return widths[(len(widths) - 1) // 2 if len(widths) > 2 else -1] if widths else 0


def _is_one_column(spaced: Grid) -> bool:
    """Whether the blanks lie within a value, as in POINT (8 50)."""
    return bool(re.fullmatch(r"[A-Za-z ]*\([-+.,()\deE ]*\)", " ".join(spaced.top[-1][1])))


def best_header(
    source: Source, choices: list[Grid], score: Callable[[list[str]], int]
) -> tuple[Grid, int] | None:
    """The grid, and the place among its top rows, of the row that `score` likes best."""
    best = [
        max((score(cells), -place) for place, (_, cells) in enumerate(grid.top)) for grid in choices
    ]
    if max(best)[0] == 0:
        return None
    chosen = choices[best.index(max(best))]
    _warn_of_rivals(
        source, chosen, [g for g, b in zip(choices, best, strict=True) if b[0] == max(best)[0]]
    )
    return chosen, -max(best)[1]


def without_header(source: Source, choices: list[Grid]) -> Grid:
    """The widest grid. Decimal commas would widen one, so any other separator comes first."""
    wide = [grid for grid in choices if _width(grid) > 1]
    if source.kind == "text" and wide:
        return wide[-1]
    chosen = (wide or choices)[0]
    _warn_of_rivals(source, chosen, wide)
    return chosen


def _warn_of_rivals(source: Source, chosen: Grid, fitting: list[Grid]) -> None:
    if chosen.sheet and len(fitting) > 1:
        warn(
            f"{source.name}: the sheets {listed([grid.sheet or '' for grid in fitting])} all fit, "
            f"and {chosen.sheet!r} is used; to be sure, {source.name_a_part(chosen.sheet)}"
        )


def _unless_empty(line: int, cells: Iterable[str]) -> list[Row]:
    stripped = [cell.strip() for cell in cells]
    return [(line, stripped)] if any(stripped) else []


def _sheet_readers(source: Source) -> dict[str, Reader]:
    """The sheet that is named, or else all that are visible."""
    import openpyxl  # slow to import, and most runs never need it

    damaged = f"{source.name} is not a readable .xlsx workbook"
    try:
        workbook = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
    except Exception as error:  # openpyxl lets the errors of its zip and XML layers through
        raise InputError(f"{damaged}: {error}") from None

    def reader_for(name: str) -> Reader:
        def rows() -> Iterator[Row]:
            sheet = workbook[name]
            sheet.reset_dimensions()  # some writers declare them wrongly
            try:
                yield from chain.from_iterable(
                    _unless_empty(line, (_shown(cell.value, cell.number_format) for cell in cells))
                    for line, cells in enumerate(sheet.iter_rows(), 1)
                )
            except Exception as error:
                raise InputError(f"{damaged}: {error}") from None

        return rows

    titles = [sheet.title for sheet in workbook.worksheets]
    if source.part is None:
        titles = [sheet.title for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    elif source.part not in titles:
        raise InputError(f"{source.name} has no sheet {source.part!r}, only {listed(titles)}")
    return {title: reader_for(title) for title in titles if source.part in (None, title)}


def _shown(value: object, number_format: str | None) -> str:
    """A cell as text. The number 7 under the format 000 is the id 007."""
    if isinstance(value, int) and re.fullmatch("0+", number_format or ""):
        return str(value).zfill(len(number_format or ""))
    if isinstance(value, datetime) and value.year == 1900:  # a clock that has passed 24 hours
        return str(value - _DAY_0_OF_EXCEL)
    return "" if value is None else str(value)
