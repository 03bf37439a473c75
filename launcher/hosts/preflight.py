"""Before anything starts or is replaced: what is wrong with each host."""

import secrets
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from greenmec.agents.roles.bundle import Manifest
from greenmec.launcher.hosts import ssh
from greenmec.launcher.hosts.connection import Connection, UnreachableError
from greenmec.launcher.hosts.fleet import Fleet
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.launcher.hosts.placement import Placement, remember_environments
from greenmec.launcher.hosts.this_version import arithmetic
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import GreenmecError, InputError, warn
from greenmec.offloading.basics.names import peers_of
from greenmec.offloading.basics.wording import listed
from greenmec.protocol.transport import addresses

Port = tuple[str, int]  # with what `ssh` calls its host
_OR_INSTALL = '--install puts this version there, or name the program with greenmec = "PATH"'


class Preflight:
    def __init__(
        self,
        folder: Path,
        placement: Placement,
        fleet: Fleet,
        manifest: Manifest,
        observer: Observer,
    ) -> None:
        """Any agent's manifest does."""
        self._folder, self._placement, self._fleet = folder, placement, fleet
        self._manifest, self._observer = manifest, observer
        self._environments: dict[str, str] = {}

    def check(self, *, install: bool, vacated: Collection[Port]) -> Placement:
        """Tells the table, or raises with it. `vacated` ports will be free before the start.

        Returns the placement with the environments that the hosts use.
        """
        fleet = self._fleet
        try:
            faults = fleet.on_each_connection(lambda one: self._faults_of(one, install=install))
        finally:
            placement = self._placement.model_copy(update={"environments": self._environments})
            remember_environments(self._folder, placement)
        _check_ports(fleet, placement.hosts, faults, vacated)
        rows = [
            (connection.name, listed(agents, 4), fault)
            for connection, agents in fleet.agents_on.items()
            for fault in faults[connection] or ["ready"]
        ]
        table = [("host", "agents", "state"), *rows]
        first, second = (max(len(row[column]) for row in table) for column in (0, 1))
        text = "\n".join(
            f"{host:<{first}}  {agents:<{second}}  {state}" for host, agents, state in table
        )
        if any(faults.values()):
            raise InputError(
                f"nothing was started, stopped or replaced, since not all hosts are ready:\n{text}"
            )
        self._observer.note(text)
        return placement

    def _faults_of(self, connection: Connection, *, install: bool) -> list[str]:
        faults = self._greet(connection)
        if not (install and any(fault.endswith(_OR_INSTALL) for fault in faults)):
            return faults
        self._observer.note(f"Installing greenmec on {connection.name}.")
        connection.close()
        if failure := ssh.install_on(connection.name, self._placement.ssh_config):
            return [f"the installation failed: {failure}"]
        return self._greet(connection)

    def _greet(self, connection: Connection) -> list[str]:
        method, code = self._manifest.settings.algorithm.method, self._manifest.code
        try:
            hello = connection.ask("hello", method=method, code=code and code.model_dump())
        except UnreachableError as error:
            if _is_no_login(error):
                return [f"no login ({error}); `ssh {connection.name}` must work without a question"]
            if error.code == ssh.NOT_FOUND:
                return [f"no greenmec; {_OR_INSTALL}"]
            return [f"an older or broken greenmec ({error}); {_OR_INSTALL}"]
        if hello["version"] != self._placement.version:
            return [f"another version of greenmec; {_OR_INSTALL}"]
        if environment := hello["environment"]:
            self._environments |= dict.fromkeys(self._fleet.agents_on[connection], environment)
        _warn_of_other_bits(connection.name, hello["arithmetic"])
        return list(filter(None, [hello["method"], hello["folder"]]))


def _is_no_login(error: UnreachableError) -> bool:
    return error.code in (ssh.SSH_FAILED, None)


def _warn_of_other_bits(host: str, there: dict[str, Any]) -> None:
    here = arithmetic()
    if unlike := [key for key in here if here[key] != there.get(key)]:
        theirs, ours = (listed([f"{key} {of.get(key)}" for key in unlike]) for of in (there, here))
        warn(
            f"{host} has {theirs} and this machine {ours}, "
            "so the last bits of the result may differ from a local run's"
        )


def have_its_version(placement: Placement, fleet: Fleet) -> bool:
    """Whether the hosts, as far as they can be reached, still have the code that began the run."""

    def has_it(connection: Connection) -> bool:
        try:
            return bool(connection.ask("hello", method="admm")["version"] == placement.version)
        except UnreachableError as error:
            return _is_no_login(error)

    return placement.version is not None and all(fleet.on_each_connection(has_it).values())


def ports_in_use(placement: Placement, fleet: Fleet) -> set[Port]:
    binds = {agent: placement.hosts[agent].listens_on for agent in fleet.running()}
    return {_port(fleet.connections[agent], bind) for agent, bind in binds.items() if bind}


def _port(connection: Connection, bind: str) -> Port:
    return connection.name, addresses.split(bind)[1]


def _check_ports(
    fleet: Fleet,
    hosts: dict[str, Host],
    faults: dict[Connection, list[str]],
    vacated: Collection[Port],
) -> None:
    """Each host holds its agents' ports for a moment, and each tries those of its agents' peers."""
    usable, words = {connection for connection, found in faults.items() if not found}, {}

    def listen(connection: Connection, agent: str) -> None:
        bind, word = hosts[agent].listens_on, secrets.token_hex(8)
        if connection in usable and bind:
            if not (fault := connection.ask_with_retries("listen", bind=bind, word=word)):
                words[agent] = word
            elif "is taken" in fault and _port(connection, bind) in vacated:
                words[agent] = ""  # an agent is there, and it is enough that it can be reached
            else:
                faults[connection].append(fault)

    def probe(connection: Connection) -> dict[str, str]:
        peers = {peer for agent in fleet.agents_on[connection] for peer in peers_of(agent, hosts)}
        wanted = {hosts[peer].address: words[peer] for peer in peers & words.keys()}
        return connection.ask_with_retries("probe", words=wanted) if connection in usable else {}

    def release(connection: Connection) -> None:
        with suppress(GreenmecError):  # a connection that is down has let go already
            if connection in usable:
                connection.ask("release")

    try:
        fleet.for_each(listen)
        tried = fleet.on_each_connection(probe)
    finally:
        fleet.on_each_connection(release)
    for agent, host in hosts.items():
        causes = {
            connection.name: found[host.address]
            for connection, found in tried.items()
            if host.address and found.get(host.address)
        }
        if causes:
            faults[fleet.connections[agent]].append(
                f"{host.address} cannot be reached from {listed(list(causes), 4)} "
                f"({next(iter(causes.values()))}); behind NAT, set listens = false"
            )
