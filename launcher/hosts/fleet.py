"""The agents of a run on other hosts: started, seen and fetched through their connections."""

import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, TypeVar

from greenmec.agents.hosting.logs import log_path
from greenmec.agents.roles.bundle import SECRET, Bundle
from greenmec.launcher.folder import run_folder, status
from greenmec.launcher.folder.following import RunState, conclude
from greenmec.launcher.folder.run_folder import BUNDLES
from greenmec.launcher.hosts.agent_folder import Reader, output_files, pieces_of
from greenmec.launcher.hosts.connection import Connection, UnreachableError
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.files import write_atomically
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.result import RESULT, Result, has_result
from greenmec.offloading.results.tables import EARLIER
from greenmec.protocol.transport import keys

Value = TypeVar("Value")
AT_ONCE = 8  # sshd turns away more than ten logins at a time


class Fleet:
    def __init__(self, connections: dict[str, Connection]) -> None:
        self.connections = connections
        self.unfetched: dict[str, GreenmecError] = {}  # the agents that a fetch has done without
        self.missing: list[str] = []  # and those whose hosts had no files for it
        self.agents_on: dict[Connection, list[str]] = {}
        for agent, connection in connections.items():
            self.agents_on.setdefault(connection, []).append(agent)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.on_each_connection(Connection.close)

    def on_each_connection(self, action: Callable[[Connection], Value]) -> dict[Connection, Value]:
        with ThreadPoolExecutor(AT_ONCE) as pool:
            return dict(zip(self.agents_on, pool.map(action, self.agents_on), strict=True))

    def for_each(self, action: Callable[[Connection, str], Value]) -> dict[str, Value]:
        def on(connection: Connection) -> dict[str, Value]:
            return {agent: action(connection, agent) for agent in self.agents_on[connection]}

        done = self.on_each_connection(on)
        return {agent: done[connection][agent] for agent, connection in self.connections.items()}

    def _try_each(self, action: str) -> dict[str, Any]:
        """Each agent's answer, or the error in its place."""

        def ask(connection: Connection, agent: str) -> Any:
            try:
                return connection.ask(action, agent=agent)
            except GreenmecError as error:
                return error

        return self.for_each(ask)

    def tell_each(self, action: str) -> dict[str, GreenmecError]:
        """Returns the failures."""
        answers = self._try_each(action)
        return {agent: one for agent, one in answers.items() if isinstance(one, GreenmecError)}

    def reports(self) -> dict[str, dict[str, Any]]:
        """Of the agents whose hosts can be reached."""
        answers = self._try_each("report")
        return {agent: one for agent, one in answers.items() if isinstance(one, dict)}

    def running(self) -> list[str]:
        return [agent for agent, report in self.reports().items() if report["kept"]]

    def status(self) -> status.Status:
        reports = self._try_each("report")
        agents = {
            agent: status.without_news(f"unreachable: {report}")
            if isinstance(report, GreenmecError)
            else report["status"] or status.without_news("not started")
            for agent, report in reports.items()
        }
        lead = reports[COORDINATOR]
        closed = None if isinstance(lead, GreenmecError) else lead.get("last_closed")
        return status.of_run(agents, None, None, closed)

    def finished_result(self) -> bytes | None:
        """The coordinator's result.json, unless it tells of a lost agent or cannot be fetched."""
        if COORDINATOR not in self.connections:
            return None
        try:
            read = reader_of(self.connections[COORDINATOR].ask, COORDINATOR)
            found = b"".join(pieces_of(read, RESULT) or [])
        except GreenmecError as error:
            self.unfetched[COORDINATOR] = error
            return None
        with suppress(ValueError, KeyError, TypeError):  # there is none, or it is damaged
            return found if json.loads(found)["status"] != "agent_lost" else None
        return None

    def remove_fetched(self) -> dict[str, GreenmecError]:
        """Returns why the files of the other agents are still there."""
        fetched = {a: at for a, at in self.connections.items() if a not in self.unfetched}
        return self.unfetched | Fleet(fetched).tell_each("remove")

    def fetch(self, folder: Path, state: RunState, settings: Shared) -> Result:
        """Only the host of a coordinator that has ended well is waited for."""
        coordinator, exit = self.connections[COORDINATOR], state.exits.get(COORDINATOR)
        self.copy_files(folder, needs_coordinator=bool(exit and exit.succeeded))
        if COORDINATOR not in self.unfetched:
            _copy(reader_of(coordinator.ask_with_retries, COORDINATOR), RESULT, folder)
        if not (has_result(folder) or state.failures):  # the result may still be on its host
            raise UnreachableError(f"{coordinator.name} has not told how the run ended")
        names = {agent: connection.name for agent, connection in self.connections.items()}
        away = {agent: f"on {names[agent]}, and could not be fetched" for agent in self.unfetched}
        away |= {agent: f"missing on {names[agent]}" for agent in self.missing}
        return conclude(state, settings, folder, away)

    def copy_files(self, folder: Path, *, needs_coordinator: bool = False) -> None:
        """All but the result. An agent that is not needed gets one try."""
        self.unfetched, self.missing = {}, []

        def copy(connection: Connection, agent: str) -> None:
            is_needed = needs_coordinator and agent == COORDINATOR
            read = reader_of(connection.ask_with_retries if is_needed else connection.ask, agent)
            try:
                names = (name for name in output_files(agent) if name != RESULT)
                copied = [name for name in names if _copy(read, name, folder)]
            except GreenmecError as error:
                if is_needed:
                    raise
                self.unfetched[agent] = error
            else:
                if str(log_path(Path(), agent)) not in copied:
                    self.missing.append(agent)

        self.for_each(copy)


def told(failures: dict[str, GreenmecError]) -> str:
    return f"{listed(list(failures))} ({next(iter(failures.values()))})"


def reader_of(ask: Callable[..., Any], agent: str) -> Reader:
    return lambda name, offset: ask("read", agent=agent, name=name, offset=offset)


def _copy(read: Reader, name: str, folder: Path) -> bool:
    if (pieces := pieces_of(read, name)) is None:
        return False
    write_atomically(folder / name, pieces)
    if name.startswith(f"{EARLIER}/"):  # its successor may not exist yet, unlike an old copy
        run_folder.remove(folder / Path(name).relative_to(EARLIER))
    return True


def send_bundles(bundles: list[Bundle], hosts: dict[str, Host], fleet: Fleet) -> list[Bundle]:
    """With new keys, whose secret halves never touch this machine's disk. Returns what it sent."""
    encrypt = bundles[0].settings.network.encrypt is not False
    secrets = {name: keys.new_secret() for name in hosts if encrypt}
    contacts = {
        name: host.contact(keys.public_key_of(secrets[name]) if encrypt else None)
        for name, host in hosts.items()
    }
    by_name = {bundle.name: bundle for bundle in bundles}

    def send_one(connection: Connection, name: str) -> Bundle:
        changes = {"agents": contacts, "bind": hosts[name].bind}
        bundle = replace(by_name[name], manifest=by_name[name].manifest.model_copy(update=changes))
        key = {SECRET: keys.as_file(secrets[name])} if encrypt else {}
        connection.ask_with_retries("receive", agent=name, files=bundle.files() | key)
        return bundle

    return list(fleet.for_each(send_one).values())


def keep_copies(bundles: list[Bundle], folder: Path) -> None:
    for bundle in bundles:
        bundle.save(folder / BUNDLES / bundle.name)


def start_agents(fleet: Fleet, settings: Shared) -> None:
    restarts = settings.network.restarts
    fleet.for_each(lambda at, agent: at.ask_with_retries("start", agent=agent, restarts=restarts))
