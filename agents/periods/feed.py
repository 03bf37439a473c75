"""A `Session` gives each MVNO its periods by appending records to `feed/<agent>.feed`.

The file keeps them, so a killed agent can go on and a trace can be replayed. A record is its length
in eight little-endian bytes, and then a msgpack array. A record of length 0 ends the run.
"""

from typing import Any

import msgpack
import numpy as np

from greenmec.agents.roles.agent import Wait
from greenmec.agents.roles.bundle import pack_links, unpack_links
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.storage import Storage
from greenmec.offloading.model.layout import Links
from greenmec.protocol.messages.live import MvnoPresent
from greenmec.protocol.messages.payload import WIRE_FLOAT, array_bytes

FOLDER = "feed"
PROGRAM = "the program"
AWAIT: Wait = (PROGRAM,), (), False
CLOSING = "closing"
"""The length of `feed/closing` is the last period that the coordinator has begun to publish."""
GIVEN_UP = "given-up"
"""The length of `feed/given-up` is the last period that a step has stopped waiting for."""
_FORMAT, _BUDGET_FORMAT, _HEARD_FORMAT, _HEAD = 1, 2, 3, 8
END = bytes(_HEAD)


def file_name(mvno: str) -> str:
    return f"{FOLDER}/{mvno}.feed"


def pack(bits: Floats, links: Links, heard: Links | None = None) -> bytes:
    """An MVNO's record is `[1, bits, ue, sbs, gain]`, with arrays as in a frame.

    The floats `bits` are a task for each of its UEs, with 0 for none. The other three have an entry
    for each link: ints into the bundle's `ids`, ints into its `sbs_ids`, and the gains as floats.
    If SBSs hear more than the links, it begins with 3, and ends with three such arrays for that.
    """
    fields = [bits.astype(WIRE_FLOAT).tobytes(), *pack_links(links)]
    if heard is None:
        return _record([_FORMAT, *fields])
    return _record([_HEARD_FORMAT, *fields, *pack_links(heard)])


def pack_budget(fed_at: float, budget_s: float, tasks: dict[str, MvnoPresent]) -> bytes:
    """With time budgets the coordinator has a feed too, of records `[2, time, budget, tasks]`.

    Only that feed then has the record of length 0. `time` is when the step began, by the machine's
    steady clock, and `budget` how long it may take, both in seconds. `tasks` has each MVNO's
    `mvno_present`, which counts if that MVNO does not answer. Format 1 had Unix time and no tasks.
    Under `[queues]` it is a `queued_present` of an empty backlog, with the step's arrivals in
    `queue_arrived_bits`.
    """
    return _record([_BUDGET_FORMAT, fed_at, budget_s, {m: vars(one) for m, one in tasks.items()}])


def unpack_budget(record: bytes) -> tuple[float, float, dict[str, Any]]:
    _, fed_at, budget_s, tasks = msgpack.unpackb(record[_HEAD:])
    return fed_at, budget_s, tasks


def claim(storage: Storage, own: str, other: str, period: int) -> bool:
    """Whether the period is for the caller alone to decide: each marks it first, and then looks.

    So the program never gives up on a period that the coordinator goes on to publish.
    """
    storage.append(f"{FOLDER}/{own}", bytes(period - _claimed(storage, own)))
    return _claimed(storage, other) < period


def _claimed(storage: Storage, side: str) -> int:
    """A file's length is the mark, since appending is far quicker than replacing."""
    with storage.open(f"{FOLDER}/{side}") as file:
        return file.seek(0, 2)


def _record(fields: list[object]) -> bytes:
    body: bytes = msgpack.packb(fields, default=array_bytes)
    return len(body).to_bytes(_HEAD, "little") + body


def unpack(record: bytes) -> tuple[Floats, Links, Links | None] | None:
    if record == END:
        return None
    try:
        form, tasks, *arrays = msgpack.unpackb(record[_HEAD:])
        if form not in (_FORMAT, _HEARD_FORMAT):
            raise ValueError(f"format {form} needs a later greenmec")
        heard = unpack_links(arrays[3:]) if form == _HEARD_FORMAT else None
        return np.frombuffer(tasks, WIRE_FLOAT), unpack_links(arrays[:3]), heard
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise InputError(f"a record in {FOLDER}/ is damaged: {error}") from None


def record_at(storage: Storage, mvno: str, offset: int) -> bytes | None:
    """None until it has been written whole."""
    with storage.open(file_name(mvno)) as file:
        available = file.seek(0, 2) - offset - _HEAD
        file.seek(offset)
        head = file.read(_HEAD)
        size = int.from_bytes(head, "little")
        return head + file.read(size) if size <= available else None
