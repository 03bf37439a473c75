"""The frames of a map that plays, one a period, within a budget."""

from itertools import islice, takewhile
from typing import Any

import numpy as np

from greenmec.analysis.report import cells
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import counted, listed, quantity
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.periods.timeline import Timeline, beside
from greenmec.offloading.propagation.geography import on_one_plane
from greenmec.offloading.results.result import Result

_MOST_FRAMES, _ROW_BUDGET = 1000, 60_000


def playing_map(timeline: Timeline, result: Result) -> dict[str, Any] | None:
    """As `cells.map_data`. A frame's UEs name their id and MVNO by a number into `names`."""
    most = min(max(_ROW_BUDGET // max(result.ues, 1), 2), _MOST_FRAMES)
    stride = -(-len(result.by_period) // most)
    ues, stations = timeline.ues, timeline.stations
    if on_one_plane(ues, stations) is None:
        return None
    shown = []
    held = takewhile(lambda one: (one.period or 1) <= timeline.schedule.count, result.by_period)
    for period, (layout, rows, _) in beside(timeline, islice(held, 0, None, stride)):
        linked = [row.ue for row in period.allocation if row.sbs]
        if period.allocation and not period.absent and linked != layout.ues.ids:
            raise InputError(f"the scenario has other UEs than the run in period {period.period}")
        alone = layout.unlinked.rows.tolist() if layout.unlinked else []
        shown.append((layout.every_ue.positions, rows.tolist() + alone, period))
    every_row = np.concatenate([positions for positions, _, _ in shown])
    points = on_one_plane(Sites([], [], every_row, ues.geographic), stations)
    assert points is not None
    places, frames = iter(points.round(1).tolist()), []
    number = {name: row for row, name in enumerate(stations.ids)}
    for _, rows, period in shown:
        uses = {row.ue: cells.use_of(row, number) for row in period.allocation}
        members = [[row, *next(places), *uses.get(ues.ids[row], [])] for row in rows]
        frames.append({"caption": _caption(period, result.periods or 0), "ues": members})
    return cells.background(points, ues, stations) | {
        "ues": [],
        "names": list(zip(ues.ids, ues.owners, strict=True)),
        "frames": frames,
        "stride": stride,
    }


def _caption(period: Result, periods: int) -> str:
    figures = (
        f"{quantity(period.energy_j or 0.0, 'J')}, {counted(period.handovers or 0, 'handover')}"
    )
    if period.has_compute:
        figures += f", {period.missed or 0:,} missed"
    if period.status != "converged":
        figures += f", {period.status.replace('_', ' ')}"
    if period.absent:
        figures += f", without {listed(period.absent)}"
    return f"Period {period.period:,} of {periods:,}: {counted(period.ues, 'UE')}, {figures}"
