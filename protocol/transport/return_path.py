"""The way back to a peer that does not listen: over the connection that it has made."""

import threading

import zmq

_NOT_CONNECTED = "it only connects out, and is not connected"


class ReturnPath:
    """It stands in for an `Outbox`. `lock` guards the inbox, which it shares with the receiver."""

    def __init__(self, inbox: "zmq.Socket[bytes]", lock: threading.Lock) -> None:
        self._inbox, self._lock = inbox, lock
        self.route: bytes | None = None  # that of the peer's latest frame
        self.up = False

    @property
    def trouble(self) -> str | None:
        return None if self.up else _NOT_CONNECTED

    def send(self, frame: bytes) -> None:
        """A frame that cannot be sent is as good as lost on the way, and mended in that manner."""
        with self._lock:
            if self.route is None:
                return
            try:
                self._inbox.send_multipart([self.route, frame], zmq.DONTWAIT)
                self.up = True
            except zmq.ZMQError as error:
                self.up = error.errno == zmq.EAGAIN

    def redial(self) -> None:
        """Only the peer can."""
