"""All that the page shows of a run folder, in which a run may begin, move, end or be replaced."""

import json
import threading
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from greenmec.agents.hosting import logs
from greenmec.agents.runtime import status_file
from greenmec.analysis.watch import series
from greenmec.analysis.watch.outputs import FolderOutputs, Outputs, Tail
from greenmec.analysis.watch.scene import Scene, has_map
from greenmec.analysis.watch.series import Point
from greenmec.inputs.scenario.resolved import INPUTS
from greenmec.inputs.scenario.scenario import SCENARIO_FILE, Scenario
from greenmec.launcher.folder import run_folder
from greenmec.launcher.folder.status import Status, of_run
from greenmec.launcher.folder.stored_run import StoredRun
from greenmec.launcher.hosts.mirror import HostOutputs
from greenmec.launcher.hosts.placement import Placement
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.names import (
    COORDINATOR,
    DATACENTER,
    INP,
    MVNO,
    agent_names,
    agent_order,
    is_agent_name,
)
from greenmec.offloading.basics.wording import counted, less_or_more, percent
from greenmec.offloading.periods.timeline import Timeline, World
from greenmec.offloading.results import tables
from greenmec.offloading.results.result import RESULT, Result
from greenmec.offloading.results.totals import gap_above_base

_OVERDUE_S = 3 * status_file.EVERY_S
_GONE = ("silent", "stopped", "unreachable")
_AT_WORK = ("running", "computing")
_Stamp = tuple[int, int] | None
_FRESH_S = 0.2
_REST_FACTOR = 4  # seconds of rest for a second of work, which keeps it to a fifth of a core
_APPEARS_S = 3.0
_SIGNS_OF_A_RUN = (run_folder.BUNDLES, logs.FOLDER, INPUTS, RESULT, tables.HISTORY, tables.PERIODS)


class Chip(NamedTuple):
    name: str
    kind: str  # "present", "slow", "absent" or "idle"
    text: str


def _chips(
    known: Iterable[str], statuses: dict[str, Status], latest: Point | None, result: Result | None
) -> list[Chip]:
    """`latest` is the last period, which tells more than the statuses, and sooner."""
    listed = [name for status in statuses.values() for name in status.get("agents", [])]
    absent, slow = (latest.get("absent", []), latest.get("slow", [])) if latest else ([], [])
    names = sorted(
        filter(is_agent_name, {*known, *statuses, *listed, *absent, *slow}), key=agent_order
    )
    if result:
        return [
            Chip(name, *(("absent", "lost") if name == result.lost_agent else ("idle", "ended")))
            for name in names
        ]
    coordinator = statuses.get(COORDINATOR)
    if coordinator and coordinator["state"].startswith(_GONE):
        absent, slow = [], []  # its last word is stale
    heard = coordinator["heard_s_ago"] if coordinator else {}
    return [
        Chip(name, *_judged(statuses.get(name), heard.get(name), name in absent, name in slow))
        for name in names
    ]


def _judged(
    status: Status | None, heard_s_ago: float | None, is_absent: bool, is_slow: bool
) -> tuple[str, str]:
    if is_absent:
        return "absent", "too slow" if is_slow else "absent"
    if status and status["state"].startswith(_GONE):
        return "absent", status["state"]
    if is_slow:
        return "slow", "slow"
    if status is None:  # as in the folder of one party
        is_heard = heard_s_ago is not None and heard_s_ago < _OVERDUE_S
        return ("present", "running") if is_heard else ("idle", "no news")
    if status["state"] not in _AT_WORK:
        return "idle", status["state"]
    return ("slow", "slow") if status["reported_s_ago"] > _OVERDUE_S else ("present", "running")


