"""The main process of an agent's container.

It starts the agent when the launcher service says so, and keeps it alive. Then it stays until it is
told to exit, because Compose may stop every container as soon as one exits.

A stop ends a live run. Its coordinator's container then stays for the launcher's last words too.
"""

import signal
import sys
import threading
import time
from dataclasses import asdict
from pathlib import Path

from greenmec.launcher.compose import mailbox
from greenmec.launcher.compose.mailbox import (
    CONTAINER,
    DONE,
    END,
    EXIT,
    LAUNCHER,
    POLL_S,
    RUN,
    Mailbox,
)
from greenmec.launcher.local.supervisor import Child, Supervisor
from greenmec.offloading.basics.errors import INTERRUPTED, GreenmecError
from greenmec.offloading.basics.names import COORDINATOR

OUT = "out"
LAUNCHER_PATIENCE_S = 60.0
_RESULT_S = 30.0  # for the coordinator of a live run to end it
_HEAR_THE_END_S = 2.0  # for a party, so that stopping all containers at once leaves nobody out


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
        is_live = has_ended = False
        while True:
            is_stopped = stop.is_set()
            if is_live and supervisor.running and (is_stopped or notes.get(END)):
                has_ended = _sees_the_end(name, supervisor, notes)
                if not has_ended:
                    stop.set()
                    return None
            if is_stopped and has_ended and name != COORDINATOR:
                return 0
            # First, as the launcher writes, then goes.
            gone = (is_stopped and not has_ended) or not notes.is_alive(LAUNCHER)
            if last := notes.get(EXIT):
                supervisor.stop()
                if last["text"]:
                    print(last["text"])
                return int(last["code"])
            if gone:
                return None
            if not supervisor.children and (order := notes.get(RUN)) and not notes.get(DONE):
                supervisor.restarts, is_live = order["restarts"], order.get("is_live", False)
                arguments = [f"--out={notes.volume / OUT}", f"--key={notes.volume / order['key']}"]
                supervisor.start(Child(name, bundle, arguments))
            for exit in supervisor.poll(POLL_S):
                notes.put(DONE, exit=asdict(exit))
                has_ended = is_live and exit.succeeded


def _sees_the_end(name: str, supervisor: Supervisor, notes: Mailbox) -> bool:
    """If it does not, the agent is not done, and goes on when its container is started again."""
    supervisor.restarts = 0
    if name == COORDINATOR:
        supervisor.ask_to_end()
    give_up_at = time.monotonic() + (_RESULT_S if name == COORDINATOR else _HEAR_THE_END_S)
    while supervisor.running and time.monotonic() < give_up_at:
        for exit in supervisor.poll(POLL_S):
            if exit.succeeded:
                notes.put(DONE, exit=asdict(exit))
                return True
    return False


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path("/bundle"), Path("/work")))
