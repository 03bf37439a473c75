"""How the launcher service and an agent's container talk: through files in that agent's volume.

Volumes outlive an `up`, and Compose 1.29 takes a service that has exited for a healthy one. So each
launcher draws a token that every note carries, and each side shows that it is alive by holding a
lock, which ends with its process. Nothing from an earlier `up` can pass for this one's.
"""

import fcntl
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from greenmec.offloading.basics.files import reserve_room, write_in_room, writing

# Signs of life.
LAUNCHER, CONTAINER = "launcher.alive", "container.alive"
# Notes: the launcher says "run", "end" (a live run) and "exit", and the container says "done".
RUN, END, EXIT, DONE = "run.json", "end.json", "exit.json", "done.json"
POLL_S = 0.1


def living(path: Path) -> str | None:
    """The token of the process that holds this sign of life, if one does."""
    with suppress(FileNotFoundError), path.open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return file.read()
    return None


@dataclass(frozen=True)
class Mailbox:
    volume: Path
    token: str

    @contextmanager
    def alive_as(self, side: str) -> Iterator[None]:
        reserve_room(self.volume / (EXIT if side == LAUNCHER else DONE))
        fresh = self.volume / f".{side}"
        with writing(fresh):
            fresh.write_text(self.token)
        with fresh.open() as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            fresh.replace(self.volume / side)
            yield

    def is_alive(self, side: str) -> bool:
        return living(self.volume / side) == self.token

    def put(self, note: str, **contents: Any) -> None:
        write_in_room(self.volume / note, json.dumps({"token": self.token, **contents}).encode())

    def get(self, note: str) -> dict[str, Any] | None:
        with suppress(FileNotFoundError, ValueError):
            contents: dict[str, Any] = json.loads((self.volume / note).read_bytes())
            if contents["token"] == self.token:
                return contents
        return None
