"""The agents of a run on other hosts, seen through their connections."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

from greenmec.agents.runtime.period_tables import EARLIER
from greenmec.launcher.folder import run_folder, status
from greenmec.launcher.folder.following import RunState, conclude
from greenmec.launcher.hosts.agent_folder import PIECE_BYTES, output_files
from greenmec.launcher.hosts.connection import Connection, UnreachableError
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.files import write_atomically
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.model.result import RESULT, Result, has_result
from greenmec.offloading.model.settings import Shared

Value = TypeVar("Value")
_AT_ONCE = 8  # sshd turns away more than ten logins at a time


class Fleet:
    def __init__(self, connections: dict[str, Connection]) -> None:
        self.connections = connections
        self.unfetched: dict[str, GreenmecError] = {}  # the agents that a fetch has done without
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
        reports = self.try_each("report")
        agents = {
            agent: status.without_news(f"unreachable: {report}")
            if isinstance(report, GreenmecError)
            else report["status"] or status.without_news("not started")
            for agent, report in reports.items()
        }
        lead = reports[COORDINATOR]
        closed = None if isinstance(lead, GreenmecError) else lead.get("last_closed")
        return status.of_run(agents, None, None, closed)

    def fetch(self, folder: Path, state: RunState, settings: Shared) -> Result:
        """A host that cannot be reached is done without if the run has failed.

        In a live run, so is that of any party.
        """
        coordinator, exit = self.connections[COORDINATOR], state.exits.get(COORDINATOR)
        needed = [COORDINATOR] if settings.is_live else list(self.connections)
        self.copy_files(folder, needed if exit and exit.succeeded else [])
        if exit:
            _copy(coordinator.ask_with_retries, COORDINATOR, RESULT, folder)
        if not (has_result(folder) or state.failures):  # the result may still be on its host
            raise UnreachableError(f"{coordinator.name} has not told how the run ended")
        return conclude(state, settings, folder)

    def copy_files(self, folder: Path, needed: list[str]) -> None:
        """All but the result. An agent that is not `needed` gets one try."""

        def copy(connection: Connection, agent: str) -> None:
            ask = connection.ask_with_retries if agent in needed else connection.ask
            try:
                for name in output_files(agent):
                    if name != RESULT:
                        _copy(ask, agent, name, folder)
            except GreenmecError as error:
                if agent in needed:
                    raise
                self.unfetched[agent] = error

        self.for_each(copy)


def told(failures: dict[str, GreenmecError]) -> str:
    return f"{listed(list(failures))} ({next(iter(failures.values()))})"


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
        if name.startswith(f"{EARLIER}/"):  # its successor may not exist yet, unlike an old copy
            run_folder.remove(folder / Path(name).relative_to(EARLIER))
