"""The rows of an allocation, made and written so that a million of them fit in memory."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from greenmec.offloading.basics.files import any_needs_escaping, csv_text


class Assignment(BaseModel):
    """What one UE does."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    ue: str
    mvno: str
    sbs: str
    inp: str
    time_s: float
    power_w: float
    offloaded_bits: float


FIELDS = tuple(Assignment.model_fields)
_TYPES = (str, str, str, str, float, float, float)
_ALL_SET = set(FIELDS)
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
    row = object.__new__(Assignment)
    _SET_VALUES(row, values)
    _SET_FIELDS(row, _ALL_SET)
    _SET_EXTRA(row, None)
    _SET_PRIVATE(row, None)
    return row


def if_it_is_a_row(values: Any) -> Any:
    """Anything but a perfect row of result.json is left for pydantic to judge."""
    if (
        type(values) is not dict
        or tuple(values) != FIELDS
        or tuple(map(type, values.values())) != _TYPES
    ):
        return values
    return checked_already(values)


def as_csv(allocation: list[Assignment]) -> bytes:
    """What `csv_text` gives, but sooner."""
    pieces = [csv_text([FIELDS]).encode()]
    for start in range(0, len(allocation), _ROWS_A_PIECE):
        rows = [tuple(vars(row).values()) for row in allocation[start : start + _ROWS_A_PIECE]]
        if any_needs_escaping("\0".join(row[:4]) for row in rows):
            pieces.append(csv_text(rows).encode())
        else:
            pieces.append("".join(map("%s,%s,%s,%s,%r,%r,%r\r\n".__mod__, rows)).encode())
    return b"".join(pieces)
