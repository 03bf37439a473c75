"""The report's charts, as inline SVG."""

import io
from collections import defaultdict
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from greenmec.analysis.plotting import COLOURS, new_figure
from greenmec.analysis.report.cells import colours_of
from greenmec.launcher.folder.places import Places
from greenmec.offloading.basics.wording import quantity
from greenmec.offloading.results.result import Assignment, Result

_MARKED_ROWS = 60
_RESULT, _BOUND, _ALONE = ("result", "-"), ("lower bound", "--"), ("no offloading", ":")
_ENERGIES = {"energy_j": _RESULT, "lower_bound_j": _BOUND, "no_offloading_j": _ALONE}
_DWARFS = 10
_BY_PERIOD = [
    ("Energy", " [J]", _ENERGIES),
    ("Proven gap", " [%]", {"gap": ("", "-")}),
    ("Messages", "", {"messages": ("", "-")}),
    ("Handovers", "", {"handovers": ("", "-")}),
]
_AGAINST_THE_CLOCK = "Time", " [s]", {"solve_s": ("to close", "-"), "budget_s": ("budget", "--")}
_NOISE = "Noise rise", " [dB]", {"mean_rise_db": ("mean", "-"), "max_rise_db": ("greatest", "--")}
# The bound is then of the cost.
_BY_PERIOD_UNDER_COMPUTE = [
    ("Cost", " [J]", {"cost_j": _RESULT, "lower_bound_j": _BOUND, "no_offloading_cost_j": _ALONE}),
    ("Energy", " [J]", {"energy_j": _RESULT, "no_offloading_j": _ALONE}),
    ("Misses", "", {"missed": _RESULT, "no_offloading_missed": _ALONE}),
    ("Mean load", " [%]", {"air_load": ("air", "-"), "server_load": ("servers", "-")}),
    *_BY_PERIOD[1:],
]
_DELAY = "Delay", " [s]", {"mean_delay_s": ("mean", "-"), "p95_delay_s": ("95th percentile", "--")}
_UNDER_QUEUES = [
    ("Backlog", " [Mbit]", {"backlog_bits": _RESULT}),
    ("Energy", " [J]", {"energy_j": _RESULT}),
    ("Dropped tasks", "", {"missed": _RESULT}),
    *_BY_PERIOD_UNDER_COMPUTE[3:],
]
_OF_THE_NETWORK = [
    ("Network's energy", " [J]", {"network_energy_j": _RESULT, "no_offloading_network_j": _ALONE}),
    ("Cells awake", "", {"awake": ("awake", "-"), "asleep": ("asleep", "--")}),
]
_FACTORS = {" [%]": 100, " [Mbit]": 1e-6}
_LISTED_CELLS = 40
DELAY_AXES = "Delay [s]", "Tasks done within it [%]"
NOTES = {
    "Energy": "It is what the phones spend on sending and on computing. Cells and servers count "
    "apart, and only with an [infrastructure] table.",
    "Network's energy": "It is what cells and servers use. With no offloading, all sleep that can.",
    "Cost": "It is the weighted energy, plus any penalties and any price on time. That of no "
    f"offloading is left out if it is over {_DWARFS} times the result.",
    "Proven gap": "How far the result is above the lower bound, which no allocation can go below.",
    "Residuals": "They fall as the agents come to agree. In admm, a is the time that the MVNOs ask "
    "for, and y what the InPs grant. In pricing, t is the time that a cell has.",
    "Delay": "It is of the tasks that are done in the period.",
}
_NOTES_UNDER_QUEUES = {
    "Backlog": "It is what all phones still have waiting as the period ends.",
    "Network's energy": "It is what cells and servers use.",
    "Proven gap": "It is of the period's own cost, its drift-plus-penalty, and proves nothing of "
    "the energy. greenmec bound gives a bound on that of the whole run.",
}


def notes_for(result: Result | None, *, has_queues: bool = False) -> dict[str, str]:
    if has_queues:
        return notes_for(result) | _NOTES_UNDER_QUEUES
    if not (result and result.plan):
        return NOTES
    quiet = " The lower bound is that of cells that do not hear one another."
    if result.plan == "ignore" and not result.periods:
        quiet += " Only the result is scored at the interference that it causes."
    notes = {
        key: NOTES[key] + quiet
        for key in ("Cost" if result.has_compute else "Energy", "Proven gap")
    }
    return NOTES | notes | {"Noise rise": "It is of the cells that have senders."}


