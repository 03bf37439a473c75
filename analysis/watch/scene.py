"""The map of the latest period. Positions come from the scenario, and links from allocation.csv.

The tables hold no positions, so the UEs' paths are retraced from the first period. In a run that is
hours old this is done a little at a time, so that the charts appear at once.
"""

import time
from contextlib import suppress
from itertools import takewhile
from typing import Any

import numpy as np

from greenmec.analysis.report import cells
from greenmec.analysis.watch.outputs import Outputs, Tail
from greenmec.analysis.watch.series import Point, number
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.periods.timeline import Motion, Timeline, World
from greenmec.offloading.propagation.geography import east_and_north, middle, on_one_plane
from greenmec.offloading.results.assignments import FIELDS, Assignment
from greenmec.offloading.results.cells import CELLS, row_in
from greenmec.offloading.results.result import ALLOCATION
from greenmec.offloading.results.tables import assignment_in

_CATCH_UP_S = 0.1  # of work at a time
_UE_PERIODS_A_STEP = 10_000
_VIEW_SAMPLE = 10_000
_FIGURES_BYTES = 200  # of a row, at most
_ALLOCATED = ("converged", "not_converged", "floor_not_met")


class Scene:
    """`has_map` must hold for the world."""

    def __init__(self, world: World) -> None:
        self._world, ues, stations = world, world.ues, world.stations
        assert ues.positions is not None and stations.positions is not None
        self._origin = middle(stations.positions) if stations.geographic else None
        points = self._on_plane(np.concatenate([*_whereabouts(world), stations.positions]))
        self.background = cells.background(points, ues, stations)
        self._row_of = {key: row for row, key in enumerate(zip(ues.owners, ues.ids, strict=True))}
        self._sbs_number = {name: row for row, name in enumerate(stations.ids)}
        names = sum(_longest(part) for s in (ues, stations) for part in (s.ids, s.owners))
        self._table = Tail(ALLOCATION, max(3 * len(ues) * (names + _FIGURES_BYTES), 1 << 18))
        self._cells = Tail(CELLS, max(3 * len(stations) * (names + _FIGURES_BYTES), 1 << 18))
        self.resting = cells.resting((), stations)
        self._motion = Motion()
        self.ues: list[list[Any]] = []
        self.period: Point | None = None  # that which `ues` shows
        self.caught_up: float | None = None  # a share, while the UEs' paths are being retraced
        if isinstance(world, Layout):
            self.show_only_period([])

    def show_only_period(self, allocation: list[Assignment]) -> None:
        assert self._world.ues.positions is not None
        everyone = list(range(len(self._world.ues)))
        self._place(everyone, self._world.ues.positions, allocation)

    def show(self, period: Point, outputs: Outputs) -> None:
        timeline = self._world
        if not isinstance(timeline, Timeline) or period == self.period:
            return
        # At once, before the run writes on and this period leaves the tail.
        self._table.update(outputs)
        resting = self.resting_in(period["at"], outputs) if period["asleep"] is not None else None
        if not self._reach(timeline, period["at"] - 1):
            return
        if allocation := self._allocation(period["at"]):
            known = (self._row_of.get((row.mvno, row.ue)) for row in allocation)
            rows = [row for row in known if row is not None]
            points = timeline.skip(self._motion, period["at"]).points
        else:
            layout, linked, motion = timeline.after(self._motion)
            rows = linked.tolist() + (layout.unlinked.rows.tolist() if layout.unlinked else [])
            points = motion.points
            if rows and self.period and period["status"] in _ALLOCATED:
                return  # its rows are being moved, and the last picture is truer than none
        assert points is not None
        self._place(rows, points, allocation)
        self.period, self.resting = period, resting or self.resting

    def resting_in(self, period: int, outputs: Outputs) -> dict[str, list[int]]:
        self._cells.update(outputs)
        found = []
        for row in takewhile(
            lambda row: row.get("period") == str(period), self._cells.rows(period)
        ):
            with suppress(ValueError, KeyError):
                found.append(row_in(CELLS, row))
        return cells.resting(found, self._world.stations)

    def _reach(self, timeline: Timeline, period: int) -> bool:
        """A run of hours takes several calls, so that the rest of the page need not wait."""
        if period < self._motion.period:
            self._motion = Motion()
        stop_at = time.thread_time() + _CATCH_UP_S
        step = max(_UE_PERIODS_A_STEP // len(timeline.ues), 1)
        while self._motion.period < period:
            if time.thread_time() > stop_at:
                self.caught_up = self._motion.period / period
                return False
            self._motion = timeline.skip(self._motion, min(self._motion.period + step, period))
        self.caught_up = None
        return True

    def _allocation(self, period: int) -> list[Assignment]:
        found = []
        for row in self._table.rows(period):
            if row.get("period") != str(period):
                break
            with suppress(ValueError, KeyError):  # a damaged row must not cost the whole map
                if all(number(row[key]) is not None for key in FIELDS[4:]):
                    found.append(assignment_in(row))
        return found

    def _place(self, rows: list[int], positions: Floats, allocation: list[Assignment]) -> None:
        ues, sbs_number = self._world.ues, self._sbs_number
        uses = {
            self._row_of.get((row.mvno, row.ue)): cells.use_of(row, sbs_number)
            for row in allocation
            if not row.sbs or row.sbs in sbs_number
        }
        places = self._on_plane(positions[rows]).round(2).tolist()
        self.ues = [
            [*place, ues.ids[row], ues.owners[row], *uses.get(row, [])]
            for row, place in zip(rows, places, strict=True)
        ]

    def _on_plane(self, positions: Floats) -> Floats:
        return positions if self._origin is None else east_and_north(positions, self._origin)


def has_map(world: World) -> bool:
    return on_one_plane(world.ues, world.stations) is not None


def _whereabouts(world: World) -> list[Floats]:
    """Places that the UEs will come to, so that the view can stand still."""
    places = [world.ues.positions]
    if isinstance(world, Timeline):
        places += [rows.points for rows in (world.trajectory.tracks, world.trajectory.ues) if rows]
        if world.schedule.mobility == "waypoint":
            places.append(np.array([world.area.low, world.area.high]))
    return [some[:: len(some) // _VIEW_SAMPLE + 1] for some in places if some is not None]


def _longest(names: list[str]) -> int:
    return max((len(name.encode(errors="replace")) for name in names), default=0)
