"""A network as a picture, with the links that an allocation uses."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from greenmec.analysis.plotting import COLOURS, new_figure
from greenmec.launcher.folder.summary import misses_in
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import printable
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.propagation.geography import on_one_plane
from greenmec.offloading.results.assignments import Assignment
from greenmec.offloading.results.cells import Cell

NO_MAP = "there is no map, since the UEs or the SBSs have no positions"
LATE_COLOUR, _OFF_COLOUR = "#c1002a", "#d3d8de"


def as_label(name: str, most: int) -> str:
    """A user's text, which Matplotlib must not read as a formula."""
    return printable(name)[:most].replace("$", r"\$")


def draw_map(
    ues: Sites,
    stations: Sites,
    allocation: Sequence[Assignment] = (),
    size: tuple[float, float] = (8, 7),
    owners: Sequence[str] = (),
    states: Sequence[Cell] = (),
) -> Figure:
    """`owners` are those of all UEs, if some are absent, so that each keeps its colour."""
    if (points := on_one_plane(ues, stations)) is None:
        raise InputError(NO_MAP)
    names = ("East [m]", "North [m]") if ues.geographic else ("x [m]", "y [m]")
    figure, (axes,) = new_figure([names], size)
    area = float(np.clip(20_000 / len(points), 1, 30))
    phones, cells = points[: len(ues)], points[len(ues) :]
    phone_at, cell_at = (
        dict(zip(ues.ids, phones, strict=True)),
        dict(zip(stations.ids, cells, strict=True)),
    )
    if used := [[phone_at[r.ue], cell_at[r.sbs]] for r in allocation if r.offloaded_bits > 0]:
        lines = LineCollection(used, colors="#555555", linewidths=0.9, zorder=1, label="Offloads")
        axes.add_collection(lines)
    sides: list[tuple[Sites, Floats, str, dict[str, Any]]] = [
        (ues, phones, "UEs", {"marker": "o", "s": area}),
        (stations, cells, "SBSs", {"marker": "^", "s": 2.5 * area, "edgecolors": "k"}),
    ]
    for sites, own, label, style in sides:
        groups = dict.fromkeys(owners if sites is ues else (), np.arange(0)) | sites.rows_by_owner()
        if len(groups) > len(COLOURS):
            groups = {f"{len(groups)} owners": np.arange(len(sites))}
        colours = COLOURS[:: 1 if sites is ues else -1]
        for colour, (owner, rows) in zip(colours, groups.items(), strict=False):
            name = f"{label} of {as_label(owner, 30)}"
            axes.scatter(
                own[rows, 0], own[rows, 1], color=colour, label=name, linewidths=0.4, **style
            )
    for label, fill, is_active in (("Asleep", "white", True), ("Switched off", _OFF_COLOUR, False)):
        resting = (cell for cell in states if not cell.awake and cell.active is is_active)
        if places := [cell_at[cell.sbs] for cell in resting if cell.sbs in cell_at]:
            look: dict[str, Any] = {
                "edgecolors": "k" if is_active else _OFF_COLOUR,
                "linewidths": 0.8,
            }
            x, y = np.array(places).T
            axes.scatter(x, y, 2.5 * area, fill, marker="^", label=label, **look)
    if late := [phone_at[row.ue] for row in misses_in(allocation)]:
        x, y = np.array(late).T
        size_pt = float(np.clip(40_000 / len(late), 4, 70))
        axes.scatter(x, y, size_pt, LATE_COLOUR, marker="x", label="Misses its deadline")
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    figure.legend(loc="outside lower center", ncols=4, fontsize=8, frameon=False)
    return figure


def as_image(figure: Figure, form: str, dpi: int = 130) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=form, dpi=dpi)
    return image.getvalue()


def as_pixels(figure: Figure) -> NDArray[np.uint8]:
    """Height × width × RGB."""
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba(), np.uint8)[:, :, :3].copy()
