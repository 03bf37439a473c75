"""The part of the check that [compute] adds: shares, deadlines, whole tasks, misses and totals."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence

from greenmec.offloading.checking.tasks import TOLERANCE, Task, given, tasks
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.assignments import QueuedAssignment, TimedAssignment
from greenmec.offloading.results.result import Result

# A relative excess below this is none. From here up to the tolerance, either reading is right.
_DUST = 1e-14
_TOTALS = (
    *("energy_j", "cost_j", "missed", "air_load", "server_load"),
    *("no_offloading_j", "no_offloading_cost_j", "no_offloading_missed"),
)
_AIDS = "weighted_alone_j", "unknown_handovers_j"  # any other sum is a key of `cost_terms`


class Audit:
    """Goes through rows whose links, powers and bits have passed, and adds up what they cost."""

    def __init__(
        self,
        settings: Shared,
        layout: Layout,
        quiet_bits: dict[str, float],
        network: dict[str, float],
    ) -> None:
        """Under [interference], `quiet_bits` is what each sender's link would carry without it.
        `network` is what the cells add to the totals."""
        self._settings, self._layout, self._quiet_bits = settings, layout, quiet_bits
        self._server_hz = given(layout.stations, "server_hz")
        self._shares: dict[tuple[str, str], float] = defaultdict(float)
        self._terms: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._add(**network)

    def of_rows(self, allocation: Sequence[TimedAssignment]) -> Iterator[str]:
        layout, rows = self._layout, {row.ue: row for row in allocation}
        for task in tasks(self._settings, layout.ues, layout.bits):
            yield from self._of_row(task, rows[task.ue])
        if alone := layout.unlinked:
            for task in tasks(self._settings, alone.ues, alone.bits):
                if (row := rows.get(task.ue)) is None:
                    yield f"(7) UE {task.ue} has no row"
                elif row.air_share or row.server_share or row.power_w:
                    yield f"(10) UE {row.ue} has a share or a power, and no link"
                else:
                    yield from self._of_row(task, row)
        if len(rows) < len(allocation):
            yield "(7) a UE without a link has several rows"
        for (sbs, what), share in self._shares.items():
            if share > 1 + TOLERANCE:
                yield f"(share) SBS {sbs} gives out {share} of its {what}"

    def _of_row(self, task: Task, row: TimedAssignment) -> Iterator[str]:
        for what, share in (("air", row.air_share), ("server", row.server_share)):
            if not share >= 0:
                yield f"(share) UE {row.ue} holds {share} of the {what}"
                return
            self._shares[row.sbs, what] += share
        computed = task.computes(task.bits, sends=False)
        lateness = 0.0 if task.may_wait else task.fastest_s(computed) / task.deadline_s - 1
        is_late = lateness > TOLERANCE or (lateness > _DUST and (row.missed or row.time_s > 0))
        alone_s = task.fastest_s(computed) if is_late else task.done_s(computed)
        alone_j = task.local_j(computed, alone_s)
        cost_j = task.cost_j(alone_j, alone_s, task.bits - computed, is_late)
        self._add(
            no_offloading_j=alone_j,
            no_offloading_cost_j=cost_j,
            no_offloading_missed=is_late,
            weighted_alone_j=task.cost_j(alone_j, alone_s, task.bits * task.may_wait, False),
        )
        misses = is_late and (not row.time_s or self._falls_short(task, row))
        if row.missed != misses and not isinstance(row, QueuedAssignment):  # there, it is a drop
            truth = "misses its deadline" if misses else "is no miss"
            yield f"(miss) UE {row.ue} {truth}, and its row says otherwise"
        if row.time_s:
            yield from self._of_sender(task, row)
        else:
            yield from _of_finish(row, alone_s)
            self._add(energy_j=alone_j, cost_j=cost_j, missed=misses)

    def _falls_short(self, task: Task, row: TimedAssignment) -> bool:
        """Within the tolerance, either reading is right."""
        slack = TOLERANCE * task.bits * (1 if row.missed else -2)
        is_late = task.fastest_s(task.bits - row.offloaded_bits + slack) > task.deadline_s
        return is_late and self._settings.interference is not None

    def _plans_to_miss(self, task: Task, row: TimedAssignment, server_hz: float) -> bool:
        """To save energy by a part of a task that is late anyway is no choice of the model, so
        no bound would hold for it."""
        needed = (
            task.bits * (1 - 2 * TOLERANCE) - task.cpu_hz * task.deadline_s / task.cycles_per_bit
        )
        work_s = task.cycles_per_bit * max(needed, 0.0) / server_hz
        remote_s = _stretched(row.time_s, row.air_share) + _stretched(work_s, row.server_share)
        return needed > self._quiet_bits[row.ue] or remote_s > task.deadline_s * (1 + TOLERANCE)

    def _of_sender(self, task: Task, row: TimedAssignment) -> Iterator[str]:
        misses = row.missed and not task.may_wait and self._falls_short(task, row)
        sent, deadline_s = row.offloaded_bits, task.deadline_s
        unsent, slack = max(task.bits - sent, 0.0), TOLERANCE * task.bits
        kept = task.computes(unsent, sends=True)
        if not (server_hz := self._server_hz.get(row.sbs, math.inf)):
            yield f"(deadline) UE {row.ue} sends to SBS {row.sbs}, which has no server"
            return
        work_s = task.cycles_per_bit * sent / server_hz
        remote_s = _stretched(row.time_s, row.air_share) + _stretched(work_s, row.server_share)
        finish_s = task.fastest_s(kept) if misses else task.done_s(kept, remote_s)
        if kept > slack and not task.splittable and (sent or not self._settings.interference):
            yield f"(whole task) UE {row.ue} sends {sent} of {task.bits} bits, which cannot split"
        elif misses and sent and self._plans_to_miss(task, row, server_hz):
            yield f"(deadline) UE {row.ue} sends, and would be late even without interference"
        elif not misses and task.fastest_s(kept - slack) > deadline_s * (1 + TOLERANCE):
            yield f"(deadline) UE {row.ue} keeps {kept} bits, too many to compute in {deadline_s} s"
        elif not remote_s <= deadline_s * (1 + TOLERANCE):
            yield f"(deadline) UE {row.ue} is served after {remote_s} of {deadline_s} s"
        else:
            is_read_as_kept = kept > 0 and not any(_of_finish(row, finish_s))
            is_kept = misses or kept > slack or (is_read_as_kept and unsent > _DUST * task.bits)
            yield from _of_finish(row, finish_s if is_kept else remote_s)
        energy_j = row.power_w * row.time_s + task.local_j(kept, finish_s)
        self._add(
            energy_j=energy_j,
            cost_j=task.cost_j(energy_j, row.finish_s, unsent - kept, misses),
            missed=misses,
            air_load=row.time_s / deadline_s / len(self._layout.stations),
            server_load=work_s / deadline_s / len(self._layout.stations),
        )
        if (before := self._layout.carried) is None:
            self._add(unknown_handovers_j=task.handover_j)
        elif before.serving.get((task.mvno, task.ue), row.sbs) != row.sbs:
            self._add(cost_j=task.handover_j)

    def _add(self, **terms: float) -> None:
        for name, term in terms.items():
            self._terms[name].append(term)

    def of_totals(self, result: Result) -> Iterator[str]:
        """After `of_rows`. If the last period is unknown, any sender may have been handed over."""
        sums = defaultdict(float, {name: math.fsum(terms) for name, terms in self._terms.items()})
        # What a UE keeps is a difference, so its energy is no more exact than the whole task's.
        blur = {"energy_j": sums["no_offloading_j"], "cost_j": sums["weighted_alone_j"]}
        for name in _TOTALS:
            if "missed" in name and result.has_queues:
                continue  # they are drops, which only the audit of the queues can know
            said, least = getattr(result, name), sums[name]
            most = least + (sums["unknown_handovers_j"] if name == "cost_j" else 0.0)
            slack = TOLERANCE * (least + blur.get(name, 0.0) / 100)
            if said is None or not least - slack <= said <= most + slack:
                span = f"{least:.12g}" + (f" to {most:.12g}" if most > least else "")
                yield f"(total) {name} is {said}, and the rows come to {span}"
        # A term that the check does not know comes to 0 here, and so cannot pass unseen.
        for key in sorted({*result.cost_terms, *sums} - {*_TOTALS, *_AIDS}):
            said, slack = result.cost_terms.get(key, 0.0), TOLERANCE * sums["no_offloading_cost_j"]
            if not math.isclose(said, sums[key], rel_tol=TOLERANCE, abs_tol=slack):
                yield f"(total) {key} is {said}, and the rows come to {sums[key]:.12g}"


def _stretched(seconds: float, share: float) -> float:
    """How long work of so many seconds takes with only a share of the whole."""
    if not seconds:
        return 0.0
    return seconds / share if share else math.inf


def _of_finish(row: TimedAssignment, finish_s: float) -> Iterator[str]:
    if not math.isclose(row.finish_s, finish_s, rel_tol=2 * TOLERANCE):  # either may be rounded
        yield f"(finish) UE {row.ue} finishes after {finish_s} s, not {row.finish_s}"
