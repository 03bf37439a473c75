"""Rows that are trips or sessions, and not positions. Each becomes the positions on its way.

A row with a start and an end is not one position. Its UE is present while the row lasts, and absent
between rows. If its next row begins early, that takes over, with a warning.

- With only an end time or a duration, the UE stays where it is.
- With an end position too, it goes straight there. In both cases, periods are by default at most a
  minute apart.
- With a route, it passes the points `mobility.route_step_s` apart, or else evenly until the end
  time.

An end time is used by itself only beside a heading that says start, such as `pickup_time`.
Otherwise it is warned of until `ue_columns` names it, and so is a route beside a position.
"""

import re
from typing import NamedTuple

import numpy as np

from greenmec.inputs.tables import coordinates, headings
from greenmec.inputs.tables.columns import NAMED, Table
from greenmec.inputs.tables.notation import Notation
from greenmec.inputs.tables.sources import SMALLER
from greenmec.inputs.tables.times import Times, read_times
from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted

ROUTE = r"(?i)^(?:\[\s*[\[(]\s*-?\d|LINESTRING)"
_ONLY_NUMBERS = r"(?i)^(?:LINESTRING EMPTY|(?:LINESTRING)?[-+\d\s.,()\[\]e]*)$"
_THIRD_COORDINATE = r"\d\s*,\s*[-\d.]+\s*,\s*-?\d|\d +[-\d.]+ +-?\d"
_A_TIME = r"^(P?T?\d|\.\d)|\d:\d\d"
_INSTANT_S = 1e-3
_AXES = (*coordinates.DEGREES, *coordinates.METRES)


class Unfolded(NamedTuple):
    """For each row of the table, which now has one for each position."""

    time: Floats
    points: Floats
    geographic: bool
    trip: Ints


def are_rows_of(table: Table) -> bool:
    """It also settles which columns are of a trip's start, and which of its end."""
    _tell_starts_from_ends(table)
    if "route" not in table.named:
        _look_for_a_route(table)
    # Whoever names the time alone may have meant positions.
    starts_a_trip = _says_start(table, "time") and table.found("time") != NAMED
    is_warned_of = bool(table.fitting["end_time"] or table.fitting["duration"])
    for role in ("end_time", "duration"):
        if table.fitting[role] and table.found(role) != NAMED and not starts_a_trip:
            place = table.fitting[role][0]
            warn(
                f"{table.name}: each row is read as a position at one time, and "
                f"{table.header[place]!r} is not used. If rows are trips or sessions, set "
                f"{table.remedy(**{role: place})}; if not, {role} = false there"
            )
            table.fitting[role] = []
    if any(table.fitting[role] for role in ("route", "end_time", "duration")):
        return True
    is_settled = is_warned_of or table.named.keys() & {"end_time", "duration"}
    if not is_settled and any(_says_start(table, role) for role in ("time", *_AXES)):
        warn(
            f"{table.name}: its headings suggest that rows are trips or sessions, but none says "
            "when they end, so each is read as a position at one time. Name that column, as in "
            f"{table.remedy(end_time='...')}, or set end_time = false there"
        )
    return False


def _tell_starts_from_ends(table: Table) -> None:
    for role in ("time", *_AXES):
        if starts := [at for at in table.fitting[role] if not headings.says_end(table.header[at])]:
            table.fitting[role] = starts
        elif role not in table.named and f"end_{role}" not in table.named:
            table.fitting[f"end_{role}"] = []
    for role in {"end_time", "duration"} - table.named.keys():  # a destination may be "home"
        cells = {at: coordinates.first_filled(table.columns[at]) for at in table.fitting[role]}
        table.fitting[role] = [at for at, cell in cells.items() if re.search(_A_TIME, cell)]


def _look_for_a_route(table: Table) -> None:
    cells = {at: coordinates.first_filled(column) for at, column in table.columns.items()}
    routes = [at for at, cell in cells.items() if re.match(ROUTE, cell)]
    has_axes = any(
        all(map(table.fitting.get, pair)) for pair in (coordinates.DEGREES, coordinates.METRES)
    )
    table.fitting["route"] = [] if has_axes else table.fitting["route"] or routes
    if has_axes and routes:
        warn(
            f"{table.name}: {table.header[routes[0]]!r} is not used. If each row is a trip along "
            f"it, set {table.remedy(route=routes[0])}; if not, route = false there"
        )


def _says_start(table: Table, role: str) -> bool:
    return any(headings.says_start(table.header[place]) for place in table.fitting[role][:1])


