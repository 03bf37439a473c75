"""A result's tables as pandas data frames."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from greenmec.offloading.model.assignments import FIELDS

PERIOD_COLUMNS = (
    *("period", "status", "energy_j", "lower_bound_j", "gap", "throughput_bits", "iterations"),
    *("messages", "bytes", "solve_s", "handovers", "ues", "stations", "links", "no_offloading_j"),
    *("energy_per_bit_j", "max_throughput_bits", "dense_bytes", "reason", "unlinked"),
)
_MAY_BE_NONE = (
    *("energy_j", "lower_bound_j", "gap", "throughput_bits", "no_offloading_j"),
    *("energy_per_bit_j", "max_throughput_bits"),
)


class Frames(NamedTuple):
    """A row a UE, an iteration, and a period. Each begins with `period`, which counts from 1."""

    allocation: Any
    history: Any
    periods: Any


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
    periods = []
    for result in results:
        period = result["period"] or 1
        allocation += ((period, *vars(row).values()) for row in result["allocation"])
        history += ({"period": period} | row for row in result["history"])
        row = {name: result[name] for name in PERIOD_COLUMNS}
        counts = {name: result[name] or 0 for name in ("handovers", "unlinked")}
        periods.append(row | {"period": period} | counts)
    return Frames(
        pd.DataFrame(allocation, columns=["period", *FIELDS]),
        pd.DataFrame(history) if history else pd.DataFrame(columns=["period", "iteration"]),
        pd.DataFrame(periods, columns=PERIOD_COLUMNS).astype(dict.fromkeys(_MAY_BE_NONE, float)),
    )
