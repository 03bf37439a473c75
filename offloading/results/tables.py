"""The run folder's tables of iterations and periods: written as the run goes, and read."""

import csv
import io
import posixpath
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, overload

from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import csv_text, from_cell
from greenmec.offloading.basics.storage import FolderStorage, MemoryStorage, Storage, read
from greenmec.offloading.basics.wording import listed, quantity
from greenmec.offloading.model.costs import itemised
from greenmec.offloading.results import cells
from greenmec.offloading.results.assignments import (
    FIELDS,
    QUEUED_FIELDS,
    TIMED_FIELDS,
    as_lines,
    checked_already,
)
from greenmec.offloading.results.cells import CELLS, USAGE
from greenmec.offloading.results.result import (
    AGENT_COLUMNS,
    ALLOCATION,
    Assignment,
    Result,
    cell_tables,
    period_row,
)
from greenmec.offloading.results.totals import computed_locally_if_unsolved

PERIODS = "periods.csv"
HISTORY = "history.csv"
"""history.csv has a row for each iteration. `bidding` has one only for the last trip of each cycle,
and for each round of a search over subsets. Your own method has the columns that its coordinator
records.

  `iteration`: The iteration's number.
  `stage`: What `pricing` or `bidding` was doing, such as `reward` or `subsets` in those searches.
  `energy_j`: The energy of the working solution. That may overfill cells, and so lie below the
    bound.
  `cost_j`: Takes the place of `energy_j` under `bidding`, where [compute] departs from the
    paper's model.
  `throughput_bits`: The bits that the working solution offloads.
  `lower_bound_j`: Under `pricing` and `bidding`, the best bound so far.
  `floor_price`: Under `pricing` and `bidding`, the price μ on the floor, in joules a bit.
  `overload_ms`: Under `pricing`, the time asked of the cells beyond what they have, as a
    Euclidean norm.
  `primal_residual_ms`: Under `admm`, ‖a − y‖: how far the times that the MVNOs ask for are from
    those that the InPs grant.
  `change_ms`: Under `admm`, ‖Δa‖: how far the times asked for have moved in this iteration.
  `rho`: Under `admm`, the penalty ρ of this iteration.
  `inner_iterations`: Under `admm`, how many rounds the paper's Algorithm 1 took in step 2.

The energy, cost and bound include the UEs that compute locally for want of a link or, in a live
run, of their MVNO. Under [infrastructure] the cost and the bound include `base_cost_j`. A live run
has rows only for the periods with an allocation of their own.

Under [interference], the rows of a run with the plan `ignore` are as if no cell heard another, and
only the result is scored. With another plan, a row of `bidding` has the figures of the cycle
*before* it, scored at the interference which that caused. Cycles of the stage `price` have no row,
and nor has a search by rewards. The stage `bound` comes last. It works only on `lower_bound_j`,
which is empty until then, and repeats the energy or cost of the answer.
"""
_ROW_BYTES = 1 << 14
_STRETCHED_J = (
    *("energy_j", "no_offloading_j", "cost_j", "no_offloading_cost_j"),
    *("planned_energy_j", "planned_cost_j"),
    *("network_energy_j", "saved_by_sleep_j", "no_offloading_network_j", "base_cost_j"),
)
_COUNTS = "missed", "no_offloading_missed", "planned_missed", "asleep", "completed"


class TableWriter:
    def __init__(
        self, storage: Storage, snapshot: dict[str, Any] | None, name: str = HISTORY
    ) -> None:
        """Rows from after the checkpoint are cut, since they will be computed again.

        Those that it holds as `due` are completed instead, since a reader may have seen them.
        """
        self._storage, self._name = storage, name
        size, due = (snapshot["size"], snapshot.get("due", b"")) if snapshot else (0, b"")
        self._size = storage.truncate(name, size + len(due))
        self._due: bytes = due[self._size - size :] if self._size >= size else b""
        self.columns: list[str] = (
            snapshot["columns"] if snapshot and (self._size or self._due) else []
        )
        self._rows: list[list[Any]] = []

    def add(self, row: dict[str, Any]) -> None:
        if not self.columns:
            self.columns = list(row)
            self._rows.append(self.columns)
        self._rows.append([row.get(column) for column in self.columns])

    def add_lines(self, columns: list[str], lines: bytes) -> None:
        if not self.columns:
            self.columns = columns
            self._rows.append(columns)
        self._due = self._unwritten() + lines

    def _unwritten(self) -> bytes:
        if self._rows:
            self._due, self._rows = self._due + csv_text(self._rows).encode(), []
        return self._due

    def flush(self) -> None:
        if data := self._unwritten():
            self._due = b""
            self._storage.append(self._name, data)
            self._size += len(data)

    def snapshot(self) -> dict[str, Any]:
        """With the rows that have yet to be flushed."""
        due = {"due": data} if (data := self._unwritten()) else {}
        return {"size": self._size, "columns": self.columns, **due}


