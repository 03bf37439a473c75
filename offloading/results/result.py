"""The outcome of a run, as result.json, allocation.csv and pandas data frames."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    SerializeAsAny,
    SkipValidation,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_core import from_json

from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.files import read_bytes, write_atomically
from greenmec.offloading.basics.validation import explained
from greenmec.offloading.model.costs import itemised
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results import assignments
from greenmec.offloading.results.assignments import FIELDS, TIMED_FIELDS, TimedAssignment
from greenmec.offloading.results.assignments import Assignment as Assignment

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
LIVE_COLUMNS = (*AGENT_COLUMNS, "bound_for", "budget_s", "opened_s", "age", "stretch")
_LIVE_TOTALS = (
    *("late", "absences", "estimated_periods", "statuses", "held", "slow_periods"),
    *("outage_periods", "bounded_periods", "bounded_cost_j"),
)
_MAY_BE_NONE = (
    *("energy_j", "lower_bound_j", "gap", "throughput_bits", "no_offloading_j"),
    *("energy_per_bit_j", "max_throughput_bits"),
)
Status = Literal["converged", "not_converged", "floor_not_met", "late", "infeasible", "agent_lost"]

EXIT_CODES: dict[str, int] = {
    "converged": 0,
    "late": 0,
    "infeasible": 3,
    "floor_not_met": 3,
    "not_converged": 4,
    "agent_lost": 5,
}

RESULT, ALLOCATION = "result.json", "allocation.csv"


Contents = bytes  # inside `Result`, `bytes` is a field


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


def exit_code_of(status: Status, *, is_live: bool) -> int:
    """What the clock or an absent party costs is a live run's result, and not its failure."""
    return 0 if is_live and status in ("not_converged", "floor_not_met") else EXIT_CODES[status]


def has_result(folder: Path) -> bool:
    return (folder / RESULT).exists()


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Traffic(_Record):
    messages: int = 0
    bytes: int = 0


