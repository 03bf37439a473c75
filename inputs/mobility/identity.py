"""Which UE each row of a trace is of: by a column of ids, or else by its file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from greenmec.inputs.mobility.trace_table import TraceTable
from greenmec.inputs.sites.ue_files import take_id
from greenmec.inputs.tables import headings
from greenmec.inputs.tables.columns import NAMED
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.limits import MAX_NAME_CHARACTERS
from greenmec.offloading.basics.wording import counted


def settle(table: TraceTable, time: Floats, *, are_trips: bool) -> None:
    """Takes the column of ids, if there is one that does more than number a track's rows."""
    if table.fitting["id"]:
        take_id(table)
    is_a_guess = "id" in table and not table.format and table.found("id") != NAMED
    if is_a_guess and table.has_many_files and _counts_a_tracks_rows(table, time):
        del table.taken["id"]
    table.rows_are_ues = are_trips and "id" not in table and not table.has_many_files
    if table.rows_are_ues:
        table.notes.append("without an id column, each row is a UE")
    elif "id" not in table:
        table.notes.append("each UE is named by its file")
        if "id" not in table.named:
            _suggest_a_column(table)


def _counts_a_tracks_rows(table: TraceTable, time: Floats) -> bool:
    """Within each file, neither ids nor times repeat."""
    ids, number = table.cells("id").distinct()
    if len(ids) * len(table.labels_of_files) < len(number):
        return False
    is_one_file = table.file[1:] == table.file[:-1]
    are_new = (np.diff(number) > 0) & (np.diff(time) != 0)
    return bool(is_one_file.any() and are_new[is_one_file].all())


def _suggest_a_column(table: TraceTable) -> None:
    for place, column in table.columns.items():
        if headings.looks_like_an_id(table.header[place]) and place not in table.taken.values():
            count = len(column.distinct()[0])
            if len(table.labels_of_files) < count < len(column) / 2 + 1:
                warn(
                    f"{table.name} has no id column, so each file is one UE. If its "
                    f"{counted(count, 'value')} of {table.header[place]!r} tell UEs apart, set "
                    f"{table.remedy(id=place)}; if not, id = false there"
                )
                return


def ues_of(table: TraceTable, rows: Ints) -> tuple[list[str], Ints]:
    """The UEs in the order in which they first appear, and the UE of each of the rising rows."""
    if table.rows_are_ues:
        lines, ue = np.unique(table.lines[rows], return_inverse=True)
        return [f"row {line}" for line in lines.tolist()], ue
    if "id" not in table:
        return _numbered(table.labels_of_files, table.file[rows])
    names, ue = table.labels("id", None if len(rows) == len(table.lines) else rows, lenient=False)
    if not (table.has_many_files and table.format and table.format.ids_are_a_files_own):
        return names, ue
    pairs, pair = np.unique(table.file[rows].astype(int) * len(names) + ue, return_inverse=True)
    files, own = np.divmod(pairs, len(names))
    is_alone = np.bincount(files) == 1
    labels = [
        table.labels_of_files[at] + ("" if is_alone[at] else f"/{names[one]}")
        for at, one in zip(files.tolist(), own.tolist(), strict=True)
    ]
    return _numbered(labels, pair)


def _numbered(labels: list[str], label: NDArray[Any]) -> tuple[list[str], Ints]:
    """Rows with like labels are of one UE, and a label without rows is none."""
    number: dict[str, int] = {}
    ue = np.zeros(len(labels), np.int64)
    for place in np.flatnonzero(np.bincount(label)).tolist():
        name = labels[place].encode(errors="replace").decode()[-MAX_NAME_CHARACTERS:].strip()
        ue[place] = number.setdefault(name or "1", len(number))
    return list(number), ue[label]


def review(table: TraceTable, rows: Ints, ue: Ints) -> None:
    """`rows` are sorted by UE and time. Files that take turns at one id are several phones'."""
    if not (table.has_many_files and "id" in table):
        return
    file = table.file[rows].astype(np.int64)
    turns = np.flatnonzero(np.diff(file, prepend=-1) | np.diff(ue, prepend=-1))
    if len(turns) > 1.5 * len(np.unique(file[turns] << 32 | ue[turns])):
        warn(
            f"{table.name}: several files have one {table.heading('id')} over the same times, and "
            f"are taken for one UE. If each file is a UE, set {table.setting} = {{ id = false }}"
        )
