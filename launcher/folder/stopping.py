"""How `greenmec stop` reaches the launcher of a run: by a file in the folder that it holds.

A process id would not do, since the folder may be shared with another machine or a container.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from greenmec.agents.hosting.signals import interrupting_signals
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.files import locked, writing

REQUEST, ANSWER = ".stop", ".stopping"  # the launcher renames the first to the second
_POLL_S = 0.2
_ANSWER_S = 30.0


@contextmanager
def heeding_stop(folder: Path) -> Iterator[None]:
    """A request then acts as Ctrl-C does, unless the program has other plans for its signals."""
    over, numbers, caller = threading.Event(), interrupting_signals(), threading.get_ident()

    def await_request() -> None:
        while numbers and not over.wait(_POLL_S):
            with suppress(OSError):
                (folder / REQUEST).replace(folder / ANSWER)
                signal.pthread_kill(caller, numbers[0])
                return

    _withdraw(folder)
    threading.Thread(target=await_request, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def stop_launcher(folder: Path) -> bool:
    """Returns once no launcher holds the folder, and says if one did."""
    if not has_launcher(folder):
        return False
    give_up_at = time.monotonic() + _ANSWER_S
    try:
        while has_launcher(folder):
            if not (folder / ANSWER).exists():
                if time.monotonic() > give_up_at:
                    raise GreenmecError(
                        f"the program that uses {folder} does not answer. It is suspended, or "
                        "handles its signals itself, so end it where it runs"
                    )
                with writing(folder / REQUEST):
                    (folder / REQUEST).touch()
            time.sleep(_POLL_S)
    finally:
        _withdraw(folder)
    return True


def has_launcher(folder: Path) -> bool:
    with suppress(InputError), locked(folder, ""):
        return False
    return folder.is_dir()


def _withdraw(folder: Path) -> None:
    for name in (REQUEST, ANSWER):
        with suppress(OSError):
            (folder / name).unlink()
