"""The four roles: the set-up and the last messages that every method shares.

A method subclasses a role and writes `solve`, which runs once all agents are ready. Its last stage
returns `self.finish(...)`.
"""

from greenmec.agents.roles.coordinator import Coordinator
from greenmec.agents.roles.inp import Inp
from greenmec.agents.roles.mvno import Mvno
from greenmec.agents.roles.party import DataCenter

__all__ = ["Coordinator", "DataCenter", "Inp", "Mvno"]
