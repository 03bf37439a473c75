"""What the agents of a run on hosts have written so far, for someone who only looks on."""

import threading

from greenmec.launcher.folder.status import Status, without_news
from greenmec.launcher.hosts.agent_folder import PIECE_BYTES
from greenmec.launcher.hosts.connection import Connection, UnreachableError
from greenmec.launcher.hosts.fleet import Fleet
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.names import COORDINATOR

_POLL_S = 1.0
_UNREACHABLE = "unreachable"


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
            self._closed.wait(_POLL_S)
        connection.close()  # a last request may have opened it again


def _status_of(connection: Connection, agent: str) -> Status:
    try:
        return connection.ask("report", agent=agent)["status"] or without_news("not started")
    except GreenmecError as error:
        return without_news(f"{_UNREACHABLE}: {error}")
