"""Every name of `import greenmec`."""

import ast
import dataclasses
import inspect
import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import greenmec
from greenmec.agents.roles import agent
from greenmec.offloading.basics import arrays
from greenmec.offloading.model.parameters import DEVICE_KEYS, PARAMETERS
from tools.reference.docstrings import attribute_doc, constant_docs, doc
from tools.reference.markdown import code, document, table
from tools.reference.prose import fenced, marked, prose

_GROUPS = {
    "Run a scenario": "run Scenario Result Assignment load_result check Observer Session",
    "Manage a run": "resume status stop clean",
    "Study": "baseline compare sweep energy_bound EnergyBound report trace_stats trace_messages",
    "Write or learn a policy": "Network OffloadingEnv",
    "Write a method": "Method Stage Mvno Inp DataCenter Coordinator Payload Along Floats Ints",
    "Handle errors": "GreenmecError InputError InputWarning",
}
# These also have members that only greenmec itself uses. Of other classes, all are shown.
_MEMBERS = {
    "Scenario": "load from_gains replace layout",
    "Result": "folder history by_period period checked exit_code frames to_json",
    "Method": " ".join(field.name for field in dataclasses.fields(greenmec.Method)),
    "Agent": "settings mvnos inps iteration axes handed_on is_warm UNSAVED "
    "solve send broadcast receive gather next_kind hand_on",
    "Mvno": "ue sbs snr ues bits task_bits stations first_sbs links_of problem "
    "served_by cells_of rate_on top_rate longest_time local_energy finish propose",
    "Inp": "stations sbs ue servers by_mvno leave",
    "DataCenter": "leave",
    "Coordinator": "ues stations links task_bits record finish keep hint_for_next_period",
    **dict.fromkeys(("Assignment", "Payload", "Along", "GreenmecError", "InputError"), ""),
}
_MADE_BY_USERS = "Session", "OffloadingEnv", "Method", "Along"
_ALIASES = {"Stage": agent, "Floats": arrays, "Ints": arrays}
_ROLE = "It also has [what every role has](#every-role)."
_NOTES = {
    "Scenario": "[Settings](settings.md) has every table and key.",
    "Scenario.load": "A folder with a `scenario.toml` will do too.",
    "Scenario.layout": "It has `ues`, `bits`, `stations` and `links`, as a `Network` does.",
    "Result": "[Results](results.md#resultjson) has those keys. It has these attributes too.",
    "Assignment": "[Results](results.md#allocationcsv) has those columns.",
    "status": "[Results](results.md#keys-of-status) has its keys.",
    "baseline": "[Commands](commands.md#baselines) has the baselines' names.",
    "trace_stats": "[Trace statistics](trace-stats.md) has its keys.",
    "Method": "[The guide](../guides/own-method.md) has a whole example.",
    **dict.fromkeys(("Mvno", "Inp", "DataCenter", "Coordinator"), _ROLE),
}
_HEADINGS = {
    "OffloadingEnv": ("Argument", "Key"),
    "OffloadingEnv.step": ("Key",),
    "trace_messages": ("Key",),
}
_WIDTH = 88


def page() -> str:
    names = [name for group in _GROUPS.values() for name in group.split()]
    if odd := set(names) ^ {*greenmec.__all__, *greenmec._APART}:
        raise LookupError(f"the page and the package disagree on {', '.join(sorted(odd))}")
    overview = (
        (purpose, ", ".join(f"[`{name}`](#{name.lower()})" for name in group.split()))
        for purpose, group in _GROUPS.items()
    )
    return document(
        "# Python API",
        "These are the names of `import greenmec`. Its calls block and use no event loop, so they "
        "work in scripts, notebooks and `async` code alike. Wherever a scenario is expected, a "
        "path will do, or `None` for the paper's scenario. A path is a string or a `pathlib.Path`. "
        "[The guide](../guides/python.md) has examples.",
        table(["To", "Use"], overview),
        *(block for name in names for block in _section(name)),
    )


def _section(name: str) -> Iterator[str]:
    thing = getattr(greenmec, name)
    yield f"## {name}"
    if module := _ALIASES.get(name):
        yield from _alias(name, module)
    elif inspect.isfunction(thing):
        yield from _function(name, thing)
    else:
        yield from _class(thing)
    if name == "Stage":
        yield "## Every role"
        yield from _class(agent.Agent)


