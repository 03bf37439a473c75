"""What this process has of each `Code`, for as long as that lives. None of it travels."""

import weakref
from dataclasses import dataclass

from greenmec.inputs.scenario.own_code import Code
from greenmec.offloading.basics.errors import InputError


@dataclass(frozen=True)
class Loaded:
    value: object
    fault: str = ""  # why it could not be pickled


# The key is the identity, since a file that is read again must also be run again.
_loaded: dict[int, Loaded] = {}


def remember(code: Code, loaded: Loaded) -> Loaded:
    _loaded[id(code)] = loaded
    weakref.finalize(code, _loaded.pop, id(code), None)
    return loaded


def recall(code: Code) -> Loaded | None:
    return _loaded.get(id(code))


def require_portable(code: Code | None) -> None:
    """Before the code is to leave this process."""
    if code and (loaded := recall(code)) and loaded.fault:
        raise InputError(loaded.fault)
