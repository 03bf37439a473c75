"""The signals that ask a process to stop."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_ECHO_S = 2.0  # tools such as `timeout` send one signal twice


def on_termination(handler: Callable[[int, FrameType | None], object]) -> None:
    """Handle SIGTERM, and the SIGHUP of a closed terminal unless `nohup` has turned that off."""
    signal.signal(signal.SIGTERM, handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, handler)


def interrupting_signals() -> list[signal.Signals]:
    """Those that would raise `KeyboardInterrupt` in this thread."""
    return [
        number
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if signal.getsignal(number) is signal.default_int_handler
        and threading.current_thread() is threading.main_thread()
    ]


@contextmanager
def leaving_on_hangup() -> Iterator[None]:
    """A closed terminal ends this process at once, and not the run that it follows."""
    if is_caught := signal.SIGHUP in interrupting_signals():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
    try:
        yield
    finally:
        if is_caught:
            signal.signal(signal.SIGHUP, signal.default_int_handler)


@contextmanager
def noting_interrupts() -> Iterator[list[float]]:
    """A signal that would raise `KeyboardInterrupt` only adds its time to the list.

    A later one does raise it, so that the user always has the last word.
    """
    times: list[float] = []

    def note(*_: object) -> None:
        times.append(time.monotonic())
        if times[-1] - times[0] > _ECHO_S:
            raise KeyboardInterrupt

    numbers = interrupting_signals()
    try:
        for number in numbers:
            signal.signal(number, note)
        yield times
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)
