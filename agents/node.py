"""An agent with its delivery, liveness and recovery, still without a socket or a clock of its own.

Theory of operation. A node greets its peers and compares settings, then feeds its machine. Now and
then, between two stages, it saves a checkpoint and tells its peers, who may then forget what it has
used. Started again, it loads the checkpoint and asks for the rest. When the coordinator has saved
the result it announces the end, and each agent says goodbye. The same code runs over ZeroMQ, in
memory, and in the fault simulation.
"""

import logging
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from agents import checkpoint
from agents.agent import Labels, Output, Progress
from agents.bundle import Bundle
from agents.farewell import Farewell
from agents.history import HistoryWriter
from agents.machine import Machine
from agents.methods import load_method
from agents.presence import Presence, agreed_settings, differences
from offloading.errors import GreenmecError, InputError
from offloading.names import COORDINATOR
from offloading.result import Result
from protocol import trace
from protocol.codec import BadFrameError
from protocol.delivery import Delivery, Wire
from protocol.messages import End, Goodbye, Heartbeat, Hello, Message, Start
from protocol.recorder import Recorder
from protocol.storage import Storage

CHECKPOINT_S = 2.0
CHECKPOINT_BYTES = 32 << 20
_TICK_S = 0.1
_LOSSY_TICK_S = 0.01


