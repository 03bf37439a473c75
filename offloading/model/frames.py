"""A result's tables as pandas data frames."""

from typing import TYPE_CHECKING, Any, NamedTuple

from greenmec.offloading.model.assignments import FIELDS

if TYPE_CHECKING:
    from greenmec.offloading.model.result import Result

PERIOD_COLUMNS = (
    *("period", "status", "energy_j", "lower_bound_j", "gap", "throughput_bits", "iterations"),
    *("messages", "bytes", "solve_s", "handovers", "ues", "stations", "links", "no_offloading_j"),
    *("energy_per_bit_j", "max_throughput_bits", "dense_bytes", "reason"),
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


def frames_of(result: "Result") -> Frames:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(
            "data frames need pandas: install greenmec with its [notebook] extra"
        ) from error
    allocation: list[tuple[Any, ...]] = []
    history: list[dict[str, Any]] = []
    periods = []
    for part in [result] if result.periods is None else result.by_period:
        period = part.period or 1
        allocation += ((period, *vars(row).values()) for row in part.allocation)
        history += ({"period": period} | row for row in part.history)
        row = {name: getattr(part, name) for name in PERIOD_COLUMNS}
        periods.append(row | {"period": period, "handovers": part.handovers or 0})
    return Frames(
        pd.DataFrame(allocation, columns=["period", *FIELDS]),
        pd.DataFrame(history) if history else pd.DataFrame(columns=["period", "iteration"]),
        pd.DataFrame(periods, columns=PERIOD_COLUMNS).astype(dict.fromkeys(_MAY_BE_NONE, float)),
    )
