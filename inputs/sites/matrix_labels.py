"""Which cells of a matrix in a table are labels, and what they say."""

import re

from greenmec.inputs.sites.gain_cells import UNIT_OF_ROLE, Axes
from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.sites.vocabulary import GAIN_COLUMNS
from greenmec.inputs.tables import cells, headings
from greenmec.inputs.tables.columns import Named
from greenmec.inputs.tables.grids import Row
from greenmec.inputs.tables.sources import Source

LINK_COLUMNS = {  # a time does not tell a list from a matrix, in which an SBS may be named T
    name: role for name, role in GAIN_COLUMNS.items() if name not in ("time", "date")
}
_ROW_NUMBER = re.compile(r"(?i)\W*(|t|id|idx|no|nr|row|unnamed.*)\W*")
_BESIDE_A_PERIOD_WORD = headings.words_of(
    "id idx index no nr number in s sec secs second seconds ms us ns min h utc sim simulation"
)
_PERIOD_WORD = re.compile(
    r"(period|frame|time|date|epoch|sample|snapshot|round|iteration|episode|datetime"
    r"|(time)?(slot|step|stamp|frame))s?"
)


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


def hints_at_periods(source: Source, first: list[str], labelling: list[int]) -> bool:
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
