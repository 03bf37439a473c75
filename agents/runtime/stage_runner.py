"""Runs an agent's stages against a port: the one place where an agent's state changes."""

from collections import deque
from collections.abc import Generator
from types import GeneratorType
from typing import Any, Protocol

from greenmec.agents.loading.faults import note_own_line
from greenmec.agents.periods import feed
from greenmec.agents.periods.live import LiveSeries
from greenmec.agents.periods.parties import MvnoSeries
from greenmec.agents.periods.series import Series
from greenmec.agents.roles.agent import Agent, Report, Wait
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.protocol.messages.codec import Codec
from greenmec.protocol.messages.common import SETUP, Message, step_name


class Port(Protocol):
    """Where a runner's messages come from and go to: live streams, or a recorded trace."""

    def head(self, peer: str) -> Message | None:
        """The peer's next message, if it has arrived."""

    def used(self, message: Message) -> None: ...

    def refused(self, message: Message, why: str) -> None: ...

    def transmit(self, message: Message) -> None: ...

    def report(self, output: Report) -> None:
        """Any output that is no message."""

    def fed(self, offset: int) -> bytes | None:
        """The record that a program has fed to this agent, once it is there."""

    def between_stages(self) -> None:
        """The only moment at which `snapshot` may be called."""


class StageRunner:
    def __init__(self, agent: Agent, codec: Codec, port: Port) -> None:
        self.agent = agent  # with several periods, the series and the method's agents in turn
        self.series = agent if isinstance(agent, Series) else None
        self.stage: str | None = agent.first_stage()
        self.awaited: str | None = None  # the peer whose next message the agent needs
        self._name, self._run = agent.name, agent.bundle.manifest.run
        self._codec = codec
        self._port = port
        self._running: Generator[Wait, Any, Any] | None = None
        self._wait: Wait | None = None
        self._gathered: list[Any] = []
        self.clock = 0
        self._sent = dict.fromkeys(agent.bundle.peers, 0)
        self._recent: deque[Message] = deque(maxlen=6)

    def start_over(self, first: int) -> None:
        """For a live period. Its messages, and Lamport's clock, count on from `first`."""
        self.halt()
        self.stage, self.clock = self.agent.first_stage(), first
        self._sent = dict.fromkeys(self._sent, first)

    def halt(self) -> None:
        """Leave a live period where it stands."""
        assert isinstance(self.series, LiveSeries)
        self.series.cut(self.agent)
        self.agent, self._gathered = self.series, []
        self.stage = self.awaited = self._running = self._wait = None

    def unheard(self) -> list[str]:
        """The peers whose messages the agent waits for."""
        peers = self._wait[0][len(self._gathered) :] if self._wait else ()
        return [peer for peer in peers if self._port.head(peer) is None]

    @property
    def awaited_kind(self) -> str:
        return self._wait[1][0].kind if self._wait and self._wait[1] else ""

    @property
    def period(self) -> int | None:
        return (self.series.period or None) if self.series else None

    @property
    def opens_a_period(self) -> bool:
        return self.agent is self.series and self.stage == Series.open_period.__name__

    @property
    def place(self) -> str:
        """Where in the method the agent stands, in words."""
        step = self._wait[1][0].step if self._wait and self._wait[1] else SETUP
        at = step_name(step).replace(SETUP, "set-up")
        if self._wait is None and self.agent.is_set_up and self.stage:  # it is computing
            at = f"stage {self.stage}"
        at += f" of iteration {self.agent.iteration}" if self.agent.iteration else ""
        return f"{at} in period {self.period}" if self.period else at

    def advance(self) -> None:
        """Run until a message that has not arrived is needed, or to the end."""
        while self.stage is not None and (self._wait is None or self._gather(self._wait)):
            try:
                self._resume(self.stage)
            except GreenmecError:
                raise
            except Exception as error:
                history = (f"{m.sender} → {m.receiver} {m.kind}" for m in self._recent)
                error.add_note(f"{self._name} in {self.stage}, after: {', '.join(history)}")
                note_own_line(error)
                raise

    def _gather(self, wait: Wait) -> bool:
        """Take the awaited messages that have arrived. True once all have."""
        peers, kinds, peek = wait
        agent, port, gathered = self.agent, self._port, self._gathered
        if wait is feed.AWAIT:
            assert isinstance(agent, MvnoSeries)
            self.awaited = feed.PROGRAM
            gathered += filter(None, [port.fed(agent.fed_bytes)])
            return bool(gathered)
        for peer in peers[len(gathered) :]:
            self.awaited = peer
            if (message := port.head(peer)) is None:
                return False
            body = message.body
            if type(body) not in kinds:
                due = " or ".join(kind.kind for kind in kinds)
                port.refused(message, f"{body.kind} came where {due} was due")
                return False
            if misfit := body.misfit(agent.axes[peer]):
                port.refused(message, f"{body.kind}: {misfit}")
                return False
            gathered.append(body)
            if not peek:
                # Counted on use and not on arrival, the clock is as deterministic as the agent.
                if message.clock > self.clock:
                    self.clock = message.clock
                step, counts, sizes = message.step, agent.received_messages, agent.received_bytes
                counts[step] = counts.get(step, 0) + 1
                sizes[step] = sizes.get(step, 0) + len(message.wire)
                agent.bytes_spared += len(message.frame) - len(message.wire)
                self._recent.append(message)
                port.used(message)
        return True

    def _resume(self, stage: str) -> None:
        gathered, self._gathered = self._gathered, []
        self._wait = self.awaited = None
        try:
            if self._running is not None:
                self._wait = self._running.send(gathered)
            elif type(started := getattr(self.agent, stage)()) is GeneratorType:
                self._running = started
                self._wait = next(started)
            else:  # a stage that waits for nothing
                raise StopIteration(started)
        except StopIteration as done:
            self._running = None
            self.stage = None if done.value is None else done.value.__name__
        if self.agent.outputs:
            self._emit(self.agent.outputs)
        if self.stage is None:
            self._take_turns()
        elif self._running is None:
            self._port.between_stages()

    def _take_turns(self) -> None:
        if (series := self.series) is None:
            return
        if self.agent is not series:
            series.take_over(self.agent)
            self.agent, self.stage = series, series.close_period.__name__
        elif agent := series.period_agent():
            self.agent, self.stage = agent, agent.first_stage()

    def _emit(self, outputs: list[Any]) -> None:
        self.clock += 1  # once for all, so that the messages of one step sort side by side
        sent = self._sent
        for output in outputs:
            if type(output) is not tuple:
                self._port.report(output)
                continue
            peer, body, iteration = output
            if peer not in sent:
                raise GreenmecError(f"{self._name} has no link to {peer}")
            seq = sent[peer] = sent[peer] + 1
            message = self._codec.encode(
                self._run, self._name, peer, seq, self.clock, iteration, body
            )
            self._recent.append(message)
            self._port.transmit(message)
        outputs.clear()

    def snapshot(self) -> dict[str, Any]:
        state = {"stage": self.stage, "clock": self.clock, "sent": self._sent}
        if self.series and self.series is not self.agent:
            state["series"] = _attributes(self.series)
        return state | {"agent": _attributes(self.agent)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.stage, self.clock, self._sent = snapshot["stage"], snapshot["clock"], snapshot["sent"]
        if self.series and "series" in snapshot:
            vars(self.series).update(snapshot["series"])
            self.agent = self.series.period_agent() or self.series
        vars(self.agent).update(snapshot["agent"])


def _attributes(agent: Agent) -> dict[str, Any]:
    return {name: value for name, value in vars(agent).items() if name not in agent.UNSAVED}
