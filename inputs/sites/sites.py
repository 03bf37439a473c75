"""The files of UEs and of SBSs.

No row is dropped silently. A row without a position is left out with a warning; with a gains file,
only the map is lost. Duplicate ids, coordinates out of range, a gain for an unknown id and a UE
without a link are errors that give the file and row. Only gains by period may leave a UE without a
link.

If only one of the two files is given, the other side is generated in a square around the middle of
the file's positions. If that middle lies between 0 and `area_m`, the square stays there.

A table without any positions is placed likewise, with a warning until `position = false` confirms
it. It is refused instead if two unread columns may be its positions. An operator that makes its own
bundle must have positions or gains.

An SBS that `same_position` merges has the id, owner, server, bandwidth and channel of its first
row, and each UE's best gain to any of its rows.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from greenmec.inputs.sites import positions, station_periods, unread
from greenmec.inputs.sites.file_settings import FileSettings, Side
from greenmec.inputs.sites.header_row import body_of
from greenmec.inputs.sites.measures import read_specs, task_sizes
from greenmec.inputs.sites.odd_names import warn_of_a_total, warn_of_near_twins
from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.sites.vocabulary import (
    CHANNEL_COLUMNS,
    STATION_COLUMNS,
    STATION_COLUMNS_OF_COMPUTE,
)
from greenmec.inputs.tables import cells, coordinates, headings
from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.columns import BY_WORDS, Table
from greenmec.inputs.tables.grids import Body
from greenmec.inputs.tables.notation import Notation
from greenmec.inputs.tables.sources import SMALLER, Source, open_source
from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.limits import refuse_above
from greenmec.offloading.basics.wording import counted, listed
from greenmec.offloading.model.layout import Reading, Sites
from greenmec.offloading.model.parameters import PARAMETERS, SERVER_KEYS
from greenmec.offloading.periods.trajectory import Changes, Tracks, UeRows


class Origin(NamedTuple):
    """Where the values of [compute] were read, for errors that only other settings show."""

    name: str
    lines: Ints  # of each site, or of each change

    @classmethod
    def of(cls, table: Table, rows: Ints) -> "Origin":
        return cls(table.name, table.lines[rows])


@dataclass(frozen=True)
class SiteFile:
    """The rows of a UE or station file that are used."""

    sites: Sites
    table: Table
    rows: Ints
    every_id: list[str]  # of each site in the file, also of those that are left out
    merged: dict[str, int] = field(default_factory=dict)  # the site that such an id became part of
    later: UeRows | Tracks | None = None  # if each UE has many rows, of which `rows` are the first
    notes: tuple[str, ...] = ()
    changes: Changes | None = None  # under [compute], of a file with many rows a site
    origin: Origin | None = None
    used_rows: int = 0  # with `later`
    step_s: float = 0.0  # of a log of tasks: the interval into which it was cut

    def line(self, site: int) -> str:
        return self.table.line(self.rows[site])

    def error(self, site: int, cause: str) -> InputError:
        return self.table.error(int(self.rows[site]), cause)

    @property
    def points_of_all_rows(self) -> Floats | None:
        later = self.later.points if self.later else None
        return self.sites.positions if later is None else later

    def site_of_id(self) -> dict[str, int]:
        """-1 for an id whose row is left out."""
        own = {name: site for site, name in enumerate(self.sites.ids)}
        return dict.fromkeys(self.every_id, -1) | self.merged | own

    def reading(self) -> Reading:
        table, sites = self.table, self.sites
        what, owner, party = (
            ("UE", "mvno", "MVNO") if "mvno" in table.fitting else ("SBS", "inp", "InP")
        )
        parties = counted(len(set(sites.owners)), party)
        notes = [] if "id" in table or "task" in table or self.later else ["ids are row numbers"]
        notes.append(parties if owner in table else f"dealt out to {parties}")
        if sites.positions is not None:
            every_row = self.points_of_all_rows
            extent = positions.extent_m(replace(sites, positions=every_row))
            notes.append("{:,.0f} m × {:,.0f} m".format(*extent))
        columns = {role: table.heading(role) for role in table.fitting if role in table}
        key, used = "ues" if owner == "mvno" else "stations", len(sites)
        if self.later:
            notes.insert(0, counted(len(sites), "UE"))
            used, what = self.used_rows or len(self.later.ue), "row"
        notes += [*table.notes, *self.notes]
        rows = len(table.lines)
        return Reading(table.short_name, used, rows, what, columns, notes, key, table.unread())


_OWNER = {"ues": "mvno", "stations": "inp"}
Ues = tuple[SiteFile, Floats]  # with each UE's task


def dealt_out(count: int, owners: int) -> list[str]:
    names = numbered(owners)
    return [names[row % owners] for row in range(count)]


def numbered(count: int) -> list[str]:
    return [str(row + 1) for row in range(count)]


def read_ues(table: Table, settings: FileSettings) -> Ues:
    """A file with one row a UE."""
    refuse_above(limits.MAX_UES, len(table.lines), f"rows in {table.name}", SMALLER)
    file = _sites(table, "ues", settings)
    bits = task_sizes(table, file.rows, settings.task_bits)
    return _with_specs(file, bits), bits


def _with_specs(file: SiteFile, bits: Floats | None = None) -> SiteFile:
    if not (specs := read_specs(file.table, file.rows, bits)):
        return file
    origin = Origin.of(file.table, file.rows)
    return replace(file, sites=replace(file.sites, specs=specs), origin=origin)


def _with_channels(file: SiteFile) -> SiteFile:
    table = file.table
    if not (role := next((role for role in CHANNEL_COLUMNS if table.fitting.get(role)), None)):
        return file
    table.take(role)
    is_empty = np.zeros(len(table.lines), bool)
    is_empty[file.rows] = [*map(cells.is_empty, table.cells(role).take(file.rows))]
    remedy = f"fill it in, or deal all of them out with {table.remedy(**{role: False})}"
    table.reject(role, is_empty, f"so it is unknown which SBSs share this one's: {remedy}")
    channels = table.names(role, file.rows, lenient=False)
    warn_of_near_twins(table.name, channels, "channel")
    if len(file.merged) > len(file.sites) and len(table.cells(role).distinct()[0]) > 1:
        warn(f"{table.name}: an SBS of merged rows is on the channel of the first, and no other")
    return replace(file, sites=replace(file.sites, channels=channels))


def read_stations(settings: FileSettings, *, needs_positions: bool = True) -> SiteFile:
    """An InP that makes its own bundle may keep its positions to itself."""
    topology, most = settings.topology, limits.MAX_STATIONS
    source = open_source(Path(topology.stations or ""), "stations", topology.part("stations"), most)
    vocabulary = settings.vocabulary(STATION_COLUMNS, STATION_COLUMNS_OF_COMPUTE)
    if settings.interference:
        vocabulary = {**vocabulary, **CHANNEL_COLUMNS}
    table = table_of(source, topology, vocabulary, most)
    if not settings.compute or (period := table.periods(lenient=False)) is None:
        file = _with_channels(_with_specs(_sites(table, "stations", settings, needs_positions)))
    else:
        brief, station = station_periods.first_rows(table, period)
        file = _with_channels(_sites(brief, "stations", settings, needs_positions))
        changes = station_periods.changes_of(table, brief, station, period)
        changes = changes.of_sites(file.rows, len(brief.lines))
        note = f"{counted(len(changes.site), 'row')} up to period {changes.when.max():,.0f}"
        order = np.lexsort((period, station))
        origin = Origin.of(table, order[np.isin(station[order], file.rows)])
        file = replace(file, changes=changes, notes=(note,), origin=origin)
    if len(file.merged) > len(file.sites) and any(key in table for key in SERVER_KEYS):
        warn(
            f"{table.name}: an SBS of merged rows has the {station_periods.values_in(table)} of "
            "the first, and not their sum"
        )
    unread.review(table)
    return file


def table_of(
    source: Source, topology: Topology, vocabulary: headings.Vocabulary, most: int
) -> Table:
    body, told = body_of(source, topology, vocabulary), topology.for_a_table(source.key)
    further = places_of_points(body)
    return Table(source, body, vocabulary=vocabulary, max_rows=most, further=further, **told)


def places_of_points(body: Body) -> set[int]:
    """A position in one cell is told by its look, whatever its heading."""
    cells = (enumerate(row[: len(body.header)]) for row in body.sample[:3])
    return {at for row in cells for at, cell in row if coordinates.looks_like_one(cell)}


def positions_of(
    table: Table, settings: FileSettings, notation: Notation, *, are_needed: bool = True
) -> tuple[Floats | None, bool, Ints]:
    """As `positions.read`. Places are drawn for a table that evidently has none."""
    topology = settings.topology
    is_settled = topology.gains or not are_needed or table.named.get("position") is False
    required = not is_settled and unread.could_hold_positions(table)
    return positions.read(table, topology, notation, required=required, may_be_drawn=True)


def _sites(
    table: Table, side: Side, settings: FileSettings, needs_positions: bool = True
) -> SiteFile:
    topology, lenient, owner = settings.topology, settings.lenient, _OWNER[side]
    points, geographic, rows = positions_of(table, settings, topology, are_needed=needs_positions)
    if (role := "task" if "task" in table and not table.fitting["id"] else "id") == "id":
        _take_id(table)
    every_id = list(table.cells(role)) if role in table else numbered(len(table.lines))
    if role in table:
        for row, name in zip(rows, table.names(role, rows, lenient=lenient), strict=True):
            every_id[row] = name
    named = owners_of(table, owner, rows, lenient=lenient)
    owners = [named[0][place] for place in named[1]] if named else None
    merged = {}
    if owner == "inp" and points is not None and topology.same_position not in (None, "keep"):
        kept, site = _one_a_position(table, points[rows], owners, topology)
        merged = dict(zip((every_id[row] for row in rows), site.tolist(), strict=True))
        _refuse_ids_in_two_places(table, every_id, rows, site)
        rows, owners = rows[kept], owners and [owners[place] for place in kept]
    _refuse_repeated_ids(table, every_id, rows, points)
    if len(kept := settings.sample(side, table.name, [every_id[row] for row in rows])) < len(rows):
        place_of = {site: place for place, site in enumerate(kept.tolist())}
        merged = {name: place_of[site] for name, site in merged.items() if site in place_of}
        rows, owners = rows[kept], owners and [owners[place] for place in kept]
    sites = Sites(
        [every_id[row] for row in rows],
        owners or dealt_out(len(rows), topology.mvnos if owner == "mvno" else topology.inps),
        None if points is None else points[rows],
        geographic,
    )
    warn_of_a_total(table.name, sites.ids, "row")
    warn_of_near_twins(table.name, sites.owners, "owner")
    return SiteFile(sites, table, rows, every_id, merged)


def owners_of(
    table: Table, owner: str, rows: Ints, *, lenient: bool
) -> tuple[list[str], Ints] | None:
    """Their names, and each row's place among those."""
    if table.fitting[owner]:
        table.take(owner)
        return table.labels(owner, rows, lenient=lenient)
    if owner not in table.named:
        _suggest_owner(table, owner)
    return None


