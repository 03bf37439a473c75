"""Runs an agent's stages against a port: the one place where an agent's state changes."""

from collections import deque
from collections.abc import Generator
from typing import Any, Protocol

from agents.agent import Agent, Output, Send, Wait
from offloading.errors import GreenmecError
from protocol.codec import Codec
from protocol.messages import SETUP, Message


class Port(Protocol):
    """The machine's surroundings: a live node, or a recorded trace."""

    def head(self, peer: str) -> Message | None:
        """The peer's next message, if it has arrived."""

    def used(self, message: Message) -> None: ...

    def refused(self, message: Message, why: str) -> None: ...

    def transmit(self, message: Message) -> None: ...

    def report(self, output: Output) -> None:
        """Any output that is no message."""

    def between_stages(self) -> None:
        """The only moment at which `snapshot` may be called."""


class Machine:
    def __init__(self, agent: Agent, codec: Codec, port: Port) -> None:
        self.agent = agent
        self.stage: str | None = agent.set_up.__name__
        self.wait: Wait | None = None
        self._run = agent.bundle.manifest.run
        self._codec = codec
        self._port = port
        self._running: Generator[Wait, Any, Any] | None = None
        self._clock = 0
        self._sent = dict.fromkeys(agent.bundle.peers, 0)
        self._recent: deque[Message] = deque(maxlen=6)

    @property
    def place(self) -> str:
        """Where in the method the agent stands, in words."""
        step = self.wait.kinds[0].step if self.wait else SETUP
        at = f"step {step}" if step.isdigit() else step.replace(SETUP, "set-up")
        return f"{at} of iteration {self.agent.iteration}" if self.agent.iteration else at

    def advance(self) -> None:
        """Run until a message that has not arrived is needed, or to the end."""
        while self.stage is not None:
            body = None
            if self.wait is not None and (body := self._take(self.wait)) is None:
                return
            try:
                self._resume(self.stage, body)
            except GreenmecError:
                raise
            except Exception as error:
                history = (f"{m.sender} → {m.receiver} {m.kind}" for m in self._recent)
                error.add_note(f"{self.agent.name} in {self.stage}, after: {', '.join(history)}")
                raise

    def _resume(self, stage: str, body: Any) -> None:
        self.wait = None
        try:
            if self._running is None:
                started = getattr(self.agent, stage)()
                if not isinstance(started, Generator):  # a stage that waits for nothing
                    raise StopIteration(started)
                self._running = started
            self.wait = self._running.send(body)
        except StopIteration as done:
            self._running = None
            self.stage = None if done.value is None else done.value.__name__
        if self.agent.outputs:
            self._clock += 1  # once for all, so that the messages of one step sort side by side
        for output in self.agent.outputs:
            if type(output) is Send:
                self._send(output)
            else:
                self._port.report(output)
        self.agent.outputs.clear()
        if self._running is None and self.stage is not None:
            self._port.between_stages()

    def _send(self, send: Send) -> None:
        peer, name = send.peer, self.agent.name
        if peer not in self._sent:
            raise GreenmecError(f"{name} has no link to {peer}")
        seq = self._sent[peer] = self._sent[peer] + 1
        message = self._codec.encode(
            self._run, name, peer, seq, self._clock, send.iteration, send.body
        )
        self._recent.append(message)
        self._port.transmit(message)

    def _take(self, wait: Wait) -> Any:
        if (message := self._port.head(wait.peer)) is None:
            return None
        agent, body = self.agent, message.body
        if type(body) not in wait.kinds:
            due = " or ".join(kind.kind for kind in wait.kinds)
            self._port.refused(message, f"{body.kind} came where {due} was due")
            return None
        if misfit := body.misfit(agent.axes[wait.peer]):
            self._port.refused(message, f"{body.kind}: {misfit}")
            return None
        if not wait.peek:
            # Counted on use and not on arrival, the clock is as deterministic as the agent.
            self._clock = max(self._clock, message.clock)
            step = message.step
            agent.received_messages[step] = agent.received_messages.get(step, 0) + 1
            agent.received_bytes[step] = agent.received_bytes.get(step, 0) + len(message.frame)
            self._recent.append(message)
            self._port.used(message)
        return body

    def snapshot(self) -> dict[str, Any]:
        agent = self.agent
        state = {name: value for name, value in vars(agent).items() if name not in agent.UNSAVED}
        return {"stage": self.stage, "clock": self._clock, "sent": self._sent, "agent": state}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.stage, self._clock, self._sent = snapshot["stage"], snapshot["clock"], snapshot["sent"]
        vars(self.agent).update(snapshot["agent"])
