"""`greenmec trace ...`."""

import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from greenmec.cli import options
from greenmec.cli.options import option
from greenmec.offloading.basics.errors import InputError

if TYPE_CHECKING:
    from greenmec.analysis.traces.reader import Selection, Traces

commands = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

Agents = Annotated[
    list[str] | None,
    option("NAME", "Only what this agent sent or received. May be repeated.", "--agent"),
]
Kinds = Annotated[
    list[str] | None,
    option(
        "NAME", "Only this kind of message, such as times or slices. May be repeated.", "--kind"
    ),
]
Steps = Annotated[
    list[str] | None,
    option("NAME", "Only this step, such as 1 to 6, setup or closing. May be repeated.", "--step"),
]
Iterations = Annotated[
    str | None,
    option("RANGE", "Only these iterations: 5, 5-10, 5- or -10.", "--iterations", "--iteration"),
]
Periods = Annotated[
    str | None, option("RANGE", "Only these periods: 5, 5-10, 5- or -10.", "--periods", "--period")
]
Everything = Annotated[
    bool, typer.Option("--all", help="Add heartbeats, resends, drops and stale messages.")
]


@commands.callback()
def _trace() -> None:
    """Read the messages of a run.

    For a run over SSH that has no result yet, list, show, stats and export fetch the traces from
    its hosts into a temporary folder.

    Under periods.keep, RUN has the latest periods and RUN/earlier those before, and each command
    takes either. An absent party's files stay at the last periods that it saw.

    \b
    Example:
      greenmec trace list runs/first --iterations 1
    """


def _selection(
    agents: list[str] | None,
    kinds: list[str] | None,
    steps: list[str] | None,
    iterations: str | None,
    periods: str | None,
    everything: bool = False,
) -> "Selection":
    from greenmec.analysis.traces.reader import Selection

    first, last = _range("--iterations", iterations)
    span = _range("--periods", periods)
    return Selection(agents or [], kinds or [], steps or [], first, last, everything, span)


def _range(flag: str, text: str | None) -> tuple[int, float]:
    bounds = re.fullmatch(r"(\d*)(-|:|\.\.)?(\d*)", text or "-")
    if not bounds:
        raise InputError(f"{flag} takes 5, 5-10, 5- or -10, not {text!r}")
    first, last = int(bounds[1] or 0), float((bounds[3] if bounds[2] else bounds[1]) or "inf")
    if last < first:
        raise InputError(f"{flag} {text} ends before it begins")
    return first, last


@contextmanager
def _opened(run: Path, selection: "Selection", *, follow: bool = False) -> Iterator["Traces"]:
    from greenmec.analysis.traces.follow import once_started
    from greenmec.analysis.traces.reader import Traces
    from greenmec.launcher.hosts.mirror import traces_of

    with traces_of(run, follow=follow) as folder:
        traces = once_started(folder) if follow else Traces(folder)
        traces.require_records()
        traces.check(selection)
        yield traces


