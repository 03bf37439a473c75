"""The latest periods or iterations, as the page's charts take them."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import Any

from greenmec.offloading.basics.files import from_cell

Point = dict[str, Any]
PERIODS_SHOWN, ITERATIONS_SHOWN = 200, 1000
_TOTALS = ("spent", "alone", "missed", "network", "base", "asleep")


def of_periods(rows: Iterable[dict[str, str]], interval_s: float | None) -> list[Point]:
    points: list[Point] = []
    for row in reversed(_last(rows, "period", PERIODS_SHOWN)):
        # One row may stand for a whole outage, of which only the end is in view.
        stretch = max(int(number(row.get("stretch")) or 1), 1)
        point = _period(row, interval_s)
        point |= {key: point[key] / stretch for key in _TOTALS if point[key] is not None}
        periods = reversed(range(point["at"], point["at"] + stretch))
        points += [point | {"at": at} for at in islice(periods, PERIODS_SHOWN - len(points))]
    return points[::-1]


def _period(row: dict[str, str], interval_s: float | None) -> Point:
    point = _energies(row, "period")
    if "completed" in row:
        point |= {"delay_s": number(row["mean_delay_s"]), "p95_s": number(row["p95_delay_s"])}
    if "backlog_bits" in row:  # a period's cost and bound are then at prices of its own
        point |= {"is_cost": False, "spent": number(row["energy_j"]), "bound": None}
        point["backlog"] = number(row["backlog_bits"])
    return point | {
        "status": row.get("status"),
        "network": number(row.get("network_energy_j")),
        "base": number(row.get("base_cost_j")),
        "asleep": number(row.get("asleep")),
        "age": number(row.get("age")),
        "gap": number(row.get("gap")),
        "time_s": number(row.get("solve_s")),
        "budget_s": number(row.get("budget_s")) or interval_s,
        "live": "budget_s" in row,
        "absent": row.get("absent", "").split(),
        "slow": row.get("slow", "").split(),
        "bound_for": from_cell(row.get("bound_for", "")),
    }


def of_iterations(rows: Iterable[dict[str, str]]) -> list[Point]:
    points = []
    for row in _last(rows, "iteration", ITERATIONS_SHOWN):
        point = _energies(row, "iteration")
        spent, bound = point["spent"], point["bound"]
        # An iterate that overfills cells may lie below the bound, and then proves nothing.
        point["gap"] = spent / bound - 1 if spent and bound and 0 < bound <= spent else None
        point["residual_ms"] = number(row.get("primal_residual_ms") or row.get("overload_ms"))
        points.append(point)
    return points


def number(cell: str | None) -> float | None:
    """Finite, since JSON has no other numbers."""
    try:
        value = float(cell or "")
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _last(rows: Iterable[dict[str, str]], counter: str, most: int) -> deque[dict[str, str]]:
    return deque((row for row in rows if row.get(counter, "").isdecimal()), most)


def _energies(row: dict[str, str], counter: str) -> Point:
    is_cost = "cost_j" in row  # under [compute], where the bound is of the cost
    return {
        "at": int(row[counter]),
        "is_cost": is_cost,
        "spent": number(row.get("cost_j" if is_cost else "energy_j")),
        "bound": number(row.get("lower_bound_j")),
        "missed": number(row.get("missed")),
        # The cost of not offloading would dwarf the rest.
        "alone": None if is_cost else number(row.get("no_offloading_j")),
    }
