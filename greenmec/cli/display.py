"""How a command shows a run: its progress, and its end."""

from typing import Any, NoReturn

import typer

from greenmec.cli.progress import StatusLine
from greenmec.launcher.folder.summary import summary
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import describe_row


class Display(Observer):
    def __init__(self, line: StatusLine) -> None:
        self._line = line

    def note(self, text: str) -> None:
        self._line.note(text)

    def progress(self, row: dict[str, Any]) -> None:
        self._line.show(describe_row(row))


def conclude(result: Result, *, as_json: bool, go_on: str | None = None) -> NoReturn:
    print(result.to_json().rstrip() if as_json else summary(result, go_on=go_on))
    raise typer.Exit(result.exit_code)
