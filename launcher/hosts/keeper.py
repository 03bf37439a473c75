"""Keeps one agent running on its host, whether or not a launcher is connected."""

import json
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from greenmec.launcher.local.supervisor import Child, Supervisor
from greenmec.offloading.basics.files import write_atomically

BUNDLE, OUT = "bundle", "out"
LOCK, STOP, NEWS = "keeper.lock", "stop", "keeper.json"
ENDED_WELL = 0, 3, 4  # the exit codes of a run with a result
NO_NEWS: dict[str, Any] = {"notes": [], "code": None, "fate": ""}
_SECRET = "secret.key"  # as in a bundle, whose module would cost each keeper NumPy's memory


def keep(
    home: Path,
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
        news["notes"] += filter(None, [note])
        write_atomically(home / NEWS, json.dumps(news).encode())

    with Supervisor(restarts, tell, echo=echo) as supervisor:
        supervisor.start(Child(agent, home / BUNDLE, [f"--out={home / OUT}", f"--key={key}"]))
        while supervisor.running and not stopped():
            for child in supervisor.poll(0.1):
                news |= {"code": child.exit_code, "fate": child.ending()}
                tell("")


def main(home: Path, restarts: int) -> None:
    key, terminated = home / BUNDLE / _SECRET, threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: terminated.set())
    keep(home, home.name, key, restarts, lambda: terminated.is_set() or (home / STOP).exists())
    if not terminated.is_set():  # after a reboot the launcher starts it again, with this key
        key.unlink(missing_ok=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
