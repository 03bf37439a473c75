"""The main process of an agent's container.

It starts the agent when the launcher service says so, and keeps it alive. Then it stays until it is
told to exit, because Compose may stop every container as soon as one exits.
"""

import signal
import sys
import threading
import time
from dataclasses import asdict
from pathlib import Path

from greenmec.launcher.compose import mailbox
from greenmec.launcher.compose.mailbox import CONTAINER, DONE, EXIT, LAUNCHER, POLL_S, RUN, Mailbox
from greenmec.launcher.local.supervisor import Child, Supervisor
from greenmec.offloading.basics.errors import INTERRUPTED, GreenmecError
from greenmec.offloading.basics.names import COORDINATOR

OUT = "out"
LAUNCHER_PATIENCE_S = 60.0


def main(name: str, bundle: Path, work: Path) -> int:
    stop = threading.Event()
    for number in (signal.SIGWINCH, signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    # If the launcher is replaced, as by an `up` with other settings, the next one is served.
    while token := _launchers_token(work, stop):
        if (code := _serve(name, bundle, Mailbox(work, token), stop)) is not None:
            return code
    if stop.is_set():
        return INTERRUPTED
    if name != COORDINATOR:
        return 0  # Docker would restart a failure, to no use
    print("error: the launcher service is not running, so there is no result; see its log")
    return GreenmecError.exit_code


def _launchers_token(work: Path, stop: threading.Event) -> str | None:
    give_up_at = time.monotonic() + LAUNCHER_PATIENCE_S
    while not stop.is_set() and time.monotonic() < give_up_at:
        if token := mailbox.living(work / LAUNCHER):
            return token
        time.sleep(POLL_S)
    return None


def _serve(name: str, bundle: Path, notes: Mailbox, stop: threading.Event) -> int | None:
    """The exit code that the launcher gives, or None if it goes away or the container must stop."""
    # The coordinator's log shows the progress; the others' would only bury it.
    with notes.alive_as(CONTAINER), Supervisor(0, print, echo=name == COORDINATOR) as supervisor:
        while True:
            gone = stop.is_set() or not notes.is_alive(LAUNCHER)  # first, as it writes, then goes
            if last := notes.get(EXIT):
                supervisor.stop()
                if last["text"]:
                    print(last["text"])
                return int(last["code"])
            if gone:
                return None
            if not supervisor.children and (order := notes.get(RUN)) and not notes.get(DONE):
                supervisor.restarts = order["restarts"]
                arguments = [f"--out={notes.volume / OUT}", f"--key={notes.volume / order['key']}"]
                supervisor.start(Child(name, bundle, arguments))
            for exit in supervisor.poll(POLL_S):
                notes.put(DONE, exit=asdict(exit))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path("/bundle"), Path("/work")))
