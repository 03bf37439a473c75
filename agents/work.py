"""An agent's work in a run: its machine on live channels, its files, and its checkpoints.

Now and then, between two stages, it saves a checkpoint and tells its peers, who may then forget
what it has used. Started again, it loads the checkpoint, and `protocol.channel` brings the rest.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from agents import checkpoint
from agents.agent import Labels, Progress, Report
from agents.bundle import Bundle
from agents.history import HistoryWriter
from agents.machine import Machine
from agents.methods import load_method
from agents.presence import agreed_settings
from offloading.errors import InputError
from offloading.names import COORDINATOR
from offloading.result import Result
from protocol import trace
from protocol.delivery import Delivery, Wire
from protocol.messages import Message
from protocol.recorder import Recorder
from protocol.storage import Storage

CHECKPOINT_S = 2.0
CHECKPOINT_BYTES = 32 << 20


@dataclass(frozen=True)
class Surroundings:
    """All that an agent gets from the world. In memory and in simulations each is a stand-in."""

    storage: Storage
    wire: Wire
    log: logging.Logger
    clock: Callable[[], float]  # drives timers
    stopwatch: Callable[[], float]  # stamps traces and measures the run
    checkpoint_s: float = CHECKPOINT_S


class Work:
    def __init__(
        self, bundle: Bundle, world: Surroundings, refuse: Callable[[str, str, str, int], None]
    ) -> None:
        """`refuse` is told the peer, cause, detail and size of each message that does not fit."""
        self._name, self._world, self._refuse = bundle.name, world, refuse
        digest = bundle.data and bundle.data.digest()
        self._identity = [bundle.manifest.run, agreed_settings(bundle), digest]
        method = load_method(bundle.settings.algorithm.method)
        codec = method.codec(bundle.settings)
        self.recorder = Recorder(
            method.trace_header(bundle), world.storage, world.stopwatch, world.log
        )
        self.delivery = Delivery(
            bundle.manifest.run,
            bundle.name,
            bundle.peers,
            bundle.settings.network,
            codec,
            self.recorder,
            world.clock,
            world.wire,
        )
        self.head, self.used, self.transmit = (
            self.delivery.head,
            self.delivery.use,
            self.delivery.send,
        )
        self.machine = Machine(method.agent(bundle), codec, self)
        self.result: Result | None = None
        self._history: HistoryWriter | None = None
        self._solve_started: float | None = None
        self._idle_since: float | None = None
        self._saved_at = world.clock()
        self._claimed = False

    def open(self) -> dict[str, Any]:
        """Go on from the last checkpoint, and return it; it is empty if there is none."""
        storage = self._world.storage
        state = checkpoint.load(storage, self._name) or {}
        if not state:
            self._make_room()
        elif state["identity"] != self._identity:
            raise InputError(
                f"the output folder holds {self._name} of another run, other settings or data: "
                "choose another with --out"
            )
        self._claimed = bool(state)
        self.recorder.open(state.get("recorder"))
        if self._name == COORDINATOR and "end" not in state:
            self._history = HistoryWriter(storage, state.get("history"))
        if "machine" in state:
            self.machine.restore(state["machine"])
            self.delivery.restore(state["delivery"])
            self._solve_started = state["solve_started"]
            self._world.log.info("resuming after iteration %d", self.machine.agent.iteration)
        return state

    def _make_room(self) -> None:
        """Without a checkpoint, a trace may only be the greetings of an earlier attempt to join."""
        name, storage = trace.trace_name(self._name), self._world.storage
        with storage.open(name) as file:
            records = (item for _, item in trace.items(file) if isinstance(item, trace.Record))
            if any(record.is_protocol for record in records):
                raise InputError(
                    f"the output folder has {name} but no recovery state for it: "
                    "choose another with --out"
                )
        storage.truncate(name, 0)

    def advance(self) -> None:
        if not self._claimed:  # not sooner, so that a bundle can be mended until it has joined
            self._claimed = True
            self.save({}, sync=False)
        began = self._world.stopwatch()
        if self._idle_since is not None:
            self.recorder.waiting_s += began - self._idle_since
        self.machine.advance()
        self._note_start(began)
        if self._solve_started is not None:
            self._idle_since = self._world.stopwatch()
            self.recorder.computing_s += self._idle_since - began
        if self.machine.stage is None:
            # Before the last message leaves: after it, nobody waits for this agent.
            self.recorder.save_counts()
            if self.result:
                self.save_result(self.result)

    def _note_start(self, now: float) -> None:
        if self._solve_started is None and self.machine.agent.is_set_up:
            self._solve_started = now
            self._world.log.info("all agents are ready")

    def flush_files(self) -> None:
        self.recorder.flush()
        if self._history:
            self._history.flush()

    def save_result(self, result: Result) -> None:
        self.result = result
        self.flush_files()
        for name, contents in result.files().items():
            self._world.storage.write(name, contents, sync=True)

    def save(self, state: dict[str, Any], *, sync: bool = True) -> None:
        state |= {"identity": self._identity, "recorder": self.recorder.snapshot()}
        checkpoint.save(self._world.storage, self._name, state, sync=sync)

    # The rest of the machine's port.

    def refused(self, message: Message, why: str) -> None:
        self.delivery.channels[message.sender].remove_head(used=False)
        self._refuse(message.sender, "wrong_shape", why, len(message.frame))

    def report(self, output: Report) -> None:
        if isinstance(output, Progress) and self._history:
            self._history.add(output.row)
        elif isinstance(output, Labels):
            self.recorder.labels(output.peer, output.names)
        elif isinstance(output, Result):
            now = self._world.stopwatch()
            solve_s = now - (self._solve_started or now)
            self.result = output.model_copy(update={"solve_s": solve_s})

    def between_stages(self) -> None:
        due = self._world.clock() - self._saved_at >= self._world.checkpoint_s
        if not due and self.delivery.unsaved_bytes < CHECKPOINT_BYTES:
            return
        self.delivery.flush()  # peers can work while this agent writes
        self._note_start(self._world.stopwatch())
        self.save(
            {
                "machine": self.machine.snapshot(),
                "delivery": self.delivery.snapshot(),
                "history": self._history and self._history.snapshot(),
                "solve_started": self._solve_started,
            }
        )
        self._saved_at = self._world.clock()
        self.delivery.announce_saved()
