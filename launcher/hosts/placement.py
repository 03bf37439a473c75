"""Two notes in a run folder, on what the hosts hold.

state/hosts.json says where the run is, for as long as the hosts hold any of it. left-on-hosts.json
has the files of runs that were replaced or never started, and installed environments. A new run in
the folder leaves that one alone, so each entry is remembered until it has been removed.
"""

from collections.abc import Container, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field

from greenmec.launcher.folder.run_folder import LEFT_ON_HOSTS, ON_HOSTS, remove
from greenmec.launcher.hosts import ssh
from greenmec.launcher.hosts.fleet import AT_ONCE, Fleet
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.launcher.hosts.this_version import ENVIRONMENTS
from greenmec.offloading.basics.files import write_atomically
from greenmec.offloading.basics.validation import read_json
from greenmec.offloading.results.result import has_result

Left = dict[str, str]  # for each "host:path", why it is still there
Version = Annotated[str, Field(pattern=r"^[0-9a-f]{12}$")]
EnvironmentName = Annotated[str, Field(pattern=r"^[0-9a-f]{12}[\w.-]*$")]


class Placement(BaseModel):
    format: Literal[1, 3] = 3  # format 1 ends after `ssh_config`
    run: str
    hosts: dict[str, Host]
    ssh_config: Path | None
    version: Version | None = None  # of the code on the hosts
    environments: dict[str, EnvironmentName] = {}  # of the agents whose code `--install` has sent
    removed: list[str] = []  # the agents whose hosts hold nothing of the run any more

    @classmethod
    def load(cls, folder: Path) -> Self:
        return read_json(cls, folder / ON_HOSTS)

    @classmethod
    def if_under_way(cls, folder: Path) -> Self | None:
        """Of a run, running or not, of which the hosts know more than its folder does."""
        if not is_on_hosts(folder) or has_result(folder):
            return None
        return None if (placement := cls.load(folder)).removed else placement

    def save(self, folder: Path) -> None:
        text = self.model_copy(update={"format": 3}).model_dump_json(indent=1)
        write_atomically(folder / ON_HOSTS, text.encode())

    @property
    def holders(self) -> dict[str, Host]:
        return {agent: host for agent, host in self.hosts.items() if agent not in self.removed}

    def held_by(self, agents: Container[str]) -> Self:
        return self.model_copy(update={"removed": [a for a in self.hosts if a not in agents]})

    def fleet(self) -> Fleet:
        return Fleet(
            ssh.connections_to(
                self.holders, self.ssh_config, self.run, self.version, self.environments
            )
        )

    def places_of(self, causes: Mapping[str, object]) -> Left:
        """The folders of those agents, as scp would name them."""
        left = {}
        for agent, cause in causes.items():
            target = ssh.destination(agent, host := self.hosts[agent])
            left[f"{target}:{host.folder_of(self.run, agent)}"] = str(cause)
        return left


def is_on_hosts(folder: Path) -> bool:
    return (folder / ON_HOSTS).is_file()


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
