"""The methods and the baselines side by side on one scenario."""

from typing import Any

from greenmec.analysis.solving import measures
from greenmec.analysis.tabulate import tabulate
from greenmec.offloading.basics.wording import counted, duration, quantity
from greenmec.offloading.model.result import Result

_NOTES = {
    "milp-1w": 'milp-1w is the paper\'s "optimal" baseline, with every UE at 1 W.',
    "belief-propagation": "belief-propagation is our reconstruction of the paper's baseline.",
    "first-association": "first-association keeps each phone on its cell of the first period.",
}


def comparison(results: list[Result]) -> list[dict[str, Any]]:
    """`above_best_bound` uses the best bound of any result: the optimum, if that was found."""
    bound = max((result.lower_bound_j or 0.0 for result in results), default=0.0)
    rows = []
    for result in results:
        feasible = result.energy_j is not None and result.status not in (
            "floor_not_met",
            "infeasible",
        )
        above = max((result.energy_j or 0.0) / bound - 1, 0.0) if feasible and bound else None
        rows.append({"method": result.method, **measures(result), "above_best_bound": above})
    return rows


def comparison_text(rows: list[dict[str, Any]]) -> str:
    def shown(value: float | None, unit: str) -> str | None:
        if value is None:
            return None
        return f"{value:.2%}" if unit == "%" else quantity(value, unit, 5 if unit == "J" else 3)

    solved = any(row["method"] == "optimal" and row["status"] == "converged" for row in rows)
    reference = "above optimum" if solved else "above best bound"
    columns = ["method", "status", "energy", reference, "own proof", "time", "iterations"]
    cells = [
        [
            row["method"],
            row["status"],
            shown(row["energy_j"], "J"),
            shown(row["above_best_bound"], "%"),
            shown(row["gap"], "%"),
            duration(row["solve_s"]),
            row["iterations"] or None,
            row["messages"],
            shown(row["bytes"], "B"),
        ]
        for row in rows
    ]
    notes = [_NOTES[row["method"]] for row in rows if row["method"] in _NOTES]
    columns += ["messages", "bytes"]
    if periods := rows[0].get("periods"):
        columns.append("handovers")
        cells = [[*line, row["handovers"]] for line, row in zip(cells, rows, strict=True)]
        notes.insert(0, f"The figures are totals over {counted(periods, 'period')}.")
    table = tabulate(columns, cells, numeric_from=2)
    return "\n".join([table, "", *notes]).rstrip()
