"""A run with every agent inside this process."""

import time
from pathlib import Path

from greenmec.agents.hosting.logs import close_log, open_log
from greenmec.agents.hosting.open_files import allow_open_files
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime.memory_network import MemoryNetwork
from greenmec.launcher.folder.run_folder import BUNDLES
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import Storage, read
from greenmec.offloading.results.history import latest_row
from greenmec.offloading.results.result import RESULT, Result

_PROGRESS_S = 0.1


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
