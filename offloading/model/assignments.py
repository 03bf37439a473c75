"""The rows of an allocation, made and written so that a million of them fit in memory."""

import csv
import io
from operator import attrgetter
from typing import Any

from pydantic import BaseModel, ConfigDict

from greenmec.offloading.basics.files import as_cells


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


def checked_already(values: dict[str, Any]) -> Assignment:
    """As `model_construct`, but all rows share one set of field names: half of a row's memory."""
    row, put = object.__new__(Assignment), object.__setattr__
    put(row, "__dict__", values)
    put(row, "__pydantic_fields_set__", _ALL_SET)
    put(row, "__pydantic_extra__", None)
    put(row, "__pydantic_private__", None)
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
    data = io.BytesIO()
    text = io.TextIOWrapper(data, encoding="utf-8", newline="")
    writer = csv.writer(text)
    writer.writerow(FIELDS)
    columns = (map(attrgetter(name), allocation) for name in FIELDS)
    cells = (
        as_cells(list(column)) if kind is str else column
        for column, kind in zip(columns, _TYPES, strict=True)
    )
    writer.writerows(zip(*cells, strict=True))
    text.flush()
    return data.getvalue()
