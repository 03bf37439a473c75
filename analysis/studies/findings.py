"""What many runs show: means over seeds with confidence intervals, and paired differences."""

import io
import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from greenmec.analysis.plotting import COLOURS, MARKERS, new_figure
from greenmec.analysis.studies.jobs import Row
from greenmec.analysis.tabulate import cell_text
from greenmec.launcher.folder.run_folder import remove
from greenmec.offloading.basics.files import write_atomically, write_csv

BELOW_THE_FLOOR = "infeasible", "floor_not_met"
_DASHES = "-", "--", ":", "-."  # they let a curve show through one that lies on top of it


class Sample(NamedTuple):
    """The runs of one point."""

    values: list[float]  # of those that have the figure
    runs: int
    below_the_floor: int  # among those that have it

    @classmethod
    def of(cls, rows: Sequence[Row], column: str, scale: float = 1) -> "Sample":
        known = [row for row in rows if row[column] is not None]
        below = sum(row["status"] in BELOW_THE_FLOOR for row in known)
        return cls([row[column] * scale for row in known], len(rows), below)

    @property
    def mean(self) -> float | None:
        return statistics.fmean(self.values) if self.values else None

    @property
    def ends(self) -> tuple[float | None, float | None]:
        """Of Student's 95% interval for the mean. One value gives none."""
        if self.mean is None or len(self.values) < 2:
            return None, None
        return self.mean - interval(self.values), self.mean + interval(self.values)


def interval(values: list[float]) -> float:
    """Half the width of Student's 95% interval for the mean."""
    if len(values) < 2:
        return 0.0
    spread = statistics.stdev(values) / len(values) ** 0.5
    return float(stats.t.ppf(0.975, len(values) - 1) * spread)


def draw_means(axes: Axes, rows: list[Row], x: str, y: str, scale: float = 1, **style: Any) -> None:
    """A point is hollow if a run in it missed the floor. One that lacks runs says how many it has.

    On a logarithmic axis, where an interval could reach below 0, bars show the range of the runs.
    """
    members: dict[Any, list[Row]] = defaultdict(list)
    for row in rows:
        members[row[x]].append(row)
    places = list(members) if any(isinstance(at, str) for at in members) else sorted(members)
    samples = [Sample.of(members[at], y, scale) for at in places]
    if not samples:
        return
    values = [sample.values or [np.nan] for sample in samples]
    means = list(map(statistics.fmean, values))
    bars: Any = list(map(interval, values))
    if axes.get_yscale() == "log":
        bars = np.abs([np.subtract(means, list(map(end, values))) for end in (min, max)])
    style = {"marker": "o", "markersize": 4, "linewidth": 1.4, **style}
    colour = axes.errorbar(places, means, bars, capsize=2, elinewidth=0.8, **style)[0].get_color()
    for at, mean, sample in zip(places, means, samples, strict=True):
        if sample.below_the_floor:
            hollow: Row = {key: style[key] for key in ("marker", "markersize")}
            axes.plot([at], [mean], color=colour, markerfacecolor="white", zorder=3, **hollow)
        if len(sample.values) < sample.runs:
            _write_count(axes, at, sample, colour)


def _write_count(axes: Axes, at: Any, sample: Sample, colour: Any) -> None:
    """Beside the point, or on the axis if there is none. Each curve has a line of its own."""
    place = axes.xaxis.convert_units(at)  # type: ignore[no-untyped-call]
    axes.update_datalim([(place, 1)], updatey=False)
    axes.annotate(
        f"{len(sample.values)}/{sample.runs}",
        (place, sample.mean or 0.0),
        xycoords="data" if sample.values else ("data", "axes fraction"),
        xytext=(4, 9 * len(axes.containers) - 5),
        textcoords="offset points",
        color=colour,
        fontsize=8,
    )


def save_table(path: Path, rows: list[Row]) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    write_csv(path, columns, ([row.get(column) for column in columns] for row in rows))


def save(folder: Path, name: str, figure: Figure, rows: list[Row]) -> None:
    """NAME.png, NAME.pdf, and the rows behind them as NAME.csv."""
    save_table(folder / f"{name}.csv", rows)
    for suffix in ("png", "pdf"):
        image = io.BytesIO()
        figure.savefig(image, format=suffix, dpi=130, metadata={"Creator": None})
        write_atomically(folder / f"{name}.{suffix}", image.getvalue())


