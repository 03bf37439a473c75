"""The report's charts, as inline SVG."""

import io
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from greenmec.analysis.plotting import COLOURS, new_figure
from greenmec.offloading.model.result import Result

_MARKED_ROWS = 60
_ENERGIES = {
    "energy_j": ("result", "-"),
    "lower_bound_j": ("lower bound", "--"),
    "no_offloading_j": ("no offloading", ":"),
}
_BY_PERIOD = [
    ("Energy", " [J]", _ENERGIES),
    ("Proven gap", " [%]", {"gap": ("", "-")}),
    ("Messages", "", {"messages": ("", "-")}),
    ("Handovers", "", {"handovers": ("", "-")}),
]


def _new_chart(x_label: str, y_label: str) -> Axes:
    return new_figure([(x_label, y_label)], (6.0, 3.4))[1][0]


def svg(axes: Axes) -> Markup:
    text = io.StringIO()
    blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    axes.figure.savefig(text, format="svg", metadata=blank)  # type: ignore[union-attr]
    return Markup(text.getvalue()[text.getvalue().index("<svg") :])


def _series(rows: list[dict[str, Any]], column: str) -> tuple[list[int], list[float]]:
    known = [row for row in rows if isinstance(row.get(column), int | float)]
    return [row["iteration"] for row in known], [row[column] for row in known]


def by_iteration(rows: list[dict[str, Any]], result: Result | None) -> dict[str, Markup]:
    charts = {}
    if _series(rows, "energy_j")[0]:
        axes = _new_chart("Iteration", "Energy [J]")
        marker = "." if len(rows) <= _MARKED_ROWS else ""
        has_cycles = result is not None and result.method == "bidding"
        label = "after each cycle" if has_cycles else "iterate (may overfill cells)"
        axes.plot(*_series(rows, "energy_j"), marker=marker, label=label, zorder=3)
        if len((bounds := _series(rows, "lower_bound_j"))[0]) > 1:
            axes.plot(*bounds, marker=marker, color=COLOURS[1], label="lower bound")
        elif result and result.lower_bound_j is not None:
            axes.axhline(result.lower_bound_j, color=COLOURS[1], ls="--", label="lower bound")
        if result and result.energy_j is not None:
            axes.plot(result.iterations, result.energy_j, "o", color="black", label="result")
        if result and result.no_offloading_j:
            axes.axhline(result.no_offloading_j, color="grey", ls=":", label="no offloading")
        axes.set_xlim(0, max(axes.get_xlim()[1], rows[-1]["iteration"] + 1))
        charts["Energy"] = _finished(axes)
    residuals = {
        "primal_residual_ms": "‖a − y‖",
        "change_ms": "‖Δa‖",
        "overload_ms": "time asked of cells beyond t",
    }
    axes = _new_chart("Iteration", "Residual [ms]")
    for column, label in residuals.items():
        iterations, values = _series(rows, column)
        if any(values):
            axes.semilogy(iterations, values, label=label, nonpositive="mask")
    if axes.lines:
        axes.set_ylim(bottom=max(axes.get_ylim()[0], axes.get_ylim()[1] * 1e-9))
        charts["Residuals"] = _finished(axes)
    return charts


def by_period(rows: list[dict[str, Any]]) -> dict[str, Markup]:
    """A period without the figure leaves a gap in the line."""
    charts = {}
    for title, unit, columns in _BY_PERIOD:
        axes = _new_chart("Period", title + unit)
        for column, (label, style) in columns.items():
            values = np.array([row[column] for row in rows], float) * (
                100 if column == "gap" else 1
            )
            marker = "." if len(rows) <= _MARKED_ROWS else ""
            axes.plot([row["period"] for row in rows], values, style, marker=marker, label=label)
        axes.set_ylim(bottom=0)
        charts[title] = _finished(axes, legend=len(columns) > 1)
    return charts


def _finished(axes: Axes, *, legend: bool = True) -> Markup:
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if legend:
        axes.legend()
    return svg(axes)


def load_histogram(percentages: list[float]) -> Markup:
    axes = _new_chart("Share of the uplink time in use [%]", "SBSs")
    axes.hist([min(share, 100) for share in percentages], bins=20, range=(0, 100))
    return svg(axes)
