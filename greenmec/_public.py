"""Every name that `import greenmec` offers."""

from agents.agent import Stage
from agents.methods import Method
from agents.roles import Coordinator, DataCenter, Inp, Mvno
from greenmec.running import check, load_result, resume, run
from greenmec.studies import baseline, compare, report, sweep, trace_messages, trace_stats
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
    "baseline",
    "check",
    "compare",
    "load_result",
    "report",
    "resume",
    "run",
    "sweep",
    "trace_messages",
    "trace_stats",
]
