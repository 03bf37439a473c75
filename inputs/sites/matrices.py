"""A matrix of gains in a table, and which of its cells are labels.

A matrix may have ids in its first row and column. Without them it follows the rows of the UE and
station files, and is turned round if it only fits that way. Its values are linear, unless
`gain_unit`, its corner or its variable's name says dB.

For a matrix by period, `gain_axes` names the axes, as in `["period", "ue"]`. Each row's period
comes from a column headed `period`, or from times that give each row its own step, or else from the
order of the rows.

Without `gain_axes`, two axes are one period, with a warning if they look like frames in time. Three
are read in the order that fits the other files; if several do, periods × UEs × SBSs is preferred,
with a warning.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from greenmec.inputs.sites import gain_cells, gain_times
from greenmec.inputs.sites.gain_cells import UNIT_OF_ROLE, Axes, GainCells, Matrix
from greenmec.inputs.sites.gain_times import WHEN_ROLES, RowPeriods
from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.sites.vocabulary import GAIN_COLUMNS
from greenmec.inputs.tables import cells, headings
from greenmec.inputs.tables.columns import Named, Table
from greenmec.inputs.tables.grids import Body, Grid, Row
from greenmec.inputs.tables.sources import Source
from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.files import from_cell

LINK_COLUMNS = {  # a time does not tell a list from a matrix, in which an SBS may be named T
    name: role for name, role in GAIN_COLUMNS.items() if name not in ("time", "date", "received")
}
_ROW_NUMBER = re.compile(r"(?i)\W*(|t|id|idx|no|nr|row|unnamed.*)\W*")
_BESIDE_A_PERIOD_WORD = headings.words_of(
    "id idx index no nr number in s sec secs second seconds ms us ns min h utc sim simulation"
)
_PERIOD_WORD = re.compile(
    r"(period|frame|time|date|epoch|sample|snapshot|round|iteration|episode|datetime"
    r"|(time)?(slot|step|stamp|frame))s?"
)
AS_A_LIST = "topology.gain_columns = { ue = 1, sbs = 2, gain = 3 }"


def is_value(cell: str) -> bool:
    return cells.is_empty(cell) or cells.is_number(cell)


def is_header(first: list[str], axes: Axes) -> bool:
    counting = len(first) > 1 and first in (
        [str(n + start) for n in range(len(first))] for start in (0, 1)
    )
    numbers_as_ids = _is_corner(first[0]) and all(cell.isdigit() for cell in first[1:])
    has_corner = bool(axes) and (
        _names_periods(first[0])
        or (axes[0] == "period" and first[0] == "T")
        or (axes[1] == "period" and bool(headings.roles_of(first[0], LINK_COLUMNS)))
    )
    return counting or numbers_as_ids or has_corner or not all(map(is_value, first[1:] or first))


def label_columns(
    source: Source, header: list[str], rows: list[Row], topology: Topology
) -> list[int]:
    """The places of the columns that label the rows."""
    axes = topology.gain_axes or []
    if axes[:1] == ["period"]:
        return _period_columns(header, rows, topology.columns("gains"))
    if not all(is_value(row[0]) for _, row in rows) or _has_corner(header):
        return [0]
    if axes and header and _names_periods(header[0]):
        return [0]
    is_indexed = source.kind == "parquet" and _has_corner(header[::-1])  # pandas puts it last
    return [len(header) - 1] if is_indexed else []


def _period_columns(header: list[str], rows: list[Row], named: Named) -> list[int]:
    wanted = {headings.spelling(name) for name in named.values() if isinstance(name, str)}
    places = {number - 1 for number in named.values() if type(number) is int}
    for at, title in enumerate(header):
        if headings.spelling(title) in wanted or _names_periods(title):
            places.add(at)
    are_words = 2 * sum(is_value(row[0]) for _, row in rows) < len(rows)
    if are_words or (header and _ROW_NUMBER.fullmatch(header[0])):
        places.add(0)
    units = [unit_role(title) for title in header[:2]]
    if len(units) == 2 and units[0] and not units[1] and _has_corner(header):
        places.add(0)
    return sorted(places)


def _hints_at_periods(source: Source, first: list[str], labelling: list[int]) -> bool:
    if labelling and headings.spelling(first[0]) == "index":  # of ids
        return False
    return _names_periods(first[0]) or (source.kind == "parquet" and _names_periods(first[-1]))


def unit_role(title: str) -> str | None:
    return next((r for r in headings.roles_of(title, LINK_COLUMNS) if r in UNIT_OF_ROLE), None)


def _is_corner(cell: str) -> bool:
    words = headings.words_of(cell)
    names_an_axis = words & {"id", "name", "ue", "ues", "user", "users", "sbs", "unnamed"}
    has_a_role = headings.roles_of(cell, LINK_COLUMNS)
    return not cell or bool(has_a_role) or (bool(names_an_axis) and not words & {"1", "01"})


def _has_corner(header: list[str]) -> bool:
    """A heading that begins a series, as in ue0, ue1, is none."""
    stems = [re.sub(r"\d+|(?<=[\W_])[A-Za-z]$", "#", cell) for cell in header[:2]]
    return (
        bool(header) and _is_corner(header[0]) and not ("#" in stems[0] and stems[0] in stems[1:])
    )


def _names_periods(heading: str) -> bool:
    """Such as `Frame no.`, `time (ms)` or `index`, and not `frame 1` or `Times Square`."""
    words = headings.words_of(re.split(r"[/\\]", heading)[0])
    rest = words - _BESIDE_A_PERIOD_WORD
    if rest == {"t"}:
        return heading.startswith("t")  # T could be an SBS
    return words == {"index"} or (bool(rest) and all(map(_PERIOD_WORD.fullmatch, rest)))


def refuse_size(source: Source, count: int) -> None:
    hint = "list only the links that matter, one a row"
    limits.refuse_above(limits.MAX_LINKS, count, f"or more entries in {source.name}", hint)


def require_axes(source: Source, shape: tuple[int, ...], axes: Axes) -> None:
    if axes and len(axes) != len(shape):
        raise InputError(
            f"{source.name} has {len(shape)} axes, of {gain_cells.size_of(shape)}, but "
            f"topology.gain_axes names {len(axes)}"
        )


def as_cells(
    source: Source, matrix: Matrix, values: Floats, title: str, place: Callable[[int], str]
) -> GainCells:
    """`title` is the corner cell or the variable's name, whose words may give the unit."""
    return GainCells(
        name=source.name,
        short_name=source.short_name,
        ues=matrix.side("ue"),
        stations=matrix.side("sbs"),
        ue=matrix.places("ue"),
        sbs=matrix.places("sbs"),
        values=values.ravel(),
        unit=UNIT_OF_ROLE[unit_role(title) or "gain"],
        place=place,
        remedy=lambda role: f'topology.gain_unit = "{UNIT_OF_ROLE[role]}"',
        columns={},
        matrix=matrix,
        period=matrix.periods(),
    )


