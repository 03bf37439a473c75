"""Compact frames: a dense frame as its difference from the link's last one of that kind.

    [2, label, seq, clock, iteration, size, checksum, LZ4(body XOR base)]

Unchanged numbers become runs of zeros, which LZ4 removes. Nothing here knows a method or a field.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import NamedTuple

import lz4.block
import msgpack
import numpy as np

from greenmec.protocol.messages.codec import BadFrameError
from greenmec.protocol.messages.common import COMPACT_VERSION, VERSION
from greenmec.protocol.messages.payload import COUNT_LIMIT

_START = bytes([0x98, COMPACT_VERSION])  # msgpack for an array of eight, and its first part
_LABEL_BYTES = 6
_MOST_LZ4_EXPANDS = 255
_BYTE = np.dtype(np.uint8)


def is_compact(frame: bytes) -> bool:
    return frame.startswith(_START)


class Delta(NamedTuple):
    label: bytes  # stands for the run, sender, receiver and kind
    seq: int
    clock: int
    iteration: int
    size: int  # of the dense body
    checksum: int  # CRC-32 of the dense body, which shows a wrong base
    block: bytes

    @classmethod
    def read(cls, frame: bytes) -> "Delta":
        try:
            _, label, seq, clock, iteration, size, checksum, block = msgpack.unpackb(
                frame, max_array_len=8, max_map_len=0, max_ext_len=0
            )
        except Exception as error:  # msgpack raises ValueError, TypeError and more besides its own
            raise BadFrameError("malformed", f"not msgpack ({type(error).__name__})") from None
        if not (
            type(label) is type(block) is bytes
            and type(seq) is type(clock) is type(iteration) is type(size) is type(checksum) is int
            and 0 <= seq | clock | iteration | size < COUNT_LIMIT
        ):
            raise BadFrameError("invalid", "a part of its compact envelope has the wrong type")
        return cls(label, seq, clock, iteration, size, checksum, block)


@dataclass(frozen=True, slots=True)
class _Channel:
    """What all frames of one kind on one link share: their label, and the envelope's names."""

    label: bytes
    before_counts: bytes
    after_counts: bytes


class Link:
    """One end of one directed link. Both ends must see its compact frames in the same order."""

    def __init__(
        self, run: str, sender: str, receiver: str, steps: Mapping[str, str], max_bytes: int
    ) -> None:
        """`steps` gives the step of each kind."""
        self._names, self._steps, self._max_bytes = (run, sender, receiver), steps, max_bytes
        self._pack = msgpack.Packer().pack
        self.bases: dict[str, bytes] = {}

    @cached_property
    def _channels(self) -> dict[str, _Channel]:
        before = self._pack((VERSION, *self._names, *[None] * 6))[:-6]
        return {
            kind: _Channel(self.label(kind), before, self._pack((step, kind))[1:])
            for kind, step in self._steps.items()
        }

    def label(self, kind: str) -> bytes:
        return blake2b(self._pack((*self._names, kind)), digest_size=_LABEL_BYTES).digest()

    def shrink(self, frame: bytes, kind: str, seq: int, clock: int, iteration: int) -> bytes:
        """The frame to send: compact, or `frame` itself if that is no longer."""
        channel = self._channels[kind]
        counts = len(self._pack((seq, clock, iteration))) - 1
        body = frame[len(channel.before_counts) + counts + len(channel.after_counts) :]
        block = lz4.block.compress(self._against_base(kind, body), store_size=False)
        parts = channel.label, seq, clock, iteration, len(body), zlib.crc32(body), block
        compact: bytes = self._pack((COMPACT_VERSION, *parts))
        if len(compact) >= len(frame):
            return frame
        self.remember(kind, body)
        return compact

    def expand(self, delta: Delta, kind: str) -> tuple[bytes, bytes]:
        """The dense frame, and its body, which is to be `remember`ed if the message is used."""
        if delta.size > self._max_bytes:
            detail = f"it expands to {delta.size:,} bytes, above {self._max_bytes:,}"
            raise BadFrameError("oversized", detail)
        body = b""
        if 0 < delta.size <= _MOST_LZ4_EXPANDS * len(delta.block):
            try:
                body = self._against_base(kind, lz4.block.decompress(delta.block, delta.size))
            except lz4.block.LZ4BlockError:
                body = b""
        if not body or len(body) != delta.size or zlib.crc32(body) != delta.checksum:
            detail = f"{kind} is damaged, or is not the difference from the {kind} before it"
            raise BadFrameError("bad_delta", detail)
        channel, counts = self._channels[kind], self._pack(delta[1:4])[1:]
        return b"".join((channel.before_counts, counts, channel.after_counts, body)), body

    def remember(self, kind: str, body: bytes) -> None:
        # The first of a kind is no base, so that large messages sent once are not kept and saved.
        self.bases[kind] = body if kind in self.bases else b""

    def _against_base(self, kind: str, data: bytes) -> bytes:
        base = self.bases.get(kind, b"")
        if len(base) != len(data):
            return data
        return (np.frombuffer(data, _BYTE) ^ np.frombuffer(base, _BYTE)).tobytes()
