"""The files of a trace: one, or those in a folder or an archive, or that a pattern matches.

A trace may be a folder with its subfolders, a zip or tar archive, or a pattern such as
`"Data/00*/Trajectory/*.plt"`. In an archive, `topology.parts = { ues = "Data/00*" }` chooses
members. All tables must have the first one's columns and coordinate system.

- Without an id column, or with `id = false`, each file is a UE and gives it its name.
- Folders such as `uid=7/` or `mvno=red/` are columns. A file's own column wins, unless `ue_columns`
  names the folder's key.
- Hidden files, a README and the like are passed over. Empty files, and files of another kind than
  most, are left out with a warning.
"""

import hashlib
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

import numpy as np

from greenmec.inputs.mobility.partitions import partitions_of
from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.sites.vocabulary import names_a_mover
from greenmec.inputs.tables import sources
from greenmec.inputs.tables.delimited import count_lines
from greenmec.inputs.tables.sources import ROWS_ABOVE_HEADER, Limit, Source
from greenmec.offloading.basics import limits, progress
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.files import file_digest, reading
from greenmec.offloading.basics.limits import refuse_above
from greenmec.offloading.basics.wording import counted, listed, printable

# What a trace may consist of, the likeliest first.
_KINDS = [sources.TABLES, {".plt"}, {".gpx"}, {".movements"}, {".ns_movements", ".tcl"}]
_KINDS += [sources.PLAIN, {"", ".log"}]
_OUTNUMBERED = 3
_FEWER = "choose fewer files with a pattern, or cut the trace down"


def chosen_files(
    where: str, sizes: dict[str, int], *, are_named: bool = False, quietly: bool = False
) -> dict[str, int]:
    """Without what only describes the data. In the order in which people count."""
    data = [name for name in sizes if not sources.is_hidden(name)]
    data.sort(key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name))
    if not data:
        raise InputError(f"there is no file in {where}")
    data = [name for name in data if not _describes_the_rest(name)] or data
    if not are_named:
        data = _of_one_kind(where, data, sizes, quietly)
    return {name: sizes[name] for name in data}


def _of_one_kind(where: str, data: list[str], sizes: dict[str, int], quietly: bool) -> list[str]:
    """The likeliest kind that is not outnumbered both in files and in bytes."""
    suffixes = [os.path.splitext(name.lower().removesuffix(".gz"))[1] for name in data]  # noqa: PTH122
    kinds = [[n for n, end in zip(data, suffixes, strict=True) if end in kind] for kind in _KINDS]
    amounts = np.array([(len(kind), sum(sizes[name] for name in kind)) for kind in kinds])
    holds_up = (amounts * _OUTNUMBERED >= amounts.max(axis=0)).any(axis=1)
    chosen = kinds[holds_up.argmax()] or data
    others = [name for kind in kinds if kind is not chosen for name in kind]
    if others and not quietly:
        warn(
            f"{where}: the trace is {listed(chosen, 2)}, without {counted(len(others), 'file')} of "
            f"another kind ({listed(others, 3)}). A pattern such as *.csv chooses files, at the "
            "end of mobility.trace or for an archive in topology.parts = { ues = ... }"
        )
    return chosen


def _describes_the_rest(name: str) -> bool:
    """Such as cabspotting's _cabs.txt, Spark's _SUCCESS and GeoLife's labels.txt."""
    last = name.rpartition("/")[2]
    return sources.is_about_the_data(last) or last in ("_cabs.txt", "_SUCCESS", "labels.txt")


def ue_labels(names: list[str]) -> list[str]:
    """Without suffixes, and without folders unless those tell two files apart."""
    paths = [
        PurePosixPath(re.sub(r"(?i)(\.[a-z]\w*)?(\.gz)?$", "", name, count=1)) for name in names
    ]
    if all(path.parent.name == "Trajectory" and len(path.parts) > 2 for path in paths):
        return [path.parts[-3] for path in paths]  # GeoLife has a folder for each person
    if labels := _of_partitions(names):
        return labels
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    common = len(PurePosixPath(os.path.commonpath([path.parent for path in paths])).parts)
    return ["/".join(path.parts[common:]) for path in paths]


