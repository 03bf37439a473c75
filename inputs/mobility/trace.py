"""A trace as the tracks of its UEs. What follows here is the same for every format.

A trace is a table with an id, a time and a position in each row, or a file in one of the formats
below. Rows may come in any order, and a UE goes straight from one position to the next. If rows
have a task's size, the UE has such a task in every period until its next row.

`periods.interval_s` defaults to the trace's median step, so that a day of GPS rows is not a million
periods. ns-2 and BonnMotion files have no step, so their periods are 1 s apart.

Of two rows for one UE and time, the first is used. A few impossible positions are left out with a
warning. Many are an error, since they mostly mean swapped axes or metres. Implausible speeds are
warned of, and mostly mean that `time_unit` or `length_unit` is needed.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenmec.inputs.mobility import steps, trips
from greenmec.inputs.mobility.files import open_files
from greenmec.inputs.mobility.steps import Fixes, in_order, until, without_repeats
from greenmec.inputs.mobility.timing import Timing, on_its_clock, timing_of
from greenmec.inputs.mobility.trace_table import TraceTable
from greenmec.inputs.sites import positions, task_log, unread
from greenmec.inputs.sites.file_settings import FileSettings
from greenmec.inputs.sites.measures import DEVICE_COLUMNS, read_specs, task_sizes
from greenmec.inputs.sites.sites import SiteFile
from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.sites.ue_files import by_period, grouped, suggest_ids, take_id, with_changes
from greenmec.inputs.sites.vocabulary import TRACE_COLUMNS
from greenmec.inputs.tables.columns import NAMED
from greenmec.inputs.tables.notation import Notation
from greenmec.inputs.tables.times import Times, read_times
from greenmec.offloading.basics import progress
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.limits import MAX_NAME_CHARACTERS
from greenmec.offloading.basics.wording import counted, duration, printable
from greenmec.offloading.periods.trajectory import SAME_TIME_S, Changes, Tracks

_STEP_OF_PATHS_S, _STEP_OF_SESSIONS_S = 1.0, 60.0  # their rows are no samples


def settle(table: TraceTable, time: Floats, *, are_trips: bool) -> None:
    """Takes the column of ids, if there is one that does more than number a track's rows."""
    if table.fitting["id"]:
        take_id(table)
    is_a_guess = "id" in table and not table.format and table.found("id") != NAMED
    if is_a_guess and table.has_many_files and _counts_a_tracks_rows(table, time):
        del table.taken["id"]
    table.rows_are_ues = are_trips and "id" not in table and not table.has_many_files
    if table.rows_are_ues:
        table.notes.append("without an id column, each row is a UE")
    elif "id" not in table:
        table.notes.append("each UE is named by its file")
        if "id" not in table.named:
            suggest_ids(table, "each file is one UE", len(table.labels_of_files))


def _counts_a_tracks_rows(table: TraceTable, time: Floats) -> bool:
    """Within each file, neither ids nor times repeat."""
    ids, number = table.cells("id").distinct()
    if len(ids) * len(table.labels_of_files) < len(number):
        return False
    is_one_file = table.file[1:] == table.file[:-1]
    are_new = (np.diff(number) > 0) & (np.diff(time) != 0)
    return bool(is_one_file.any() and are_new[is_one_file].all())


def ues_of(table: TraceTable, rows: Ints) -> tuple[list[str], Ints]:
    """The UEs in the order in which they first appear, and the UE of each of the rising rows."""
    if table.rows_are_ues:
        lines, ue = np.unique(table.lines[rows], return_inverse=True)
        return [f"row {line}" for line in lines.tolist()], ue
    if "id" not in table:
        return _numbered(table.labels_of_files, table.file[rows])
    names, ue = table.labels("id", None if len(rows) == len(table.lines) else rows, lenient=False)
    if not (table.has_many_files and table.format and table.format.ids_are_a_files_own):
        return names, ue
    pairs, pair = np.unique(table.file[rows].astype(int) * len(names) + ue, return_inverse=True)
    files, own = np.divmod(pairs, len(names))
    is_alone = np.bincount(files) == 1
    labels = [
        table.labels_of_files[at] + ("" if is_alone[at] else f"/{names[one]}")
        for at, one in zip(files.tolist(), own.tolist(), strict=True)
    ]
    return _numbered(labels, pair)


def _numbered(labels: list[str], label: NDArray[Any]) -> tuple[list[str], Ints]:
    """Rows with like labels are of one UE, and a label without rows is none."""
    number: dict[str, int] = {}
    ue = np.zeros(len(labels), np.int64)
    for place in np.flatnonzero(np.bincount(label)).tolist():
        name = labels[place].encode(errors="replace").decode()[-MAX_NAME_CHARACTERS:].strip()
        ue[place] = number.setdefault(name or "1", len(number))
    return list(number), ue[label]


