"""Run the user's code, and take the method or policy from it."""

import builtins
import linecache
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from greenmec.agents.loading.faults import in_words, note_own_line, own_fault
from greenmec.agents.loading.loaded import Loaded, recall, remember
from greenmec.inputs.scenario.own_code import PICKLE, SOURCE, Code
from greenmec.offloading.basics.errors import GreenmecError, InputError

_is_loading = ContextVar("is_loading", default=False)


@contextmanager
def _being_loaded() -> Iterator[None]:
    token = _is_loading.set(True)
    try:
        yield
    finally:
        _is_loading.reset(token)


def refuse_while_loading() -> None:
    """Or each agent would start a run of its own, and each of those agents too."""
    if _is_loading.get():
        raise InputError('it starts a run when imported; put that under if __name__ == "__main__"')


@contextmanager
def _telling_faults(what: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        note_own_line(error)
        if (fault := own_fault(error)) is None and isinstance(error, GreenmecError):
            raise
        raise InputError(f"{what} cannot be loaded: {fault or in_words(error)}") from None


def from_module(module: str, attribute: str) -> Any:
    with _telling_faults(module):
        try:
            return getattr(import_module(module), attribute, None)
        except ModuleNotFoundError as error:
            if not f"{module}.".startswith(f"{error.name}."):
                raise
            raise InputError(
                f"{error}; is its folder on PYTHONPATH? A path, as in dir/{module}.py, needs none"
            ) from None


def from_code(code: Code) -> object:
    """The code is run only the first time."""
    return (recall(code) or remember(code, Loaded(_run(code)))).value


def _run(code: Code) -> object:
    with _telling_faults(code.main), _being_loaded():
        if code.main.endswith(PICKLE):
            from greenmec.agents.loading.pickles import unpacked

            return unpacked(code)
        module = _Modules(code).load(code.main.removesuffix(SOURCE))
        return getattr(module, code.attribute or "METHOD", None)


class _Modules:
    """The files of one `Code`. They import each other, and no other code sees their names."""

    def __init__(self, code: Code) -> None:
        self._files, self._package = code.files, f"own_{code.digest()}"
        self._folder = code.folder or Path(f"<{self._package}>")
        self._modules: dict[str, ModuleType] = {}
        sys.modules[self._package] = ModuleType(self._package)  # which pickle imports first

    def load(self, name: str) -> ModuleType:
        if name not in self._modules:
            module = self._modules[name] = ModuleType(f"{self._package}.{name}")
            text, file = self._files[name + SOURCE], str(self._folder / (name + SOURCE))
            vars(module).update(
                __file__=file, __builtins__=vars(builtins) | {"__import__": self._import}
            )
            # Dataclasses, messages and checkpoints all look a class's module up by its name.
            sys.modules[module.__name__] = module
            linecache.cache[file] = len(text), None, [f"{s}\n" for s in text.split("\n")], file
            exec(compile(text, file, "exec", dont_inherit=True), vars(module))
        return self._modules[name]

    def _import(self, name: str, *others: Any, **named: Any) -> Any:
        if name + SOURCE in self._files and name not in sys.stdlib_module_names:
            return self.load(name)
        return builtins.__import__(name, *others, **named)
