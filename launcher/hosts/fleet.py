"""The agents of a run on other hosts, seen through their connections."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

from greenmec.launcher.folder import status
from greenmec.launcher.folder.following import RunState, conclude
from greenmec.launcher.hosts.agent_folder import PIECE_BYTES, output_files
from greenmec.launcher.hosts.connection import Connection, UnreachableError
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.files import write_atomically
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.model.result import RESULT, Result, has_result
from greenmec.offloading.model.settings import Shared

Value = TypeVar("Value")
_AT_ONCE = 8  # sshd turns away more than ten logins at a time


class Fleet:
    def __init__(self, connections: dict[str, Connection]) -> None:
        self.connections = connections
        self.agents_on: dict[Connection, list[str]] = {}
        for agent, connection in connections.items():
            self.agents_on.setdefault(connection, []).append(agent)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.on_each_connection(Connection.close)

    def on_each_connection(self, action: Callable[[Connection], Value]) -> dict[Connection, Value]:
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            return dict(zip(self.agents_on, pool.map(action, self.agents_on), strict=True))

    def for_each(self, action: Callable[[Connection, str], Value]) -> dict[str, Value]:
        def on(connection: Connection) -> dict[str, Value]:
            return {agent: action(connection, agent) for agent in self.agents_on[connection]}

        done = self.on_each_connection(on)
        return {agent: done[connection][agent] for agent, connection in self.connections.items()}

    def try_each(self, action: str) -> dict[str, Any]:
        """Each agent's answer, or the error in its place."""

        def ask(connection: Connection, agent: str) -> Any:
            try:
                return connection.ask(action, agent=agent)
            except GreenmecError as error:
                return error

        return self.for_each(ask)

    def status(self) -> status.Status:
        agents = {
            agent: status.without_news(f"unreachable: {report}")
            if isinstance(report, GreenmecError)
            else report["status"] or status.without_news("not started")
            for agent, report in self.try_each("report").items()
        }
        return status.of_run(agents, None, None)

    def fetch(self, folder: Path, state: RunState, settings: Shared) -> Result:
        """If the run has failed, a host that cannot be reached is done without."""
        coordinator, exit = self.connections[COORDINATOR], state.exits.get(COORDINATOR)
        succeeded = exit is not None and exit.succeeded

        def copy_files(connection: Connection, agent: str) -> None:
            ask = connection.ask_with_retries if succeeded else connection.ask
            try:
                for name in output_files(agent):
                    if name != RESULT:
                        _copy(ask, agent, name, folder)
            except UnreachableError:
                if succeeded:
                    raise

        self.for_each(copy_files)
        if exit:
            _copy(coordinator.ask_with_retries, COORDINATOR, RESULT, folder)
        if not (has_result(folder) or state.failures):  # the result may still be on its host
            raise UnreachableError(f"{coordinator.name} has not told how the run ended")
        return conclude(state, settings, folder)


def _copy(ask: Callable[..., Any], agent: str, name: str, folder: Path) -> None:
    def pieces(piece: bytes) -> Iterator[bytes]:
        offset = 0
        while True:
            yield piece
            if len(piece) < PIECE_BYTES:
                return
            offset += len(piece)
            piece = ask("read", agent=agent, name=name, offset=offset) or b""

    if (first := ask("read", agent=agent, name=name, offset=0)) is not None:
        write_atomically(folder / name, pieces(first))
