"""The run folder's tables of iterations and periods: written as the run goes, and read."""

import csv
import io
import posixpath
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, overload

from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import csv_text, from_cell
from greenmec.offloading.basics.storage import FolderStorage, MemoryStorage, Storage, read
from greenmec.offloading.basics.wording import quantity
from greenmec.offloading.model.costs import itemised
from greenmec.offloading.results.assignments import FIELDS, TIMED_FIELDS, as_cells, checked_already
from greenmec.offloading.results.result import (
    AGENT_COLUMNS,
    ALLOCATION,
    Assignment,
    Result,
    period_row,
)
from greenmec.offloading.results.totals import computed_locally_if_unsolved

HISTORY, PERIODS = "history.csv", "periods.csv"


class TableWriter:
    def __init__(
        self, storage: Storage, snapshot: dict[str, Any] | None, name: str = HISTORY
    ) -> None:
        """Rows from after the checkpoint are cut, since they will be computed again."""
        self._storage, self._name = storage, name
        self._size = storage.truncate(name, snapshot["size"] if snapshot else 0)
        self._columns: list[str] = snapshot["columns"] if snapshot and self._size else []
        self._rows: list[list[Any]] = []

    def add(self, row: dict[str, Any]) -> None:
        if not self._columns:
            self._columns = list(row)
            self._rows.append(self._columns)
        self._rows.append([row.get(column) for column in self._columns])

    def flush(self) -> None:
        if self._rows:
            data, self._rows = csv_text(self._rows).encode(), []
            self._storage.append(self._name, data)
            self._size += len(data)

    def snapshot(self) -> dict[str, Any]:
        self.flush()
        return {"size": self._size, "columns": self._columns}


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
    """Of the history, or of the periods if the method keeps none."""
    return last_row(storage, HISTORY) or last_row(storage, PERIODS)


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
    if row.get("stage"):
        parts[-1] += f" ({row['stage']})"
    spent = ("cost_j", "cost") if "cost_j" in row else ("energy_j", "energy")
    for column, label in (spent, ("lower_bound_j", "bound")):
        if isinstance(row.get(column), int | float):
            parts.append(f"{label} {quantity(row[column], 'J')}")
    for column, label in (("primal_residual_ms", "‖a−y‖"), ("change_ms", "‖Δa‖")):
        if isinstance(row.get(column), int | float):
            parts.append(f"{label} {row[column]:.3g} ms")
    return "  ".join(parts)


TABLES = PERIODS, ALLOCATION, HISTORY
EARLIER = "earlier"  # under periods.keep, the folder of the tables and traces before the present
Offsets = tuple[int, ...]  # where a period's rows begin in each table; 0 is before the header
START: Offsets = 0, 0, 0


class PeriodWriter:
    def __init__(self, storage: Storage, snapshot: dict[str, Any] | None) -> None:
        self._tables = {
            name: TableWriter(storage, snapshot and snapshot[name], name)
            for name in (PERIODS, ALLOCATION)
        }

    def add(self, result: Result) -> None:
        for row in result.allocation:
            self._tables[ALLOCATION].add({"period": result.period, **as_cells(row)})
        # A fixed width keeps every later row in its place when a restart writes this one again.
        solve_s = {"solve_s": f"{result.solve_s:.4e}"}
        self._tables[PERIODS].add(period_row(vars(result)) | solve_s)

    def flush(self) -> None:
        """periods.csv comes last, so that whoever sees a row there finds the rest."""
        for name in (ALLOCATION, PERIODS):
            self._tables[name].flush()

    def snapshot(self) -> dict[str, Any]:
        self.flush()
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
        for cells in reader:
            if len(cells) != len(header) or cells[0] != str(period):
                break
            rows.append(dict(zip(header, cells, strict=True)))
            end = file.tell()
    return rows, end if rows else offset


def assignment_in(row: dict[str, str]) -> Assignment:
    names = {name: from_cell(row[name]) for name in FIELDS[:4]}
    if "missed" not in row:
        return checked_already(names | {name: float(row[name]) for name in FIELDS[4:]})
    numbers = {name: float(row[name]) for name in TIMED_FIELDS[4:-1]}
    return checked_already(
        names | numbers | {"missed": {"true": True, "false": False}[row["missed"]]}
    )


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
        (allocation, second_end), (iterations, third_end) = (
            _rows(storage, *place, period) for place in zip(names[1:], offsets[1:], strict=True)
        )
        values: dict[str, Any] = {
            name: from_cell(cell) for name, cell in summary[0].items() if cell
        }
        values |= {name: values[name].split() for name in AGENT_COLUMNS if name in values}
        terms = {key: float(values.pop(key, 0)) for key in itemised()}
        values["cost_terms"] = {key: joules for key, joules in terms.items() if joules}
        form = 3 if "cost_j" in values or "budget_s" in values else 1
        result = Result.model_validate(values | {"format": form, "method": method, "seed": seed})
        if len(allocation) != result.ues and (allocation or not result.is_unsolved):
            return None
        rows = {
            "allocation": list(map(assignment_in, allocation)),
            "history": [{key: value_of(cell) for key, cell in row.items()} for row in iterations],
        }
    except (ValueError, KeyError, csv.Error):
        raise InputError(f"the rows of period {period:,} in the run folder are damaged") from None
    # Format 2 left the energy of a period without an allocation blank.
    return computed_locally_if_unsolved(result).model_copy(update=rows), (
        end,
        second_end,
        third_end,
    )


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

    def _read(self, place: int, offsets: Offsets) -> tuple[Result, Offsets]:
        period = self._first + place
        offsets = START if period == self._present else offsets
        folder = EARLIER if period < self._present else ""
        if found := read_period(self._storage, period, offsets, *self._run, folder):
            return found[0].with_view(self._view), found[1]
        raise InputError(f"{PERIODS} or {ALLOCATION} lacks rows of period {period:,}")

    def _walk(self) -> Iterator[tuple[Offsets, Result]]:
        offsets = START
        for place in range(self._count):
            result, following = self._read(place, offsets)
            yield offsets, result
            offsets = following

    def __iter__(self) -> Iterator[Result]:
        return (result for _, result in self._walk())

    @cached_property
    def _offsets(self) -> list[Offsets]:
        return [offsets for offsets, _ in self._walk()]

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        places = range(self._count)[index]
        if isinstance(places, range):
            return [self[place] for place in places]
        return self._read(places, self._offsets[places])[0]


def with_tables(result: Result, storage: Storage) -> Result:
    """With its history, or with the result of each period."""
    folder = storage.folder if isinstance(storage, FolderStorage) else None
    if result.periods is not None:
        return result.model_copy(
            update={"folder": folder, "by_period": PeriodResults(storage, result)}
        )
    rows = parse_history(read(storage, HISTORY))
    return result.model_copy(update={"folder": folder, "history": rows})


def in_memory_copy(folder: Path) -> MemoryStorage:
    """Of the tables."""
    copy = MemoryStorage()
    for name in (*TABLES, *(f"{EARLIER}/{table}" for table in TABLES)):
        copy.write(name, read(FolderStorage(folder), name))
    return copy
