"""The period step: from the state so far, a period's tasks and their allocation to its result.

Theory of operation. Whoever decides, be it a method, a baseline, a policy or the clock, says only
what the UEs that it was asked about do. `step` adds the UEs that compute alone and the cells that
serve nobody, counts what depends on the last period, and gives the next state. Whoever only reads
results moves the same state on with `PeriodState.after`. Nothing here changes its arguments, and
nobody else keeps accounts.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any, NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.accounts import BILL_FIGURES, Bill
from greenmec.offloading.model.backlog import Backlog
from greenmec.offloading.model.layout import Carried, Layout, Sites, Unlinked
from greenmec.offloading.model.problem import account_of_unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods import queues
from greenmec.offloading.periods.timeline import PeriodInputs
from greenmec.offloading.results.assignments import Assignment, rows_of, timed
from greenmec.offloading.results.cells import Cell
from greenmec.offloading.results.delays import Delays, with_delays
from greenmec.offloading.results.network import Cells, with_idle_cells
from greenmec.offloading.results.result import COMPUTE_COLUMNS, PLANNED, Result, plan_of
from greenmec.offloading.results.totals import (
    ENERGIES,
    Totals,
    computed_locally_if_unsolved,
    figures,
    reasons,
    without_allocation,
)


@stored_as("period-state")
@dataclass(frozen=True)
class PeriodState:
    """All that the allocations so far leave to the next period. It does not grow with them."""

    carried: Carried = field(default_factory=Carried)
    totals: Totals = field(default_factory=Totals)
    # Under [queues]: one for all UEs, or at a coordinator one for each MVNO.
    backlogs: tuple[Backlog, ...] = ()

    def facing(self, inputs: PeriodInputs) -> PeriodInputs:
        """The next period with the last one's cells. Under [queues] it has only its arrivals."""
        return inputs._replace(layout=replace(inputs.layout, carried=self.carried))

    def opening(self, settings: Shared, inputs: PeriodInputs) -> PeriodInputs:
        """The next period, as whoever decides it must see it."""
        inputs = self.facing(inputs)
        if not settings.queues:
            return inputs
        backlog = queues.admitting(settings, self.backlogs[0] if self.backlogs else None, inputs)
        return queues.with_backlog(settings, inputs, backlog)

    def after(self, result: Result) -> "PeriodState":
        """A result does not tell its tasks' bits, so this has no energy a bit, and no backlog."""
        return PeriodState(
            carried_on(result.allocation, result.cells), self.totals.plus(result, 0.0)
        )


class PeriodTasks(NamedTuple):
    """What the step needs of a period's inputs."""

    bits: float = 0.0  # in all, of the UEs that the allocation is for
    rows: Ints = np.zeros(0, np.int64)  # their places in the input
    alone: Unlinked | None = None  # the others
    stations: Sites | None = None  # all, as far as they are known
    backlogs: tuple[Backlog, ...] = ()  # under [queues], of all UEs and with their arrivals
    layout: Layout | None = None  # which a coordinator lacks

    @classmethod
    def of(cls, inputs: PeriodInputs) -> Self:
        layout = inputs.layout
        backlogs = (backlog,) if (backlog := queues.backlog_in(inputs)) else ()
        bits = float(layout.bits.sum())
        return cls(bits, inputs.rows, layout.unlinked, layout.stations, backlogs, layout)

    def finishes_alone_s(self, settings: Shared) -> list[Floats]:
        """If nobody sends, of the UEs that are known."""
        own = self.layout and account_of_unlinked(settings, self.layout.ues, self.layout.bits)
        return [one.finish_s for one in (own, self.alone and self.alone.account) if one]


def carried_on(allocation: Iterable[Assignment], cells: Iterable[Cell] = ()) -> Carried:
    """It goes UE by UE, so an MVNO finds its own part from its own rows. A UE that radiates has
    used its cell whatever gets through, so that is the same before they are scored and after."""
    senders = (row for row in allocation if row.offloaded_bits > 0 or row.time_s * row.power_w > 0)
    asleep = tuple(cell.sbs for cell in cells if cell.awake is False)
    return Carried({(row.mvno, row.ue): row.sbs for row in senders}, asleep)


def step(
    settings: Shared, state: PeriodState, tasks: PeriodTasks, allocated: Result
) -> tuple[Result, PeriodState]:
    """The period's result, and the next state."""
    result, task_bits = allocated, tasks.bits + (total(tasks.alone.bits) if tasks.alone else 0.0)
    if result.status == "late":
        result = _all_local(settings, result, tasks.alone, task_bits)
        task_bits *= result.stretch
    elif tasks.alone:
        result = _with_unlinked(settings, result, tasks, tasks.alone)
    if result.energy_j is None:
        result, per_bit = computed_locally_if_unsolved(result), settings.task.local_j_per_bit
        per_bit = (result.energy_j or 0.0) / task_bits if result.has_compute else per_bit
        result = result.model_copy(update={"energy_per_bit_j": per_bit})
    result = result.model_copy(update=_with_the_others(settings, allocated, result))
    if tasks.stations:
        result = with_idle_cells(settings, result, Cells(tasks.stations, state.carried.asleep))
    result, backlogs = with_delays(settings, result), tasks.backlogs
    if settings.prices_time and not result.allocation:  # all compute locally, and have no rows
        delays = Delays.of_each(*tasks.finishes_alone_s(settings), tasks=result.stretch)
        delays += Delays() if tasks.layout else Delays.told_by(allocated)
        result = result.model_copy(update=delays.keys())
    if settings.queues:
        result, backlogs = queues.with_queues(settings, result, backlogs)
    before, carried = state.carried.serving, carried_on(result.allocation, result.cells)
    handovers = sum(before.get(ue, sbs) != sbs for ue, sbs in carried.serving.items())
    counts = {"handovers": handovers, "unlinked": result.unlinked or 0}
    counts["period"] = state.totals.periods + 1
    result = result.model_copy(update=counts | plan_of(settings))
    following = PeriodState(carried, state.totals.plus(result, task_bits), backlogs)
    return result.model_copy(update={"delays": []}) if result.delays else result, following


