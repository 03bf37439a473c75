"""An agent's trace, `traces/<agent>.trace`, is a msgpack stream: a header, and then records.

Every run writes format 4. Formats 1 (dense), 2 (compact, or several periods) and 3 (live runs and
arrivals) can be read, and a run that resumes such a file keeps to its format. A file that a crash
has cut short can be read up to its last whole record.

The header is a map with these keys:

- `format` is the version of the file, and `protocol` is 1 for dense frames or 2 for compact ones.
- `run`, `agent`, `agents`, `method` and `level` are the run id, this agent, all agents, the method
  and the trace level.
- `live` says whether the run is live, and `arrivals` whether records can have a `span`.
- `kinds` has each message's `step`, and under `arrays` the `type`, `axis`, `unit` and `into` of
  each array.
- `periods` is true in a run of several periods, and otherwise missing. Under `periods.keep`, `part`
  counts the earlier files, if there were any.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import msgpack

from greenmec.offloading.basics.limits import MAX_MESSAGE_BYTES
from greenmec.protocol.delivery.events import RECEIVE, SEND

FORMAT = 4
COUNTS_FORMAT = 1
FOLDER = "traces"

# The events that are no message.
LABELS = "labels"
"""`frame` is a msgpack map that labels the arrays exchanged with `peer`: the ids `ue` and `sbs`,
and the ints `link_ue` and `link_sbs`."""
PERIOD = "period"
"""The records after it belong to the period in `iteration`."""
MEMORY = "memory"
"""In a live run: `frame` has the state that the agent starts from, in a new file or after a
restart. Replay needs it. It is msgpack in which a record names its class by a tag, and in format 3
by its Python module."""
OPEN = "open"
"""In a live run: the agent takes part in this period. `frame` has the opening, in that form too."""
CUT = "cut"
"""In a live run: the period was closed in `iteration`, while the agent waited for a message of
`kind` from `peer`."""
BUSY = "busy"
"""With `arrivals`: for `span`, which is over 1 ms, the agent worked and took no frame."""
PAUSE = "pause"
"""With `arrivals`: it meant to listen for `span`, but its wait ended late, so its process did not
run for some of this time."""
UNSENT = "unsent"
"""With `arrivals`: what it sent during `span`, which is over 1 ms, left only at the end."""
RESTART = "restart"
"""With `arrivals`: the records after it are of a new process, which has read the clock anew."""
MARKS = LABELS, PERIOD, MEMORY, OPEN, CUT, BUSY, PAUSE, UNSENT, RESTART


def trace_name(agent: str) -> str:
    return f"{FOLDER}/{agent}.trace"


def counts_name(agent: str) -> str:
    """`traces/<agent>.counts.json` is written when the agent ends, at every trace level.

    It has `format` (1), `run`, `agent`, the seconds `computing_s` and `waiting_s`, and `counts`.
    That list has an entry for each `event`, `peer`, `step` and `kind`, with its `messages`,
    `bytes` and `spared`.
    """
    return f"{FOLDER}/{agent}.counts.json"


TRACES = trace_name("*")


def is_live(header: dict[str, Any]) -> bool:
    """Before it had arrivals, format 3 was that of live runs alone."""
    return bool(header.get("live", header["format"] == 3))


class Record(NamedTuple):
    """Each later item is an array of the parts below, in this order.

    The last two are there only if needed: `spared` for a compact frame, and both for a received
    frame or a stretch of time in a trace with `arrivals`. Parts that an event does not use are 0,
    empty or nil.
    """

    event: str
    """One of the events below."""
    time: float
    """Unix time on the agent's own host, in seconds."""
    waited: float
    """The seconds that the agent has spent waiting so far."""
    peer: str
    """The other agent."""
    seq: int
    """As in the frame."""
    clock: int
    """As in the frame."""
    iteration: int
    """As in the frame."""
    step: str
    """As in the frame."""
    kind: str
    """As in the frame."""
    size: int
    """The bytes of the frame as it travelled."""
    checksum: int
    """The CRC-32 of a received `frame`, and otherwise 0."""
    frame: bytes | None
    """The frame as it travelled. It is nil for a repeat or a drop, and where only headers are
    kept."""
    spared: int = 0
    """How many bytes longer the dense frame is."""
    span: float = 0.0
    """How many seconds before `time` the agent took the frame from its socket, or the stretch
    began."""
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
