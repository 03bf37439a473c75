"""A message as one msgpack frame:

[version, run, sender, receiver, seq, clock, iteration, step, kind, {field: value}]
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import msgpack
import numpy as np
from pydantic import ValidationError

from offloading.errors import GreenmecError
from offloading.limits import MAX_UES
from protocol.messages import VERSION, Message
from protocol.payload import WIRE_INT, Payload

_MAX_FIELDS = 256


class BadFrameError(Exception):
    """The sender is at fault. `cause` is one word, for counting."""

    def __init__(self, cause: str, detail: str, claimed_sender: object = None) -> None:
        super().__init__(detail if detail.isprintable() else repr(detail))
        self.cause = cause
        self.claimed_sender = claimed_sender if isinstance(claimed_sender, str) else None


class Parcel(NamedTuple):
    """A message together with its encoding."""

    message: Message
    frame: bytes


def _array_bytes(array: Any) -> bytes:
    if not isinstance(array, np.ndarray):
        raise TypeError(f"a message cannot hold a {type(array).__name__}")
    return (array if array.dtype.kind == "f" else array.astype(WIRE_INT)).tobytes()


class Codec:
    def __init__(self, kinds: Iterable[type[Payload]], max_bytes: int) -> None:
        self.kinds = {payload.kind: payload for payload in kinds}
        self.max_bytes = max_bytes
        self._pack = msgpack.Packer(default=_array_bytes).pack

    def encode(self, message: Message) -> bytes:
        body = message.body
        if self.kinds.get(body.kind) is not type(body):
            raise GreenmecError(f"{type(body).__name__} is not among the method's `messages`")
        frame: bytes = self._pack(
            (
                *(VERSION, message.run, message.sender, message.receiver),
                *(message.seq, message.clock, message.iteration, body.step, body.kind),
                body.__dict__,
            )
        )
        if len(frame) > self.max_bytes:
            raise GreenmecError(
                f"a {body.kind} message of {len(frame):,} bytes is above the limit of "
                f"{self.max_bytes:,}: raise network.max_message_bytes or set topology.links_per_ue"
            )
        return frame

    def decode(self, frame: bytes) -> Message:
        if len(frame) > self.max_bytes:
            raise BadFrameError("oversized", f"{len(frame):,} bytes, above {self.max_bytes:,}")
        _, run, sender, receiver, seq, clock, iteration, step, kind, fields = unpack(frame)
        payload = self.kinds.get(kind) if type(kind) is str else None
        if payload is None or payload.step != step:
            raise BadFrameError("unknown_kind", f"kind {kind!r:.40} of step {step!r:.40}", sender)
        try:
            return Message(
                run=run,
                sender=sender,
                receiver=receiver,
                seq=seq,
                clock=clock,
                iteration=iteration,
                body=payload.model_validate(fields),
            )
        except ValidationError as error:
            problem = error.errors(include_input=False)[0]
            where = ".".join(map(str, problem["loc"]))
            detail = f"{kind}: {where:.60}: {problem['msg']:.200}"
            raise BadFrameError("invalid", detail, sender) from None


def unpack(frame: bytes) -> list[Any]:
    """The ten parts of a frame, with arrays still raw."""
    try:
        parts = msgpack.unpackb(
            frame,
            max_array_len=min(len(frame), MAX_UES),
            max_map_len=_MAX_FIELDS,
            max_ext_len=0,
        )
    except Exception as error:  # msgpack raises ValueError, TypeError and more besides its own
        raise BadFrameError("malformed", f"not msgpack ({type(error).__name__})") from None
    if type(parts) is not list or not parts or type(parts[0]) is not int:
        raise BadFrameError("malformed", "not a greenmec message")
    if parts[0] != VERSION:
        detail = f"it speaks protocol version {parts[0]}, and this agent version {VERSION}"
        raise BadFrameError("version", detail, parts[2] if len(parts) > 2 else None)
    if len(parts) != 10:
        raise BadFrameError("malformed", f"{len(parts)} parts, not 10")
    return parts