def _with_the_others(settings: Shared, allocated: Result, whole: Result) -> dict[str, Any]:
    """The UEs that compute alone add as much to a plan, and to the level bound, as to the facts."""

    def raised(own: float | None, key: str) -> Any:
        before, after = getattr(allocated, key), getattr(whole, key)
        return after if own is None or after is None else own + (after - before)

    keys: dict[str, Any] = {}
    if settings.interference and settings.interference.plan == "ignore":
        keys = {key: raised(getattr(allocated, key), fact) for key, fact in PLANNED.items()}
    is_idle = settings.interference and not allocated.ues and whole.lower_bound_j is not None
    if is_idle or allocated.level_bound_j is not None:
        spent = "cost_j" if whole.has_compute else "energy_j"
        keys["level_bound_j"] = raised(allocated.level_bound_j, spent)
    return keys


def nothing_allocated(settings: Shared, late_because: str = "") -> Result:
    """For `step`, if no UE has a task and a link, or if the clock has closed the period first."""
    zeros: dict[str, Any] = dict.fromkeys((*ENERGIES, "lower_bound_j", "gap"), 0.0)
    if settings.compute:
        zeros |= {"format": 3} | dict.fromkeys(COMPUTE_COLUMNS, 0)
    zeros |= {"status": "late" if late_because else "converged", "reason": late_because}
    return Result(method=settings.algorithm.method, seed=settings.seed, **zeros)


def with_those_alone(
    settings: Shared, row: dict[str, Any], alone: Unlinked | None
) -> dict[str, Any]:
    """A row of the history, with the UEs that the method has not heard of."""
    if not alone:
        return row
    energy_j = cost_j = settings.task.local_j_per_bit * total(alone.bits)
    if alone.account:
        energy_j, cost_j = alone.account.bill[:2]
    more = {"energy_j": energy_j, "cost_j": cost_j, "lower_bound_j": cost_j}
    return row | {key: row[key] + more[key] for key in more if isinstance(row.get(key), float)}


def _all_local(settings: Shared, late: Result, tasks: Unlinked | None, bits: float) -> Result:
    alone: dict[str, Any] = {"no_offloading_j": settings.task.local_j_per_bit * bits}
    if tasks and tasks.account:
        alone = without_allocation(tasks.account.bill)
    alone |= dict.fromkeys(("energy_j", "lower_bound_j", "gap"))
    alone["energy_per_bit_j"] = alone["no_offloading_j"] / bits if bits else None
    alone["ues"] = len(tasks.ues) if tasks else 0
    if late.stretch > 1:
        alone |= {k: v * late.stretch for k, v in alone.items() if k.startswith("no_offloading")}
    elif tasks:
        rows = idle_rows(tasks)
        alone["allocation"] = [rows[place] for place in np.argsort(tasks.rows).tolist()]
    return computed_locally_if_unsolved(late.model_copy(update=alone))


def idle_rows(tasks: Unlinked) -> list[Assignment]:
    none, nothing = repeat(""), repeat(0.0)
    rows = rows_of(tasks.ues.ids, tasks.ues.owners, none, none, nothing, nothing, nothing)
    return timed(rows, tasks.account) if tasks.account else rows


def _with_unlinked(
    settings: Shared, result: Result, tasks: PeriodTasks, unlinked: Unlinked
) -> Result:
    """They compute locally, which adds as much to the bound as to the energy."""
    account, bill = unlinked.account, None
    cost_j = settings.task.local_j_per_bit * total(unlinked.bits)
    no_offloading = {"no_offloading_j": (result.no_offloading_j or 0.0) + cost_j}
    if account:
        own = Bill._make([*(getattr(result, k) or 0 for k in BILL_FIGURES), result.cost_terms])
        bill, cost_j = Bill.sum([own, account.bill]), account.bill.cost_j
        no_offloading = without_allocation(bill)
    changes: dict[str, Any] = {"unlinked": len(unlinked.ues), "ues": result.ues + len(unlinked.ues)}
    if not result.ues and settings.task.min_throughput_bits:
        reason = "no UE with a task has a link, so none can offload the floor"
        changes |= dict.fromkeys(("energy_j", "cost_j", "missed", "lower_bound_j", "gap"))
        changes |= {"status": "infeasible", "reason": reason, "max_throughput_bits": 0.0}
    elif result.energy_j is not None:
        every = [*result.allocation, *idle_rows(unlinked)]
        order = np.argsort(np.concatenate([tasks.rows, unlinked.rows])).tolist()
        bound = None if result.lower_bound_j is None else result.lower_bound_j + cost_j
        all_bits = tasks.bits + total(unlinked.bits)
        changes |= figures(settings, all_bits, [every[place] for place in order], bound, bill)
        changes["reason"] = reasons(result.reason, changes["reason"])
        changes |= {"format": 4} if settings.infrastructure else {}
    return result.model_copy(update=no_offloading | changes)
