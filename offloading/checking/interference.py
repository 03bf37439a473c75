"""The part of the check that [interference] adds: what each cell hears, and the totals."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from greenmec.offloading.checking.tasks import TOLERANCE
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.result import Assignment, Result


def heard_w(
    settings: Shared, layout: Layout, allocation: Sequence[Assignment], places: Sequence[int]
) -> dict[str, float]:
    """By SBS, the mean power that reaches it from the senders to other cells on its channel."""
    ids, pairs, channels = layout.stations.ids, layout.heard, layout.stations.channels
    assert pairs is not None and channels, "the layout is of a scenario without [interference]"
    number = {sbs: cell for cell, sbs in enumerate(ids)}
    target, mean_w = np.zeros(len(layout.ues), np.int64), np.zeros(len(layout.ues))
    for row, place in zip(allocation, places, strict=True):
        if place >= 0 and row.sbs in number and 0 < row.power_w * row.time_s < math.inf:
            target[place] = number[row.sbs]
            mean_w[place] = row.power_w * row.time_s / settings.radio.uplink_s
    first_on = {name: cell for cell, name in reversed(list(enumerate(channels)))}
    band, wanted = np.array([first_on[name] for name in channels]), target[pairs.ue]
    foreign = pairs.take(np.flatnonzero((wanted != pairs.sbs) & (band[wanted] == band[pairs.sbs])))
    watts = np.bincount(foreign.sbs, foreign.gain * mean_w[foreign.ue], len(ids))
    return dict(zip(ids, watts.tolist(), strict=True))


def of_totals(
    settings: Shared,
    layout: Layout,
    allocation: Sequence[Assignment],
    rises: dict[str, float],  # of the cells that have senders
    result: Result,
) -> Iterator[str]:
    """Those that the audit of [compute] leaves."""
    sent = math.fsum(row.offloaded_bits for row in allocation)
    decibels = [10 * math.log10(rise) for rise in rises.values()]
    sums = {  # each with the size of its rounding
        "throughput_bits": (sent, 0.0),
        "mean_rise_db": (math.fsum(decibels) / max(len(decibels), 1), 1.0),
        "max_rise_db": (max(decibels, default=0.0), 1.0),
    }
    if not settings.compute:
        tasks = math.fsum([*layout.bits, *(layout.unlinked.bits if layout.unlinked else ())])
        on_air_j = math.fsum(row.power_w * row.time_s for row in allocation)
        per_bit = settings.task.local_j_per_bit
        sums["energy_j"] = on_air_j + per_bit * (tasks - sent), per_bit * tasks / 100
    for name, (truth, blur) in sums.items():
        said = getattr(result, name)
        if not math.isclose(said or 0.0, truth, rel_tol=TOLERANCE, abs_tol=TOLERANCE * blur):
            yield f"(total) {name} is {said}, and the rows come to {truth:.12g}"
