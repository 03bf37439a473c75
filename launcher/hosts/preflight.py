"""Before anything starts: what is wrong with each host."""

import secrets
from contextlib import suppress
from pathlib import Path

import numpy as np

from greenmec.agents.roles.bundle import Manifest
from greenmec.launcher.hosts import ssh
from greenmec.launcher.hosts.fleet import Fleet
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.launcher.hosts.line import Line, LineDownError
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

    def check_login(line: Line) -> list[str]:
        fault = _fault_of_login(line, manifest)
        if fault and fault.endswith(_OR_INSTALL) and install:
            observer.note(f"Installing greenmec on {line.name}.")
            line.close()
            failure = ssh.install_on(line.name, config)
            fault = (
                f"the installation failed: {failure}"
                if failure
                else _fault_of_login(line, manifest)
            )
        return [fault] if fault else []

    faults = fleet.on_each_line(check_login)
    _check_ports(fleet, hosts, faults)
    rows = [
        (line.name, listed(agents, 4), fault)
        for line, agents in fleet.agents_on.items()
        for fault in faults[line] or ["ready"]
    ]
    table = [("host", "agents", "state"), *rows]
    first, second = (max(len(row[column]) for row in table) for column in (0, 1))
    text = "\n".join(
        f"{host:<{first}}  {agents:<{second}}  {state}" for host, agents, state in table
    )
    if any(faults.values()):
        raise InputError(f"nothing was started, since not all hosts are ready:\n{text}")
    observer.note(text)


def _fault_of_login(line: Line, manifest: Manifest) -> str | None:
    code = manifest.code and manifest.code.model_dump()
    try:
        hello = line.ask("hello", method=manifest.settings.algorithm.method, code=code)
    except LineDownError as error:
        if error.code in (ssh.SSH_FAILED, None):
            return f"no login ({error}); `ssh {line.name}` must work without a question"
        if error.code == ssh.NOT_FOUND:
            return f"no greenmec; {_OR_INSTALL}"
        return f"an older or broken greenmec ({error}); {_OR_INSTALL}"
    if hello["version"] != own_version():
        return f"another version of greenmec; {_OR_INSTALL}"
    if hello["numpy"] != np.__version__:
        warn(
            f"{line.name} has NumPy {hello['numpy']} and this machine {np.__version__}, so the "
            "last bits of the result may differ from a local run's"
        )
    fault: str | None = hello["method"]
    return fault


def _check_ports(fleet: Fleet, hosts: dict[str, Host], faults: dict[Line, list[str]]) -> None:
    """Each host holds its agents' ports for a moment, and each tries those of its agents' peers."""
    usable, words = {line for line, found in faults.items() if not found}, {}

    def listen(line: Line, agent: str) -> None:
        host, word = hosts[agent], secrets.token_hex(8)
        if line in usable and host.listens and host.address:
            if fault := line.insist(
                "listen", bind=host.bind or addresses.default_bind(host.address), word=word
            ):
                faults[line].append(fault)
            else:
                words[agent] = word

    def probe(line: Line) -> dict[str, str]:
        peers = {peer for agent in fleet.agents_on[line] for peer in peers_of(agent, hosts)}
        wanted = {hosts[peer].address: words[peer] for peer in peers & words.keys()}
        return dict(line.insist("probe", words=wanted)) if line in usable else {}

    def release(line: Line) -> None:
        with suppress(GreenmecError):  # a line that is down has let go already
            if line in usable:
                line.ask("release")

    try:
        fleet.for_each(listen)
        tried = fleet.on_each_line(probe)
    finally:
        fleet.on_each_line(release)
    for agent, host in hosts.items():
        causes = {
            line.name: found[host.address]
            for line, found in tried.items()
            if host.address and found.get(host.address)
        }
        if causes:
            faults[fleet.lines[agent]].append(
                f"{host.address} cannot be reached from {listed(list(causes), 4)} "
                f"({next(iter(causes.values()))}); behind NAT, set listens = false"
            )