def review(table: TraceTable, rows: Ints, ue: Ints) -> None:
    """`rows` are sorted by UE and time. Files that take turns at one id are several phones'."""
    if not (table.has_many_files and "id" in table):
        return
    file = table.file[rows].astype(np.int64)
    turns = np.flatnonzero(np.diff(file, prepend=-1) | np.diff(ue, prepend=-1))
    if len(turns) > 1.5 * len(np.unique(file[turns] << 32 | ue[turns])):
        warn(
            f"{table.name}: several files have one {table.heading('id')} over the same times, and "
            f"are taken for one UE. If each file is a UE, set {table.setting} = {{ id = false }}"
        )


class TraceSettings(NamedTuple):
    path: Path
    notation: Notation
    start: float | None
    end: float | None
    max_gap_s: float | None
    by_own_step: bool
    route_step_s: float | None
    row_step_s: float | None


def read_trace(settings: TraceSettings, files: FileSettings) -> tuple[SiteFile, Timing]:
    """Its tracks' times count from period 1."""
    vocabulary = files.vocabulary(TRACE_COLUMNS, DEVICE_COLUMNS)
    with progress.of(printable(settings.path.name)):
        with progress.between(0.0, 0.1):
            opened = open_files(settings.path, files.topology)
        with progress.between(0.1, 0.6):
            table = TraceTable(opened, files.topology, vocabulary)
        with progress.between(0.6, 1.0):
            task_log.take_tasks(table)
            read = _as_tasks if task_log.is_a_log(table) else _as_tracks
            found = read(table, settings, files)
    unread.review(table)
    return found


def _as_tasks(
    table: TraceTable, settings: TraceSettings, files: FileSettings
) -> tuple[SiteFile, Timing]:
    times = read_times(table, settings.notation, "arrival")
    table.notes += times.notes
    first_s, last_s = float(times.seconds.min()), float(times.seconds.max())
    timing = timing_of(table.name, times, first_s, last_s, settings.start)
    seconds = times.seconds - timing.zero_s
    if settings.end is not None:
        end_s = on_its_clock(table.name, times, settings.end, "end")
        seconds[times.seconds > end_s + SAME_TIME_S] = -np.inf
    when = task_log.arrivals(table, seconds, files)
    by_file = partial(ues_of, table) if table.has_many_files and not table.fitting["id"] else None
    file = by_period(table, files, settings.notation, when, by_file)
    if changes := file.changes:  # under a trace they go by seconds
        file = replace(file, changes=replace(changes, when=(changes.when - 1) * file.step_s))
    return file, timing._replace(step_s=file.step_s)


def _times(table: TraceTable, settings: TraceSettings) -> Times:
    """Without a column of times, each UE's rows are one step apart."""
    if table.fitting["time"] or table.fitting["date"]:
        return read_times(table, settings.notation)
    if settings.row_step_s is None:
        raise InputError(
            f"{table.name} has no time column; {table.present()}. Name one: "
            f"{table.remedy(time='...')}. If a UE's rows are evenly spaced in time, set "
            "mobility.row_step_s to that step"
        )
    if table.fitting["id"]:
        take_id(table)
        line = table.lines.astype(float)
        if table.found("id") != NAMED and _counts_a_tracks_rows(table, line):
            table.fitting["id"] = []
            del table.taken["id"]
    ue = ues_of(table, np.arange(len(table.lines)))[1]
    order, step = np.argsort(ue, kind="stable"), np.empty(len(ue))
    step[order] = np.arange(len(ue)) - np.searchsorted(ue[order], ue[order])
    return Times(step * settings.row_step_s, [])


def _could_be_tasks(table: TraceTable, fixes: Fixes, step_s: float) -> bool:
    """Sizes at uneven times are more like events. A run folder's copy is settled."""
    if not table.fitting["bits"] or "time" not in table or "arrival" in table.named:
        return False
    if (table.heading("time"), table.header[table.fitting["bits"][0]]) == ("time_s", "bits"):
        return False
    steps = np.diff(fixes.time)[np.diff(fixes.ue) == 0]
    return len(fixes.rows) < len(table.lines) or not np.allclose(steps, step_s, rtol=0.1)


