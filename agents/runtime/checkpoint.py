"""An agent's recovery state is `state/<agent>.state`: a msgpack map, and then its CRC-32.

The checksum takes four little-endian bytes, and the map's `format` is its version. It is not a
pickle, so reading it runs no code. The rest is greenmec's own state, and no other program needs it.
"""

import dataclasses
import sys
import zlib
from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np

from greenmec.agents.loading.old_names import present_place
from greenmec.offloading.basics import records
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.storage import Storage, read
from greenmec.offloading.model.parameters import Vectors
from greenmec.protocol.messages.payload import Payload

FORMAT = 4  # `older_checkpoints.py` reads the others
FOLDER = "state"
_TAG = "\0"  # marks a map that stands for something msgpack has no type for


def state_name(agent: str) -> str:
    return f"{FOLDER}/{agent}.state"


def lock_name(agent: str) -> str:
    return f"{FOLDER}/{agent}.lock"


def pack(value: Any) -> bytes:
    return bytes(msgpack.packb(value, default=_describe, strict_types=True))


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, object_hook=_rebuild, strict_map_key=False)


def save(storage: Storage, agent: str, state: dict[str, Any], *, sync: bool) -> None:
    packed = pack({"format": FORMAT, **state})
    storage.write(state_name(agent), packed + _checksum(packed), sync=sync)


def load(storage: Storage, agent: str, *, required: bool = False) -> dict[str, Any]:
    """Empty if there is none."""
    name = state_name(agent)
    if not (data := read(storage, name)) and not required:
        return {}
    if data[-4:] != _checksum(data[:-4]):
        raise InputError(f"the recovery state {name} is damaged, so the run cannot go on")
    state: dict[str, Any] = unpack(data[:-4])
    if state["format"] not in range(1, FORMAT + 1):
        raise InputError(f"{name} has format {state['format']}, which needs a later greenmec")
    return state


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


def _describe(value: Any) -> Any:
    kind = type(value)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        tag = "array" if isinstance(value, np.ndarray) else "scalar"
        return {_TAG: [tag, value.dtype.str, list(value.shape), value.tobytes()]}
    if kind in (tuple, set):
        return {_TAG: [kind.__name__, list(value)]}
    if _is_record(kind):
        fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
        if kind in records.TAGS:
            return {_TAG: ["tagged", records.TAGS[kind], dict(fields)]}
        return {_TAG: ["record", kind.__module__, kind.__name__, dict(fields)]}  # the user's own
    raise GreenmecError(f"an agent's attribute of type {kind.__name__} cannot be checkpointed")


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and (
        dataclasses.is_dataclass(kind)
        or issubclass(kind, Payload)
        or (issubclass(kind, tuple) and hasattr(kind, "_fields"))
    )


def _heirs(kind: type) -> Iterator[type]:
    """Every class in this process that derives from it, the latest first."""
    heirs: list[type] = type.__subclasses__(kind)
    for heir in reversed(heirs):
        yield heir
        yield from _heirs(heir)


def _record_class(module: str, name: str) -> Any:
    for home, known_as in ((module, name), present_place(module, name)):
        if _is_record(kind := getattr(sys.modules.get(home), known_as, None)):
            return kind
    # A class from a notebook, or from inside a function, is in no module's namespace.
    for kind in _heirs(object):
        if kind.__name__ == name and kind.__module__ == module and _is_record(kind):
            return kind
    raise InputError(f"the recovery state holds {module}.{name}, which is unknown here")


def _rebuild(mapping: dict[Any, Any]) -> Any:
    match mapping.get(_TAG):
        case ["array" | "scalar" as tag, dtype, shape, raw]:
            array = np.frombuffer(raw, dtype).reshape(shape).copy()
            return array if tag == "array" else array[()]
        case ["tuple", items]:
            return tuple(items)
        case ["set", items]:
            return set(items)
        case ["tagged", tag, fields]:
            if tag not in records.CLASSES:
                raise InputError(f"the recovery state holds {tag}, which is unknown here")
            return _record(records.CLASSES[tag], fields)
        case ["record", module, name, fields]:
            return _record(_record_class(module, name), fields)
    return mapping


def _record(kind: Any, fields: dict[str, Any]) -> Any:
    """A field that a later release has added gets its default."""
    if issubclass(kind, Payload):
        return kind.model_construct(**fields)
    if issubclass(kind, tuple):
        fields = kind.completed(fields) if hasattr(kind, "completed") else fields
        added = {k: v for k, v in kind._field_defaults.items() if k not in fields}
        return tuple.__new__(kind, (fields | added).values())
    record = object.__new__(kind)
    for field in dataclasses.fields(kind):
        if field.name not in fields and callable(field.default_factory):
            vars(record)[field.name] = field.default_factory()
    vars(record).update(fields)
    if isinstance(record, Vectors):
        record.complete()
    return record
