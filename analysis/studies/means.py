"""Means with confidence intervals, drawn and saved."""

import io
import statistics
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from greenmec.analysis.studies.jobs import Row
from greenmec.offloading.basics.files import write_atomically, write_csv


def interval(values: list[float]) -> float:
    """Half the width of Student's 95% interval for the mean."""
    if len(values) < 2:
        return 0.0
    return float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))


def draw_means(axes: Axes, rows: list[Row], x: str, y: str, scale: float = 1, **style: Any) -> None:
    """A point at which some run missed the floor is hollow.

    On a logarithmic axis, where an interval could reach below 0, bars show the range of the runs.
    """
    samples: dict[Any, list[Row]] = defaultdict(list)
    for row in rows:
        if row[y] is not None:
            samples[row[x]].append(row)
    if not samples:
        return
    places = list(samples) if any(isinstance(at, str) for at in samples) else sorted(samples)
    values = [[row[y] * scale for row in samples[at]] for at in places]
    means = list(map(statistics.fmean, values))
    bars: Any = list(map(interval, values))
    if axes.get_yscale() == "log":
        bars = np.abs([np.subtract(means, list(map(end, values))) for end in (min, max)])
    style = {"marker": "o", "markersize": 4, "linewidth": 1.4, **style}
    line = axes.errorbar(places, means, bars, capsize=2, elinewidth=0.8, **style)[0]
    for at, mean in zip(places, means, strict=True):
        if any(row["status"] == "floor_not_met" for row in samples[at]):
            hollow: Row = {
                "marker": style["marker"],
                "markersize": style["markersize"],
                "zorder": 3,
            }
            axes.plot([at], [mean], color=line.get_color(), markerfacecolor="white", **hollow)


def save(folder: Path, name: str, figure: Figure, rows: list[Row]) -> None:
    """NAME.png, NAME.pdf, and the rows behind them as NAME.csv."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    write_csv(folder / f"{name}.csv", columns, ([row.get(c) for c in columns] for row in rows))
    for suffix in ("png", "pdf"):
        image = io.BytesIO()
        figure.savefig(image, format=suffix, dpi=130, metadata={"Creator": None})
        write_atomically(folder / f"{name}.{suffix}", image.getvalue())
