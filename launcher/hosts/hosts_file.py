"""The hosts file: one line an agent, with its address and whatever else is needed to reach it."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from greenmec.agents.roles.bundle import Contact
from greenmec.offloading.basics import names
from greenmec.offloading.basics.decoding import read_toml
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.validation import validated
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.model.settings import Section
from greenmec.protocol.transport.addresses import (
    BindAddress,
    PeerAddress,
    default_bind,
    is_loopback,
)
from greenmec.protocol.transport.keys import PublicKey

DEFAULT_FOLDER = "~/.local/state/greenmec"
_OneLine = Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")]


class Host(Section):
    address: PeerAddress | None = None
    bind: BindAddress | None = None
    key: PublicKey | None = None
    listens: bool = True
    # For `run --hosts`: what `ssh` is given, and on that host the program and the place for files.
    ssh: Annotated[str, Field(pattern=r"^[^-\s\x00-\x1f][^\s\x00-\x1f]*$")] | None = None
    greenmec: _OneLine | None = None
    folder: _OneLine | None = None

    @model_validator(mode="after")
    def _has_an_address_if_it_listens(self) -> Self:
        if self.listens and not self.address:
            raise ValueError("address is missing; an agent behind NAT has listens = false instead")
        return self

    @property
    def listens_on(self) -> str | None:
        return (self.bind or default_bind(self.address)) if self.listens and self.address else None

    def folder_of(self, run: str, agent: str) -> str:
        """A relative one is in the home."""
        base = self.folder or DEFAULT_FOLDER
        return f"{'' if base.startswith(('/', '~')) else '~/'}{base.rstrip('/')}/{run}/{agent}"

    def contact(self, key: str | None) -> Contact:
        return (
            Contact(address=self.address, key=key)
            if self.listens
            else Contact(key=key, listens=False)
        )


def read_hosts(path: Path, agents: list[str] | None = None) -> dict[str, Host]:
    """`agents` are the scenario's; without them the file itself says who takes part."""
    entries = read_toml(path)
    if agents is not None and set(entries) != set(agents):
        missing = [name for name in agents if name not in entries]
        unknown = [name for name in entries if name not in agents]
        faults = []
        if missing:
            faults.append(f"no line for {listed(missing)}")
        if unknown:
            faults.append(f"the scenario has no agent {listed(unknown)}")
        raise InputError(f"{path}: {'; '.join(faults)}. Its agents are {listed(agents, 50)}")
    hosts = {}
    for name, entry in entries.items():
        if not names.is_agent_name(name):
            raise InputError(
                f"{path}: {name!r} is not coordinator, datacenter, mvno-<name> or inp-<name>, "
                "with a name of letters, digits, - and _"
            )
        values = {"address": entry} if isinstance(entry, str) else entry
        hosts[name] = validated(Host, values, f"{path}: {name}")
    for role in (names.COORDINATOR, names.DATACENTER, names.MVNO, names.INP):
        if role not in map(names.role_of, hosts):
            raise InputError(f"{path} has no {role}")
    _check_distinct(path, hosts)
    for name in (name for name, host in hosts.items() if not host.listens):
        if mute := [peer for peer in names.peers_of(name, hosts) if not hosts[peer].listens]:
            raise InputError(f"{path}: {name} and {mute[0]} must talk, and neither listens")
    return {name: hosts[name] for name in sorted(hosts, key=names.agent_order)}


def _check_distinct(path: Path, hosts: dict[str, Host]) -> None:
    for what in ("address", "key"):
        owners: dict[str, str] = {}
        for name, host in hosts.items():
            if (value := getattr(host, what)) and owners.setdefault(value, name) != name:
                raise InputError(f"{path}: {owners[value]} and {name} have the same {what}")
    known = {name: host.address for name, host in hosts.items() if host.listens and host.address}
    local = [name for name, address in known.items() if is_loopback(address)]
    if local and len(local) < len(known):
        warn(f"{path}: agents on other hosts cannot reach {listed(local)} at a loopback address")
