"""`greenmec report`, `compare`, `sweep` and `figures`."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from greenmec.analysis import TIME_LIMIT_S
from greenmec.cli import options
from greenmec.cli.progress import StatusLine
from greenmec.inputs.scenario.overrides import parse_value, split_setting
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import counted, listed

commands = typer.Typer()

METHODS_HELP = "Methods and baselines, with commas between."
TimeLimit = Annotated[float, typer.Option(help="Seconds that each baseline may take.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Runs at once; default: one a core.")]
Scheduler = Annotated[str | None, typer.Option(help="A Dask scheduler, as tcp://host:port.")]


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
    from greenmec.analysis.report import write_report

    print(f"Wrote {write_report(run, scenario)}")


@commands.command()
def compare(
    scenario: options.ScenarioFile = None,
    methods: Annotated[str | None, typer.Option(help=f"{METHODS_HELP} Default: all.")] = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    time_limit: TimeLimit = TIME_LIMIT_S,
    network: options.Network = options.NetworkChoice.memory,
    as_json: options.AsJson = False,
) -> None:
    """The methods and the baselines side by side on one scenario.

    \b
    Examples:
      greenmec compare
      greenmec compare scenario.toml --methods admm,pricing,optimal --json
    """
    from greenmec import studies
    from greenmec.analysis.compare import comparison_text

    with StatusLine() as line:
        rows = studies.compare(
            options.scenario_from(scenario, settings, seed=seed),
            methods=methods and _words(methods),
            time_limit_s=time_limit,
            network=network.value,
            on_start=lambda name: line.show(f"solving with {name}"),
        )
    print(json.dumps(rows, indent=1) if as_json else comparison_text(rows))


class _Notes(Observer):
    """Kept until the status line is gone."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def note(self, text: str) -> None:
        self.lines.append(text)


@commands.command()
def sweep(
    out: Annotated[Path, typer.Option(help="Gets the tables and the plots.")],
    scenario: options.ScenarioFile = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="May be repeated. The first key is the plot's x."),
    ] = None,
    methods: Annotated[
        str | None,
        typer.Option(
            help=f"{METHODS_HELP} Default: admm,pricing; with a compute table, "
            "bidding,strongest-signal."
        ),
    ] = None,
    seeds: Annotated[str, typer.Option(help="A count, a range 11-20, or a list 3,5,8.")] = "5",
    metric: Annotated[
        str | None,
        typer.Option(help="The column to plot. Default: energy_j; with a compute table, cost_j."),
    ] = None,
    against: Annotated[
        str | None, typer.Option(help="The method for paired differences. Default: the first.")
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Reuse no row of earlier sweeps.")] = False,
    settings: options.Settings = None,
    time_limit: TimeLimit = TIME_LIMIT_S,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    force: options.Force = False,
) -> None:
    """Scenario keys × methods × seeds. After an interruption, the same command goes on.

    \b
    Example:
      greenmec sweep --vary topology.ues_per_mvno=5,10,20 --seeds 3 --out runs/load
    """
    from greenmec import studies
    from greenmec.analysis.studies.sweep import usual_metric

    keys = [split_setting(text) for text in vary or []]
    values = {key: [parse_value(word) for word in _words(text)] for key, text in keys}
    if len(values) < len(keys):
        raise InputError("--vary names one key twice: give its values together, as KEY=A,B,C")
    notes = _Notes()
    with _counting_runs() as on_progress:
        rows = studies.sweep(
            options.scenario_from(scenario, settings),
            out=out,
            vary=values,
            methods=None if methods is None else _words(methods),
            seeds=_seeds(seeds),
            metric=metric,
            time_limit_s=time_limit,
            processes=jobs,
            scheduler=scheduler,
            overwrite=force,
            on_progress=on_progress,
            against=against,
            fresh=fresh,
            observer=notes,
        )
    statuses = Counter(row["status"] for row in rows)
    print(f"{len(rows):,} runs: {', '.join(f'{n:,} {status}' for status, n in statuses.items())}.")
    metric = metric or usual_metric("cost_j" in rows[0])
    if lacking := sum(row[metric] is None for row in rows):
        notes.note(
            f"The means leave out {counted(lacking, 'run')} with no {metric}: see means.csv."
        )
    names = "sweep.csv", "means.csv", "sweep.png", "differences.png"
    notes.note(f"Wrote {listed([str(out / name) for name in names if (out / name).exists()])}")
    print(*notes.lines, sep="\n")


@commands.command()
def figures(
    out: Annotated[Path, typer.Option(help="Gets a PNG, a PDF and a CSV for each figure.")],
    quick: Annotated[bool, typer.Option("--quick", help="Few points and draws: a minute.")] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    force: options.Force = False,
) -> None:
    """Reproduce the paper's Figs. 2-7, and plot messages and bytes against size.

    \b
    Example:
      greenmec figures --quick --out runs/figures
    """
    from greenmec.analysis.studies.experiments import FULL, QUICK
    from greenmec.analysis.studies.figures import write_figures

    with _counting_runs() as on_progress:
        write_figures(
            out,
            QUICK if quick else FULL,
            processes=jobs,
            scheduler=scheduler,
            overwrite=force,
            on_progress=on_progress,
        )
    print(f"Wrote fig2 to fig7 and overhead (.png, .pdf, .csv), and claims.csv, to {out}")


def _words(text: str) -> list[str]:
    """Commas within brackets belong to a range."""
    return [word.strip() for word in re.split(r",(?![^\[]*\])", text) if word.strip()]


def _seeds(text: str) -> Sequence[int]:
    if span := re.fullmatch(r"(?:(\d{1,18})-)?(\d{1,18})", text):
        return range(int(span[1] or 1), int(span[2]) + 1)
    if not all(word.isdecimal() for word in _words(text)):
        raise InputError(f"--seeds takes a count, a range 11-20 or a list 3,5,8, not {text!r}")
    return [int(word) for word in _words(text)]


@contextmanager
def _counting_runs() -> Iterator[Callable[[int, int], None]]:
    with StatusLine() as line:
        try:
            yield lambda done, total: line.show(f"{done:,} of {total:,} runs done")
        except KeyboardInterrupt:
            line.note("Interrupted. The same command goes on from here.")
            raise