def _could_be_ids(column: Column) -> bool:
    sound = all(
        len(cell) <= limits.MAX_NAME_CHARACTERS and not cells.is_empty(cell) for cell in column
    )
    return sound and len(set(column)) == len(column)


def _take_id(table: Table) -> None:
    """A column that only its words suggest is taken if its values could be ids."""
    suggested = table.fitting["id"]
    sure = 0 if table.found("id") >= BY_WORDS else 1
    usable = [place for place in suggested[sure:] if _could_be_ids(table.columns[place])]
    table.fitting["id"] = suggested[:sure] + usable
    if table.fitting["id"]:
        table.take("id", may_guess=True)
        return
    if "id" in table.named:
        return
    or_none = f"or {table.setting} = {{ id = false }} to number the rows"
    if suggested:
        warn(
            f"{table.name}: {table.header[suggested[0]]!r} looks like an id, but has repeated or "
            f"empty values, so the rows are numbered. Set {table.setting} = {{ id = false }} to "
            "confirm that, or name another column there"
        )
    for place, column in table.columns.items():
        if (
            not suggested
            and headings.looks_like_an_id(table.header[place])
            and _could_be_ids(column)
        ):
            warn(
                f"{table.name}: {table.header[place]!r} looks like an id, and is not used. Set "
                f"{table.remedy(id=place)} to use it, {or_none}"
            )
            return


