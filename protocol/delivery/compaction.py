"""One agent's ends of its compact links. A difference can only be read when its turn has come."""

from typing import Any

import msgpack
import numpy as np

from greenmec.protocol.messages.codec import BadFrameError, Codec
from greenmec.protocol.messages.common import LIVENESS, Message
from greenmec.protocol.messages.compact import Channel, Counts, Delta, Octets, read_compact
from greenmec.protocol.messages.payload import Payload


class Sealed(Payload):
    """Stands in for the body of a compact message that has not been opened."""


SEALED = Sealed.model_construct()


class Compaction:
    def __init__(self, run: str, name: str, peers: list[str], codec: Codec) -> None:
        self._run, self._codec = run, codec
        packer = msgpack.Packer()

        def channels(sender: str, receiver: str) -> dict[str, Channel]:
            return {
                kind: Channel(run, sender, receiver, step, kind, packer)
                for kind, step in codec.steps.items()
                if step != LIVENESS
            }

        self._to = {peer: channels(name, peer) for peer in peers}
        self._from = {peer: channels(peer, name) for peer in peers}
        self._outgoing, self._incoming = _by_label(self._to), _by_label(self._from)
        self._arrived: dict[str, tuple[bytes, Counts, Delta]] = {}  # spares reading a frame twice
        self._opened: dict[str, Octets] = {}

    def shrink(self, message: Message) -> None:
        counts = message.seq, message.clock, message.iteration
        message.wire = self._to[message.receiver][message.kind].shrink(message.frame, counts)

    def sealed(self, wire: bytes, own: bool) -> Message:
        """The envelope of a compact frame from a peer, or of one of this agent's `own`."""
        if len(wire) > self._codec.max_bytes:
            detail = f"{len(wire):,} bytes, above {self._codec.max_bytes:,}"
            raise BadFrameError("oversized", detail)
        label, counts, delta = read_compact(wire)
        if (on := (self._outgoing if own else self._incoming).get(label)) is None:
            raise BadFrameError("other_run", "its label is of another run, receiver or method")
        self._arrived[on.sender] = wire, counts, delta
        return Message(
            self._run, on.sender, on.receiver, *counts, on.step, on.kind, SEALED, b"", wire
        )

    def open(self, message: Message) -> None:
        """Give the peer's next message its body."""
        peer, codec = message.sender, self._codec
        wire, counts, delta = self._arrived[peer]
        if wire is not message.wire:
            _, counts, delta = read_compact(message.wire)
        frame, body = self._from[peer][message.kind].expand(counts, delta, codec.max_bytes)
        message.body, message.frame = codec.decode_body(message.kind, body, peer), frame
        self._opened[peer] = body

    def used(self, message: Message) -> None:
        if message.wire is not message.frame:
            self._from[message.sender][message.kind].remember(self._opened.pop(message.sender))

    def snapshot(self) -> dict[str, Any]:
        return {peer: [_bases(self._to[peer]), _bases(self._from[peer])] for peer in self._to}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for peer, both_ways in snapshot.items():
            for channels, bases in zip((self._to[peer], self._from[peer]), both_ways, strict=True):
                for kind, base in bases.items():
                    channels[kind].base = np.frombuffer(base, np.uint8)
                    channels[kind].has_carried = True


def _bases(channels: dict[str, Channel]) -> dict[str, bytes]:
    return {kind: one.base.tobytes() for kind, one in channels.items() if one.has_carried}


def _by_label(by_peer: dict[str, dict[str, Channel]]) -> dict[bytes, Channel]:
    return {one.label: one for channels in by_peer.values() for one in channels.values()}
