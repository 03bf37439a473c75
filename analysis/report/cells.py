"""What the map shows, in the report and in `greenmec watch`."""

from typing import Any

import numpy as np

from greenmec.analysis.palette import COLOURS
from greenmec.launcher.folder.places import Places
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.propagation.geography import on_one_plane
from greenmec.offloading.results.assignments import TimedAssignment
from greenmec.offloading.results.result import Assignment

_STRAY_FACTOR = 10


def colours_of(owners: list[str]) -> dict[str, str]:
    return {owner: COLOURS[n % len(COLOURS)] for n, owner in enumerate(sorted(set(owners)))}


def map_data(places: Places, allocation: list[Assignment]) -> dict[str, Any] | None:
    ues, stations = places.ues, places.stations
    if (points := on_one_plane(ues, stations)) is None:
        return None
    number = {name: row for row, name in enumerate(stations.ids)}
    assigned = {row.ue: use_of(row, number) for row in allocation}
    members = zip(points.round(2).tolist(), ues.ids, ues.owners, strict=False)
    shown = [[*place, name, owner, *assigned.get(name, [])] for place, name, owner in members]
    return background(points, ues, stations) | {"ues": shown}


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
    if isinstance(row, TimedAssignment) and row.missed:
        return [0, 0, 0, 0, float(f"{row.finish_s * 1e3:.4g}")]
    if not row.sbs:
        return []
    figures = row.time_s * 1e3, row.power_w, row.offloaded_bits / 1e6
    return [number_of_sbs[row.sbs], *(float(f"{value:.4g}") for value in figures)]
