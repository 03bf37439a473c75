"""Open a user's file: unpack it within the limits, and tell what kind it is.

A file's format is told from its contents, and any that is not listed here is refused.

- CSV may have commas, semicolons, tabs, bars or blanks between its values.
- Of an `.xlsx` workbook, the visible sheet with the best header is read.
- Parquet and GeoParquet open wherever CSV does.
- GeoJSON has points or polygons, and their properties serve as columns.
- `.npy` and `.mat` files hold gains. MATLAB's formats 4 to 7 are read, but not 7.3.
- Each may be in a `.gz` or `.zip` file. Unless it is a trace, a zip must hold one table.

`topology.parts` names a sheet, a member of a zip or a MATLAB variable.
"""

import gzip
import io
import re
import struct
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Literal, NamedTuple

from greenmec.inputs.tables.delimited import count_lines
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import reading
from greenmec.offloading.basics.limits import MAX_TABLE_BYTES, refuse_above
from greenmec.offloading.basics.wording import listed, printable

ROWS_ABOVE_HEADER = 30  # the header is looked for in so many first rows
COLUMNS_SETTING = {"ues": "ue_columns", "stations": "station_columns", "gains": "gain_columns"}
SMALLER = "cut the file down to the rows you need"
Kind = Literal["text", "workbook", "json", "parquet", "npy", "mat", "sumo", "gpx"]

_GZIP, _ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_MOST_LAYERS = 3
_PIECE = 1 << 22
TABLES = {".csv", ".tsv", ".xlsx", ".geojson", ".json", ".parquet", ".pq", ".npy", ".mat", ".gz"}
PLAIN = {".txt", ".dat", ".xml", ".wkt"}
_AS_CSV = "export it as CSV"
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password: save it as .xlsx or CSV",
    rb"ARROW1\0": f"an Arrow or Feather file: {_AS_CSV}",
    rb"\x89HDF": f"an HDF5 file: {_AS_CSV}",
    rb"MATLAB 7\.3": "a MATLAB 7.3 file, which is HDF5: save it with the option -v7",
    rb"SQLite format 3\0": f"an SQLite database or GeoPackage: {_AS_CSV} or GeoJSON",
    rb"\0\0\x27\x0a": f"a shapefile: {_AS_CSV} or GeoJSON",
    rb"\x80[\x02-\x05]": f"a Python pickle, which could run code: {_AS_CSV} or .npy",
    rb"%PDF-": "a PDF document, and not a table",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image, and not a table",
    rb"7z\xbc\xaf": "a 7-Zip archive: unpack it first",
    rb"Rar!\x1a": "a RAR archive: unpack it first",
    rb"BZh\d1AY": "a bzip2 file: unpack it first",
    rb"\xfd7zXZ": "an xz file: unpack it first",
    rb"\x28\xb5\x2f\xfd": "a Zstandard file: unpack it first",
    rb"(?s:.{257})ustar[\0 ]": "a tar archive: unpack it first",
}
_ANY_FOREIGN = re.compile(b"|".join(_FOREIGN))
_FOREIGN_TEXT = {
    r"version https://git-lfs": "a Git LFS pointer, and not the data: run git lfs pull",
    r"(?i)<(!doctype html|html)": "a web page: download the raw file that it shows",
    r"(?is)<.*<kml\b": f"a KML file: {_AS_CSV} or GeoJSON",
    r"(?s)<(\?xml|\w[^>]*>\s*<)": f"an XML file: {_AS_CSV}",
}
_JSON = re.compile(r'\{\s*["}]|\[\s*(?:[\[{\]]|"[^"]*"\s*[,\]]|-?\d[\d.]*\s*,)')


class NoRows(InputError):
    """Among many files, one such is passed over."""


class Limit(NamedTuple):
    rows: int
    size: int


