"""A table with a row for each task and its arrival. Each task counts once, in its own period.

A table with arrivals, and with sizes or task ids, is a log. It may be `topology.ues` or
`mobility.trace`. As a trace it may be many files, and `mobility.start` and `mobility.end` choose a
part. Naming `arrival` makes any table a log, and `arrival = false` prevents it.

Each task counts once, in the period in which it arrives, and period 1 begins with the first. A UE
is present only in the periods of its tasks. Without an id column, each task has its own UE. A
deadline counts from the start of the period, so it cannot be a time on the log's clock.

`periods.interval_s` defaults to the shortest time between two different arrivals, rounded down to
10 ms, so that a sparse log has few empty periods. It must be set if the station or gains file has
periods too.

Under `[queues]` a phone keeps its links between its tasks, and `periods.interval_s` defaults to
`radio.uplink_s`, so that it can serve its backlog all the time. A deadline is then only the part of
each period in which it does so, and `queues.expire_s` says how long a task may wait.

Tasks of one UE in one period become one task, also in a table with task ids and no arrivals. Their
bits, cycles and miss penalties add up. It has their shortest deadline, can be split only if all
can, and takes the rest from the first row.
"""

import math
from typing import NamedTuple

import numpy as np

from greenmec.inputs.sites.file_settings import FileSettings
from greenmec.inputs.sites.vocabulary import says_when
from greenmec.inputs.tables import headings
from greenmec.inputs.tables.columns import Table
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.limits import MAX_PERIODS
from greenmec.offloading.basics.wording import counted, duration, quantity
from greenmec.offloading.model.layout import Specs
from greenmec.offloading.periods.trajectory import SAME_TIME_S

_FEW_PERIODS, _LONGEST_INTERVAL_S = 10_000, 1e7


def take_tasks(table: Table) -> None:
    """The column that tells a UE's tasks apart. One that repeats is rather their type."""
    for place in table.fitting["task"][:1]:
        key = table.columns[place].distinct()[1]
        for ids in table.fitting["id"]:
            key = np.unique(key << 32 | table.columns[ids].distinct()[1], return_inverse=True)[1]
        if "task" in table.named or key.max() + 1 == len(key):
            table.taken["task"] = place


def is_a_log(table: Table) -> bool:
    """If so, it has settled which column has the arrivals."""
    fitting = table.fitting
    if "arrival" in table.named:
        return bool(fitting["arrival"])
    if "task" in table and not fitting["arrival"]:
        is_named = bool(table.named.get("time"))
        times = [at for at in fitting["time"] if is_named or says_when(table.header[at])]
        fitting["arrival"] = times
        if not fitting["time"]:
            fitting["arrival"], fitting["date"] = fitting["date"], []
    has_sizes = fitting["bits"] or fitting.get("cycles")
    return bool(fitting["arrival"] and ("task" in table or has_sizes))


class Arrivals(NamedTuple):
    period: Ints  # of each row, or 0 if it is left out
    interval_s: float = 0.0  # if the periods come from times


def arrivals(table: Table, seconds: Floats, settings: FileSettings) -> Arrivals:
    """From the seconds since period 1 began.

    Unless it is set, the interval is the longest that keeps tasks of different times apart.
    """
    gaps = np.diff(np.unique(seconds[seconds > -SAME_TIME_S]))
    closest_s = float(gaps[gaps > SAME_TIME_S].min(initial=np.inf))
    apart_s = math.floor((closest_s + SAME_TIME_S) * 100) / 100 if closest_s < np.inf else 0.0
    apart_s = 0.0 if settings.queues else min(apart_s, _LONGEST_INTERVAL_S)
    interval_s = settings.interval_s or max(settings.uplink_s, apart_s)
    period = np.floor(np.maximum((seconds + SAME_TIME_S) / interval_s + 1, 0))
    if (count := period.max()) > MAX_PERIODS:
        raise InputError(
            f"{table.name} spans {duration(seconds.max())}, which is more than {MAX_PERIODS:,} "
            f"periods of {quantity(interval_s, 's')}: check the unit of {table.heading('arrival')}"
            ", or set a longer periods.interval_s"
        )
    occupied = len(np.unique(period[period > 0]))
    extent = f"{occupied:,} of {counted(int(count), 'period')} of {quantity(interval_s, 's')}"
    table.notes.append(f"each row is one task, and they arrive in {extent}")
    if count > max(_FEW_PERIODS, 2 * occupied):
        warn(
            f"{table.name}: tasks arrive in only {extent}, so the run is long and mostly empty. "
            "periods.count ends it sooner, and a longer periods.interval_s puts more tasks together"
        )
    return Arrivals(period.astype(np.int64), interval_s)


def added_up(table: Table, firsts: Ints, bits: Floats, specs: Specs) -> tuple[Floats, Specs]:
    """The rows from each of `firsts` to the next become one task, which is as urgent as any."""
    if len(firsts) == len(bits):
        return bits, specs
    table.notes.append(
        f"{counted(len(bits) - len(firsts), 'task')} added to another of the same UE and period"
    )
    merged = {key: column[firsts] for key, column in specs.items()}
    for key in specs.keys() & {"deadline_s", "splittable"}:
        merged[key] = np.fmin.reduceat(specs[key], firsts)
    if "miss_penalty_j" in specs:
        merged["miss_penalty_j"] = np.add.reduceat(specs["miss_penalty_j"], firsts)
    if (work := specs.get("cycles_per_bit")) is not None:
        known = np.add.reduceat(np.where(np.isnan(work), 0.0, bits), firsts)
        cycles = np.add.reduceat(np.nan_to_num(work) * bits, firsts)
        mean = cycles / np.where(known, known, np.nan)
        is_alone = np.diff(firsts, append=len(bits)) == 1
        merged["cycles_per_bit"] = np.where(is_alone, work[firsts], mean)
    return np.add.reduceat(bits, firsts), merged


def review(table: Table, seconds: Floats, specs: Specs, *, queues: bool) -> None:
    """`seconds` are the arrivals of the rows that `specs` are of."""
    place = table.fitting["task"][:1]
    if place and "task" not in table and headings.looks_like_an_id(table.header[place[0]]):
        warn(
            f"{table.name}: {table.header[place[0]]!r} repeats for one UE, and yet each row counts "
            f"as a task. Remove any row that is a copy, or set {table.remedy(task=place[0])}"
        )
    deadline = specs.get("deadline_s", np.zeros(1))
    if np.ptp(deadline) > 1 and np.ptp(deadline - seconds) < np.ptp(deadline) / 2:
        raise InputError(
            f"{table.name}: {table.heading('deadline_s')} grows with {table.heading('arrival')}, "
            "as times on a clock do, but a deadline is how long a task may take: subtract the "
            "arrival from it"
        )
    if queues and "deadline_s" in specs:
        warn(
            f"{table.name}: under [queues] a task may wait beyond {table.heading('deadline_s')}, "
            "which only ends its phone's work in each period. To limit the wait, set "
            f"queues.expire_s, and {table.remedy(deadline_s=False)}"
        )
