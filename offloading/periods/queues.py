"""Under [queues]: how a backlog becomes a period's tasks, and what its result says of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, max_by, total
from greenmec.offloading.model.backlog import DUST, Backlog
from greenmec.offloading.model.layout import Layout, Sites, Unlinked
from greenmec.offloading.model.lyapunov import Weights
from greenmec.offloading.model.problem import account_of_unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import PeriodInputs, tasks_among
from greenmec.offloading.results.assignments import (
    QUEUED_FIELDS,
    TIMED_FIELDS,
    Assignment,
    checked_already,
)
from greenmec.offloading.results.delays import Delays
from greenmec.offloading.results.result import QUEUE_SUMS, Result

_NO_ROW = dict.fromkeys(TIMED_FIELDS[2:4], "") | dict.fromkeys(TIMED_FIELDS[4:], 0.0)


@dataclass(frozen=True, kw_only=True)
class _Backlogged(Layout):
    backlog: Backlog


def admitting(
    settings: Shared, before: Backlog | None, inputs: PeriodInputs, late: Sequence[Floats] = ()
) -> Backlog:
    """With the arrivals of these inputs. `before` is None in the first period."""
    arrivals = inputs.layout.arrivals
    assert arrivals
    before = before or Backlog.empty(arrivals.ues, np.arange(len(arrivals.ues)))
    return before.admitted(settings, arrivals.ues, arrivals.bits, late)


def misfit(settings: Shared, before: Backlog | None, told: Backlog) -> str | None:
    """Why `told` cannot be `before` with the next period's arrivals, if it is so."""
    before, fifo = before or Backlog.empty(told.ues, told.rows), told.fifo
    if told.period != before.period + 1:
        return f"it is for period {told.period:,}, not {before.period + 1:,}"
    names = [(one.ues.owners, one.ues.ids, one.rows.tolist()) for one in (before, told)]
    if names[0] != names[1]:
        return "it has other UEs than the last"
    came, went = before.bits + told.arrived_bits, told.bits + told.dropped_bits
    if (np.abs(came - went) > DUST * came).any() or (told.energy_j != before.energy_j).any():
        return "its bits or joules do not follow from the last period's"
    is_in_order = (np.diff(fifo.ue) >= 0).all() and (fifo.born <= told.period).all()
    if not (is_in_order and (max_by(fifo.ue, fifo.end, len(came)) == told.bits).all()):
        return "its entries are out of order, or do not come to its bits"
    with np.errstate(all="ignore"):
        devices = told.devices(settings)
        is_priced = (devices.energy_weight > 0) & np.isfinite(devices.energy_weight)
    return None if (is_priced & devices.may_wait).all() else "its weights give no prices"


def part_of(backlog: Backlog, ues: Ints) -> Backlog:
    """For some of its UEs, in rising order."""
    fifo = backlog.fifo.take(np.isin(backlog.fifo.ue, ues))
    own: dict[str, Any] = {k: v[ues] for k, v in vars(backlog).items() if type(v) is np.ndarray}
    own["weights"] = Weights._make(column[ues] for column in backlog.weights)
    fifo = fifo._replace(ue=ues.searchsorted(fifo.ue))
    return replace(backlog, ues=backlog.ues.take(ues), fifo=fifo, **own)


def with_backlog(settings: Shared, inputs: PeriodInputs, backlog: Backlog) -> PeriodInputs:
    """Each UE's task is then all that it has waiting, at the prices that this implies."""
    layout = inputs.layout
    assert layout.arrivals
    ues = replace(layout.arrivals.ues, specs=backlog.priced_specs(settings))
    waiting = layout.arrivals._replace(ues=ues, bits=backlog.bits)
    faced, rows = tasks_among(settings, waiting, layout.stations)
    faced = replace(faced, carried=layout.carried, arrivals=layout.arrivals)
    return PeriodInputs(_Backlogged(**vars(faced), backlog=backlog), rows, inputs.motion)


def backlog_in(inputs: PeriodInputs) -> Backlog | None:
    """That which `with_backlog` has put there."""
    return inputs.layout.backlog if isinstance(inputs.layout, _Backlogged) else None


def alone(settings: Shared, backlog: Backlog) -> Unlinked:
    """Its UEs that have bits, if none of them sends."""
    own = np.flatnonzero(backlog.bits)
    ues = replace(backlog.ues, specs=backlog.priced_specs(settings)).take(own)
    account = account_of_unlinked(settings, ues, bits := backlog.bits[own])
    return Unlinked(Sites(ues.ids, ues.owners), bits, backlog.rows[own], account)


def served(
    settings: Shared, backlog: Backlog, allocation: Sequence[Assignment]
) -> tuple[Backlog, dict[int, Assignment], Delays]:
    """The backlog after these rows; its UEs' whole rows, by their places; and the tasks' delays."""
    given = _rows_of(backlog.ues, allocation)

    def column(name: str) -> Floats:
        return np.array([row[name] for row in given])

    time, devices, rows = column("time_s"), backlog.devices(settings), {}
    finish_s = np.where(time > 0, column("finish_s"), devices.deadline_s)
    after, service = backlog.served(
        settings, devices, column("offloaded_bits"), time * column("power_w"), time > 0, finish_s
    )
    more = (
        *(backlog.dropped_tasks > 0, backlog.arrived_bits, service.local_bits),
        *(backlog.dropped_bits, after.bits, service.energy_j),
        *(devices.energy_weight, devices.wait_j_per_bit),
    )
    names, lists = QUEUED_FIELDS[-len(more) :], [one.tolist() for one in more]
    for ue in np.flatnonzero(backlog.bits + backlog.dropped_bits).tolist():
        further = {name: values[ue] for name, values in zip(names, lists, strict=True)}
        rows[int(backlog.rows[ue])] = checked_already(given[ue] | further)
    return after, rows, Delays.of(service.delay_s, service.tasks)


def _rows_of(ues: Sites, allocation: Sequence[Assignment]) -> list[dict[str, Any]]:
    by_ue = {(row.ue, row.mvno): vars(row) for row in allocation}
    names = zip(ues.ids, ues.owners, strict=True)
    return [by_ue.get((ue, mvno)) or {"ue": ue, "mvno": mvno} | _NO_ROW for ue, mvno in names]


def with_queues(
    settings: Shared, result: Result, backlogs: Sequence[Backlog]
) -> tuple[Result, tuple[Backlog, ...]]:
    """The period's result with the keys and columns of [queues], and the backlogs after it."""
    assert settings.periods
    after, parts, delays = zip(
        *(served(settings, one, result.allocation) for one in backlogs), strict=True
    )
    by_place = {place: row for part in parts for place, row in part.items()}
    rows = [by_place[place] for place in sorted(by_place)]
    keys: dict[str, Any] = {
        key: total(np.array([getattr(row, key) for row in rows]))
        for key in (*QUEUE_SUMS, "backlog_bits")
    }
    missed = round(sum(one.dropped_tasks.sum() for one in backlogs))
    most_j = max(float(one.energy_j.max()) for one in after)
    keys |= {"missed": missed, "no_offloading_missed": missed, "allocation": rows, "ues": len(rows)}
    keys["max_power_w"] = most_j / (after[0].period * settings.periods.interval_s)
    done_bits = keys["local_bits"] + (result.throughput_bits or 0.0)
    keys["energy_per_bit_j"] = (result.energy_j or 0.0) / done_bits if done_bits else None
    return result.model_copy(update=keys | sum(delays, Delays()).keys()), after
