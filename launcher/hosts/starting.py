"""Getting bundles and keys onto the hosts, and their agents going."""

from dataclasses import replace
from pathlib import Path

from greenmec.agents.roles.bundle import SECRET, Bundle
from greenmec.launcher.folder.run_folder import BUNDLES
from greenmec.launcher.hosts.connection import Connection
from greenmec.launcher.hosts.fleet import Fleet
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.offloading.model.settings import Shared
from greenmec.protocol.transport import keys


def send(bundles: list[Bundle], hosts: dict[str, Host], fleet: Fleet) -> list[Bundle]:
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


def start(fleet: Fleet, settings: Shared) -> None:
    restarts = settings.network.restarts
    fleet.for_each(lambda at, agent: at.ask_with_retries("start", agent=agent, restarts=restarts))
