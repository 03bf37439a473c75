"""Frames over ZeroMQ TCP: one PULL socket in, and one PUSH socket to each peer.

PUSH and PULL route nothing, so a restarted peer is just a new connection. Nothing here promises
delivery; `protocol.delivery` does. The agent's thread only sends and receives. Handshakes and name
look-ups have threads of their own, so neither a computation nor slow DNS holds up the other.
"""

import socket
import threading
from collections import deque
from collections.abc import Callable

import zmq

from greenmec.offloading.model.settings import Network
from greenmec.protocol.transport import addresses
from greenmec.protocol.transport.gate import Gate
from greenmec.protocol.transport.outbox import Destination, Outbox

_LINGER_MS = 1000
_TCP_PATIENCE_S = 8.0


def files_needed(peers: int) -> int:
    """A peer takes a connection each way, an outbox, and both ends of that outbox's monitor."""
    return 5 * peers + 32


class Transport:
    def __init__(
        self,
        *,
        listener: socket.socket,
        destinations: dict[str, Destination],
        secret: str | None,
        network: Network,
    ) -> None:
        self.refusals: deque[tuple[str, str]] = deque(maxlen=100_000)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.linger = 0
        self._secret = secret
        self._destinations = destinations
        self._timeout_ms = -1
        self._service: threading.Thread | None = None
        self._handlers: dict[zmq.Socket[bytes], Callable[[], None]] = {}
        self._inbox = self._open_inbox(listener, network.max_message_bytes)
        # Well within the deadline, so that a dead connection is known when a reason is needed.
        patience_s = max(min(_TCP_PATIENCE_S, network.deadline_s / 3), 1.0)
        self.outboxes = {
            peer: Outbox(self._context, destination, secret, patience_s)
            for peer, destination in destinations.items()
        }
        self._handlers |= {outbox.monitor: outbox.note_event for outbox in self.outboxes.values()}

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
                for outbox in self.outboxes.values():
                    outbox.redial_if_stuck()
                pulse()
            for finished in (*self._handlers, wake):
                finished.close()

        self._service = threading.Thread(target=loop, daemon=True)
        self._service.start()

    def send(self, peer: str, frame: bytes) -> None:
        self.outboxes[peer].send(frame)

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
        self._inbox.disable_monitor()
        for outbox in self.outboxes.values():
            outbox.stop_watching()
        if self._service:
            waker = self._context.socket(zmq.PUSH)
            waker.connect("inproc://wake")
            waker.send(b"")
            self._service.join()
        for peer, outbox in self.outboxes.items():
            outbox.close(_LINGER_MS if peer in wait_for else 0)
        self._context.destroy()
