"""Every name that `import greenmec` offers."""

from greenmec.agents.methods.method import Method
from greenmec.agents.roles import Coordinator, DataCenter, Inp, Mvno
from greenmec.agents.roles.agent import Stage
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import GreenmecError, InputError, InputWarning
from greenmec.offloading.results.result import Assignment, Result
from greenmec.protocol.messages.payload import Along, Payload
from greenmec.running import check, clean, load_result, resume, run, status, stop
from greenmec.session import Session
from greenmec.studies import (
    baseline,
    compare,
    energy_bound,
    report,
    sweep,
    trace_messages,
    trace_stats,
)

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
    "Session",
    "Stage",
    "baseline",
    "check",
    "clean",
    "compare",
    "energy_bound",
    "load_result",
    "report",
    "resume",
    "run",
    "status",
    "stop",
    "sweep",
    "trace_messages",
    "trace_stats",
]
