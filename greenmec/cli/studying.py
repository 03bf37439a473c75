"""`greenmec report`, `compare`, `sweep`, `bound` and `figures`."""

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
from greenmec.cli.options import option
from greenmec.cli.progress import StatusLine
from greenmec.inputs.scenario.overrides import parse_value, split_setting
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import counted, listed

commands = typer.Typer()

TimeLimit = Annotated[
    float,
    option(
        "SECONDS",
        "How long a baseline may take for each period. It then gives its best answer so far, "
        "as not_converged.",
    ),
]
Jobs = Annotated[
    int | None, option("N", "How many runs go on at once. Default: one for each core.", min=1)
]
Scheduler = Annotated[
    str | None,
    option(
        "ADDRESS",
        "A Dask scheduler, as tcp://HOST:PORT. This machine and the workers need greenmec "
        "with its dask extra, and the scheduler does not. Site files are read here.",
    ),
]


@commands.command()
def report(
    run: options.RunFolder,
    scenario: Annotated[
        Path | None,
        option(
            "FILE",
            "The run's scenario, if the run folder has none. Without it there are no deadlines or"
            " loads of cells, and a map only for one period from the bundles of greenmec deploy.",
        ),
    ] = None,
) -> None:
    """Write RUN/report.html, one page that works offline.

    It has the summary, a map, the cells' loads, charts, the traffic, what took the time, and a
    diagram of the messages. Of a large run it shows only the worst rows or a sample, and says so. A
    scenario that does not fit the run is refused.

    \b
    Example:
      greenmec report runs/first
    """
    from greenmec.analysis.report import write_report

    print(f"Wrote {write_report(run, scenario)}")


@commands.command()
def compare(
    scenario: options.ScenarioFile = None,
    methods: Annotated[
        str | None,
        option(
            "A,B,C",
            "Methods, baselines and your own policies (file.py:NAME), with commas between. "
            "Default: all that can solve the scenario.",
        ),
    ] = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    time_limit: TimeLimit = TIME_LIMIT_S,
    network: options.Network = options.NetworkChoice.memory,
    as_json: options.AsJson = False,
) -> None:
    """Set the methods and the baselines side by side on a scenario.

    Each gets a row with its energy, its distance from the optimum, the gap that it proves by
    itself, its time and its traffic. The methods run in memory by default, so that all times are of
    one process.

    Under [compute] the order and the percentages are by cost. Those that would refuse the scenario
    are left out with a warning. If you name one, it refuses before anything is solved. Where
    handovers or waking have a cost, a bound holds only after that method's own earlier periods, so
    no distance from the optimum is given.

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
    out: Annotated[Path, option("FOLDER", "The folder for the tables and the plots.")],
    scenario: options.ScenarioFile = None,
    vary: Annotated[
        list[str] | None,
        option(
            "KEY=A,B,C",
            "A key of the scenario and its values. May be repeated. The first key is the x axis "
            "of the plots.",
        ),
    ] = None,
    methods: Annotated[
        str | None,
        option(
            "A,B,C",
            "Methods, baselines and your own policies (file.py:NAME), with commas between. "
            "Default: admm and pricing, or under [compute] or [interference] bidding and "
            "strongest-signal.",
        ),
    ] = None,
    seeds: Annotated[
        str, option("N", "A count such as 3 for the seeds 1 to 3, a range 11-20, or a list 3,5,8.")
    ] = "5",
    metric: Annotated[
        str | None,
        option(
            "COLUMN",
            "The column of sweep.csv to plot. Default: energy_j, or under [compute] cost_j.",
        ),
    ] = None,
    against: Annotated[
        str | None,
        option(
            "NAME", "The method that the others are paired with, seed by seed. Default: the first."
        ),
    ] = None,
    fresh: Annotated[
        bool,
        typer.Option(
            "--fresh",
            help="Run everything again. Use it after a change that a sweep cannot see: to an "
            "installed package, to a file that a policy reads, or to a module that is found"
            " only as the code runs.",
        ),
    ] = False,
    settings: options.Settings = None,
    time_limit: TimeLimit = TIME_LIMIT_S,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    force: options.Force = False,
) -> None:
    """Run every combination of settings, methods and seeds, and plot.

    After an interruption, the same command goes on. If you add values, methods or seeds, only the
    new runs are made. So are those of a method or policy whose code has changed, or any module of
    your own that it imports.

    Before the runs, it warns of each key that has no effect at any point. After them, it warns of a
    varied key whose values all gave the same results. Varying a key of [compute] or
    [infrastructure] turns that table on.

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
    names = "sweep.csv", "means.csv", "sweep.png", "differences.png", "delay.png"
    notes.note(f"Wrote {listed([str(out / name) for name in names if (out / name).exists()])}")
    print(*notes.lines, sep="\n")


@commands.command()
def bound(
    run: options.RunFolder,
    scenario: Annotated[
        Path | None, option("FILE", "The run's scenario, if the run folder has none.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Bound the energy of a whole run with [queues] from below.

    No policy that serves as many bits of each phone uses less, even if it knows the future and
    accepts any delay. So this is the floor of the energy-delay curve, and a run with a short delay
    lies well above it. Each joule counts by its weight. Where the energy of cells and servers
    counts in the cost, it counts here too.

    The bound leaves out interference, waking, handovers, budgets and the limits of the queues, and
    it lets a phone spread its bits over several cells. It holds all the same, but may be far below
    what any policy can reach, above all with few phones a cell. It needs every period, so it
    refuses a live run that has removed or estimated some.

    \b
    Example:
      greenmec bound runs/queues
    """
    from greenmec.studies import energy_bound

    with StatusLine() as line:
        line.show("searching for prices")
        found = energy_bound(
            run,
            scenario,
            on_progress=lambda done, of: line.show(f"{done:,} of {of:,} periods done"),
        )
    print(json.dumps(found._asdict(), indent=1) if as_json else found)


@commands.command()
def figures(
    out: Annotated[
        Path, option("FOLDER", "The folder for a PNG, a PDF and a CSV file of each figure.")
    ],
    quick: Annotated[
        bool, typer.Option("--quick", help="Use few points and draws, for a first look.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    force: options.Force = False,
) -> None:
    """Reproduce the paper's Figs. 2-7.

    It also plots messages and bytes against the network's size, and writes claims.csv, which sets
    the paper's claims beside what was measured. After an interruption, the same command goes on.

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
