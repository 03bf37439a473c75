"""Agents forked from a process that has their code loaded, which saves each a second of imports."""

import itertools
import json
import os
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

from greenmec.offloading.basics.errors import INTERRUPTED

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Or glibc gives each round's large arrays back to the kernel, which has to zero them for the next.
_KEEP_FREED_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
}


def python_command(*arguments: str) -> list[str]:
    return [sys.executable, "-P", *arguments]


def child_environment() -> dict[str, str]:
    """Agents find modules where this process does, so a user's own method works there too."""
    paths = [str(Path(entry).absolute()) for entry in sys.path]
    return _KEEP_FREED_MEMORY | os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(paths)}


class ForkServer:
    """The client of `agents.hosting.forkserver`. Enter it early, so that it loads meanwhile."""

    _control: socket.socket

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._numbers = itertools.count()

    def __enter__(self) -> Self:
        if sys.platform == "linux":  # macOS's own libraries do not survive a fork
            self._control, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
            with theirs:
                self._process = subprocess.Popen(
                    python_command("-m", "greenmec.agents.hosting.forkserver"),
                    stdin=theirs.fileno(),
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,  # a fresh agent then fails alike, and says why
                    env=child_environment(),
                    process_group=0,
                )
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            self._control.close()
            self._process.kill()
            self._process.wait()

    def start(self, name: str, command: list[str], listener: socket.socket) -> "Forked | None":
        """None if there is no server, or it has been killed."""
        output, theirs = os.pipe()
        stdout = os.fdopen(output, "rb")
        try:
            pid = self.ask(["start", name, command], [theirs, listener.fileno()])
        finally:
            os.close(theirs)
        if pid is None:
            stdout.close()
            return None
        return Forked(self, pid, stdout)

    def ask(self, request: list[object], descriptors: Sequence[int] = ()) -> int | None:
        """The server's answer, or None if it is not there."""
        if self._process is None:
            return None
        number = next(self._numbers)
        with suppress(ConnectionError):
            packet = json.dumps([number, *request]).encode()
            socket.send_fds(self._control, [packet], descriptors)
            while reply := self._control.recv(256):
                answered, value = json.loads(reply)
                if answered == number:  # Ctrl-C may have left an earlier reply unread
                    return int(value)
        return None


class Forked:
    """As much of `subprocess.Popen` as a supervisor needs."""

    stdin = None

    def __init__(self, server: ForkServer, pid: int, stdout: IO[bytes]) -> None:
        self._server, self._pid, self.stdout = server, pid, stdout
        self.returncode: int | None = None

    def send_signal(self, number: int) -> None:
        self._server.ask(["signal", self._pid, number])

    def wait(self) -> None:
        code = self._server.ask(["wait", self._pid])
        self.returncode = INTERRUPTED if code is None else code  # agents end with their server