@dataclass(frozen=True)
class Source:
    path: Path
    name: str  # for messages: the path, and the member if it is a zip
    kind: Kind
    data: bytes
    key: str  # "ues", "stations" or "gains"
    part: str | None  # the sheet or variable that `topology.parts` names
    limit: Limit
    code_page: str | None = None
    member: str | None = None  # of a zip
    cut_off: bool = False  # its gzip file ends too soon

    @property
    def suffixes(self) -> list[str]:
        suffixes = PurePosixPath((self.member or self.path.name).lower()).suffixes
        return [suffix for suffix in suffixes if suffix != ".gz"]

    @property
    def short_name(self) -> str:
        return printable(self.path.name + self.name.removeprefix(str(self.path)))

    def name_a_part(self, example: str) -> str:
        return f'name one, as in topology.parts = {{ {self.key} = "{example}" }}'


def open_source(
    path: Path, key: str, part: str | None, limit: Limit | int, code_page: str | None = None
) -> Source:
    """A number for `limit` is that of the rows."""
    limit = limit if isinstance(limit, Limit) else Limit(limit, MAX_TABLE_BYTES)
    with reading(path):
        if path.is_dir():
            raise InputError(
                f"{path} is not a file but a folder, which only mobility.trace takes: save the "
                "table as one file, with any partitions such as mvno=red/ as its columns"
            )
        if not path.is_file():
            raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        refuse_above(limit.size, path.stat().st_size, f"bytes in {path}", SMALLER)
        data = read_limited(lambda: path.open("rb"), str(path), limit)
    return unpacked(Source(path, str(path), "text", data, key, part, limit, code_page))


def unpacked(source: Source) -> Source:
    for _ in range(_MOST_LAYERS):
        if (inner := _one_layer_in(source)) is None:
            return source if source.kind == "workbook" else _identified(source)
        source = inner
    raise InputError(f"{source.name} is packed too many times over: unpack it first")


def _start_as_text(data: bytes) -> str:
    """Enough to tell markup from a table, in any of the usual encodings."""
    return data[:4096].replace(b"\0", b"").decode("ascii", "ignore").lstrip()


def _kind(head: bytes) -> Kind | None:
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"MATLAB 5") or _is_matlab_4(head):
        return "mat"
    if head.startswith((b"PAR1\x15", b"PAR1\x19")):
        return "parquet"
    if head.startswith((_GZIP, *_ZIP)) or _ANY_FOREIGN.match(head):
        return None
    return "json" if _JSON.match(_start_as_text(head)) else "text"


def _is_matlab_4(head: bytes) -> bool:
    """It has no mark, but begins with a type, a shape, "complex" and the length of a name."""
    for order in "<>" if len(head) > 21 else "":
        kind, rows, columns, is_complex, letters = struct.unpack(f"{order}5I", head[:20])
        if kind < 1053 and is_complex < 2 and 1 < letters < 256 and max(rows, columns) < 1 << 31:
            return re.match(rb"\w+\0", head[20 : 20 + letters]) is not None
    return False


def _identified(source: Source) -> Source:
    head = source.data[:4096]
    if _start_as_text(head).startswith("<"):
        markup = source.data[: 1 << 18].replace(b"\0", b"")
        if b"<fcd-export" in markup:
            return replace(source, kind="sumo")
        if re.search(rb"<(\w+:)?gpx[\s>]", markup):
            return replace(source, kind="gpx")
    foreign = [what for mark, what in _FOREIGN.items() if re.match(mark, head)]
    foreign += [
        what for mark, what in _FOREIGN_TEXT.items() if re.match(mark, _start_as_text(head))
    ]
    if foreign:
        raise InputError(f"{source.name} is {foreign[0]}")
    return replace(source, kind=_kind(head) or "text")


