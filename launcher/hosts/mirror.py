"""What the agents of a run on hosts have written so far, for someone who only looks on.

Tables and statuses are read in place, and traces from a copy that grows with them. The run folder
is left alone.
"""

import io
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from greenmec.launcher.folder.status import Status, without_news
from greenmec.launcher.folder.stopping import has_launcher
from greenmec.launcher.hosts.agent_folder import PIECE_BYTES, Reader, pieces_of, read_piece
from greenmec.launcher.hosts.connection import Connection, UnreachableError
from greenmec.launcher.hosts.fleet import Fleet, reader_of
from greenmec.launcher.hosts.placement import Placement, is_on_hosts
from greenmec.offloading.basics.errors import GreenmecError, InputError, warn
from greenmec.offloading.basics.files import read_bytes, write_atomically, writing
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.results.result import RESULT, has_result
from greenmec.offloading.results.tables import EARLIER
from greenmec.protocol.traces import trace

_STATUS_POLL_S = 1.0
_UNREACHABLE = "unreachable"
_POLL_S = 0.3
_APPEARS_S = 30.0
_OVERLAP_BYTES = 4096  # by which a piece shows that it continues the copy


class HostOutputs:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._closed = fleet, threading.Event()
        self._statuses = dict.fromkeys(fleet.connections, without_news("connecting"))
        for connection in fleet.agents_on:  # one that is down must not hold up the others
            threading.Thread(target=self._keep_asking, args=(connection,), daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._fleet.on_each_connection(Connection.close)

    def statuses(self) -> dict[str, Status]:
        return dict(self._statuses)

    def read(self, name: str, offset: int) -> bytes:
        """One piece of a table of the coordinator's. A file that does not exist is empty."""
        connection = self._fleet.connections[COORDINATOR]
        if (state := self._statuses[COORDINATOR]["state"]).startswith(_UNREACHABLE):
            raise UnreachableError(f"{connection.name} is {state}")  # without waiting for it again
        return connection.ask("read", agent=COORDINATOR, name=name, offset=offset) or b""

    def size(self, name: str) -> int:
        """A host only hands out pieces, so this searches for the last: some 20 for a gigabyte."""
        full, empty, piece = -1, None, 0
        while empty is None or piece < empty:
            length = len(self.read(name, piece * PIECE_BYTES))
            if 0 < length < PIECE_BYTES:
                return piece * PIECE_BYTES + length
            full, empty = (piece, empty) if length else (full, piece)
            piece = 2 * piece + 1 if empty is None else (full + empty) // 2 + (empty - full == 1)
        return empty * PIECE_BYTES

    def _keep_asking(self, connection: Connection) -> None:
        while not self._closed.is_set():
            for agent in self._fleet.agents_on[connection]:
                if not self._closed.is_set():
                    self._statuses[agent] = _status_of(connection, agent)
            self._closed.wait(_STATUS_POLL_S)
        connection.close()  # a last request may have opened it again


def _status_of(connection: Connection, agent: str) -> Status:
    try:
        return connection.ask("report", agent=agent)["status"] or without_news("not started")
    except GreenmecError as error:
        return without_news(f"{_UNREACHABLE}: {error}")


@contextmanager
def traces_of(run: Path, *, follow: bool = False) -> Iterator[Path]:
    """Where to read that run's traces: in a copy while its hosts have them, or else in `run`."""
    if follow:
        _await_start(run)
    if not (placement := Placement.if_under_way(run)):
        yield run
        return
    over, threads = threading.Event(), []
    with tempfile.TemporaryDirectory(prefix="greenmec-") as copy, placement.fleet() as fleet:
        mirror = _Mirror(run, Path(copy), fleet)
        try:
            fleet.on_each_connection(mirror.update)
            for connection in fleet.agents_on if follow else ():  # a dead one holds up no other
                threads.append(threading.Thread(target=mirror.keep_up, args=(connection, over)))
                threads[-1].start()
            yield Path(copy)
        except InputError as error:
            raise InputError(str(error).replace(copy, str(run))) from None
        finally:
            over.set()
            for thread in threads:
                thread.join()


def _await_start(run: Path) -> None:
    """Until it shows where the run is, which after an installation may take minutes."""
    give_up_at = time.monotonic() + _APPEARS_S
    while not (run.is_file() or is_on_hosts(run) or (run / trace.FOLDER).exists()):
        if time.monotonic() > give_up_at and not has_launcher(run):
            raise InputError(f"{run} has no traces: is it a run folder?")
        time.sleep(_POLL_S)


class _Mirror:
    def __init__(self, run: Path, copy: Path, fleet: Fleet) -> None:
        self._run, self._copy, self._fleet = run, copy, fleet
        self._down: set[str] = set()

    def keep_up(self, connection: Connection, over: threading.Event) -> None:
        while not over.wait(_POLL_S):
            self.update(connection)

    def update(self, connection: Connection) -> None:
        for agent in self._fleet.agents_on[connection]:
            fetched = partial(read_piece, self._run)
            try:  # once the launcher has the result, it removes the run from its hosts
                is_over = has_result(self._run)
                self._update(agent, fetched if is_over else reader_of(connection.ask, agent))
            except GreenmecError as error:
                if agent not in self._down:
                    self._down.add(agent)
                    warn(f"the trace of {agent} is missing or out of date ({error})")
                    if not (self._copy / trace.trace_name(agent)).exists():
                        self._update(agent, fetched)

    def _update(self, agent: str, read: Reader) -> None:
        """The files that mark the end are read before the trace, and appear after it."""
        marks = [trace.counts_name(agent), *([RESULT] if agent == COORDINATOR else [])]
        found = {name: b"".join(pieces) for name in marks if (pieces := pieces_of(read, name))}
        update_copy(read, trace.trace_name(agent), self._copy)
        for name, contents in found.items():
            write_atomically(self._copy / name, contents)


def update_copy(read: Reader, name: str, folder: Path) -> None:
    """A trace grows, is moved to `EARLIER` and begun anew, or is cut back by a restart."""
    path, earlier = folder / name, f"{EARLIER}/{name}"
    if _extend(path, read, name):
        return
    was_moved = _extend(path, read, earlier)
    if (first := read(name, 0)) and not was_moved and _header(first) == _header(read_bytes(path)):
        with writing(path), path.open("r+b") as file:  # in place, so a follower keeps its position
            file.writelines(pieces_of(read, name) or [])
            file.truncate()
    elif first or was_moved:
        FolderStorage(folder).move(name, earlier)
        _extend(path, read, name)


def _header(contents: bytes) -> object:
    """It tells the parts of a live run's trace apart."""
    return next(trace.items(io.BytesIO(contents)), None)


def _extend(path: Path, read: Reader, name: str) -> bool:
    """Append what that file has beyond the copy. False if the copy is not its beginning."""
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        with path.open("a+b") as file:
            while True:
                start = file.seek(max(file.seek(0, io.SEEK_END) - _OVERLAP_BYTES, 0))
                known, piece = file.read(), read(name, start) or b""
                if not piece.startswith(known):
                    return False
                file.write(piece[len(known) :])
                if len(piece) < PIECE_BYTES:
                    return True
