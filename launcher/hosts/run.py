"""`greenmec run --hosts`: a run on other hosts over SSH, which ends in one run folder here."""

from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

from greenmec.agents.roles.bundle import Bundle, read_manifest
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.inputs.scenario.scenario import SCENARIO_FILE, Scenario
from greenmec.launcher.folder import run_folder
from greenmec.launcher.folder.checking import checked
from greenmec.launcher.folder.exits import SUCCESS_CODES
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.folder.run_folder import BUNDLES
from greenmec.launcher.hosts import ending
from greenmec.launcher.hosts.connection import UnreachableError
from greenmec.launcher.hosts.fleet import Fleet, keep_copies, send_bundles, start_agents, told
from greenmec.launcher.hosts.hosts_file import read_hosts
from greenmec.launcher.hosts.placement import Placement, is_on_hosts, remember_files, remove_files
from greenmec.launcher.hosts.preflight import Port, Preflight, have_its_version, ports_in_use
from greenmec.launcher.hosts.this_version import own_version
from greenmec.launcher.hosts.watching import watch
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import World
from greenmec.offloading.results.result import RESULT, Result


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
    manifest, config = bundles[0].manifest, ssh_config and ssh_config.absolute()
    placement = Placement(run=manifest.run, hosts=hosts, ssh_config=config, version=own_version())
    with run_folder.exclusive(folder), placement.fleet() as fleet:
        run_folder.replaceable(folder, plan.scenario, overwrite=overwrite)
        for line in plan.describe().splitlines():
            observer.note(line)
        preflight = Preflight(folder, placement, fleet, manifest, observer)
        placement = preflight.check(install=install, vacated=_ports_of_earlier_run(folder))
        _start_anew(plan, bundles, folder, placement, fleet, observer)
        return _Run(folder, placement, fleet, observer).to_the_end(plan.scenario, plan.world)


def _ports_of_earlier_run(folder: Path) -> set[Port]:
    if not is_on_hosts(folder):
        return set()
    earlier = Placement.load(folder)
    with earlier.fleet() as fleet:
        return ports_in_use(earlier, fleet)


def _start_anew(
    plan: Plan,
    bundles: list[Bundle],
    folder: Path,
    placement: Placement,
    fleet: Fleet,
    observer: Observer,
) -> None:
    """The folder's earlier run is only touched once every host has its bundle."""
    is_replaced = False
    try:
        remember_files(folder, placement)  # until hosts.json does
        sent = send_bundles(bundles, placement.hosts, fleet)
        ending.make_way(folder, observer, placement.run)
        run_folder.clear(folder, plan.scenario, overwrite=True)
        is_replaced = True
        keep_copies(sent, folder)
        save_resolved(plan.scenario, plan.world, folder)
        placement.save(folder)
        remember_files(folder, placement.held_by(()))
        start_agents(fleet, plan.settings)
    except BaseException:
        ending.tell_left(folder, remove_files(folder, placement, fleet), observer)
        if is_replaced:  # so that the next attempt needs no --force
            run_folder.clear(folder, plan.scenario, overwrite=True)
        raise


def resume(folder: Path, observer: Observer, *, install: bool = False) -> Result:
    """Fetch a finished run, attach to a running one, or else go on from the checkpoints."""
    with run_folder.exclusive(folder), ExitStack() as stack:
        placement, scenario = Placement.load(folder), Scenario.load(folder / SCENARIO_FILE)
        world, fleet = scenario.world(), stack.enter_context(placement.fleet())
        if ending.has_finished(folder) or fleet.finished_result():
            observer.note(f"The run in {folder} had already ended.")
            ending.halt(folder, placement, fleet, observer)
            if not ending.has_finished(folder):
                raise UnreachableError("the coordinator's host was lost meanwhile: try again")
            return checked(Result.load(folder), scenario, world, FolderStorage(folder))
        if placement.removed:
            raise InputError(f"the run in {folder} cannot go on: its hosts have been cleaned")
        if _can_attach(fleet, is_live=scenario.periods.live):
            observer.note(f"Attached to the run in {folder}.")
        else:
            vacated = ports_in_use(placement, fleet)
            if not have_its_version(placement, fleet):
                changes = {"version": own_version(), "environments": {}}
                placement = placement.model_copy(update=changes)
                fleet = stack.enter_context(placement.fleet())
            manifest = read_manifest(folder / BUNDLES / COORDINATOR)
            preflight = Preflight(folder, placement, fleet, manifest, observer)
            placement = preflight.check(install=install, vacated=vacated)
            _start_again(folder, placement, fleet, observer)
        run_folder.remove(folder / RESULT)  # of a lost agent, and kept until nothing could fail
        return _Run(folder, placement, fleet, observer).to_the_end(scenario, world)


def _can_attach(fleet: Fleet, *, is_live: bool) -> bool:
    reports = fleet.reports()
    open_ends = {name: one for name, one in reports.items() if one["code"] not in SUCCESS_CODES}
    going = len(open_ends) < len(reports) or any(one["kept"] for one in reports.values())
    needed = [one for name, one in open_ends.items() if name == COORDINATOR or not is_live]
    return going and all(one["code"] is None and one["may_start"] for one in needed)


def _start_again(folder: Path, placement: Placement, fleet: Fleet, observer: Observer) -> None:
    bundles = [Bundle.load(folder / BUNDLES / name) for name in placement.hosts]
    observer.note(f"Resuming the run in {folder}.")
    try:
        placement.save(folder)
        fleet.for_each(lambda connection, agent: connection.ask_with_retries("stop", agent=agent))
        keep_copies(send_bundles(bundles, placement.hosts, fleet), folder)
        start_agents(fleet, bundles[0].settings)
    except BaseException:
        if failures := fleet.tell_each("stop"):
            observer.note(f"Could not stop {told(failures)}.")
        raise


class _Run:
    def __init__(
        self, folder: Path, placement: Placement, fleet: Fleet, observer: Observer
    ) -> None:
        self._folder, self._placement = folder, placement
        self._fleet, self._observer = fleet, observer
        self._settings: Shared = read_manifest(folder / BUNDLES / COORDINATOR).settings
        self._daemon_restarts: Counter[str] = Counter()

    def to_the_end(self, scenario: Scenario, world: World) -> Result:
        folder, fleet, observer = self._folder, self._fleet, self._observer
        try:
            state = watch(fleet, self._settings, observer, self._restart_daemon)
            fleet.tell_each("stop")
            result = fleet.fetch(folder, state, self._settings)
        except UnreachableError as error:
            attach = run_folder.resume_command(folder)
            raise UnreachableError(
                f"{error}. The agents may still be running; to attach: {attach}"
            ) from None
        except KeyboardInterrupt:
            observer.note("Stopping the agents, and fetching their traces and logs.")
            if fault := ending.halt(folder, self._placement, fleet, observer):
                observer.note(f"The launcher {fault}.")
            raise
        if result.status == "agent_lost":
            if fleet.unfetched:
                observer.note(f"The files of {told(fleet.unfetched)} are not here.")
            ending.tell_of_checkpoints(folder, observer)
        else:
            ending.wind_up(folder, self._placement, fleet, observer)
        return checked(result, scenario, world, FolderStorage(folder))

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
