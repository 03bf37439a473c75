"""A message as one msgpack frame:

[version, run, sender, receiver, seq, clock, iteration, step, kind, {field: value}]
"""

from collections.abc import Callable, Iterable
from typing import Any

import msgpack
import numpy as np
from pydantic import ValidationError

from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.limits import MAX_UES
from greenmec.protocol.messages.common import COMPACT_VERSION, VERSION, Message
from greenmec.protocol.messages.payload import COUNT_LIMIT, WIRE_FLOAT, Payload, array_bytes

_MAX_FIELDS = 256


class BadFrameError(Exception):
    """The sender is at fault. `cause` is one word, for counting."""

    def __init__(self, cause: str, detail: str, claimed_sender: object = None) -> None:
        super().__init__(detail if detail.isprintable() else repr(detail))
        self.cause = cause
        self.claimed_sender = claimed_sender if isinstance(claimed_sender, str) else None


class Codec:
    def __init__(self, kinds: Iterable[type[Payload]], max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.steps: dict[str, str] = {}
        self._writers: dict[type[Payload], tuple[str, str, Callable[[Any], bytes]]] = {}
        self._readers: dict[str, tuple[str, str, Callable[[Any], Payload]]] = {}
        pack_any = msgpack.Packer(default=array_bytes).pack
        pack_floats = msgpack.Packer(default=np.ndarray.tobytes).pack  # never leaves C
        for payload in kinds:
            payload.model_rebuild()
            names = payload.step, payload.kind
            self.steps[payload.kind] = payload.step
            types = {array["type"] for array in payload.layout().values()}
            self._writers[payload] = *names, pack_floats if types == {WIRE_FLOAT.str} else pack_any
            self._readers[payload.kind] = *names, payload.__pydantic_validator__.validate_python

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
        if (writer := self._writers.get(type(body))) is None:
            raise GreenmecError(f"{type(body).__name__} is not among the method's `messages`")
        step, kind, pack = writer
        values = body.__dict__
        if later := body.added_later:
            values = {k: v for k, v in values.items() if v is not None or k not in later}
        frame = pack((VERSION, run, sender, receiver, seq, clock, iteration, step, kind, values))
        if len(frame) > self.max_bytes:
            raise GreenmecError(
                f"a {kind} message of {len(frame):,} bytes is above the limit of "
                f"{self.max_bytes:,}: raise network.max_message_bytes or set topology.links_per_ue"
            )
        return Message(run, sender, receiver, seq, clock, iteration, step, kind, body, frame, frame)

    def decode(self, frame: bytes) -> Message:
        if len(frame) > self.max_bytes:
            raise BadFrameError("oversized", f"{len(frame):,} bytes, above {self.max_bytes:,}")
        _, run, sender, receiver, seq, clock, iteration, step, kind, values = unpack(frame)
        if not (
            type(run) is type(sender) is type(receiver) is type(step) is type(kind) is str
            and type(seq) is type(clock) is type(iteration) is int
            and 0 <= seq | clock | iteration < COUNT_LIMIT
        ):
            detail = "its envelope has a name that is no string, or a number that is no count"
            raise BadFrameError("invalid", detail, sender)
        if (reader := self._readers.get(kind)) is None or reader[0] != step:
            raise BadFrameError("unknown_kind", f"kind {kind!r:.40} of step {step!r:.40}", sender)
        step, kind, validate = reader
        try:
            body = validate(values)
        except ValidationError as error:
            raise _invalid(kind, error, sender) from None
        return Message(run, sender, receiver, seq, clock, iteration, step, kind, body, frame, frame)

    def decode_body(self, kind: str, packed: Any, sender: str) -> Payload:
        """The last part alone, from any buffer, of a frame whose envelope is known to be good."""
        try:
            return self._readers[kind][2](_unpacked(packed))
        except ValidationError as error:
            raise _invalid(kind, error, sender) from None


def _invalid(kind: str, error: ValidationError, sender: str) -> BadFrameError:
    problem = error.errors(include_input=False)[0]
    where = ".".join(map(str, problem["loc"]))
    return BadFrameError("invalid", f"{kind:.40}: {where:.60}: {problem['msg']:.200}", sender)


def _unpacked(data: Any) -> Any:
    try:
        return msgpack.unpackb(
            data,
            max_array_len=len(data) if len(data) < MAX_UES else MAX_UES,
            max_map_len=_MAX_FIELDS,
            max_ext_len=0,
        )
    except Exception as error:  # msgpack raises ValueError, TypeError and more besides its own
        raise BadFrameError("malformed", f"not msgpack ({type(error).__name__})") from None


def unpack(frame: bytes) -> list[Any]:
    """The ten parts of a frame, with arrays still raw."""
    parts = _unpacked(frame)
    if type(parts) is not list or not parts or type(parts[0]) is not int:
        raise BadFrameError("malformed", "not a greenmec message")
    if parts[0] == COMPACT_VERSION and len(parts) == 8:
        raise BadFrameError("bad_delta", "a compact frame that cannot be expanded here")
    if parts[0] != VERSION:
        detail = f"it speaks protocol version {parts[0]}, and this agent version {VERSION}"
        raise BadFrameError("version", detail, parts[2] if len(parts) > 2 else None)
    if len(parts) != 10:
        raise BadFrameError("malformed", f"{len(parts)} parts, not 10")
    return parts
