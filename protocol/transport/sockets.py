"""Frames over ZeroMQ TCP: one PULL socket in, and one PUSH socket to each peer.

PUSH and PULL route nothing, so a restarted peer is just a new connection. Nothing here promises
delivery; `protocol.delivery` does. The agent's thread only sends and receives. Handshakes and name
look-ups have threads of their own, so neither a computation nor slow DNS holds up the other.

If some agent of the run does not listen, as behind NAT, all use ROUTER and DEALER instead, which
can also carry frames back to the side that has connected.
"""

import secrets
import select
import socket
import threading
from collections import deque
from collections.abc import Callable

import zmq

from greenmec.offloading.model.settings import Network
from greenmec.protocol.transport import addresses
from greenmec.protocol.transport.gate import Gate
from greenmec.protocol.transport.outbox import QUEUED_FRAMES, Destination, Outbox, TwoWay
from greenmec.protocol.transport.return_path import ReturnPath

_LINGER_MS = 1000
_TCP_PATIENCE_S = 8.0
_HANDSHAKE_BYTES = 4096
Arrival = tuple[bytes, str | None]


def files_needed(peers: int) -> int:
    """A peer takes a connection each way, an outbox, and both ends of that outbox's monitor."""
    return 5 * peers + 32


class Transport:
    def __init__(
        self,
        *,
        listener: socket.socket | None,
        destinations: dict[str, Destination],
        secret: str | None,
        network: Network,
        two_way_as: str | None = None,
    ) -> None:
        """`two_way_as` is this agent's name, if any agent of the run does not listen."""
        self.refusals: deque[tuple[str, str]] = deque(maxlen=100_000)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.linger = 0
        self._secret = secret
        self._destinations = destinations
        self._timeout_ms = -1
        self._service: threading.Thread | None = None
        self._handlers: dict[zmq.Socket[bytes], Callable[[], None]] = {}
        # Room above the limit lets the codec count an oversized frame; beyond it, ZeroMQ hangs up.
        largest = 2 * network.max_message_bytes
        two_way = None
        if two_way_as:  # with a part that no other party can guess, and so take over
            route = f"{two_way_as} {secrets.token_hex(16)}".encode()
            two_way = TwoWay(route, _HANDSHAKE_BYTES if listener else largest)
        self._is_two_way, self._lock = two_way is not None, threading.Lock()
        self._inbox = self._open_inbox(listener, largest) if listener else None
        # Well within the deadline, so that a dead connection is known when a reason is needed.
        patience_s = max(min(_TCP_PATIENCE_S, network.deadline_s / 3), 1.0)
        self._dialled = {
            peer: Outbox(self._context, destination, secret, patience_s, two_way)
            for peer, destination in destinations.items()
            if destination.address
        }
        self._return_paths = {
            peer: ReturnPath(self._inbox, self._lock)
            for peer, destination in destinations.items()
            if self._inbox and not destination.address
        }
        self.outboxes: dict[str, Outbox | ReturnPath] = {**self._dialled, **self._return_paths}
        self._turns = deque(self._dialled)
        self._handlers |= {outbox.monitor: outbox.note_event for outbox in self._dialled.values()}

    def _open_inbox(self, listener: socket.socket, largest: int) -> "zmq.Socket[bytes]":
        inbox = self._context.socket(zmq.ROUTER if self._is_two_way else zmq.PULL)
        inbox.maxmsgsize = largest
        inbox.rcvhwm = 128
        inbox.tcp_keepalive = 1
        if self._is_two_way:
            inbox.router_handover = inbox.router_mandatory = True
            inbox.sndhwm = QUEUED_FRAMES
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
                for outbox in self._dialled.values():
                    outbox.redial_if_stuck()
                pulse()
            for finished in (*self._handlers, wake):
                finished.close()

        self._service = threading.Thread(target=loop, daemon=True)
        self._service.start()

    def send(self, peer: str, frame: bytes) -> None:
        self.outboxes[peer].send(frame)

    def receive(self, timeout_ms: int) -> Arrival | None:
        """A frame and the owner of the key it came under, or None after the timeout."""
        if (inbox := self._inbox) is None:
            return self._receive_answer(timeout_ms)
        if self._is_two_way:
            return self._receive_routed(inbox, timeout_ms)
        if timeout_ms != self._timeout_ms:
            inbox.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            if self._secret is None:
                return inbox.recv(), None
            frame = inbox.recv(copy=False)
        except zmq.Again:
            return None
        return frame.bytes, str(frame.get("User-Id"))

    def _receive_routed(self, inbox: "zmq.Socket[bytes]", timeout_ms: int) -> Arrival | None:
        with self._lock:
            if not inbox.poll(timeout_ms):
                return None
            route, *_, frame = inbox.recv_multipart(copy=False)
        origin = str(frame.get("User-Id")) if self._secret else None
        claimed = route.bytes.partition(b" ")[0].decode(errors="replace")
        if path := self._return_paths.get(origin or claimed):
            path.route = route.bytes
        return frame.bytes, origin

    def _receive_answer(self, timeout_ms: int) -> Arrival | None:
        if arrival := self._take_in_turn():
            return arrival
        waiting = select.poll()
        for outbox in self._dialled.values():
            waiting.register(outbox.signal_fd, select.POLLIN)
        waiting.poll(timeout_ms)
        return self._take_in_turn()

    def _take_in_turn(self) -> Arrival | None:
        """So that no peer's flood can hold up another's frames."""
        for _ in self._dialled:
            self._turns.rotate()
            if (frame := self._dialled[peer := self._turns[0]].take()) is not None:
                return frame, peer if self._secret else None
        return None

    def close(self, wait_for: list[str]) -> None:
        """Give the last frames to these peers a moment to leave."""
        if self._inbox:
            self._inbox.disable_monitor()
        for outbox in self._dialled.values():
            outbox.stop_watching()
        if self._service:
            waker = self._context.socket(zmq.PUSH)
            waker.connect("inproc://wake")
            waker.send(b"")
            self._service.join()
        for peer, outbox in self._dialled.items():
            outbox.close(_LINGER_MS if peer in wait_for else 0)
        if self._inbox and self._return_paths.keys() & set(wait_for):
            self._inbox.close(linger=_LINGER_MS)
        self._context.destroy()
