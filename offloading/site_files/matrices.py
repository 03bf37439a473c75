"""A UEs × SBSs matrix of gains: in a table, a .npy file or a .mat file."""

import io
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np

from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import from_cell
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.site_files import cells, headings
from greenmec.offloading.site_files.gain_cells import UNIT_OF_ROLE, GainCells
from greenmec.offloading.site_files.sources import Source
from greenmec.offloading.site_files.tables import Grid, Row

AS_A_LIST = "topology.gain_columns = { ue = 1, sbs = 2, gain = 3 }"


def _refuse_size(source: Source, count: int) -> None:
    hint = "list only the links that matter, one a row"
    limits.refuse_above(limits.MAX_LINKS, count, f"or more entries in {source.name}", hint)


def _as_cells(
    source: Source,
    matrix: Floats,
    labels: tuple[list[str] | None, list[str] | None],
    title: str,
    place: Callable[[int, int], str],
) -> GainCells:
    """`title` is the corner cell or the variable's name, whose words may give the unit."""
    roles = [
        role for role in headings.roles_of(title, headings.GAIN_COLUMNS) if role in UNIT_OF_ROLE
    ]
    rows, width = matrix.shape
    ue, sbs = np.divmod(np.arange(matrix.size), width)
    return GainCells(
        name=source.name,
        short_name=source.short_name,
        ues=labels[0] or rows,
        stations=labels[1] or width,
        ue=ue,
        sbs=sbs,
        values=matrix.ravel(),
        unit=UNIT_OF_ROLE[roles[0]] if roles else "linear",
        place=lambda index: place(*divmod(index, width)),
        remedy=lambda role: f'topology.gain_unit = "{UNIT_OF_ROLE[role]}"',
        columns={},
        is_matrix=True,
    )


def from_array(source: Source) -> GainCells:
    try:
        title, array = _npy(source) if source.kind == "npy" else _mat(source)
    except InputError:
        raise
    except Exception as error:  # both readers raise many kinds on a damaged file
        raise InputError(f"{source.name} is not a readable .{source.kind} file: {error}") from None
    if array.dtype.kind == "c":
        raise InputError(f"{source.name} is complex: save the power gains, its squared modulus")
    matrix = array.astype(np.float64)
    return _as_cells(
        source, matrix, (None, None), title, lambda r, c: f"row {r + 1}, column {c + 1}"
    )


def _require_matrix(source: Source, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"{source.name} has the shape {shape}, and not UEs × SBSs")
    _refuse_size(source, math.prod(shape))


def _npy(source: Source) -> tuple[str, Any]:
    file, form = io.BytesIO(source.data), np.lib.format
    first_version = form.read_magic(file) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if first_version else form.read_array_header_2_0)(
        file
    )
    if dtype.kind not in "fiuc":
        raise InputError(f"{source.name} holds {dtype}, and not numbers")
    _require_matrix(source, shape)
    return "", np.load(io.BytesIO(source.data), allow_pickle=False)


def _mat(source: Source) -> tuple[str, Any]:
    from scipy import io as scipy_io  # slow to import, and most runs never need it

    file: Any = io.BytesIO(source.data)
    listing = scipy_io.whosmat(file)
    numeric = r"double|single|sparse|u?int\d+"
    shapes = {name: shape for name, shape, kind in listing if re.fullmatch(numeric, kind)}
    names = (
        [source.part] if source.part else [n for n, s in shapes.items() if min(s) > 1] or [*shapes]
    )
    if not names or names[0] not in shapes:
        held = listed([name for name, _, _ in listing]) or "nothing"
        raise InputError(f"{source.name} has no matrix {source.part or 'of numbers'}, only {held}")
    if len(names) > 1:
        raise InputError(f"{source.name} holds {listed(names)}: {source.name_a_part(names[0])}")
    _require_matrix(source, shapes[names[0]])
    array = scipy_io.loadmat(file, variable_names=names)[names[0]]
    return names[0], array.toarray() if hasattr(array, "toarray") else array


def _is_value(cell: str) -> bool:
    return cells.is_empty(cell) or cells.is_number(cell)


