"""Every key of a scenario, with the limits on input, the presets and the older formats."""

import json
import math
import re
from collections.abc import Iterator
from itertools import pairwise
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from greenmec import Scenario
from greenmec.inputs.mobility.timing import TraceTime
from greenmec.inputs.scenario import effects
from greenmec.inputs.scenario.template import PRESETS, meaning_and_default
from greenmec.inputs.tables.notation import Notation
from greenmec.inputs.tables.sources import COLUMNS_SETTING
from greenmec.offloading.basics import limits, units
from greenmec.offloading.basics.validation import NumberOrRange
from greenmec.offloading.model import formats
from greenmec.offloading.model.parameters import (
    COMPUTE_KEYS,
    DEVICE_KEYS,
    INFRASTRUCTURE_KEYS,
    PARAMETERS,
    QUEUE_KEYS,
    QUEUES,
    SERVER_KEYS,
)
from greenmec.offloading.model.scale import PENALTIES, TOLERANCES
from greenmec.offloading.model.settings import flatten
from tools.reference.docstrings import constant_docs, doc, for_users
from tools.reference.markdown import code, document, table

HEADINGS = "Key", "Default", "Values", "Meaning"
LATEST = Scenario().format
# The types of `units`, such as `JoulesPerBit`, by the validator that each carries.
UNITS = {
    id(get_args(kind)[1]): re.sub(r"(?<=.)(?=[A-Z])", " ", name)
    for name, kind in vars(units).items()
    if get_origin(kind) is Annotated
}
SYMBOLS = {
    "Hz": "Hertz",
    "s": "Seconds",
    "W": "Watts",
    "J": "Joules",
    "J/bit": "Joules per bit",
    "J/cycle": "Joules per cycle",
    "J/s": "Joules per second",
}


def number(value: float) -> str:
    if math.isinf(value):
        return "inf"
    if value >= 1 << 20 and math.log2(value).is_integer():
        return f"2^{math.log2(value):.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")


