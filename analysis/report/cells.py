"""What the map shows, in the report and in `greenmec watch`, for one period or playing several."""

from collections.abc import Iterable, Iterator
from itertools import islice, takewhile
from typing import Any

import numpy as np

from greenmec.analysis.palette import COLOURS
from greenmec.launcher.folder.decided import as_decided
from greenmec.launcher.folder.places import Places
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import counted, listed, quantity
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.propagation.geography import on_one_plane
from greenmec.offloading.results.assignments import TimedAssignment
from greenmec.offloading.results.cells import Cell
from greenmec.offloading.results.result import Assignment, Result

_STRAY_FACTOR = 10
_MOST_FRAMES, _ROW_BUDGET = 1000, 60_000


def colours_of(owners: list[str]) -> dict[str, str]:
    return {owner: COLOURS[n % len(COLOURS)] for n, owner in enumerate(sorted(set(owners)))}


def map_data(
    places: Places, allocation: list[Assignment], cells: Iterable[Cell] = ()
) -> dict[str, Any] | None:
    ues, stations = places.ues, places.stations
    if (points := on_one_plane(ues, stations)) is None:
        return None
    number = {name: row for row, name in enumerate(stations.ids)}
    assigned = {row.ue: use_of(row, number) for row in allocation}
    members = zip(points.round(2).tolist(), ues.ids, ues.owners, strict=False)
    shown = [[*place, name, owner, *assigned.get(name, [])] for place, name, owner in members]
    return background(points, ues, stations) | {"ues": shown, "resting": resting(cells, stations)}


def background(points: Floats, ues: Sites, stations: Sites) -> dict[str, Any]:
    """All but the UEs. The last of the `points` are the SBSs."""
    # The first view leaves out strays, which would shrink everything else to a dot.
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    core = points[distance <= _STRAY_FACTOR * np.median(distance)]
    sites = zip(
        points[-len(stations) :].round(2).tolist(), stations.ids, stations.owners, strict=True
    )
    return {
        "view": [*core.min(axis=0).tolist(), *core.max(axis=0).tolist()],
        "outside": len(points) - len(core),
        "north": ues.geographic,
        "colours": colours_of(ues.owners),
        "stations": [[*place, name, owner] for place, name, owner in sites],
    }


def use_of(row: Assignment, number_of_sbs: dict[str, int]) -> list[float]:
    """Its SBS, milliseconds, watts and megabits; nothing for a UE without a link.

    A miss has a fifth number: the milliseconds after which it finishes.
    """
    late = [row.finish_s * 1e3] if type(row) is TimedAssignment and row.missed else []
    if late and not row.time_s:
        return [0, 0, 0, 0, float(f"{late[0]:.4g}")]
    if not row.sbs:
        return []
    figures = row.time_s * 1e3, row.power_w, row.offloaded_bits / 1e6, *late
    return [number_of_sbs[row.sbs], *(float(f"{value:.4g}") for value in figures)]


def resting(cells: Iterable[Cell], stations: Sites) -> dict[str, list[int]]:
    """The numbers of the SBSs that sleep, and of those that are switched off."""
    active = {cell.sbs: cell.active for cell in cells if cell.awake is False}
    states = [active.get(sbs) for sbs in stations.ids] if active else []
    return {
        key: [number for number, state in enumerate(states) if state is is_active]
        for key, is_active in (("asleep", True), ("off", False))
    }


def sampled(timeline: Timeline, result: Result) -> tuple[int, Iterator[Result]]:
    """One period in how many is shown, and those periods."""
    most = min(max(_ROW_BUDGET // max(result.ues, 1), 2), _MOST_FRAMES)
    stride = -(-len(result.by_period) // most)
    held = takewhile(lambda one: (one.period or 1) <= timeline.schedule.count, result.by_period)
    return stride, islice(held, 0, None, stride)


def playing_map(timeline: Timeline, result: Result) -> dict[str, Any] | None:
    """As `map_data`. A frame's UEs name their id and MVNO by a number into `names`."""
    ues, stations = timeline.ues, timeline.stations
    if on_one_plane(ues, stations) is None:
        return None
    shown, (stride, periods) = [], sampled(timeline, result)
    for period, (layout, rows, _) in as_decided(timeline.settings, timeline, periods):
        linked = [row.ue for row in period.allocation if row.sbs]
        is_whole = period.allocation and not (period.absent or period.age or period.is_unsolved)
        if is_whole and linked != layout.ues.ids:
            raise InputError(f"the scenario has other UEs than the run in period {period.period}")
        alone = layout.unlinked.rows.tolist() if layout.unlinked else []
        shown.append((layout.every_ue.positions, rows.tolist() + alone, period))
    every_row = np.concatenate([positions for positions, _, _ in shown])
    points = on_one_plane(Sites([], [], every_row, ues.geographic), stations)
    assert points is not None
    places, frames = iter(points.round(1).tolist()), []
    number = {name: row for row, name in enumerate(stations.ids)}
    for _, rows, period in shown:
        uses = {row.ue: use_of(row, number) for row in period.allocation}
        members = [[row, *next(places), *uses.get(ues.ids[row], [])] for row in rows]
        caption, rest = _caption(period, result.periods or 0), resting(period.cells, stations)
        frames.append({"caption": caption, "ues": members, "resting": rest})
    return background(points, ues, stations) | {
        "ues": [],
        "names": list(zip(ues.ids, ues.owners, strict=True)),
        "frames": frames,
        "stride": stride,
    }


def _caption(period: Result, periods: int) -> str:
    figures = (
        f"{quantity(period.energy_j or 0.0, 'J')}, {counted(period.handovers or 0, 'handover')}"
    )
    if period.has_queues:
        left = quantity(period.backlog_bits or 0.0, "bit")
        figures += f", {left} left, {period.missed or 0:,} dropped"
    elif period.has_compute:
        figures += f", {period.missed or 0:,} missed"
    if period.network_energy_j is not None:
        figures += f", network {quantity(period.network_energy_j, 'J')}, {period.asleep:,} asleep"
    if period.age:
        figures += f", held on the shares of period {(period.period or 0) - period.age:,}"
    if period.status != ("not_converged" if period.age else "converged"):
        figures += f", {period.status.replace('_', ' ')}"
    if period.absent:
        figures += f", without {listed(period.absent)}"
    return f"Period {period.period:,} of {periods:,}: {counted(period.ues, 'UE')}, {figures}"
