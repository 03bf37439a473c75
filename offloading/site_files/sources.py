"""Open a user's file: unpack it within the limits, and tell what kind it is."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Literal

from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import reading
from greenmec.offloading.basics.limits import MAX_TABLE_BYTES, refuse_above
from greenmec.offloading.basics.wording import listed, printable

ROWS_ABOVE_HEADER = 30
SMALLER = "cut the file down to the rows you need"
Kind = Literal["text", "workbook", "json", "npy", "mat", "sumo"]

_GZIP, _ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_MOST_LAYERS = 3
_TABLES = {".csv", ".tsv", ".xlsx", ".geojson", ".json", ".npy", ".mat", ".gz"}
_SUMO = {".xml"}
_PLAIN = {".txt", ".dat"}
_AS_CSV = "export it as CSV"
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password: save it as .xlsx or CSV",
    rb"PAR1\x15": f"a Parquet file: {_AS_CSV}",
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
_FOREIGN_TEXT = {
    r"version https://git-lfs": "a Git LFS pointer, and not the data: run git lfs pull",
    r"(?i)<(!doctype html|html)": "a web page: download the raw file that it shows",
    r"(?is)<.*<kml\b": f"a KML file: {_AS_CSV} or GeoJSON",
    r"(?s)<(\?xml|\w[^>]*>\s*<)": f"an XML file: {_AS_CSV}",
}
_JSON = re.compile(r'\{\s*["}]|\[\s*(?:[\[{\]]|"[^"]*"\s*[,\]]|-?\d[\d.]*\s*,)')


@dataclass(frozen=True)
class Source:
    path: Path
    name: str  # for messages: the path, and the member if it is a zip
    kind: Kind
    data: bytes
    key: str  # "ues", "stations" or "gains"
    part: str | None  # the sheet or variable that `topology.parts` names

    @property
    def short_name(self) -> str:
        return printable(self.path.name + self.name.removeprefix(str(self.path)))

    def name_a_part(self, example: str) -> str:
        return f'name one, as in topology.parts = {{ {self.key} = "{example}" }}'


def open_source(path: Path, key: str, part: str | None, max_rows: int) -> Source:
    with reading(path):
        if not path.is_file():
            raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        refuse_above(MAX_TABLE_BYTES, path.stat().st_size, f"bytes in {path}", SMALLER)
        data = _read_limited(lambda: path.open("rb"), str(path), max_rows)
    source = Source(path, str(path), "text", data, key, part)
    for _ in range(_MOST_LAYERS):
        if (inner := _unpacked(source, max_rows)) is None:
            return source if source.kind == "workbook" else _identified(source)
        source = inner
    raise InputError(f"{path} is packed too many times over: unpack it first")


def _start_as_text(data: bytes) -> str:
    """Enough to tell markup from a table, in any of the usual encodings."""
    return data[:4096].replace(b"\0", b"").decode("ascii", "ignore").lstrip()


def _kind(head: bytes) -> Kind | None:
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"MATLAB 5"):
        return "mat"
    if head.startswith((_GZIP, *_ZIP)) or any(re.match(mark, head) for mark in _FOREIGN):
        return None
    return "json" if _JSON.match(_start_as_text(head)) else "text"


def _identified(source: Source) -> Source:
    head = source.data[:4096]
    if _start_as_text(head).startswith("<") and b"<fcd-export" in source.data[: 1 << 16]:
        return replace(source, kind="sumo")
    foreign = [what for mark, what in _FOREIGN.items() if re.match(mark, head)]
    foreign += [
        what for mark, what in _FOREIGN_TEXT.items() if re.match(mark, _start_as_text(head))
    ]
    if foreign:
        raise InputError(f"{source.name} is {foreign[0]}")
    return replace(source, kind=_kind(head) or "text")


def _read_limited(
    opener: Callable[[], IO[bytes] | gzip.GzipFile], name: str, max_rows: int
) -> bytes:
    """It is measured piece by piece before it is held in memory."""
    size = rows = 0
    with opener() as file:
        piece = file.read(1 << 22)
        mark = {"text": b"\n", "json": b'"Feature"'}.get(_kind(piece[:4096]) or "")
        while piece:
            size, rows = size + len(piece), rows + (piece.count(mark) if mark else 0)
            refuse_above(MAX_TABLE_BYTES, size, f"or more bytes in {name}", SMALLER)
            refuse_above(max_rows, rows - ROWS_ABOVE_HEADER, f"or more rows in {name}", SMALLER)
            piece = file.read(1 << 22)
    with opener() as file:
        return file.read()


def _unpacked(source: Source, max_rows: int) -> Source | None:
    """What is one layer further in, or None if there is no such layer."""
    data, name = source.data, source.name
    if data.startswith(_GZIP):
        try:
            inner = _read_limited(lambda: gzip.GzipFile(fileobj=io.BytesIO(data)), name, max_rows)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{name} is a damaged gzip file: {error}") from None
        return replace(source, data=inner)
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
            inner = _read_limited(lambda: archive.open(member), name, max_rows)
    except InputError:
        raise
    except Exception as error:  # zipfile passes on the errors of each way of packing, and more
        raise InputError(f"{name} is not a readable .xlsx workbook or zip file: {error}") from None
    part = None if source.part in (member, PurePosixPath(member).name) else source.part
    return replace(source, name=name, data=inner, part=part)


def _only_table(source: Source, members: list[str]) -> str:
    paths = {
        member: PurePosixPath(member.lower())
        for member in members
        if not member.endswith("/") and not re.search(r"(^|/)(\.|__MACOSX/)", member)
    }
    for member in paths:
        if source.part in (member, PurePosixPath(member).name):
            return member
    if "content.xml" in paths:
        raise InputError(f"{source.name} is an OpenDocument file: save it as .xlsx or CSV")
    data = [m for m, path in paths.items() if not re.match("read.?me|licen[cs]e", path.name)]
    tables = [m for m in data if paths[m].suffix in _TABLES]
    tables = tables or [m for m in data if paths[m].suffix in _PLAIN | _SUMO]
    if len(tables) == 1:
        return tables[0]
    if tables:
        raise InputError(f"{source.name} holds {listed(tables)}: {source.name_a_part(tables[0])}")
    for suffix, what in ((".shp", "a shapefile"), (".kml", "a KML file")):
        if any(path.suffix == suffix for path in paths.values()):
            raise InputError(f"{source.name} holds {what}: {_AS_CSV} or GeoJSON")
    raise InputError(f"{source.name} holds no table, only {listed(list(paths)) or 'folders'}")
