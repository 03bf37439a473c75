"""Following a run to its end, wherever it takes place.

Each place polls its agents in its own way, and reports `News`: the progress, and who has exited for
good. An agent that will be restarted, or whose host cannot be reached, has not exited. Every exit
starts one of the place's `Timeouts`, and the run is over when all agents have exited or the first
timeout expires. If the coordinator has left no result by then, one agent is named as lost.

`RunState` makes these decisions, and has no clock, file or socket.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from greenmec.agents.hosting.logs import log_path, reason_for_loss
from greenmec.agents.runtime import status_file
from greenmec.launcher.folder.exits import Exit
from greenmec.launcher.folder.status import read_status
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.basics.wording import printable
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import latest_row

Row = dict[str, Any]


@dataclass(frozen=True)
class News:
    """An exit may be reported more than once."""

    exits: Sequence[Exit] = ()
    progress: Row | None = None  # from `latest_row`: empty if there is none, None if unknown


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
        """The first agent that has failed by itself or was killed."""
        return next((exit for exit in self.failures if not exit.lost_a_peer), None)

    def lost_result(self, settings: Shared) -> Result:
        """In place of the result that the coordinator has not written."""
        culprit = self.culprit() or self.exits.get(COORDINATOR)
        reason = culprit.description if culprit else f"{COORDINATOR} did not finish"
        if iteration := (self.progress or {}).get("iteration", 0):
            reason += f", at iteration {iteration}"
        elif self.progress and "budget_s" in self.progress:
            reason += f", after period {self.progress['period']:,}"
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


def conclude(
    state: RunState, settings: Shared, folder: Path, away: Mapping[str, str] | None = None
) -> Result:
    """The run's result, once its files are in `folder`. That of a lost agent names its log.

    `away` says where the log is of each agent whose files could not be brought here.
    """
    away = away or {}
    result = Result.load_if_there(folder)
    if result is None:
        if COORDINATOR not in away:  # the history may have grown since the last poll
            state.progress = latest_row(FolderStorage(folder)) or state.progress
        witnesses = [exit.agent for exit in state.failures if exit.agent not in away]
        told = None if state.culprit() else _as_told_by(witnesses, state, settings, folder)
        result = told or state.lost_result(settings)
    if result.status == "agent_lost":
        lost = result.lost_agent or COORDINATOR
        log = away.get(lost, log_path(folder, lost))
        result = result.model_copy(update={"reason": f"{result.reason}. Its log is {log}"})
        result.save_if_possible(folder)
    return result


def _as_told_by(
    witnesses: list[str], state: RunState, settings: Shared, folder: Path
) -> Result | None:
    """Each has given up on a peer, and its log says on which. The one named by most is lost."""
    reasons = {witness: reason_for_loss(folder, witness) for witness in witnesses}
    named = {witness: reason.partition(" ")[0] for witness, reason in reasons.items()}
    votes = Counter(agent for agent in named.values() if agent in state.agents)
    if not votes:
        return None
    lost = max(votes, key=votes.__getitem__)
    witness = next(witness for witness in witnesses if named[witness] == lost)
    status = read_status(folder / status_file.file_name(witness)) or state.progress or {}
    reason = f"{printable(reasons[witness])}, as {log_path(folder, witness)} tells"
    return Result.lost(settings, lost, reason, status.get("iteration") or 0)
