"""Runs an agent's stages a period at a time. Nothing of an open period is ever saved."""

from collections.abc import Callable
from typing import Any

from greenmec.agents.periods.live import LiveSeries
from greenmec.agents.roles.agent import PeriodOpens
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime import checkpoint
from greenmec.agents.runtime.older_checkpoints import series_state
from greenmec.agents.runtime.resumable_runner import ResumableRunner
from greenmec.agents.runtime.surroundings import Surroundings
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
        self.period = 0  # of the latest roll call
        self.busy_s = 0.0  # in its last period
        self.saved: dict[str, Any] = {}  # by the process before this one
        self._traces_memory = False  # whether this trace file has what this process started from

    def open(self) -> dict[str, Any]:
        self.saved = state = super().open()
        self.period = state.get("period", 0)
        vars(self.series).update(series_state(state.get("memory", {})))
        return state

    def save_progress(self, **more: Any) -> None:
        self.has_begun = True
        state = {"period": self.period, "memory": self.series.memory(warm=False)}
        self.save(state | self.files.snapshot() | more, sync=False)

    def turn_to(self, period: int) -> bool:
        """Close what is open. Returns whether the files have been begun anew."""
        self.cut()
        keep, before, self.period = self.series.schedule.keep, max(self.period, 1), period
        begins_anew = keep is not None and (period - 1) // keep > (before - 1) // keep
        if begins_anew:
            self.files.begin_anew()
            self._traces_memory = False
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
        self.recorder.mark(OPEN, checkpoint.pack(opening))
        self.series.begin(opening)
        self.stages.start_over(opening.period * PERIOD_SPAN)
        self.busy_s = 0.0

    def advance(self) -> None:
        began = self._world.clock()
        self._timesheet.begin_computing()
        self.stages.advance()
        self._timesheet.end_computing()
        self.busy_s += self._world.clock() - began

    def between_stages(self) -> None:
        """There is no checkpoint to save."""
