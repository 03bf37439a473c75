"""What an agent is doing, in a small file that it replaces each second."""

import json
import threading
import time
from contextlib import suppress
from typing import Any

from greenmec.agents.runtime.participant import Participant
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.storage import Storage

FORMAT = 1
EVERY_S = 1.0


def file_name(agent: str) -> str:
    return f"logs/{agent}.status.json"


class StatusFile:
    """The transport's thread writes it too, so that a long computation is not taken for a death."""

    def __init__(self, participant: Participant, storage: Storage) -> None:
        self._participant, self._storage = participant, storage
        self._lock, self._due = threading.Lock(), 0.0

    def update(self, *, computing: bool = False) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due = now + EVERY_S
            joining = bool(self._participant.yet_to_join)
            self._write("computing" if computing else "joining" if joining else "running")

    def close(self) -> None:
        self._due, shutdown = float("inf"), self._participant.shutdown
        self._write(f"ended: {shutdown.end.status}" if shutdown else "stopped")

    def _write(self, state: str) -> None:
        participant, now = self._participant, time.monotonic()
        stages, presence = participant.stages, participant.presence
        awaited = list(participant.yet_to_join or filter(None, [stages.awaited]))
        status: dict[str, Any] = {
            "format": FORMAT,
            "agent": participant.name,
            "agents": list(participant.bundle.manifest.agents),
            "time": time.time(),
            "state": state,
            "period": stages.period,
            "iteration": stages.agent.iteration,
            "waits_for": awaited if state in ("joining", "running") else [],
            "heard_s_ago": {peer: round(now - at, 3) for peer, at in dict(presence.heard).items()},
        }
        with self._lock, suppress(GreenmecError):  # a full disk is reported by a write that matters
            self._storage.write(file_name(participant.name), json.dumps(status).encode())