def parse_history(data: bytes) -> list[dict[str, Any]]:
    """The whole rows, with numbers as numbers and empty cells as None."""
    text = data[: data.rfind(b"\n") + 1].decode(errors="replace")
    rows = csv.DictReader(io.StringIO(text))
    return [{key: value_of(cell) for key, cell in row.items() if key} for row in rows]


def value_of(cell: str | None) -> Any:
    for number in (int, float):
        try:
            return number(cell or "")
        except ValueError:
            continue
    return cell or None


def latest_row(storage: Storage) -> dict[str, Any] | None:
    """Of the history, or of the periods if the method keeps none or the run is live."""
    period = last_period(storage)
    return period if period and "budget_s" in period else last_row(storage, HISTORY) or period


def last_period(storage: Storage) -> dict[str, Any] | None:
    for name in (PERIODS, f"{EARLIER}/{PERIODS}"):
        if row := last_row(storage, name, _ROW_BYTES):
            return single_periods(row)[-1]
    return None


def single_periods(row: dict[str, Any]) -> list[dict[str, Any]]:
    """A row of periods.csv as it is, or for a stretch the rows of its first and last period."""
    if (count := row.get("stretch") or 1) == 1:
        return [row]
    each = row | _each_of(count, row)
    return [each, each | {"period": row["period"] + count - 1}]


