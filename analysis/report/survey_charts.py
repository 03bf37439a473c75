"""A survey as pictures, whose size does not grow with the network."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from greenmec.analysis.maps import LATE_COLOUR, as_label
from greenmec.analysis.plotting import COLOURS
from greenmec.analysis.report.survey import LATE, NAMED_TASKS, Cell, Survey
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.wording import quantity

TIME_AXES = "Time [% of the task's deadline]", ""
LOAD_AXES = "Air load [%]", "Server load [%]"
_PARTS = {"upload": COLOURS[0], "server": COLOURS[4], "own CPU": "#c5ccd4", "overrun": LATE_COLOUR}
_LONGEST = 3.0  # deadlines
_BARS, _LEAST_BARS, _GAP = 200, 16, 4
_GRID = 40
HEIGHT = 5.2  # in inches, for a name on every bar


def draw_times(axes: Axes, survey: Survey) -> None:
    """A bar a task. Of many, an even sample in bands, so that a rare kind still shows."""
    times = survey.times()
    tasks = sum(map(len, times.values()))
    is_named = tasks <= NAMED_TASKS and survey.periods == 1
    top, ticks = 0.0, {}
    for kind, rows in times.items():
        order = np.argsort(-rows[:, 2 if kind == LATE else 0], kind="stable")
        if is_named:
            for row in order:
                ue, deadline_s = survey.names[kind][row]
                ticks[top + 0.4] = f"{as_label(ue, 18)}, {quantity(deadline_s, 's', 3)}"
                _draw_band(axes, rows[[row]], top, 0.8)
                top += 1
        else:
            bars = max(round(_BARS * len(rows) / tasks), _LEAST_BARS)
            sample = order[np.linspace(0, len(rows) - 1, min(bars, len(rows))).round().astype(int)]
            ticks[top + bars / 2] = f"{kind}: {len(rows):,}"
            _draw_band(axes, rows[sample], top, bars)
            top += bars + _GAP
    latest = max((rows[:, 2].max() for rows in times.values()), default=1.0)
    axes.axvline(100, color="black", linewidth=1)
    axes.set(xlim=(0, 100 * min(1.04 * max(latest, 1), _LONGEST)), ylim=(max(top, 1), -top / 100))
    if latest > _LONGEST:
        axes.set_xlabel(f"{TIME_AXES[0]}; the latest ends at {100 * latest:,.0f}%")
    axes.set_yticks(list(ticks), list(ticks.values()), fontsize=7 if is_named else 9)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.legend(
        handles=[Patch(color=colour, label=part) for part, colour in _PARTS.items()],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        frameon=False,
        fontsize=9,
        columnspacing=1,
    )


def _draw_band(axes: Axes, rows: Floats, top: float, height: float) -> None:
    upload, server, finish = 100 * rows.T
    served = upload + server
    ends = [0 * upload, upload, served, np.clip(finish, served, 100), finish]
    edges = np.linspace(top, top + height, len(rows) + 1)
    for colour, left, right in zip(_PARTS.values(), ends, ends[1:], strict=False):
        if (right > left + 1e-6).any():
            axes.stairs(
                np.clip(right, left, 100 * _LONGEST),
                edges,
                baseline=left,
                orientation="horizontal",
                fill=True,
                color=colour,
                linewidth=0,
            )


def draw_loads(axes: Axes, cells: list[Cell]) -> None:
    """A dot for the cells at each point of a grid."""
    loads = np.array([(cell.air, cell.server) for cell in cells])
    has_misses = np.array([cell.short_of_air + cell.short_of_server > 0 for cell in cells])
    kinds = [
        (~has_misses, COLOURS[0], "o", "cells without a miss"),
        (has_misses, LATE_COLOUR, "x", "cells with one"),
    ]
    for chosen, colour, marker, label in kinds:
        if chosen.any():
            spots, counts = np.unique((loads[chosen] * _GRID).round(), axis=0, return_counts=True)
            area = 25 * np.sqrt(counts / max(1, len(cells) / 500)).clip(0.15, 4)
            x, y = spots.T * 100 / _GRID
            axes.scatter(x, y, area, colour, marker=marker, label=label, alpha=0.7, linewidths=1)
    axes.set(xlim=(-3, 103), ylim=(-3, 103))
    axes.legend(loc="upper right", fontsize=9)
