"""The base of every message body, and its array fields.

An array field says which axis it runs along and in which unit:

    a: Annotated[Floats, Along("link", "ms")]

From that alone it is encoded, checked for length and NaN, and labelled in `trace show`.

docs/reference/messages.md is generated from greenmec's own messages. So the docstring of each
begins with "Sender → receiver: ", and each field has a string below it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, ClassVar, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.limits import MAX_NAME_CHARACTERS
from greenmec.offloading.basics.records import stored_as

COUNT_LIMIT = 2**53
LARGEST = 1e100
_LARGEST_SQUARED = LARGEST**2
# The last byte of a float holds its sign and the top of its exponent. These mean less than 1e92.
_POSITIVE_AND_SMALL = bytes(range(0x53))
_SMALL = _POSITIVE_AND_SMALL + bytes(range(0x80, 0xD3))
WIRE_FLOAT = np.dtype("<f8")
WIRE_INT = np.dtype("<i4")

Count = Annotated[int, Field(ge=0, lt=COUNT_LIMIT)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_CHARACTERS)]


@dataclass(frozen=True)
class Unit:
    """Of a field that is no array. Only the reference reads it."""

    name: str


Joules = Annotated[Amount, Unit("J")]
SignedJoules = Annotated[Number, Unit("J")]
JoulesPerBit = Annotated[Amount, Unit("J/bit")]
Bits = Annotated[Amount, Unit("bit")]
Seconds = Annotated[Amount, Unit("s")]


@dataclass(frozen=True)
class Along:
    """Marks `Floats`, `Ints` or a list as running along an axis. Ints may index `into` another."""

    axis: str
    unit: str = ""
    into: str = ""
    signed: bool = True

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        check: Callable[[Any], Any]
        if _holds(source, Ints):
            check = _ints
        elif _holds(source, Floats):
            check = _floats if self.signed else _unsigned_floats
        else:
            return handler(source)
        schema = core_schema.no_info_plain_validator_function(check)
        return core_schema.nullable_schema(schema) if type(None) in get_args(source) else schema


def pack_ints(array: Ints) -> bytes:
    return array.astype(WIRE_INT).tobytes()


def array_bytes(array: Any) -> bytes:
    if type(array) is not np.ndarray:
        raise TypeError(f"a message cannot hold a {type(array).__name__}")
    return array.tobytes() if array.dtype.kind == "f" else pack_ints(array)


def unpack_ints(raw: bytes) -> Ints:
    return np.frombuffer(raw, WIRE_INT).astype(np.int64)


def _holds(annotation: Any, array_type: Any) -> bool:
    return bool(annotation == array_type or array_type in get_args(annotation))


def _floats(value: Any, plainly_good: bytes = _SMALL) -> Floats:
    array: Floats
    if type(value) is bytes:
        array = np.frombuffer(value, WIRE_FLOAT)
    elif isinstance(value, np.ndarray) and value.ndim == 1:
        array = value.astype(WIRE_FLOAT)  # a copy: the sender may go on to change its own
        value = array.tobytes()
    else:
        raise ValueError("not a flat array")
    # A look at the bytes clears nearly every array, for less than one call into NumPy.
    if value[7::8].translate(None, plainly_good):
        if not np.vdot(array, array) <= _LARGEST_SQUARED:  # finds NaN and infinity too
            raise ValueError(f"holds NaN, or a number beyond {LARGEST:g}")
        if plainly_good is _POSITIVE_AND_SMALL and array.min() < 0:
            raise ValueError("holds a negative number")
    return array


def _unsigned_floats(value: Any) -> Floats:
    return _floats(value, _POSITIVE_AND_SMALL)


def _ints(value: Any) -> Ints:
    if type(value) is bytes:
        if value[3::4].isascii():  # no sign bit is set
            return np.frombuffer(value, WIRE_INT).astype(np.int64)
        value = np.frombuffer(value, WIRE_INT)
    if not (isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "iub"):
        raise ValueError("not a flat array of integers")
    array = value.astype(np.int64)
    if np.count_nonzero(array >> 31):
        raise ValueError("holds an index that is negative or too large")
    return array


class Payload(BaseModel):
    """A message body. `kind` names it on the wire; `step` says where in the method it is sent."""

    model_config = ConfigDict(
        frozen=True, strict=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    kind: ClassVar[str]
    step: ClassVar[str]
    # Fields that a frame leaves out while they are None, so that it stays as it was without them.
    added_later: ClassVar[tuple[str, ...]] = ()
    # For what is short, or never much like the last: a compact frame would only cost time.
    always_dense: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kind" in vars(cls) and cls.__module__.startswith("greenmec."):
            stored_as(f"message/{cls.step}/{cls.kind}")(cls)

    def misfit(self, axes: dict[str, int]) -> str | None:
        """Why the arrays do not fit these axis lengths. Other axes must agree among themselves."""
        values = self.__dict__
        for name, along in _array_fields(type(self)):
            if (array := values[name]) is None:
                continue
            if along.axis not in axes:
                axes = axes | {along.axis: len(array)}
            elif len(array) != axes[along.axis]:
                return f"{name} has {len(array)} values, not {axes[along.axis]}"
            if along.into in axes and np.count_nonzero(array >= axes[along.into]):
                return f"{name} holds an index beyond {axes[along.into] - 1}"
        return None

    @classmethod
    def layout(cls) -> dict[str, dict[str, str]]:
        """Each array field's type, axis and unit. Traces carry it, so they explain themselves."""
        described = {}
        for name, along in _array_fields(cls):
            annotation = cls.model_fields[name].annotation
            types = ((Ints, WIRE_INT), (Floats, WIRE_FLOAT))
            described[name] = {
                "type": next((wire.str for held, wire in types if _holds(annotation, held)), ""),
                "axis": along.axis,
                "unit": along.unit,
                "into": along.into,
            }
        return described


@cache
def _array_fields(payload: type[Payload]) -> list[tuple[str, Along]]:
    return [
        (name, marker)
        for name, field in payload.model_fields.items()
        for marker in field.metadata
        if isinstance(marker, Along)
    ]
