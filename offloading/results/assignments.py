"""The rows of an allocation, made and written so that a million of them fit in memory."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict

from greenmec.offloading.basics.files import any_needs_escaping, csv_text
from greenmec.offloading.model.accounts import Account


class Assignment(BaseModel):
    """What one UE does: a row of a result's `allocation`, with an attribute for each column of
    allocation.csv."""

    # With a deferred build, pydantic 2.7 could not write a result that holds these.
    model_config = ConfigDict(frozen=True)

    ue: str
    """The UE's id."""
    mvno: str
    """Its MVNO."""
    sbs: str
    """The id of its SBS. A UE that sends nothing still has one, as constraint (7) requires. It is
    empty for a UE without a link, and in a late or held period for any that sends nothing."""
    inp: str
    """The InP of that SBS."""
    time_s: float
    """For how many seconds it transmits."""
    power_w: float
    """Its transmit power in watts, which is in range even if it sends nothing. It is 0 without an
    SBS."""
    offloaded_bits: float
    """How many bits it sends. Without [queues], it computes the rest of its task itself. Under
    [interference] they are those that get through, and 0 for a task that cannot be split and
    falls short."""


class TimedAssignment(Assignment):
    """The same under [compute]."""

    air_share: float
    """The share of its cell's air that it holds. Its upload takes `time_s` divided by this."""
    server_share: float
    """The share of its cell's server that it holds."""
    finish_s: float
    """When its task is done. The server's work follows the upload. Bits that the UE keeps run at
    the slowest speed that is on time, so they end at the deadline. Under a price on time they run
    at the speed that costs least, and may end sooner. Under [queues] it is when this period's bits
    are done, counted from the period's start."""
    missed: bool
    """`true` if it stays local and is late even at its top speed. A UE that sends is on time,
    unless under [interference] so few of its bits get through that the rest takes too long."""


class QueuedAssignment(TimedAssignment):
    """The same under [queues], for each UE that has a backlog or an arrival. There, `missed` says
    whether a task was dropped, and the bits that are not sent need not all be computed."""

    arrived_bits: float
    """The size of the task that arrives in this period, or 0."""
    local_bits: float
    """How many bits it computes itself."""
    dropped_bits: float
    """How many are dropped as the period begins, because they do not fit or have expired."""
    backlog_bits: float
    """How many still wait as the period ends. That is the last period's figure plus the arrival,
    less the bits that are dropped, offloaded and computed."""
    energy_j: float
    """The joules that it uses to transmit and to compute."""
    energy_weight: float
    """What one of those joules counts in the period's cost. It rises above the UE's own weight
    while the UE is beyond its budget."""
    wait_j_per_bit: float
    """What each bit that still waits counts in that cost: the backlog before service, over V."""


FIELDS, TIMED_FIELDS = tuple(Assignment.model_fields), tuple(TimedAssignment.model_fields)
QUEUED_FIELDS = tuple(QueuedAssignment.model_fields)
_TYPES: dict[tuple[str, ...], tuple[type, ...]] = {
    FIELDS: (str, str, str, str, float, float, float)
}
_TYPES[TIMED_FIELDS] = (*_TYPES[FIELDS], float, float, float, bool)
_TYPES[QUEUED_FIELDS] = (*_TYPES[TIMED_FIELDS], *[float] * len(QUEUED_FIELDS[len(TIMED_FIELDS) :]))
_KINDS = {  # by their number of fields
    len(kind.model_fields): (kind, set(kind.model_fields))
    for kind in (Assignment, TimedAssignment, QueuedAssignment)
}
_ROWS_A_PIECE = 10_000
_SET_VALUES, _SET_FIELDS, _SET_EXTRA, _SET_PRIVATE = (
    vars(BaseModel)[slot].__set__
    for slot in (
        "__dict__",
        "__pydantic_fields_set__",
        "__pydantic_extra__",
        "__pydantic_private__",
    )
)


def checked_already(values: dict[str, Any]) -> Assignment:
    """As `model_construct`, but all rows share one set of field names: half of a row's memory."""
    kind, fields = _KINDS[len(values)]
    row = object.__new__(kind)
    _SET_VALUES(row, values)
    _SET_FIELDS(row, fields)
    _SET_EXTRA(row, None)
    _SET_PRIVATE(row, None)
    return row


def rows_of(*columns: Iterable[Any]) -> list[Assignment]:
    """From a column of plain values for each of the `FIELDS`."""
    return [
        checked_already(
            {
                "ue": ue,
                "mvno": mvno,
                "sbs": sbs,
                "inp": inp,
                "time_s": s,
                "power_w": w,
                "offloaded_bits": bits,
            }
        )
        for ue, mvno, sbs, inp, s, w, bits in zip(*columns, strict=False)
    ]


def if_it_is_a_row(values: Any) -> Any:
    """Anything but a perfect row of result.json is left for pydantic to judge."""
    if type(values) is not dict or tuple(map(type, values.values())) != _TYPES.get(tuple(values)):
        return values
    return checked_already(values)


def timed(rows: list[Assignment], account: Account) -> list[Assignment]:
    further = zip(*(column.tolist() for column in account[:4]), strict=True)
    return [
        checked_already(dict(zip(TIMED_FIELDS, (*vars(row).values(), *more), strict=True)))
        for row, more in zip(rows, further, strict=True)
    ]


def as_cells(row: Assignment) -> dict[str, Any]:
    """For a CSV file, in which a miss is written as it is in JSON."""
    return (
        vars(row) | {"missed": str(row.missed).lower()}
        if isinstance(row, TimedAssignment)
        else vars(row)
    )


def as_csv(allocation: list[Assignment]) -> bytes:
    return csv_text([vars(allocation[0]) if allocation else FIELDS]).encode() + as_lines(allocation)


def as_lines(allocation: list[Assignment], *first: int) -> bytes:
    """What `csv_text` gives, but sooner. Each line may begin with further cells."""
    pieces = []
    for start in range(0, len(allocation), _ROWS_A_PIECE):
        rows = [tuple(as_cells(row).values()) for row in allocation[start : start + _ROWS_A_PIECE]]
        if any_needs_escaping("\0".join(row[:4]) for row in rows):
            pieces.append(csv_text(first + row for row in rows).encode())
        else:
            line = ",".join([*map(str, first), *["%s"] * len(rows[0])]) + "\r\n"
            pieces.append("".join(map(line.__mod__, rows)).encode())
    return b"".join(pieces)