class Result(_Record):
    """The contents of result.json; docs/results.md describes each key."""

    format: Literal[1, 2, 3, 4] = 1  # 2 or 3 for several periods, 3 under [compute], 4 if live
    status: Status
    reason: str = ""
    method: str
    seed: int
    iterations: int = 0
    solve_s: float = 0.0
    energy_j: float | None = None
    energy_per_bit_j: float | None = None
    no_offloading_j: float | None = None
    lower_bound_j: float | None = None
    gap: float | None = None
    throughput_bits: float | None = None
    max_throughput_bits: float | None = None
    ues: int = 0
    stations: int = 0
    links: int = 0
    messages: int = 0
    bytes: int = 0
    dense_bytes: int = 0
    traffic: dict[str, Traffic] = Field(default_factory=dict)
    lost_agent: str | None = None
    periods: int | None = None
    handovers: int | None = None
    unlinked: int | None = None
    # Under [compute] only. The bound and the gap are then of the cost.
    cost_j: float | None = None
    missed: int | None = None
    no_offloading_cost_j: float | None = None
    no_offloading_missed: int | None = None
    air_load: float | None = None
    server_load: float | None = None
    cost_terms: dict[str, float] = Field(default_factory=dict)  # as in a `Bill`
    # In a live run only: first what its totals have, and then what each period has.
    late: int | None = None
    absences: dict[str, int] = Field(default_factory=dict)
    estimated_periods: int = 0
    statuses: dict[str, int] = Field(default_factory=dict)
    held: int = 0
    slow_periods: dict[str, int] = Field(default_factory=dict)
    outage_periods: int = 0
    bounded_periods: int | None = None  # those that the bound and the gap are for
    bounded_cost_j: float | None = None
    budget_s: float | None = None
    opened_s: float | None = None
    absent: list[str] = Field(default_factory=list)
    slow: list[str] = Field(default_factory=list)
    estimated: list[str] = Field(default_factory=list)
    bound_for: str = ""
    age: int | None = None  # of its shares, in periods
    stretch: int = 1  # the periods that its figures are the totals of
    allocation: list[SerializeAsAny[Assignment]] = Field(default_factory=list, repr=False)
    # Known to the caller of `run`, and kept out of the file.
    folder: Path | None = Field(default=None, exclude=True)
    history: list[dict[str, Any]] = Field(default_factory=list, exclude=True, repr=False)
    period: int | None = Field(default=None, exclude=True)  # if it is one of several
    checked: str = Field(default="", exclude=True)  # if a launcher has checked a live run: how far
    by_period: SkipValidation[Sequence["Result"]] = Field(default=(), exclude=True, repr=False)
    _view: Callable[["Result"], str] | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _dense_unless_told(cls, values: Any) -> Any:
        if isinstance(values, dict) and "bytes" in values:
            return {"dense_bytes": values["bytes"]} | values
        return values

    @field_validator("allocation", mode="before")
    @classmethod
    def _timed_if_it_says_so(cls, rows: Any) -> Any:
        is_timed = isinstance(rows, list) and any(
            type(r) is dict and "missed" in r for r in rows[:1]
        )
        return list(map(TimedAssignment.model_validate, rows)) if is_timed else rows

    @property
    def exit_code(self) -> int:
        return exit_code_of(self.status, is_live=self.is_live)

    @property
    def is_live(self) -> bool:
        return self.late is not None or self.budget_s is not None

    @property
    def is_unsolved(self) -> bool:
        """Whether it has no allocation, and does not claim to."""
        has_one = self.allocation or self.throughput_bits or self.status == "converged"
        return not has_one or (self.status == "late" and self.periods is None)

    @property
    def has_compute(self) -> bool:
        return self.no_offloading_cost_j is not None

    def frames(self) -> Frames:
        """Its allocation, history and periods as pandas data frames."""
        return frames_of(map(vars, [self] if self.periods is None else self.by_period))

    def with_view(self, view: Callable[["Result"], str] | None) -> Self:
        """A copy that a notebook shows as this HTML."""
        copy = self.model_copy()
        copy._view = view
        return copy

    def _repr_html_(self) -> str | None:
        return self._view(self) if self._view else None

    def __eq__(self, other: object) -> bool:
        """However it is shown."""
        return vars(self) == vars(other) if isinstance(other, Result) else NotImplemented

    def to_json(self) -> str:
        return self._as_json().decode()

    def _as_json(self) -> Contents:
        unused = set() if self.periods is not None else {"periods", "handovers", "unlinked"}
        unused |= set() if self.has_compute else set(COMPUTE_COLUMNS)
        unused |= set() if self.cost_terms else {"cost_terms"}
        unused |= set() if self.late is not None else set(_LIVE_TOTALS)
        unused |= set() if self.budget_s is not None else set(LIVE_COLUMNS)
        return self.__pydantic_serializer__.to_json(self, indent=1, exclude=unused) + b"\n"

    def files(self) -> dict[str, Contents]:
        """By name. result.json comes last, so that whoever sees it finds the rest."""
        table = {ALLOCATION: assignments.as_csv(self.allocation)} if self.allocation else {}
        return table | {RESULT: self._as_json()}

    def save_if_possible(self, folder: Path) -> None:
        """For a failed run, whose cause may be a full disk and must still be told."""
        with suppress(GreenmecError):
            write_atomically(folder / RESULT, self.to_json().encode())

    @classmethod
    def lost(cls, settings: Shared, agent: str | None, reason: str, iterations: int) -> Self:
        return cls(
            status="agent_lost",
            reason=reason,
            method=settings.algorithm.method,
            seed=settings.seed,
            iterations=iterations,
            lost_agent=agent,
        )

    @classmethod
    def load_if_there(cls, folder: Path) -> Self | None:
        return cls.load(folder) if has_result(folder) else None

    @classmethod
    def load(cls, folder: Path) -> Self:
        path = folder / RESULT
        if not path.exists():
            raise InputError(f"{folder} has no result.json: is it the folder of a finished run?")
        with suppress(ValueError, LookupError, TypeError):  # the lean way; the other words a fault
            values = from_json(read_bytes(path), cache_strings=True)
            values["allocation"] = list(map(assignments.if_it_is_a_row, values["allocation"]))
            return cls.model_validate(values)
        try:
            return cls.model_validate_json(read_bytes(path))
        except ValidationError as error:
            raise explained(error, cls, path) from None
