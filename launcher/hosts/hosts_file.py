"""The hosts file: one line an agent, with its address and optionally `bind` and `key`."""

from pathlib import Path

from greenmec.offloading.basics.decoding import read_toml
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.names import (
    COORDINATOR,
    DATACENTER,
    INP,
    MVNO,
    agent_order,
    is_agent_name,
    role_of,
)
from greenmec.offloading.basics.validation import validated
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.model.settings import Section
from greenmec.protocol.transport.addresses import BindAddress, PeerAddress, is_loopback
from greenmec.protocol.transport.keys import PublicKey


class Host(Section):
    address: PeerAddress
    bind: BindAddress | None = None
    key: PublicKey | None = None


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
        if not is_agent_name(name):
            raise InputError(
                f"{path}: {name!r} is not coordinator, datacenter, mvno-<name> or inp-<name>, "
                "with a name of letters, digits, - and _"
            )
        values = {"address": entry} if isinstance(entry, str) else entry
        hosts[name] = validated(Host, values, f"{path}: {name}")
    for role in (COORDINATOR, DATACENTER, MVNO, INP):
        if role not in map(role_of, hosts):
            raise InputError(f"{path} has no {role}")
    _check_distinct(path, hosts)
    return {name: hosts[name] for name in sorted(hosts, key=agent_order)}


def _check_distinct(path: Path, hosts: dict[str, Host]) -> None:
    for what in ("address", "key"):
        owners: dict[str, str] = {}
        for name, host in hosts.items():
            if (value := getattr(host, what)) and owners.setdefault(value, name) != name:
                raise InputError(f"{path}: {owners[value]} and {name} have the same {what}")
    local = [name for name, host in hosts.items() if is_loopback(host.address)]
    if local and len(local) < len(hosts):
        warn(f"{path}: agents on other hosts cannot reach {listed(local)} at a loopback address")
