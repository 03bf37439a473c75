"""Frames over ZeroMQ TCP: one PULL socket in, and one PUSH socket to each peer.

PUSH and PULL route nothing, so a restarted peer is just a new connection. Nothing here promises
delivery; `protocol.delivery` does. The agent's thread only sends and receives. Handshakes and name
look-ups have threads of their own, so neither a computation nor slow DNS holds up the other.
"""

import socket
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import zmq

from greenmec.protocol.transport import addresses, keys
from greenmec.protocol.transport.gate import Gate, monitor_event

_QUEUED_FRAMES = 10_000
_LINGER_MS = 1000
_TCP_PATIENCE_MS = 8000
# Without the Python wrapper and the enum around them, which cost as much as the call.
_send, _DONTWAIT = zmq.backend.Socket.send, int(zmq.DONTWAIT)


@dataclass(frozen=True)
class Destination:
    address: str
    key: str | None


class Transport:
    def __init__(
        self,
        *,
        name: str,
        listener: socket.socket,
        destinations: dict[str, Destination],
        secret: str | None,
        max_bytes: int,
    ) -> None:
        """A destination under the agent's own name is used to find a second copy of it."""
        self.refusals: deque[tuple[str, str]] = deque(maxlen=100_000)
        self.notes: dict[str, str] = {}  # why a peer cannot be reached, where that is known
        self.reached_own_address = False
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.linger = 0
        self._secret = secret
        self._destinations = destinations
        self._sending = threading.Lock()
        self._closing = threading.Event()
        self._endpoints: dict[str, str] = {}
        self._timeout_ms = -1
        self._service: threading.Thread | None = None
        self._handlers: dict[zmq.Socket[bytes], Callable[[], None]] = {}
        self._inbox = self._open_inbox(listener, max_bytes)
        self._outboxes = {peer: self._open_outbox(to) for peer, to in destinations.items()}
        if name in destinations:
            self._own = self._outboxes[name].get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
            self._handlers[self._own] = self._note_own_address
        for peer, destination in destinations.items():
            if addresses.is_name(addresses.split(destination.address)[0]):
                threading.Thread(target=self._follow_name, args=(peer,), daemon=True).start()
            else:
                self._connect(peer)

    def _open_inbox(self, listener: socket.socket, max_bytes: int) -> "zmq.Socket[bytes]":
        inbox = self._context.socket(zmq.PULL)
        # Room above the limit lets the codec count an oversized frame; beyond it, ZeroMQ hangs up.
        inbox.maxmsgsize = 2 * max_bytes
        inbox.rcvhwm = 128
        inbox.tcp_keepalive = 1
        if self._secret:
            allowed = {peer: to.key for peer, to in self._destinations.items() if to.key}
            gate = Gate(inbox, allowed, lambda *refusal: self.refusals.append(refusal))
            self._handlers |= gate.handlers
            inbox.curve_server = True
            inbox.curve_secretkey = self._secret.encode()
        inbox.ipv6 = listener.family == socket.AF_INET6
        endpoint = addresses.endpoint(*listener.getsockname()[:2])
        listener.setblocking(False)
        inbox.use_fd = listener.detach()
        inbox.bind(endpoint)
        return inbox

    def _open_outbox(self, destination: Destination) -> "zmq.Socket[bytes]":
        outbox = self._context.socket(zmq.PUSH)
        outbox.sndhwm = _QUEUED_FRAMES
        outbox.maxmsgsize = 4096  # nothing but the handshake comes back
        outbox.reconnect_ivl, outbox.reconnect_ivl_max = 50, 500
        # Without these, TCP would retry a dead connection for a quarter of an hour.
        outbox.connect_timeout = outbox.tcp_maxrt = _TCP_PATIENCE_MS
        if self._secret and destination.key:
            outbox.curve_secretkey = self._secret.encode()
            outbox.curve_publickey = keys.public_key_of(self._secret).encode()
            outbox.curve_serverkey = destination.key.encode()
        return outbox

    def _connect(self, peer: str) -> None:
        host, port = addresses.split(self._destinations[peer].address)
        found = [addresses.endpoint(ip, port) for ip in addresses.look_up(host)]
        with self._sending:
            if self._closing.is_set() or self._endpoints.get(peer) in found:
                return
            if peer in self._endpoints:
                self._disconnect(peer)
            self._outboxes[peer].ipv6 = "[" in found[0]
            self._outboxes[peer].connect(found[0])
            self._endpoints[peer] = found[0]

    def _disconnect(self, peer: str) -> None:
        with suppress(zmq.ZMQError):  # ZeroMQ has already let go if the peer refused the key
            self._outboxes[peer].disconnect(self._endpoints.pop(peer))

    def redial(self, peer: str) -> None:
        """ZeroMQ never retries after a refused handshake, though the peer may since be mended."""
        with self._sending:
            if endpoint := self._endpoints.get(peer):
                self._disconnect(peer)
                self._outboxes[peer].connect(endpoint)
                self._endpoints[peer] = endpoint

    def _follow_name(self, peer: str) -> None:
        """A name may appear late, or move, as a restarted container's does."""
        while True:
            try:
                self._connect(peer)
                self.notes.pop(peer, None)
            except OSError:
                self.notes[peer] = "its name does not resolve"
            if self._closing.wait(0.5 if peer in self.notes else 5.0):
                return

    def _note_own_address(self) -> None:
        if monitor_event(self._own) == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.reached_own_address = True

    def serve(self, pulse: Callable[[], None], every_s: float) -> None:
        """Start answering handshakes. `pulse` is called from that thread, at least this often."""
        wake = self._context.socket(zmq.PULL)
        wake.bind("inproc://wake")
        poller = zmq.Poller()
        for watched in (*self._handlers, wake):
            poller.register(watched, zmq.POLLIN)

        def loop() -> None:
            while wake not in (ready := dict(poller.poll(round(every_s * 1000)))):
                for readable in ready:
                    self._handlers[readable]()
                pulse()
            for finished in (*self._handlers, wake):
                finished.close()

        self._service = threading.Thread(target=loop, daemon=True)
        self._service.start()

    def send(self, peer: str, frame: bytes) -> None:
        with self._sending:
            try:
                _send(self._outboxes[peer], frame, _DONTWAIT)
            except zmq.Again:
                return  # as good as lost on the way, and mended in the same manner

    def receive(self, timeout_ms: int) -> tuple[bytes, str | None] | None:
        """A frame and the owner of the key it came under, or None after the timeout."""
        if timeout_ms != self._timeout_ms:
            self._inbox.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            if self._secret is None:
                return self._inbox.recv(), None
            frame = self._inbox.recv(copy=False)
        except zmq.Again:
            return None
        return frame.bytes, str(frame.get("User-Id"))

    def close(self, wait_for: list[str]) -> None:
        """Give the last frames to these peers a moment to leave."""
        self._closing.set()
        if self._service:
            waker = self._context.socket(zmq.PUSH)
            waker.connect("inproc://wake")
            waker.send(b"")
            self._service.join()
        with self._sending:
            for peer, outbox in self._outboxes.items():
                outbox.close(linger=_LINGER_MS if peer in wait_for else 0)
        self._context.destroy()
