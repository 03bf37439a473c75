"""state/hosts.json: where a run is. It stays for as long as the hosts hold any of the run."""

from collections.abc import Container, Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field

from greenmec.launcher.folder.run_folder import ON_HOSTS
from greenmec.launcher.hosts import ssh
from greenmec.launcher.hosts.fleet import Fleet
from greenmec.launcher.hosts.hosts_file import Host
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
