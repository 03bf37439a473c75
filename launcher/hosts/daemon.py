"""The daemon that supervises one agent on its host, whether or not a launcher is connected."""

import json
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from greenmec.launcher.local.supervisor import Child, Supervisor
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.files import reserve_room, write_atomically, write_in_room

BUNDLE, OUT = "bundle", "out"
LOCK, STOP, NEWS = "keeper.lock", "stop", "keeper.json"
END = "end"  # asks the coordinator of a live run for its result
# Stacks and hosts of earlier runs use these keys too, except that they lack "error".
NO_NEWS: dict[str, Any] = {"notes": [], "code": None, "fate": "", "error": ""}
_SECRET = "secret.key"  # as in a bundle, whose module would cost each daemon NumPy's memory


def supervise(
    folder: Path,
    agent: str,
    key: Path,
    restarts: int,
    stopped: Callable[[], bool],
    *,
    echo: bool = False,
) -> None:
    """Until the agent has ended for good, which the news then tell, or until `stopped`."""
    news: dict[str, Any] = NO_NEWS | {"notes": []}

    def tell(note: str) -> None:
        news["notes"].append(note)
        with suppress(GreenmecError):  # the last news will have this note too
            write_atomically(folder / NEWS, json.dumps(news).encode())

    reserve_room(folder / NEWS)
    with Supervisor(restarts, tell, echo=echo) as supervisor:
        supervisor.start(Child(agent, folder / BUNDLE, [f"--out={folder / OUT}", f"--key={key}"]))
        is_ending = False
        while supervisor.running and not stopped():
            if not is_ending and (folder / END).exists():
                is_ending = True
                supervisor.ask_to_end()
            for exit in supervisor.poll(0.1):
                news |= {"code": exit.code, "fate": exit.description, "error": exit.error}
                write_in_room(folder / NEWS, json.dumps(news).encode())


def main(folder: Path, restarts: int) -> None:
    key, terminated = folder / BUNDLE / _SECRET, threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: terminated.set())

    def stopped() -> bool:
        return terminated.is_set() or (folder / STOP).exists()

    supervise(folder, folder.name, key, restarts, stopped)
    if not terminated.is_set():  # after a reboot the launcher starts it again, with this key
        key.unlink(missing_ok=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
