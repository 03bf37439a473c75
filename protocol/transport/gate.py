"""Who may connect: ZeroMQ's authentication protocol (ZAP, RFC 27) against an allow list."""

import struct
from collections.abc import Callable

import zmq
from zmq.utils import z85

_REFUSALS: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "it has no key, or does not know this agent's",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "it broke off the handshake: no key, or not ZeroMQ",
}


def monitor_event(monitor: "zmq.Socket[bytes]") -> int:
    # zmq.utils.monitor does this too, but imports asyncio into every agent.
    return int(struct.unpack_from("=H", monitor.recv_multipart()[0])[0])


class Gate:
    """Made before the inbox binds, since without a handler ZeroMQ admits any key."""

    def __init__(
        self,
        inbox: "zmq.Socket[bytes]",
        allowed: dict[str, str],
        refused: Callable[[str, str], None],
    ) -> None:
        self._names = {z85.decode(key): name for name, key in allowed.items()}
        self._refused = refused
        self._requests = inbox.context.socket(zmq.REP)
        self._requests.bind("inproc://zeromq.zap.01")
        self._failures = inbox.get_monitor_socket(sum(_REFUSALS))
        self.handlers = {self._requests: self._answer, self._failures: self._note_failure}

    def _answer(self) -> None:
        version, request, _, address, _, mechanism, *credentials = self._requests.recv_multipart()
        name = self._names.get(credentials[0]) if mechanism == b"CURVE" else None
        if name is None:
            self._refused("unknown_key", f"the key from {address.decode()} is not on the list")
        verdict = [b"200", b"OK", name.encode()] if name else [b"400", b"unknown key", b""]
        self._requests.send_multipart([version, request, *verdict, b""])

    def _note_failure(self) -> None:
        if cause := _REFUSALS.get(monitor_event(self._failures)):
            self._refused("handshake", cause)
