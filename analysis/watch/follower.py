"""Keeps up with a run folder, in which a run may begin, move to hosts, end or be replaced."""

import json
import threading
import time
from pathlib import Path
from typing import Any

from greenmec.agents.hosting import logs
from greenmec.analysis.watch.outputs import FolderOutputs, Outputs
from greenmec.analysis.watch.view import View
from greenmec.inputs.scenario.resolved import INPUTS
from greenmec.inputs.scenario.scenario import SCENARIO_FILE
from greenmec.launcher.folder import run_folder
from greenmec.launcher.folder.stored_run import StoredRun
from greenmec.launcher.hosts.outputs import HostOutputs
from greenmec.launcher.hosts.placement import Placement
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.results import tables
from greenmec.offloading.results.result import RESULT, Result

_Stamp = tuple[int, int] | None
_FRESH_S = 0.2
_REST_FACTOR = 4  # seconds of rest for a second of work, whatever the size of the network
_APPEARS_S = 3.0
_SIGNS_OF_A_RUN = (run_folder.BUNDLES, logs.FOLDER, INPUTS, RESULT, tables.HISTORY, tables.PERIODS)


def require_run(folder: Path) -> None:
    """A run that was started together with this command gets a moment to make its folder."""
    give_up_at = time.monotonic() + _APPEARS_S
    while not _stamp(folder) and time.monotonic() < give_up_at:
        time.sleep(0.1)
    if not _stamp(folder):
        raise InputError(f"{folder} does not exist: start the run first, with --out {folder}")
    if not folder.is_dir():
        raise InputError(f"{folder} is a file: name the run's folder")
    if not (run_folder.is_empty(folder) or any(_stamp(folder / n) for n in _SIGNS_OF_A_RUN)):
        raise InputError(f"{folder} holds no run: is it a run folder, or an agent's --out?")


class Follower:
    """It works only when asked, and any number of pages cost as much as a few."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._stamps: dict[str, _Stamp] = {}
        self._view: View | None = None
        self._result: Result | None = None
        self._outputs: Outputs = FolderOutputs(folder)
        self._json, self._due = b"", 0.0

    def close(self) -> None:
        self._outputs.close()

    def json(self) -> bytes:
        """While one caller waits for a host, the others get what was last known."""
        if self._lock.acquire(blocking=not self._json):
            try:
                if time.monotonic() >= self._due:
                    began = time.thread_time()
                    self._json = json.dumps(self.state(), separators=(",", ":")).encode()
                    rest_s = 0 if self._result else _REST_FACTOR * (time.thread_time() - began)
                    self._due = time.monotonic() + max(rest_s, _FRESH_S)
            finally:
                self._lock.release()
        return self._json

    def state(self) -> dict[str, Any]:
        folder, trouble = self._folder, {}
        stamps = {n: _stamp(folder / n) for n in (SCENARIO_FILE, RESULT, run_folder.ON_HOSTS)}
        changed = {name for name, stamp in stamps.items() if stamp != self._stamps.get(name)}
        run = StoredRun(folder)
        if self._view is None or SCENARIO_FILE in changed:
            self._view = View(run)
        try:
            if changed:
                self._find_outputs(run)
            self._stamps = stamps
        except GreenmecError as error:
            trouble = {"note": str(error)}
            self._stamps[SCENARIO_FILE] = stamps[SCENARIO_FILE]
        state = self._view.state(self._outputs, self._result)
        return {"name": folder.resolve().name} | state | trouble

    def _find_outputs(self, run: StoredRun) -> None:
        self._outputs.close()
        self._outputs, self._result = FolderOutputs(self._folder), None
        self._result = run.totals
        if placement := Placement.if_under_way(self._folder):
            self._outputs = HostOutputs(placement.fleet())


def _stamp(path: Path) -> _Stamp:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_mtime_ns
