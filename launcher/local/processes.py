"""A run on this machine, with one process an agent."""

import math
import socket
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from greenmec.agents.hosting.open_files import allow_open_files
from greenmec.agents.hosting.signals import noting_interrupts
from greenmec.agents.roles.bundle import Bundle
from greenmec.launcher.folder import following
from greenmec.launcher.folder.plan import make_contacts
from greenmec.launcher.folder.run_folder import BUNDLES
from greenmec.launcher.local.forks import ForkServer
from greenmec.launcher.local.observer import Observer
from greenmec.launcher.local.supervisor import Child, Supervisor
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.result import Result, has_result
from greenmec.offloading.results.tables import latest_row
from greenmec.protocol.transport.sockets import files_needed

_POLL_S = 0.1
_START_UP_S = 5.0  # an agent, on a machine that is busy with other things
_TIMEOUTS = following.Timeouts(
    after_success=math.inf,  # The coordinator has a deadline of its own for the other parties.
    after_failure=2.0,
    after_kill=0.0,  # A killed agent has told nobody, so there is nothing to wait for.
    after_coordinator=2.0,
    after_all_parties=2.0,  # The coordinator writes the result before it lets any party go.
)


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
        for name, path in bundle_folders.items():
            supervisor.start(Child(name, path, [f"--out={folder.absolute()}"], listeners[name]))

        def poll() -> following.News:
            return following.News(supervisor.poll(_POLL_S), latest_row(storage) or {})

        if settings.is_live:
            state = _follow_live(supervisor, folder, observer)
        else:
            state = following.follow(list(bundle_folders), _TIMEOUTS, poll, observer.progress)
    return following.conclude(state, settings, folder)


def _follow_live(supervisor: Supervisor, folder: Path, observer: Observer) -> following.RunState:
    """Ctrl-C asks the coordinator to end the run, and interrupts only one that had not begun."""
    storage = FolderStorage(folder)

    def poll() -> following.News:
        if interrupts:
            supervisor.ask_to_end(COORDINATOR)
        exits = supervisor.poll(_POLL_S)
        for exit in exits:
            if not (exit.succeeded or interrupts):
                observer.note(exit.with_its_error)
        return following.News(exits, latest_row(storage) or {})

    with noting_interrupts() as interrupts:
        state = following.follow(
            list(supervisor.children), following.LIVE_TIMEOUTS, poll, observer.progress
        )
    if interrupts and not has_result(folder):
        raise KeyboardInterrupt
    return state


def _starting_together(bundles: list[Bundle]) -> Shared:
    """All agents start at once here, so one that is late is lost like one that falls silent."""
    settings = bundles[0].settings
    patience = settings.network.deadline_s + _START_UP_S * len(bundles)
    shorter = {"join_timeout_s": min(settings.network.join_timeout_s, patience)}
    return settings.model_copy(update={"network": settings.network.model_copy(update=shorter)})
