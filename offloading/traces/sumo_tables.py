"""SUMO's floating car data as a table: who is a UE, and whether positions are in degrees."""

import io
import re
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted, listed
from greenmec.offloading.site_files.column import Column
from greenmec.offloading.site_files.columns import Table
from greenmec.offloading.site_files.sources import Source
from greenmec.offloading.traces.sumo import PERSON as PERSON_PREFIX

VEHICLE, PERSON, CONTAINER = range(3)  # in the order in which SUMO writes them in each step
_TAGS = ("vehicle", "person", "container")
_DEFAULT_TYPES = ("^DEFAULT_(VEH|BIKE|TAXI|RAIL)TYPE", "^DEFAULT_PEDTYPE", "^DEFAULT_CONTAINERTYPE")
_USUAL = ("time", "id", "x", "y", "angle", "type", "speed", "pos", "lane", "edge", "slope")
_OF_ALL_KINDS = {*_USUAL, "z", "speedRelative"}
_NEEDED = ("time", "id", "x", "y", "type", "speed", "lane", "edge")
_MOST_SURPLUS_CELLS = 40
_FASTEST_WALK_M_S = 3.0
_TRANSHIP_M_S = 1.39  # SUMO's default
_SAMPLE_ROWS = 100_000
_TELL_KINDS = "have SUMO write XML, or add tag to --fcd-output.attributes"


class _Layout(NamedTuple):
    """SUMO names all columns after its first row, and xml2csv.py gives each kind its own."""

    kinds: dict[int | None, dict[str, int]]  # the place of each attribute; None for plain headings
    spare: list[int]  # where the attributes that only some kinds have may end up


def _layout(header: list[str]) -> _Layout | None:
    if len(header) in (11, 12) and header[0] == "column 1":
        header = [*_USUAL, ""][: len(header)]
    time = [at for at, heading in enumerate(header) if heading in ("time", "timestep_time")]
    kinds: dict[int | None, dict[str, int]] = {}
    for at, heading in enumerate(header if time else []):
        tag, _, name = heading.partition("_")
        kind = _TAGS.index(tag) if tag in _TAGS and header[time[0]] != "time" else None
        kinds.setdefault(kind, {"time": time[0]}).setdefault(heading if kind is None else name, at)
    kinds = {kind: places for kind, places in kinds.items() if {"id", "x", "y"} <= set(places)}
    if len(kinds) != 1:
        return _Layout(kinds, []) if kinds else None
    [places] = kinds.values()
    end = max(at for name, at in places.items() if name in _OF_ALL_KINDS) + 1
    spare = list(range(end, len(header)))
    return _Layout(kinds, spare if "tag" in places else spare[:1])


def further_columns(header: list[str]) -> set[int]:
    if not (layout := _layout(header)):
        return set()
    if _has_two_times(header):
        return set(range(len(header)))
    needed = {at[name] for at in layout.kinds.values() for name in _NEEDED if name in at}
    return needed | set(layout.spare)


def widened(header: list[str], source: Source) -> list[str]:
    """SUMO's header fits its first row, and a row of another kind may have more cells."""
    is_sumos = "timestep_time" in header or {"lane", "edge"} <= set(header)
    found = re.search(rb"time([;,\t|])", source.data[:4096])
    if not (is_sumos and found and source.kind == "text" and _layout(header)):
        return header
    data, end = source.data, source.data.rfind(b"\n") + 1
    if data.count(found[1], 0, end) == data.count(b"\n") * (len(header) - 1):
        return header
    width = max(line.count(found[1]) for line in io.BytesIO(data)) + 1
    return header + [""] * min(width - len(header), _MOST_SURPLUS_CELLS)


def tidy(table: Table, source: Source) -> None:
    if source.kind == "sumo":
        places = {"id": 0, "time": 1, "x": 2, "y": 3}
        _settle_axes(table, places, geo=table.header[2] == "longitude")
        return
    if not (layout := _layout(table.header)) or not _is_sumos(table, layout):
        return
    places = layout.kinds[min(layout.kinds, key=lambda kind: kind or 0)]
    if _has_two_times(table.header):
        _realign(table)
    used = np.logical_or.reduce(
        [table.columns[at[name]].filled() for at in layout.kinds.values() for name in ("id", "x")]
    )
    _keep(table, used & ~_cut_row(table, source))
    for role in ("time", "id"):
        if role not in table.named:
            table.fitting[role] = [places[role]]
    kind = _merged(table, layout, places) if len(layout.kinds) > 1 else _kinds(table, layout)
    ids, codes = table.columns[places["id"]].distinct()
    if (kind == PERSON).any():
        names = Column([*ids, *(name and PERSON_PREFIX + name for name in ids)])
        table.columns[places["id"]] = ids.of_parts([names]).take(
            codes + len(ids) * (kind == PERSON)
        )
    if containers := len(np.unique(codes[kind == CONTAINER])):
        table.notes.append(f"{counted(containers, 'container')} left out")
    _keep(table, kind != CONTAINER)
    if len(layout.kinds) == 1 and "id" not in table.named:
        _refuse_namesakes(table, places)
    _settle_axes(table, places, geo=False)