def _suggest_owner(table: Table, owner: str) -> None:
    later = (place for key in PARAMETERS for place in table.fitting.get(key, ()))
    read = {*table.taken.values(), *later}
    for place, column in table.columns.items():
        if place not in read and headings.looks_like_an_owner(table.header[place]):
            names = list(column.distinct()[0])
            warn(
                f"{table.name}: {table.header[place]!r} looks like the owner, and is not used. Set "
                f"{table.remedy(**{owner: place})} for its {counted(len(names), 'name')} "
                f"({listed(names, 4)}), or {owner} = false there to deal the rows out"
            )
            return


def _one_a_position(
    table: Table, points: Floats, owners: list[str] | None, topology: Topology
) -> tuple[Ints, Ints]:
    """The first row at each position, and for each row its place among those."""
    names = owners or [""] * len(points)
    by_owner = topology.same_position == "merge-by-owner"
    keys = [
        (*point, name if by_owner else "")
        for point, name in zip(points.tolist(), names, strict=True)
    ]
    site_of: dict[tuple[object, ...], int] = {}
    site = np.array([site_of.setdefault(key, len(site_of)) for key in keys])
    kept = np.unique(site, return_index=True)[1]
    if shared := {int(at) for at, name in zip(site, names, strict=True) if name != names[kept[at]]}:
        warn(
            f"{table.name}: at {counted(len(shared), 'position')} the rows have several owners, "
            'and the first gets the SBS; topology.same_position = "merge-by-owner" gives each one'
        )
    return kept, site


