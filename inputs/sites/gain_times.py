"""The periods of gains that are logged by time.

A list in which links come again takes its periods from a `period` column, or else from `time` and
`date`. The usual time between two rows of a link is then the step. Each step is one period,
whatever `periods.interval_s` is.

Links that are logged within one step share a period, and several linear gains of one link in it are
averaged. A link without a row in a step does not exist in that period. To choose the steps
yourself, add a `period` column.
"""

from typing import NamedTuple

import numpy as np

from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.tables.columns import Table
from greenmec.inputs.tables.times import read_times
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.limits import MAX_PERIODS
from greenmec.offloading.basics.wording import counted, duration
from greenmec.offloading.periods.trajectory import SAME_TIME_S

WHEN_ROLES = ("period", "time", "date")
_MOST_IN_A_BURST = 10  # rows of one link. More are a session, with steps of its own.
_NEAR = 0.1  # of a step


class RowPeriods(NamedTuple):
    period: Ints | None = None  # of each row
    step_s: float = 0.0  # if the periods come from times


def by_time(table: Table, topology: Topology, link: Ints) -> RowPeriods:
    """No periods if no link comes again, since a time then only says when it was measured."""
    is_named = any(table.named.get(role) for role in ("time", "date"))
    is_ignored = table.named.get("time") is False and not is_named
    if is_ignored or not (table.fitting["time"] or table.fitting["date"]):
        return RowPeriods()
    if not is_named and np.diff(np.sort(link)).all():
        return RowPeriods()
    times = read_times(table, topology)
    order = np.argsort(times.seconds, kind="stable")
    order = order[np.argsort(link[order], kind="stable")]
    time = times.seconds[order] - times.seconds.min()
    goes_on = np.diff(link[order]) == 0
    step_s = _step(time, goes_on)
    if not step_s and is_named:
        step_s = _step(np.sort(time), np.ones_like(goes_on))
    if not step_s:
        return RowPeriods()
    if time.max() / step_s >= MAX_PERIODS:
        raise InputError(
            f"{table.name} spans {duration(time.max())} in steps of {duration(step_s)}, which is "
            f"more than {MAX_PERIODS:,} periods: check its times, or give it a period column"
        )
    period = np.empty(len(order), np.int64)
    period[order] = _periods(time / step_s, goes_on)
    table.notes += times.notes
    if not is_named and 2 * goes_on.sum() < len(link) - goes_on.sum():
        warn(
            f"{table.name}: its times are read as periods, but most links have only one row, and "
            "so exist in one period. If it is one snapshot, remove the rows that repeat a link; "
            f"if not, set {table.remedy(time=table.taken['time'])}"
        )
    return RowPeriods(period, step_s)


def warn_if_mostly_empty(name: str, period: Ints, step_s: float) -> None:
    filled, count = int(np.count_nonzero(np.bincount(period))), int(period.max())
    if 2 * filled < count:
        warn(
            f"{name}: in steps of {duration(step_s)}, only {filled:,} of "
            f"{counted(count, 'period')} have a gain. To run without the pauses, number the "
            "periods in a period column"
        )


def _gaps(time: Floats, goes_on: Bools, least: float) -> Floats:
    """Between a link's rows. A row within `least` of the one before it does not count."""
    counts = np.append(True, ~goes_on | (np.diff(time) > least))
    gaps: Floats = np.diff(time[counts])[goes_on[counts[1:]]]
    return gaps


def _step(time: Floats, goes_on: Bools) -> float:
    """The usual time between two rows of a link, or 0. `goes_on` if the next row is its too."""
    gaps = np.sort(_gaps(time, goes_on, SAME_TIME_S))
    if not len(gaps):
        return 0.0
    passed = np.cumsum(gaps)
    long = gaps[passed.searchsorted(passed[-1] / 2)]  # most of the time passes in such gaps
    between_bursts = _gaps(time, goes_on, long / 4)
    comes_in_bursts = (
        len(gaps) <= _MOST_IN_A_BURST * len(between_bursts)
        and time.max() > 1.5 * long  # two bursts are as likely one log with a pause
        and gaps[gaps <= long / 4].sum() < passed[-1] / 4
        and np.mean(_off_beat(between_bursts, _rough_step(between_bursts)) < 2 * _NEAR) > 0.75
    )
    rough = _rough_step(between_bursts if comes_in_bursts else gaps)
    return _exact_step(_gaps(time, goes_on, rough / 2), rough, float(time.max()))


def _off_beat(gaps: Floats, step: float) -> Floats:
    steps = gaps / step
    return np.abs(steps - np.maximum(steps.round(), 1))


def _rough_step(gaps: Floats) -> float:
    """The median, unless that spans two or three common gaps, as when many steps are missing."""
    short, median = np.quantile(gaps, [0.25, 0.5], method="lower").tolist()
    is_multiple = any(abs(median / short - steps) < _NEAR for steps in (2, 3))
    return float(short if is_multiple else median)


def _exact_step(gaps: Floats, step: float, span: float) -> float:
    """It must not drift over the span, and has as few digits as the gaps' scatter allows."""
    scatter = 0.0
    for most_steps in (1, 10):  # a better step tells how many were missed in longer gaps
        near = gaps[(_off_beat(gaps, step) < 3 * _NEAR) & (gaps < (most_steps + 0.5) * step)]
        if len(near):
            counts = (near / step).round()
            step = float(near.sum() / counts.sum())
            scatter = float((near - counts * step).std())
    doubt = min(3 * scatter, _NEAR * step) * step / span + step * 1e-9
    roundings = (float(f"{step:.{digits}g}") for digits in range(1, 18))
    return next(rounded for rounded in roundings if abs(rounded - step) <= doubt)


def _periods(steps: Floats, goes_on: Bools) -> Ints:
    """Periods begin where little is logged, or with the first row if that fits better."""
    phases = np.append(np.sort(steps % 1), 1)
    quiet = np.diff(phases)
    last = np.flatnonzero(quiet >= quiet.max() / 2)[-1]
    leads = 1e-4, 1 - phases[last] - quiet[last] / 2

    def misfit(period: Ints) -> tuple[int, int]:
        return int((np.diff(period) != np.diff(steps).round())[goes_on].sum()), int(period.max())

    from_first, from_quiet = ((steps + lead).astype(np.int64) + 1 for lead in leads)
    return min(from_quiet, from_first, key=misfit)
