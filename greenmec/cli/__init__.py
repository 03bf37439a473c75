"""The command line. Each command imports what it needs when it is called, to start quickly."""

import gc
import os
import signal
import sys
import warnings
from typing import Annotated

import typer

from greenmec import __version__
from greenmec.agents.hosting.garbage import collect_rarely
from greenmec.agents.hosting.signals import on_termination
from greenmec.agents.loading.faults import own_fault
from greenmec.cli import deploying, scenarios, studying, tracing, watching
from greenmec.cli.progress import ReadingBar
from greenmec.offloading.basics.errors import GreenmecError, show_warnings_plainly
from greenmec.offloading.basics.progress import listener

app = typer.Typer(
    name="greenmec",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(scenarios.commands)
app.add_typer(deploying.commands)
app.add_typer(watching.commands)
app.add_typer(studying.commands)
app.add_typer(tracing.commands, name="trace")


def _keep_summaries_whole(group: typer.Typer) -> None:
    """In a list of commands, click cuts a summary that it derives itself, but wraps a given one."""
    for command in group.registered_commands:
        command.short_help = (command.callback.__doc__ or "").partition("\n")[0]
    for inner in group.registered_groups:
        if inner.typer_instance:
            _keep_summaries_whole(inner.typer_instance)


_keep_summaries_whole(app)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"greenmec {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Operators, providers and a data center negotiate where phones offload, for least energy.

    \b
    Example:
      greenmec run --out runs/first
    """


def main() -> None:
    # Threads do not help arrays of this size, and starting them costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_rarely()
    on_termination(signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    show_warnings_plainly()
    listener.set(bar := ReadingBar())
    warnings.showwarning = bar.make_way_for(warnings.showwarning)
    try:
        app(prog_name="greenmec")
    except GreenmecError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except Exception as error:
        if not (fault := own_fault(error)):
            raise
        print(f"error: {fault}", file=sys.stderr)
        sys.exit(GreenmecError.exit_code)
    finally:
        gc.freeze()  # spares Python a search for garbage on its way out
