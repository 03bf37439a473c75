"""The acknowledged end of a run.

With a result, the coordinator repeats `End` until each agent has said `Goodbye`. When an agent is
lost, whoever knows it tells all its peers for a moment, so that the reason gets around a cut link.
"""

from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.model.settings import Network
from greenmec.protocol.delivery.delivery import Delivery
from greenmec.protocol.messages.common import End, Goodbye

_AFTER_A_LOSS_S = 2.0


class Shutdown:
    def __init__(
        self,
        end: End,
        *,
        name: str,
        peers: list[str],
        delivery: Delivery,
        network: Network,
        patience_s: float,
        now: float,
    ) -> None:
        self.end = end
        self._delivery = delivery
        lost = end.status == "agent_lost"
        self._answers = lost or name != COORDINATOR
        self._repeat_s = delivery.round_trip_s + (0.02 if network.loss else 0.2)
        # On a lossy link an agent stays a while, in case its goodbye must be repeated.
        self._stay_s = 10 * self._repeat_s / (1 - network.loss) ** 2 if network.loss else 0.0
        self._stays_until = now + self._stay_s if self._answers else now
        self._due = now
        self._uninformed = list(peers) if lost or name == COORDINATOR else []
        self._until = now + (_AFTER_A_LOSS_S + 3 * self._repeat_s if lost else patience_s)
        self.tick(now)

    def heard_end(self, peer: str, now: float) -> None:
        if self._answers:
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
        """The lost agent is told too, in case it still hears, but nobody waits for its answer."""
        all_know = all(peer == self.end.lost for peer in self._uninformed)
        return now >= self._stays_until and (all_know or now >= self._until)
