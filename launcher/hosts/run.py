"""`greenmec run --hosts`: a run on other hosts over SSH, which ends in one run folder here."""

import shlex
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from greenmec.agents.roles.bundle import DATA, MANIFEST, SECRET, Bundle, read_manifest
from greenmec.launcher.folder import run_folder
from greenmec.launcher.folder.checking import World, checked
from greenmec.launcher.folder.exits import SUCCESS_CODES
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.folder.run_folder import BUNDLES, ON_HOSTS
from greenmec.launcher.folder.status import Status
from greenmec.launcher.hosts import ssh
from greenmec.launcher.hosts.connection import Connection, UnreachableError
from greenmec.launcher.hosts.fleet import Fleet, told
from greenmec.launcher.hosts.hosts_file import Host, read_hosts
from greenmec.launcher.hosts.preflight import check_hosts
from greenmec.launcher.hosts.watching import watch
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.files import read_bytes, write_atomically
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.basics.validation import explained
from greenmec.offloading.model.result import RESULT, Result
from greenmec.offloading.scenario.resolved import save_resolved
from greenmec.offloading.scenario.scenario import SCENARIO_FILE, Scenario
from greenmec.protocol.transport import keys


class Placement(BaseModel):
    """Where a run is. It stays in the run folder for as long as the hosts hold any of the run."""

    format: Literal[1] = 1
    run: str
    hosts: dict[str, Host]
    ssh_config: Path | None

    @classmethod
    def load(cls, folder: Path) -> "Placement":
        try:
            return cls.model_validate_json(read_bytes(folder / ON_HOSTS))
        except ValidationError as error:
            raise explained(error, cls, folder / ON_HOSTS) from None

    def fleet(self) -> Fleet:
        return Fleet(ssh.connections_to(self.hosts, self.ssh_config, self.run))


def is_on_hosts(folder: Path) -> bool:
    return (folder / ON_HOSTS).is_file()


def run(
    plan: Plan,
    hosts_file: Path,
    folder: Path,
    observer: Observer,
    *,
    overwrite: bool = False,
    install: bool = False,
    ssh_config: Path | None = None,
) -> Result:
    plan.require_portable()
    hosts, bundles = read_hosts(hosts_file, plan.agents), plan.bundles()
    if keyed := [name for name, host in hosts.items() if host.key]:
        raise InputError(
            f"{hosts_file}: {keyed[0]} has a key, but run --hosts makes new ones: remove it"
        )
    config = ssh_config and ssh_config.absolute()
    placement = Placement(run=bundles[0].manifest.run, hosts=hosts, ssh_config=config)
    with run_folder.exclusive(folder), placement.fleet() as fleet:
        if not overwrite:
            run_folder.clear(folder, plan.scenario, overwrite=False)  # refuses, and removes nothing
        elif is_on_hosts(folder):  # its agents may hold the ports
            with Placement.load(folder).fleet() as earlier:
                earlier.try_each("stop")
        for line in plan.describe().splitlines():
            observer.note(line)
        check_hosts(fleet, hosts, bundles[0].manifest, observer, install=install, config=config)
        abandon(folder, observer)
        run_folder.clear(folder, plan.scenario, overwrite=overwrite)
        save_resolved(plan.scenario, plan.world, folder)
        for bundle in bundles:
            bundle.save(folder / BUNDLES / bundle.name)
        write_atomically(folder / ON_HOSTS, placement.model_dump_json(indent=1).encode())
        return _Run(folder, placement, fleet, observer).to_the_end(
            plan.scenario, plan.world, attach=False
        )


def resume(folder: Path, observer: Observer, *, install: bool = False) -> Result:
    """Attach to agents that are still running, or else start all again from their checkpoints."""
    placement = Placement.load(folder)
    with run_folder.exclusive(folder), placement.fleet() as fleet:
        scenario = Scenario.load(folder / SCENARIO_FILE)
        if (result := Result.load_if_there(folder)) and result.status != "agent_lost":
            observer.note(f"The run in {folder} had already ended.")
            fleet.try_each("stop")
            fleet.copy_files(folder, needed=[])  # of hosts that were out of reach at the end
            _clear_hosts(folder, observer, fleet)
            return checked(result, scenario, scenario.world(), FolderStorage(folder))
        if attach := _can_attach(fleet, is_live=scenario.periods.live):
            observer.note(f"Attached to the run in {folder}.")
        else:
            fleet.try_each("stop")
            manifest, config = read_manifest(folder / BUNDLES / COORDINATOR), placement.ssh_config
            check_hosts(fleet, placement.hosts, manifest, observer, install=install, config=config)
            observer.note(f"Resuming the run in {folder}.")
        run_folder.remove(folder / RESULT)
        return _Run(folder, placement, fleet, observer).to_the_end(
            scenario, scenario.world(), attach=attach
        )


