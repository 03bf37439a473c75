"""The commands for a run that is under way elsewhere, such as `status`, `watch` and `stop`."""

import json
import os
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from greenmec.cli import options

commands = typer.Typer()
_LOWEST_PRIORITY = 19


@commands.command()
def gather(
    project: Annotated[Path, typer.Argument(metavar="STACK", help="From deploy --swarm.")],
    out: Annotated[Path | None, typer.Option(help="The run folder; default: runs/<time>.")] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Wait for the run of a Swarm stack, bring it into one run folder, and check it.

    \b
    Example:
      greenmec gather deployment --out runs/swarm
    """
    from greenmec.cli.progress import Display, StatusLine, conclude
    from greenmec.launcher.folder.run_folder import RUNS, new_folder
    from greenmec.launcher.swarm import gather, stack

    stack.Stack.load(project)  # before a folder is made for it
    with StatusLine() as line:
        result = gather.gather(
            project, out or new_folder(RUNS, "swarm-"), Display(line), overwrite=force
        )
    conclude(result, as_json=as_json, go_on="remove the stack, deploy it again, and gather")


@commands.command()
def status(
    run: Annotated[
        Path, typer.Argument(metavar="RUN", help="A run folder, an agent's --out, or a stack.")
    ],
    as_json: options.AsJson = False,
) -> None:
    """Show where a run stands, whom each agent waits for, and when it was last heard.

    \b
    Example:
      greenmec status runs/first
    """
    from greenmec import running
    from greenmec.analysis.status_text import status_text

    found = running.status(run)
    print(json.dumps(found, indent=1) if as_json else status_text(found))


@commands.command()
def watch(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder, or an agent's --out.")],
    host: Annotated[
        str, typer.Option(help="The address to listen on. The page has no password.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, show_default=False, help="Default: a free one.")
    ] = 0,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Also answer to a proxy's host name. Repeatable."),
    ] = None,
) -> None:
    """Serve a page that follows a run: its map, energy, timing, and who is absent.

    \b
    Example:
      greenmec watch runs/live --port 8000
    """
    if _may_be_live(run):  # any other run keeps the cores busy, and would starve the page
        os.nice(_LOWEST_PRIORITY)  # before the imports, which would make periods late
    from greenmec.analysis.watch.server import serve

    serve(run, host, port, allow_host or [])


def _may_be_live(run: Path) -> bool:
    with suppress(OSError, ValueError, AttributeError), (run / "scenario.toml").open("rb") as file:
        return bool(tomllib.load(file).get("periods", {}).get("live"))
    return True


@commands.command()
def stop(run: options.RunFolder) -> None:
    """Stop a run as Ctrl-C would, with or without its launcher. A live run gets its result.

    \b
    Example:
      greenmec stop runs/hosts
    """
    from greenmec import running
    from greenmec.cli.progress import Display, StatusLine
    from greenmec.launcher.folder.run_folder import hint_to_go_on
    from greenmec.launcher.folder.summary import summary

    if result := running.stop(run, observer=Display(StatusLine())):
        print(summary(result))
    else:
        print("The run is stopped." + hint_to_go_on(run))


@commands.command()
def clean(run: options.RunFolder) -> None:
    """Remove a run's files and installed environments from its hosts. Its folder stays.

    \b
    Example:
      greenmec clean runs/hosts
    """
    from greenmec import running
    from greenmec.cli.progress import Display, StatusLine

    running.clean(run, observer=Display(StatusLine()))
    print(f"Nothing that was sent for {run} is left on the hosts.")


@commands.command(hidden=True)
def remote() -> None:
    """Serve a launcher on standard input and output; `run --hosts` starts this over SSH.

    \b
    Example:
      greenmec remote
    """
    from greenmec.launcher.hosts.connection import serve
    from greenmec.launcher.hosts.remote import Remote

    serve(Remote())
