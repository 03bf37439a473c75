"""The ways in which a run leaves its hosts: at its end, by `stop` and `clean`, and by `--force`.

None removes a result that has not been fetched, and none forgets what it could not remove.
"""

import shlex
import time
from pathlib import Path

from greenmec.agents.roles.bundle import read_manifest
from greenmec.inputs.scenario.scenario import SCENARIO_FILE, Scenario
from greenmec.launcher.folder import run_folder
from greenmec.launcher.folder.checking import checked
from greenmec.launcher.folder.run_folder import BUNDLES, ON_HOSTS
from greenmec.launcher.hosts.connection import UnreachableError
from greenmec.launcher.hosts.fleet import Fleet, told
from greenmec.launcher.hosts.placement import (
    Left,
    Leftovers,
    Placement,
    is_on_hosts,
    remember_environments,
    remove_environments,
    remove_files,
)
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.files import write_atomically
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.basics.wording import listed, printable
from greenmec.offloading.results.result import RESULT, Result

_RECOVERED = "recovered-"
_LAST_PERIOD_S = 60.0  # for the coordinator of a live run to end it


def _command(name: str, folder: Path) -> str:
    return f"greenmec {name} {shlex.quote(str(folder))}"


def has_finished(folder: Path) -> bool:
    result = Result.load_if_there(folder)
    return result is not None and result.status != "agent_lost"


def salvage(folder: Path, fleet: Fleet) -> None:
    """Fetch what there is of a run that is not going on, with its result if it has finished."""
    fleet.copy_files(folder)
    if COORDINATOR in fleet.unfetched or has_finished(folder):
        return
    if result := fleet.finished_result():
        write_atomically(folder / RESULT, result)
        if (folder / SCENARIO_FILE).exists():
            scenario = Scenario.load(folder / SCENARIO_FILE)
            checked(Result.load(folder), scenario, scenario.world(), FolderStorage(folder))


def wind_up(folder: Path, placement: Placement, fleet: Fleet, observer: Observer) -> None:
    """After a finished run has been fetched."""
    if fleet.missing:
        observer.note(f"The hosts of {listed(fleet.missing)} no longer have their traces and logs.")
    if fleet.unfetched:
        observer.note(
            f"The files of {told(fleet.unfetched)} are not here. "
            f"To fetch them: {run_folder.resume_command(folder)}"
        )
    tell_left(folder, _remove_fetched(folder, placement, fleet), observer)


def _remove_fetched(folder: Path, placement: Placement, fleet: Fleet) -> Left:
    if failures := fleet.remove_fetched():
        placement.held_by(failures).save(folder)
    else:
        run_folder.remove(folder / ON_HOSTS)
    return placement.places_of(failures)


def tell_left(folder: Path, left: Left, observer: Observer) -> None:
    if left:
        observer.note(_listing(folder, left))


def _listing(folder: Path, left: Left) -> str:
    lines = "".join(f"\n  {printable(place)} ({cause})" for place, cause in left.items())
    return f"These are still on the hosts, until `{_command('clean', folder)}` removes them:{lines}"


def halt(folder: Path, placement: Placement, fleet: Fleet, observer: Observer) -> str | None:
    """Stop every agent, and fetch what there is. Returns which could not be stopped, if any."""
    failures = fleet.tell_each("stop")
    salvage(folder, fleet)
    if has_finished(folder):
        wind_up(folder, placement, fleet, observer)
        return None
    tell_of_checkpoints(folder, observer)
    if not failures:
        return None
    return f"could not stop {told(failures)}; an agent ends by itself once it misses its peers"


def tell_of_checkpoints(folder: Path, observer: Observer) -> None:
    observer.note(
        f"The hosts keep the run's files, so that it can go on. To remove them: "
        f"{_command('clean', folder)}"
    )


def stop(folder: Path, observer: Observer) -> None:
    """Of a run that no launcher is following. A live one ends with its result."""
    placement = Placement.load(folder)
    with placement.fleet() as fleet:
        if read_manifest(folder / BUNDLES / COORDINATOR).settings.is_live:
            _end_live_run(fleet)
        if fault := halt(folder, placement, fleet, observer):
            raise UnreachableError(fault)


def _end_live_run(fleet: Fleet) -> None:
    coordinator = Fleet({a: at for a, at in fleet.connections.items() if a == COORDINATOR})
    give_up_at = time.monotonic() + _LAST_PERIOD_S
    while coordinator.running() and time.monotonic() < give_up_at:
        coordinator.tell_each("end")
        time.sleep(0.2)
    coordinator.tell_each("end")  # if it is down, its host publishes what it had saved


def still_going(folder: Path) -> InputError:
    remedy = _command("stop", folder)
    return InputError(f"nothing was removed, since the run is still going: end it with {remedy}")


def clean(folder: Path, observer: Observer) -> None:
    """Remove all that the hosts hold for this folder, after fetching what they have of its run."""
    left = {}
    if is_on_hosts(folder):
        placement = Placement.load(folder)
        remember_environments(folder, placement)
        with placement.fleet() as fleet:
            if fleet.running() and not has_finished(folder):
                raise still_going(folder)
            salvage(folder, fleet)
            left = _remove_fetched(folder, placement, fleet)
    for earlier in Leftovers.load(folder).runs.values():
        with earlier.fleet() as fleet:
            if fleet.finished_result():  # its host was out of reach when the run was replaced
                salvage(kept := run_folder.new_folder(folder, _RECOVERED), fleet)
                _tell_recovered(kept, observer)
            left |= remove_files(folder, earlier, fleet)
    if left := left | remove_environments(folder):  # last, since all else runs in them
        raise GreenmecError(f"not all could be removed. {_listing(folder, left)}")


def make_way(folder: Path, observer: Observer, new_run: str | None = None) -> None:
    """For a run that replaces the folder's own. Call it only when nothing is left to check."""
    left: Left = {}
    for earlier in Leftovers.load(folder).runs.values():
        if earlier.run != new_run:
            left |= earlier.places_of(dict.fromkeys(earlier.holders, "of an earlier run"))
    if is_on_hosts(folder):
        placement = Placement.load(folder)
        with placement.fleet() as fleet:
            fleet.tell_each("stop")
            if is_unseen := not has_finished(folder) and bool(fleet.finished_result()):
                salvage(folder, fleet)
            left |= remove_files(folder, placement, fleet)
        run_folder.remove(folder / ON_HOSTS)
        if is_unseen:
            _tell_recovered(run_folder.set_aside(folder, _RECOVERED), observer)
    tell_left(folder, left, observer)


def _tell_recovered(kept: Path, observer: Observer) -> None:
    if has_finished(kept):
        observer.note(f"An earlier run had finished on its hosts. Its result is in {kept}.")
