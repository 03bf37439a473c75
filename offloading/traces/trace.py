"""A trace as the tracks of its UEs. What follows here is the same for every format."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics import progress
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted, duration, printable, quantity
from greenmec.offloading.periods.course import SAME_TIME_S, Tracks
from greenmec.offloading.site_files import headings, positions, sites
from greenmec.offloading.site_files.blocks import on_all_cores
from greenmec.offloading.site_files.notation import Notation
from greenmec.offloading.site_files.sites import SiteFile
from greenmec.offloading.site_files.spec_headings import DEVICE_COLUMNS
from greenmec.offloading.site_files.times import Times, read_times
from greenmec.offloading.site_files.topology import Topology
from greenmec.offloading.site_files.ue_files import grouped, with_changes
from greenmec.offloading.traces import identity, steps, trips
from greenmec.offloading.traces.files import open_files
from greenmec.offloading.traces.timing import Timing, on_its_clock, timing_of
from greenmec.offloading.traces.trace_table import TraceTable

_STEP_OF_PATHS_S, _STEP_OF_SESSIONS_S = 1.0, 60.0  # their rows are no samples


class TraceSettings(NamedTuple):
    path: Path
    notation: Notation
    start: float | None
    end: float | None
    max_gap_s: float | None
    by_own_step: bool
    route_step_s: float | None


class _Fixes(NamedTuple):
    """Positions at times, sorted by UE and then by time."""

    rows: Ints  # of the table
    ue: Ints
    time: Floats
    points: Floats

    def take(self, places: Ints) -> "_Fixes":
        return _Fixes(*(np.take(column, places, axis=0) for column in self))  # type: ignore[arg-type]


def read_trace(
    settings: TraceSettings, topology: Topology, default_bits: float, *, compute: bool = False
) -> tuple[SiteFile, Timing]:
    """Its tracks' times count from period 1."""
    vocabulary = headings.TRACE_COLUMNS | (DEVICE_COLUMNS if compute else {})
    with progress.of(printable(settings.path.name)):
        with progress.between(0.0, 0.1):
            files = open_files(settings.path, topology)
        with progress.between(0.1, 0.6):
            table = TraceTable(files, topology, vocabulary)
        with progress.between(0.6, 1.0):
            return _as_tracks(table, settings, topology, default_bits)


def _as_tracks(
    table: TraceTable, settings: TraceSettings, topology: Topology, default_bits: float
) -> tuple[SiteFile, Timing]:
    are_trips = trips.are_rows_of(table)
    times = read_times(table, settings.notation)
    identity.settle(table, times.seconds)
    progress.reach(0.3)
    names, fixes, geographic, trip = _fixes(table, times, settings, topology, are_trips)
    progress.reach(0.7)
    first_s, last_s = float(fixes.time.min()), float(fixes.time.max())
    timing = timing_of(table.name, times, first_s, last_s, settings.start)
    np.subtract(fixes.time, timing.zero_s, out=fixes.time)
    joined, step_s = _joined(table, fixes, settings, trip)
    is_scripted = bool(table.format and table.format.is_scripted)
    timing = timing._replace(step_s=step_s, ues_stay=is_scripted and settings.end is None)
    if settings.end is not None:
        end_s = on_its_clock(table.name, times, settings.end, "end") - timing.zero_s
        names, fixes, joined = _until(end_s, names, fixes, joined, are_staying=is_scripted)
        if not names:
            raise InputError(
                f"{table.name} has no UE from mobility.start to mobility.end: its times run from "
                + " to ".join(timing.shown(at - timing.zero_s) for at in (first_s, last_s))
            )
    rows, ue, time, points = fixes
    file = grouped(table, topology, rows, (names, ue), points, geographic)
    bits = sites.task_sizes(table, rows, default_bits, may_be_zero=True)
    tracks = Tracks(ue, time, points, bits, joined.astype(np.int64))
    if settings.max_gap_s is None and not are_trips:
        steps.review_gaps(table, names, tracks, step_s)
    units_are_known = times.unit_is_known and (geographic or table.in_metres)
    speed = steps.speeds(tracks, geographic)
    notes = [
        *times.notes,
        f"from {timing.shown(time.min())} to {timing.shown(time.max())}".replace('"', ""),
        f"{duration(float(np.ptp(time)))} in steps of about {quantity(step_s, 's', 3)}",
        steps.review_speeds(table, rows, speed, units_are_known=units_are_known),
    ]
    if gaps := int((~joined).sum()) - len(names):
        notes.append(f"absent in {counted(gaps, 'gap')} (mobility.max_gap_s)")
    return replace(with_changes(file, rows, ue, time), later=tracks, notes=tuple(notes)), timing


