"""How long an agent has computed and waited since all agents were ready."""

from typing import Any

from greenmec.agents.runtime.surroundings import Surroundings
from greenmec.protocol.traces.recorder import Recorder


class Timesheet:
    """The totals are kept by the recorder, which stamps them on the trace."""

    def __init__(self, world: Surroundings, recorder: Recorder) -> None:
        self._stopwatch, self._log, self._recorder = world.stopwatch, world.log, recorder
        self.solve_started: float | None = None
        self._busy_since = 0.0
        self._idle_since: float | None = None
        self._period_began_s = self.in_periods_s = 0.0

    @property
    def solve_s(self) -> float:
        return 0.0 if self.solve_started is None else self._stopwatch() - self.solve_started

    def snapshot(self) -> dict[str, float | None]:
        return {
            "solve_started": self.solve_started,
            "saved_at": self._stopwatch(),
            "period_began_s": self._period_began_s,
            "in_periods_s": self.in_periods_s,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """The time since the checkpoint is left out, as the clock may have been set meanwhile."""
        self._period_began_s = snapshot.get("period_began_s", 0.0)
        self.in_periods_s = snapshot.get("in_periods_s", 0.0)
        if (started := snapshot["solve_started"]) is not None:
            now = self._stopwatch()
            self.solve_started = started + now - snapshot.get("saved_at", now)

    def start_solving(self) -> None:
        """Only the first call counts."""
        if self.solve_started is None:
            self.solve_started = self._busy_since
            self._log.info("all agents are ready")

    def start_period(self) -> None:
        self._period_began_s = self.solve_s

    def end_period(self) -> float:
        """How long it took."""
        seconds = self.solve_s - self._period_began_s
        self.in_periods_s += seconds
        return seconds

    def begin_computing(self) -> None:
        self._busy_since = self._stopwatch()
        if self._idle_since is not None:
            self._recorder.waiting_s += self._busy_since - self._idle_since

    def end_computing(self) -> None:
        if self.solve_started is not None:
            self._idle_since = self._stopwatch()
            self._recorder.computing_s += self._idle_since - self._busy_since
