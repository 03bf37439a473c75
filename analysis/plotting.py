"""One look for every plot, without touching Matplotlib's global state."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from greenmec.analysis.palette import COLOURS as COLOURS

MARKERS = "os^DvPX*<"


def new_figure(
    labels: list[tuple[str, str]], size: tuple[float, float]
) -> tuple[Figure, list[Axes]]:
    """One panel for each pair of axis labels, two to a row."""
    figure, columns = Figure(figsize=size, layout="constrained"), min(len(labels), 2)
    panels = []
    for place, (x_label, y_label) in enumerate(labels, 1):
        axes = figure.add_subplot(-(-len(labels) // columns), columns, place)
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        panels.append(axes)
    return figure, panels