def _alias(name: str, module: Any) -> Iterator[str]:
    if name != "Stage":  # whose definition says nothing to a user
        lines = inspect.getsource(module).splitlines()
        yield fenced(next(line for line in lines if line.startswith(f"{name} = ")), "python")
    yield prose(constant_docs(module)[name])


def _function(title: str, function: Any) -> Iterator[str]:
    yield _signature(title.rpartition(".")[2], function)
    yield prose(doc(function), *_HEADINGS.get(title, ["Argument"]))
    yield _NOTES.get(title, "")


def _class(kind: type) -> Iterator[str]:
    name = kind.__name__
    if name in _MADE_BY_USERS:
        yield _signature(name, kind)
    elif issubclass(kind, Exception):
        bases = ", ".join(base.__name__ for base in kind.__bases__)
        yield fenced(f"class {name}({bases})", "python")
    yield prose(doc(kind), *_HEADINGS.get(name, []))
    yield _NOTES.get(name, "")
    if name == "OffloadingEnv":
        yield from _observed_columns()
    own = [n for n in inspect.get_annotations(kind) | dict(vars(kind)) if not n.startswith("_")]
    members = _MEMBERS[name].split() if name in _MEMBERS else [n for n in own if n != "metadata"]
    methods = [member for member in members if inspect.isroutine(_method(kind, member))]
    if attributes := [member for member in members if member not in methods]:
        yield table(["Attribute", "Meaning"], (_attribute(kind, one) for one in attributes))
    for method in methods:
        yield f"### {'' if kind is agent.Agent else f'{name}.'}{method}"
        yield from _function(f"{name}.{method}", getattr(kind, method))


def _method(kind: type, name: str) -> object:
    found = getattr(kind, name, None)
    return None if isinstance(found, cached_property) else found


def _attribute(kind: type, name: str) -> tuple[str, str]:
    found = inspect.getattr_static(kind, name, None)
    is_computed = isinstance(found, property | cached_property)
    return code(name), marked(doc(found) if is_computed else attribute_doc(kind, name))


def _signature(name: str, thing: Any) -> str:
    """Types are as the source has them, since each version of Python prints them differently."""
    source = (
        thing if dataclasses.is_dataclass(thing) or inspect.isroutine(thing) else thing.__init__
    )
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(source))).body
    types = {arg.arg: arg.annotation for arg in ast.walk(node) if isinstance(arg, ast.arg)}
    if isinstance(node, ast.ClassDef):
        types = {n.target.id: n.annotation for n in node.body if isinstance(n, ast.AnnAssign)}
    parts, has_star = [], False
    for one in inspect.signature(thing).parameters.values():
        if one.name == "self":
            continue
        if one.kind is one.KEYWORD_ONLY and not has_star:
            parts.append("*")
        has_star |= one.kind in (one.KEYWORD_ONLY, one.VAR_POSITIONAL)
        stars = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        default = "" if one.default is one.empty else f" = {_default(one.default)}"
        parts.append(f"{stars}{one.name}: {_type(types[one.name])}{default}")
    end = f") -> {_type(node.returns)}" if inspect.isroutine(thing) else ")"
    if len(text := f"{name}({', '.join(parts)}{end}") > _WIDTH:
        text = "\n".join([f"{name}(", *(f"    {part}," for part in parts), end])
    return fenced(text, "python")


def _type(node: Any) -> str:
    return node.value if isinstance(getattr(node, "value", None), str) else ast.unparse(node)


def _default(value: object) -> str:
    if isinstance(value, type):
        return value.__name__
    return "..." if callable(value) else repr(value).replace("'", '"')


class _Setting(str):
    """Stands in for the settings, so that a function of them gives its own formula."""

    def __getattr__(self, key: str) -> "_Setting":
        return _Setting(f"{self}.{key}".lstrip("."))

    def __mul__(self, other: object) -> "_Setting":
        return _Setting(f"{self} * {other}")


def _observed_columns() -> Iterator[str]:
    rows = []
    for key, row in PARAMETERS.items():
        usual = row.default if row.typical is None else row.typical
        shown = usual(_Setting()) if callable(usual) else f"{usual:g}"
        only = ", if it departs from the paper's model" * row.is_recent
        rows.append(
            (code("devices" if key in DEVICE_KEYS else "servers"), code(key) + only, code(shown))
        )
    yield (
        "These are the columns of `devices` and `servers`, in order. Where `task.local_j_per_bit` "
        "is 0, its default serves as u."
    )
    yield table(["Array", "Value v", "Usual value u"], rows)
