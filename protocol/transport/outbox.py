"""The connection to one peer: a PUSH socket that is dialled until the peer accepts it.

ZeroMQ reconnects by itself after most failures, but never after a handshake with the wrong kind of
peer. So the socket's events are watched, and a connection that stays broken is dialled anew.
"""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass

import zmq

from greenmec.protocol.transport import addresses, keys
from greenmec.protocol.transport.gate import monitor_event

NO_ANSWER = "no connection can be made"
_WRONG_ANSWER = "what answers there is another program, or has other keys"
_NO_ADDRESS = "its name does not resolve"
QUEUED_FRAMES = 10_000
_REDIAL_S = 1.0
_REMEMBER_S = 5.0  # after a wrong answer; while it lasts, each new attempt gets one
_WRONG_ANSWERS = (
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS = (
    _WRONG_ANSWERS | zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
)
# Without the Python wrapper and the enum around them, which cost as much as the call.
_send, _DONTWAIT = zmq.backend.Socket.send, int(zmq.DONTWAIT)


@dataclass(frozen=True)
class Destination:
    address: str | None  # None for a peer that only connects out
    key: str | None


@dataclass(frozen=True)
class TwoWay:
    """For a run in which some agent only connects out, and is answered on its own connections."""

    route: bytes  # by which a peer finds the way back
    largest_answer: int


class Outbox:
    """Any thread may call it. One thread must call `note_event` when `monitor` is readable."""

    def __init__(
        self,
        context: "zmq.Context[zmq.Socket[bytes]]",
        destination: Destination,
        secret: str | None,
        patience_s: float,
        two_way: TwoWay | None = None,
    ) -> None:
        self.up = False  # whether the peer has accepted the present connection
        self._host, self._port = addresses.split(destination.address or "")
        self._patience_s = patience_s
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._endpoint: str | None = None
        self._resolves = True
        self._redial_at = float("inf")
        self._wrong_answer_at = float("-inf")
        self._socket = socket = context.socket(zmq.DEALER if two_way else zmq.PUSH)
        socket.sndhwm = QUEUED_FRAMES
        socket.maxmsgsize = 4096  # nothing but the handshake comes back
        if two_way:
            socket.routing_id, socket.rcvhwm = two_way.route, 128
            socket.maxmsgsize = two_way.largest_answer
        self.signal_fd = int(socket.fd)  # readable when `take` may have something new
        socket.reconnect_ivl, socket.reconnect_ivl_max = 50, 500
        # Without these, TCP would retry a dead connection for a quarter of an hour.
        socket.connect_timeout = socket.tcp_maxrt = round(patience_s * 1000)
        if secret and destination.key:
            socket.curve_secretkey = secret.encode()
            socket.curve_publickey = keys.public_key_of(secret).encode()
            socket.curve_serverkey = destination.key.encode()
        self.monitor = socket.get_monitor_socket(_EVENTS)
        if addresses.is_name(self._host):
            threading.Thread(target=self._follow_name, daemon=True).start()
        else:
            self._look_up()

    @property
    def trouble(self) -> str | None:
        """Why the connection is down, or None if it is up."""
        if self.up:
            return None
        if not self._resolves:
            return _NO_ADDRESS
        recently = time.monotonic() - self._wrong_answer_at < _REMEMBER_S
        return _WRONG_ANSWER if recently else NO_ANSWER

    def send(self, frame: bytes) -> None:
        with self._lock:
            try:
                _send(self._socket, frame, _DONTWAIT)
            except zmq.Again:
                return  # as good as lost on the way, and mended in the same manner

    def take(self) -> bytes | None:
        """A frame that the peer has sent back, if one is there."""
        with self._lock:
            try:
                return self._socket.recv(_DONTWAIT)
            except zmq.Again:
                return None

    def note_event(self) -> None:
        event, now = monitor_event(self.monitor), time.monotonic()
        was_up, self.up = self.up, event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if self.up:
            self._redial_at, self._wrong_answer_at = float("inf"), float("-inf")
        elif event == zmq.EVENT_CONNECTED:
            self._redial_at = now + max(self._patience_s, _REMEMBER_S)  # if no handshake follows
        else:
            self._redial_at = now + _REDIAL_S
            if event & _WRONG_ANSWERS or not was_up:
                self._wrong_answer_at = now

    def redial_if_stuck(self) -> None:
        if time.monotonic() >= self._redial_at:
            self.redial()

    def redial(self) -> None:
        if self._endpoint:
            self._dial(self._endpoint)

    def _dial(self, endpoint: str) -> None:
        with self._lock:
            if self._closed.is_set():
                return
            if self._endpoint:
                with suppress(zmq.ZMQError):  # after a failed handshake, ZeroMQ has let go already
                    self._socket.disconnect(self._endpoint)
            self.up, self._endpoint, self._redial_at = False, endpoint, float("inf")
            self._socket.ipv6 = "[" in endpoint
            self._socket.connect(endpoint)

    def _look_up(self) -> None:
        found = [addresses.endpoint(ip, self._port) for ip in addresses.look_up(self._host)]
        if self._endpoint not in found:
            self._dial(found[0])

    def _follow_name(self) -> None:
        """A name may appear late, or move, as a restarted container's does."""
        while True:
            try:
                self._look_up()
                self._resolves = True
            except OSError:
                self._resolves = False
            if self._closed.wait(5.0 if self.up else 0.5):
                return

    def stop_watching(self) -> None:
        """Call while `monitor` is still read, since an event that nobody takes blocks ZeroMQ."""
        with self._lock:
            self._closed.set()
            self._socket.disable_monitor()

    def close(self, linger_ms: int) -> None:
        with self._lock:
            self._socket.close(linger=linger_ms)
