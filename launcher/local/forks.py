"""Agents forked from a process that has their code loaded, which saves each a second of imports."""

import itertools
import json
import os
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Self

from greenmec.launcher.local.environment import child_environment, python_command
from greenmec.offloading.basics.errors import INTERRUPTED


class ForkServer:
    """The client of `agents.hosting.forkserver`. Enter it early, so that it loads meanwhile."""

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
