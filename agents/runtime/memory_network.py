"""All agents in one process, on a network that is a queue and a clock that skips the waiting."""

import heapq
import itertools
import logging
import math
import random
import secrets
from collections.abc import Callable
from functools import partial

from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime.live import participant_for
from greenmec.agents.runtime.participant import Participant
from greenmec.agents.runtime.surroundings import CHECKPOINT_S, Surroundings, steady_time
from greenmec.offloading.basics.storage import Storage
from greenmec.protocol.transport.impairment import Impairment
from greenmec.protocol.transport.outbox import NO_ANSWER

_SHUFFLE_S = 1e-6


class MemoryNetwork:
    def __init__(
        self,
        bundles: list[Bundle],
        storage: Storage,
        logger_for: Callable[[str], logging.Logger],
        shuffle: int | None = None,
    ) -> None:
        """With a `shuffle` seed, frames under way are delivered in a random order."""
        self.bundles = {bundle.name: bundle for bundle in bundles}
        self.storage = storage
        self.running: dict[str, Participant] = {}
        self.closed: dict[str, Participant] = {}
        self.now = 0.0
        self._time, self._boot = steady_time(), secrets.token_hex(8)
        self._logger_for = logger_for
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._alarms: dict[str, float] = {}  # the last that was set for each agent
        self._order = itertools.count()
        self._shuffle = None if shuffle is None else random.Random(shuffle)
        settings = bundles[0].settings
        self._impairment = Impairment(settings.network, str(settings.seed))

    def run(self, on_step: Callable[[], None] = lambda: None) -> None:
        """Until every agent has closed."""
        try:
            for name in self.bundles:
                self.start(name)
            while self._events and len(self.closed) < len(self.bundles):
                self.now, _, event = heapq.heappop(self._events)
                event()
                on_step()
        finally:
            for participant in self.running.values():
                participant.close()

    def unix_time(self) -> float:
        return self.now

    def at(self, delay: float, event: Callable[[], None]) -> None:
        heapq.heappush(self._events, (self.now + delay, next(self._order), event))

    def start(self, name: str, checkpoint_s: float = CHECKPOINT_S) -> None:
        world = Surroundings(
            storage=self.storage,
            wire=partial(self._send, name),
            link_trouble=partial(self.link_trouble, name),
            log=self._logger_for(name),
            clock=lambda: self.now,
            stopwatch=lambda: self._time() + self.now,
            unix_time=self.unix_time,
            boot=self._boot,
            checkpoint_s=checkpoint_s,
        )
        participant = self.running[name] = participant_for(self.bundles[name], world)
        self.step(participant, participant.start)
        self.at(participant.tick_s, partial(self._tick, participant))

    def step(self, participant: Participant, action: Callable[[], None]) -> None:
        """Every call into a participant goes through here."""
        action()
        if participant.closed:
            participant.close()
            self.closed[participant.name] = self.running.pop(participant.name)
        elif (due := participant.alarm_at) != self._alarms.get(participant.name, math.inf):
            self._alarms[participant.name] = due
            if due < math.inf:
                self.at(max(due - self.now, 0.0), partial(self._ring, participant, due))

    def _ring(self, participant: Participant, due: float) -> None:
        if self.running.get(participant.name) is participant and participant.alarm_at == due:
            self.now = max(self.now, due)  # whatever rounding has made of it
            self._alarms.pop(participant.name, None)
            self.step(participant, participant.ring)

    def delays(self, sender: str, receiver: str) -> list[float]:
        """When each copy of a frame arrives."""
        if self._impairment.active:
            return self._impairment.delays()
        return [self._shuffle.random() * _SHUFFLE_S if self._shuffle else 0.0]

    def link_trouble(self, sender: str, receiver: str) -> str | None:
        return None if receiver in self.running else NO_ANSWER

    def _send(self, sender: str, receiver: str, frame: bytes) -> None:
        for delay in self.delays(sender, receiver):
            self.at(delay, partial(self._deliver, sender, receiver, frame, self._time()))

    def _deliver(self, sender: str, receiver: str, frame: bytes, sent: float) -> None:
        """What other agents have computed since it was `sent` is no part of its way."""
        if participant := self.running.get(receiver):
            self.step(participant, partial(participant.receive, frame, sender, sent + self.now))

    def _tick(self, participant: Participant) -> None:
        if self.running.get(participant.name) is participant:
            self.at(participant.tick_s, partial(self._tick, participant))
            self.step(participant, participant.tick)
