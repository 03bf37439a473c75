"""Read a table as people save it: CSV with any separator, gzipped CSV, or an Excel workbook."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from greenmec.offloading.basics.decoding import decode
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import reading
from greenmec.offloading.basics.limits import MAX_TABLE_BYTES, refuse_above

Row = tuple[int, list[str]]  # the line number as an editor shows it, and the cells

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_SEPARATORS = ",;\t|"
_ROWS_ABOVE_HEADER = 30
_SMALLER = "cut the file down to the rows you need"


def read_rows(
    path: Path, header_score: Callable[[list[str]], int], max_rows: int, code_page: str | None
) -> tuple[list[str], Iterator[Row]]:
    """The header and the non-empty rows below it.

    The header is the row, and the separator the one, that `header_score` likes best.
    """
    data = _read_limited(path, max_rows)
    readers: list[Callable[[], Iterator[Row]]]
    if data.startswith(_ZIP):
        readers = _sheet_readers(data, path)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls workbook: save it as .xlsx or CSV")
    else:
        readers = _text_readers(decode(data, path, code_page), path)
    best: tuple[int, int, int] = (0, 0, 0)
    first: list[str] = []
    for choice, reader in enumerate(readers):
        for skip, (_, cells) in enumerate(_top(reader())):
            first = first or cells
            best = max(best, (header_score(cells), -skip, -choice))
    if not first:
        raise InputError(f"{path} is empty")
    if best[0] == 0:
        return first, iter(())
    rows = islice(readers[-best[2]](), -best[1], None)
    return next(rows)[1], rows


def _top(rows: Iterator[Row]) -> Iterator[Row]:
    try:
        yield from islice(rows, _ROWS_ABOVE_HEADER)
    except InputError:
        return  # a wrong separator can make good quoting look broken


def _read_limited(path: Path, max_rows: int) -> bytes:
    """The file, unpacked. It is measured piece by piece before it is held in memory."""
    with reading(path):
        if not path.is_file():
            raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        refuse_above(MAX_TABLE_BYTES, path.stat().st_size, f"bytes in {path}", _SMALLER)
        with path.open("rb") as raw:
            mark = raw.peek(4)[:4]
            file = gzip.GzipFile(fileobj=raw) if mark.startswith(_GZIP) else raw
            size = lines = 0
            try:
                while not mark.startswith(_ZIP) and (piece := file.read(1 << 22)):
                    size, lines = size + len(piece), lines + piece.count(b"\n")
                    refuse_above(MAX_TABLE_BYTES, size, f"or more bytes in {path}", _SMALLER)
                    rows = lines - _ROWS_ABOVE_HEADER
                    refuse_above(max_rows, rows, f"or more rows in {path}", _SMALLER)
                file.seek(0)
                return file.read()
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                raise InputError(f"{path} is a damaged gzip file: {error}") from None


def _text_readers(text: str, path: Path) -> list[Callable[[], Iterator[Row]]]:
    def reader_for(separator: str) -> Callable[[], Iterator[Row]]:
        def rows() -> Iterator[Row]:
            lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
            padded = (re.sub(r'" +(?=[,;\t|\n]|$)', '"', s) if '" ' in s else s for s in lines)
            parser = csv.reader(padded, delimiter=separator, skipinitialspace=True, strict=True)
            line = 1
            try:
                for cells in parser:
                    yield from _unless_empty(line, cells)
                    line = parser.line_num + 1
            except csv.Error as error:
                raise InputError(f"{path}, row {line}: broken quotes ({error})") from None

        return rows

    return [reader_for(separator) for separator in _SEPARATORS]


def _unless_empty(line: int, cells: Iterable[str]) -> list[Row]:
    stripped = [cell.strip() for cell in cells]
    return [(line, stripped)] if any(stripped) else []


def _sheet_readers(data: bytes, path: Path) -> list[Callable[[], Iterator[Row]]]:
    import openpyxl  # slow to import, and most runs never need it

    damaged = f"{path} is not a readable .xlsx workbook"
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        refuse_above(MAX_TABLE_BYTES, size, f"unpacked bytes in {path}", _SMALLER)
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its zip and XML layers through
        raise InputError(f"{damaged}: {error}") from None

    def reader_for(name: str) -> Callable[[], Iterator[Row]]:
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

    return [reader_for(sheet.title) for sheet in workbook.worksheets]


def _shown(value: object, number_format: str | None) -> str:
    """A cell as text. The number 7 under the format 000 is the id 007."""
    if isinstance(value, int) and re.fullmatch("0+", number_format or ""):
        return str(value).zfill(len(number_format or ""))
    return "" if value is None else str(value)
