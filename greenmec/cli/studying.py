"""`greenmec report`, `compare`, `sweep` and `figures`."""

from pathlib import Path
from typing import Annotated

import typer

from greenmec.cli import options

commands = typer.Typer()


@commands.command()
def report(
    run: options.RunFolder,
    scenario: Annotated[
        Path | None, typer.Option(help="For the map, if the run folder has no scenario.")
    ] = None,
) -> None:
    """Write RUN/report.html, one file that works offline.

    \b
    Example:
      greenmec report runs/first
    """
    from analysis.report import write_report

    print(f"Wrote {write_report(run, scenario)}")
