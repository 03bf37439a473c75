"""left-on-hosts.json: what the hosts hold besides the folder's present run.

That is the files of runs that were replaced or never started, and installed environments. A new run
in the folder leaves this file alone, so each entry is remembered until it has been removed.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel

from greenmec.launcher.folder.run_folder import LEFT_ON_HOSTS, remove
from greenmec.launcher.hosts import ssh
from greenmec.launcher.hosts.fleet import AT_ONCE, Fleet
from greenmec.launcher.hosts.placement import EnvironmentName, Left, Placement
from greenmec.launcher.hosts.this_version import ENVIRONMENTS
from greenmec.offloading.basics.files import write_atomically
from greenmec.offloading.basics.validation import read_json


class Environment(BaseModel, frozen=True):
    ssh: str
    ssh_config: Path | None
    name: EnvironmentName


class Leftovers(BaseModel):
    format: Literal[3] = 3
    runs: dict[str, Placement] = {}
    environments: list[Environment] = []

    @classmethod
    def load(cls, folder: Path) -> Self:
        path = folder / LEFT_ON_HOSTS
        return read_json(cls, path) if path.exists() else cls()

    def save(self, folder: Path) -> None:
        if self.runs or self.environments:
            write_atomically(folder / LEFT_ON_HOSTS, self.model_dump_json(indent=1).encode())
        else:
            remove(folder / LEFT_ON_HOSTS)


def remember_environments(folder: Path, placement: Placement) -> None:
    leftovers = Leftovers.load(folder)
    for agent, name in placement.environments.items():
        target = ssh.destination(agent, placement.hosts[agent])
        environment = Environment(ssh=target, ssh_config=placement.ssh_config, name=name)
        if environment not in leftovers.environments:
            leftovers.environments.append(environment)
    leftovers.save(folder)


def remember_files(folder: Path, placement: Placement) -> None:
    """In place of what was known of that run. One without holders is forgotten."""
    leftovers = Leftovers.load(folder)
    leftovers.runs[placement.run] = placement
    if not placement.holders:
        del leftovers.runs[placement.run]
    leftovers.save(folder)


def remove_files(folder: Path, placement: Placement, fleet: Fleet) -> Left:
    """Stop the run's agents, remove their files, and remember what remains."""
    remember_files(folder, placement)  # first, in case this process is killed
    failures = fleet.remove_fetched()
    remember_files(folder, placement.held_by(failures))
    return placement.places_of(failures)


def remove_environments(folder: Path) -> Left:
    leftovers = Leftovers.load(folder)
    with ThreadPoolExecutor(AT_ONCE) as pool:
        known = leftovers.environments
        causes = pool.map(lambda one: ssh.uninstall_from(one.ssh, one.ssh_config, one.name), known)
        kept = {one: cause for one, cause in zip(known, causes, strict=True) if cause}
    leftovers.environments = list(kept)
    leftovers.save(folder)
    return {f"{one.ssh}:~/{ENVIRONMENTS}/{one.name}": cause for one, cause in kept.items()}
