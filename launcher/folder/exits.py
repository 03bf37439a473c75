"""How an agent's process has ended. Every supervisor imports this, so it must not need NumPy."""

from dataclasses import dataclass

from greenmec.offloading.basics.errors import INTERRUPTED
from greenmec.offloading.basics.names import COORDINATOR

SUCCESS_CODES = 0, 3, 4  # the coordinator's at the end of a run; a party then exits with 0
VANISHED = -1  # stands for the code of an agent that has gone together with its supervisor
_AGENT_LOST = 5


@dataclass(frozen=True)
class Exit:
    agent: str
    code: int  # negative after a signal
    description: str  # such as "mvno-1 exited with code 1"
    error: str = ""  # the last one that it printed

    @property
    def with_its_error(self) -> str:
        return f"{self.description}: {self.error}" if self.error else self.description

    @property
    def succeeded(self) -> bool:
        return self.code in SUCCESS_CODES if self.agent == COORDINATOR else self.code == 0

    @property
    def killed(self) -> bool:
        return self.code < 0 or self.code == INTERRUPTED

    @property
    def lost_a_peer(self) -> bool:
        """An agent with a full disk has the same code, but prints an error."""
        return self.code == _AGENT_LOST and not self.error
