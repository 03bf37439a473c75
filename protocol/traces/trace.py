"""The trace file: a msgpack header, then one msgpack array a record. docs/traces.md has more."""

from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import msgpack

from greenmec.offloading.basics.limits import MAX_MESSAGE_BYTES
from greenmec.protocol.delivery.events import RECEIVE, SEND

FORMAT = 4
COUNTS_FORMAT = 1
FOLDER = "traces"

LABELS = "labels"  # no message: `frame` holds the names of the UEs and SBSs on one link
PERIOD = "period"  # no message: the records after it belong to the period in `iteration`
# No messages either, and only in a live run.
MEMORY = "memory"  # `frame` has what the agent starts from, after a restart or in a new file
OPEN = "open"  # the agent takes part in the period; `frame` has the opening
CUT = "cut"  # the clock closed the period in `iteration`, while the agent waited for `peer`
# No messages either, and only in a trace with arrivals. The first three lasted for `span`.
BUSY = "busy"  # the agent worked, and took no frame from its socket
PAUSE = "pause"  # it meant to listen, but its process did not run
UNSENT = "unsent"  # what it sent in this time left only at the end
RESTART = "restart"  # the records after it are of a new process, which has read the clock anew
MARKS = LABELS, PERIOD, MEMORY, OPEN, CUT, BUSY, PAUSE, UNSENT, RESTART


def trace_name(agent: str) -> str:
    return f"{FOLDER}/{agent}.trace"


def counts_name(agent: str) -> str:
    return f"{FOLDER}/{agent}.counts.json"


TRACES = trace_name("*")


def is_live(header: dict[str, Any]) -> bool:
    """Before it had arrivals, format 3 was that of live runs alone."""
    return bool(header.get("live", header["format"] == 3))


class Record(NamedTuple):
    event: str
    time: float  # Unix time on the agent's own host
    waited: float  # seconds spent waiting so far
    peer: str
    seq: int
    clock: int
    iteration: int
    step: str
    kind: str
    size: int
    checksum: int  # CRC-32 of a received `frame`, and otherwise 0
    frame: bytes | None
    spared: int = 0  # by how much a dense frame is longer than `size`; not in format 1
    span: float = 0.0  # how long before `time` a received frame arrived, or a mark began
    period: int = 0  # not stored: a reader fills it in

    @property
    def is_protocol(self) -> bool:
        """Whether it is a message of the method, and not liveness, a repeat or a drop."""
        return self.seq > 0 and self.event in (SEND, RECEIVE)


_TYPES = (str, float, float, str, int, int, int, str, str, int, int)
_ENDINGS = (), (int,), (int, float)


def _is_record(item: list[Any]) -> bool:
    types = tuple(map(type, item))
    return len(types) >= 12 and types[:11] == _TYPES and types[12:] in _ENDINGS


def items(file: BinaryIO) -> Iterator[tuple[int, Any]]:
    """Each whole item from the file's position on, with the offset of its end.

    An item is the header (a dict) or a `Record`. Reading stops at the first that is cut or damaged.
    """
    start = file.tell()
    unpacker = msgpack.Unpacker(
        file, read_size=1 << 16, max_buffer_size=2 * MAX_MESSAGE_BYTES, max_array_len=1 << 16
    )
    try:
        for item in unpacker:
            if type(item) is list and _is_record(item):
                item = Record(*item)
            elif type(item) is not dict:
                return
            yield start + unpacker.tell(), item
    except (ValueError, TypeError, msgpack.UnpackException):
        return
