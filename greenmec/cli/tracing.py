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
from greenmec.offloading.basics.errors import InputError

if TYPE_CHECKING:
    from greenmec.analysis.traces.reader import Selection, Traces

commands = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

Agents = Annotated[list[str] | None, typer.Option("--agent", help="Sent or received by this one.")]
Kinds = Annotated[list[str] | None, typer.Option("--kind", help="Such as times or slices.")]
Steps = Annotated[list[str] | None, typer.Option("--step", help="1 to 6, setup, closing, ...")]
Iterations = Annotated[
    str | None, typer.Option("--iterations", "--iteration", help="5, 5-10, 5- or -10.")
]
Periods = Annotated[str | None, typer.Option("--periods", "--period", help="As for --iterations.")]
Everything = Annotated[bool, typer.Option("--all", help="Heartbeats, resends and drops too.")]


@commands.callback()
def _trace() -> None:
    """Inspect the messages of a run.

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
    live: Annotated[bool, typer.Option("--follow", "-f", help="Go on as the run does.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line.")] = False,
) -> None:
    """One line a message, in causal order, and one where the clock cut in.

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
        str | None, typer.Argument(metavar="MESSAGE", help="A number or id from `trace list`.")
    ] = None,
    agents: Agents = None,
    kinds: Kinds = None,
    steps: Steps = None,
    iterations: Iterations = None,
    periods: Periods = None,
    rows: Annotated[int | None, typer.Option(min=1, help="Only the largest rows.")] = None,
) -> None:
    """One message decoded, labelled by UE and SBS: the one named, or the first that matches.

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
    """Messages and bytes by step, kind and link; latencies; and what made the run slow.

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
    folders: Annotated[list[Path], typer.Argument(metavar="FOLDER...", help="From the hosts.")],
    out: Annotated[Path | None, typer.Option(help="Default: the first folder.")] = None,
) -> None:
    """Join the folders collected from separate hosts.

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
        str | None, typer.Option("--format", help="jsonl, csv, mermaid or chrome (for Perfetto).")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Default: standard output.")] = None,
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
    agents: Annotated[list[str] | None, typer.Option("--agent", help="Default: all.")] = None,
    bundles: Annotated[
        list[Path] | None, typer.Option("--bundle", help="Default: those in RUN/bundles.")
    ] = None,
) -> None:
    """Run agents on their recorded input and confirm their output. Exits 1 if one differs.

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
