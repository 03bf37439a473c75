"""What is known beforehand of how UEs move, and of their gains and tasks in each period."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.layout import Links, Sites, Specs

EVERY_PERIOD = 0
SAME_TIME_S = 1e-6


def overlaid(below: Specs, above: Specs) -> Specs:
    """The values of `above`, and where it has none those of `below`."""
    return below | {
        name: np.where(np.isnan(column), below[name], column) if name in below else column
        for name, column in above.items()
    }


def picked(specs: Specs, rows: Ints) -> Specs:
    return {name: column[rows] for name, column in specs.items()}


@dataclass(frozen=True)
class Changes:
    """Rows sorted by site and then by time, with at least one for each site.

    A row holds until its site's next, and the first also before its time. NaN stands for the value
    that the site has apart from these rows.
    """

    site: Ints
    when: Floats  # a period, or the seconds of a trace
    specs: Specs

    def take(self, rows: Ints) -> "Changes":
        return Changes(self.site[rows], self.when[rows], picked(self.specs, rows))

    def of_sites(self, rows: Ints, among: int) -> "Changes":
        """Those of some sites, in ascending order, which are then numbered from 0."""
        number = np.full(among, -1)
        number[rows] = np.arange(len(rows))
        own = self.take(np.flatnonzero(number[self.site] >= 0))
        return replace(own, site=number[own.site])

    def until(self, when: float) -> "Changes":
        is_first = np.diff(self.site, prepend=-1) > 0
        return self.take(np.flatnonzero(is_first | (self.when <= when)))

    def rows_at(self, when: float, count: int) -> Ints:
        sites = np.arange(count)
        after = np.searchsorted(self._order, sites + 1j * when, side="right")
        has_begun = (after > 0) & (self.site[after - 1] == sites)
        return np.where(has_begun, after - 1, after)

    def next_change(self, when: float) -> float | None:
        """The first later time at which a value differs."""
        later = self._change_times.searchsorted(when, side="right")
        return float(self._change_times[later]) if later < len(self._change_times) else None

    @cached_property
    def _change_times(self) -> Floats:
        values = np.nan_to_num(np.array(list(self.specs.values())), nan=-1.0)
        differs = (values[..., 1:] != values[..., :-1]).any(axis=0) & (np.diff(self.site) == 0)
        return np.unique(self.when[1:][differs])

    @cached_property
    def _order(self) -> NDArray[np.complex128]:
        order: NDArray[np.complex128] = self.site + 1j * self.when  # these sort by both parts
        return order


def changed(sites: Sites, changes: Changes | None, when: float) -> Sites:
    """With the values of that period or time."""
    if changes is None:
        return sites
    current = picked(changes.specs, changes.rows_at(when, len(sites)))
    return replace(sites, specs=overlaid(sites.specs, current))


def every_value(specs: Specs, changes: Changes | None) -> Specs:
    """Those of each site, or of each row if there are changes."""
    return overlaid(picked(specs, changes.site), changes.specs) if changes else specs


@dataclass(frozen=True)
class _Table:
    """Columns of equal length. `ue` counts in the UEs that the trajectory is for."""

    ue: Ints

    def take(self, rows: Ints | slice) -> Self:
        columns = {name: column[rows] for name, column in vars(self).items() if column is not None}
        return replace(self, **columns)

    def renumbered(self, number: Ints) -> Self:
        """The rows of the UEs whose new number is not -1."""
        own = self.take(np.flatnonzero(number[self.ue] >= 0))
        return replace(own, ue=number[own.ue])


@dataclass(frozen=True)
class _ByPeriod(_Table):
    """Sorted by period."""

    period: Ints

    def at(self, period: int) -> Self:
        first, end = np.searchsorted(self.period, [period, period + 1]).tolist()
        return self.take(slice(first, end))


@dataclass(frozen=True)
class UeRows(_ByPeriod):
    bits: Floats  # 0 for no task
    points: Floats | None = None


@dataclass(frozen=True)
class LinkRows(_ByPeriod):
    """Either all rows hold for `EVERY_PERIOD`, or none does. Only then may a gain be 0."""

    sbs: Ints
    gain: Floats

    @classmethod
    def of(cls, links: Links, period: Ints | None = None) -> "LinkRows":
        if period is None:
            return cls(links.ue, np.broadcast_to(EVERY_PERIOD, len(links)), links.sbs, links.gain)
        return cls(links.ue, period, links.sbs, links.gain).take(np.argsort(period, kind="stable"))

    @property
    def are_fixed(self) -> bool:
        return EVERY_PERIOD in self.period[:1]

    @property
    def links(self) -> Links:
        return Links(self.ue, self.sbs, self.gain)


@dataclass(frozen=True)
class Tracks(_Table):
    """Positions at times, sorted by UE and then by time. The first period is at 0 s."""

    time: Floats
    points: Floats
    bits: Floats
    joined: Ints  # 1 if the UE is present from this row to the next

    def held_until(self, end_s: float) -> "Tracks":
        """With each UE at its last position until then."""
        is_last = np.diff(self.ue, append=-1) != 0
        last = np.flatnonzero(is_last & (self.time < end_s - SAME_TIME_S))
        held = self.take(np.insert(np.arange(len(self.ue)), last, last))
        copies = last + np.arange(len(last))
        held.joined[copies], held.time[copies + 1] = 1, end_s
        return held


@dataclass(frozen=True)
class Area:
    """Where waypoints are drawn, in the coordinates of the sites."""

    low: Floats
    high: Floats
    centred: bool = False  # drawn as under `placement = "normal"`

    @classmethod
    def around(cls, points: Floats) -> "Area":
        return cls(points.min(axis=0), points.max(axis=0))


_PARTS: dict[str, Any] = {"ues": UeRows, "gains": LinkRows, "tracks": Tracks, "area": Area}
_PARTS |= {"devices": Changes, "servers": Changes, "heard": LinkRows}


@dataclass(frozen=True)
class Trajectory:
    ues: UeRows | None = None
    gains: LinkRows | None = None
    tracks: Tracks | None = None
    area: Area | None = None
    devices: Changes | None = None  # one for each row of `ues` or `tracks`
    servers: Changes | None = None
    heard: LinkRows | None = None  # the rows of `gains` by period, if SBSs hear other values

    def periods_held(self, interval_s: float) -> int | None:
        """None if nothing in it depends on the period."""
        if self.tracks:
            return int((self.tracks.time.max() + SAME_TIME_S) / interval_s) + 1
        tables = (table for table in (self.ues, self.gains) if table and len(table.ue))
        return max((int(table.period[-1]) for table in tables), default=0) or None

    def of_ues(self, rows: Ints, among: int) -> "Trajectory":
        number = np.full(among, -1)
        number[rows] = np.arange(len(rows))
        tables: dict[str, Any] = {
            name: part.renumbered(number)
            for name, part in vars(self).items()
            if isinstance(part, _Table)
        }
        devices = self.devices and self.devices.of_sites(rows, among)
        return replace(self, **tables, devices=devices, servers=None)

    def packed(self) -> dict[str, Any]:
        """As plain values, with each array as its type, shape and bytes."""
        return {
            name: {key.name: _packed(getattr(part, key.name)) for key in fields(part)}
            for name, part in vars(self).items()
            if part is not None
        }

    @classmethod
    def unpacked(cls, parts: dict[str, Any]) -> "Trajectory":
        return cls(
            **{
                name: _PARTS[name](**{key: _unpacked(value) for key, value in part.items()})
                for name, part in parts.items()
            }
        )


def _packed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _packed(column) for key, column in value.items()}
    is_array = isinstance(value, np.ndarray)
    return [value.dtype.str, list(value.shape), value.tobytes()] if is_array else value


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unpacked(column) for key, column in value.items()}
    return np.frombuffer(value[2], value[0]).reshape(value[1]) if type(value) is list else value


class Presence(NamedTuple):
    occupied: int  # the periods with anyone present
    ues: int  # those that are present in some period
    busiest_s: tuple[float, float]  # the unbroken stretch of periods that has the most UEs in all

    @classmethod
    def of(cls, tracks: Tracks, interval_s: float, count: int) -> "Presence":
        lasts = np.flatnonzero(tracks.joined == 0)
        firsts = np.append(0, lasts[:-1] + 1)
        begin = np.maximum(np.ceil((tracks.time[firsts] - SAME_TIME_S) / interval_s), 0)
        end = np.minimum(np.floor((tracks.time[lasts] + SAME_TIME_S) / interval_s) + 1, count)
        stays = np.flatnonzero(end > begin)
        if not len(stays):
            return cls(0, 0, (0.0, 0.0))
        stays = stays[np.argsort(begin[stays], kind="stable")]
        begin, end = begin[stays], end[stays]
        reach = np.maximum.accumulate(end)
        opens = np.flatnonzero(np.append(True, begin[1:] > reach[:-1]))
        since, until = begin[opens], np.maximum.reduceat(reach, opens)
        best = np.add.reduceat(end - begin, opens).argmax()
        return cls(
            int((until - since).sum()),
            len(np.unique(tracks.ue[firsts[stays]])),
            (float(since[best] * interval_s), float((until[best] - 1) * interval_s)),
        )
