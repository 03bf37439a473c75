"""`greenmec remote`: what runs on a host for as long as a launcher is connected to it."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from greenmec.agents.loading.finding import load_method
from greenmec.launcher.hosts.agent_folder import AgentFolder
from greenmec.launcher.hosts.connection import Request
from greenmec.launcher.hosts.this_version import own_version
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.names import is_agent_name
from greenmec.offloading.scenario.own_code import Code
from greenmec.protocol.transport import addresses

_FOLDER = ".local/state/greenmec"
_PROBE_S = 4.0


class Remote:
    def __init__(self) -> None:
        self._listeners: list[socket.socket] = []

    def __call__(self, request: Request) -> Any:
        match request:
            case {"action": "hello", "method": method}:
                return {
                    "version": own_version(),
                    "numpy": np.__version__,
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


def _probe(address: str, word: str) -> str | None:
    try:
        with socket.create_connection(addresses.split(address), _PROBE_S) as connection:
            heard = connection.recv(len(word), socket.MSG_WAITALL)
    except OSError as error:
        return (error.strerror or str(error)).lower()
    return None if heard == word.encode() else "another program answers"


def _ask_folder(request: Request) -> Any:
    agent, run = request["agent"], request["run"]
    if not is_agent_name(agent) or Path(run).name != run or run.startswith("."):
        raise InputError(f"{agent!r} of run {run!r} is no agent")
    base = Path.home() / Path(request["folder"] or _FOLDER).expanduser()
    folder = AgentFolder(base / run / agent, agent)
    match request:
        case {"action": "receive", "files": files}:
            return folder.receive(files)
        case {"action": "start", "restarts": restarts}:
            return folder.start(restarts)
        case {"action": "stop"}:
            return folder.stop()
        case {"action": "remove"}:
            return folder.remove()
    return folder.answer(request)
