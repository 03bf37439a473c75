"""News of a run on other hosts, any of which may be unreachable while the run goes on."""

import threading
import time
from collections.abc import Callable
from typing import Any

from greenmec.agents.hosting.signals import leaving_on_hangup
from greenmec.launcher.folder.exits import VANISHED, Exit
from greenmec.launcher.folder.following import LIVE_TIMEOUTS, News, RunState, Timeouts, follow
from greenmec.launcher.folder.status import live_exits
from greenmec.launcher.hosts.connection import Connection, UnreachableError
from greenmec.launcher.hosts.fleet import Fleet
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import INTERRUPTED, GreenmecError
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.model.settings import Shared

Report = dict[str, Any]
_POLL_S = 0.3
_GRACE_S = 10.0


def watch(
    fleet: Fleet, settings: Shared, observer: Observer, restart: Callable[[str], bool]
) -> RunState:
    """`restart` is called for an agent whose daemon is gone, and says if it has started one.

    Ctrl-C ends a live run, and is passed on only if that gives no result.
    """
    timeouts = Timeouts(
        # A party succeeds a moment before the coordinator, whose host may be unreachable just then.
        after_success=_GRACE_S + settings.network.deadline_s,
        after_failure=_GRACE_S,
        after_kill=_GRACE_S,
        after_coordinator=LIVE_TIMEOUTS.after_coordinator if settings.is_live else _GRACE_S,
    )
    poller = _Poller(fleet, settings, observer, restart)
    over = threading.Event()
    for connection in fleet.agents_on:  # one that is down must not hold up the others
        threading.Thread(target=poller.keep_asking, args=(connection, over), daemon=True).start()
    try:
        with leaving_on_hangup():
            return follow(list(fleet.connections), timeouts, poller.poll, observer.progress)
    except KeyboardInterrupt:
        if not settings.is_live:
            raise
        observer.note("Ending the run.")
        fleet.connections[COORDINATOR].ask_with_retries("end", agent=COORDINATOR)
        state = follow(list(fleet.connections), timeouts, poller.poll)
        if (exit := state.exits.get(COORDINATOR)) and exit.killed:  # as before the first period
            raise
        return state
    finally:
        over.set()


class _Poller:
    def __init__(
        self, fleet: Fleet, settings: Shared, observer: Observer, restart: Callable[[str], bool]
    ) -> None:
        self._fleet, self._patience_s = fleet, settings.network.join_timeout_s
        self._is_live, self._has_begun = settings.is_live, False
        self._observer, self._restart = observer, restart
        self._latest: dict[str, Report | GreenmecError] = {}  # all that the threads write
        self._exits: dict[str, Exit] = {}
        self._down: set[Connection] = set()
        self._notes_told = dict.fromkeys(fleet.connections, 0)
        self._restarted_at = dict.fromkeys(fleet.connections, 0.0)
        self._heard_at = time.monotonic()

    def keep_asking(self, connection: Connection, over: threading.Event) -> None:
        pause_s = 0.0
        while not over.wait(pause_s):
            pause_s = _POLL_S
            for agent in self._fleet.agents_on[connection]:
                if over.is_set():
                    return
                try:
                    asked = {"asked_at": time.monotonic()}
                    self._latest[agent] = connection.ask("report", agent=agent) | asked
                except GreenmecError as error:
                    self._latest[agent], pause_s = error, 1.0

    def poll(self) -> News:
        time.sleep(_POLL_S / 3)
        reports, progress, status = dict(self._latest), None, None
        self._tell_of_connections(reports)
        for agent, report in reports.items():
            if isinstance(report, GreenmecError) or agent in self._exits:
                continue
            self._heard_at = time.monotonic()
            self._tell_notes(agent, report["notes"])
            if agent == COORDINATOR:
                progress, status = report["progress"] or {}, report.get("status")
                self._has_begun |= bool(progress)
            if exit := self._exit_or_restart(agent, report):
                self._exits[agent] = exit
                if self._is_live and not exit.succeeded:
                    self._observer.note(exit.with_its_error)
        if time.monotonic() - self._heard_at > self._patience_s:
            raise UnreachableError(f"no host has answered for {self._patience_s:g} s")
        exits = list(self._exits.values())
        if self._is_live:
            exits = live_exits(exits, status, self._has_begun)
        return News(exits, progress)

    def _tell_notes(self, agent: str, notes: list[str]) -> None:
        for note in notes[self._notes_told[agent] :]:
            self._observer.note(note)
        self._notes_told[agent] = len(notes)

    def _tell_of_connections(self, reports: dict[str, Report | GreenmecError]) -> None:
        connections = self._fleet.connections
        down = {connections[a]: r for a, r in reports.items() if isinstance(r, GreenmecError)}
        for connection in down.keys() - self._down:
            self._observer.note(
                f"No connection to {connection.name} ({down[connection]}); "
                "trying again, while the run goes on."
            )
        for connection in self._down - down.keys():
            self._observer.note(f"Connected to {connection.name}.")
        self._down = set(down)

    def _exit_or_restart(self, agent: str, report: Report) -> Exit | None:
        if report["code"] is not None:
            return Exit(agent, report["code"], report["fate"], report.get("error", ""))
        # A report from before the last restart says nothing of the new daemon.
        if report["kept"] or report["asked_at"] <= self._restarted_at[agent]:
            return None
        if report.get("stopped"):  # from another copy of the run folder
            return Exit(agent, INTERRUPTED, f"{agent} was told to stop")
        if self._restart(agent):
            self._restarted_at[agent] = time.monotonic()
            return None
        host = self._fleet.connections[agent].name
        return Exit(agent, VANISHED, f"{agent} is no longer running on {host}")
