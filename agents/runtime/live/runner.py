"""Runs an agent's stages a period at a time. Nothing of an open period is ever saved."""

from collections.abc import Callable
from typing import Any

from greenmec.agents.periods.live import LiveSeries
from greenmec.agents.roles.agent import PeriodOpens, Progress, Report
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime import checkpoint
from greenmec.agents.runtime.older_checkpoints import series_state
from greenmec.agents.runtime.resumable_runner import ResumableRunner
from greenmec.agents.runtime.surroundings import Surroundings
from greenmec.offloading.results.result import Result
from greenmec.protocol.delivery.live import LiveDelivery
from greenmec.protocol.messages.live import PERIOD_SPAN, Opening
from greenmec.protocol.traces.trace import MEMORY, OPEN


class LiveRunner(ResumableRunner):
    DELIVERY = LiveDelivery
    delivery: LiveDelivery

    def __init__(
        self, bundle: Bundle, world: Surroundings, refuse: Callable[[str, str, str, int], None]
    ) -> None:
        super().__init__(bundle, world, refuse)
        assert isinstance(self.stages.agent, LiveSeries)
        self.series = self.stages.agent
        self.stages.halt()
        self.period = 0  # whose negotiation is under way, or may open
        self.busy_s = 0.0  # in its last negotiation
        self.history: list[dict[str, Any]] = []  # of that one, until it is known to count
        self._part = 0  # how often `periods.keep` has come round
        self.saved: dict[str, Any] = {}  # by the process before this one
        self._traces_memory = False  # whether this trace file has what this process started from

    def open(self) -> dict[str, Any]:
        self.saved = state = super().open()
        self.period = state.get("period", 0)
        self._part = state.get("part", self._part_of(self.period))
        vars(self.series).update(series_state(state.get("memory", {})))
        return state

    def save_progress(self, **more: Any) -> None:
        self.has_begun = True
        state = {
            "period": self.period,
            "part": self._part,
            "memory": self.series.memory(warm=False),
        }
        self.save(state | self.files.snapshot() | more, sync=False)

    def _part_of(self, row: int) -> int:
        keep = self.series.schedule.keep
        return max(row - 1, 0) // keep if keep else 0

    def turn_to(self, period: int, skipped: int) -> bool:
        """Close what is open, if it is of another period. True if the trace was begun anew."""
        if self.delivery.period == period:
            return False
        self.cut()
        self.period, part = period, self._part_of(period - skipped)
        if begins_anew := part > self._part:
            self._part, self._traces_memory = part, False
            self.files.begin_trace_anew()
        self.delivery.turn_to(period)
        self.report(PeriodOpens(period))
        return begins_anew

    def cut(self) -> None:
        stages = self.stages
        if stages.stage is not None:
            self.recorder.cut(stages.awaited or "", stages.awaited_kind, stages.agent.iteration)
            stages.halt()

    def begin(self, opening: Opening) -> None:
        if not self._traces_memory:
            self._traces_memory = True
            self.recorder.mark(MEMORY, checkpoint.pack(self.series.memory(warm=True)))
        backlog = self.series.opens_with()
        self.recorder.mark(OPEN, checkpoint.pack([opening, backlog] if backlog else opening))
        self.series.begin(opening)
        self.stages.start_over(opening.period * PERIOD_SPAN)
        self.busy_s, self.history = 0.0, []

    def report(self, output: Report) -> None:
        if isinstance(output, Progress):
            self.history.append({"period": self.period, **output.row})
        else:
            super().report(output)

    def make_room_for(self, row: int, save: Callable[[], None]) -> None:
        """In the tables, whose rows count from 1 over the whole run."""
        if self._part_of(row) > self._part_of(row - 1):
            save()  # without rows that are due, which a restart would write into the new tables
            self.files.begin_tables_anew()

    def publish(self, result: Result, save: Callable[[], None]) -> None:
        """The rows go into the checkpoint first, so no restart withdraws what a reader has seen."""
        assert self.files.periods and self.files.history
        self.files.periods.add(result)
        for iteration in result.history:
            self.files.history.add(iteration)
        save()
        self.files.flush_tables()

    def advance(self) -> None:
        began = self._world.clock()
        self._timesheet.begin_computing()
        self.stages.advance()
        self._timesheet.end_computing()
        self.busy_s += self._world.clock() - began

    def between_stages(self) -> None:
        """There is no checkpoint to save."""