def _as_tracks(
    table: TraceTable, settings: TraceSettings, files: FileSettings
) -> tuple[SiteFile, Timing]:
    topology, are_trips = files.topology, trips.are_rows_of(table)
    table.taken.pop("task", None)
    times = _times(table, settings)
    settle(table, times.seconds, are_trips=are_trips)
    progress.reach(0.3)
    names, fixes, geographic, trip = _fixes(table, times, settings, topology, are_trips)
    progress.reach(0.7)
    first_s, last_s = float(fixes.time.min()), float(fixes.time.max())
    timing = timing_of(table.name, times, first_s, last_s, settings.start)
    np.subtract(fixes.time, timing.zero_s, out=fixes.time)
    joined, step_s = _joined(table, fixes, settings, trip)
    could_be_tasks = not are_trips and _could_be_tasks(table, fixes, step_s)
    is_scripted = bool(table.format and table.format.is_scripted)
    timing = timing._replace(step_s=step_s, ues_stay=is_scripted)
    end_s = None
    if settings.end is not None:
        end_s = on_its_clock(table.name, times, settings.end, "end") - timing.zero_s
        names, fixes, joined = until(end_s, names, fixes, joined, are_staying=is_scripted)
        if not names:
            raise InputError(
                f"{table.name} has no UE from mobility.start to mobility.end: its times run from "
                + " to ".join(timing.shown(at - timing.zero_s) for at in (first_s, last_s))
            )
    names, kept, ue = files.sampled_rows("ues", table.name, names, fixes.ue)
    rows, time, points, joined = (
        fixes.rows[kept],
        fixes.time[kept],
        fixes.points[kept],
        joined[kept],
    )
    file = grouped(table, topology, rows, (names, ue), points, geographic)
    bits = task_sizes(table, rows, files.task_bits, may_be_zero=True)
    tracks = Tracks(ue, time, points, bits, joined.astype(np.int64))
    if settings.max_gap_s is None and not are_trips:
        steps.review_gaps(table, names, tracks, step_s)
    if could_be_tasks and "bits" in table:
        warn(
            f"{table.name}: a row's {table.heading('bits')} is its UE's task in every period until "
            f"its next row. If each row is one task, set "
            f"{table.remedy(arrival=table.taken['time'])}; if not, arrival = false there"
        )
    units_are_known = times.unit_is_known and (geographic or table.in_metres)
    speed = steps.speeds_of(tracks, geographic)
    notes = [
        *times.notes,
        f"from {timing.shown(time.min())} to {timing.shown(time.max())}".replace('"', ""),
        f"{duration(float(np.ptp(time)))} in steps of about {duration(step_s)}",
        steps.review_speeds(table, rows, speed, units_are_known=units_are_known),
    ]
    if gaps := int((~joined).sum()) - len(names):
        notes.append(f"absent in {counted(gaps, 'gap')} (mobility.max_gap_s)")
    if is_scripted and end_s is not None:
        tracks = tracks.held_until(end_s)
    file = with_changes(file, rows, Changes(ue, time, read_specs(table, rows, bits)))
    return replace(file, later=tracks, notes=tuple(notes)), timing


def _fixes(
    table: TraceTable, times: Times, settings: TraceSettings, topology: Topology, are_trips: bool
) -> tuple[list[str], Fixes, bool, Ints | None]:
    """The UEs' names, their positions, whether those are in degrees, and each row's trip."""
    time, trip, points = times.seconds, None, None
    if are_trips:
        ue = ues_of(table, np.arange(len(time)))[1]
        time, points, geographic, trip = trips.unfold(
            table, times, ue, settings.notation, settings.route_step_s
        )
        rows = positions.usable_rows(table, points, geographic, topology)
    else:
        points, geographic, rows = positions.read(table, topology, settings.notation, required=True)
    assert points is not None
    names, ue = ues_of(table, rows)
    table.release("x", "y", "latitude", "longitude", "position")
    if not times.offset_s:  # a row's zone is looked up in its cell
        table.release("time", "date")
    fixes = in_order(rows, ue, time, points)
    rows = fixes.rows
    east = fixes.points[:, 1]
    if geographic and np.ptp(east) > 180:  # so that no track goes round the Earth
        first = east[rows.argmin()]
        fixes.points[:, 1] = (east - first + 180) % 360 - 180 + first
    review(table, rows, fixes.ue)
    return names, without_repeats(table, fixes), geographic, trip


def _joined(
    table: TraceTable, fixes: Fixes, settings: TraceSettings, trip: Ints | None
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
    step_s = steps.usual_step(lengths[goes_on]) if goes_on.any() else 0.0
    if trip is not None:
        step_s = step_s if "route" in table else min(step_s, _STEP_OF_SESSIONS_S)
    elif settings.max_gap_s or not settings.by_own_step:
        goes_on &= lengths <= (settings.max_gap_s or steps.STEPS_A_GAP * step_s) + SAME_TIME_S
    else:
        goes_on &= ~steps.gaps_by_own_step(lengths, firsts, step_s)
    return np.append(goes_on, False), step_s
