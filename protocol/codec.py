"""A message as one msgpack frame:

[version, run, sender, receiver, seq, clock, iteration, step, kind, {field: value}]
"""

from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import cache
from typing import Any

import msgpack
import numpy as np
from pydantic import TypeAdapter, ValidationError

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


def _array_bytes(array: Any) -> bytes:
    if type(array) is not np.ndarray:
        raise TypeError(f"a message cannot hold a {type(array).__name__}")
    return (array if array.dtype.kind == "f" else array.astype(WIRE_INT)).tobytes()


@cache
def _envelope_check() -> Callable[[Any], Any]:
    types = [field.type for field in fields(Message)][:-2]
    adapter: TypeAdapter[Any] = TypeAdapter(tuple[int, *types, Any], config={"strict": True})  # type: ignore[valid-type]
    return adapter.validator.validate_python


class Codec:
    def __init__(self, kinds: Iterable[type[Payload]], max_bytes: int) -> None:
        self._kinds = {payload.kind: payload for payload in kinds}
        self._names = {payload: (payload.step, kind) for kind, payload in self._kinds.items()}
        for payload in self._names:
            payload.model_rebuild()
        self._max_bytes = max_bytes
        self._pack = msgpack.Packer(default=_array_bytes).pack
        self._check_envelope = _envelope_check()

    def encode(
        self,
        run: str,
        sender: str,
        receiver: str,
        seq: int,
        clock: int,
        iteration: int,
        body: Payload,
    ) -> Message:
        if (names := self._names.get(type(body))) is None:
            raise GreenmecError(f"{type(body).__name__} is not among the method's `messages`")
        step, kind = names
        frame = self._pack(
            (VERSION, run, sender, receiver, seq, clock, iteration, step, kind, body.__dict__)
        )
        if len(frame) > self._max_bytes:
            raise GreenmecError(
                f"a {kind} message of {len(frame):,} bytes is above the limit of "
                f"{self._max_bytes:,}: raise network.max_message_bytes or set topology.links_per_ue"
            )
        return Message(run, sender, receiver, seq, clock, iteration, step, kind, body, frame)

    def decode(self, frame: bytes) -> Message:
        if len(frame) > self._max_bytes:
            raise BadFrameError("oversized", f"{len(frame):,} bytes, above {self._max_bytes:,}")
        parts = unpack(frame)
        _, run, sender, receiver, seq, clock, iteration, step, kind, values = parts
        try:
            self._check_envelope(tuple(parts))
            payload = self._kinds.get(kind)
            if payload is None or payload.step != step:
                raise BadFrameError(
                    "unknown_kind", f"kind {kind!r:.40} of step {step!r:.40}", sender
                )
            body = payload.__pydantic_validator__.validate_python(values)
        except ValidationError as error:
            problem = error.errors(include_input=False)[0]
            where = ".".join(map(str, problem["loc"]))
            what = kind if isinstance(kind, str) else "envelope"
            detail = f"{what:.40}: {where:.60}: {problem['msg']:.200}"
            raise BadFrameError("invalid", detail, sender) from None
        return Message(run, sender, receiver, seq, clock, iteration, step, kind, body, frame)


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
