"""Messages and stored records as tables, with their types as another language would see them."""

import re
from collections.abc import Iterator
from types import ModuleType, NoneType, UnionType
from typing import Annotated, Any, Literal, NotRequired, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.formats import without_what_older_formats_implied
from greenmec.offloading.model.settings import Shared
from greenmec.protocol.messages.payload import LARGEST, Along, Payload, Unit
from tools.reference.docstrings import attribute_doc, constant_docs, doc
from tools.reference.markdown import code, document, table

_PLAIN = {bool: "bool", int: "int", float: "float", str: "str", bytes: "bin", NoneType: "nil"}
_LIMITS = "ge", "le", "lt", "min_length", "max_length"


def type_in_words(annotation: Any, *marks: Any) -> str:
    """`marks` are what `Annotated` or pydantic has attached to it."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if annotation == Floats:
        return "floats" if all(getattr(mark, "signed", True) for mark in marks) else "floats ≥ 0"
    if annotation == Ints:
        return "ints"
    if origin in (Annotated, NotRequired):
        return type_in_words(*parts, *marks)
    if origin in (Union, UnionType):
        return " or ".join(type_in_words(part, *marks) for part in parts)
    if origin is Literal:
        return " or ".join(code(_spelled(part)) for part in parts)
    if origin is dict:
        return "map" if parts[1] is Any else f"map of str to {_item(parts[1])}"
    limits = _limits(marks)
    if origin is tuple:
        return f"list of {len(parts)} {_item(parts[0])}"
    if origin is list:
        return f"list of {_length(limits)}{_item(parts[0])}"
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return "map"
    return _PLAIN[annotation] + (_range(limits) if annotation in (int, float) else "")


def _item(annotation: Any) -> str:
    words = type_in_words(annotation)
    return f"({words})" if " " in words else words


def _spelled(value: object) -> str:
    return "nil" if value is None else str(value).lower() if type(value) is bool else str(value)


def _limits(marks: tuple[Any, ...]) -> dict[str, Any]:
    """A later mark narrows an earlier one."""
    flat = [one for mark in marks for one in getattr(mark, "metadata", [mark])]
    return {key: getattr(one, key) for one in flat for key in _LIMITS if hasattr(one, key)}


def _range(limits: dict[str, Any]) -> str:
    """Without the limits that hold for every number."""
    low = limits.get("ge", -LARGEST)
    high = limits["lt"] - 1 if "lt" in limits else limits.get("le", LARGEST)
    if high < 2**52:
        return f" from {low:,} to {high:,}"
    return f" ≥ {low:,}" if low > -LARGEST else ""


def _length(limits: dict[str, Any]) -> str:
    low, high = limits.get("min_length", 0), limits.get("max_length")
    if high is None:
        return f"at least {low} " if low else ""
    return f"{low} " if low == high else f"{low} to {high:,} " if low else f"up to {high:,} "


def _units(annotation: Any) -> Iterator[str]:
    if isinstance(annotation, Unit):
        yield annotation.name
    for part in get_args(annotation):
        yield from _units(part)


def payloads_in(module: ModuleType) -> list[type[Payload]]:
    """Those that it defines and that can travel, in their order."""
    return [
        kind
        for kind in vars(module).values()
        if isinstance(kind, type) and issubclass(kind, Payload) and "kind" in vars(kind)
        if kind.__module__ == module.__name__
    ]


def route_and_purpose(payload: type[Payload]) -> tuple[str, str]:
    if not (parts := re.fullmatch(r"([^:\n]+ → [^:\n]+): (.+)", doc(payload), re.S)):
        raise LookupError(f'the docstring of {payload} must begin with "Sender → receiver: "')
    purpose = parts[2]
    return parts[1], purpose[0].upper() + purpose[1:]


def _field_row(payload: type[Payload], name: str, field: FieldInfo) -> list[str]:
    words = type_in_words(field.annotation, *field.metadata)
    if name in payload.added_later:
        words = f"{words.removesuffix(' or nil')}, or left out"
    elif not field.is_required():
        words += f"; default {'empty' if field.default == '' else _spelled(field.default)}"
    axis, unit = (
        "",
        "".join(u for part in (field.annotation, *field.metadata) for u in _units(part)),
    )
    for along in (mark for mark in field.metadata if isinstance(mark, Along)):
        axis, unit = (
            code(along.axis),
            along.unit or (f"index into `{along.into}`" * bool(along.into)),
        )
    return [code(name), words, axis, unit, field.description or attribute_doc(payload, name)]


def message(payload: type[Payload]) -> str:
    route, purpose = route_and_purpose(payload)
    rows = [_field_row(payload, name, field) for name, field in payload.model_fields.items()]
    form = ", always dense" if payload.always_dense else ""
    return document(
        f"### {code(payload.kind)}",
        f"**{route}**, step {code(payload.step)}{form}. {purpose}",
        table(("Field", "Type", "Axis", "Unit", "Meaning"), rows) if rows else "It has no fields.",
    )


def messages_of(module: ModuleType) -> str:
    return document(doc(module), *map(message, payloads_in(module)))


def left_out_of_a_greeting() -> dict[str, Any]:
    """Found by offering each setting's likely values to the code that leaves them out."""
    found = {}
    for name, section in Shared.model_fields.items():
        for model in (section.annotation, *get_args(section.annotation)):
            for key, field in getattr(model, "model_fields", {}).items():
                choices = get_args(field.annotation) * (get_origin(field.annotation) is Literal)
                plain = {bool: (False, True), int: (0,)}.get(field.annotation, ())
                for value in (*choices, *plain, field.default):
                    kept = without_what_older_formats_implied({name: {key: value}})[name]
                    if value is not None and not kept:
                        found[f"{name}.{key}"] = value
    return found


def greeting_table() -> str:
    rows = ((code(key), code(_spelled(value))) for key, value in left_out_of_a_greeting().items())
    return table(("Key", "Left out if it is"), rows)


def record(kind: type, heading: str = "Key", without: tuple[str, ...] = ()) -> str:
    """A model, typed dict or named tuple that is stored: its docstring, and its fields."""
    if issubclass(kind, BaseModel):
        hints = {name: field.annotation for name, field in kind.model_fields.items()}
        optional = {name for name, field in kind.model_fields.items() if field.default is None}
    else:
        hints, optional = get_type_hints(kind), getattr(kind, "__optional_keys__", set())
    rows = []
    for name in (name for name in hints if name not in without):
        words = type_in_words(hints[name])
        words = f"{words.removesuffix(' or nil')}, or left out" if name in optional else words
        rows.append((code(name), words, attribute_doc(kind, name)))
    return document(doc(kind), table((heading, "Type", "Meaning"), rows))


def events(*words: tuple[ModuleType, tuple[str, ...]]) -> str:
    """For each module, the values of its constants."""
    rows = [
        (code(word), constant_docs(module)[word.upper()]) for module, own in words for word in own
    ]
    return table(("Event", "Meaning"), rows)
