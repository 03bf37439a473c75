"""The command line. Each command imports what it needs when it is called, to start quickly."""

import gc
import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from greenmec import __version__
from greenmec.agents.hosting.garbage import collect_rarely
from greenmec.agents.hosting.signals import on_termination
from greenmec.agents.loading.faults import own_fault
from greenmec.cli import deploying, scenarios, studying, tracing, watching
from greenmec.cli.progress import ReadingBar
from greenmec.offloading.basics.errors import GreenmecError, show_warnings_plainly
from greenmec.offloading.basics.progress import listener

HEADINGS = {
    "Run and look": ("run", "init", "inspect", "report", "trace"),
    "While a run is going": ("status", "watch", "stop"),
    "Other machines": ("deploy", "agent", "keygen", "bundle", "gather", "clean"),
    "Studies": ("compare", "sweep", "bound", "figures"),
}


class _UnderHeadings(TyperGroup):
    """Typer's own panels need Rich, which is slow to import."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading, names in HEADINGS.items():
            rows = [(n.ljust(width), self.commands[n].get_short_help_str()) for n in names]
            with formatter.section(heading):
                formatter.write_dl(rows)


app = typer.Typer(
    name="greenmec",
    cls=_UnderHeadings,
    epilog="greenmec COMMAND --help explains a command.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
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
    """Plans where phones offload their computing. Begin with: greenmec run

    Mobile operators (MVNOs), infrastructure providers (InPs), a data center and a coordinator
    negotiate the plan as separate agents, so that the phones use the least energy.

    \b
    Examples:
      greenmec run --out runs/first
      greenmec report runs/first
      greenmec init edge.toml --preset edge
      greenmec run edge.toml
    """


def main() -> None:
    """The exit code tells how a command ended.

      `0`: It succeeded.
      `1`: A replay differs, an allocation fails the check, your own code raises an error in
        memory, or `clean` leaves something behind.
      `2`: The input or the usage is wrong, or a host fails the checks before a run.
      `3`: The floor is not met, or cannot be.
      `4`: The method reached its limit of iterations. Its allocation is feasible.
      `5`: An agent was lost, a host cannot be reached, or a file cannot be written.
      `130`: It was interrupted.

    A live run exits with 0 also if periods miss the floor or do not converge. Of agents started by
    hand, the coordinator exits with the run's code, and the others with 0, or with 5 if an agent
    was lost.
    """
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