def from_table(source: Source, grid: Grid) -> GainCells:
    """SBS ids may head the columns, and UE ids may begin the rows."""
    rows = _rows_of_matrix(source, grid)
    header = rows.pop(0)[1] if _is_header(rows) else None
    if not rows:
        raise InputError(f"{source.name} has a header but no rows")
    width = max(len(row) for _, row in rows)
    if header and len(header) == width - 1:  # as R writes it, without a corner
        header = ["", *header]
    named_rows = not all(_is_value(row[0]) for _, row in rows)
    corner = header[0] if header else ""
    labelled = named_rows or (header is not None and _is_corner(corner))
    skip = 1 if labelled else 0
    width = len(header) if header else width
    matrix = _numbers(source, rows, skip, width)
    if not labelled and _looks_like_a_list(matrix):
        raise InputError(
            f"{source.name} looks like a list of UE, SBS and value, but has no header that says "
            f"so. Give each column's heading or number, as in {AS_A_LIST}"
        )
    ues = _labels(source, [row[0] for _, row in rows]) if labelled else None
    stations = _labels(source, header[skip:]) if header else None
    lines = [line for line, _ in rows]
    found = _as_cells(
        source,
        matrix,
        (ues, stations),
        corner if labelled else "",
        lambda row, column: f"row {lines[row]}, column {column + skip + 1}",
    )
    by_sbs = labelled and headings.roles_of(re.split(r"[/\\]", corner)[0], headings.GAIN_COLUMNS)
    return found.transposed() if by_sbs == ["sbs"] else found


def _rows_of_matrix(source: Source, grid: Grid) -> list[Row]:
    """Without a title above it, and without empty columns after it."""
    rows: list[Row] = []
    count, narrow = 0, max(len(row) for _, row in grid.top) == 1
    for line, row in grid.rows():
        is_title = not any(row[1:]) and not _is_value(row[0]) and not narrow
        if rows or not is_title:
            rows.append((line, row))
            _refuse_size(source, (count := count + len(row) - 1))
    width = max((place for _, row in rows for place, cell in enumerate(row, 1) if cell), default=0)
    if not width:
        raise InputError(f"{source.name} has no gains")
    return [(line, row[:width]) for line, row in rows]


def _is_corner(cell: str) -> bool:
    words = headings.words_of(cell)
    names_an_axis = words & {"id", "name", "ue", "ues", "user", "users", "sbs", "unnamed"}
    has_a_role = headings.roles_of(cell, headings.GAIN_COLUMNS)
    return not cell or bool(has_a_role) or (bool(names_an_axis) and not words & {"1", "01"})


def _is_header(rows: list[Row]) -> bool:
    first = rows[0][1]
    counting = len(first) > 1 and first in (
        [str(n + start) for n in range(len(first))] for start in (0, 1)
    )
    numbers_as_ids = _is_corner(first[0]) and all(cell.isdigit() for cell in first[1:])
    return counting or numbers_as_ids or not all(map(_is_value, first[1:] or first))


def _numbers(source: Source, rows: list[Row], skip: int, width: int) -> Floats:
    shown = (
        cells.mark_shown(cell) for _, row in rows for cell in row[skip:] if not cells.is_empty(cell)
    )
    mark = next(filter(None, shown), ".")
    matrix = np.full((len(rows), width - skip), np.nan)
    for place, (line, row) in enumerate(rows):
        if len(row) > width or (len(row) < width and source.kind == "text"):
            raise InputError(f"{source.name}, row {line}: {len(row)} cells, and not {width}")
        values = matrix[place, : len(row) - skip]
        values[:] = [cells.number(cell, mark) for cell in row[skip:]]
        for column in np.flatnonzero(np.isnan(values)).tolist():
            if not cells.is_empty(row[skip + column]):
                raise InputError(
                    f"{source.name}, row {line}: {row[skip + column]!r:.60} is not a number, so "
                    "this is no UE × SBS matrix, and no header names a UE, an SBS and a gain. For "
                    f"a list, give each column's heading or number, as in {AS_A_LIST}"
                )
    if not matrix.size:
        raise InputError(f"{source.name} has no gains")
    return matrix


def _looks_like_a_list(matrix: Floats) -> bool:
    """Two leading columns of whole numbers that count from the start are ids, and not gains."""
    ids = matrix[:, :2]
    whole = matrix.shape[1] >= 3 and (ids == ids.round()).all() and (ids >= 0).all()
    return bool(whole and ids.max() >= 1 and (ids.min(axis=0) <= 1).any())


def _labels(source: Source, texts: list[str]) -> list[str]:
    names = [unicodedata.normalize("NFC", from_cell(text)) for text in texts]
    seen = set()
    for name in names:
        if not 0 < len(name) <= limits.MAX_NAME_CHARACTERS or cells.is_spreadsheet_error(name):
            raise InputError(f"{source.name}: a row or column has {name!r:.60} for its id")
        if name in seen:
            raise InputError(
                f"{source.name}: the id {name!r} heads two rows or columns. If this is a list of "
                f"links, and not a matrix, name its columns, as in {AS_A_LIST}"
            )
        seen.add(name)
    return names
