"""Reading and writing files so that nothing is half-written and every error names its file."""

import csv
import fcntl
import hashlib
import io
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from greenmec.offloading.basics.errors import GreenmecError, InputError, StorageError

# A spreadsheet runs a cell that starts like this. A leading apostrophe keeps it text.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_LATER_FORMULA = re.compile("\0" + _FORMULA.pattern)
_ROOM_BYTES = 1 << 14


def as_cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def any_needs_escaping(texts: Iterable[str]) -> bool:
    """As a cell of a CSV file. A text may hold several cells, with NUL between them."""
    joined = "\0" + "\0".join(texts)
    return any(mark in joined for mark in ',"\r\n') or bool(_LATER_FORMULA.search(joined))


def from_cell(text: str) -> str:
    """The inverse of `as_cell`."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(as_cell, row) for row in rows)
    return text.getvalue()


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    write_atomically(path, (csv_text([header]) + csv_text(rows)).encode())


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        wrong_path = (PermissionError, FileExistsError, FileNotFoundError)
        at_fault = isinstance(error, (*wrong_path, NotADirectoryError, IsADirectoryError))
        kind = InputError if at_fault else StorageError
        raise kind(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def locked(path: Path, refusal: str, patience_s: float = 0.0) -> Iterator[None]:
    """Hold a file or folder against other processes. The lock ends with this one."""
    with writing(path):
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_WRONLY)
    try:
        give_up_at = time.monotonic() + patience_s
        while not _got_lock(descriptor):
            if time.monotonic() >= give_up_at:
                raise InputError(refusal)
            time.sleep(0.02)
        yield
    finally:
        os.close(descriptor)


def _got_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def read_bytes(path: Path) -> bytes:
    with reading(path):
        return path.read_bytes()


def file_digest(path: Path) -> bytes:
    with reading(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def write_atomically(
    path: Path, data: bytes | Iterable[bytes], *, mode: int = 0o666, sync: bool = False
) -> None:
    """A reader, or a process killed half-way, finds the old file or the new one."""
    partial = path.parent / f".{path.name}.partial"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.unlink(missing_ok=True)
        try:
            with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as f:
                f.writelines([data] if isinstance(data, bytes) else data)
                if sync:
                    f.flush()
                    os.fsync(f.fileno())
            partial.replace(path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise


def reserve_room(path: Path) -> None:
    """For a short note that must be written even on a full disk, since it may tell of that."""
    with suppress(GreenmecError):
        write_atomically(_room_for(path), b" " * _ROOM_BYTES)


def write_in_room(path: Path, data: bytes) -> None:
    """As `write_atomically`, but over what `reserve_room` has set aside, if anything."""
    room = _room_for(path)
    if not room.exists():
        write_atomically(path, data)
        return
    with writing(path):
        with room.open("r+b") as file:
            file.write(data)
            file.truncate()
        room.replace(path)


def _room_for(path: Path) -> Path:
    return path.with_name(f".{path.name}.room")


def refuse_existing(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} already exists: choose another name, or pass --force")
