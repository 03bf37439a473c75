"""What the rows of SUMO's own tables do not say: their kind, and the unit of their positions.

A vehicle and a person with one id are two UEs. Degrees are told from metres by how far things move
at the speeds given.
"""

import numpy as np

from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.columns import Table
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import listed

VEHICLE, PERSON, CONTAINER = range(3)  # in the order in which SUMO writes them in each step
TAGS = ("vehicle", "person", "container")
DEFAULT_TYPES = ("^DEFAULT_(VEH|BIKE|TAXI|RAIL)TYPE", "^DEFAULT_PEDTYPE", "^DEFAULT_CONTAINERTYPE")
NEEDED = ("time", "id", "x", "y", "type", "speed", "lane", "edge")
_FASTEST_WALK_M_S = 3.0
_TRANSHIP_M_S = 1.39  # SUMO's default
_SAMPLE_ROWS = 100_000
_TELL_KINDS = "have SUMO write XML, or add tag to --fcd-output.attributes"


def sample(table: Table) -> Ints:
    return np.arange(min(len(table.lines), _SAMPLE_ROWS))


def kinds_of(table: Table, first: int | None, places: dict[str, int], spare: list[int]) -> Ints:
    """Each row's kind, from the earliest and the latest that it can be.

    `first` is the first row's, if the headings show it. `spare` are columns with no fixed meaning.
    """
    cells = {name: table.columns[places[name]] for name in NEEDED if name in places}
    names = list(places)[1:]
    if first is not None and len(names) > 3 and names == sorted(names):
        return np.full(len(table.lines), first)  # xml2csv.py sorts, and had only this kind
    is_a = np.zeros((3, len(table.lines)), bool)
    if "lane" in cells or "edge" in cells:  # under --mesosim nobody has a lane
        is_a[VEHICLE] = cells["lane"].filled() if "lane" in cells else ~cells["edge"].filled()
    for at in spare if "tag" in places else []:
        is_a |= [table.columns[at].matches(f"^{tag}$") for tag in TAGS]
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
    if spare:  # SUMO 1.24 writes the type of a person or container last
        cells["type"] = cells["type"].where(cells["type"].filled(), table.columns[spare[0]])
    return _kinds_by_type(table, cells, low, high, first)


def _kinds_by_type(
    table: Table, cells: dict[str, Column], row_low: Ints, row_high: Ints, first: int | None
) -> Ints:
    """All rows of a type are of one kind, which its name, its pace or a namesake may show."""
    types, codes = cells["type"].distinct()
    is_open = row_low < row_high
    low, high = np.full(len(types), row_low[is_open].min()), np.full(len(types), CONTAINER)
    for kind, pattern in enumerate(DEFAULT_TYPES):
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


def refuse_namesakes(table: Table, places: dict[str, int]) -> None:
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


def settle_axes(table: Table, places: dict[str, int], *, geo: bool) -> None:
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
    rows = sample(table)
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
