"""Runs an agent's stages on live streams, in such a way that a restart can go on with them.

Now and then, between two stages, it saves a checkpoint and tells its peers, who may then forget
what it has used. Started again, it loads the checkpoint, and `protocol.delivery` brings the rest.
"""

from collections.abc import Callable
from typing import Any

from greenmec.agents.loading.finding import method_of
from greenmec.agents.periods import feed
from greenmec.agents.roles.agent import (
    Labels,
    PeriodOpens,
    PeriodResult,
    PeriodStarts,
    Progress,
    Report,
)
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime import checkpoint, older_checkpoints
from greenmec.agents.runtime.fixed_state import FixedState
from greenmec.agents.runtime.output_files import OutputFiles
from greenmec.agents.runtime.presence import agreed_settings
from greenmec.agents.runtime.save_schedule import SaveSchedule
from greenmec.agents.runtime.stage_runner import StageRunner
from greenmec.agents.runtime.surroundings import Surroundings
from greenmec.agents.runtime.timesheet import Timesheet
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.results.result import Result
from greenmec.protocol.delivery.delivery import Delivery
from greenmec.protocol.messages.common import Message
from greenmec.protocol.traces.recorder import Recorder


class ResumableRunner:
    """It is the `Port` of its own `stages`."""

    DELIVERY = Delivery

    def __init__(
        self, bundle: Bundle, world: Surroundings, refuse: Callable[[str, str, str, int], None]
    ) -> None:
        """`refuse` is told the peer, cause, detail and size of each message that does not fit."""
        self._name, self._world = bundle.name, world
        digest = bundle.data and bundle.data.digest()
        self._identity = [bundle.manifest.run, agreed_settings(bundle), digest]
        method = method_of(bundle)
        codec = method.codec(bundle.settings)
        self.recorder = Recorder(
            method.trace_header(bundle), world.storage, world.stopwatch, world.log
        )
        self.delivery = self.DELIVERY(
            run=bundle.manifest.run,
            name=bundle.name,
            peers=bundle.peers,
            network=bundle.settings.network,
            codec=codec,
            record=self.recorder.record,
            refuse=refuse,
            clock=world.clock,
            wire=world.wire,
            departure=self.recorder.departure,
        )
        # Bound directly, since a further call for every message shows in the benchmark.
        self.head = self.delivery.head
        self.used = self.delivery.use
        self.transmit = self.delivery.send
        self.stages = StageRunner(method.agent(bundle), codec, self)
        self.files = OutputFiles(bundle, world.storage, self.recorder)
        self.result: Result | None = None
        self._timesheet = Timesheet(world, self.recorder)
        self._fixed = FixedState(world.storage, bundle.name)
        self._schedule = SaveSchedule(world.checkpoint_s, world.clock())
        self._period = 0
        self._is_fed = bool(bundle.settings.periods and bundle.settings.periods.fed)
        self.has_begun = False

    def open(self) -> dict[str, Any]:
        """Go on from the last checkpoint, and return it; it is empty if there is none."""
        state = checkpoint.load(self._world.storage, self._name)
        if state and state["identity"] != self._identity:
            raise InputError(
                f"the output folder holds {self._name} of another run, other settings or data: "
                "choose another with --out"
            )
        self.has_begun = bool(state)
        self.files.open(state)
        if "machine" in state:  # the name of the stages' state in checkpoint format 1
            state["machine"]["agent"] |= self._fixed.load(state.get("fixed", []))
            older_checkpoints.restore(self.stages, state["machine"], state["format"])
            self.delivery.restore(state["delivery"])
            if self.delivery.compaction:
                self.delivery.compaction.restore(state["bases"])
            self._timesheet.restore(state)
            self._period = state.get("period", 0)
            self._world.log.info("resuming after iteration %d", self.stages.agent.iteration)
        return state

    def advance(self) -> None:
        # The folder is claimed no sooner, so that a bundle can be mended until it has joined.
        if not self.has_begun:
            self.has_begun = True
            self.save({}, sync=False)
        self._timesheet.begin_computing()
        self.stages.advance()
        if self.stages.agent.is_set_up:
            self._timesheet.start_solving()
        self._timesheet.end_computing()
        if self.stages.stage is None:
            # Saved before the last message leaves, since after it nobody waits for this agent.
            self.recorder.save_counts()
            if self.result:
                self.files.save_result(self.result)

    def save(self, state: dict[str, Any], *, sync: bool = True) -> None:
        state |= {"identity": self._identity, "recorder": self.recorder.snapshot()}
        checkpoint.save(self._world.storage, self._name, state, sync=sync)
        if "machine" not in state:
            self._fixed.discard()

    def refused(self, message: Message, why: str) -> None:
        self.delivery.refuse(message, "wrong_shape", why)

    def fed(self, offset: int) -> bytes | None:
        return feed.record_at(self._world.storage, self._name, offset)

    def report(self, output: Report) -> None:
        files, timesheet = self.files, self._timesheet
        if isinstance(output, Progress) and files.history:
            row = self.stages.series.for_all_ues(output.row) if self.stages.series else output.row
            files.history.add({"period": self._period, **row} if self._period else row)
        elif isinstance(output, Labels):
            self.recorder.labels(output.peer, output.names)
        elif isinstance(output, PeriodOpens):
            self._period = output.number
            self.recorder.period(output.number)
            timesheet.start_solving()
        elif isinstance(output, PeriodStarts):
            timesheet.start_period()
        elif isinstance(output, PeriodResult) and files.periods:
            files.periods.add(output.result.model_copy(update={"solve_s": timesheet.end_period()}))
            if self._is_fed:  # the program is waiting for it
                files.flush_tables()
        elif isinstance(output, Result):
            solve_s = timesheet.solve_s if output.periods is None else timesheet.in_periods_s
            self.result = output.model_copy(update={"solve_s": solve_s})

    def between_stages(self) -> None:
        if self.stages.opens_a_period:
            # The last period's end must not wait for the next one's gains, here or at a peer.
            self.delivery.flush()
            self._world.give_way()
        began, schedule = self._world.clock(), self._schedule
        if not schedule.has_a_cost:
            schedule.guess_cost(
                sum(axes.get("link", 0) for axes in self.stages.agent.axes.values())
            )
        if not schedule.is_due(began, self.delivery.unsaved_bytes):
            return
        self.delivery.flush()  # so that peers can work while this agent writes
        if self.stages.agent.is_set_up:
            self._timesheet.start_solving()
        self.files.flush_tables()
        stages = self.stages.snapshot()
        stages["agent"], fixed = self._fixed.split(stages["agent"])
        self.save(
            {
                "machine": stages,
                "fixed": fixed,
                "delivery": self.delivery.snapshot(),
                "bases": self.delivery.compaction and self.delivery.compaction.snapshot(),
                "period": self._period,
                **self.files.snapshot(),
                **self._timesheet.snapshot(),
            }
        )
        schedule.saved(began, self._world.clock(), self._fixed.size)
        self.delivery.announce_saved()
