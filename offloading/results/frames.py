"""A result's tables as pandas data frames."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from greenmec.offloading.model.costs import itemised
from greenmec.offloading.results.assignments import FIELDS, TIMED_FIELDS

PERIOD_COLUMNS = (
    *("period", "status", "energy_j", "lower_bound_j", "gap", "throughput_bits", "iterations"),
    *("messages", "bytes", "solve_s", "handovers", "ues", "stations", "links", "no_offloading_j"),
    *("energy_per_bit_j", "max_throughput_bits", "dense_bytes", "reason", "unlinked"),
)
COMPUTE_COLUMNS = (
    *("cost_j", "missed", "no_offloading_cost_j", "no_offloading_missed"),
    *("air_load", "server_load"),
)
AGENT_COLUMNS = ("absent", "slow", "estimated")  # in a table, names with spaces between them
LIVE_COLUMNS = (*AGENT_COLUMNS, "bound_for", "budget_s", "opened_s")
_MAY_BE_NONE = (
    *("energy_j", "lower_bound_j", "gap", "throughput_bits", "no_offloading_j"),
    *("energy_per_bit_j", "max_throughput_bits"),
)


class Frames(NamedTuple):
    """A row a UE, an iteration, and a period. Each begins with `period`, which counts from 1."""

    allocation: Any
    history: Any
    periods: Any


def period_row(result: Mapping[str, Any]) -> dict[str, Any]:
    """From the fields of a period's result."""
    is_live = result["budget_s"] is not None
    row = {name: result[name] for name in PERIOD_COLUMNS}
    if result["no_offloading_cost_j"] is not None:
        row |= {name: result[name] for name in COMPUTE_COLUMNS}
        row |= {key: result["cost_terms"].get(key, 0.0) for key in itemised()}
    row |= {name: result[name] for name in LIVE_COLUMNS if is_live}
    return row | {name: " ".join(row[name]) for name in AGENT_COLUMNS if is_live}


def frames_of(results: Iterable[Mapping[str, Any]]) -> Frames:
    """From the fields of each period's result."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(
            "data frames need pandas: install greenmec with its [notebook] extra"
        ) from error
    allocation: list[tuple[Any, ...]] = []
    history: list[dict[str, Any]] = []
    periods, has_compute = [], False
    for result in results:
        period = result["period"] or 1
        allocation += ((period, *vars(row).values()) for row in result["allocation"])
        history += ({"period": period} | row for row in result["history"])
        has_compute = result["no_offloading_cost_j"] is not None
        counts = {name: result[name] or 0 for name in ("handovers", "unlinked")}
        periods.append(period_row(result) | {"period": period} | counts)
    return Frames(
        pd.DataFrame(allocation, columns=["period", *(TIMED_FIELDS if has_compute else FIELDS)]),
        pd.DataFrame(history) if history else pd.DataFrame(columns=["period", "iteration"]),
        pd.DataFrame(periods, columns=None if periods else PERIOD_COLUMNS).astype(
            dict.fromkeys(_MAY_BE_NONE, float)
        ),
    )