def unfold(
    table: Table, start: Times, ue: Ints, notation: Notation, route_step_s: float | None
) -> Unfolded:
    """A trip lasts until its end, or until its UE's next begins."""
    begins, ends = start.seconds, _ends(table, start, notation)
    order = np.lexsort((begins, ue))
    latest = np.full(len(ue), np.inf)
    latest[order[:-1]] = np.where(np.diff(ue[order]) == 0, begins[order[1:]] - _INSTANT_S, np.inf)
    if not table.fitting["route"]:
        points, geographic = _from_place_to_place(table, notation)
        counts = np.full(len(ue), 2)
    else:
        table.take("route")
        if ends is None and route_step_s is None:
            raise InputError(
                f"{table.name}: each row is a trip along its {table.heading('route')}, but nothing "
                "says how far apart in time those points are. Set mobility.route_step_s (15 for "
                f"Porto's taxis), or {table.setting} = {{ route = false }} to ignore that column"
            )
        points, counts = _along_routes(table)
    if route_step_s and table.fitting["route"]:
        ends = begins + np.maximum(counts - 1, 0) * route_step_s
    assert ends is not None
    if len(cut := np.flatnonzero(ends > latest + 2 * _INSTANT_S)):
        warn(
            f"{table.name}: on {counted(len(cut), 'row')} ({table.listed_lines(cut)}) the UE's "
            "next row begins before this one ends, and takes over"
        )
    table.notes.append(f"{counted(len(ue), 'row')} of trips or sessions, as their positions")
    trip = np.repeat(np.arange(len(ue)), counts)
    passed = np.arange(len(trip)) - (np.cumsum(counts) - counts)[trip]
    share = passed / np.maximum(counts - 1, 1)[trip]
    time = begins[trip] + share * (ends - begins)[trip]
    table.keep(trip)
    if table.fitting["route"]:
        points, geographic = coordinates.of_pairs(table, "route", points, notation)
    kept = _cut_short(time, points, trip, latest[trip])
    table.keep(kept)
    return Unfolded(time[kept], points[kept], geographic, trip[kept])


def _cut_short(time: Floats, points: Floats, trip: Ints, latest: Floats) -> Ints:
    """The positions that remain. The first that is too late is moved back along its way."""
    is_late = time > latest
    moved = np.flatnonzero(is_late[1:] & ~is_late[:-1] & (np.diff(trip) == 0)) + 1
    share = (latest[moved] - time[moved - 1]) / (time[moved] - time[moved - 1])
    points[moved] = points[moved - 1] + share[:, None] * (points[moved] - points[moved - 1])
    time[moved], is_late[moved] = latest[moved], False
    return np.flatnonzero(~is_late)


def _ends(table: Table, start: Times, notation: Notation) -> Floats | None:
    role = next((role for role in ("end_time", "duration") if table.fitting[role]), None)
    if role is None:
        return None
    if role == "end_time":
        ends = read_times(table, notation, role).seconds
    else:
        ends = start.seconds + read_times(table, Notation(), role).seconds
    cause = f"so this row ends before it begins; {table.setting} = {{ {role} = false }} ignores it"
    table.reject(role, ends < start.seconds, cause)
    return ends


def _from_place_to_place(table: Table, notation: Notation) -> tuple[Floats, bool]:
    """Two points for each row. A session has no second place, and so stays at its first."""
    roles = coordinates.roles(table) or coordinates.DEGREES
    first, geographic = coordinates.read(table, roles, notation)
    last, at_the_end = first, tuple(f"end_{role}" for role in roles)
    if all(table.fitting.get(role) for role in at_the_end):
        last = coordinates.read(table, at_the_end, notation)[0]
    return np.hstack([first, last]).reshape(-1, 2), geographic


def _along_routes(table: Table) -> tuple[Floats, Ints]:
    """The pairs of numbers in all routes, and how many each has."""
    routes = table.cells("route")
    at_least = routes.count(",") // 2
    limits.refuse_above(limits.MAX_TRACE_ROWS, at_least, f"or more points in {table.name}", SMALLER)
    cause = (
        "which is no route such as [[8.6,50.1],[8.7,50.2]] or LINESTRING(8.6 50.1, 8.7 50.2); "
        f"{table.setting} = {{ route = false }} ignores that column"
    )
    table.reject("route", ~routes.matches(_ONLY_NUMBERS) | routes.matches(_THIRD_COORDINATE), cause)
    values, counts = routes.numbers_within()
    is_number = ~np.isnan(values)  # the others are the word LINESTRING
    counts = np.bincount(
        np.repeat(np.arange(len(counts)), counts)[is_number], minlength=len(counts)
    )
    table.reject("route", counts % 2 > 0, cause)
    if not counts.any():
        raise InputError(f"no row of {table.name} has a point in {table.heading('route')}")
    if len(empty := np.flatnonzero(counts == 0)):
        rows = f"{counted(len(empty), 'row')} ({table.listed_lines(empty)})"
        warn(f"{table.name}: no point in {table.heading('route')} on {rows}, left out")
    # Each row is about to be repeated for each of its points, and messages show only its start.
    table.columns[table.taken["route"]] = routes.groups("^(?P<start>.{0,24})")["start"]
    return values[is_number].reshape(-1, 2), counts // 2
