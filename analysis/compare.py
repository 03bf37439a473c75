"""The methods and the baselines side by side on one scenario."""

import math
from collections.abc import Collection, Iterator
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
_SCORED = "Each allocation is scored at the interference that it causes."
_QUIET_BOUNDS = " The bounds are those without any, so the optimum may be far above them."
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
    if gap is None or not row.get("base_cost_j"):
        return gap
    return gap_above_base(row | {"gap": gap, "lower_bound_j": row["cost_j"] / (1 + gap)})


def comparison_text(rows: list[dict[str, Any]]) -> str:
    rows = sorted(rows, key=_rank) if "cost_j" in rows[0] else rows
    lines = [_line(row, rows) for row in rows]
    table = tabulate(list(lines[0]), [list(line.values()) for line in lines], numeric_from=2)
    return "\n".join([table, "", *_notes(rows)]).rstrip()


def _line(row: dict[str, Any], rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The row's cells by their headings. All rows get the same headings."""

    def shown(key: str, unit: str) -> str | None:
        value = row.get(key)
        return None if value is None else quantity(value, unit, 5 if unit == "J" else 3)

    def share(key: str, *, at_most: bool = False) -> str | None:
        value = _without_the_base(row, row[key])
        return None if value is None else percent(value, 2, terse=True, at_most=at_most)

    first, line = rows[0], {"method": row["method"], "status": row["status"]}
    if "cost_j" in first:
        line |= {"cost": shown("cost_j", "J"), "missed": row["missed"]}
    line["energy"] = shown("energy_j", "J")
    if "base_cost_j" in first:
        line["network"] = shown("network_energy_j", "J")
        line["asleep"] = row["asleep"] and round(row["asleep"] / (first.get("periods") or 1), 1)
    if any("completed" in one for one in rows):
        line |= {"mean delay": shown("mean_delay_s", "s"), "95th pct.": shown("p95_delay_s", "s")}
    if "backlog_bits" in first:
        line["left"] = shown("backlog_bits", "bit")
        line |= {"backlog": "growing" if row["backlog_grows"] else None, "dropped": row["missed"]}
    else:
        solved = any((one["method"], one["status"]) == ("optimal", "converged") for one in rows)
        reference = "above optimum" if solved and "plan" not in first else "above best bound"
        line |= {} if first.get("own_history") else {reference: share("above_best_bound")}
        line["own proof"] = share("gap", at_most=True)
    line |= {"time": duration(row["solve_s"]), "iterations": row["iterations"] or None}
    line |= {"messages": row["messages"], "bytes": shown("bytes", "B")}
    if first.get("periods"):
        line["handovers"] = row["handovers"]
    if "plan" in first:
        rise = None if (db := row["mean_rise_db"]) is None else f"{db:.1f} dB"
        line |= {"plan": row["plan"], "noise rise": rise}
    return line


def _notes(rows: list[dict[str, Any]]) -> Iterator[str]:
    first = rows[0]
    if periods := first.get("periods"):
        yield f"The figures are totals over {counted(periods, 'period')}."
    yield _WITH_THE_NETWORK if "base_cost_j" in first else _OF_THE_PHONES
    yield from (_NOTES[row["method"]] for row in rows if row["method"] in _NOTES)
    if has_queues := "backlog_bits" in first:
        yield _OF_QUEUES
    elif first.get("own_history"):
        yield _OWN_HISTORIES
    if "plan" in first:
        yield _SCORED if has_queues else _SCORED + _QUIET_BOUNDS
        if any(row["method"] == "optimal" for row in rows):
            yield "optimal is the optimum only for cells that do not hear one another."
    if "cost_j" in first:
        yield "The order and the percentages are by cost, which has weights and penalties."
    if (base := first.get("base_cost_j")) and not has_queues:
        cost = quantity(base, "J")
        yield f"The percentages leave out the {cost} that the cells cost if nobody sends."
