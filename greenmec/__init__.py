"""Distributed green offloading in virtualized small cell networks.

Begin with `greenmec.run()`. docs/reference/python-api.md lists every name.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from greenmec._public import *  # noqa: F403
    from greenmec.analysis.bound.run import EnergyBound as EnergyBound
    from greenmec.analysis.policies.network import Network as Network
    from greenmec.gym import OffloadingEnv as OffloadingEnv

__version__ = "0.1.0"
# Not in `__all__`: two would bring SciPy to every program, and the third needs an extra.
_APART = {
    "EnergyBound": "greenmec.analysis.bound.run",
    "Network": "greenmec.analysis.policies.network",
    "OffloadingEnv": "greenmec.gym",
}


def __getattr__(name: str) -> Any:
    # On demand, so that `greenmec --help` does not wait for NumPy.
    if name in _APART:
        return getattr(import_module(_APART[name]), name)
    if name == "__all__" or not name.startswith("_"):
        public = import_module("greenmec._public")
        if name == "__all__" or name in public.__all__:
            return getattr(public, name)
    raise AttributeError(f"module 'greenmec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return ["__version__", *__getattr__("__all__")]
