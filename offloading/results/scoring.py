"""What an allocation comes to at the interference that it causes, alike for whoever made it.

Theory of operation. Rows come in as they would be if no cell heard another. Their times, powers and
shares stay, so one pass gives each cell's noise, and then the bits that get through. Each sender
computes the rest, or misses. It has used its cell even if no bit counts, so its handover stands.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, total
from greenmec.offloading.model.accounts import Bill, summed_terms
from greenmec.offloading.model.layout import Specs
from greenmec.offloading.model.parameters import (
    INFRASTRUCTURE_KEYS,
    QUEUE_KEYS,
    Devices,
    Servers,
    default_of,
)
from greenmec.offloading.model.problem import Problem, Solution
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.assignments import Assignment, checked_already
from greenmec.offloading.results.network import Cells, Needs, use_of
from greenmec.offloading.results.result import PLANNED
from greenmec.offloading.results.totals import figures

# What they cost does not change, or is no part of a bill.
_NOT_NEEDED = "power_min_w", "power_max_w", "handover_j", *INFRASTRUCTURE_KEYS, *QUEUE_KEYS


@dataclass(frozen=True)
class Uploads:
    """All that scoring needs beside the rows. The arrays are over the UEs that have time."""

    row: Ints  # places in the input
    cell: Ints
    snr: Floats  # per watt, on the link in use
    task_bits: Floats
    specs: Specs  # of their devices and of their cells' servers, unless all have the default
    caused: Floats  # for each SBS, what they add to its rise
    channels: int

    @classmethod
    def of(cls, settings: Shared, problem: Problem, solution: Solution, rows: Ints) -> Self:
        assert problem.hearing
        ue = np.flatnonzero(solution.time > 0)
        link = solution.link[ue]
        cell, specs = problem.sbs[link], Specs()
        if settings.departs:
            every = vars(problem.devices.take(ue)) | vars(problem.servers.take(cell))
            specs = {
                key: column
                for key, column in every.items()
                if key not in _NOT_NEEDED and (column != default_of(key, settings)).any()
            }
        heard = problem.caused(solution), int(problem.hearing.channel.max()) + 1
        return cls(rows[ue], cell, problem.snr[link], problem.whole.task_bits[ue], specs, *heard)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """In the order of the input."""
        keys = sorted(set().union(*(part.specs for part in parts)))
        columns = zip(*((p.row, p.cell, p.snr, p.task_bits) for p in parts), strict=True)
        row, cell, snr, task_bits = map(np.concatenate, columns)
        specs = {
            key: np.concatenate([p.specs.get(key, np.full(len(p.row), np.nan)) for p in parts])
            for key in keys
        }
        caused = sum((part.caused for part in parts[1:]), parts[0].caused)
        return cls(row, cell, snr, task_bits, specs, caused, parts[0].channels).take(row.argsort())

    def take(self, places: Ints) -> Self:
        """`caused` stays as it is."""
        own = {name: getattr(self, name)[places] for name in ("row", "cell", "snr", "task_bits")}
        return replace(self, specs={key: v[places] for key, v in self.specs.items()}, **own)

    @cached_property
    def rise(self) -> Floats:
        """Of each SBS's noise, if these are all who send."""
        return 1 + self.caused

    def problem(self, settings: Shared) -> Problem:
        """With one link for each UE, to a cell of its own, at the raised noise."""
        own = np.arange(len(self.row))
        devices = Devices.of(settings, self.specs, self.task_bits)
        servers = Servers.filled(settings, self.specs, len(own))
        snr = self.snr / self.rise[self.cell]
        return Problem(0.0, self.task_bits, devices, np.full(len(own), -1), servers, own, own, snr)


def scored_figures(
    settings: Shared,
    task_bits: float,
    allocation: list[Assignment],
    bound: float | None,
    bill: Bill | None,
    uploads: Uploads | None,
    level_bound: float | None = None,
    cells: Cells | None = None,
    needs: Needs | None = None,
) -> dict[str, Any]:
    """As `figures`, with what the cells come to. The rows are in the order of the input, and the
    bounds that come in are above the base."""

    def whole(rows: list[Assignment], paid: Bill | None, least: float | None) -> dict[str, Any]:
        if not cells:
            return figures(settings, task_bits, rows, least, paid)
        keys, base_j, cost_j = use_of(
            settings, cells, rows, needs, uploads.rise if uploads else None
        )
        if paid:
            alone_j = paid.no_offloading_cost_j + base_j
            paid = paid._replace(cost_j=paid.cost_j + cost_j, no_offloading_cost_j=alone_j)
        least = None if least is None else max(least, 0.0) + base_j
        return figures(settings, task_bits, rows, least, paid) | keys

    if not (uploads and settings.interference):
        return whole(allocation, bill, bound)
    outcome = whole(*_scored(settings, allocation, bill, uploads), bound)
    outcome["channels"] = uploads.channels
    if len(rise_db := 10 * np.log10(uploads.rise[np.unique(uploads.cell)])):
        outcome["mean_rise_db"] = total(rise_db) / len(rise_db)
        outcome["max_rise_db"] = float(rise_db.max())
    if settings.interference.plan == "ignore":
        planned = whole(allocation, bill, None)
        outcome |= {key: planned.get(actual) for key, actual in PLANNED.items()}
    level_bound = None if level_bound is None else level_bound + outcome.get("base_cost_j", 0.0)
    if level_bound is not None and level_bound <= outcome.get("cost_j", outcome["energy_j"]):
        outcome["level_bound_j"] = max(level_bound, outcome["lower_bound_j"] or 0.0)
    return outcome


def _scored(
    settings: Shared, allocation: list[Assignment], bill: Bill | None, uploads: Uploads
) -> tuple[list[Assignment], Bill | None]:
    if not (places := [place for place, row in enumerate(allocation) if row.time_s > 0]):
        return allocation, bill

    def column(name: str) -> Floats:
        return np.array([getattr(allocation[place], name) for place in places])

    problem, rows = uploads.problem(settings), list(allocation)
    shares = (column("air_share"), column("server_share")) if bill else ()
    solution = Solution(problem.ue, column("time_s"), column("power_w"), *shares)
    delivered = problem.delivered(solution)
    changes: dict[str, Any] = {"offloaded_bits": delivered}
    if bill:
        before = problem.account(solution, column("offloaded_bits")).bill
        *_, changes["finish_s"], changes["missed"], after = problem.account(solution, delivered)
        bill = _changed(bill, before, after)
    for place, *values in zip(places, *(v.tolist() for v in changes.values()), strict=True):
        rows[place] = checked_already(vars(rows[place]) | dict(zip(changes, values, strict=True)))
    return rows, bill


def _changed(bill: Bill, before: Bill, after: Bill) -> Bill:
    """`before` and `after` are of its senders."""
    undone = {key: -joules for key, joules in before.cost_terms.items()}
    terms = summed_terms([bill.cost_terms, undone, after.cost_terms])
    return bill._replace(
        energy_j=bill.energy_j + (after.energy_j - before.energy_j),
        cost_j=bill.cost_j + (after.cost_j - before.cost_j),
        missed=bill.missed + after.missed - before.missed,
        server_load=bill.server_load * (after.server_load / (before.server_load or 1.0)),
        cost_terms={key: joules for key, joules in terms.items() if joules},
    )