def _is_sumos(table: Table, layout: _Layout) -> bool:
    """Other tables have a time, an id, x and y too, so plain headings need more to show it."""
    if not (places := layout.kinds.get(None)):
        return True
    if table.header[0] == "column 1" and (table.named.get("time"), table.named.get("id")) != (1, 2):
        return False
    found = {
        name: "\n".join(table.columns[places[name]].take(_sample(table)).distinct()[0])
        for name in ("type", "lane", "tag")
        if places.get(name) in table.columns
    }
    return bool(
        {"pos", "slope"} <= set(table.header)
        or re.search("|".join(_DEFAULT_TYPES), found.get("type", ""), re.MULTILINE)
        or ("edge" in places and re.search(r"_\d+$", found.get("lane", ""), re.MULTILINE))
        or "vehicle" in found.get("tag", "").split("\n")
    )


def _sample(table: Table) -> Ints:
    return np.arange(min(len(table.lines), _SAMPLE_ROWS))


def _keep(table: Table, marked: Bools) -> None:
    if not marked.any():
        raise InputError(f"{table.name} is SUMO's floating car data, but has no vehicle or person")
    if not marked.all():
        table.keep(np.flatnonzero(marked))


def _has_two_times(header: list[str]) -> bool:
    return header[:3] == ["time", "timestep_time", "id"]


def _realign(table: Table) -> None:
    """SUMO 1.27 may head the time twice, though most rows have it once."""
    columns = table.columns
    once = columns[0].filled() & columns[1].filled()
    for at in range(len(table.header) - 1, 1, -1):
        columns[at] = columns[at - 1].where(once, columns[at])
    columns[0] = columns[0].where(columns[0].filled(), columns[1])


def _cut_row(table: Table, source: Source) -> Bools:
    """SUMO ends each line. One without its end is still used if nothing needed can be missing."""
    cut = np.zeros(len(table.lines), bool)
    if source.kind != "text":
        return cut
    *_, last = re.split(rb"[\r\n]", source.data[-4096:].replace(b"\0", b""))
    header = [heading for heading in table.header if heading]
    if last.strip() and not _is_whole(last.decode("latin-1"), header):
        line = (source.data.count(b"\n") or source.data.count(b"\r")) + 1
        cut[np.flatnonzero(table.lines == line)[:1]] = True
    if cut.any() or source.cut_off:
        warn(
            f"{source.name} is cut off at its end, as when SUMO is interrupted: only its whole "
            "rows are used"
        )
    return cut


def _is_whole(row: str, header: list[str]) -> bool:
    cells = max((row.split(separator) for separator in ";,\t| "), key=len)
    names = [heading.rpartition("_")[2] for heading in header]
    if len(cells) < len(header):
        return False
    if names[-1] == "y":  # it has as many decimals as x
        x, y = (cell.partition(".")[2] for cell in cells[-2:])
        return len(y) >= len(x) and (bool(cells[-1]) or not cells[-2])
    return names[-1] not in ("type", "tag", "lane") and (names[-1] != "edge" or "lane" in names)


def _merged(table: Table, layout: _Layout, places: dict[str, int]) -> Ints:
    """Each row's kind. The cells of all kinds are gathered in the columns at `places`."""
    for own in layout.kinds.values():
        if own is not places and table.fitting["id"] == [own["id"]]:
            _keep(table, table.columns[own["id"]].filled())
    kind, columns = np.zeros(len(table.lines), np.int64), dict(table.columns)
    for number, own in layout.kinds.items():
        is_one = columns[own["id"]].filled()
        is_chosen = own is not places and table.fitting["id"] == [own["id"]]
        kind[is_one] = number if number and not is_chosen else VEHICLE
        for name in ("id", "x", "y") if own is not places else ():
            at = places[name]
            table.columns[at] = columns[own[name]].where(is_one, table.columns[at])
    return kind