def _each_of(count: int, totals: Mapping[str, Any]) -> dict[str, Any]:
    each = {key: totals[key] / count for key in _STRETCHED_J if totals.get(key)}
    return each | {key: totals[key] // count for key in _COUNTS if totals.get(key)} | {"stretch": 1}


def last_row(storage: Storage, name: str, tail_bytes: int = 2048) -> dict[str, Any] | None:
    with storage.open(name) as file:
        header = file.readline()
        start = file.seek(max(file.seek(0, io.SEEK_END) - tail_bytes, len(header)))
        lines = file.read().split(b"\n")[:-1]
    if start > len(header):
        del lines[:1]  # the read began within this line
    return parse_history(header + lines[-1] + b"\n")[0] if lines else None


def describe_row(row: dict[str, Any]) -> str:
    parts = [f"{column} {row[column]}" for column in ("period", "iteration") if column in row]
    if "budget_s" in row:
        parts[-1] += f" ({'held' if row.get('age') else row['status'].replace('_', ' ')})"
    if row.get("stage"):
        parts[-1] += f" ({row['stage']})"
    spent = ("cost_j", "cost") if "cost_j" in row else ("energy_j", "energy")
    shown = [spent, ("lower_bound_j", "bound")]
    if row.get("backlog_bits") is not None:
        shown = [("energy_j", "energy")]
        parts.append(f"backlog {quantity(row['backlog_bits'], 'bit')}")
    for column, label in shown:
        if isinstance(row.get(column), int | float):
            parts.append(f"{label} {quantity(row[column], 'J')}")
    for column, label in (("primal_residual_ms", "‖a−y‖"), ("change_ms", "‖Δa‖")):
        if isinstance(row.get(column), int | float):
            parts.append(f"{label} {row[column]:.3g} ms")
    if row.get("absent"):
        parts.append(f"without {listed(row['absent'].split())}")
    return "  ".join(parts)


TABLES = PERIODS, ALLOCATION, HISTORY, CELLS, USAGE
EARLIER = "earlier"  # under periods.keep, the folder of the tables and traces before the present
Offsets = tuple[int, ...]  # where a period's rows begin in each table; 0 is before the header
START: Offsets = (0,) * len(TABLES)


class PeriodWriter:
    def __init__(self, storage: Storage, snapshot: dict[str, Any] | None) -> None:
        self._tables = {
            name: TableWriter(storage, snapshot and snapshot.get(name), name)
            for name in (ALLOCATION, CELLS, USAGE, PERIODS)
        }

    @property
    def has_stretches(self) -> bool:
        """A table that an earlier release has begun has no column for them."""
        return "stretch" in (self._tables[PERIODS].columns or ["stretch"])

    def add(self, result: Result) -> None:
        if rows := result.allocation:
            lines = as_lines(rows, result.period or 0)
            self._tables[ALLOCATION].add_lines(["period", *vars(rows[0])], lines)
        for name, own in cell_tables(result).items() if result.cells else ():
            lines = cells.as_lines(own, result.period or 0)
            self._tables[name].add_lines(cells.COLUMNS[name], lines)
        # A fixed width keeps every later row in its place when a restart writes this one again.
        solve_s = {"solve_s": f"{result.solve_s:.4e}"}
        self._tables[PERIODS].add(period_row(vars(result)) | solve_s)

    def flush(self) -> None:
        """periods.csv comes last, so that whoever sees a row there finds the rest."""
        for table in self._tables.values():
            table.flush()

    def snapshot(self) -> dict[str, Any]:
        return {name: table.snapshot() for name, table in self._tables.items()}


def _rows(
    storage: Storage, name: str, offset: int, period: int
) -> tuple[list[dict[str, str]], int]:
    """The whole rows of this period that begin at `offset`, and where they end."""
    with storage.open(name) as file:
        header = next(csv.reader([file.readline().decode()]), [])
        end = file.seek(max(offset, file.tell()))
        lines = iter(file.readline, b"")
        reader = csv.reader(line.decode(errors="replace") for line in lines if line.endswith(b"\n"))
        rows = []
        for texts in reader:
            if len(texts) != len(header) or texts[0] != str(period):
                break
            rows.append(dict(zip(header, texts, strict=True)))
            end = file.tell()
    return rows, end if rows else offset


def assignment_in(row: dict[str, str]) -> Assignment:
    names = {name: from_cell(row[name]) for name in FIELDS[:4]}
    if "missed" not in row:
        return checked_already(names | {name: float(row[name]) for name in FIELDS[4:]})
    fields = (QUEUED_FIELDS if "backlog_bits" in row else TIMED_FIELDS)[4:]
    row = row | {"missed": {"true": "1", "false": "0"}[row["missed"]]}
    numbers = {name: float(row[name]) for name in fields}
    return checked_already(names | numbers | {"missed": numbers["missed"] > 0})


def first_period(storage: Storage, folder: str = "") -> int | None:
    with storage.open(posixpath.join(folder, PERIODS)) as file:
        file.readline()
        number = file.readline().partition(b",")[0]
    return int(number) if number.isdigit() else None


def read_period(
    storage: Storage, period: int, offsets: Offsets, method: str, seed: int, folder: str = ""
) -> tuple[Result, Offsets] | None:
    """The period's result and the next one's offsets, or None if it has not been written whole."""
    names = [posixpath.join(folder, name) for name in TABLES]
    try:
        summary, end = _rows(storage, names[0], offsets[0], period)
        if not summary:
            return None
        further = [_rows(storage, *at, period) for at in zip(names[1:], offsets[1:], strict=True)]
        (allocation, iterations, *by_cell), ends = zip(*further, strict=True)
        values: dict[str, Any] = {
            name: from_cell(cell) for name, cell in summary[0].items() if cell
        }
        values |= {name: values[name].split() for name in AGENT_COLUMNS if name in values}
        terms = {key: float(values.pop(key, 0)) for key in itemised()}
        values["cost_terms"] = {key: joules for key, joules in terms.items() if joules}
        form = 3 if values.keys() & {"cost_j", "budget_s"} else 1
        form = 4 if values.keys() & {"stretch", "plan", "base_cost_j", "completed"} else form
        result = Result.model_validate(values | {"format": form, "method": method, "seed": seed})
        if len(allocation) != result.ues and (allocation or not result.is_unsolved):
            return None
        rows = {
            "allocation": list(map(assignment_in, allocation)),
            "history": [{key: value_of(cell) for key, cell in row.items()} for row in iterations],
        } | _cells_and_usage(*by_cell)
    except (ValueError, KeyError, csv.Error):
        raise InputError(f"the rows of period {period:,} in the run folder are damaged") from None
    # Format 2 left the energy of a period without an allocation blank.
    return computed_locally_if_unsolved(result).model_copy(update=rows), (end, *ends)


def _cells_and_usage(*tables: list[dict[str, str]]) -> dict[str, list[Any]]:
    parts = zip(("cells", "usage"), (CELLS, USAGE), tables, strict=True)
    return {key: [cells.row_in(name, row) for row in rows] for key, name, rows in parts}


class PeriodResults(Sequence[Result]):
    """Each period's result, read only when it is asked for. Under periods.keep, the latest only."""

    def __init__(self, storage: Storage, totals: Result) -> None:
        self._storage, self._last = storage, totals.periods or 0
        self._present = self._first = 1  # the periods that the present and the earlier tables begin
        if totals.is_live:
            self._present = first_period(storage) or self._last + 1
            self._first = first_period(storage, EARLIER) or self._present
        self._count = self._last - self._first + 1
        self._run, self._view = (totals.method, totals.seed), totals._view

    def of(self, totals: Result) -> "PeriodResults":
        return PeriodResults(self._storage, totals)

    def __len__(self) -> int:
        return self._count

    def _read(self, period: int, offsets: Offsets) -> tuple[Result, Offsets]:
        offsets = START if period == self._present else offsets
        folder = EARLIER if period < self._present else ""
        if found := read_period(self._storage, period, offsets, *self._run, folder):
            return found[0].with_view(self._view), found[1]
        raise InputError(f"{PERIODS} or {ALLOCATION} lacks rows of period {period:,}")

    def _walk(self) -> Iterator[tuple[int, Offsets, Result]]:
        period, offsets = self._first, START
        while period <= self._last:
            result, following = self._read(period, offsets)
            yield period, offsets, result
            period, offsets = period + result.stretch, following

    def __iter__(self) -> Iterator[Result]:
        for first, _, row in self._walk():
            yield from (_one_of(row, period) for period in range(first, first + row.stretch))

    @cached_property
    def _offsets(self) -> list[tuple[int, Offsets]]:
        return [(period, offsets) for period, offsets, _ in self._walk()]

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        places = range(self._count)[index]
        if isinstance(places, range):
            return [self[place] for place in places]
        period = self._first + places
        row = self._offsets[bisect_right(self._offsets, period, key=lambda row: row[0]) - 1]
        return _one_of(self._read(*row)[0], period)


def _one_of(row: Result, period: int) -> Result:
    if row.stretch == 1:
        return row
    opened_s = (row.opened_s or 0.0) + (period - (row.period or 0)) * (row.budget_s or 0.0)
    each = _each_of(row.stretch, vars(row))
    each["cells"] = [
        replace(c, energy_j=c.energy_j and c.energy_j / row.stretch) for c in row.cells
    ]
    return row.model_copy(update=each | {"period": period, "opened_s": round(opened_s, 6)})


def with_tables(result: Result, storage: Storage) -> Result:
    """With its history and cells, or with the result of each period."""
    folder = storage.folder if isinstance(storage, FolderStorage) else None
    if result.periods is not None:
        return result.model_copy(
            update={"folder": folder, "by_period": PeriodResults(storage, result)}
        )
    rows = parse_history(read(storage, HISTORY))
    try:
        by_cell = _cells_and_usage(*(_rows(storage, name, 0, 1)[0] for name in (CELLS, USAGE)))
    except (ValueError, KeyError, csv.Error):
        raise InputError(f"{CELLS} or {USAGE} in the run folder is damaged") from None
    return result.model_copy(update={"folder": folder, "history": rows} | by_cell)


def in_memory_copy(folder: Path) -> MemoryStorage:
    """Of the tables."""
    copy = MemoryStorage()
    for name in (*TABLES, *(f"{EARLIER}/{table}" for table in TABLES)):
        copy.write(name, read(FolderStorage(folder), name))
    return copy
