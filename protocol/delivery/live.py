"""Delivery in a live run: each period has streams of its own, and only the open one counts."""

from greenmec.protocol.delivery.delivery import Delivery
from greenmec.protocol.delivery.events import STALE
from greenmec.protocol.delivery.stream import Stream
from greenmec.protocol.messages.common import Heartbeat, Message
from greenmec.protocol.messages.live import PERIOD_SPAN


class LiveDelivery(Delivery):
    period = 0  # whose messages count

    def turn_to(self, period: int) -> None:
        self.period, first = period, period * PERIOD_SPAN
        self.streams = {peer: Stream(first, first, first, first) for peer in self.streams}

    def _file(self, message: Message) -> None:
        if message.seq // PERIOD_SPAN == self.period:
            super()._file(message)
        else:
            self._record(STALE, message.sender, message)

    def beat(self, peer: str) -> None:
        """Its counts would be of a period that the peer may have left."""
        self.signal(peer, Heartbeat())