def _of_partitions(names: list[str]) -> list[str] | None:
    """The files of such a table have names that mean nothing."""
    keys = list(map(partitions_of, names))
    if not all(keys) or all(own == keys[0] for own in keys):
        return None
    if id_key := next(filter(names_a_mover, keys[0]), None):
        return [own.get(id_key, "") for own in keys]
    are_parts = all(re.search(r"\.parquet$|/part-[^/]*$", name) for name in names)
    return ["1"] * len(names) if are_parts else None


class TraceFiles(NamedTuple):
    name: str
    sources: list[Source]
    labels: list[str]  # for a UE that is named by its file
    partitions: list[dict[str, str]]


def open_files(path: Path, topology: Topology) -> TraceFiles:
    limit = Limit(limits.MAX_TRACE_ROWS, limits.MAX_TRACE_BYTES)
    blank = Source(path, str(path), "text", b"", "ues", topology.part("ues"), limit)
    blank = replace(blank, code_page=topology.encoding)
    with reading(path):
        if not path.is_file():
            root, sizes = _on_disk(path)
            return _opened(blank, sizes, lambda name: (root / name).open("rb"), root)
        if _is_a_tar(path):  # first, since whatever ends in a zip passes for one
            return _in_a_tar(blank)
        if zipfile.is_zipfile(path) and (found := _in_a_zip(blank)):
            return found
    source = sources.open_source(path, "ues", blank.part, limit, topology.encoding)
    name = source.member or path.name
    return TraceFiles(source.name, [source], ue_labels([name]), [partitions_of(name)])


def digest(path: Path) -> bytes:
    """Changes with the name or the contents of any of its files."""
    if path.is_file():
        return file_digest(path)
    with reading(path):
        root, sizes = _on_disk(path, quietly=True)
    parts = (os.fsencode(name) + file_digest(root / name) for name in sizes)
    return hashlib.sha256(b"".join(parts)).digest()


def _on_disk(path: Path, *, quietly: bool = False) -> tuple[Path, dict[str, int]]:
    """A folder, and the size of each file of the trace by its name within that."""
    root = next(folder for folder in (path, *path.parents) if folder.is_dir())
    pattern = path.relative_to(root).as_posix()
    if root != path and not re.search(r"[*?[]", pattern):
        raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    try:
        matches = [root] if root == path else list(root.glob(pattern))
    except ValueError as error:
        raise InputError(f"{path} is no usable pattern: {error}") from None
    sizes: dict[str, int] = {}
    for file in (file for match in matches for file in _files_in(match)):
        sizes[os.path.relpath(file, root)] = Path(file).stat().st_size
        refuse_above(limits.MAX_TRACE_FILES, len(sizes), f"or more files in {path}", _FEWER)
    are_named = root != path and not pattern.endswith("*") and not any(map(Path.is_dir, matches))
    return root, chosen_files(str(path), sizes, are_named=are_named, quietly=quietly)