def read_limited(opener: Callable[[], IO[bytes] | gzip.GzipFile], name: str, limit: Limit) -> bytes:
    """It is measured piece by piece before it is held in memory."""
    size = rows = 0
    with opener() as file:
        first = piece = file.read(_PIECE)
        kind = _kind(piece[:4096])
        is_table = kind == "text" and not _start_as_text(piece).startswith("<")
        while piece:
            size += len(piece)
            rows += count_lines(piece) if is_table else 0
            rows += piece.count(b'"Feature"') if kind == "json" else 0
            refuse_above(limit.size, size, f"or more bytes in {name}", SMALLER)
            refuse_above(limit.rows, rows - ROWS_ABOVE_HEADER, f"or more rows in {name}", SMALLER)
            piece = file.read(_PIECE)
    if size == len(first):
        return first
    with opener() as file:
        return file.read()


def _gunzipped(source: Source) -> Source:
    def opener() -> gzip.GzipFile:
        return gzip.GzipFile(fileobj=io.BytesIO(source.data))

    try:
        return replace(source, data=read_limited(opener, source.name, source.limit))
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        if isinstance(error, EOFError):  # as when SUMO was interrupted
            inner = _up_to_the_cut(opener())
            if re.search(rb"<fcd-export|timestep_time|^time;id;|<gpx", inner[: 1 << 16]):
                return replace(source, data=inner, cut_off=True)
        raise InputError(f"{source.name} is a damaged gzip file: {error}") from None


def _up_to_the_cut(file: gzip.GzipFile) -> bytes:
    pieces = []
    with suppress(EOFError):
        while piece := file.read1(1 << 16):
            pieces.append(piece)
    return b"".join(pieces)


def _one_layer_in(source: Source) -> Source | None:
    data, name = source.data, source.name
    if data.startswith(_GZIP):
        return _gunzipped(source)
    if source.kind == "workbook" or not data.startswith(_ZIP):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if any(member.startswith("xl/") for member in archive.namelist()):
                size = sum(member.file_size for member in archive.infolist())
                refuse_above(MAX_TABLE_BYTES, size, f"unpacked bytes in {name}", SMALLER)
                return replace(source, kind="workbook")
            member = _only_table(source, archive.namelist())
            name = f"{name} ({printable(member)})"
            inner = read_limited(lambda: archive.open(member), name, source.limit)
    except InputError:
        raise
    except Exception as error:  # zipfile passes on the errors of each way of packing, and more
        raise InputError(f"{name} is not a readable .xlsx workbook or zip file: {error}") from None
    part = None if source.part in (member, PurePosixPath(member).name) else source.part
    return replace(source, name=name, data=inner, part=part, member=member)


def is_hidden(member: str) -> bool:
    return re.search(r"(^|/)(\.|__MACOSX/|~\$)", member) is not None


def is_about_the_data(name: str) -> bool:
    return re.match("read.?me|licen[cs]e", name.lower()) is not None


def _only_table(source: Source, members: list[str]) -> str:
    paths = {
        member: PurePosixPath(member.lower())
        for member in members
        if not member.endswith("/") and not is_hidden(member)
    }
    for member in paths:
        if source.part in (member, PurePosixPath(member).name):
            return member
    if "content.xml" in paths:
        raise InputError(f"{source.name} is an OpenDocument file: save it as .xlsx or CSV")
    data = [member for member, path in paths.items() if not is_about_the_data(path.name)]
    tables = [m for m in data if paths[m].suffix in TABLES]
    tables = tables or [m for m in data if paths[m].suffix in PLAIN]
    if len(tables) == 1:
        return tables[0]
    if tables:
        raise InputError(f"{source.name} holds {listed(tables)}: {source.name_a_part(tables[0])}")
    for suffix, what in ((".shp", "a shapefile"), (".kml", "a KML file")):
        if any(path.suffix == suffix for path in paths.values()):
            raise InputError(f"{source.name} holds {what}: {_AS_CSV} or GeoJSON")
    raise InputError(f"{source.name} holds no table, only {listed(list(paths)) or 'folders'}")
