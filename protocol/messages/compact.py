"""Compact frames: a dense frame as its difference from the link's last one of that kind.

    [2, label, seq, clock, iteration, size, checksum, LZ4(body XOR base)]

Unchanged numbers become runs of zeros, which LZ4 removes. Nothing here knows a method or a field.
"""

import zlib
from hashlib import blake2b
from typing import TypeAlias

import lz4.block
import msgpack
import numpy as np
from numpy.typing import NDArray

from greenmec.protocol.messages.codec import BadFrameError
from greenmec.protocol.messages.common import COMPACT_VERSION, VERSION
from greenmec.protocol.messages.payload import COUNT_LIMIT

START = bytes([0x98, COMPACT_VERSION])  # msgpack for an array of eight, and its first part
_LABEL_BYTES = 6
_MOST_LZ4_EXPANDS = 255
_BYTE = np.dtype(np.uint8)

Octets: TypeAlias = NDArray[np.uint8]
# Plain tuples, since an agent makes these for every message.
Counts: TypeAlias = tuple[int, int, int]  # seq, clock, iteration
# The size of the dense body, its CRC-32, which shows a wrong base, and the LZ4 block.
Delta: TypeAlias = tuple[int, int, bytes]

_NO_BASE: Octets = np.zeros(0, _BYTE)


def read_compact(frame: bytes) -> tuple[bytes, Counts, Delta]:
    """Its label, which stands for the run, sender, receiver and kind, and the rest."""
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
    return label, (seq, clock, iteration), (size, checksum, block)


class Channel:
    """One end of the frames of one kind on one directed link. Both see them in the same order."""

    def __init__(
        self, run: str, sender: str, receiver: str, step: str, kind: str, packer: msgpack.Packer
    ) -> None:
        self.sender, self.receiver, self.step, self.kind = sender, receiver, step, kind
        self._pack = pack = packer.pack
        self.label = blake2b(pack((run, sender, receiver, kind)), digest_size=_LABEL_BYTES).digest()
        # The dense envelope, on both sides of its counts.
        self._before: bytes = pack((VERSION, run, sender, receiver, *[None] * 6))[:-6]
        self._after: bytes = pack((step, kind))[1:]
        self._names_size = len(self._before) + len(self._after)
        self.base = _NO_BASE
        self.has_carried = False

    def shrink(self, frame: bytes, counts: Counts) -> bytes:
        """The frame to send: compact, or `frame` itself if that is no longer."""
        body = np.frombuffer(frame, _BYTE, -1, self._names_size + len(self._pack(counts)) - 1)
        size = len(body)
        difference = body ^ self.base if len(self.base) == size else body
        block = lz4.block.compress(difference, store_size=False)
        compact: bytes = self._pack(
            (COMPACT_VERSION, self.label, *counts, size, zlib.crc32(body.data), block)
        )
        if len(compact) >= len(frame):
            return frame
        self.remember(body)
        return compact

    def expand(self, counts: Counts, delta: Delta, max_bytes: int) -> tuple[bytes, Octets]:
        """The dense frame, and its body, which is to be `remember`ed if the message is used."""
        size, checksum, block = delta
        if size > max_bytes:
            raise BadFrameError("oversized", f"it expands to {size:,} bytes, above {max_bytes:,}")
        if 0 < size <= _MOST_LZ4_EXPANDS * len(block):
            try:
                body = np.frombuffer(lz4.block.decompress(block, size), _BYTE)
            except lz4.block.LZ4BlockError:
                body = _NO_BASE
            if len(body) == size:
                if len(self.base) == size:
                    body = body ^ self.base
                if zlib.crc32(data := body.data) == checksum:
                    return b"".join((self._before, self._pack(counts)[1:], self._after, data)), body
        detail = f"{self.kind} is damaged, or is not the difference from the {self.kind} before it"
        raise BadFrameError("bad_delta", detail)

    def remember(self, body: Octets) -> None:
        # The first of a kind is no base, so that large messages sent once are not kept and saved.
        if self.has_carried:
            self.base = body
        self.has_carried = True
