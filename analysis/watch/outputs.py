"""A run's tables and statuses, as they grow in its folder or on its hosts."""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from greenmec.agents.runtime import status_file
from greenmec.launcher.folder.status import Status, read_status, without_news
from greenmec.launcher.hosts.agent_folder import PIECE_BYTES, read_piece
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import reading
from greenmec.offloading.basics.names import is_agent_name
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.results.tables import EARLIER

_OVERLAP = 512  # bytes read twice, to see that the file is still the same


class Outputs(Protocol):
    def read(self, name: str, offset: int) -> bytes:
        """At most `PIECE_BYTES`. A file that does not exist is empty."""

    def size(self, name: str) -> int: ...

    def statuses(self) -> dict[str, Status]: ...

    def close(self) -> None: ...


class FolderOutputs:
    def __init__(self, folder: Path) -> None:
        self._folder, self._storage = folder, FolderStorage(folder)

    def read(self, name: str, offset: int) -> bytes:
        with reading(self._folder / name):
            return read_piece(self._folder, name, offset) or b""

    def size(self, name: str) -> int:
        with reading(self._folder / name), self._storage.open(name) as file:
            return file.seek(0, io.SEEK_END)

    def statuses(self) -> dict[str, Status]:
        found = {}
        for path in self._folder.glob(status_file.file_name("*")):
            if is_agent_name(agent := path.name.partition(".")[0]):
                try:
                    found[agent] = read_status(path) or without_news("not started")
                except InputError:
                    found[agent] = without_news("unreadable status")
        return found

    def close(self) -> None:
        pass


class Tail:
    def __init__(self, name: str, most_bytes: int) -> None:
        self._name, self._most = name, most_bytes
        self._header, self._lines = b"", b""  # whole lines only
        self._end, self._last = 0, b""  # how far the file has been read, and its bytes up to there

    def update(self, outputs: Outputs) -> bool:
        """Whether the rows have changed."""
        before, had_rows = self._lines, self._end > len(self._header)
        piece = outputs.read(self._name, self._end - len(self._last)) if had_rows else b""
        if had_rows and piece.startswith(self._last) and len(piece) < PIECE_BYTES:
            new = _whole(piece[len(self._last) :])
            self._lines, self._end = self._lines + new, self._end + len(new)
            self._last = (self._last + new)[-_OVERLAP:]
        else:
            self._start_over(outputs)
        if len(self._lines) > self._most:
            self._lines = self._lines[-self._most :].partition(b"\n")[2]
        return self._lines != before

    def rows(self, first_cell: int | None = None) -> Iterator[dict[str, str]]:
        """All of them, or those from the first that begins with this number."""
        start = 0 if first_cell is None else (b"\n" + self._lines).find(b"\n%d," % first_cell)
        if start < 0:
            return
        text = (self._header + self._lines[start:]).decode(errors="replace")
        with suppress(csv.Error):
            reader = csv.reader(io.StringIO(text, newline=""))
            columns = next(reader, [])
            for cells in reader:
                if len(cells) == len(columns):
                    yield dict(zip(columns, cells, strict=True))

    def _start_over(self, outputs: Outputs) -> None:
        header, lines, end = self._ending(outputs, self._name)
        self._end, self._last = end, (lines or header)[-_OVERLAP:]
        if end == len(header) + len(lines):  # a short table may go on from one that was put away
            put_away = self._ending(outputs, f"{EARLIER}/{self._name}")[:2]
            for old_header, old_lines in (put_away, (self._header, self._lines)):
                if header in (old_header, b""):
                    header, lines = old_header, _before(old_lines, lines) + lines
        self._header, self._lines = header, lines

    def _ending(self, outputs: Outputs, name: str) -> tuple[bytes, bytes, int]:
        """The header, the last lines, and the offset after them."""
        header, newline, _ = outputs.read(name, 0).partition(b"\n")
        if not newline:
            return b"", b"", 0
        size = outputs.size(name)
        start = max(size - self._most, len(header))
        data = b"".join(outputs.read(name, at) for at in range(start, size, PIECE_BYTES))
        data = _whole(data)
        return header + newline, data.partition(b"\n")[2], start + len(data) if data else 0


def _whole(data: bytes) -> bytes:
    return data[: data.rfind(b"\n") + 1]


def _before(old: bytes, new: bytes) -> bytes:
    """The old lines that the new ones follow. A table's first column counts upward."""
    if not new:
        return old
    kept, first = old.splitlines(keepends=True), _number(new)
    while kept and _number(kept[-1]) >= first:
        kept.pop()
    return b"".join(kept)


def _number(line: bytes) -> int:
    cell = line[:20].partition(b",")[0]
    return int(cell) if cell.isdigit() else 0
