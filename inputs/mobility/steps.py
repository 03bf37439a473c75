"""From one position of a UE to its next: whether it is present meanwhile, and how fast it goes."""

import numpy as np

from greenmec.inputs.tables.columns import Table
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.threads import on_all_cores, parts_of
from greenmec.offloading.basics.wording import counted, duration, listed
from greenmec.offloading.periods.trajectory import SAME_TIME_S, Tracks

STEPS_A_GAP = 5  # a longer pause, in usual steps, is an absence
_LONGEST_OWN_STEP_S = 3600.0
_LEAP_M_S, _FAST_M_S, _SLOW_M_S = 150.0, 70.0, 0.2
_JUMP_S = 2e-3  # so short a step was meant as a jump
_METRES_A_DEGREE = 111_195.0
_SAMPLE, _STEPS_AT_ONCE = 200_000, 1 << 16


def usual(steps: Floats) -> float:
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


def speeds(tracks: Tracks, geographic: bool) -> Floats:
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
