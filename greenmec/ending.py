"""Stop a run, and clear its hosts, from Python."""

from pathlib import Path

from greenmec.launcher.folder import run_folder, stopping
from greenmec.launcher.folder.status import agents_alive
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.results.result import Result
from greenmec.running import PathLike, load_result


def stop(folder: PathLike, *, observer: Observer | None = None) -> Result | None:
    """Stop a run as Ctrl-C would. Returns its result if it has one, as a live run then does."""
    from greenmec.launcher.hosts import ending
    from greenmec.launcher.hosts.placement import is_on_hosts

    folder = Path(folder)
    _refuse_stack(folder)
    had_launcher = stopping.stop_launcher(folder)
    if is_on_hosts(folder):
        with run_folder.exclusive(folder):
            ending.stop(folder, observer or Observer())
    elif not had_launcher:
        if alive := agents_alive(folder):
            raise InputError(
                f"no launcher holds {folder}: stop {listed(alive)} where each was started"
            )
        _require_run(folder)
    return load_result(folder) if ending.has_finished(folder) else None


def clean(folder: PathLike, *, observer: Observer | None = None) -> None:
    """Remove a run's files and environments from its hosts, or raise with what is left."""
    from greenmec.launcher.hosts import ending

    folder = Path(folder)
    _refuse_stack(folder)
    if stopping.has_launcher(folder):
        raise ending.still_going(folder)
    if not (folder.is_dir() and run_folder.is_empty(folder)):  # as after a start that failed
        _require_run(folder)
    with run_folder.exclusive(folder):
        ending.clean(folder, observer or Observer())


def _refuse_stack(folder: Path) -> None:
    from greenmec.launcher.swarm.stack import Stack, is_stack

    if is_stack(folder):
        name = Stack.load(folder).name
        raise InputError(f"{folder} is a Swarm stack, which ends with: docker stack rm {name}")


def _require_run(folder: Path) -> None:
    if not (run_folder.is_run_folder(folder) or (folder / run_folder.LEFT_ON_HOSTS).exists()):
        raise InputError(f"{folder} is not a run folder")