def from_table(source: Source, grid: Grid, topology: Topology) -> GainCells:
    """Ids may head the columns, and ids or times may begin the rows."""
    axes = tuple(topology.gain_axes or ())
    rows = _rows_of_matrix(source, grid)
    first = rows[0][1]
    header = rows.pop(0)[1] if source.kind == "parquet" or is_header(first, axes) else []
    if not rows:
        raise InputError(f"{source.name} has a header but no rows")
    width = max(len(row) for _, row in rows)
    if header and len(header) == width - 1:  # as R writes it, without a corner
        header = ["", *header]
    width = len(header) if header else width
    labelling = label_columns(source, header, rows, topology)
    used = [at for at in range(width) if at not in labelling]
    values = _numbers(source, rows, used, width, bool(topology.reader))
    require_axes(source, values.shape, axes)
    hints_at_periods = _hints_at_periods(source, first, labelling)
    if not (labelling or axes) and _looks_like_a_list(values):
        or_periods = f"; or for periods × UEs, set {gain_cells.setting(('period', 'ue'))}"
        raise InputError(
            f"{source.name} looks like a list of UE, SBS and value, but has no header that says "
            f"so. Give each column's heading or number, as in {AS_A_LIST}"
            f"{or_periods if hints_at_periods else ''}"
        )
    titles = [title if at in labelling else "" for at, title in enumerate(header or [""] * width)]
    corner = next(filter(None, titles), "")
    row_ids, timing = None, RowPeriods()
    if labelling and axes[:1] == ("period",):
        timing = _timing(source, Body(source.name, titles, grid, rows[0][0]), topology, len(rows))
    elif labelling:
        row_ids = _labels(source, [row[labelling[0]] for _, row in rows])
    by_sbs = headings.roles_of(re.split(r"[/\\]", corner)[0], LINK_COLUMNS) == ["sbs"]
    matrix = Matrix(
        values.shape,
        labels=(row_ids, _labels(source, [header[at] for at in used]) if header else None),
        axes=axes or gain_cells.USUAL[2][by_sbs],
        axes_are_given=bool(axes),
        hints_at_periods=hints_at_periods,
        period_of_row=timing.period,
    )
    lines = [line for line, _ in rows]

    def place(index: int) -> str:
        return f"row {lines[index // len(used)]}, column {used[index % len(used)] + 1}"

    return replace(as_cells(source, matrix, values, corner, place), step_s=timing.step_s)


