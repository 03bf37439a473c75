"""The run folder: choosing one, and never destroying what the user did not ask to lose."""

import itertools
import os
import shlex
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from greenmec.agents.hosting import logs
from greenmec.agents.periods import feed
from greenmec.agents.runtime import checkpoint
from greenmec.inputs.scenario.resolved import INPUTS
from greenmec.inputs.scenario.scenario import SCENARIO_FILE, Scenario
from greenmec.launcher.folder import places, stopping
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import locked, reading, writing
from greenmec.offloading.results import tables
from greenmec.offloading.results.result import RESULT, has_result
from greenmec.protocol.traces import trace

RUNS = Path("runs")
BUNDLES = "bundles"
REPORT = "report.html"
ON_HOSTS = f"{checkpoint.FOLDER}/hosts.json"
LEFT_ON_HOSTS = "left-on-hosts.json"
_OF_NO_RUN = LEFT_ON_HOSTS, stopping.REQUEST, stopping.ANSWER
_LOOKING_S = 1.0  # another command holds the lock for a moment, to see if a launcher does
# All that a run, and the commands that read it, write. Overwriting removes these and nothing else.
_CONTENTS = (
    *(RESULT, *tables.TABLES, SCENARIO_FILE, REPORT),
    *(INPUTS, BUNDLES, logs.FOLDER, checkpoint.FOLDER, trace.FOLDER, places.FOLDER, feed.FOLDER),
    tables.EARLIER,
)
"""A run folder has those of these files that apply to its run.

  `result.json`: The result. `greenmec run --json` prints the same.
  `allocation.csv`: What each UE does.
  `history.csv`: How the method got there.
  `periods.csv`: With several periods, the result of each.
  `cells.csv`: Each cell's load, prices and energy.
  `usage.csv`: What each MVNO takes from each InP, and its worth at those prices.
  `scenario.toml`: The scenario, with every default. Running it gives the same result.
  `inputs/`: The rows that the run used from your files, and any method of your own.
  `report.html`: The page that `greenmec report` writes.
  `traces/`: Each agent's messages, and their counts.
  `logs/`: Each agent's log, and the report that `greenmec status` reads. The agent renews that
    file, `<agent>.status.json` (format 1), every second.
  `bundles/`: What each agent started from.
  `state/`: Each agent's last checkpoint.
  `places/`: In a run from `deploy --hosts`, each party's positions, for the map.
  `feed/`: What a `Session` has fed to the agents.
  `earlier/`: Under `periods.keep`, the tables and traces before the present ones.
  `state/hosts.json`: Where a run over SSH is, for as long as a host holds any of it (format 1
    or 3).
  `left-on-hosts.json`: The installations on hosts, and the files of earlier runs there that could
    not be removed (format 3). `--force` keeps it. Delete it to forget hosts that are gone for good.
  `recovered-<time>/`: An earlier run over SSH whose result was never fetched, which `--force` or a
    later `clean` has saved.

Commands that are given the folder run `ssh` as `state/hosts.json` and `left-on-hosts.json` say, so
delete those two from a folder that is not your own.

In every CSV file that greenmec writes, text that starts with `=`, `+`, `-` or `@` gets a leading
apostrophe, so that a spreadsheet does not run it. greenmec removes it again on reading.
"""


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
        return not folder.exists() or all(path.name in _OF_NO_RUN for path in folder.iterdir())


def is_run_folder(folder: Path) -> bool:
    return (folder / BUNDLES).is_dir() or (folder / trace.FOLDER).is_dir()


def is_resumable(folder: Path) -> bool:
    return (folder / checkpoint.FOLDER).is_dir()


def resume_command(folder: Path) -> str:
    return f"greenmec run --resume --out {shlex.quote(str(folder))}"


def hint_to_go_on(folder: Path) -> str:
    """To follow the sentence that says that the run was stopped."""
    return f" To go on: {resume_command(folder)}" if is_resumable(folder) else ""


def require_empty(folder: Path, overwrite: bool) -> None:
    if not is_empty(folder) and not overwrite:
        raise InputError(f"{folder} is not empty: choose another folder, or pass --force")


def refuse_own_inputs(scenario: Scenario, doomed: list[Path]) -> None:
    for source, path in itertools.product([scenario.source, *scenario.files], doomed):
        if Path(source).resolve().is_relative_to(path.resolve()):
            raise InputError(f"writing {path} would destroy this run's own input, {source}")


def replaceable(folder: Path, scenario: Scenario, *, overwrite: bool) -> list[Path]:
    """What a new run must remove. Raises if it may not."""
    if not overwrite and is_resumable(folder) and not has_result(folder):
        raise InputError(
            f"{folder} holds an unfinished run: pass --resume, or --force to replace it"
        )
    require_empty(folder, overwrite)
    if (doomed := _contents(folder)) and not is_run_folder(folder):
        raise InputError(f"{folder} is not a run folder, so its {doomed[0].name} is not replaced")
    refuse_own_inputs(scenario, doomed)
    return doomed


def _contents(folder: Path) -> list[Path]:
    return [folder / name for name in _CONTENTS if os.path.lexists(folder / name)]


def clear(folder: Path, scenario: Scenario, *, overwrite: bool) -> None:
    for path in replaceable(folder, scenario, overwrite=overwrite):
        remove(path)


def set_aside(folder: Path, prefix: str) -> Path:
    """Move the run into a new folder within its own, where no later run touches it."""
    kept = new_folder(folder, prefix)
    for path in _contents(folder):
        with writing(kept):
            path.rename(kept / path.name)
    return kept


def remove(path: Path) -> None:
    with writing(path):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Make the folder, keep a second launcher out of it, and heed `greenmec stop`."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with (
        locked(folder, f"another run is using {folder}", _LOOKING_S),
        stopping.heeding_stop(folder),
    ):
        yield
