"""The report's map and cell loads."""

from collections import defaultdict
from typing import Any

import numpy as np

from greenmec.analysis.plotting import COLOURS
from greenmec.analysis.report.charts import load_histogram
from greenmec.launcher.folder.places import Places
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.model.assignments import TimedAssignment
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.model.result import Assignment
from greenmec.offloading.propagation.geography import on_one_plane

_LISTED_CELLS = 40
_STRAY_FACTOR = 10


def _colours(owners: list[str]) -> dict[str, str]:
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
        "colours": _colours(ues.owners),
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
    colours = _colours([row.mvno for row in allocation])
    return {
        "full_s": full,
        "known": places is not None,
        "colours": colours,
        "histogram": load_histogram([100 * time / full for time in busy.values()])
        if many
        else None,
        "cells": [] if many else [(sbs, busy[sbs], sorted(times[sbs].items())) for sbs in times],
    }
