"""Tags, by which checkpoints and live traces name a class, so that it can move and be renamed.

A tag never changes, and is never given to another class. The names of the fields are stored too:
to rename or remove one, upgrade it in `agents/runtime/older_checkpoints.py`.
"""

from collections.abc import Callable
from typing import TypeVar

Kind = TypeVar("Kind", bound=type)

CLASSES: dict[str, type] = {}
TAGS: dict[type, str] = {}


def stored_as(tag: str) -> Callable[[Kind], Kind]:
    def register(kind: Kind) -> Kind:
        CLASSES[tag], TAGS[kind] = kind, tag
        return kind

    return register
