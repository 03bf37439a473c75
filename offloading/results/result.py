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
from greenmec.offloading.basics.files import csv_text, read_bytes, write_atomically
from greenmec.offloading.basics.validation import explained
from greenmec.offloading.model.costs import itemised
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results import assignments
from greenmec.offloading.results.assignments import FIELDS, QueuedAssignment, TimedAssignment
from greenmec.offloading.results.assignments import Assignment as Assignment
from greenmec.offloading.results.cells import CELLS, COLUMNS, USAGE, Cell, Usage, as_lines

PERIOD_COLUMNS = (
    *("period", "status", "energy_j", "lower_bound_j", "gap", "throughput_bits", "iterations"),
    *("messages", "bytes", "solve_s", "handovers", "ues", "stations", "links", "no_offloading_j"),
    *("energy_per_bit_j", "max_throughput_bits", "dense_bytes", "reason", "unlinked"),
)
"""periods.csv has a row for each period, written as it ends, and result.json has the totals. The
messages that end a `Session` belong to no period, and are only in those totals.

In a period without an allocation, every UE computes locally, so its `energy_j` is its
`no_offloading_j`. It has no bound, and so neither has the total, unless the run is live. Format 2
left that energy blank, and greenmec fills it in on reading.

The total bound is the sum of each period's, given the cells that this run used in the period
before. Where handovers or waking have a cost, a run that chose other cells earlier can cost less
than that sum. Under [queues] there is no total bound.
"""
COMPUTE_COLUMNS = (
    *("cost_j", "missed", "no_offloading_cost_j", "no_offloading_missed"),
    *("air_load", "server_load"),
)
NETWORK_COLUMNS = (
    *("network_energy_j", "server_energy_j", "waking_energy_j", "saved_by_sleep_j"),
    *("no_offloading_network_j", "base_cost_j", "asleep", "woken"),
)
DELAY_COLUMNS = ("completed", "mean_delay_s", "p95_delay_s")
QUEUE_SUMS = ("arrived_bits", "local_bits", "dropped_bits")
QUEUE_COLUMNS = (*QUEUE_SUMS, "backlog_bits", "max_power_w")
_QUEUE_TOTALS = ("mean_backlog_bits", "backlog_grows", "backlog_course")
INTERFERENCE_COLUMNS = ("plan", "channels", "mean_rise_db", "max_rise_db", "level_bound_j")
PLANNED = {f"planned_{key}": key for key in ("throughput_bits", "energy_j", "cost_j", "missed")}
AGENT_COLUMNS = ("absent", "slow", "estimated")  # in a table, names with spaces between them
LIVE_COLUMNS = (*AGENT_COLUMNS, "bound_for", "budget_s", "opened_s", "age", "stretch")
_LIVE_TOTALS = (
    *("late", "absences", "estimated_periods", "statuses", "held", "slow_periods"),
    *("outage_periods", "bounded_periods", "bounded_cost_j"),
)
"""A live run of format 3 has only `late`, `absences` and `estimated_periods` of these keys. It has
no rows of allocation.csv for late periods, whose bound counts as 0 in its gap. If it is resumed,
its periods.csv keeps its columns, and so has a row for each period of an outage."""
_MAY_BE_NONE = (
    *("energy_j", "lower_bound_j", "gap", "throughput_bits", "no_offloading_j"),
    *("energy_per_bit_j", "max_throughput_bits"),
)
Status = Literal["converged", "not_converged", "floor_not_met", "late", "infeasible", "agent_lost"]
"""A result has one of these statuses.

  `converged`: The method stopped by its own criteria, and the allocation meets every constraint.
    Under [compute] it may still miss deadlines.
  `not_converged`: The method reached its limit on iterations or time first. The allocation meets
    every constraint, but a baseline that is cut short may have none.
  `floor_not_met`: The allocation meets every constraint but the floor. Another might meet all.
  `late`: The clock closed a live period with no allocation.
  `infeasible`: It is proved that no allocation meets the floor. There is no allocation.
  `agent_lost`: An agent died, never joined, or could not write its files.
"""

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


