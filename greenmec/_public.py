"""Every name that `import greenmec` offers."""

from agents.agent import Stage
from agents.methods import Method
from agents.roles import Coordinator, DataCenter, Inp, Mvno
from greenmec.running import check, load_result, resume, run
from launcher.observer import Observer
from offloading.arrays import Floats, Ints
from offloading.errors import GreenmecError, InputError, InputWarning
from offloading.result import Assignment, Result
from offloading.scenario import Scenario
from protocol.payload import Along, Payload

__all__ = [
    "Along",
    "Assignment",
    "Coordinator",
    "DataCenter",
    "Floats",
    "GreenmecError",
    "Inp",
    "InputError",
    "InputWarning",
    "Ints",
    "Method",
    "Mvno",
    "Observer",
    "Payload",
    "Result",
    "Scenario",
    "Stage",
    "check",
    "load_result",
    "resume",
    "run",
]
