"""The run folder: choosing one, and never destroying what the user did not ask to lose."""

import itertools
import os
import shutil
import time
from contextlib import AbstractContextManager
from pathlib import Path

from greenmec.agents.hosting import logs
from greenmec.agents.periods import feed
from greenmec.agents.runtime import checkpoint, history, period_tables
from greenmec.launcher.folder import places
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import locked, reading, writing
from greenmec.offloading.model.result import ALLOCATION, RESULT, has_result
from greenmec.offloading.scenario.resolved import INPUTS
from greenmec.offloading.scenario.scenario import SCENARIO_FILE, Scenario
from greenmec.protocol.traces import trace

RUNS = Path("runs")
BUNDLES = "bundles"
REPORT = "report.html"
ON_HOSTS = f"{checkpoint.FOLDER}/hosts.json"
# All that a run, and the commands that read it, write. Overwriting removes these and nothing else.
_CONTENTS = (
    *(RESULT, ALLOCATION, history.NAME, history.PERIODS, SCENARIO_FILE, REPORT),
    *(INPUTS, BUNDLES, logs.FOLDER, checkpoint.FOLDER, trace.FOLDER, places.FOLDER, feed.FOLDER),
    period_tables.EARLIER,
)


def new_folder(parent: Path, prefix: str = "") -> Path:
    """A fresh folder named after the time. Making it is the claim, so two runs never share one."""
    stamp = prefix + time.strftime("%Y%m%d-%H%M%S")
    with writing(parent):
        parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(1):
            folder = parent / (stamp if attempt == 1 else f"{stamp}-{attempt}")
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            break
    return folder


def is_empty(folder: Path) -> bool:
    with reading(folder):
        return not folder.exists() or not any(folder.iterdir())


def is_resumable(folder: Path) -> bool:
    return (folder / checkpoint.FOLDER).is_dir()


def require_empty(folder: Path, overwrite: bool) -> None:
    if not is_empty(folder) and not overwrite:
        raise InputError(f"{folder} is not empty: choose another folder, or pass --force")


def refuse_own_inputs(scenario: Scenario, doomed: list[Path]) -> None:
    for source, path in itertools.product([scenario.source, *scenario.files], doomed):
        if Path(source).resolve().is_relative_to(path.resolve()):
            raise InputError(f"writing {path} would destroy this run's own input, {source}")


def clear(folder: Path, scenario: Scenario, *, overwrite: bool) -> None:
    """Make way for a new run."""
    if not overwrite and is_resumable(folder) and not has_result(folder):
        raise InputError(
            f"{folder} holds an unfinished run: pass --resume, or --force to replace it"
        )
    require_empty(folder, overwrite)
    doomed = [folder / name for name in _CONTENTS if os.path.lexists(folder / name)]
    if doomed and not ((folder / BUNDLES).is_dir() or (folder / trace.FOLDER).is_dir()):
        raise InputError(f"{folder} is not a run folder, so its {doomed[0].name} is not replaced")
    refuse_own_inputs(scenario, doomed)
    for path in doomed:
        remove(path)


def remove(path: Path) -> None:
    with writing(path):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def exclusive(folder: Path) -> AbstractContextManager[None]:
    """Make the folder, and keep a second launcher out of it."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return locked(folder, f"another run is using {folder}")
