"""The user's own modules that a method or policy imports, found without running any of them.

A module is the user's own unless it belongs to Python, to greenmec or to an installed package.
"""

import ast
import hashlib
import importlib.util
import site
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from greenmec.agents.loading.pickles import names_in
from greenmec.inputs.scenario.own_code import SOURCE, Code
from greenmec.offloading.basics.files import read_bytes


def digest_of_imports(name: str, code: Code | None) -> str:
    """Changes with each module that "module:NAME" or the code imports, directly or not."""
    if code is None:
        due = [name.partition(":")[0]] if ":" in name else []
    elif code.main.endswith(SOURCE):
        due = [module for text in code.files.values() for module in _imported_by(text, "")]
    else:
        due = names_in(code)
    # A file may put its own folder on the path only as it runs.
    beside = [str(code.folder)] if code and code.folder else []
    sources: dict[str, bytes] = {}
    while due:
        for spec in _own_modules(due.pop(), beside):
            if spec.name not in sources and spec.origin:
                sources[spec.name] = source = read_bytes(Path(spec.origin))
                due += _imported_by(source, spec.parent or "")
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest() if sources else ""


def _imported_by(source: str | bytes, package: str) -> Iterator[str]:
    """Also within functions. A name after `from ... import` may be a module, so it counts too."""
    with suppress(SyntaxError, ValueError, ImportError):  # told when the module is run
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                yield from (f"{module}.{alias.name}" for alias in node.names)


def _own_modules(dotted: str, beside: list[str]) -> Iterator[ModuleSpec]:
    """Each package along the name, and the module at its end."""
    name, *rest = dotted.split(".")
    if not name.isidentifier() or name in (*sys.stdlib_module_names, "greenmec", "__main__"):
        return
    spec = None
    with suppress(ValueError, ImportError):  # a module made in memory has no spec
        spec = importlib.util.find_spec(name) or PathFinder.find_spec(name, beside)
    while spec and not _is_installed(spec):
        if spec.has_location:
            yield spec
        if not (rest and spec.submodule_search_locations):
            return
        spec = _submodule(spec, rest.pop(0))


def _submodule(package: ModuleSpec, name: str) -> ModuleSpec | None:
    # Sought by its last name, since the finder would otherwise want the package imported.
    if spec := PathFinder.find_spec(name, list(package.submodule_search_locations or [])):
        if spec.submodule_search_locations:
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        spec.name = f"{package.name}.{name}"
    return spec


def _is_installed(spec: ModuleSpec) -> bool:
    folders = [*site.getsitepackages(), site.getusersitepackages()]
    return any(Path(spec.origin or "").is_relative_to(folder) for folder in folders)