def _timing(source: Source, body: Body, topology: Topology, rows: int) -> RowPeriods:
    """By the column of periods or times. Any other label leaves the rows in their order."""
    vocabulary = {role: GAIN_COLUMNS[role] for role in WHEN_ROLES}
    named = topology.columns("gains")
    if not named and not any(headings.roles_of(title, vocabulary) for title in body.header):
        return RowPeriods()
    table = Table(source, body, vocabulary=vocabulary, named=named, max_rows=rows)
    if (period := table.periods(lenient=False)) is not None:
        return RowPeriods(period)
    try:
        timing = gain_times.by_time(table, topology, np.zeros(rows, np.int64))
    except InputError:
        if any(named.values()) or topology.time_format:
            raise
        return RowPeriods()
    if timing.period is not None and len(np.unique(timing.period)) == rows:
        return timing
    return RowPeriods()


def _rows_of_matrix(source: Source, grid: Grid) -> list[Row]:
    """Without a title above it, and without empty columns after it."""
    rows: list[Row] = []
    count, narrow = 0, max(len(row) for _, row in grid.top) == 1
    for line, row in grid.rows():
        is_title = not any(row[1:]) and not is_value(row[0]) and not narrow
        if rows or not is_title:
            rows.append((line, row))
            refuse_size(source, (count := count + len(row) - 1))
    width = max((place for _, row in rows for place, cell in enumerate(row, 1) if cell), default=0)
    if not width:
        raise InputError(f"{source.name} has no gains")
    return [(line, row[:width]) for line, row in rows]


def _numbers(
    source: Source, rows: list[Row], used: list[int], width: int, forgives_errors: bool
) -> Floats:
    def texts(row: list[str]) -> list[str]:
        return [row[at] for at in used if at < len(row)]

    filled = (cell for _, row in rows for cell in texts(row) if not cells.is_empty(cell))
    mark = next(filter(None, map(cells.mark_shown, filled)), ".")
    matrix, errors = np.full((len(rows), len(used)), np.nan), []
    for place, (line, row) in enumerate(rows):
        if len(row) > width or (len(row) < width and source.kind == "text"):
            raise InputError(f"{source.name}, row {line}: {len(row)} cells, and not {width}")
        own = texts(row)
        values = matrix[place, : len(own)]
        values[:] = [cells.number(cell, mark) for cell in own]
        for column in np.flatnonzero(np.isnan(values)).tolist():
            if cells.is_spreadsheet_error(own[column]):
                cause = f"{source.name}, row {line}: a gain is {own[column]!r}"
                if cells.is_failure(own[column]) and not forgives_errors:
                    raise InputError(f"{cause}, {cells.FAILED}")
                errors.append(cause)
            elif not cells.is_empty(own[column]):
                raise InputError(
                    f"{source.name}, row {line}: {own[column]!r:.60} is not a number, so "
                    "this is no UE × SBS matrix, and no header names a UE, an SBS and a gain. For "
                    f"a list, give each column's heading or number, as in {AS_A_LIST}"
                )
    if errors:
        warn(f"{errors[0]}, which counts as no link ({len(errors):,} in all). Mend or empty it")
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
