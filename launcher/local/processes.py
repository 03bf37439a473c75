"""A run on this machine, with one process an agent."""

import socket
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from greenmec.agents.hosting.open_files import allow_open_files
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime.history import latest_row
from greenmec.launcher.folder.plan import make_contacts
from greenmec.launcher.folder.run_folder import BUNDLES, saved_with_its_log
from greenmec.launcher.local.forks import ForkServer
from greenmec.launcher.local.observer import Observer
from greenmec.launcher.local.supervisor import Child, Supervisor
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.model.result import EXIT_CODES, Result, has_result
from greenmec.offloading.model.settings import Shared
from greenmec.protocol.transport.sockets import files_needed

_POLL_S = 0.1
_START_UP_S = 5.0  # an agent, on a machine that is busy with other things
_AFTERMATH_S = 2.0  # how long the others get to finish once one agent has ended for good


def make_room_for(agents: int) -> None:
    """The coordinator needs the most open files, and more than the launcher does."""
    allow_open_files(files_needed(agents), f"a run of {agents} agents")


def run_processes(
    bundles: list[Bundle], folder: Path, observer: Observer, forks: ForkServer | None
) -> Result:
    settings, storage = _starting_together(bundles), FolderStorage(folder)
    bundle_folders = {bundle.name: folder / BUNDLES / bundle.name for bundle in bundles}
    with ExitStack() as stack:
        forks = forks or stack.enter_context(ForkServer())
        listeners = {
            name: stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=1024))
            for name in bundle_folders
        }
        addresses = {name: f"127.0.0.1:{s.getsockname()[1]}" for name, s in listeners.items()}
        contacts = make_contacts(addresses, bundle_folders if settings.network.encrypt else None)
        for bundle in bundles:
            manifest = bundle.manifest.model_copy(update={"agents": contacts, "settings": settings})
            replace(bundle, manifest=manifest).save(bundle_folders[bundle.name])
        supervisor = stack.enter_context(
            Supervisor(settings.network.restarts, observer.note, forks=forks)
        )
        for name, bundle_folder in bundle_folders.items():
            supervisor.start(
                Child(name, bundle_folder, [f"--out={folder.absolute()}"], listeners[name])
            )
        failed = _watch(supervisor, storage, observer)

    result = Result.load_if_there(folder)
    if result and result.status != "agent_lost":
        return result
    if result is None:
        culprit = failed or supervisor.children[COORDINATOR]
        iterations = (latest_row(storage) or {}).get("iteration", 0)
        reason = f"{culprit.name} {culprit.fate()}"
        if culprit.restarts:
            reason += f" after {culprit.restarts} restarts"
        reason += f", at iteration {iterations}" if iterations else ", during set-up"
        if error := culprit.last_error():
            reason += f": {error}"
        result = Result.lost(settings, culprit.name, reason, iterations)
    return saved_with_its_log(result, folder)


def _starting_together(bundles: list[Bundle]) -> Shared:
    """All agents start at once here, so one that is late is lost like one that falls silent."""
    settings = bundles[0].settings
    patience = settings.network.deadline_s + _START_UP_S * len(bundles)
    shorter = {"join_timeout_s": min(settings.network.join_timeout_s, patience)}
    return settings.model_copy(update={"network": settings.network.model_copy(update=shorter)})


def _watch(supervisor: Supervisor, storage: FolderStorage, observer: Observer) -> Child | None:
    """Until the run is over. Returns the first agent that failed, if one did."""
    failed: Child | None = None
    give_up_at = float("inf")
    shown = None
    while supervisor.running and time.monotonic() < give_up_at:
        for child in supervisor.poll(_POLL_S):
            leads = child.name == COORDINATOR
            if child.exit_code and not (leads and child.exit_code in EXIT_CODES.values()):
                failed = failed or child
            if child.exit_code or leads:
                # An agent that was killed has told nobody, so there is nothing to wait for.
                wait = 0.0 if child.killed else _AFTERMATH_S
                give_up_at = min(give_up_at, time.monotonic() + wait)
        if [child.name for child in supervisor.running] == [COORDINATOR]:
            finished = has_result(storage.folder)
            give_up_at = min(give_up_at, time.monotonic() + (_AFTERMATH_S if finished else 60))
        if (row := latest_row(storage)) and row != shown:
            observer.progress(shown := row)
    return failed