class View:
    def __init__(self, run: StoredRun) -> None:
        self._periods = Tail(tables.PERIODS, 400 * series.PERIODS_SHOWN)
        self._history = Tail(tables.HISTORY, 200 * series.ITERATIONS_SHOWN)
        self._points: list[Point] = []
        self._result: Result | None = None
        self._scene: Scene | None = None
        self._agents: dict[str, dict[str, str]] = {MVNO: {}, INP: {}}  # by role and owner
        self._about, self._no_map = "", f"There is no map, since the folder has no {SCENARIO_FILE}."
        self._interval_s: float | None = None
        self._has_periods = self._is_noisy = False
        try:
            with warnings.catch_warnings(action="ignore"):  # the run has given them
                if run.scenario and run.world:
                    self._take_in(run.scenario, run.world)
        except GreenmecError as error:
            self._no_map = f"There is no map: {error}"

    def _take_in(self, scenario: Scenario, world: World) -> None:
        self._about = (
            f"Method {scenario.algorithm.method}, seed {scenario.seed}: "
            f"{counted(len(world.ues), 'UE')}, {counted(len(world.stations), 'SBS')}"
        )
        if scenario.interference and not scenario.queues:  # whose bounds are not shown
            self._is_noisy = True
            self._about += "; the bound is that of cells that do not hear one another"
        self._agents = {
            MVNO: agent_names(MVNO, world.ues.owners),
            INP: agent_names(INP, world.stations.owners),
        }
        if isinstance(world, Timeline):
            self._has_periods, self._interval_s = True, world.schedule.interval_s
        self._scene = Scene(world) if has_map(world) else None
        self._no_map = "There is no map, since the scenario has no positions."

    def state(self, outputs: Outputs, result: Result | None) -> dict[str, Any]:
        trouble = ""
        try:
            self._read_tables(outputs, result)
        except GreenmecError as error:
            trouble = f"The figures may be old: {error}"
        statuses, latest = outputs.statuses(), self._points[-1] if self._points else None
        parties = [name for names in self._agents.values() for name in names.values()]
        known = [COORDINATOR, DATACENTER, *parties] if parties else []
        chips = _chips(known, statuses, latest, result)
        run = f"ended: {result.status}" if result else of_run(statuses, None, None)["state"]
        last_word = _last_word(result) if result and not self._has_periods else None
        return {
            "about": self._about,
            "state": "waiting for the run" if run == "unknown" else run.replace("_", " "),
            "note": trouble or (_ending(result) if result else ""),
            "unit": "period" if self._has_periods else "iteration",
            "points": self._points,
            "result": last_word,
            "percentages": _percentages(last_word or latest or {}),
            "agents": [chip._asdict() for chip in chips],
            **self._map({chip.name for chip in chips if chip.kind == "absent"}),
        }

    def _read_tables(self, outputs: Outputs, result: Result | None) -> None:
        if self._periods.update(outputs):
            self._has_periods = True
            self._points = series.of_periods(self._periods.rows(), self._interval_s)
        if self._has_periods:
            if self._scene and self._points:
                self._scene.show(self._points[-1], outputs)
            return
        if self._history.update(outputs):
            self._points = series.of_iterations(self._history.rows())
            if self._is_noisy:  # only the result is scored, so an iterate proves nothing
                self._points = [point | {"gap": None} for point in self._points]
        if self._scene and result is not self._result:
            self._scene.show_only_period(result.allocation if result else [])
            self._scene.resting = self._scene.resting_in(1 if result else 0, outputs)
        self._result = result

    def _map(self, absent: set[str]) -> dict[str, Any]:
        if not (scene := self._scene):
            return {"network": None, "frame": None, "map_note": self._no_map}
        absent = absent.union(scene.period["absent"] if scene.period else [])
        away = {
            f"{role}s": [owner for owner, name in names.items() if name in absent]
            for role, names in self._agents.items()
        }
        note = f"Period {scene.period['at']:,}" if scene.period else ""
        if asleep := len(scene.resting["asleep"]):
            note = ", ".join(filter(None, [note, f"{asleep:,} asleep"]))
        if scene.caught_up is not None:
            note = f"Retracing the UEs' paths: {percent(scene.caught_up, 0)}"
        elif not (self._has_periods or self._result):
            note = "The links appear when the run ends."
        frame = {"ues": scene.ues, "away": away, "resting": scene.resting}
        return {"network": scene.background, "frame": frame, "map_note": note}


def _ending(result: Result) -> str:
    """A reason is worded to follow its status, which may be that of a few periods only."""
    status = f"The run ended with the status “{result.status.replace('_', ' ')}”"
    return ": ".join(filter(None, [status, result.reason.strip()])).removesuffix(".") + "."


def _last_word(result: Result) -> Point:
    """Of a single period, whose last iterate need not be its answer."""
    figures = {
        "spent": result.cost_j if result.has_compute else result.energy_j,
        "bound": result.lower_bound_j,
        "gap": result.gap,
        "missed": result.missed,
        "network": result.network_energy_j,
        "base": result.base_cost_j,
        "asleep": result.asleep,
        "alone": None if result.has_compute else result.no_offloading_j,
    }
    finite = {key: series.number(str(value)) for key, value in figures.items()}
    finite |= {"delay_s": result.mean_delay_s, "p95_s": result.p95_delay_s} if result.delays else {}
    return finite | {"at": result.iterations, "is_cost": result.has_compute}


def _percentages(point: Point) -> dict[str, str]:
    """Those of the tiles, in the words of the summary."""
    spent, alone, gap = map(point.get, ("spent", "alone", "gap"))
    change = less_or_more(spent, alone, 0) if alone and spent is not None else ""
    shown = {
        "saving": change and f"{change} than local",
        "gap": "–" if gap is None else percent(gap, 2, at_most=True),
    }
    if point.get("base") and None not in (gap, spent, point["bound"]):
        own = {"cost_j": spent, "lower_bound_j": point["bound"], "base_cost_j": point["base"]}
        if (gap := gap_above_base(own | {"gap": gap})) is not None:
            shown["above_base"] = f"{percent(gap, 2, at_most=True)} without base"
    return shown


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
            trouble = {"note": f"The figures may be old: {error}"}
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
