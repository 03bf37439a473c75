"""One agent's folder on its host, and all that a launcher can ask of it."""

import fcntl
import json
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from greenmec.agents.hosting.logs import log_path
from greenmec.agents.hosting.process import end_from_checkpoint
from greenmec.agents.roles.bundle import DATA, MANIFEST, SECRET
from greenmec.agents.runtime import status_file
from greenmec.launcher.folder import run_folder
from greenmec.launcher.folder.status import last_closed, read_status
from greenmec.launcher.hosts import daemon
from greenmec.launcher.local.forks import child_environment, python_command
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.files import read_bytes, write_atomically, writing
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.results.result import RESULT, Result
from greenmec.offloading.results.tables import EARLIER, TABLES, latest_row
from greenmec.protocol.traces import trace

PIECE_BYTES = 1 << 20
_STOP_S = 15.0
Reader = Callable[[str, int], bytes | None]  # as `read_piece`, in one folder


def output_files(agent: str) -> list[str]:
    """What the launcher fetches. result.json comes last, so that whoever sees it finds the rest."""
    own = [trace.counts_name(agent), str(log_path(Path(), agent)), status_file.file_name(agent)]
    tables, result = (TABLES, [RESULT]) if agent == COORDINATOR else ((), [])
    growing = [trace.trace_name(agent), *tables]
    return [*own, *(f"{EARLIER}/{name}" for name in growing), *growing, *result]


def read_piece(folder: Path, name: str, offset: int) -> bytes | None:
    """None if there is no such file."""
    if not (folder / name).is_file():
        return None
    with FolderStorage(folder).open(name) as file:
        file.seek(offset)
        return file.read(PIECE_BYTES)


def pieces_of(read: Reader, name: str) -> Iterator[bytes] | None:
    """None if there is no such file."""

    def from_first(piece: bytes) -> Iterator[bytes]:
        offset = 0
        while True:
            yield piece
            if len(piece) < PIECE_BYTES:
                return
            offset += len(piece)
            piece = read(name, offset) or b""

    return None if (first := read(name, 0)) is None else from_first(first)


class AgentFolder:
    def __init__(self, folder: Path, agent: str) -> None:
        self.folder, self.agent = folder, agent
        self.bundle, self.out = folder / daemon.BUNDLE, folder / daemon.OUT

    def receive(self, files: dict[str, bytes]) -> None:
        """A bundle, for a start or a new start. What the agent has written stays."""
        with writing(self.folder):
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in files.keys() & {MANIFEST, DATA, SECRET}:
            write_atomically(self.bundle / name, files[name], mode=0o600)
        for name in (daemon.NEWS, daemon.STOP, daemon.END):
            run_folder.remove(self.folder / name)
        if (result := Result.load_if_there(self.out)) and result.status == "agent_lost":
            run_folder.remove(self.out / RESULT)

    def start(self, restarts: int) -> None:
        """The daemon gets a session of its own, and so outlives the SSH connection."""
        if self._has_daemon():
            return
        with writing(self.folder), (self.folder / daemon.LOCK).open("wb") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            subprocess.Popen(
                python_command("-m", daemon.__name__, str(self.folder), str(restarts)),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[lock.fileno()],  # it holds the lock for as long as it lives
                env=child_environment(),
                start_new_session=True,
            )

    def _has_daemon(self) -> bool:
        with suppress(FileNotFoundError), (self.folder / daemon.LOCK).open("rb") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    def end(self) -> None:
        """Returns at once. A later report has the exit."""
        write_atomically(self.folder / daemon.END, b"")
        if self.agent == COORDINATOR and not self._has_daemon():
            end_from_checkpoint(self.out)

    def stop(self) -> None:
        give_up_at = time.monotonic() + _STOP_S
        if not self.folder.is_dir():
            return
        write_atomically(self.folder / daemon.STOP, b"")
        while self._has_daemon():
            if time.monotonic() > give_up_at:
                raise GreenmecError(f"{self.agent} has not stopped within {_STOP_S:g} s")
            time.sleep(0.05)
        run_folder.remove(self.bundle / SECRET)

    def report(self) -> dict[str, Any]:
        alive = self._has_daemon()  # first, as it writes its news and then exits
        news, stopped = self.folder / daemon.NEWS, (self.folder / daemon.STOP).exists()
        return {
            "kept": alive,
            "stopped": stopped,
            "may_start": (self.bundle / MANIFEST).exists() and not stopped,
            "status": read_status(self.out / status_file.file_name(self.agent)),
            "progress": latest_row(FolderStorage(self.out)),
            "last_closed": last_closed(self.out),
            **(json.loads(read_bytes(news)) if news.exists() else daemon.NO_NEWS),
        }

    def read(self, name: str, offset: int) -> bytes | None:
        return read_piece(self.out, name, offset) if name in output_files(self.agent) else None

    def answer(self, request: dict[str, Any]) -> Any:
        """One of the requests that a stack's gatherer may make too."""
        if request["action"] == "read":
            return self.read(request["name"], request["offset"])
        if request["action"] == "end":
            self.end()
        return self.report()

    def remove(self) -> None:
        if os.path.lexists(self.folder):
            if self._has_daemon():  # otherwise nothing is written, as the disk may be full
                self.stop()
            run_folder.remove(self.folder)
        with suppress(OSError):  # it may hold other agents of the run
            self.folder.parent.rmdir()
