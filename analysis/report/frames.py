"""The frames of a map that plays, one a period, within a budget."""

from typing import Any

import numpy as np

from greenmec.analysis.report import cells
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import counted, quantity
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.model.result import Result
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.propagation.geography import on_one_plane

_MOST_FRAMES, _ROW_BUDGET = 1000, 60_000


def playing_map(timeline: Timeline, result: Result) -> dict[str, Any] | None:
    """As `cells.map_data`. A frame's UEs name their id and MVNO by a number into `names`."""
    most = min(max(_ROW_BUDGET // max(result.ues, 1), 2), _MOST_FRAMES)
    stride = -(-len(result.by_period) // most)
    ues, stations = timeline.ues, timeline.stations
    if on_one_plane(ues, stations) is None:
        return None
    shown = []
    for (layout, rows, _), period in zip(timeline, result.by_period, strict=False):
        if ((period.period or 1) - 1) % stride == 0:
            if period.allocation and [row.ue for row in period.allocation] != layout.ues.ids:
                raise InputError(
                    f"the scenario has other UEs than the run in period {period.period}"
                )
            shown.append((layout.ues.positions, rows.tolist(), period))
    every_row = np.concatenate([positions for positions, _, _ in shown])
    points = on_one_plane(Sites([], [], every_row, ues.geographic), stations)
    assert points is not None
    places, frames = iter(points.round(1).tolist()), []
    number = {name: row for row, name in enumerate(stations.ids)}
    for _, rows, period in shown:
        uses = [cells.use_of(row, number) for row in period.allocation] or [[]] * len(rows)
        members = [[row, *next(places), *use] for row, use in zip(rows, uses, strict=True)]
        frames.append({"caption": _caption(period, len(result.by_period)), "ues": members})
    return cells.background(points, ues, stations) | {
        "ues": [],
        "names": list(zip(ues.ids, ues.owners, strict=True)),
        "frames": frames,
        "stride": stride,
    }


def _caption(period: Result, periods: int) -> str:
    figures = period.status.replace("_", " ")
    if period.energy_j is not None:
        figures = f"{quantity(period.energy_j, 'J')}, {counted(period.handovers or 0, 'handover')}"
    return f"Period {period.period:,} of {periods:,}: {counted(period.ues, 'UE')}, {figures}"
