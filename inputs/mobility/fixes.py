"""The positions of a trace, in the order of its UEs and then of time."""

from typing import NamedTuple

import numpy as np

from greenmec.inputs.mobility.trace_table import TraceTable
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.threads import on_all_cores, parts_of
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.periods.trajectory import SAME_TIME_S


class Fixes(NamedTuple):
    rows: Ints  # of the table
    ue: Ints
    time: Floats
    points: Floats

    def take(self, places: Ints) -> "Fixes":
        points = self.points.take(places, axis=0)
        return Fixes(self.rows[places], self.ue[places], self.time[places], points)


def in_order(rows: Ints, ue: Ints, time: Floats, points: Floats) -> Fixes:
    """`ue` is of each of the rows, and the others are of each row of the table.

    Most files have each UE's rows in the order of time already.
    """
    narrow = ue.astype(np.uint16) if ue.max() < 1 << 16 else ue  # which NumPy sorts by radix
    points, order = np.ascontiguousarray(points), np.argsort(narrow, kind="stable")
    rows, counts = order if len(rows) == len(time) else rows[order], np.bincount(ue)
    fixes = Fixes(rows, np.empty_like(rows), np.empty(len(rows)), np.empty((len(rows), 2)))

    def gather(part: slice) -> None:
        fixes.ue[part] = narrow.take(order[part])
        time.take(rows[part], out=fixes.time[part], mode="clip")  # the default mode copies
        points.take(rows[part], axis=0, out=fixes.points[part], mode="clip")

    list(on_all_cores(gather, parts_of(len(rows))))
    going_back = (fixes.time[1:] < fixes.time[:-1]) & (fixes.ue[1:] == fixes.ue[:-1])
    ends = np.cumsum(counts)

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


def without_repeats(table: TraceTable, fixes: Fixes) -> Fixes:
    def repeats(part: slice) -> Ints:
        close = np.diff(fixes.time[part.start : part.stop + 1]) <= SAME_TIME_S
        places: Ints = np.flatnonzero(close) + part.start + 1
        return places.compress(fixes.ue[places] == fixes.ue[places - 1])

    again = np.concatenate(list(on_all_cores(repeats, parts_of(len(fixes.ue)))))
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


def until(
    end_s: float, names: list[str], fixes: Fixes, joined: Bools, *, are_staying: bool
) -> tuple[list[str], Fixes, Bools]:
    """Only the UEs and the positions that matter from 0 s to `end_s`."""
    time = fixes.time
    is_due = (time >= -SAME_TIME_S) | (joined & (np.roll(time, -1) > SAME_TIME_S))
    is_due |= ~joined & are_staying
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
