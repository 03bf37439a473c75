"""The report's cell loads."""

from collections import defaultdict
from typing import Any

from greenmec.analysis.report.cells import colours_of
from greenmec.analysis.report.charts import load_histogram
from greenmec.launcher.folder.places import Places
from greenmec.offloading.results.result import Assignment

_LISTED_CELLS = 40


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
