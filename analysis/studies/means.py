"""Means over seeds with confidence intervals, drawn and saved."""

import io
import statistics
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from greenmec.analysis.studies.jobs import Row
from greenmec.offloading.basics.files import write_atomically, write_csv

BELOW_THE_FLOOR = "infeasible", "floor_not_met"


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