def _refuse_ids_in_two_places(table: Table, ids: list[str], rows: Ints, site: Ints) -> None:
    first: dict[str, tuple[int, int]] = {}
    for row, place in zip(rows.tolist(), site.tolist(), strict=True):
        earlier_row, earlier_place = first.setdefault(ids[row], (row, place))
        if earlier_place != place:
            raise table.error(
                row,
                f"id {ids[row]!r} is already on row {table.lines[earlier_row]}, for another SBS; "
                f"{table.setting} = {{ id = false }} numbers the rows",
            )


def _refuse_repeated_ids(table: Table, ids: list[str], rows: Ints, points: Floats | None) -> None:
    first_row: dict[str, int] = {}
    for row in rows.tolist():
        if (earlier := first_row.setdefault(ids[row], row)) == row:
            continue
        remedy = (
            f"Name another column in {table.setting}, or set id = false there to number the rows"
        )
        if "inp" in table.fitting and points is not None and (points[row] == points[earlier]).all():
            remedy = f"{positions.crowding(points[rows])}; {positions.MERGE}"
        lacks_periods = "inp" in table.fitting and "period" not in table.fitting
        if lacks_periods and "period" in map(headings.spelling, table.header):
            remedy = "Its column period is read only with a [compute] or [infrastructure] table"
        raise table.error(
            row, f"id {ids[row]!r} is already on row {table.lines[earlier]}. {remedy}"
        )