def interference_keys(result: Mapping[str, Any]) -> list[str]:
    """Those that a result with these fields has."""
    has_compute = result["no_offloading_cost_j"] is not None
    planned = [key for key in PLANNED if has_compute or PLANNED[key] not in COMPUTE_COLUMNS]
    return [*INTERFERENCE_COLUMNS, *planned * (result["plan"] == "ignore")] * bool(result["plan"])


def plan_of(settings: Shared) -> dict[str, Any]:
    """The keys that every result has under [interference], with an allocation or without."""
    return {"format": 4, "plan": settings.interference.plan} if settings.interference else {}


def period_row(result: Mapping[str, Any]) -> dict[str, Any]:
    """From the fields of a period's result."""
    is_live = result["budget_s"] is not None
    row = {name: result[name] for name in PERIOD_COLUMNS}
    if result["no_offloading_cost_j"] is not None:
        row |= {name: result[name] for name in COMPUTE_COLUMNS}
        row |= {key: result["cost_terms"].get(key, 0.0) for key in itemised()}
    row |= {name: result[name] for name in NETWORK_COLUMNS if result["base_cost_j"] is not None}
    row |= {name: result[name] for name in interference_keys(result)}
    row |= {name: result[name] for name in DELAY_COLUMNS if result["completed"] is not None}
    row |= {name: result[name] for name in QUEUE_COLUMNS if result["backlog_bits"] is not None}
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
    periods, fields = [], FIELDS
    for result in results:
        period = result["period"] or 1
        allocation += ((period, *vars(row).values()) for row in result["allocation"])
        history += ({"period": period} | row for row in result["history"])
        if result["no_offloading_cost_j"] is not None:
            kind = TimedAssignment if result["backlog_bits"] is None else QueuedAssignment
            fields = tuple(kind.model_fields)
        counts = {name: result[name] or 0 for name in ("handovers", "unlinked")}
        periods.append(period_row(result) | {"period": period} | counts)
    return Frames(
        pd.DataFrame(allocation, columns=["period", *fields]),
        pd.DataFrame(history) if history else pd.DataFrame(columns=["period", "iteration"]),
        pd.DataFrame(periods, columns=None if periods else PERIOD_COLUMNS).astype(
            dict.fromkeys(_MAY_BE_NONE, float)
            | {key: float for row in periods[:1] for key in DELAY_COLUMNS[1:] if key in row}
        ),
    )


def exit_code_of(status: Status, *, is_live: bool) -> int:
    """What the clock or an absent party costs is a live run's result, and not its failure."""
    return 0 if is_live and status in ("not_converged", "floor_not_met") else EXIT_CODES[status]


def cell_tables(result: "Result") -> dict[str, Sequence[Cell | Usage]]:
    return {CELLS: result.cells, USAGE: result.usage}


def has_result(folder: Path) -> bool:
    return (folder / RESULT).exists()


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Traffic(_Record):
    messages: int = 0
    bytes: int = 0