def written(value: Any) -> str:
    """As in a scenario file."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {written(one)}" for key, one in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(written, value))}]"
    return number(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def either(values: tuple[Any, ...]) -> str:
    *others, last = (code(written(value)) for value in values)
    return f"{', '.join(others)} or {last}" if others else last


def unwrapped(kind: Any, notes: list[Any]) -> tuple[Any, list[Any]]:
    """The type without `None`, and all that annotates it."""
    if get_origin(kind) is Annotated:
        kind, *own = get_args(kind)
        inner = [note for one in own for note in getattr(one, "metadata", [one])]
        return unwrapped(kind, notes + inner)
    if get_origin(kind) in (Union, UnionType) and type(None) in get_args(kind):
        return unwrapped(get_args(kind)[0], notes)
    return kind, notes


def span(notes: list[Any]) -> str:
    words = {"ge": "from", "gt": "above", "le": "to", "lt": "to below"}
    ends = {name: getattr(note, name) for note in notes for name in words if hasattr(note, name)}
    if ends.keys() == {"ge"}:
        return f"{number(ends['ge'])} or more"
    words["le"] = "and up to" if "gt" in ends else "to"
    return " ".join(f"{words[name]} {number(ends[name])}" for name in words if name in ends)


def values_of(kind: Any, notes: list[Any]) -> str:
    """Empty for a text, which an example shows better."""
    kind, notes = unwrapped(kind, notes)
    for note in notes:
        if isinstance(reader := getattr(note, "func", None), NumberOrRange):
            return f"{values_of(reader.number, [])}, or a range `[low, high]`"
        if note is get_args(TraceTime)[1]:
            return "Seconds, a clock or a date"
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Literal:
        return either(arguments)
    if kind is bool:
        return either((True, False))
    if origin is tuple:
        return f"{values_of(arguments[0], [])}, as `[low, high]`"
    if origin is list:
        return f"A list of {values_of(arguments[0], [])}"
    if origin is dict:
        keys = get_args(arguments[0]) if get_origin(arguments[0]) is Literal else ()
        return f"A table with any of {code(*keys)}" if keys else "A table"
    if kind in (int, float):
        plain = "A whole number" if kind is int else "A number"
        unit = next((UNITS[id(note)].capitalize() for note in notes if id(note) in UNITS), plain)
        return ", ".join(filter(None, (unit, span(notes))))
    return ""


def row(name: str, field: FieldInfo) -> list[str]:
    if not field.description:
        raise LookupError(f"{name} needs a description for the reference")
    key, (meaning, default) = name.rpartition(".")[2], meaning_and_default(field.description)
    value = field.get_default(call_default_factory=True)
    values = values_of(field.annotation, field.metadata)
    example = field.examples[0] if field.examples else None
    if key in COLUMNS_SETTING.values():
        values = "A table by the [keys of columns](columns.md)"
    if example and (isinstance(example, dict) or not values):
        values = f"{values or 'A text'}, such as {code(written(example))}"
    elif key in Notation.model_fields and values.startswith("A number"):
        values = f"A unit, or its size in SI units{values.removeprefix('A number')}"
    if name.startswith("algorithm.") and key in (*PENALTIES, *TOLERANCES):
        default = f"{code(written(value))} at the paper's scale"
    default = default or ("not set" if value in (None, {}) else code(written(value)))
    return [code(key), default, values or "A text", meaning]


def users_of(name: str) -> str:
    solvers = effects.SOLVERS_OF.get(name)
    return "all" if solvers is None else code(*solvers) or "your own"


def keys_of(name: str, section: type[BaseModel]) -> str:
    fields = section.model_fields
    rows = {
        key: compute_row(key)
        if name == QUEUES and key in QUEUE_KEYS
        else row(f"{name}.{key}", fields[key])
        for key in fields
    }
    rows = {key: cells for key, cells in rows.items() if key not in Notation.model_fields}
    if name == "algorithm":
        by_users = ([*cells, users_of(f"{name}.{key}")] for key, cells in rows.items())
        return table((*HEADINGS, "Used by"), by_users)
    for key, cells in rows.items():
        if f"{name}.{key}" in effects.SOLVERS_OF:
            cells[-1] += f" Used by: {users_of(f'{name}.{key}')}."
    return table(HEADINGS, rows.values())


def compute_row(key: str) -> list[str]:
    parameter = PARAMETERS[key]
    meaning, default = meaning_and_default(parameter.meaning)
    if not meaning or (not default and not isinstance(parameter.default, float)):
        raise LookupError(f"{parameter.table}.{key} needs a meaning, and its default in words")
    if (allowed := parameter.quantity) is None:
        return [code(key), code(written(bool(parameter.default))), either((True, False)), meaning]
    unit = SYMBOLS[allowed.unit] if allowed.unit else "A number"
    values = f"{unit}, from {number(allowed.low)} to {number(allowed.high)}"
    values += ", or `inf`" * allowed.may_be_infinite + ", or 0 for none" * allowed.may_be_zero
    return [code(key), default or code(written(parameter.default)), values, meaning]


def compute_keys() -> Iterator[str]:
    yield "These keys describe each phone and its task:"
    yield table(HEADINGS, (compute_row(key) for key in DEVICE_KEYS if key in COMPUTE_KEYS))
    yield "These describe each cell:"
    yield table(HEADINGS, (compute_row(key) for key in SERVER_KEYS if key in COMPUTE_KEYS))
    inert = " and ".join(code(key) for key in COMPUTE_KEYS if not PARAMETERS[key].acts_alone)
    yield (
        "A value other than the default departs from the paper's model, and so limits "
        "[which methods can run](../guides/servers-and-deadlines.md). "
        f"Only {inert} never depart, since they have no effect by themselves."
    )


def infrastructure_keys() -> Iterator[str]:
    yield table(HEADINGS, map(compute_row, INFRASTRUCTURE_KEYS))
    yield (
        "Energy that counts in the cost departs from the paper's model, and so does a cell that is "
        "not active. With `network_weight = 0` the energy is only reported, and keeps no method "
        "from running."
    )


def tables() -> Iterator[str]:
    """Those of a scenario, in its order."""
    remarks = {
        "topology": "See [Your own data](../guides/own-data.md). The keys under "
        "[Times and positions in files](#times-and-positions-in-files) belong in this table too.",
        "periods": "See [Moving phones](../guides/moving-phones.md) and "
        "[Live runs](../guides/live.md).",
        "mobility": "The keys from `start` on need a trace. So do those under "
        "[Times and positions in files](#times-and-positions-in-files), if they are in this table.",
        "algorithm": "[The methods](../explanation/methods.md) and "
        "[ADMM](../explanation/admm.md) explain the terms. `dual-ascent` is a baseline. A value "
        "of ρ or ε that you set is taken as it is, and does not follow the scale.",
    }
    of_parameters = {"compute": compute_keys, "infrastructure": infrastructure_keys}
    for name, section in sections().items():
        yield f"## `[{name}]`"
        yield doc(section)
        yield remarks.get(name, "")
        yield from of_parameters[name]() if name in of_parameters else [keys_of(name, section)]


def sections() -> dict[str, type[BaseModel]]:
    kinds = {key: unwrapped(one.annotation, [])[0] for key, one in Scenario.model_fields.items()}
    return {key: kind for key, kind in kinds.items() if hasattr(kind, "model_fields")}


def presets() -> Iterator[str]:
    """Each is shown by what it changes in the one before."""
    for (before, old), (name, new) in pairwise(PRESETS.items()):
        assert old.keys() <= new.keys()
        yield f"`{name}` is `{before}` with these values:"
        changes = ((key, *entry) for key, entry in new.items() if old.get(key) != entry)
        rows = ((code(key), code(written(value)), source) for key, value, source in changes)
        yield table(("Key", "Value", "Source"), rows)


def size_limits() -> str:
    meanings = constant_docs(limits)
    rows = []
    for name, value in vars(limits).items():
        if side := {"MAX_": "at most", "MIN_": "at least"}.get(name[:4]):
            shown = f"{value:,}" if isinstance(value, int) else number(value)
            rows.append((meanings[name].removesuffix("."), f"{side} {shown}"))
    return table(("What", "Limit"), rows)


def older_defaults() -> str:
    def changes(form: int, *, live: bool) -> dict[str, Any]:
        old, new = (
            flatten(Scenario(format=one, periods={"live": live}).model_dump(exclude={"format"}))
            for one in (form, form + 1)
        )
        return {key: value for key, value in old.items() if value != new[key]}

    rows = []
    for form in range(LATEST - 1, 0, -1):
        always = changes(form, live=False)
        for key, value in changes(form, live=True).items():
            setting = code(f"{key} = {written(value)}") + " in a live run" * (key not in always)
            rows.append((f"1 to {form}" if form > 1 else 1, setting))
    return table(("Formats", "Default"), rows)


def page() -> str:
    fields = Scenario.model_fields
    return document(
        "# Settings",
        "A scenario is a TOML file with the tables below. Every key is optional, and an unknown "
        "key is an error. The defaults are the paper's network. `greenmec init` writes them all "
        "to a file, and `--set` changes any key for one command:",
        '```sh\ngreenmec run --set topology.ues_per_mvno=10 --set "radio.bandwidth_hz=20 MHz"\n```',
        "The [glossary](glossary.md) has the terms, and [the model](../explanation/model.md) the "
        "symbols.",
        "## Values and units",
        for_users(units),
        "## Keys above the tables",
        table(HEADINGS, (row(key, fields[key]) for key in fields if key not in sections())),
        *tables(),
        "## Times and positions in files",
        doc(Notation),
        "[Input files](input-files.md) says what is understood without them.",
        table(HEADINGS, (row(key, field) for key, field in Notation.model_fields.items())),
        "## Settings without effect",
        for_users(effects),
        "## Presets",
        "`greenmec init --preset NAME` writes a scenario whose values fit together, and "
        "`greenmec run --preset NAME` runs it as it is. "
        f"`{next(iter(PRESETS))}` has the defaults.",
        *presets(),
        "## Limits",
        for_users(limits),
        size_limits(),
        "## Older formats",
        f"A scenario without `format` is of format {LATEST}.",
        for_users(formats),
        older_defaults(),
        "[Upgrading](../guides/upgrading.md) says how to leave an older format.",
    )
