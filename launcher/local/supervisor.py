"""Start agents as processes, restart those that are killed, and leave none behind."""

import os
import selectors
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from greenmec.launcher.folder.exits import Exit
from greenmec.launcher.local.forks import Forked, ForkServer, child_environment, python_command
from greenmec.offloading.basics.errors import INTERRUPTED

_GRACE_S = 3.0
_KEPT_OUTPUT_BYTES = 4000


@dataclass
class Child:
    name: str
    bundle: Path
    arguments: list[str]
    listener: socket.socket | None = None  # held here, so that a restart finds its port free
    restarts: int = 0
    output: bytes = b""
    process: subprocess.Popen[bytes] | Forked = field(init=False)

    def exit(self) -> Exit:
        """Of its latest process, which must have ended."""
        code = self.process.returncode
        assert code is not None
        if code < 0:
            how = f"was killed by signal {-code} ({signal.strsignal(-code)})"
        else:
            how = "was told to stop" if code == INTERRUPTED else f"exited with code {code}"
        return Exit(self.name, code, f"{self.name} {how}", self._last_error())

    def _last_error(self) -> str:
        lines = self.output.decode(errors="replace").strip().splitlines()
        failures = [line for line in lines if "error" in line.partition(":")[0].lower()]
        return failures[-1].removeprefix("error: ") if failures else ""


class Supervisor:
    def __init__(
        self,
        restarts: int,
        notify: Callable[[str], None],
        *,
        echo: bool = False,
        forks: ForkServer | None = None,
    ) -> None:
        self.children: dict[str, Child] = {}
        self.restarts, self._notify, self._echo = restarts, notify, echo
        self._forks = forks
        self._selector = selectors.DefaultSelector()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self, child: Child) -> None:
        command = python_command(
            "-m", "greenmec.agents", str(child.bundle.absolute()), *child.arguments
        )
        forked = None
        if self._forks and child.listener:
            forked = self._forks.start(child.name, command, child.listener)
        child.process = forked or _fresh(command, child.listener)
        self.children[child.name] = child
        assert child.process.stdout
        self._selector.register(child.process.stdout, selectors.EVENT_READ, child)

    def poll(self, timeout: float) -> list[Exit]:
        """Wait for news, and return the exits of children that will not be restarted."""
        exits = []
        for key, _ in self._selector.select(timeout):
            child: Child = key.data
            if text := os.read(key.fd, 1 << 16):
                child.output = (child.output + text)[-_KEPT_OUTPUT_BYTES:]
                if self._echo:
                    os.write(sys.stderr.fileno(), text)
                continue
            self._selector.unregister(key.fileobj)
            _reap(child)
            exit = child.exit()
            # An agent that failed by itself is deterministic, and would only fail again.
            if exit.killed and child.restarts < self.restarts:
                child.restarts += 1
                self._notify(f"{exit.description}; restart {child.restarts} of {self.restarts}")
                self.start(child)
            else:
                after = f" after {child.restarts} restarts" if child.restarts else ""
                exits.append(replace(exit, description=exit.description + after))
        return exits

    @property
    def running(self) -> list[Child]:
        return [child for child in self.children.values() if child.process.returncode is None]

    def ask_to_end(self, only: str | None = None) -> None:
        """Unlike `stop`, this leaves an agent all the time that it needs."""
        self.restarts = 0
        for child in self.running:
            if only in (None, child.name):
                child.process.send_signal(signal.SIGTERM)
                child.process.send_signal(signal.SIGCONT)

    def stop(self) -> None:
        try:
            self.ask_to_end()
            deadline = time.monotonic() + _GRACE_S
            while self.running and time.monotonic() < deadline:
                self.poll(0.1)
        finally:
            for child in self.running:
                child.process.send_signal(signal.SIGKILL)
                _reap(child)


def _fresh(command: list[str], listener: socket.socket | None) -> subprocess.Popen[bytes]:
    inherited = [listener.fileno()] if listener else []
    return subprocess.Popen(
        command + [f"--listener={descriptor}" for descriptor in inherited],
        stdin=subprocess.PIPE,  # never written: the agent ends when it closes
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        pass_fds=inherited,
        env=child_environment(),
        process_group=0,  # Ctrl-C is for the supervisor, which then stops the agents
    )


def _reap(child: Child) -> None:
    child.process.wait()
    for pipe in (child.process.stdin, child.process.stdout):
        if pipe:
            pipe.close()