def _can_attach(fleet: Fleet, *, is_live: bool) -> bool:
    reports = {name: one for name, one in fleet.try_each("report").items() if isinstance(one, dict)}
    open_ends = {name: one for name, one in reports.items() if one["code"] not in SUCCESS_CODES}
    going = len(open_ends) < len(reports) or any(one["kept"] for one in reports.values())
    needed = [one for name, one in open_ends.items() if name == COORDINATOR or not is_live]
    return going and all(one["code"] is None and one["may_start"] for one in needed)


def _clear_hosts(folder: Path, observer: Observer, fleet: Fleet) -> None:
    """After the end. What has not been fetched stays where it is."""
    if not (left := fleet.unfetched):
        abandon(folder, observer, fleet)
        return
    fetched = {name: at for name, at in fleet.connections.items() if name not in left}
    Fleet(fetched).try_each("remove")
    observer.note(f"The files of {told(left)} are not here. To fetch them: {_resuming(folder)}")


def _resuming(folder: Path) -> str:
    return f"greenmec run --resume --out {shlex.quote(str(folder))}"


def status(folder: Path) -> Status:
    with Placement.load(folder).fleet() as fleet:
        return fleet.status()


def abandon(folder: Path, observer: Observer, fleet: Fleet | None = None) -> None:
    """Remove all that the hosts hold of the run in this folder."""
    if is_on_hosts(folder):
        with fleet or Placement.load(folder).fleet() as agents:
            failures = {agent: error for agent, error in agents.try_each("remove").items() if error}
        if failures:
            observer.note(f"Files are left on the hosts of {told(failures)}.")
        else:
            run_folder.remove(folder / ON_HOSTS)


class _Run:
    def __init__(
        self, folder: Path, placement: Placement, fleet: Fleet, observer: Observer
    ) -> None:
        self._folder, self._hosts = folder, placement.hosts
        self._fleet, self._observer = fleet, observer
        self._bundles = {name: Bundle.load(folder / BUNDLES / name) for name in self._hosts}
        self._settings = next(iter(self._bundles.values())).settings
        self._daemon_restarts: Counter[str] = Counter()

    def to_the_end(self, scenario: Scenario, world: World, *, attach: bool) -> Result:
        folder, fleet = self._folder, self._fleet
        try:
            if not attach:
                self._start_all()
            state = watch(fleet, self._settings, self._observer, self._restart_daemon)
            fleet.try_each("stop")
            result = fleet.fetch(folder, state, self._settings)
        except UnreachableError as error:
            raise UnreachableError(
                f"{error}. The agents may still be running; to attach: {_resuming(folder)}"
            ) from None
        except KeyboardInterrupt:
            self._stop_all()
            raise
        if result.status != "agent_lost":
            _clear_hosts(folder, self._observer, fleet)
        return checked(result, scenario, world, FolderStorage(folder))

    def _start_all(self) -> None:
        """With new keys, whose secret halves never touch this machine's disk."""
        encrypt = self._settings.network.encrypt is not False
        secrets = {name: keys.new_secret() for name in self._hosts if encrypt}
        contacts = {
            name: host.contact(keys.public_key_of(secrets[name]) if encrypt else None)
            for name, host in self._hosts.items()
        }

        def send(connection: Connection, name: str) -> None:
            bundle, folder = self._bundles[name], self._folder / BUNDLES / name
            changes = {"agents": contacts, "bind": self._hosts[name].bind}
            replace(bundle, manifest=bundle.manifest.model_copy(update=changes)).save(folder)
            files = {
                path.name: read_bytes(path)
                for path in (folder / MANIFEST, folder / DATA)
                if path.exists()
            }
            connection.ask_with_retries(
                "receive",
                agent=name,
                files=files | ({SECRET: keys.as_file(secrets[name])} if encrypt else {}),
            )

        def start(connection: Connection, name: str) -> None:
            restarts = self._settings.network.restarts
            connection.ask_with_retries("start", agent=name, restarts=restarts)

        try:
            self._fleet.for_each(send)
            self._fleet.for_each(start)
        except GreenmecError:
            self._stop_all()
            raise

    def _restart_daemon(self, agent: str) -> bool:
        restarts, connection = self._settings.network.restarts, self._fleet.connections[agent]
        if self._daemon_restarts[agent] >= restarts:
            return False
        self._daemon_restarts[agent] += 1
        self._observer.note(
            f"{agent} is no longer running on {connection.name}, and is started again"
        )
        with suppress(UnreachableError):  # the next report will show that
            connection.ask("start", agent=agent, restarts=restarts)
        return True

    def _stop_all(self) -> None:
        if failures := {
            agent: error for agent, error in self._fleet.try_each("stop").items() if error
        }:
            self._observer.note(f"Could not stop {told(failures)}; without peers, an agent ends.")
