"""Distributed green offloading in virtualized small cell networks. See docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from greenmec._public import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # On demand, so that `greenmec --help` does not wait for NumPy.
    if name == "__all__" or not name.startswith("_"):
        public = import_module("greenmec._public")
        if name == "__all__" or name in public.__all__:
            return getattr(public, name)
    raise AttributeError(f"module 'greenmec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return ["__version__", *__getattr__("__all__")]
