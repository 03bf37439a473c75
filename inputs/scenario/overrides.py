"""Settings given as text, such as `task.bits=5e6`."""

import tomllib
from collections.abc import Iterable
from typing import Any

from greenmec.offloading.basics.errors import InputError


def split_setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r} is not KEY=VALUE, such as task.bits=5e6")
    return key.strip(), value.strip()


def table_and_key(dotted: str) -> str:
    """An entry, such as `topology.ue_columns.id`, counts as its key."""
    return ".".join(dotted.split(".")[:2])


def parse_value(text: str) -> Any:
    """As in a scenario file, except that a word needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return text


def parse_settings(texts: Iterable[str]) -> dict[str, Any]:
    return {key: parse_value(value) for key, value in map(split_setting, texts)}