def _files_in(path: Path) -> Iterator[str]:
    def fail(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    if path.is_file():
        yield str(path)
    # Links come last, so that a folder keeps its own name. One that leads up would be a cycle.
    tops, seen = [str(path)] if path.is_dir() else [], set(path.resolve().parents)
    for top in tops:
        for folder, inner, names in os.walk(top, onerror=fail):
            if (real := Path(folder).resolve()) in seen:
                inner.clear()
                continue
            seen.add(real)
            inner[:] = sorted(name for name in inner if not name.startswith("."))
            tops += filter(os.path.islink, (f"{folder}/{name}" for name in inner))
            yield from filter(os.path.isfile, (f"{folder}/{name}" for name in names))


def _in_a_zip(blank: Source) -> TraceFiles | None:
    """None for a workbook, and for whatever `open_source` has more to say about."""
    try:
        with zipfile.ZipFile(blank.path) as archive:
            sizes = {one.filename: one.file_size for one in archive.infolist() if not one.is_dir()}
            if any(name.startswith("xl/") or name == "content.xml" for name in sizes):
                return None
            refuse_above(limits.MAX_TRACE_FILES, len(sizes), f"files in {blank.name}", _FEWER)
            part = blank.part
            if part in sizes or any(name.endswith(f"/{part}") for name in sizes):
                return None
            if part and (some := {name: sizes[name] for name in sizes if _is_within(name, part)}):
                sizes, blank = some, replace(blank, part=None)
            return _opened(blank, chosen_files(blank.name, sizes), archive.open)
    except InputError:
        raise
    except Exception as error:  # zipfile passes on the errors of each way of packing, and more
        raise InputError(f"{blank.name} is not a readable zip file: {error}") from None


def _is_a_tar(path: Path) -> bool:
    try:
        return tarfile.is_tarfile(path)
    except (EOFError, zlib.error):  # a damaged gzip file, of which `open_source` says more
        return False


def _in_a_tar(blank: Source) -> TraceFiles:
    """In one pass, since to go back in a packed archive is to unpack it again."""
    contents: dict[str, bytes] = {}
    size, part = 0, blank.part
    try:
        with tarfile.open(blank.path) as archive:
            for count, member in enumerate(archive, 1):
                refuse_above(
                    limits.MAX_TRACE_FILES, count, f"or more files in {blank.name}", _FEWER
                )
                name = member.name.removeprefix("./")
                is_wanted = member.isfile() and (not part or _is_within(name, part))
                if is_wanted and (file := archive.extractfile(member)):
                    size += member.size
                    refuse_above(blank.limit.size, size, f"or more bytes in {blank.name}", _FEWER)
                    contents[name] = file.read()
    except (tarfile.TarError, EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{blank.name} is not a readable tar archive: {error}") from None
    where = f"{blank.name} that matches {part!r}" if part and not contents else blank.name
    sizes = chosen_files(where, {name: len(data) for name, data in contents.items()})
    return _opened(replace(blank, part=None), sizes, lambda name: io.BytesIO(contents[name]))


def _is_within(member: str, pattern: str) -> bool:
    pattern = pattern.rstrip("/")
    return any(fnmatchcase(f"/{member}", f"*/{pattern}{rest}") for rest in ("", "/*"))


def _opened(
    blank: Source,
    sizes: dict[str, int],
    opener: Callable[[str], IO[bytes]],
    root: Path | None = None,
) -> TraceFiles:
    """All are measured before any is parsed, so that too large a trace is refused quickly.

    `root` is the folder that they are named from, unless they are in an archive.
    """
    limit, where = blank.limit, blank.name
    refuse_above(limit.size, sum(sizes.values()), f"bytes in {where}", _FEWER)
    found: list[Source] = []
    rows = size = 0
    for member in sizes:
        name = f"{root}/{printable(member)}" if root else f"{where} ({printable(member)})"
        with reading(Path(name)):
            data = sources.read_limited(lambda: opener(member), name, limit)  # noqa: B023
        source = sources.unpacked(replace(blank, name=name, data=data, member=member))
        found.append(source)
        size += len(source.data)
        rows += max(count_lines(source.data) - ROWS_ABOVE_HEADER, 0) if source.kind == "text" else 0
        refuse_above(limit.size, size, f"or more unpacked bytes in {where}", _FEWER)
        refuse_above(limit.rows, rows, f"or more rows in {where}", _FEWER)
        progress.reach(len(found) / len(sizes))
    above = f"{root.resolve()}/" if root else ""  # GeoLife names a person further up
    labels = ue_labels([above + member for member in sizes])
    name = where if len(found) > 1 else found[0].name
    return TraceFiles(name, found, labels, list(map(partitions_of, sizes)))
