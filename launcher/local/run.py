"""The main job: solve a scenario on this machine, and check the answer."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from greenmec.agents.hosting.logs import close_log, open_log
from greenmec.agents.hosting.open_files import allow_open_files
from greenmec.agents.roles.bundle import MANIFEST, Bundle
from greenmec.agents.runtime import checkpoint
from greenmec.agents.runtime.memory_network import MemoryNetwork
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.inputs.scenario.scenario import SCENARIO_FILE, Scenario
from greenmec.launcher.folder import run_folder
from greenmec.launcher.folder.checking import LIVE_CHECK_S, checked
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.folder.run_folder import BUNDLES
from greenmec.launcher.local.forks import ForkServer
from greenmec.launcher.local.observer import Observer
from greenmec.launcher.local.processes import make_room_for, run_processes
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.names import COORDINATOR, agent_order
from greenmec.offloading.basics.storage import FolderStorage, MemoryStorage, Storage, read
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.periods.timeline import World
from greenmec.offloading.results.result import RESULT, Result, has_result
from greenmec.offloading.results.tables import in_memory_copy, latest_row, with_tables
from greenmec.protocol.traces import trace

NetworkKind = Literal["zmq", "memory"]
_PROGRESS_S = 0.1
_QUICKLY_CHECKED = 50_000  # rows


def run(
    plan: Plan,
    folder: Path,
    network: NetworkKind,
    observer: Observer,
    *,
    overwrite: bool = False,
    shuffle: int | None = None,
    forks: ForkServer | None = None,
    make_way: Callable[[Path, Observer], None] = lambda folder, observer: None,
    on_start: Callable[[], None] = lambda: None,
) -> Result:
    """`make_way` is called before an earlier run is replaced, and `on_start` afterwards."""
    scenario, world = plan.scenario, plan.world
    if network == "zmq":
        plan.require_portable()
        make_room_for(len(plan.agents))  # before anything is written or replaced
    else:
        _require_an_end(plan)
    with run_folder.exclusive(folder):
        run_folder.replaceable(folder, scenario, overwrite=overwrite)
        make_way(folder, observer)
        run_folder.clear(folder, scenario, overwrite=overwrite)
        (folder / run_folder.BUNDLES).mkdir()
        save_resolved(scenario, world, folder)
        for line in plan.describe().splitlines():
            observer.note(line)
        if plan.trace_level != scenario.trace.level:
            observer.note(
                f"With {counted(len(plan.layout.links), 'link')}, traces keep headers only so as "
                "not to fill the disk; --trace full keeps the payloads too."
            )
        on_start()
        return _launch(plan.bundles(), scenario, world, folder, network, observer, shuffle, forks)


def run_unsaved(
    plan: Plan, network: NetworkKind, observer: Observer, shuffle: int | None = None
) -> Result:
    """A run that leaves no files, unless an agent is lost and its log is needed."""
    if network == "memory":
        _require_an_end(plan)
        storage = MemoryStorage()
        result = run_in_memory(plan.bundles(), storage, None, observer, shuffle)
        return checked(result, plan.scenario, plan.world, storage)
    scratch, lost = Path(tempfile.mkdtemp(prefix="greenmec-")), False
    try:
        result = run(plan, scratch, network, observer)
        lost = result.status == "agent_lost"
        if result.periods is not None:
            result = with_tables(result, in_memory_copy(scratch))
        return result if lost else result.model_copy(update={"folder": None})
    finally:
        if not lost:
            run_folder.remove(scratch)


def _require_an_end(plan: Plan) -> None:
    if not isinstance(plan.world, Layout):
        plan.world.require_an_end()


def resume(folder: Path, network: NetworkKind, observer: Observer) -> Result:
    """Go on from the agents' checkpoints. A run that had ended is only read."""
    bundle_folders = [path.parent for path in (folder / run_folder.BUNDLES).glob(f"*/{MANIFEST}")]
    bundles = sorted(map(Bundle.load, bundle_folders), key=lambda bundle: agent_order(bundle.name))
    if not bundles or {bundle.name for bundle in bundles} != set(bundles[0].manifest.agents):
        raise InputError(f"{folder} holds no run that can be resumed: bundles are missing")
    if (periods := bundles[0].settings.periods) and periods.fed:
        raise InputError(
            f"a program fed the periods in {folder}, so only it could go on; running its "
            f"{SCENARIO_FILE} repeats them"
        )
    with run_folder.exclusive(folder):
        scenario = Scenario.load(folder / SCENARIO_FILE)
        world = scenario.world()
        earlier = Result.load_if_there(folder)
        if earlier and earlier.status != "agent_lost":
            observer.note(f"The run in {folder} had already ended.")
            return checked(earlier, scenario, world, FolderStorage(folder))
        if any(folder.glob(trace.TRACES)) and not any(folder.glob(f"{checkpoint.FOLDER}/*")):
            raise InputError(
                f"the run in {folder} cannot go on: its checkpoints are not here, "
                "as when its hosts have been cleaned"
            )
        if network == "zmq":
            make_room_for(len(bundles))
        observer.note(f"Resuming the run in {folder}.")
        run_folder.remove(folder / RESULT)
        try:
            return _launch(bundles, scenario, world, folder, network, observer)
        except GreenmecError:
            if earlier and not has_result(folder):
                earlier.save_if_possible(folder)
            raise


def _launch(
    bundles: list[Bundle],
    scenario: Scenario,
    world: World,
    folder: Path,
    network: NetworkKind,
    observer: Observer,
    shuffle: int | None = None,
    forks: ForkServer | None = None,
) -> Result:
    storage = FolderStorage(folder)
    if network == "memory":
        result = run_in_memory(bundles, storage, folder, observer, shuffle)
    else:
        result = run_processes(bundles, folder, observer, forks)
    if (result.periods or 0) * result.ues > _QUICKLY_CHECKED and result.is_live:
        observer.note(f"The run has ended. Checking it takes up to {LIVE_CHECK_S:g} s.")
    return checked(result, scenario, world, storage)


def run_in_memory(
    bundles: list[Bundle],
    storage: Storage,
    folder: Path | None,
    observer: Observer,
    shuffle: int | None,
) -> Result:
    if folder:
        for bundle in bundles:
            bundle.save(folder / BUNDLES / bundle.name)
        allow_open_files(len(bundles) + 8, f"logging {len(bundles)} agents")
    logs = {bundle.name: open_log(bundle.name, folder) for bundle in bundles}
    network = MemoryNetwork(bundles, storage, logs.__getitem__, shuffle)
    due = time.monotonic()

    def show_progress() -> None:
        nonlocal due
        if time.monotonic() > due and COORDINATOR in network.running:
            due = time.monotonic() + _PROGRESS_S
            network.running[COORDINATOR].runner.files.flush()
            if row := latest_row(storage):
                observer.progress(row)

    try:
        network.run(show_progress)
    finally:
        for log in logs.values():
            close_log(log)
    result = network.closed[COORDINATOR].runner.result
    return result or Result.model_validate_json(read(storage, RESULT))
