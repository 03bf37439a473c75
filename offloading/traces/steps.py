"""From one position of a UE to its next: whether it is present meanwhile, and how fast it goes."""

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.wording import counted, duration, listed
from greenmec.offloading.periods.course import Tracks
from greenmec.offloading.site_files.columns import Table

STEPS_A_GAP = 5  # a longer pause, in usual steps, is an absence
_LONGEST_OWN_STEP_S = 3600.0
_LEAP_M_S, _FAST_M_S, _SLOW_M_S = 150.0, 70.0, 0.2
_JUMP_S = 2e-3  # so short a step was meant as a jump
_METRES_A_DEGREE = 111_195.0
_SAMPLE = 1_000_000


def usual(steps: Floats) -> float:
    return float(f"{np.median(steps):.6g}")


def own_steps(steps: Floats, ue: Ints, step_s: float) -> Floats:
    """For each UE the median of its steps, or the trace's where it has too few to tell.

    `steps` are infinite from one UE's last row to the next UE's first.
    """
    counts = np.bincount(ue)
    own = np.full(len(counts), step_s)
    firsts = np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 2]).tolist():  # UEs with as many rows go together
        alike, middle = np.flatnonzero(counts == count), (count - 2) // 2
        theirs = steps[firsts[alike, None] + np.arange(count - 1)]
        own[alike] = np.partition(theirs, middle, axis=1)[:, middle]
    return np.minimum(own, max(step_s, _LONGEST_OWN_STEP_S))


def speeds(tracks: Tracks, geographic: bool) -> Floats:
    """Of each step, and 0 where the UE is absent."""
    first, second = (np.diff(axis) for axis in tracks.points.T)
    if geographic:
        second *= np.cos(np.radians(tracks.points[:-1, 0]))
    metres = np.sqrt(first * first + second * second) * (_METRES_A_DEGREE if geographic else 1)
    steps = np.diff(tracks.time)
    counts: Bools = (tracks.joined[:-1] > 0) & (steps > _JUMP_S)
    return np.divide(metres, steps, out=np.zeros(len(steps)), where=counts)


def review_speeds(table: Table, rows: Ints, speed: Floats, *, units_are_known: bool) -> str:
    """Warns of what is implausible, and returns a note of the usual speed."""
    moving = speed[speed > 0]
    if not len(moving):
        return "nobody moves"
    middling, brisk = np.quantile(moving[:: len(moving) // _SAMPLE + 1], [0.5, 0.9])
    units = f"{table.section}.time_unit and {table.section}.length_unit"
    if leaps := int((moving > _LEAP_M_S).sum()):
        worst = int(speed.argmax())
        cause = (
            f"this UE comes from row {table.line(rows[worst])} at {speed[worst]:,.0f} m/s "
            f"({counted(leaps, 'step')} above {_LEAP_M_S:g} m/s in all). The rows are kept: "
            f"check the positions, the id, the zone of the times, and {units}"
        )
        warn(str(table.error(rows[worst + 1], cause)))
    elif not units_are_known and (middling > _FAST_M_S or brisk < _SLOW_M_S):
        warn(
            f"{table.name}: its UEs' usual speed is {middling:.2g} m/s, which is implausibly "
            f"{'fast' if middling > _FAST_M_S else 'slow'}. Times are taken for seconds and "
            f"lengths for metres, unless headings or {units} say otherwise"
        )
    return f"usual speed {float(f'{middling:.3g}'):,g} m/s"


def review_gaps(table: Table, names: list[str], tracks: Tracks, step_s: float) -> None:
    """For a trace without mobility.max_gap_s."""
    is_ever_joined = np.bincount(tracks.ue[tracks.joined > 0], minlength=len(names)) > 0
    if len(apart := np.flatnonzero(~is_ever_joined & (np.bincount(tracks.ue) > 1))):
        warn(
            f"{table.name}: all rows of {counted(len(apart), 'UE')} "
            f"({listed([names[ue] for ue in apart[:9]], 8)}) are so far apart that they count as "
            "absent in between. Raise mobility.max_gap_s to join them"
        )
    if step_s > _LONGEST_OWN_STEP_S:
        warn(
            f"{table.name}: a UE's rows are about {duration(step_s)} apart, as trips or check-ins "
            "are, and it is taken to go straight from one to the next. Set mobility.max_gap_s to "
            f"the longest step for which that holds, or check {table.section}.time_unit"
        )
