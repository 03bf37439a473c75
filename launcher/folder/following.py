"""Following a run to its end, wherever it takes place.

Each place polls its agents in its own way, and reports `News`: the progress, and who has exited for
good. An agent that will be restarted, or whose host cannot be reached, has not exited. Every exit
starts one of the place's `Timeouts`, and the run is over when all agents have exited or the first
timeout expires. If the coordinator has left no result by then, one agent is named as lost.

`RunState` makes these decisions, and has no clock, file or socket.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from greenmec.agents.hosting.logs import log_path
from greenmec.agents.runtime.history import latest_row
from greenmec.launcher.folder.exits import Exit
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.model.result import Result
from greenmec.offloading.model.settings import Shared

Row = dict[str, Any]


@dataclass(frozen=True)
class News:
    """An exit may be reported more than once."""

    exits: Sequence[Exit] = ()
    progress: Row | None = None  # the history's last row: empty if it has none, None if unknown


@dataclass(frozen=True)
class Timeouts:
    """How many seconds the remaining agents get after an exit. The shortest that applies counts."""

    after_success: float
    after_failure: float
    after_kill: float
    after_coordinator: float
    after_all_parties: float = math.inf  # when only the coordinator is left


# A live run ends with its coordinator, or when no party is left that could return.
LIVE_TIMEOUTS = Timeouts(math.inf, math.inf, math.inf, after_coordinator=2.0, after_all_parties=5.0)


@dataclass
class RunState:
    agents: Sequence[str]
    timeouts: Timeouts
    exits: dict[str, Exit] = field(default_factory=dict)  # first to last
    progress: Row | None = None
    deadline: float = math.inf

    def update(self, news: News, now: float) -> None:
        if news.progress is not None:
            self.progress = news.progress
        for exit in news.exits:
            self.exits[exit.agent] = exit
            self.deadline = min(self.deadline, now + self._timeout_after(exit))

    def _timeout_after(self, exit: Exit) -> float:
        timeouts = self.timeouts
        rules = (
            (exit.succeeded, timeouts.after_success),
            (not exit.succeeded, timeouts.after_failure),
            (exit.killed, timeouts.after_kill),
            (exit.agent == COORDINATOR, timeouts.after_coordinator),
            (self.running == [COORDINATOR], timeouts.after_all_parties),
        )
        return min(seconds for applies, seconds in rules if applies)

    @property
    def running(self) -> list[str]:
        return [agent for agent in self.agents if agent not in self.exits]

    @property
    def failures(self) -> list[Exit]:
        return [exit for exit in self.exits.values() if not exit.succeeded]

    def is_over(self, now: float) -> bool:
        return not self.running or now >= self.deadline

    def culprit(self) -> Exit | None:
        """Whose exit best explains a missing result, if any does."""
        own_faults = [exit for exit in self.failures if not exit.lost_a_peer]
        coordinator = [self.exits[COORDINATOR]] if COORDINATOR in self.exits else []
        return next(iter(own_faults or coordinator or self.failures), None)

    def lost_result(self, settings: Shared) -> Result:
        """In place of the result that the coordinator has not written."""
        culprit = self.culprit()
        reason = culprit.description if culprit else f"{COORDINATOR} did not finish"
        if iteration := (self.progress or {}).get("iteration", 0):
            reason += f", at iteration {iteration}"
        elif self.progress is not None:
            reason += ", during set-up"
        if culprit and culprit.error:
            reason += f": {culprit.error}"
        return Result.lost(settings, culprit.agent if culprit else COORDINATOR, reason, iteration)


def follow(
    agents: Sequence[str],
    timeouts: Timeouts,
    poll: Callable[[], News],
    show_progress: Callable[[Row], None] = lambda row: None,
    clock: Callable[[], float] = time.monotonic,
) -> RunState:
    """Returns when the run is over. `poll` sets the pace, so it must wait for a moment."""
    state = RunState(agents, timeouts)
    while not state.is_over(clock()):
        news = poll()
        if news.progress and news.progress != state.progress:
            show_progress(news.progress)
        state.update(news, clock())
    return state


def conclude(state: RunState, settings: Shared, folder: Path) -> Result:
    """The run's result, once its files are in `folder`. That of a lost agent names its log."""
    result = Result.load_if_there(folder)
    if result is None:
        # The history may have grown since the last poll.
        state.progress = latest_row(FolderStorage(folder)) or state.progress
        result = state.lost_result(settings)
    if result.status == "agent_lost":
        log = log_path(folder, result.lost_agent or COORDINATOR)
        result = result.model_copy(update={"reason": f"{result.reason}. Its log is {log}"})
        result.save_if_possible(folder)
    return result
