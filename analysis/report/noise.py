"""Under [interference]: each cell's channel, and how far its noise has risen."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from greenmec.analysis.palette import COLOURS
from greenmec.launcher.folder.decided import as_decided
from greenmec.launcher.folder.noise_summary import decibels
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.wording import printable
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import World
from greenmec.offloading.results.result import Result


class NoisyCell(NamedTuple):
    """Over the periods."""

    sbs: str
    channel: str
    senders: float  # on average
    mean_db: float
    max_db: float

    def __str__(self) -> str:
        return f"channel {printable(self.channel)}; its noise rises by {decibels(self.mean_db)}"


class Noise:
    def __init__(self, settings: Shared, world: World, periods: Iterable[Result]) -> None:
        self._ids, self._channels = world.stations.ids, world.stations.channels or []
        decided = as_decided(settings, world, periods)
        found = [_of(settings, period, inputs.layout) for period, inputs in decided]
        self._senders, self._rise_db = np.array(found).swapaxes(0, 1)  # periods × SBSs

    def cells(self) -> list[NoisyCell]:
        """Those with senders come first, and among them the noisiest."""
        columns = self._senders.mean(axis=0), self._rise_db.mean(axis=0), self._rise_db.max(axis=0)
        rows = zip(self._ids, self._channels, *(one.tolist() for one in columns), strict=True)
        return sorted(map(NoisyCell._make, rows), key=lambda c: (not c.senders, -c.mean_db))

    def for_the_map(self) -> dict[str, Any]:
        """`rises` has a row for each of its frames."""
        unlike_the_mvnos = cycle([*COLOURS[3:], *COLOURS[:3]])
        colours = dict(zip(sorted(set(self._channels)), unlike_the_mvnos, strict=False))
        channels = [[name, colours[name]] for name in self._channels]
        rises, most = self._rise_db.round(1).tolist(), float(self._rise_db.max())
        return {"channels": channels, "key": colours, "rises": rises, "most": most}


def _of(settings: Shared, period: Result, layout: Layout) -> tuple[Floats, Floats]:
    """For each SBS, how many send to it, and its rise in dB."""
    number = {sbs: row for row, sbs in enumerate(layout.stations.ids)}
    sent = {r.ue: (number[r.sbs], r.time_s * r.power_w) for r in period.allocation if r.time_s}
    if not (sent and len(layout.ues) and (hearing := Problem.of(settings, layout).hearing)):
        return np.zeros(len(number)), np.zeros(len(number))
    cell, joules = map(
        np.array, zip(*(sent.get(ue, (0, 0.0)) for ue in layout.ues.ids), strict=True)
    )
    senders = np.bincount(cell, joules > 0, len(number)).astype(float)
    return senders, 10 * np.log10(1 + hearing.caused(cell, joules))
