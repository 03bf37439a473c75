"""The methods and the baselines side by side on one scenario."""

import math
from collections.abc import Collection
from typing import Any

from greenmec.analysis.solving import measures
from greenmec.analysis.tabulate import tabulate
from greenmec.launcher.folder.summary import TIES_TO_THE_LAST_PERIOD
from greenmec.offloading.basics.wording import counted, duration, percent, quantity
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.totals import gap_above_base

_NOTES = {
    "milp-1w": 'milp-1w is the paper\'s "optimal" baseline, with every UE at 1 W.',
    "belief-propagation": "belief-propagation is our reconstruction of the paper's baseline.",
    "first-association": "first-association keeps each phone on its cell of the first period.",
}


_OF_THE_PHONES = "The energy is the phones'. An [infrastructure] table adds cells and servers."
_WITH_THE_NETWORK = (
    "The energy is the phones', and network is that of cells and servers. asleep is the mean "
    "number of cells that sleep."
)
_SCORED = (
    "Each allocation is scored at the interference that it causes. The bounds are those without "
    "any, so the optimum may be far above them."
)
_OWN_HISTORIES = (
    "Handovers or waking have a cost, so each proof holds only after that method's own earlier "
    "periods."
)
_OF_QUEUES = (
    "The rows are not ranked, since work that is put off or dropped saves energy: read it together "
    "with the delay and what is left. Delays are of the tasks that were done, and dropped counts "
    "tasks. greenmec bound gives a bound on a run's energy."
)


def comparison(results: list[Result], *, departures: Collection[str] = ()) -> list[dict[str, Any]]:
    """`above_best_bound` uses the best bound of any result: the optimum, if that was found and
    the cells do not hear one another.

    Where handovers or waking are priced, a period's problem follows from the choices before it. One
    result's bound then says nothing of another, and there is no such figure.
    """
    bound = max((result.lower_bound_j or 0.0 for result in results), default=0.0)
    is_tied = not TIES_TO_THE_LAST_PERIOD.isdisjoint(departures)
    own_histories = is_tied and any((result.periods or 1) > 1 for result in results)
    rows = []
    for result in results:
        feasible = result.energy_j is not None and result.status not in (
            "floor_not_met",
            "infeasible",
        )
        cost = (result.cost_j if result.has_compute else result.energy_j) or 0.0
        above = max(cost / bound - 1, 0.0) if feasible and bound and not own_histories else None
        row = {"method": result.method, **measures(result), "above_best_bound": above}
        rows.append(row | {"own_history": True} if own_histories else row)
    return rows


def _rank(row: dict[str, Any]) -> tuple[bool, float]:
    """To miss the floor is cheap, and comes last."""
    cost = math.inf if row["cost_j"] is None else row["cost_j"]
    return row["status"] in ("floor_not_met", "infeasible"), cost


def _without_the_base(row: dict[str, Any], gap: float | None) -> float | None:
    if gap is None or not (row.get("base_cost_j") and "cost_j" in row):
        return gap
    return gap_above_base(row | {"gap": gap, "lower_bound_j": row["cost_j"] / (1 + gap)})


def comparison_text(rows: list[dict[str, Any]]) -> str:
    def shown(value: float | None, unit: str) -> str | None:
        return None if value is None else quantity(value, unit, 5 if unit == "J" else 3)

    def share(value: float | None, *, at_most: bool = False) -> str | None:
        return None if value is None else percent(value, 2, terse=True, at_most=at_most)

    has_compute = "cost_j" in rows[0]
    rows = sorted(rows, key=_rank) if has_compute else rows
    solved = any(row["method"] == "optimal" and row["status"] == "converged" for row in rows)
    is_noisy = "plan" in rows[0]
    reference = "above optimum" if solved and not is_noisy else "above best bound"
    columns = ["method", "status", "energy", reference, "own proof", "time", "iterations"]
    cells = [
        [
            row["method"],
            row["status"],
            shown(row["energy_j"], "J"),
            share(_without_the_base(row, row["above_best_bound"])),
            share(_without_the_base(row, row["gap"]), at_most=True),
            duration(row["solve_s"]),
            row["iterations"] or None,
            row["messages"],
            shown(row["bytes"], "B"),
        ]
        for row in rows
    ]
    notes = [_NOTES[row["method"]] for row in rows if row["method"] in _NOTES]
    has_network = "base_cost_j" in rows[0]
    notes.insert(0, _WITH_THE_NETWORK if has_network else _OF_THE_PHONES)
    columns += ["messages", "bytes"]
    if periods := rows[0].get("periods"):
        columns.append("handovers")
        cells = [[*line, row["handovers"]] for line, row in zip(cells, rows, strict=True)]
        notes.insert(0, f"The figures are totals over {counted(periods, 'period')}.")
    if has_queues := "backlog_bits" in rows[0]:
        columns[3:5] = "left", "backlog", "dropped"
        for line, row in zip(cells, rows, strict=True):
            course = "growing" if row["backlog_grows"] else None
            line[3:5] = shown(row["backlog_bits"], "bit"), course, row["missed"]
        notes.append(_OF_QUEUES)
    elif rows[0].get("own_history"):
        del columns[3]
        for line in cells:
            del line[3]
        notes.append(_OWN_HISTORIES)
    if is_noisy:
        columns += ["plan", "noise rise"]
        for line, row in zip(cells, rows, strict=True):
            line += row["plan"], None if (db := row["mean_rise_db"]) is None else f"{db:.1f} dB"
        notes.append(_SCORED.partition(" The bounds")[0] if has_queues else _SCORED)
        if any(row["method"] == "optimal" for row in rows):
            notes.append("optimal is the optimum only for cells that do not hear one another.")
    if any("completed" in row for row in rows):
        columns[3:3] = "mean delay", "95th pct."
        for line, row in zip(cells, rows, strict=True):
            line[3:3] = shown(row.get("mean_delay_s"), "s"), shown(row.get("p95_delay_s"), "s")
    if has_network:
        columns[3:3] = "network", "asleep"
        for line, row in zip(cells, rows, strict=True):
            asleep = row["asleep"] and round(row["asleep"] / (periods or 1), 1)
            line[3:3] = shown(row["network_energy_j"], "J"), asleep
    if has_compute:
        columns[2:2] = "cost", "missed"
        for line, row in zip(cells, rows, strict=True):
            line[2:2] = shown(row["cost_j"], "J"), row["missed"]
        notes.append("The order and the percentages are by cost, which has weights and penalties.")
    if (base := rows[0].get("base_cost_j")) and not has_queues:
        cost = quantity(base, "J")
        notes.append(f"The percentages leave out the {cost} that the cells cost if nobody sends.")
    table = tabulate(columns, cells, numeric_from=2)
    return "\n".join([table, "", *notes]).rstrip()
