"""A run with every agent inside this process."""

import time
from pathlib import Path

from agents.bundle import Bundle
from agents.history import latest_row
from agents.logs import close_log, open_log
from agents.memory import MemoryNetwork
from launcher.folder import BUNDLES
from launcher.observer import Observer
from offloading.names import COORDINATOR
from offloading.result import RESULT, Result
from protocol.storage import Storage, read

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
    logs = {bundle.name: open_log(bundle.name, folder) for bundle in bundles}
    network = MemoryNetwork(bundles, storage, logs.__getitem__, shuffle)
    due = time.monotonic()

    def show_progress() -> None:
        nonlocal due
        if time.monotonic() > due and COORDINATOR in network.nodes:
            due = time.monotonic() + _PROGRESS_S
            network.nodes[COORDINATOR].work.flush_files()
            if row := latest_row(storage):
                observer.progress(row)

    try:
        network.run(show_progress)
    finally:
        for log in logs.values():
            close_log(log)
    result = network.closed[COORDINATOR].work.result
    return result or Result.model_validate_json(read(storage, RESULT))
