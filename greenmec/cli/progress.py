"""How a command shows a run: its progress, and its end."""

import os
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import typer

from greenmec.launcher.folder.summary import Source, summary
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.wording import percent
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import describe_row

_PLAIN_LINE_S = 1.0
_PATIENCE_S = 0.5  # what is read sooner gets no bar
_BAR_WIDTH = 30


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
            _write(f"\r\033[K{text[:width]}")
            self._shown = True
        elif time.monotonic() >= self._due:
            self._due = time.monotonic() + _PLAIN_LINE_S
            _write(f"{text}\n")

    def clear(self) -> None:
        if self._shown:
            _write("\r\033[K")
            self._shown = False

    def note(self, text: str) -> None:
        self.clear()
        _write(f"{text}\n")


class ReadingBar:
    """A listener for `basics.progress`."""

    def __init__(self) -> None:
        self._line = StatusLine()
        self._due: float | None = None

    def __call__(self, what: str, share: float | None) -> None:
        now = time.monotonic()
        if share is None:
            self._line.clear()
            self._due = None
        elif self._due is None:
            self._due = now + _PATIENCE_S
        elif now >= self._due:
            self._due = now + 0.1
            bar = "#" * round(share * _BAR_WIDTH)
            self._line.show(
                f"Reading {what} [{bar:.<{_BAR_WIDTH}}] {percent(share, 0, terse=True)}"
            )

    def make_way_for(self, show: Callable[..., None]) -> Callable[..., None]:
        """So that a warning begins on a line of its own."""

        def cleared(*arguments: object, **more: object) -> None:
            self._line.clear()
            show(*arguments, **more)

        return cleared


def _write(text: str) -> None:
    with suppress(OSError):  # the terminal may have been closed, and the run must still wind up
        print(text, end="", file=sys.stderr, flush=True)


class Display(Observer):
    def __init__(self, line: StatusLine) -> None:
        self._line = line

    def note(self, text: str) -> None:
        self._line.note(text)

    def progress(self, row: dict[str, Any]) -> None:
        self._line.show(describe_row(row))


def conclude(
    result: Result, source: Source = None, *, as_json: bool, go_on: str | None = None
) -> NoReturn:
    print(result.to_json().rstrip() if as_json else summary(result, source, go_on=go_on))
    raise typer.Exit(result.exit_code)
