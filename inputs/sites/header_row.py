"""Which row of a table has its headings, and what to advise if none has."""

import re

from greenmec.inputs.geometry import shapes
from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.sites.unread import hints_at_a_measure
from greenmec.inputs.sites.vocabulary import OPENCELLID
from greenmec.inputs.tables import coordinates, headings
from greenmec.inputs.tables.columns import Named
from greenmec.inputs.tables.grids import Body, Grid, best_header, grids, without_header
from greenmec.inputs.tables.headings import Role, Vocabulary
from greenmec.inputs.tables.sources import COLUMNS_SETTING, Source
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import listed

_DATA = r"(?i)\W*(POINT\W*|[NSEW])?\s*\d"
_TEXT_ROLES = ("id", "mvno", "inp", "ue", "sbs")
_RADIOS = ("GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT")
_DATE_OR_UNIX_TIME = r".*\d:\d\d|1\d{9}(\d{3})?(\.\d*)?$"
_DEGREES = r"-?1?\d?\d\.\d{4,}"


def body_of(source: Source, topology: Topology, vocabulary: Vocabulary) -> Body:
    choices, named = grids(source, topology.encoding), topology.columns(source.key)
    found = _of_geometries(source, choices) or find_header(source, choices, vocabulary, named)
    is_a_trace = "segment" in vocabulary
    if not (found or is_a_trace):  # a table of tasks or servers may have no heading that is read
        found = find_header(source, choices, {"": Role([], by_heading=hints_at_a_measure)}, named)
    if found is None:
        first = without_header(source, choices).top[0][1]
        roles = [role for role in vocabulary if role not in (*headings.TRIPS, "segment")]
        guess = _guessed_columns(first, is_a_trace=is_a_trace)
        example = ", ".join(
            f"{role} = {guess[role] + 1}" for role in sorted(guess, key=guess.__getitem__)
        )
        raise InputError(
            f"{source.name}: no header row names any of {', '.join(roles)}; the first row is "
            f"{listed(first, 20)}. Give each column's heading or number, as in "
            f"topology.{COLUMNS_SETTING[source.key]} = {{ {example} }}"
        )
    return found.in_wgs_84() if topology.reader == "format-3" else found


def _of_geometries(source: Source, choices: list[Grid]) -> Body | None:
    """A declared geometry may have any heading, and lines of WKT need none."""
    for grid in choices:
        first = grid.top[0][1]
        if grid.declared.systems:
            return Body(source.name, first, grid, 1)
        if len(first) == 1 and re.match(shapes.WKT + r"[^;|\t]*\)$", first[0]):
            return Body(source.name, ["geometry"], grid, 1)
    return None


def _guessed_columns(cells: list[str], *, is_a_trace: bool) -> dict[str, int]:
    """By the look of a row. It is only advice, since it may have the axes the wrong way round."""
    degrees = [at for at, cell in enumerate(cells) if re.fullmatch(_DEGREES, cell)][:2]
    points = [at for at, cell in enumerate(cells) if coordinates.looks_like_one(cell)]
    times = [at for at, cell in enumerate(cells) if re.match(_DATE_OR_UNIX_TIME, cell)]
    guess = {"x": 2, "y": 3} if is_a_trace else {"latitude": 1, "longitude": 2}
    if points:
        guess = {"position": points[0]}
    elif len(degrees) == 2:
        north, east = degrees[::-1] if abs(float(cells[degrees[0]])) > 90 else degrees
        guess = {"latitude": north, "longitude": east}
    if not is_a_trace:
        return guess
    free = [at for at in range(max(len(cells), 4)) if at not in guess.values()]
    time = next((at for at in times if at in free), free[1] if free[0] == 0 else free[0])
    # An id comes before the position. What follows that is mostly a state or a speed.
    ids = [at for at in free if at != time and at < min(guess.values())]
    return guess | {"time": time} | ({"id": ids[0]} if ids else {})


def find_header(
    source: Source, choices: list[Grid], vocabulary: Vocabulary, named: Named
) -> Body | None:
    """The headings and the rows below them. None if no row names a column and none is numbered."""
    wanted = {headings.spelling(name) for name in named.values() if isinstance(name, str)}
    numbered = {role: name for role, name in named.items() if type(name) is int}
    due = [number - 1 for role, number in numbered.items() if role not in _TEXT_ROLES]

    def numbers_where_due(cells: list[str]) -> int:
        return sum(bool(re.match(_DATA, cell)) for at in due for cell in cells[at : at + 1])

    def score(cells: list[str]) -> int:
        if not wanted and numbers_where_due(cells) == len(due) > 1:
            return 0  # though its id or type may be a word such as "car"
        points: dict[str, int] = {}
        for cell in cells[:1000]:
            if headings.spelling(cell) in wanted:
                points[headings.spelling(cell)] = 3
            for role in headings.roles_of(cell, vocabulary)[:1]:
                usual = headings.rank(cell, vocabulary[role]) < len(vocabulary[role].usual)
                points[role] = max(points.get(role, 0), 2 if usual else 1)
        total = sum(points.values())
        # A title may mention the right words, but it is one cell.
        return 0 if total == 1 == len(cells) < _widest(choices) else total

    if found := best_header(source, choices, score):
        grid, place = found
        line, header = grid.top[place]
        return Body(source.name, header, grid, _line_below(grid, place) or line + 1)
    grid = without_header(source, choices)
    first = grid.top[0][1]
    if len(first) == len(OPENCELLID) and first[0] in _RADIOS:
        return Body(source.name, OPENCELLID, grid, 1)
    if not numbered:
        return None
    # The rows above the first with a number where one is due are a title, or unknown headings.
    start = next((at for at, (_, cells) in enumerate(grid.top) if numbers_where_due(cells)), 0)
    if start > 1:
        warn(f"{source.name}: its first {start} rows have no numbers, and are taken for a title")
    widths = [len(cells) for _, cells in grid.top[start:]]
    if len(widths) > 3 and len(set(widths[1:])) == 1 and widths[0] != widths[1]:
        warn(
            f"{source.name}, row {grid.top[start][0]}: it has {widths[0]} cells and the next have "
            f"{widths[1]}, but it is read like them. If it is no data, remove it"
        )
    header = [f"column {number}" for number in range(1, max(widths) + 1)]
    return Body(source.name, header, grid, grid.top[start][0])


def _line_below(grid: Grid, place: int) -> int | None:
    """A heading may have a line break in it."""
    return grid.top[place + 1][0] if place + 1 < len(grid.top) else None


def _widest(choices: list[Grid]) -> int:
    return max(len(cells) for grid in choices for _, cells in grid.top[1:] or grid.top)
