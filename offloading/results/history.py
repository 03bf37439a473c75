"""history.csv, and any other table that the coordinator appends to as the run goes."""

import csv
import io
from typing import Any

from greenmec.offloading.basics.files import csv_text
from greenmec.offloading.basics.storage import Storage
from greenmec.offloading.basics.wording import quantity

NAME, PERIODS = "history.csv", "periods.csv"


class TableWriter:
    def __init__(self, storage: Storage, snapshot: dict[str, Any] | None, name: str = NAME) -> None:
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
    return last_row(storage, NAME) or last_row(storage, PERIODS)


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