class Node:
    def __init__(
        self,
        bundle: Bundle,
        storage: Storage,
        wire: Wire,
        log: logging.Logger,
        clock: Callable[[], float] = time.monotonic,
        stopwatch: Callable[[], float] = time.time,
        checkpoint_s: float = CHECKPOINT_S,
    ) -> None:
        """`clock` drives timers; `stopwatch` stamps traces and measures the run."""
        self.bundle, self.name = bundle, bundle.name
        self._storage, self._wire, self._log = storage, wire, log
        self._clock, self._stopwatch, self._checkpoint_s = clock, stopwatch, checkpoint_s
        self._network = network = bundle.settings.network
        self._settings = agreed_settings(bundle)
        self._identity = [bundle.manifest.run, self._settings, bundle.data and bundle.data.digest()]
        self.instance = secrets.token_hex(8)
        method = load_method(bundle.settings.algorithm.method)
        codec = method.codec(bundle.settings)
        self.recorder = Recorder(method.trace_header(bundle), storage, stopwatch, log)
        self.delivery = Delivery(
            bundle.manifest.run, self.name, bundle.peers, network, codec, self.recorder, clock
        )
        self.machine = Machine(method.agent(bundle), codec, self)
        self.presence = Presence(bundle, clock())
        self.farewell: Farewell | None = None
        self.result: Result | None = None
        self.heard_itself = False
        self.beat_s = min(1.0, network.deadline_s / 10)
        self.tick_s = _LOSSY_TICK_S if network.loss else min(_TICK_S, self.beat_s)
        self._history: HistoryWriter | None = None
        self._solve_started: float | None = None
        self._idle_since: float | None = None
        self._saved_at = self._ticked_at = self._asked_at = clock()
        self._next_beat = float("-inf")
        self._unsaved_bytes = 0
        self._claimed = False

    @property
    def closed(self) -> bool:
        return self.farewell is not None and self.farewell.over(self._clock())

    def start(self) -> None:
        state = checkpoint.load(self._storage, self.name)
        if state and state["identity"] != self._identity:
            raise InputError(
                f"the output folder holds {self.name} of another run, other settings or data: "
                "choose another with --out"
            )
        if state is None:
            self._make_room()
        self.recorder.open(state and state["recorder"])
        if state and "end" in state:
            self._log.info("this run has already ended; another --out would run it again")
            self._take_leave(End(**state["end"]), alone=state["closed"])
            if self.name != COORDINATOR:
                self.delivery.signal(COORDINATOR, Goodbye())
        else:
            if self.name == COORDINATOR:
                self._history = HistoryWriter(self._storage, state and state.get("history"))
            if state and "machine" in state:
                self.machine.restore(state["machine"])
                self.delivery.restore(state["delivery"])
                self._solve_started = state["solve_started"]
                self._log.info("resuming after iteration %d", self.machine.agent.iteration)
            self._claimed = state is not None
        self.tick()

    def _make_room(self) -> None:
        """Without a checkpoint, a trace may only be the greetings of an earlier attempt to join."""
        name = trace.trace_name(self.name)
        with self._storage.open(name) as file:
            records = (item for _, item in trace.items(file) if isinstance(item, trace.Record))
            if any(record.is_protocol for record in records):
                raise InputError(
                    f"the output folder has {name} but no recovery state for it: "
                    "choose another with --out"
                )
        self._storage.truncate(name, 0)

    def receive(self, frame: bytes, origin: str | None = None) -> None:
        try:
            message = self.delivery.accept(frame, origin)
        except BadFrameError as bad:
            self._drop(origin or bad.claimed_sender, bad.cause, str(bad), len(frame))
            return
        peer = message.sender
        if peer != self.name:
            self.presence.heard[peer] = self._clock()
        if message.seq == 0:
            self._on_signal(message)
        wait = self.machine.wait
        if (wait is None or wait.peer == peer) and not (self.presence.absent or self.farewell):
            self._advance()
        self.delivery.flush(self._wire)

    def _drop(self, peer: str | None, cause: str, detail: str, size: int) -> None:
        known = peer if peer in self.delivery.channels else None
        self.recorder.drop(known or "a stranger", cause, detail, size)
        if known:
            self.presence.trouble[known] = detail
            if cause == "version":
                self._disagree(known, detail)

    def _disagree(self, peer: str, detail: str) -> None:
        """The coordinator's version and settings are the run's; it waits for the others' repair."""
        if peer == COORDINATOR and peer in self.presence.absent:
            self.greet(COORDINATOR, answer=True)
            self.delivery.flush(self._wire)
            raise InputError(f"{self.name} does not match the coordinator: {detail}")

    def greet(self, peer: str, *, answer: bool = False) -> None:
        hello = Hello(instance=self.instance, answer=answer, settings=self._settings)
        self.delivery.signal(peer, hello)

    def _on_signal(self, message: Message) -> None:
        peer, body = message.sender, message.body
        if peer == self.name:
            if isinstance(body, Hello) and body.instance == self.instance:
                self.heard_itself = True
            else:
                self.recorder.drop(peer, "duplicate_agent", f"a second {peer} is running", 0)
        elif isinstance(body, Hello):
            self._on_hello(peer, body)
        elif isinstance(body, Heartbeat):
            channel = self.delivery.channels[peer]
            stalled = body.sent > channel.used and channel.head() is None
            self.presence.note_stall(peer, stalled, self._clock())
            if body.discarded > channel.used:
                detail = f"{self.name} lost its recovery state; restart it with its earlier --out"
                self._drop(peer, "lost_state", detail, 0)
        elif isinstance(body, End):
            self._on_end(peer, body)
        elif isinstance(body, Goodbye) and self.farewell:
            self.farewell.heard_goodbye(peer)

    def _on_hello(self, peer: str, hello: Hello) -> None:
        if not hello.answer:
            self.greet(peer, answer=True)
        if different := differences(self._settings, hello.settings):
            self._drop(peer, "settings", f"shared settings differ: {different}", 0)
            self._disagree(peer, f"shared settings differ: {different}")
        elif not self.farewell:
            self.presence.join(peer)
            if self.delivery.channels[peer].sent:  # one of the two has been restarted
                self.delivery.beat(peer)

    def _on_end(self, peer: str, end: End) -> None:
        if peer == COORDINATOR or (self.name == COORDINATOR and end.status == "agent_lost"):
            if not self.farewell:
                self.end(end)
            if self.farewell:
                self.farewell.heard_end(peer, self._clock())
        else:
            self._drop(peer, "impersonation", "only the coordinator ends a run", 0)

    def _advance(self) -> None:
        if self.machine.stage is None:
            return
        if not self._claimed:  # not sooner, so that a bundle can be mended until it has joined
            self._claimed = True
            self._save({}, sync=False)
        began = self._stopwatch()
        if self._idle_since is not None:
            self.recorder.waiting_s += began - self._idle_since
        self.machine.advance()
        ended = self._stopwatch()
        if self._solve_started is not None:
            self.recorder.computing_s += ended - max(began, self._solve_started)
            self._idle_since = ended
        self._asked_at = self._clock()
        if self.machine.stage is None:
            # Before the last message leaves: after it, nobody waits for this agent.
            self.recorder.save_counts()
            if result := self.result:
                self._save_result(result)
                self.end(End(status=result.status, reason=result.reason))

    def tick(self) -> None:
        """Call every `tick_s`."""
        now = self._clock()
        self.presence.excuse(max(now - self._ticked_at - 2 * self.beat_s, 0.0))
        self._ticked_at = now
        if self.farewell:
            self.farewell.tick(now)
        elif lost := self.presence.lost(now):
            peer, why = lost
            self.give_up(peer, f"{peer} was lost at {self.machine.place}: {why}")
        else:
            self._keep_in_touch(now)
        self.delivery.flush(self._wire)
        self.flush_files()

    def _keep_in_touch(self, now: float) -> None:
        if now >= self._next_beat:
            self._next_beat = now + self.beat_s
            for peer in self.bundle.peers:
                (self.greet if peer in self.presence.absent else self.delivery.beat)(peer)
        # Where loss is asked for, waiting for the next heartbeat to show it would be slow.
        wait = self.machine.wait
        if self._network.loss and wait and now - self._asked_at > self.delivery.round_trip_s:
            self._asked_at = now
            self.delivery.ask_for_next(wait.peer)

    def flush_files(self) -> None:
        self.recorder.flush()
        if self._history:
            self._history.flush()

    def give_up(self, lost: str, reason: str) -> None:
        self.end(End(status="agent_lost", reason=reason[:4000], lost=lost))

    def end(self, end: End) -> None:
        if end.status != "agent_lost":
            self._save({"end": end.model_dump(), "closed": False})
        elif self.name == COORDINATOR:
            settings, iteration = self.bundle.settings, self.machine.agent.iteration
            with suppress(GreenmecError):  # the disk may be what failed; the peers must still hear
                self._save_result(Result.lost(settings, end.lost, end.reason, iteration))
        self._take_leave(end, alone=False)
        self.delivery.flush(self._wire)

    def _take_leave(self, end: End, *, alone: bool) -> None:
        peers = [] if alone else self.bundle.peers
        self.farewell = Farewell(end, self.name, peers, self.delivery, self._network, self._clock())

    def close(self) -> None:
        """The last call, whether the run has ended or was interrupted."""
        self.flush_files()
        end = self.farewell.end if self.farewell else None
        finished = end is not None and end.status != "agent_lost"
        # Restarted after its last message, an agent has counted less than its file already says.
        if self.machine.stage is None or not finished:
            self.recorder.save_counts()
        if end and finished and self.name == COORDINATOR:
            self._save({"end": end.model_dump(), "closed": self.closed}, sync=False)

    def _save_result(self, result: Result) -> None:
        self.result = result
        self.flush_files()
        for name, contents in result.files().items():
            self._storage.write(name, contents, sync=True)

    def _save(self, state: dict[str, Any], *, sync: bool = True) -> None:
        state |= {"identity": self._identity, "recorder": self.recorder.snapshot()}
        checkpoint.save(self._storage, self.name, state, sync=sync)

    # The machine's port.

    def head(self, peer: str) -> Message | None:
        return self.delivery.channels[peer].head()

    def used(self, message: Message) -> None:
        peer = message.sender
        self.delivery.channels[peer].remove_head(used=True)
        self.presence.note_stall(peer, False, 0.0)
        self._note(message)
        self.recorder.record(trace.RECEIVE, peer, message)

    def refused(self, message: Message, why: str) -> None:
        peer = message.sender
        self.delivery.channels[peer].remove_head(used=False)
        self._drop(peer, "wrong_shape", why, len(message.frame))

    def transmit(self, message: Message) -> None:
        self._note(message)
        self.delivery.send(message)

    def _note(self, message: Message) -> None:
        self._unsaved_bytes += len(message.frame)
        if self._solve_started is None and type(message.body) is Start:
            self._solve_started = self._stopwatch()
            self._log.info("all agents are ready")

    def report(self, output: Output) -> None:
        if isinstance(output, Progress) and self._history:
            self._history.add(output.row)
        elif isinstance(output, Labels):
            self.recorder.labels(output.peer, output.names)
        elif isinstance(output, Result):
            solve_s = self._stopwatch() - (self._solve_started or 0.0)
            self.result = output.model_copy(update={"solve_s": solve_s})

    def between_stages(self) -> None:
        due = self._clock() - self._saved_at >= self._checkpoint_s
        if not due and self._unsaved_bytes < CHECKPOINT_BYTES:
            return
        self.delivery.flush(self._wire)  # peers can work while this agent writes
        self._save(
            {
                "machine": self.machine.snapshot(),
                "delivery": self.delivery.snapshot(),
                "history": self._history and self._history.snapshot(),
                "solve_started": self._solve_started,
            }
        )
        self._saved_at, self._unsaved_bytes = self._clock(), 0
        self.delivery.mark_saved()
        for peer in self.bundle.peers:
            self.delivery.beat(peer)
