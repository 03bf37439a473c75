"""Progress on standard error: one live line on a terminal, and plain lines elsewhere."""

import os
import shutil
import sys
import time

_PLAIN_LINE_S = 1.0


class StatusLine:
    def __init__(self) -> None:
        self._live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._shown = False
        self._due = 0.0

    def __enter__(self) -> "StatusLine":
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()

    def show(self, text: str) -> None:
        if self._live:
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\033[K{text[:width]}", end="", file=sys.stderr, flush=True)
            self._shown = True
        elif time.monotonic() >= self._due:
            self._due = time.monotonic() + _PLAIN_LINE_S
            print(text, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._shown:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
            self._shown = False

    def note(self, text: str) -> None:
        self.clear()
        print(text, file=sys.stderr, flush=True)
