"""A trace's positions in order, and whether a UE is present between two, and at what speed.

A UE is present from its first row to its last, except in a gap of over `mobility.max_gap_s`. By
default that follows the UE's own median step, so a phone that reports seldom is still there between
its reports. The nodes of ns-2 and BonnMotion have no gaps, and stay at their last position until
the run ends.
"""

from typing import NamedTuple

import numpy as np

from greenmec.inputs.mobility.trace_table import TraceTable
from greenmec.inputs.tables.columns import Table
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.threads import on_all_cores, parts_of
from greenmec.offloading.basics.wording import counted, duration, listed
from greenmec.offloading.periods.trajectory import SAME_TIME_S, Tracks

STEPS_A_GAP = 5  # a longer pause, in usual steps, is an absence
_LONGEST_OWN_STEP_S = 3600.0  # a UE's usual step counts up to this, or the trace's if longer
# Any step above the first is warned of. Where units are only assumed, so is a median speed above
# the second, and a trace in which nine steps in ten are below the third.
_LEAP_M_S, _FAST_M_S, _SLOW_M_S = 150.0, 70.0, 0.2
_JUMP_S = 2e-3  # so short a step was meant as a jump
_METRES_A_DEGREE = 111_195.0
_SAMPLE, _STEPS_AT_ONCE = 200_000, 1 << 16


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


def usual_step(steps: Floats) -> float:
    """It reorders them."""
    return float(f"{np.median(steps, overwrite_input=True):.6g}")


def gaps_by_own_step(steps: Floats, firsts: Ints, step_s: float) -> Bools:
    """Each UE's usual step is the median of its own, or the trace's if it has only one.

    `firsts` are the UEs' first rows. The answer for a step from one UE to the next means nothing.
    """
    counts = np.diff(firsts, append=len(steps) + 1)
    is_gap = steps > STEPS_A_GAP * step_s + SAME_TIME_S
    for count in np.unique(counts[counts > 2]).tolist():  # UEs with as many rows go together
        alike, middle = firsts[counts == count], (count - 2) // 2
        for some in np.array_split(
            alike, min(len(alike), len(alike) * count // _STEPS_AT_ONCE + 1)
        ):
            theirs = steps[places := some[:, None] + np.arange(count - 1)]
            own = np.partition(theirs, middle, axis=1)[:, middle, None]
            own = np.minimum(own, max(step_s, _LONGEST_OWN_STEP_S))
            is_gap[places] = theirs > STEPS_A_GAP * own + SAME_TIME_S
    return is_gap


def speeds_of(tracks: Tracks, geographic: bool) -> Floats:
    """Of each step, and 0 where the UE is absent."""
    speed = np.zeros(len(tracks.ue) - 1)

    def fill(part: slice) -> None:
        some = tracks.take(slice(part.start, part.stop + 1))
        first, second = (np.diff(axis) for axis in some.points.T)
        if geographic:
            first *= _METRES_A_DEGREE
            second *= _METRES_A_DEGREE * np.cos(np.radians(some.points[:-1, 0], dtype=np.float32))
        steps = np.diff(some.time)
        counts: Bools = (some.joined[:-1] > 0) & (steps > _JUMP_S)
        metres = np.sqrt(first * first + second * second)
        np.divide(metres, steps, out=speed[part], where=counts)

    list(on_all_cores(fill, parts_of(len(speed))))
    return speed


def review_speeds(table: Table, rows: Ints, speed: Floats, *, units_are_known: bool) -> str:
    """Warns of what is implausible, and returns a note of the usual speed."""
    moving = speed[:: np.count_nonzero(speed) // _SAMPLE + 1]
    if not len(moving := moving[moving > 0]):
        return "nobody moves"
    middling, brisk = np.quantile(moving, [0.5, 0.9])
    shown = f"{float(f'{middling:.3g}'):,g} m/s"
    units = f"{table.section}.time_unit and {table.section}.length_unit"
    if leaps := int(np.count_nonzero(speed > _LEAP_M_S)):
        worst = int(speed.argmax())
        cause = (
            f"this UE comes from row {table.line(rows[worst])} at {speed[worst]:,.0f} m/s "
            f"({counted(leaps, 'step')} above {_LEAP_M_S:g} m/s in all). The rows are kept: "
            f"check the positions, the id, the zone of the times, and {units}"
        )
        warn(str(table.error(rows[worst + 1], cause)))
    elif not units_are_known and (middling > _FAST_M_S or brisk < _SLOW_M_S):
        warn(
            f"{table.name}: its UEs' usual speed is {shown}, which is implausibly "
            f"{'fast' if middling > _FAST_M_S else 'slow'}. Plain numbers are taken for seconds "
            f"and metres, unless their headings or {units} say otherwise"
        )
    return f"usual speed {shown}"


def review_gaps(table: Table, names: list[str], tracks: Tracks, step_s: float) -> None:
    """For a trace without mobility.max_gap_s."""
    firsts = np.searchsorted(tracks.ue, np.arange(len(names)))
    has_steps = np.diff(firsts, append=len(tracks.ue)) > 1
    if len(apart := np.flatnonzero(has_steps & (np.add.reduceat(tracks.joined, firsts) == 0))):
        warn(
            f"{table.name}: all rows of {counted(len(apart), 'UE')} "
            f"({listed([names[ue] for ue in apart])}) are so far apart that they count as "
            "absent in between. Raise mobility.max_gap_s to join them"
        )
    if step_s > _LONGEST_OWN_STEP_S:
        warn(
            f"{table.name}: a UE's rows are about {duration(step_s)} apart, as trips or check-ins "
            "are, and it is taken to go straight from one to the next. Set mobility.max_gap_s to "
            f"the longest step for which that holds, or check {table.section}.time_unit"
        )
