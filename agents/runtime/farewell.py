"""The acknowledged end of a run.

The coordinator repeats `End` until each agent has said `Goodbye`. An agent that gives up by itself
repeats its `End` to the coordinator for a moment.
"""

from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.model.settings import Network
from greenmec.protocol.delivery.delivery import Delivery
from greenmec.protocol.messages.common import End, Goodbye

_AFTER_A_LOSS_S = 2.0


class Farewell:
    def __init__(
        self,
        end: End,
        name: str,
        peers: list[str],
        delivery: Delivery,
        network: Network,
        now: float,
    ) -> None:
        self.end = end
        self._delivery = delivery
        self._leads = name == COORDINATOR
        self._repeat_s = delivery.round_trip_s + (0.02 if network.loss else 0.2)
        # On a lossy link an agent stays a while, in case its goodbye must be repeated.
        self._stay_s = 10 * self._repeat_s / (1 - network.loss) ** 2 if network.loss else 0.0
        self._due = now
        self._uninformed: list[str] = []
        if end.status == "agent_lost":
            audience = [peer for peer in peers if self._leads or peer == COORDINATOR]
            self._uninformed = [peer for peer in audience if peer != end.lost]
            self._until = now + _AFTER_A_LOSS_S + 3 * self._repeat_s
            if self._leads and end.lost in peers and end.lost:
                delivery.signal(end.lost, end)  # it may only be deaf one way
        elif self._leads:
            self._uninformed = list(peers)
            self._until = now + network.deadline_s
        else:
            self._until = now
        self._stays_until = now if self._leads else now + self._stay_s
        self.tick(now)

    def heard_end(self, peer: str, now: float) -> None:
        if not self._leads:
            self._delivery.signal(peer, Goodbye())
            self._stays_until = now + self._stay_s
            self.heard_goodbye(peer)

    def heard_goodbye(self, peer: str) -> None:
        if peer in self._uninformed:
            self._uninformed.remove(peer)

    def tick(self, now: float) -> None:
        if now >= self._due:
            self._due = now + self._repeat_s
            for peer in self._uninformed:
                self._delivery.signal(peer, self.end)

    def over(self, now: float) -> bool:
        return now >= self._stays_until and (not self._uninformed or now >= self._until)
