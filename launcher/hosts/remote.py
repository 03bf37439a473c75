"""`greenmec remote`: what runs on a host for as long as a launcher is connected to it."""

import os
import socket
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from greenmec.agents.loading.finding import load_method
from greenmec.inputs.scenario.own_code import Code
from greenmec.launcher.hosts.agent_folder import AgentFolder
from greenmec.launcher.hosts.connection import Request
from greenmec.launcher.hosts.hosts_file import DEFAULT_FOLDER
from greenmec.launcher.hosts.this_version import USERS, arithmetic, own_environment, own_version
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.names import is_agent_name
from greenmec.protocol.transport import addresses

_PROBE_S = 4.0
_LEAST_ROOM_BYTES = 1 << 16


class Remote:
    def __init__(self) -> None:
        self._listeners: list[socket.socket] = []

    def __call__(self, request: Request) -> Any:
        match request:
            case {"action": "hello", "method": method}:
                return {
                    "version": own_version(),
                    "arithmetic": arithmetic(),
                    "environment": (environment := own_environment()) and environment.name,
                    "folder": _fault_of_folder(_base(request)),
                    "method": _fault_of(method, request.get("code")),
                }
            case {"action": "listen", "bind": bind, "word": word}:
                return self._listen(bind, word)
            case {"action": "probe", "words": words}:
                with ThreadPoolExecutor(32) as pool:
                    return dict(zip(words, pool.map(_probe, words, words.values()), strict=True))
            case {"action": "release"}:
                return self._release()
        return _ask_folder(request)

    def _listen(self, bind: str, word: str) -> str | None:
        """Hold the port, and say `word` to whoever connects. Returns what is wrong, if anything."""
        try:
            self._listeners.append(listener := addresses.listen(bind))
        except InputError as error:
            return str(error).replace("--bind", "bind")

        def greet() -> None:
            while listener in self._listeners:
                with suppress(OSError), listener.accept()[0] as connection:
                    connection.sendall(word.encode())

        listener.settimeout(0.05)
        threading.Thread(target=greet, daemon=True).start()
        return None

    def _release(self) -> None:
        listeners, self._listeners = self._listeners, []
        for listener in listeners:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)  # frees the port while `accept` still waits
            listener.close()


def _fault_of(method: str, code: dict[str, Any] | None) -> str | None:
    try:
        load_method(method, Code(**code) if code else None)
    except InputError as error:
        return str(error)
    return None


def _base(request: Request) -> Path:
    # Unlike Path's, this expanduser does not raise on an unknown user.
    return Path.home() / os.path.expanduser(request["folder"] or DEFAULT_FOLDER)  # noqa: PTH111


def _fault_of_folder(base: Path) -> str | None:
    """It is tried without being made."""
    nearest = next(path for path in (base, *base.parents) if os.path.lexists(path))
    try:
        with tempfile.TemporaryDirectory(dir=nearest) as trial:
            Path(trial, "trial").write_bytes(bytes(_LEAST_ROOM_BYTES))
    except OSError as error:
        return f'cannot write in {base} ({error.strerror}); name another with folder = "PATH"'
    return None


def _probe(address: str, word: str) -> str | None:
    try:
        with socket.create_connection(addresses.split(address), _PROBE_S) as connection:
            heard = connection.recv(len(word), socket.MSG_WAITALL) if word else b""
    except OSError as error:
        return (error.strerror or str(error)).lower()
    return None if heard == word.encode() else "another program answers"


def _ask_folder(request: Request) -> Any:
    agent, run = request["agent"], request["run"]
    if not is_agent_name(agent) or Path(run).name != run or run.startswith("."):
        raise InputError(f"{agent!r} of run {run!r} is no agent")
    folder = AgentFolder(_base(request) / run / agent, agent)
    match request:
        case {"action": "receive", "files": files}:
            _note_use_of_environment(folder.folder, is_used=True)
            return folder.receive(files)
        case {"action": "start", "restarts": restarts}:
            return folder.start(restarts)
        case {"action": "stop"}:
            return folder.stop()
        case {"action": "remove"}:
            folder.remove()
            return _note_use_of_environment(folder.folder, is_used=False)
    return folder.answer(request)


def _note_use_of_environment(folder: Path, *, is_used: bool) -> None:
    """`greenmec clean` spares an environment that has a link to the folder of some agent."""
    if environment := own_environment():
        link = environment / USERS / f"{folder.parent.name}-{folder.name}"
        link.parent.mkdir(exist_ok=True)
        link.unlink(missing_ok=True)
        if is_used:
            link.symlink_to(folder)
