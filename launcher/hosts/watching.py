"""Following a run on other hosts until it is over."""

import threading
import time
from collections.abc import Callable

from greenmec.launcher.hosts.connection import Connection, UnreachableError
from greenmec.launcher.hosts.fleet import Fleet, Report
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.model.settings import Shared

_POLL_S = 0.3
_AFTERMATH_S = 10.0  # how long the others get once the coordinator has ended, or any agent failed


def watch(
    fleet: Fleet, settings: Shared, observer: Observer, revive: Callable[[str], bool]
) -> dict[str, Report]:
    """Until the run is over. Returns the reports of the agents that have ended, first to last.

    `revive` is called for an agent whose daemon is gone, and says whether it has started one.
    """
    latest: dict[str, Report | GreenmecError] = {}
    over = threading.Event()
    for connection in fleet.agents_on:
        threading.Thread(
            target=_follow,
            args=(connection, fleet.agents_on[connection], latest, over),
            daemon=True,
        ).start()
    try:
        return _Watch(fleet, settings, observer, revive).until_the_end(latest)
    finally:
        over.set()


def _follow(
    connection: Connection,
    agents: list[str],
    latest: dict[str, Report | GreenmecError],
    over: threading.Event,
) -> None:
    """A thread for each connection, so that one that is down does not hold up the others."""
    pause_s = 0.0
    while not over.wait(pause_s):
        pause_s = _POLL_S
        for agent in agents:
            if over.is_set():
                return
            try:
                asked_at = time.monotonic()
                latest[agent] = connection.ask("report", agent=agent) | {"asked_at": asked_at}
            except GreenmecError as error:
                latest[agent], pause_s = error, 1.0


class _Watch:
    def __init__(
        self, fleet: Fleet, settings: Shared, observer: Observer, revive: Callable[[str], bool]
    ) -> None:
        self._lines, self._network = fleet.connections, settings.network
        self._observer, self._revive = observer, revive
        self._ended: dict[str, Report] = {}
        self._notes_told = dict.fromkeys(fleet.connections, 0)
        self._revived_at = dict.fromkeys(fleet.connections, 0.0)
        self._down: set[Connection] = set()
        self._give_up_at, self._progress = float("inf"), None

    def until_the_end(self, latest: dict[str, Report | GreenmecError]) -> dict[str, Report]:
        heard_at = time.monotonic()
        while len(self._ended) < len(self._lines) and time.monotonic() < self._give_up_at:
            time.sleep(_POLL_S / 3)
            reports = dict(latest)
            self._tell_of_lines(
                {self._lines[a]: r for a, r in reports.items() if isinstance(r, GreenmecError)}
            )
            for agent, report in reports.items():
                if not isinstance(report, GreenmecError) and agent not in self._ended:
                    heard_at = time.monotonic()
                    self._take(agent, report)
            if time.monotonic() - heard_at > (patience_s := self._network.join_timeout_s):
                raise UnreachableError(f"no host has answered for {patience_s:g} s")
        return self._ended

    def _tell_of_lines(self, down: dict[Connection, GreenmecError]) -> None:
        for connection in down.keys() - self._down:
            self._observer.note(
                f"No connection to {connection.name} ({down[connection]}); "
                "trying again, while the run goes on."
            )
        for connection in self._down - down.keys():
            self._observer.note(f"Connected to {connection.name}.")
        self._down = set(down)

    def _take(self, agent: str, report: Report) -> None:
        for note in report["notes"][self._notes_told[agent] :]:
            self._observer.note(note)
        self._notes_told[agent] = len(report["notes"])
        if report["progress"] and report["progress"] != self._progress:
            self._progress = report["progress"]
            self._observer.progress(report["progress"])
        if (
            report["code"] is None
            and not report["kept"]
            and report["asked_at"] > self._revived_at[agent]
        ):
            if self._revive(agent):
                self._revived_at[agent] = time.monotonic()
                return
            report = report | {
                "code": -1,
                "fate": f"{agent} is no longer running on {self._lines[agent].name}",
            }
        if report["code"] is not None:
            self._ended[agent] = report
            # A party that ends well does so a moment before the coordinator, if that can be heard.
            is_early = report["code"] == 0 and agent != COORDINATOR
            wait_s = _AFTERMATH_S + (self._network.deadline_s if is_early else 0)
            self._give_up_at = min(self._give_up_at, time.monotonic() + wait_s)
