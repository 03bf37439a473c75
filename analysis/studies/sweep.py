"""A parameter study: scenario keys × methods × seeds, as a tidy table and a plot."""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from greenmec.analysis.baselines import check_time_limit
from greenmec.analysis.contenders import Contender
from greenmec.analysis.plotting import MARKERS, new_figure
from greenmec.analysis.solving import BY_PERIOD, MEASURES
from greenmec.analysis.studies.jobs import Job, OnProgress, Row, Runner
from greenmec.analysis.studies.means import draw_means, save
from greenmec.launcher.folder.run_folder import exclusive, require_empty
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import read_bytes, write_atomically
from greenmec.offloading.basics.limits import refuse_above
from greenmec.offloading.scenario.scenario import Scenario

MAX_RUNS = 200_000
_MANIFEST = "sweep.json"


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Sequence[Any]],
    methods: Sequence[Contender],
    seeds: Sequence[int],
    folder: Path,
    *,
    metric: str,
    time_limit_s: float | None,
    processes: int | None,
    scheduler: str | None,
    overwrite: bool,
    on_progress: OnProgress,
) -> list[Row]:
    """Writes sweep.csv, sweep.png and sweep.pdf. Called again, it runs only what is new."""
    _check(vary, [method.label for method in methods], seeds, metric)
    methods = [method.portable() for method in methods]
    check_time_limit(time_limit_s)
    labels, jobs = [], []
    for values in itertools.product(*vary.values()):
        point = dict(zip(vary, values, strict=True))
        scenario.replace(point).layout()  # a point that cannot be built fails before any run
        for seed in seeds:
            draw = scenario.replace(point | {"seed": seed})
            for method in methods:
                labels.append(point | {"method": method.label, "seed": draw.seed})
                jobs.append(Job(method, draw, time_limit_s))
    with exclusive(folder):
        _claim(folder, scenario, list(vary), overwrite)
        measured = Runner(folder, processes, scheduler, on_progress).run(jobs)
        rows = [label | row for label, row in zip(labels, measured, strict=True)]
        if metric in BY_PERIOD or any("periods" in row for row in rows):
            rows = [
                row if "periods" in row else row | {"periods": 1, "handovers": 0} for row in rows
            ]
        save(folder, "sweep", _plot(rows, list(vary), metric, len(seeds)), rows)
    return rows


def _check(
    vary: Mapping[str, Sequence[Any]], methods: Sequence[str], seeds: Sequence[int], metric: str
) -> None:
    if metric not in (metrics := MEASURES + BY_PERIOD):
        raise InputError(f"the metric is one of {', '.join(metrics)}, not {metric!r}")
    if own_flag := {"seed", "algorithm.method"} & set(vary):
        raise InputError(f"{own_flag.pop()} is varied by --seeds or --methods")
    axes: dict[str, Sequence[Any]] = {**vary, "methods": methods, "seeds": seeds}
    runs = math.prod(map(len, axes.values()))
    refuse_above(MAX_RUNS, runs, "runs", "use fewer values or seeds")
    for name, values in axes.items():
        if isinstance(values, str) or not 0 < len(values) == len(set(map(repr, values))):
            raise InputError(f"{name} needs a list of values, none of them twice")


def _claim(folder: Path, scenario: Scenario, keys: list[str], overwrite: bool) -> None:
    """A folder from before scenario format 2 is this sweep's too, though its runs are repeated."""
    path = folder / _MANIFEST
    text, earlier = (
        json.dumps({"format": 1, "scenario": one.fingerprint(), "keys": keys}).encode()
        for one in (scenario, scenario.as_in_format_1())
    )
    if not path.exists():
        require_empty(folder, overwrite)
    elif read_bytes(path) not in (text, earlier) and not overwrite:
        raise InputError(
            f"{folder} holds a sweep of another scenario or other keys: "
            "choose another folder, or pass --force"
        )
    write_atomically(path, text)


def _plot(rows: list[Row], keys: list[str], metric: str, seeds: int) -> Figure:
    """The first key runs along x. Methods and the other keys make the curves."""
    x = keys[0] if keys else "method"
    figure, (axes,) = new_figure([(x, metric)], (7.5, 4.5))
    values = [row[x] for row in rows]
    numeric = all(isinstance(v, int | float) and not isinstance(v, bool) for v in values)
    curves = defaultdict(list)
    for row in rows:
        name = ", ".join([row["method"], *(f"{key} = {row[key]}" for key in keys[1:])])
        shown = row[x] if numeric else str(row[x]).replace("$", r"\$")
        curves[name.replace("$", r"\$")].append(row | {x: shown})
    # Dashes let a curve show through one that lies on top of it.
    looks = zip(itertools.cycle(MARKERS), itertools.cycle(["-", "--", ":", "-."]))
    for (name, members), (marker, dashes) in zip(curves.items(), looks, strict=False):
        draw_means(axes, members, x, metric, label=name, marker=marker, linestyle=dashes)
    if numeric and 0 < 50 * min(values) <= max(values):
        axes.set_xscale("log")
    notes = [f"Mean and 95% confidence interval over {seeds} seeds" if seeds > 1 else "One seed"]
    if any(row["status"] == "floor_not_met" for row in rows):
        notes.append("hollow: the floor was missed")
    if lacking := sum(row[metric] is None for row in rows):
        notes.append(f"{lacking} runs have no {metric}")
    axes.set_title("; ".join(notes), fontsize=9)
    if lacking < len(rows):
        axes.legend(fontsize=8)
    return figure
