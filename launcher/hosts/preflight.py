"""Before anything starts: what is wrong with each host."""

import secrets
from contextlib import suppress
from pathlib import Path

import numpy as np

from greenmec.agents.roles.bundle import Manifest
from greenmec.launcher.hosts import ssh
from greenmec.launcher.hosts.connection import Connection, UnreachableError
from greenmec.launcher.hosts.fleet import Fleet
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.launcher.hosts.this_version import own_version
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import GreenmecError, InputError, warn
from greenmec.offloading.basics.names import peers_of
from greenmec.offloading.basics.wording import listed
from greenmec.protocol.transport import addresses

_OR_INSTALL = '--install puts this version there, or name the program with greenmec = "PATH"'


def check_hosts(
    fleet: Fleet,
    hosts: dict[str, Host],
    manifest: Manifest,
    observer: Observer,
    *,
    install: bool,
    config: Path | None,
) -> None:
    """Tells the table, or raises with it if any host is not ready. Any agent's manifest does."""

    def check_login(connection: Connection) -> list[str]:
        fault = _fault_of_login(connection, manifest)
        if fault and fault.endswith(_OR_INSTALL) and install:
            observer.note(f"Installing greenmec on {connection.name}.")
            connection.close()
            failure = ssh.install_on(connection.name, config)
            fault = (
                f"the installation failed: {failure}"
                if failure
                else _fault_of_login(connection, manifest)
            )
        return [fault] if fault else []

    faults = fleet.on_each_connection(check_login)
    _check_ports(fleet, hosts, faults)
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
        raise InputError(f"nothing was started, since not all hosts are ready:\n{text}")
    observer.note(text)


def _fault_of_login(connection: Connection, manifest: Manifest) -> str | None:
    code = manifest.code and manifest.code.model_dump()
    try:
        hello = connection.ask("hello", method=manifest.settings.algorithm.method, code=code)
    except UnreachableError as error:
        if error.code in (ssh.SSH_FAILED, None):
            return f"no login ({error}); `ssh {connection.name}` must work without a question"
        if error.code == ssh.NOT_FOUND:
            return f"no greenmec; {_OR_INSTALL}"
        return f"an older or broken greenmec ({error}); {_OR_INSTALL}"
    if hello["version"] != own_version():
        return f"another version of greenmec; {_OR_INSTALL}"
    if hello["numpy"] != np.__version__:
        warn(
            f"{connection.name} has NumPy {hello['numpy']} and this machine {np.__version__}, "
            "so the last bits of the result may differ from a local run's"
        )
    fault: str | None = hello["method"]
    return fault


def _check_ports(fleet: Fleet, hosts: dict[str, Host], faults: dict[Connection, list[str]]) -> None:
    """Each host holds its agents' ports for a moment, and each tries those of its agents' peers."""
    usable, words = {connection for connection, found in faults.items() if not found}, {}

    def listen(connection: Connection, agent: str) -> None:
        host, word = hosts[agent], secrets.token_hex(8)
        if connection in usable and host.listens and host.address:
            if fault := connection.ask_with_retries(
                "listen", bind=host.bind or addresses.default_bind(host.address), word=word
            ):
                faults[connection].append(fault)
            else:
                words[agent] = word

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
