"""What the coordinator and the parties of a live run do alike."""

import math

from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime.live.runner import LiveRunner
from greenmec.agents.runtime.participant import Participant
from greenmec.agents.runtime.surroundings import Surroundings
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.protocol.delivery.live import LiveDelivery
from greenmec.protocol.messages.common import End, Goodbye
from greenmec.protocol.messages.payload import Payload

_SHUTDOWN_S = 2.0  # an absent party never says goodbye
_LEAST_ROUND_TRIP_S = 0.003


class LiveParticipant(Participant):
    RUNNER = LiveRunner
    runner: LiveRunner
    delivery: LiveDelivery

    def __init__(self, bundle: Bundle, world: Surroundings) -> None:
        super().__init__(bundle, world)
        self._world, network = world, self._network
        self.tick_s = min(0.1, self.beat_s)  # under loss too, since the alarm asks for what is lost
        self.shutdown_s = _SHUTDOWN_S
        self.delivery.round_trip_s = 2 * (network.delay_s + network.jitter_s) + _LEAST_ROUND_TRIP_S
        self.is_under_way = False  # until then, a missing agent ends the run as in any other
        self._due_at = math.inf

    @property
    def yet_to_join(self) -> list[str]:
        return [] if self.is_under_way else self.presence.absent

    @property
    def alarm_at(self) -> float:
        return math.inf if self.shutdown else min(self._due_at, self._asks_at)

    @property
    def _asks_at(self) -> float:
        may_be_lost = self._network.loss and self.stages.awaited
        return self._asked_at + self.delivery.round_trip_s if may_be_lost else math.inf

    def ring(self) -> None:
        now = self._clock()
        if now >= self._due_at:
            self._due_at = math.inf
            self._act(now)
        if now >= self._asks_at:
            self._ask_for_what_is_awaited()
        self.delivery.flush()

    def _ask_for_what_is_awaited(self) -> None:
        self._asked_at = self._clock()
        for peer in self.stages.unheard():
            if self._world.link_trouble(peer) is None:
                self.delivery.ask_for_next(peer)

    def _act(self, now: float) -> None:
        """Do what was due at `_due_at`."""
        raise NotImplementedError

    def _advance(self, now: float) -> None:
        if self.stages.stage is not None and not self.shutdown:
            self.runner.advance()
            self._asked_at = self._clock()

    def _tell(self, peer: str, body: Payload) -> None:
        """Nothing piles up for a peer that is gone. Where loss is asked for, it goes twice."""
        if self._world.link_trouble(peer) is None:
            for _ in range(2 if self._network.loss else 1):
                self.delivery.signal(peer, body)

    def _keep_in_touch(self, now: float) -> None:
        beats = now >= self._next_beat
        if beats:
            self._next_beat = now + self.beat_s
            self.presence.review_links(now)
        unheard = self.presence.unheard(now) if beats else self.presence.absent
        for peer in self.bundle.peers:
            if self._world.link_trouble(peer) is not None:
                continue
            if peer in unheard and (beats or peer not in self.presence.trouble):
                self.greet(peer)
            if beats and peer not in self.presence.absent:
                self.delivery.beat(peer)

    def _on_end(self, peer: str, end: End) -> None:
        if self.is_under_way and peer != COORDINATOR and end.status == "agent_lost":
            self._log.warning("%s has left the run: %s", peer, end.reason)
            self.delivery.signal(peer, Goodbye())
        else:
            super()._on_end(peer, end)

    def close(self) -> None:
        if not self.had_ended:
            self.runner.cut()
        super().close()