def _kinds(table: Table, layout: _Layout) -> Ints:
    """Each row's kind, from the earliest and the latest that it can be."""
    [(first, places)] = layout.kinds.items()
    cells = {name: table.columns[places[name]] for name in _NEEDED if name in places}
    names = list(places)[1:]
    if first is not None and len(names) > 3 and names == sorted(names):
        return np.full(len(table.lines), first)  # xml2csv.py sorts, and had only this kind
    is_a = np.zeros((3, len(table.lines)), bool)
    if "lane" in cells or "edge" in cells:  # under --mesosim nobody has a lane
        is_a[VEHICLE] = cells["lane"].filled() if "lane" in cells else ~cells["edge"].filled()
    for at in layout.spare if "tag" in places else []:
        is_a |= [table.columns[at].matches(f"^{tag}$") for tag in _TAGS]
    low = np.where(is_a.any(axis=0), is_a.argmax(axis=0), int(is_a[VEHICLE].any()))
    high = np.where(is_a.any(axis=0), low, CONTAINER)
    if (low == high).all():
        return low
    if "type" not in cells:
        table.notes.append("without types or tags, any container counts as a UE")
        if first == CONTAINER and "id" not in table.named:
            raise InputError(
                f"{table.name} has containers, and nothing to tell them by: {_TELL_KINDS}. "
                f"{table.remedy(id=places['id'])} makes UEs of them"
            )
        return low
    if layout.spare:  # SUMO 1.24 writes the type of a person or container last
        cells["type"] = cells["type"].where(cells["type"].filled(), table.columns[layout.spare[0]])
    return _kinds_by_type(table, cells, low, high, first)


def _kinds_by_type(
    table: Table, cells: dict[str, Column], row_low: Ints, row_high: Ints, first: int | None
) -> Ints:
    """All rows of a type are of one kind, which its name, its pace or a namesake may show."""
    types, codes = cells["type"].distinct()
    is_open = row_low < row_high
    low, high = np.full(len(types), row_low[is_open].min()), np.full(len(types), CONTAINER)
    for kind, pattern in enumerate(_DEFAULT_TYPES):
        known = types.matches(pattern)
        low[known] = high[known] = kind
    low[(low == PERSON) & (low < high) & types.matches("(?i)container")] = CONTAINER
    if first is not None and is_open[0] and low[codes[0]] <= first <= high[codes[0]]:
        low[codes[0]] = high[codes[0]] = first
    if (low < high)[codes[is_open]].any():
        rows = _introductions(codes)
        some = {name: column.take(rows) for name, column in cells.items()}
        step, ids = some["time"].distinct()[1], some["id"].distinct()[1]
        # A passenger or a load follows its vehicle, at its position and speed.
        aboard = (np.diff([step, some["x"].floats(), some["y"].floats()], prepend=-1) == 0).all(0)
        free = is_open[rows] & ~aboard
        speed = np.nan_to_num(some["speed"].floats()) if "speed" in some else np.zeros(len(rows))
        of_type, step, ids = codes[rows[free]], step[free], ids[free]
        top, varies = _speeds(len(types), of_type, ids, speed[free])
        slow = (top <= _FASTEST_WALK_M_S) & (top != 0)
        low = np.clip(slow, low, high)
        # A file that begins with no vehicle may have none, and then a load seems to drive.
        high = np.clip(np.where(varies & (slow | (not first)), PERSON, CONTAINER), low, high)
        earlier, later = (of_type[places] for places in _namesakes(step, ids))
        for kind in (VEHICLE, PERSON):  # a namesake is of a later kind
            after = later[(low[earlier] == kind) & (earlier != later)]
            low[after] = np.clip(kind + 1, low[after], high[after])
        high[earlier] = np.clip(PERSON, low[earlier], high[earlier])
        doubtful = (low < CONTAINER) & (high == CONTAINER)
        doubtful &= np.bincount(codes[is_open], minlength=len(types)) > 0
        if "id" not in table.named:
            likely = doubtful & (low == PERSON) & (top.round(2) == _TRANSHIP_M_S)
            low[likely] = CONTAINER
            _warn_of_types(table, types, likely, "left out as containers", "To keep them")
            _warn_of_types(table, types, doubtful & ~likely, "taken as UEs", "If they are")
    return np.where(is_open, low[codes], row_low)


def _introductions(codes: Ints) -> Ints:
    """The rows that soon follow the first of any type. They are enough to judge it."""
    rows = np.arange(len(codes))
    is_new = np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
    return np.flatnonzero(rows - np.maximum.accumulate(rows * is_new) < _SAMPLE_ROWS)