def new_chart(x_label: str, y_label: str, height: float = 3.4) -> Axes:
    return new_figure([(x_label, y_label)], (6.0, height))[1][0]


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
    # In the paper's problem the two are one, and the history keeps the name of the energy.
    spent = "cost_j" if _series(rows, "cost_j")[0] else "energy_j"
    title = "Cost" if spent == "cost_j" or (result and result.has_compute) else "Energy"
    last, alone = (result.energy_j, result.no_offloading_j) if result else (None, None)
    if result and result.has_compute:
        last, alone = result.cost_j, result.no_offloading_cost_j
    if _series(rows, spent)[0]:
        axes = new_chart("Iteration", f"{title} [J]")
        marker = "." if len(rows) <= _MARKED_ROWS else ""
        has_cycles = result is not None and result.method == "bidding"
        label = "after each cycle" if has_cycles else "iterate (may overfill cells)"
        axes.plot(*_series(rows, spent), marker=marker, label=label, zorder=3)
        if len((bounds := _series(rows, "lower_bound_j"))[0]) > 1:
            axes.plot(*bounds, marker=marker, color=COLOURS[1], label="lower bound")
        elif result and result.lower_bound_j is not None:
            axes.axhline(result.lower_bound_j, color=COLOURS[1], ls="--", label="lower bound")
        if result and last is not None:
            axes.plot(result.iterations, last, "o", color="black", label="result")
        if alone and not (title == "Cost" and _dwarfs(alone, last)):
            axes.axhline(alone, color="grey", ls=":", label="no offloading")
        axes.set_xlim(0, max(axes.get_xlim()[1], rows[-1]["iteration"] + 1))
        charts[title] = _finished(axes)
    residuals = {
        "primal_residual_ms": "‖a − y‖",
        "change_ms": "‖Δa‖",
        "overload_ms": "time asked of cells beyond t",
    }
    axes = new_chart("Iteration", "Residual [ms]")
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
    usual = _BY_PERIOD_UNDER_COMPUTE if "cost_j" in rows[0] else _BY_PERIOD
    usual = _UNDER_QUEUES if (has_queues := "backlog_bits" in rows[0]) else usual
    usual = [*usual[:2], _DELAY, *usual[2:]] if "completed" in rows[0] else usual
    usual = [*usual[:2], *_OF_THE_NETWORK, *usual[2:]] if "asleep" in rows[0] else usual
    usual = [*usual, _NOISE] if "plan" in rows[0] else usual
    for title, unit, columns in [*usual, _AGAINST_THE_CLOCK] if "budget_s" in rows[0] else usual:
        axes = new_chart("Period", title + unit)
        for column, (label, style) in columns.items():
            if has_queues and column.startswith("no_offloading"):
                continue
            if column == "no_offloading_cost_j" and _dwarfs(
                _most(rows, column), _most(rows, "cost_j")
            ):
                continue
            values = np.array([row.get(column) for row in rows], float) * _FACTORS.get(unit, 1)
            marker = "." if len(rows) <= _MARKED_ROWS else ""
            look: dict[str, Any] = {
                "marker": marker,
                "label": label,
                "color": COLOURS[2] if style == ":" else None,
            }
            axes.plot([row["period"] for row in rows], values, style, **look)
        axes.set_ylim(bottom=0)
        if title in ("Misses", "Dropped tasks", "Cells awake"):
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        charts[title] = _finished(axes, legend=len(axes.lines) > 1)
    return charts


def delays(result: Result) -> Markup:
    axes = new_chart(*DELAY_AXES)
    draw_delays(axes, result)
    return svg(axes)


def draw_delays(axes: Axes, result: Result) -> None:
    """Their cumulative distribution."""
    seconds, tasks = np.array([(result.delays[0][0], 0), *result.delays]).T
    axes.step(seconds, 100 * tasks.cumsum() / tasks.sum(), where="post")
    for (key, (name, style)), colour in zip(_DELAY[2].items(), COLOURS[1:], strict=False):
        label = f"{name}: {quantity(getattr(result, key), 's', 3)}"
        axes.axvline(getattr(result, key), color=colour, linestyle=style, label=label)
    axes.set(xlim=(0, None), ylim=(0, 102))
    axes.legend()


def _most(rows: list[dict[str, Any]], column: str) -> float:
    return max(row[column] or 0.0 for row in rows)


def _dwarfs(alone: float | None, cost: float | None) -> bool:
    """The penalties of no offloading may be so high that their line would flatten the others."""
    return bool(cost and alone and alone > _DWARFS * cost)


def _finished(axes: Axes, *, legend: bool = True) -> Markup:
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if legend:
        axes.legend()
    return svg(axes)


def load_histogram(percentages: list[float]) -> Markup:
    axes = new_chart("Share of the uplink time in use [%]", "SBSs")
    axes.hist([min(share, 100) for share in percentages], bins=20, range=(0, 100))
    return svg(axes)


def cell_load(allocation: list[Assignment], places: Places | None) -> dict[str, Any]:
    """A bar a cell, split by MVNO; for many cells, a histogram."""
    times: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for sbs in places.stations.ids if places else []:
        times[sbs].clear()
    for row in allocation:
        times[row.sbs][row.mvno] += row.time_s
    busy = {sbs: sum(parts.values()) for sbs, parts in times.items()}
    full = places.uplink_s if places else max(busy.values()) or 1.0
    many = len(times) > _LISTED_CELLS
    colours = colours_of([row.mvno for row in allocation])
    return {
        "full_s": full,
        "known": places is not None,
        "colours": colours,
        "histogram": load_histogram([100 * time / full for time in busy.values()])
        if many
        else None,
        "cells": [] if many else [(sbs, busy[sbs], sorted(times[sbs].items())) for sbs in times],
    }
