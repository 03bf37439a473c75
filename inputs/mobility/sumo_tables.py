"""SUMO's floating car data as a table: its headers of each version, and its UEs.

In SUMO's floating car data, as XML, CSV or Parquet, vehicles and persons are UEs and containers are
not. XML, `xml2csv` and the attribute `tag` say which is which; otherwise it is guessed from lane,
type and pace. Interrupted output opens up to the cut, except in Parquet. A table without a header
needs `ue_columns = { time = 1, id = 2, x = 3, y = 4 }`.
"""

import io
import re
from typing import NamedTuple

import numpy as np

from greenmec.inputs.mobility import sumo_rows
from greenmec.inputs.mobility.xml_traces import PERSON as PERSON_PREFIX
from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.columns import Table
from greenmec.inputs.tables.sources import Source
from greenmec.offloading.basics.arrays import Bools, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted

_USUAL = ("time", "id", "x", "y", "angle", "type", "speed", "pos", "lane", "edge", "slope")
_OF_ALL_KINDS = {*_USUAL, "z", "speedRelative"}
_MOST_SURPLUS_CELLS = 40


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
        kind = (
            sumo_rows.TAGS.index(tag)
            if tag in sumo_rows.TAGS and header[time[0]] != "time"
            else None
        )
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
    needed = {at[name] for at in layout.kinds.values() for name in sumo_rows.NEEDED if name in at}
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
        sumo_rows.settle_axes(table, places, geo=table.header[2] == "longitude")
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
    if len(layout.kinds) > 1:
        kind = _merged(table, layout, places)
    else:
        kind = sumo_rows.kinds_of(table, next(iter(layout.kinds)), places, layout.spare)
    ids, codes = table.columns[places["id"]].distinct()
    if (kind == sumo_rows.PERSON).any():
        names = Column([*ids, *(name and PERSON_PREFIX + name for name in ids)])
        table.columns[places["id"]] = ids.of_parts([names]).take(
            codes + len(ids) * (kind == sumo_rows.PERSON)
        )
    if containers := len(np.unique(codes[kind == sumo_rows.CONTAINER])):
        table.notes.append(f"{counted(containers, 'container')} left out")
    _keep(table, kind != sumo_rows.CONTAINER)
    if len(layout.kinds) == 1 and "id" not in table.named:
        sumo_rows.refuse_namesakes(table, places)
    sumo_rows.settle_axes(table, places, geo=False)


def _is_sumos(table: Table, layout: _Layout) -> bool:
    """Other tables have a time, an id, x and y too, so plain headings need more to show it."""
    if not (places := layout.kinds.get(None)):
        return True
    if table.header[0] == "column 1" and (table.named.get("time"), table.named.get("id")) != (1, 2):
        return False
    found = {
        name: "\n".join(table.columns[places[name]].take(sumo_rows.sample(table)).distinct()[0])
        for name in ("type", "lane", "tag")
        if places.get(name) in table.columns
    }
    return bool(
        {"pos", "slope"} <= set(table.header)
        or re.search("|".join(sumo_rows.DEFAULT_TYPES), found.get("type", ""), re.MULTILINE)
        or ("edge" in places and re.search(r"_\d+$", found.get("lane", ""), re.MULTILINE))
        or "vehicle" in found.get("tag", "").split("\n")
    )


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
        kind[is_one] = number if number and not is_chosen else sumo_rows.VEHICLE
        for name in ("id", "x", "y") if own is not places else ():
            at = places[name]
            table.columns[at] = columns[own[name]].where(is_one, table.columns[at])
    return kind
