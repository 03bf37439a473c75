"""An agent among its peers: greetings, heartbeats and the end, without a socket or a real clock.

A participant greets its peers and compares settings, and then feeds messages to its runner. When
the coordinator has saved the result it announces the end, and each agent says goodbye. The same
code runs over ZeroMQ, in memory, and in the fault simulation.
"""

import math
import secrets
from contextlib import suppress

from greenmec.agents.periods import feed
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime.presence import Presence, agreed_settings, differences
from greenmec.agents.runtime.resumable_runner import ResumableRunner
from greenmec.agents.runtime.shutdown import Shutdown
from greenmec.agents.runtime.surroundings import Surroundings
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.results.result import Result
from greenmec.protocol.messages.codec import BadFrameError
from greenmec.protocol.messages.common import End, Goodbye, Heartbeat, Hello, Message

_TICK_S = 0.1
_LOSSY_TICK_S = 0.01
_FINISHED = "finished"  # beside the settings of a greeting, from an agent whose run is over


def _old_folder_reason(agent: str) -> str:
    return f"{agent} was started with the --out of a finished run, and needs a new one"


class Participant:
    RUNNER = ResumableRunner

    def __init__(self, bundle: Bundle, world: Surroundings) -> None:
        self.bundle, self.name = bundle, bundle.name
        self._log, self._clock, self._stopwatch = world.log, world.clock, world.stopwatch
        self._network = network = bundle.settings.network
        self._settings = agreed_settings(bundle)
        self._instance = secrets.token_hex(8)
        self.runner = runner = self.RUNNER(bundle, world, self._drop)
        self.stages, self.delivery, self.recorder = runner.stages, runner.delivery, runner.recorder
        self.presence = Presence(bundle, world.link_trouble, world.clock())
        self.shutdown: Shutdown | None = None
        self.heard_itself = False
        self.had_ended = False  # whether the output folder held a finished run from the start
        self.left_behind = False  # whether peers have begun that run anew
        self.beat_s = self.presence.beat_s
        self.tick_s = _LOSSY_TICK_S if network.loss else min(_TICK_S, self.beat_s)
        self.shutdown_s = network.deadline_s  # how long the coordinator waits for goodbyes
        self._ticked_at = self._asked_at = world.clock()
        self._next_beat = float("-inf")

    @property
    def closed(self) -> bool:
        return self.shutdown is not None and self.shutdown.over(self._clock())

    @property
    def yet_to_join(self) -> list[str]:
        return self.presence.absent

    @property
    def alarm_at(self) -> float:
        """When to call `ring`, once no frame is waiting. Only a live run sets an alarm."""
        return math.inf

    def ring(self) -> None:
        raise NotImplementedError

    def stop(self) -> bool:
        """It has been told to. False if it has a last word first, and so must be kept running."""
        return True

    def _lost(self, now: float) -> tuple[str, str] | None:
        return self.presence.lost(now)

    @property
    def _finished(self) -> bool:
        return self.shutdown is not None and self.shutdown.end.status != "agent_lost"

    def start(self) -> None:
        state = self.runner.open()
        if "end" in state:
            self.had_ended = True
            self._log.info("this run had already ended; another --out would run it again")
            self._take_leave(End(**state["end"]), alone=state["closed"])
            if self.name != COORDINATOR:
                self.delivery.signal(COORDINATOR, Goodbye())
        self.tick()

    def receive(self, frame: bytes, origin: str | None = None, arrived: float = 0.0) -> None:
        """`arrived` is by the stopwatch, if the frame is known to have come before now."""
        try:
            message = self.delivery.accept(frame, origin, arrived or self._stopwatch())
        except BadFrameError as bad:
            self._drop(origin or bad.claimed_sender, bad.cause, str(bad), len(frame))
            return
        peer = message.sender
        now, stages = self._clock(), self.stages
        if peer != self.name:
            self.presence.heard[peer] = now
        if message.seq == 0:
            self._on_signal(message)
        due = stages.awaited == peer or (stages.awaited is None and stages.stage is not None)
        if due:
            self._advance(now)
        self.delivery.flush()

    def _advance(self, now: float) -> None:
        if not (self.presence.absent or self.shutdown):
            self.runner.advance()
            self._asked_at = now
            if result := self.runner.result:
                self.end(End(status=result.status, reason=result.reason))

    @property
    def awaits_program(self) -> bool:
        return self.stages.awaited == feed.PROGRAM

    def look_for_feed(self) -> None:
        self._advance(self._clock())
        self.delivery.flush()

    def _drop(self, peer: str | None, cause: str, detail: str, size: int) -> None:
        known = peer if peer in self.delivery.streams else None
        self.recorder.drop(known or "a stranger", cause, detail, size)
        if known:
            self.presence.trouble[known] = detail
            if cause == "version":
                self._disagree(known, detail)

    def _disagree(self, peer: str, detail: str) -> None:
        """The coordinator's version and settings are the run's; it waits for the others' repair."""
        if peer == COORDINATOR and peer in self.presence.absent:
            self.greet(COORDINATOR, answer=True)
            self.delivery.flush()
            raise InputError(f"{self.name} does not match the coordinator: {detail}")

    def greet(self, peer: str, *, answer: bool = False) -> None:
        settings = self._settings | {_FINISHED: True} if self._finished else self._settings
        self.delivery.signal(peer, Hello(instance=self._instance, answer=answer, settings=settings))

    def _on_signal(self, message: Message) -> None:
        peer, body = message.sender, message.body
        if peer == self.name:
            if isinstance(body, Hello) and body.instance == self._instance:
                self.heard_itself = True
            else:
                self.recorder.drop(peer, "duplicate_agent", f"a second {peer} is running", 0)
        elif isinstance(body, Hello):
            self._on_hello(peer, body)
        elif isinstance(body, Heartbeat):
            stream = self.delivery.streams[peer]
            stalled = body.sent > stream.used and self.delivery.head(peer) is None
            self.presence.note_stall(peer, stream.used if stalled else None, self._clock())
            if body.discarded > stream.used:
                self.presence.cannot_resend.add(peer)
                self._drop(peer, "lost_state", self.presence.amnesia, 0)
        elif isinstance(body, End):
            self._on_end(peer, body)
        elif isinstance(body, Goodbye) and self.shutdown:
            self.shutdown.heard_goodbye(peer)

    def _on_hello(self, peer: str, hello: Hello) -> None:
        if not hello.answer:
            self.greet(peer, answer=True)
        settings = dict(hello.settings)
        if settings.pop(_FINISHED, None) and not self.runner.has_begun:
            self._refuse_old_folder(peer)
        elif different := differences(self._settings, settings):
            self._drop(peer, "settings", f"shared settings differ: {different}", 0)
            self._disagree(peer, f"shared settings differ: {different}")
        elif not self.shutdown:
            self.presence.join(peer)
            if not hello.answer:
                self.presence.note_greeting(peer, hello.instance, self._clock())
            if self.delivery.streams[peer].sent:  # one of the two has been restarted
                self.delivery.beat(peer)

    def _on_end(self, peer: str, end: End) -> None:
        lost = end.status == "agent_lost"
        if not lost and peer != COORDINATOR:
            self._drop(peer, "impersonation", "only the coordinator announces a result", 0)
        elif not lost and not self.runner.has_begun:
            self._refuse_old_folder(peer)
        else:
            self.left_behind |= self.had_ended and end.reason == _old_folder_reason(self.name)
            if not self.shutdown:
                self.end(end)
            if self.shutdown:
                self.shutdown.heard_end(peer, self._clock())

    def _refuse_old_folder(self, peer: str) -> None:
        """No run ends before each agent has begun it, so the peer's is an earlier one."""
        if not self.shutdown:
            self.give_up(peer, _old_folder_reason(peer))

    def tick(self) -> None:
        """Call every `tick_s`."""
        now = self._clock()
        self.presence.excuse(max(now - self._ticked_at - 2 * self.beat_s, 0.0))
        self._ticked_at = now
        if self.shutdown:
            self.shutdown.tick(now)
        elif lost := self._lost(now):
            culprit, why = lost
            self.give_up(culprit, f"{culprit} was lost at {self.stages.place}: {why}")
        else:
            self._keep_in_touch(now)
        self.delivery.flush()
        self.runner.files.flush()

    def _keep_in_touch(self, now: float) -> None:
        if now >= self._next_beat:
            self._next_beat = now + self.beat_s
            streams = self.delivery.streams.items()
            self.presence.review_work({peer: one.used + len(one.held) for peer, one in streams})
            self.presence.review_links(now)
            for peer in self.presence.unheard(now):
                self.greet(peer)
            for peer in self.bundle.peers:
                if peer not in self.presence.absent:
                    self.delivery.beat(peer)
        # Where loss is asked for, waiting for the next heartbeat to show it would be slow.
        awaited = self.stages.awaited
        if self.awaits_program:
            self._advance(now)
        elif self._network.loss and awaited and now - self._asked_at > self.delivery.round_trip_s:
            self._asked_at = now
            self.delivery.ask_for_next(awaited)

    def give_up(self, lost: str, reason: str) -> None:
        self.end(End(status="agent_lost", reason=reason[:4000], lost=lost))

    def end(self, end: End) -> None:
        if end.status != "agent_lost":
            self.runner.save({"end": end.model_dump(), "closed": False})
        elif self.name == COORDINATOR:
            settings, iteration = self.bundle.settings, self.stages.agent.iteration
            self.runner.result = Result.lost(settings, end.lost, end.reason, iteration)
            with suppress(GreenmecError):  # the disk may be what failed; the peers must still hear
                self.runner.files.save_result(self.runner.result)
        self._take_leave(end, alone=False)
        self.delivery.flush()

    def _take_leave(self, end: End, *, alone: bool) -> None:
        peers = [] if alone else self.bundle.peers
        self.shutdown = Shutdown(
            end,
            name=self.name,
            peers=peers,
            delivery=self.delivery,
            network=self._network,
            patience_s=self.shutdown_s,
            now=self._clock(),
        )

    def close(self) -> None:
        """The last call, whether the run has ended or was interrupted."""
        self.runner.files.flush()
        # Restarted after its last message, an agent has counted less than its file already says.
        if self.stages.stage is None or not self._finished:
            self.recorder.save_counts()
        if self.shutdown and self._finished and self.name == COORDINATOR:
            state = {"end": self.shutdown.end.model_dump(), "closed": self.closed}
            self.runner.save(state, sync=False)
