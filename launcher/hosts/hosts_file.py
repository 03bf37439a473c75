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
    """A hosts file is TOML, with a line for each agent.

      coordinator = "ctl.example.org:7100"
      datacenter = "192.0.2.10:7100"
      mvno-1 = { address = "[2001:db8::7]:7100", ssh = "lab@red" }
      mvno-2 = { listens = false, ssh = "blue" }
      inp-1 = { address = "gateway.example.org:17100", bind = "10.0.0.5:7100" }

    Several agents may share a host.
    """

    address: PeerAddress | None = None
    """Where its peers connect, as `host:port`. A plain text is the address alone."""
    bind: BindAddress | None = None
    """Where it listens. Default: that port on all interfaces, or on loopback if the address is
    loopback."""
    key: PublicKey | None = None
    """Its public key, if it keeps its own secret one. Not for `run --hosts`."""
    listens: bool = True
    """`false` for an agent behind NAT. It then needs no address, only connects out, and is answered
    on those connections. All its peers must listen. MVNOs are no peers of each other."""
    ssh: Annotated[str, Field(pattern=r"^[^-\s\x00-\x1f][^\s\x00-\x1f]*$")] | None = None
    """For `run --hosts`, what `ssh` is given: a name from your SSH configuration, `user@host` or
    `ssh://host:2222`. Default: the host of `address`."""
    greenmec: _OneLine | None = None
    """For `run --hosts`, the program on that host, if a login does not find it on the path."""
    folder: _OneLine | None = None
    """For `run --hosts`, where its files go on that host. A relative path is in the home folder."""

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