def write_findings(
    folder: Path, rows: list[Row], keys: list[str], metric: str, against: str
) -> None:
    """A sweep's folder has these files. A point is one combination of the varied values.

    `sweep.csv`: A row for each run.
    `sweep.png`: Each method's mean over the seeds, with Student's 95% interval. There is a PDF too.
    `means.csv`: A row for each point and method.
    `differences.csv`: With several methods, each minus the one of `--against`, seed by seed.
    `differences.png`: The mean of those differences, with its interval. There is a PDF too.
    `delay.png`: Under a price on time or [queues], the phones' energy against the mean delay, along
      the first varied key. There is a PDF too.
    `delay.csv`: The means over the seeds that it shows.
    `journal.jsonl`: Every finished run, so that it need not be made again.
    `sweep.json`: Which scenario and keys the folder is for. Another sweep is refused there.
    """
    pairs = _differences(rows, keys, metric, against)
    curves = list(dict.fromkeys(_curve_of(row, keys) for row in rows))
    save(folder, "sweep", _plot(rows, keys, curves, metric, metric), rows)
    save_table(folder / "means.csv", _means(rows, pairs, keys, metric))
    if pairs:
        figure = _plot(pairs, keys, curves, "difference", f"{metric} minus that of {against}")
        figure.axes[0].axhline(0, color="black", linewidth=0.8)
        save(folder, "differences", figure, pairs)
    if timed := [row for row in rows if row.get("mean_delay_s") is not None]:
        save(folder, "delay", *_energy_against_delay(timed, keys, curves))
    for name, has_rows in (("differences", pairs), ("delay", timed)):
        for suffix in () if has_rows else ("csv", "png", "pdf"):  # those of an earlier sweep
            remove(folder / f"{name}.{suffix}")


def _energy_against_delay(
    rows: list[Row], keys: list[str], curves: list[str]
) -> tuple[Figure, list[Row]]:
    means: list[Row] = [
        {key: runs[0][key] for key in (*keys, "method")}
        | {key: Sample.of(runs, key).mean for key in ("mean_delay_s", "p95_delay_s", "energy_j")}
        | {"runs": len(runs), "growing": sum(bool(run.get("backlog_grows")) for run in runs)}
        for runs in _by_point_and_method(rows, keys).values()
    ]
    figure, (axes,) = new_figure([("Mean delay [s]", "The phones' energy [J]")], (7.5, 4.5))
    for name, colour in zip(curves, itertools.cycle(COLOURS), strict=False):
        own = [row for row in means if _curve_of(row, keys) == name]
        own.sort(key=lambda row: row["mean_delay_s"])
        x, y = ([row[key] for row in own] for key in ("mean_delay_s", "energy_j"))
        axes.plot(x, y, color=colour, label=_as_text(name))
        fills = ["white" if row["growing"] else colour for row in own]
        axes.scatter(x, y, 25, fills, edgecolors=colour, zorder=3)
        for row, place in zip(own if keys else (), zip(x, y, strict=True), strict=False):
            text = _as_text(cell_text(row[keys[0]]))
            axes.annotate(text, place, (4, 4), textcoords="offset points", color=colour, fontsize=7)
    note = "Means over the seeds" + "".join(f", labelled with {key}" for key in keys[:1])
    note += "\nHollow: a run's backlog was still growing" * any(row["growing"] for row in means)
    axes.set_title(note, fontsize=9)
    axes.legend(fontsize=8)
    return figure, means


def _point_of(row: Row, keys: list[str]) -> str:
    return repr([row[key] for key in keys])


def _differences(rows: list[Row], keys: list[str], metric: str, against: str) -> list[Row]:
    """Both runs of a pair saw the same draw, so the luck of that draw cancels. After the varied
    keys, `method` and `seed`, a row has these columns.

      `against`: The method that is subtracted.
      `status`: The run's status, or that of the other run if that one is below the floor.
      `metric`: The column that is compared.
      `difference`: This run's figure minus the other's. It is empty unless both have one.
    """
    rivals = {(_point_of(row, keys), row["seed"]): row for row in rows if row["method"] == against}
    pairs = []
    for row in (row for row in rows if row["method"] != against):
        rival = rivals[_point_of(row, keys), row["seed"]]
        known = row[metric] is not None and rival[metric] is not None
        worse = rival if rival["status"] in BELOW_THE_FLOOR else row
        pairs.append(
            {key: row[key] for key in (*keys, "method", "seed")}
            | {"against": against, "status": worse["status"], "metric": metric}
            | {"difference": row[metric] - rival[metric] if known else None}
        )
    return pairs