def _fixes(
    table: TraceTable, times: Times, settings: TraceSettings, topology: Topology, are_trips: bool
) -> tuple[list[str], _Fixes, bool, Ints | None]:
    """The UEs' names, their positions, whether those are in degrees, and each row's trip."""
    time, trip, points = times.seconds, None, None
    if are_trips:
        ue = identity.ues_of(table, np.arange(len(time)))[1]
        time, points, geographic, trip = trips.unfold(
            table, times, ue, settings.notation, settings.route_step_s
        )
        rows = positions.usable_rows(table, points, geographic, topology)
    else:
        points, geographic, rows = positions.read(
            table, topology, required=True, notation=settings.notation
        )
    assert points is not None
    names, ue = identity.ues_of(table, rows)
    table.release("time", "date", "x", "y", "latitude", "longitude", "position")
    fixes = _sorted(rows, ue, time, points)
    rows = fixes.rows
    east = fixes.points[:, 1]
    if geographic and np.ptp(east) > 180:  # so that no track goes round the Earth
        first = east[rows.argmin()]
        fixes.points[:, 1] = (east - first + 180) % 360 - 180 + first
    identity.review(table, rows, fixes.ue)
    return names, _without_repeats(table, fixes), geographic, trip


def _sorted(rows: Ints, ue: Ints, time: Floats, points: Floats) -> _Fixes:
    """`ue` is of each of the rows, and the others are of each row of the table.

    Most files have each UE's rows in the order of time already.
    """
    narrow = ue.astype(np.uint16) if ue.max() < 1 << 16 else ue  # which NumPy sorts by radix
    order = np.argsort(narrow, kind="stable")
    rows, counts = order if len(rows) == len(time) else rows[order], np.bincount(ue)
    ue, ends = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts)
    fixes = _Fixes(rows, ue, *on_all_cores(lambda all_: all_.take(rows, axis=0), [time, points]))
    going_back = (fixes.time[1:] < fixes.time[:-1]) & (ue[1:] == ue[:-1])

    def sort_by_time(ues: Ints) -> None:
        for one in ues.tolist():
            own = slice(ends[one] - counts[one], ends[one])
            by_time = np.argsort(fixes.time[own])
            if not np.diff(fixes.time[own].take(by_time)).all():  # of two, the first row counts
                by_time = np.argsort(fixes.time[own], kind="stable")
            for column in (fixes.rows, fixes.time, fixes.points):
                column[own] = column[own].take(by_time, axis=0)

    unsorted = np.flatnonzero(np.logical_or.reduceat(np.append(going_back, False), ends - counts))
    list(on_all_cores(sort_by_time, np.array_split(unsorted, len(unsorted) // 100 + 1)))
    return fixes


def _without_repeats(table: TraceTable, fixes: _Fixes) -> _Fixes:
    again = (
        np.flatnonzero((fixes.ue[1:] == fixes.ue[:-1]) & (np.diff(fixes.time) <= SAME_TIME_S)) + 1
    )
    if not len(again):
        return fixes
    if len(moved := again[(fixes.points[again] != fixes.points[again - 1]).any(axis=1)]):
        rows = np.sort(fixes.rows[moved])
        twice = f"in a second place at one time on {counted(len(rows), 'row')}"
        twice += f" ({table.listed_lines(rows)})"
        is_guessed = "id" not in table and "id" not in table.named and not table.has_many_files
        if is_guessed and len(rows) > len(fixes.rows) / 10:
            raise InputError(
                f"{table.name} has no id column, but seems to be of several UEs, since one would "
                f"be {twice}; {table.present()}. Name the one that tells UEs apart: "
                f"{table.remedy(id='...')}, or set id = false there"
            )
        by = table.heading("id") if "id" in table else "the file"
        warn(
            f"{table.name}: a UE is {twice}, left out. If {by} does not tell UEs apart, set "
            f"{table.remedy(id='...')}"
        )
    return fixes.take(np.delete(np.arange(len(fixes.ue)), again))


def _joined(
    table: TraceTable, fixes: _Fixes, settings: TraceSettings, trip: Ints | None
) -> tuple[Bools, float]:
    """Whether the UE is present from each position to the next, and the usual step."""
    goes_on = fixes.ue[1:] == fixes.ue[:-1]
    firsts = np.append(0, np.flatnonzero(~goes_on) + 1)
    if table.format and table.format.is_scripted:
        return np.append(goes_on, False), _STEP_OF_PATHS_S
    if not goes_on.any() and settings.max_gap_s is None:
        raise InputError(
            f"{table.name}: no {table.heading('id') if 'id' in table else 'file'} has more than "
            f"one row, so nobody moves; {table.present()}. Name the one that tells UEs apart: "
            f"{table.remedy(id='...')}, or set id = false there if all rows are of one"
        )
    lengths = np.diff(fixes.time)
    if trip is not None:
        goes_on &= np.diff(trip[fixes.rows]) == 0
    elif table.fitting["segment"]:
        table.take("segment")
        goes_on &= np.diff(table.cells("segment").distinct()[1][fixes.rows]) == 0
    step_s = steps.usual(lengths[goes_on]) if goes_on.any() else 0.0
    if trip is not None:
        step_s = step_s if "route" in table else min(step_s, _STEP_OF_SESSIONS_S)
    elif settings.max_gap_s or not settings.by_own_step:
        goes_on &= lengths <= (settings.max_gap_s or steps.STEPS_A_GAP * step_s) + SAME_TIME_S
    else:
        goes_on &= ~steps.gaps_by_own_step(lengths, firsts, step_s)
    return np.append(goes_on, False), step_s


def _until(
    end_s: float, names: list[str], fixes: _Fixes, joined: Bools, *, are_staying: bool
) -> tuple[list[str], _Fixes, Bools]:
    """Only the UEs and the positions that matter from 0 s to `end_s`."""
    if are_staying:
        last = np.flatnonzero(~joined & (fixes.time < end_s - SAME_TIME_S))
        fixes = fixes.take(np.insert(np.arange(len(joined)), last, last))
        fixes.time[last + np.arange(len(last)) + 1] = end_s
        joined = np.insert(joined, last, True)
    time = fixes.time
    is_due = (time >= -SAME_TIME_S) | (joined & (np.roll(time, -1) > SAME_TIME_S))
    is_late = time > end_s + SAME_TIME_S
    is_reached = np.roll(joined & (time < end_s - SAME_TIME_S), 1)
    kept = np.flatnonzero(is_due & (~is_late | is_reached) & (end_s >= 0))
    fixes, joined = fixes.take(kept), joined[kept] & (np.diff(kept, append=0) == 1)
    late, time, points = np.flatnonzero(is_late[kept]), fixes.time, fixes.points
    share = (end_s - time[late - 1]) / (time[late] - time[late - 1])
    points[late] = points[late - 1] + share[:, None] * (points[late] - points[late - 1])
    time[late] = end_s
    ues, ue = np.unique(fixes.ue, return_inverse=True)
    return [names[one] for one in ues.tolist()], fixes._replace(ue=ue), joined