def _speeds(count: int, types: Ints, ids: Ints, speed: Floats) -> tuple[Floats, Bools]:
    """Each type's top speed, or -1, and whether one of it varies its pace, as no container does."""
    top = np.full(count, -1.0)
    np.maximum.at(top, types, speed)
    movers, paces = np.unique(
        np.unique((ids * count + types + 1j * speed)[speed > 0]).real, return_counts=True
    )
    return top, np.isin(np.arange(count), movers[paces > 2] % count)


def _warn_of_types(table: Table, types: Column, marked: Bools, fate: str, if_ues: str) -> None:
    if names := [repr(types[code]) for code in np.flatnonzero(marked)]:
        warn(
            f"{table.name} does not say which rows are containers, and those of type "
            f"{listed(names)} are {fate}. {if_ues}, set {table.remedy(id=table.fitting['id'][0])}; "
            f"or {_TELL_KINDS}"
        )


def _namesakes(step: Ints, ids: Ints) -> tuple[Ints, Ints]:
    """The earlier and the later of each two rows with one id in one step."""
    key = step * (ids.max(initial=0) + 1) + ids
    order = np.argsort(key, kind="stable")
    again = np.flatnonzero(np.diff(key[order]) == 0)
    return order[again], order[again + 1]


def _refuse_namesakes(table: Table, places: dict[str, int]) -> None:
    step, ids, x, y = (table.columns[places[name]] for name in ("time", "id", "x", "y"))
    earlier, later = _namesakes(step.distinct()[1], ids.distinct()[1])
    apart = [axis.take(earlier).floats() != axis.take(later).floats() for axis in (x, y)]
    if len(rows := later[apart[0] | apart[1]]):
        raise table.error(
            rows.min(),
            f"{ids[rows.min()]!r} is in a second place at one time, and nothing tells vehicles, "
            f"persons and containers of one id apart: {_TELL_KINDS}. "
            f"{table.remedy(id=places['id'])} makes one UE of them",
        )


def _settle_axes(table: Table, places: dict[str, int], *, geo: bool) -> None:
    """Only XML tells of --fcd-output.geo, which does nothing in a network with no projection."""
    pairs = [("x", "y"), ("longitude", "latitude")]
    if any(table.named.get(role) for pair in pairs for role in pair):
        table.in_metres = True
        return
    x, y = places["x"], places["y"]
    in_degrees = _in_degrees(table, places, geo=geo)
    if in_degrees is None:
        in_degrees = geo
        as_metres, as_degrees = table.remedy(x=x, y=y), table.remedy(longitude=x, latitude=y)
        warn(
            f"{table.name}: too little moves to tell metres from degrees, and "
            f"{'degrees' if geo else 'metres'} are assumed. Set {as_metres} or {as_degrees}"
        )
    elif geo and not in_degrees:
        table.notes.append("in metres despite --fcd-output.geo, as of a network with no projection")
    table.fitting |= {role: [] for pair in pairs for role in pair}
    table.fitting |= dict(zip(pairs[in_degrees], ([x], [y]), strict=True))
    table.in_metres = not in_degrees


def _in_degrees(table: Table, places: dict[str, int], *, geo: bool) -> bool | None:
    rows = _sample(table)
    time, ids, x, y = (table.columns[places[name]].take(rows) for name in ("time", "id", "x", "y"))
    points = np.column_stack([x.floats(), y.floats()])
    is_fine = (np.abs(points - points.round(2)) > 1e-9).any()  # metres have two decimals by default
    if (np.abs(points) > (180, 90)).any() or not (geo or is_fine):
        return False
    times, step = time.distinct()
    ue = ids.distinct()[1]
    order = np.argsort(ue, kind="stable")
    seconds = np.abs(np.diff(np.array([_seconds(text) for text in times])[step[order]]))
    moves = np.hypot(*np.diff(points[order], axis=0).T)
    moved = (np.diff(ue[order]) == 0) & (moves > 0) & (seconds > 0)
    if not moved.any():
        return None
    # 0.01 degrees a second are 1 km/s, and 0.1 m/s is slower than anybody walks.
    pace = moves[moved].sum() / seconds[moved].sum()
    return False if pace > 0.1 or moves[moved].max() > 1 else True if pace < 0.01 else None


def _seconds(time: str) -> float:
    """Also from the days, hours, minutes and seconds of --human-readable-time."""
    parts = Column(time.split(":")[::-1][:4]).floats()
    return float(parts @ (1, 60, 3600, 86400)[: len(parts)])