class Result(_Record):
    """The outcome of a run, of a baseline, or of one period. Each key of result.json is an
    attribute.

    A run that does not converge is a result whose `status` says so, and no exception.

    In a notebook it shows as its summary and its map. Of several periods the map is of the first
    with an allocation, and `result.by_period[n]` shows any other.
    """

    format: Literal[1, 2, 3, 4] = 1
    """The version, which covers the run folder's CSV files too. It is 1, or 3 for several periods
    or under [compute], or 4 for a live run or under [interference], [infrastructure],
    [queues] or a price on time. Earlier releases wrote 2 for several periods."""
    status: Status
    """How the run ended. Of several periods it is the worst, but one bad period does not end the
    run."""
    reason: str = ""
    """Why, in words. Of several periods it counts those of each status but `converged`. For a run
    that converged, it gives the likely cause of a wide gap, if the method knows one."""
    method: str
    """The method or baseline."""
    seed: int
    """The seed of all random draws."""
    iterations: int = 0
    """How many iterations the method took."""
    solve_s: float = 0.0
    """The seconds from all agents being ready to the allocation being collected. A period's time
    begins when every MVNO has its gains, and a live period's runs from when it was due to its
    close."""
    energy_j: float | None = None
    """The joules that the phones use to transmit and to compute. That of cells and servers is
    `network_energy_j`."""
    energy_per_bit_j: float | None = None
    """The energy divided by the bits of all tasks, as in the paper. Under [queues] it is divided
    by the bits that are offloaded or computed."""
    no_offloading_j: float | None = None
    """The energy if every UE computed locally, under a price on time at its best speed. Under
    [queues] it is for each period's backlog, at that period's prices. A bit that waits may then
    count many times or never, so the total shows no saving over the run."""
    lower_bound_j: float | None = None
    """No allocation uses less energy than this, or under [compute] costs less. A bound above the
    allocation's own figure is dropped, and `reason` says so: either an agent has sent a wrong
    figure, or the allocation misses the floor. Under [queues] only a period has one, which is of
    its own `cost_j`. `greenmec bound` gives one on the energy of the whole run."""
    gap: float | None = None
    """The energy, or under [compute] the cost, divided by the bound, minus 1. In the totals under
    [queues] it sets the sum of the periods' costs against that of their bounds. That tells how well
    each period was solved, and nothing of the least energy."""
    throughput_bits: float | None = None
    """The bits that are offloaded."""
    max_throughput_bits: float | None = None
    """If the status is `infeasible`, the most bits that the network could carry."""
    ues: int = 0
    """How many UEs have a task, or under [queues] a backlog or an arrival. Of several periods, the
    most in any."""
    stations: int = 0
    """How many SBSs there are."""
    links: int = 0
    """How many pairs of a UE and an SBS have a link. Of several periods, the most in any."""
    messages: int = 0
    """How many protocol messages all agents sent, without heartbeats and resends."""
    bytes: int = 0
    """The size of those messages, as they were encoded."""
    dense_bytes: int = 0
    """The size that they would have as dense frames."""
    traffic: dict[str, Traffic] = Field(default_factory=dict)
    """The `messages` and `bytes` of each step of the method."""
    lost_agent: str | None = None
    """If the status is `agent_lost`, the agent's name."""
    periods: int | None = None
    """How many periods the totals are of."""
    handovers: int | None = None
    """How many UEs offload in a period and the one before, to different cells."""
    unlinked: int | None = None
    """How many UEs have a task and no link, and so compute locally."""
    cost_j: float | None = None
    """What the method minimises: each UE's energy times its weight, plus the penalties for misses
    and handovers, and under [infrastructure] the network's weighted energy. `energy_j` stays plain
    joules. A price on time adds β times each task's `finish_s`. Under [queues] it is a period's
    drift-plus-penalty over V: each row's `energy_weight` times its energy and `wait_j_per_bit`
    times its backlog, with any handovers and the network. Those prices follow from the run's own
    past, so the costs of two such runs cannot be compared."""
    missed: int | None = None
    """How many tasks miss their deadline. Misses are a result, and do not change the exit code.
    Under [queues] nobody is late, and this counts the tasks that are dropped."""
    no_offloading_cost_j: float | None = None
    """The cost if every UE computed locally. Under [queues] it is for the same backlogs and prices,
    as `no_offloading_j` is."""
    no_offloading_missed: int | None = None
    """How many tasks would then miss their deadline. Under [queues] it equals `missed`, since tasks
    are dropped before a period is decided."""
    air_load: float | None = None
    """The sum of a cell's senders' transmit times, each divided by the sender's deadline, as a mean
    over the cells and periods."""
    server_load: float | None = None
    """The same for the times that their bits would need on the whole server."""
    cost_terms: dict[str, float] = Field(default_factory=dict)
    """What each further term of the cost adds against no offloading, by its key, which is also a
    column of periods.csv. It is left out if it is empty, as it is with the built-in terms."""
    network_energy_j: float | None = None
    """Under [infrastructure], the joules that the cells and their servers use. `cost_j`,
    `no_offloading_cost_j` and the bounds include them, each times its cell's weight."""
    server_energy_j: float | None = None
    """The part of that for the servers' cycles."""
    waking_energy_j: float | None = None
    """The part of that for waking cells."""
    saved_by_sleep_j: float | None = None
    """How much more the cells that sleep would draw if they were awake."""
    no_offloading_network_j: float | None = None
    """What the cells would use if every UE computed locally, so that all slept that can."""
    base_cost_j: float | None = None
    """The same with their weights: the part of the cost that no allocation avoids. `bidding` and
    `optimal` judge their gap by the cost and the bound above it."""
    asleep: int | None = None
    """How many cells sleep. A cell that is not active does not count. Of several periods, the
    sum."""
    woken: int | None = None
    """How many cells are awake, and were not in the period before."""
    plan: Literal["priced", "measured", "ignore"] | None = None
    """Under [interference], the plan that was followed. It is `ignore` for a method or baseline
    that cannot plan for interference, whatever the scenario asked for."""
    channels: int | None = None
    """How many channels the cells have, if there is an allocation. Of several periods, the most in
    any."""
    mean_rise_db: float | None = None
    """By how much interference from other cells raises a cell's noise, as a mean of the decibels of
    the cells that have senders. Of several periods, the mean of those that have any."""
    max_rise_db: float | None = None
    """The greatest rise in such a cell, in any period."""
    level_bound_j: float | None = None
    """No allocation that keeps every cell's noise at this one's level uses less energy, or under
    [compute] costs less. It tells how well the parties negotiated, and proves nothing of the
    optimum, which may have other levels. `lower_bound_j` is for cells that do not hear one another,
    and is a proof. A total is for the same periods as that, and is empty if one lacks it."""
    planned_throughput_bits: float | None = None
    """Under the plan `ignore`, the bits that would be offloaded if no cell heard another."""
    planned_energy_j: float | None = None
    """The energy that would then be used."""
    planned_cost_j: float | None = None
    """Under [compute], what the cost would then be."""
    planned_missed: int | None = None
    """Under [compute], how many tasks would then miss their deadline."""
    completed: int | None = None
    """Under a price on time or under [queues], how many tasks are done."""
    mean_delay_s: float | None = None
    """Their mean delay, from the start of the period in which a task arrives to the `finish_s` of
    the period that serves its last bit. Tasks that were dropped or still wait do not count."""
    p95_delay_s: float | None = None
    """The delay that 95% of them keep to, to three digits."""
    delays: list[tuple[float, int]] = Field(default_factory=list, repr=False)
    """Their distribution, as rising pairs of a delay in seconds, to three digits, and its number of
    tasks. It is empty for a period of several."""
    arrived_bits: float | None = None
    """Under [queues], the bits that have arrived. They equal `throughput_bits`, `local_bits`,
    `dropped_bits` and the growth of `backlog_bits` together."""
    local_bits: float | None = None
    """The bits that the UEs compute themselves."""
    dropped_bits: float | None = None
    """The bits that are dropped. `missed` counts their tasks."""
    backlog_bits: float | None = None
    """The bits that still wait at the end."""
    max_power_w: float | None = None
    """The greatest mean power of any UE, over all periods up to the end of this one."""
    mean_backlog_bits: float | None = None
    """The mean of the periods' `backlog_bits`."""
    backlog_grows: bool | None = None
    """Whether the backlog is still growing at the end of the run."""
    backlog_course: list[tuple[int, float]] = Field(default_factory=list, repr=False)
    """The backlog over time, as up to 256 pairs of a period and the mean of `backlog_bits` since
    the pair before."""
    late: int | None = None
    """How many periods had no allocation."""
    absences: dict[str, int] = Field(default_factory=dict)
    """For each agent that was ever absent, in how many periods."""
    estimated_periods: int = 0
    """How many periods have an entry in `estimated`."""
    statuses: dict[str, int] = Field(default_factory=dict)
    """How many periods had each status."""
    held: int = 0
    """How many periods used the shares of an earlier one."""
    slow_periods: dict[str, int] = Field(default_factory=dict)
    """For each agent that was ever slow, in how many periods."""
    outage_periods: int = 0
    """How many periods lie in a `stretch` above 1."""
    bounded_periods: int | None = None
    """How many periods have a bound and meet the floor. `lower_bound_j` and `gap` are for these
    alone."""
    bounded_cost_j: float | None = None
    """The energy of those periods, or under [compute] their cost."""
    budget_s: float | None = None
    """How long the period had."""
    opened_s: float | None = None
    """When it was due, in seconds after the first."""
    absent: list[str] = Field(default_factory=list)
    """The agents that took no part. In a period with its own allocation, an absent MVNO's UEs count
    as `unlinked`, and so do those with links to absent InPs only."""
    slow: list[str] = Field(default_factory=list)
    """The agents that were behind, are resting, or alone took much of the last period's time. Such
    an agent is `absent` too only if it rests, or if the others negotiated without it."""
    estimated: list[str] = Field(default_factory=list)
    """The MVNOs whose tasks in this period are not known, and count as they last told them.
    Under [infrastructure], also the InPs whose values have changed since they last told them. Under
    [queues], arrivals that were not known are admitted in the first period in which they are, and
    their delay counts from when they really came."""
    bound_for: str = ""
    """The network that the bound is for, such as `the network without inp-2`."""
    age: int | None = None
    """0 if the period has its own allocation, and n if it is held on the shares of n periods
    before. It is empty if the period has neither."""
    stretch: int = 1
    """How many periods the row stands for. Above 1 it is an outage of the coordinator, and its
    energy, cost and misses are their totals. In Python, `by_period` and `frames()` give those
    periods one by one."""
    allocation: list[SerializeAsAny[Assignment]] = Field(default_factory=list, repr=False)
    """One row for each UE, in the order of the input. It is empty in the totals of several
    periods."""
    # Known to the caller of `run`, and kept out of the file.
    folder: Path | None = Field(default=None, exclude=True)
    """The run folder, if there is one."""
    history: list[dict[str, Any]] = Field(default_factory=list, exclude=True, repr=False)
    """The rows of history.csv, as dicts."""
    cells: SkipValidation[list[Cell]] = Field(default_factory=list, exclude=True, repr=False)
    """The rows of cells.csv, with an attribute for each column but `period`. Of several periods
    they are in `by_period`. `pandas.DataFrame(result.cells)` makes a data frame of them."""
    usage: SkipValidation[list[Usage]] = Field(default_factory=list, exclude=True, repr=False)
    """The same for usage.csv."""
    period: int | None = Field(default=None, exclude=True)
    """The period's number, from 1, if it is one of several."""
    checked: str = Field(default="", exclude=True)
    """Of a live run, how far the launcher has had time to check it, in words."""
    by_period: SkipValidation[Sequence["Result"]] = Field(default=(), exclude=True, repr=False)
    """Of several periods, a `Result` for each, with its `period` and its rows of each table. Each
    is read only when it is asked for. Under `periods.keep` there are only the latest."""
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
        kind = QueuedAssignment if is_timed and "backlog_bits" in rows[0] else TimedAssignment
        return list(map(kind.model_validate, rows)) if is_timed else rows

    @property
    def exit_code(self) -> int:
        """The code that `greenmec run` would exit with."""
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
    def has_queues(self) -> bool:
        return self.backlog_bits is not None

    @property
    def has_compute(self) -> bool:
        return self.no_offloading_cost_j is not None

    def frames(self) -> Frames:
        """Three pandas data frames, `allocation`, `history` and `periods`, with the columns of the
        run folder's tables. Each begins with `period`, which is 1 in a run of one period. It needs
        the `notebook` extra."""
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
        """The text of result.json."""
        return self._as_json().decode()

    def _as_json(self) -> Contents:
        unused = set() if self.periods is not None else {"periods", "handovers", "unlinked"}
        unused |= set() if self.has_compute else set(COMPUTE_COLUMNS)
        unused |= set() if self.base_cost_j is not None else set(NETWORK_COLUMNS)
        unused |= set() if self.completed is not None else {*DELAY_COLUMNS, "delays"}
        unused |= set() if self.backlog_bits is not None else {*QUEUE_COLUMNS, *_QUEUE_TOTALS}
        unused |= set() if self.cost_terms else {"cost_terms"}
        unused |= {*INTERFERENCE_COLUMNS, *PLANNED} - {*interference_keys(vars(self))}
        unused |= set() if self.late is not None else set(_LIVE_TOTALS)
        unused |= set() if self.budget_s is not None else set(LIVE_COLUMNS)
        return self.__pydantic_serializer__.to_json(self, indent=1, exclude=unused) + b"\n"

    def files(self) -> dict[str, Contents]:
        """By name. result.json comes last, so that whoever sees it finds the rest."""
        table = {ALLOCATION: assignments.as_csv(self.allocation)} if self.allocation else {}
        for name, rows in cell_tables(self).items() if self.cells else ():
            table[name] = csv_text([COLUMNS[name]]).encode() + as_lines(rows, self.period or 1)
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
            **plan_of(settings),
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