@commands.command("list")
def list_messages(
    context: typer.Context,
    run: options.RunFolder,
    agents: Agents = None,
    kinds: Kinds = None,
    steps: Steps = None,
    iterations: Iterations = None,
    periods: Periods = None,
    everything: Everything = False,
    live: Annotated[
        bool, typer.Option("--follow", "-f", help="Keep up with a run that is still going.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
) -> None:
    """Print one line for each message.

    The order is that of Lamport's clock, so a cause comes before its effect, whatever the hosts'
    clocks say. The trace of a killed agent may lack its last moments.

    In a live run, a period ends with a line for each agent that the clock cut short. In JSON its
    event is cut, its receiver is that agent, and its sender and kind are those of the awaited
    message. A negotiation that outlasts its period is listed under the period that it opened in,
    and so are the roll calls meanwhile.

    \b
    Example:
      greenmec trace list runs/first --agent inp-1 --step 5 --iterations 10-12
    """
    from greenmec.analysis.traces import export, text
    from greenmec.analysis.traces.follow import follow

    selection = _selection(agents, kinds, steps, iterations, periods, everything)
    traces = context.with_resource(_opened(run, selection, follow=live))
    goes_on = live and not traces.is_earlier
    entries = follow(traces, sys.stdout.flush) if goes_on else traces.entries(cuts=True)
    for entry in filter(selection, entries):
        sys.stdout.write(export.json_line(entry) if as_json else text.line(entry) + "\n")


@commands.command()
def show(
    context: typer.Context,
    run: options.RunFolder,
    message: Annotated[
        str | None,
        typer.Argument(
            metavar="MESSAGE",
            help="A number, or an id of the form sender:receiver:seq, from trace list. "
            "Default: the first that matches the filters.",
        ),
    ] = None,
    agents: Agents = None,
    kinds: Kinds = None,
    steps: Steps = None,
    iterations: Iterations = None,
    periods: Periods = None,
    rows: Annotated[
        int | None, option("N", "Show only the N largest rows of each table.", min=1)
    ] = None,
) -> None:
    """Decode one message.

    Its arrays come whole, with units, and labelled by UE and SBS. Read on its own, an InP's trace
    shows UEs by number, since an InP never learns their ids.

    \b
    Examples:
      greenmec trace show runs/first 100
      greenmec trace show runs/first --kind slices --iteration 50 --rows 10
    """
    from greenmec.analysis.traces import text
    from greenmec.analysis.traces.decode import Decoder

    selection = _selection(agents, kinds, steps, iterations, periods)
    traces = context.with_resource(_opened(run, selection))
    for entry in filter(selection, traces.entries()):
        if message in (None, entry.id, str(entry.number)):
            print(text.message(entry, Decoder(traces).decode(entry, rows)))
            return
    raise InputError(f"{run} has no such message: see greenmec trace list")


@commands.command()
def stats(run: options.RunFolder, as_json: options.AsJson = False) -> None:
    """Count messages and bytes, and say what made the run slow.

    To name a cause it needs every agent's trace, at any level but off. The hosts' clocks need not
    agree.

    \b
    Example:
      greenmec trace stats runs/first
    """
    from greenmec.analysis.traces import stats, text
    from greenmec.analysis.traces.reader import Traces
    from greenmec.launcher.hosts.mirror import traces_of

    with traces_of(run) as folder:
        counted = stats.stats(Traces(folder))
    print(json.dumps(counted, indent=1) if as_json else text.statistics(counted))


@commands.command()
def merge(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER...", help="The --out folders of the agents.")
    ],
    out: Annotated[
        Path | None, option("FOLDER", "The run folder to write. Default: the first folder.")
    ] = None,
) -> None:
    """Join the folders from separate hosts into one run folder.

    It copies traces, logs and results, but no key or checkpoint. It refuses folders of different
    runs, and replaces nothing.

    \b
    Example:
      greenmec trace merge from-host-a from-host-b --out runs/joined
    """
    from greenmec.analysis.traces.merge import merge

    traces = merge(folders, out or folders[0])
    missing = [agent for agent in traces.agents if agent not in traces.present]
    print(
        f"{traces.folder} has the traces of {len(traces.present)} of {len(traces.agents)} agents."
    )
    if missing:
        print(f"Missing: {', '.join(missing)}")


@commands.command()
def export(
    context: typer.Context,
    run: options.RunFolder,
    form: Annotated[
        str | None,
        option(
            "NAME",
            "jsonl, csv, mermaid or chrome. Default: by the ending of --out, or else jsonl.",
            "--format",
        ),
    ] = None,
    out: Annotated[
        Path | None, option("FILE", "The file to write. Default: standard output.")
    ] = None,
    agents: Agents = None,
    kinds: Kinds = None,
    steps: Steps = None,
    iterations: Iterations = None,
    periods: Periods = None,
    everything: Everything = False,
    force: options.Force = False,
) -> None:
    """Write the messages in another tool's format.

    \b
    Examples:
      greenmec trace export runs/first --format chrome --out timeline.json
      greenmec trace export runs/first --format mermaid --iterations 1
    """
    from greenmec.analysis.traces.export import FORMATS, SUFFIXES
    from greenmec.offloading.basics.files import refuse_existing, write_atomically

    form = form or SUFFIXES.get(out.suffix if out else "", "jsonl")
    if form not in FORMATS:
        raise InputError(f"--format is one of {', '.join(FORMATS)}, not {form!r}")
    selection = _selection(agents, kinds, steps, iterations, periods, everything)
    pieces = FORMATS[form](context.with_resource(_opened(run, selection)), selection)
    if out is None:
        sys.stdout.writelines(pieces)
    else:
        refuse_existing(out, force)
        write_atomically(out, (piece.encode() for piece in pieces))


@commands.command()
def replay(
    run: options.RunFolder,
    agents: Annotated[
        list[str] | None,
        option("NAME", "Only this agent. May be repeated. Default: all.", "--agent"),
    ] = None,
    bundles: Annotated[
        list[Path] | None,
        option(
            "FOLDER",
            "An agent's bundle. May be repeated. Default: those in RUN/bundles.",
            "--bundle",
        ),
    ] = None,
) -> None:
    """Run agents again on their recorded input, and confirm their output.

    Each must send the same bytes. Otherwise the first message and field that differ are named, and
    the exit code is 1. One party can do this alone, with --bundle and its own --out folder as RUN.

    It needs a full trace, and the same NumPy release and kind of CPU as the run had. Of a live run
    it repeats the negotiations, but not an MVNO's fits to held shares.

    This runs the method's code, which for somebody's own method comes from the bundles.

    \b
    Examples:
      greenmec trace replay runs/first
      greenmec trace replay runs/today --bundle deployment/mvno-1
    """
    from greenmec.agents.roles.bundle import Bundle
    from greenmec.analysis.traces.reader import Selection, Traces
    from greenmec.analysis.traces.replay import replay
    from greenmec.launcher.folder.run_folder import BUNDLES

    traces = Traces(run)
    traces.check(Selection(agents or []))
    saved = traces.run_folder / BUNDLES
    if not bundles and not saved.is_dir():
        raise InputError(f"{run} has no bundles: name each agent's with --bundle")
    homes = bundles or [saved / agent for agent in agents or traces.present]
    failed = False
    for home in homes:
        verdict = replay(traces, Bundle.load(home))
        print(verdict)
        failed |= verdict.mismatch is not None
    raise typer.Exit(int(failed))
