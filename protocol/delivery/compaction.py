"""One agent's ends of its compact links. A difference can only be read when its turn has come."""

from typing import Any

from greenmec.protocol.messages.codec import BadFrameError, Codec
from greenmec.protocol.messages.common import LIVENESS, Message
from greenmec.protocol.messages.compact import Delta, Link
from greenmec.protocol.messages.payload import Payload


class Sealed(Payload):
    """Stands in for the body of a compact message that has not been opened."""


SEALED = Sealed.model_construct()


class Compaction:
    def __init__(self, run: str, name: str, peers: list[str], codec: Codec) -> None:
        self._run, self._name, self._codec = run, name, codec
        self._steps = {kind: step for kind, step in codec.steps.items() if step != LIVENESS}
        self._to = {peer: Link(run, name, peer, self._steps, codec.max_bytes) for peer in peers}
        self._from = {peer: Link(run, peer, name, self._steps, codec.max_bytes) for peer in peers}
        self._senders = _by_label(self._from, self._steps)
        self._receivers = _by_label(self._to, self._steps)
        self._arrived: dict[str, tuple[bytes, Delta]] = {}  # spares reading a frame twice
        self._opened: dict[str, bytes] = {}

    def shrink(self, message: Message) -> None:
        message.wire = self._to[message.receiver].shrink(
            message.frame, message.kind, message.seq, message.clock, message.iteration
        )

    def sealed(self, wire: bytes, *, own: bool = False) -> Message:
        """The envelope of a compact frame from a peer, or of one of this agent's `own`."""
        if len(wire) > self._codec.max_bytes:
            detail = f"{len(wire):,} bytes, above {self._codec.max_bytes:,}"
            raise BadFrameError("oversized", detail)
        delta = Delta.read(wire)
        if (known := (self._receivers if own else self._senders).get(delta.label)) is None:
            raise BadFrameError("other_run", "its label is of another run, receiver or method")
        peer, kind = known
        self._arrived[peer] = wire, delta
        sender, receiver = (self._name, peer) if own else (peer, self._name)
        return Message(
            self._run, sender, receiver, *delta[1:4], self._steps[kind], kind, SEALED, b"", wire
        )

    def open(self, message: Message) -> None:
        """Give the peer's next message its body."""
        peer = message.sender
        wire, delta = self._arrived.pop(peer, (None, None))
        if delta is None or wire is not message.wire:
            delta = Delta.read(message.wire)
        frame, self._opened[peer] = self._from[peer].expand(delta, message.kind)
        message.body, message.frame = self._codec.decode(frame).body, frame

    def used(self, message: Message) -> None:
        if message.wire is not message.frame:
            self._from[message.sender].remember(message.kind, self._opened.pop(message.sender))

    def snapshot(self) -> dict[str, Any]:
        return {peer: [self._to[peer].bases, self._from[peer].bases] for peer in self._to}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for peer, bases in snapshot.items():
            self._to[peer].bases, self._from[peer].bases = bases


def _by_label(links: dict[str, Link], steps: dict[str, str]) -> dict[bytes, tuple[str, str]]:
    return {link.label(kind): (peer, kind) for peer, link in links.items() for kind in steps}
