"""The commands for a run that is under way elsewhere, such as `status`, `watch` and `stop`."""

import json
import os
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from greenmec.cli import options
from greenmec.cli.options import option

commands = typer.Typer()
_LOWEST_PRIORITY = 19


@commands.command()
def gather(
    project: Annotated[Path, typer.Argument(metavar="STACK", help="From greenmec deploy --swarm.")],
    out: Annotated[
        Path | None, option("FOLDER", "The run folder. Default: runs/swarm-<time>.")
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Wait for a Swarm stack's run, fetch it and check it.

    Run it on a manager, before the stack is removed. Ctrl-C ends a live run with its result.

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
        Path,
        typer.Argument(
            metavar="RUN", help="A run folder, an agent's --out, or the folder of a Swarm stack."
        ),
    ],
    as_json: options.AsJson = False,
) -> None:
    """Show where a run stands, and whom each agent waits for.

    For a run over SSH it asks the hosts. A run in memory has no reports of agents.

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
    run: Annotated[
        Path,
        typer.Argument(
            metavar="RUN", help="A run folder, or the coordinator's --out. It may still be empty."
        ),
    ],
    host: Annotated[
        str,
        option(
            "ADDRESS",
            "The address to listen on. The page has no password or encryption, so any but "
            "loopback gets a warning.",
        ),
    ] = "127.0.0.1",
    port: Annotated[
        int,
        option(
            "N", "The port to listen on. Default: a free one.", min=0, max=65535, show_default=False
        ),
    ] = 0,
    allow_host: Annotated[
        list[str] | None,
        option(
            "NAME",
            "Also answer to this host name of a proxy, without scheme, port, path or wildcard. It"
            " adds no password. May be repeated.",
        ),
    ] = None,
) -> None:
    """Serve a web page that follows a run.

    The page has the map, the energy, the timing and who is absent, for the latest periods or
    iterations. It needs no internet. The command only reads, so it can be started and ended at any
    time, and it follows a run that replaces the folder's.

    A run over SSH is read from its hosts. One in Compose or Swarm shows only after its end. There
    is no map if the folder has no scenario.toml.

    It runs at the lowest priority, so that it makes no period late, unless the folder already holds
    a run that is not live. If all cores are busy, it may then take minutes to start.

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
    """Stop a run as Ctrl-C would, from any terminal.

    The run may be on this machine or over SSH, and its launcher may be gone. Traces and logs are
    fetched from the hosts. A live run ends with its result. Any other can go on with greenmec run
    --resume, for which its files stay on the hosts.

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
    """Remove a run's files and installations from its hosts.

    It refuses a run that is still going. It first fetches what the hosts have, and the run folder
    stays. An unfinished run cannot go on afterwards.

    An installation stays while another run has files that belong to it. Whatever is left is named
    with the cause, and the next clean tries again. pip's cache stays, and so does an installation
    whose name has no Python and platform, which an older greenmec made: delete those by hand.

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