def _by_point_and_method(rows: list[Row], keys: list[str]) -> dict[tuple[str, str], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[_point_of(row, keys), row["method"]].append(row)
    return groups


def _means(rows: list[Row], pairs: list[Row], keys: list[str], metric: str) -> list[Row]:
    """After the varied keys and `method`, a row has these columns.

    `metric`: The column that the means are of.
    `runs`: How many runs were made.
    `runs_in_mean`: How many of them have the figure. An infeasible run has no energy, so a mean may
      stand on fewer seeds than its neighbours, and on the easier ones.
    `infeasible`: How many runs had this status.
    `floor_not_met`: How many had this status. They are in the mean, and can flatter it.
    `mean`: The mean over the seeds.
    `low`: The lower end of its 95% interval. One seed gives none.
    `high`: The upper end.
    `against`: The method that is subtracted. Its own row leaves this and the following empty.
    `pairs`: For how many seeds both runs have the figure.
    `difference`: The mean difference over those.
    `difference_low`: The lower end of its 95% interval.
    `difference_high`: The upper end.
    """
    table, paired = [], _by_point_and_method(pairs, keys)
    for group, runs in _by_point_and_method(rows, keys).items():
        sample = Sample.of(runs, metric)
        line = {key: runs[0][key] for key in (*keys, "method")}
        line |= {"metric": metric, "runs": sample.runs, "runs_in_mean": len(sample.values)}
        line |= {status: sum(run["status"] == status for run in runs) for status in BELOW_THE_FLOOR}
        line |= {"mean": sample.mean, "low": sample.ends[0], "high": sample.ends[1]}
        if group in paired:
            sample = Sample.of(paired[group], "difference")
            line |= {"against": pairs[0]["against"], "pairs": len(sample.values)}
            low, high = sample.ends
            line |= {"difference": sample.mean, "difference_low": low, "difference_high": high}
        table.append(line)
    return table


def _curve_of(row: Row, keys: list[str]) -> str:
    return ", ".join([row["method"], *(f"{key} = {row[key]}" for key in keys[1:])])


def _as_text(value: object) -> str:
    return str(value).replace("$", r"\$")


def _plot(rows: list[Row], keys: list[str], curves: list[str], y: str, label: str) -> Figure:
    """The first key runs along x. A curve has the look of its place in `curves` in every plot."""
    x = keys[0] if keys else "method"
    figure, (axes,) = new_figure([(x, _as_text(label))], (7.5, 4.5))
    values = [row[x] for row in rows]
    numeric = all(isinstance(v, int | float) and not isinstance(v, bool) for v in values)
    numeric = numeric and math.inf not in values  # as a speed may be, and no axis holds
    members = defaultdict(list)
    for row in rows:
        members[_curve_of(row, keys)].append(row | {x: row[x] if numeric else _as_text(row[x])})
    looks = zip(*map(itertools.cycle, (COLOURS, MARKERS, _DASHES)), strict=True)
    for name, (colour, marker, dashes) in zip(curves, looks, strict=False):
        look: Row = {"color": colour, "marker": marker, "linestyle": dashes}
        draw_means(axes, members[name], x, y, label=_as_text(name), **look)
    if numeric and 0 < 50 * min(values) <= max(values):
        axes.set_xscale("log")
    seeds, known = len({row["seed"] for row in rows}), [row for row in rows if row[y] is not None]
    notes = [f"Mean and 95% confidence interval over {seeds} seeds" if seeds > 1 else "One seed"]
    if any(row["status"] in BELOW_THE_FLOOR for row in known):
        notes.append("Hollow: a run in the mean missed the floor")
    if len(known) < len(rows):
        notes.append("k/n: the mean is of only k seeds, as the others have no such figure")
    axes.set_title("\n".join(notes), fontsize=9)
    if known:
        axes.legend(fontsize=8)
    return figure
