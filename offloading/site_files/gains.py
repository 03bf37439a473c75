"""The file of gains: a list of links, or a matrix."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Floats, Ints, least_few
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.model.layout import Links, Reading, Sites
from greenmec.offloading.site_files import headings, matrices
from greenmec.offloading.site_files.columns import ABSENT, NAMED, USUAL, Table, find_header
from greenmec.offloading.site_files.gain_cells import UNIT_OF_ROLE, GainCells
from greenmec.offloading.site_files.odd_names import warn_of_a_total, warn_of_near_twins
from greenmec.offloading.site_files.sites import SiteFile, numbered
from greenmec.offloading.site_files.sources import open_source
from greenmec.offloading.site_files.tables import grids, without_header
from greenmec.offloading.site_files.topology import Topology

_UNITS = {"linear": "linear gains", "db": "gains in dB", "loss-db": "path losses in dB"}


class Gains(NamedTuple):
    links: Links  # they count in the two lists below
    ue_ids: list[str]
    sbs_ids: list[str]
    reading: Reading
    period: Ints | None = None  # of each link


def read_cells(topology: Topology, *, lenient: bool) -> GainCells:
    source = open_source(
        Path(topology.gains or ""), "gains", topology.part("gains"), limits.MAX_LINKS
    )
    if source.kind in ("npy", "mat"):
        found = matrices.from_array(source)
    else:
        choices, named = grids(source, topology.encoding), topology.columns("gains")
        header = find_header(source, choices, headings.GAIN_COLUMNS, named)
        if header and (named or _names_a_list(header[0])):
            vocabulary, most = headings.GAIN_COLUMNS, limits.MAX_LINKS
            table = Table(source, *header, vocabulary=vocabulary, named=named, max_rows=most)
            found = _from_list(table, lenient)
        else:
            found = matrices.from_table(source, without_header(source, choices))
    if topology.gain_unit is None:
        return found
    return replace(
        found,
        unit=topology.gain_unit,
        remedy=lambda role: f'topology.gain_unit = "{UNIT_OF_ROLE[role]}"',
    )


def _names_a_list(header: list[str]) -> bool:
    """A matrix may have one such heading, in its corner."""
    roles = [headings.roles_of(heading, headings.GAIN_COLUMNS) for heading in header]
    return any(roles[1:])


def _from_list(table: Table, lenient: bool) -> GainCells:
    role = _take_values(table)
    labels: list[list[str]] = []
    numbers: list[Ints] = []
    for side in ("ue", "sbs"):
        table.take(side)
        names = table.names(side, range(len(table.lines)), lenient=lenient)
        place_of: dict[str, int] = {}
        numbers.append(np.array([place_of.setdefault(name, len(place_of)) for name in names]))
        labels.append(list(place_of))
    period = table.periods(lenient=lenient)
    return GainCells(
        name=table.name,
        short_name=table.short_name,
        ues=labels[0],
        stations=labels[1],
        ue=numbers[0],
        sbs=numbers[1],
        values=table.numbers(role, may_be_thousands=False),
        unit=UNIT_OF_ROLE[role],
        place=lambda row: f"row {table.lines[row]}",
        remedy=lambda other: table.remedy(**{other: table.taken[role]}),
        columns={
            name: table.heading(name) for name in ("period", "ue", "sbs", role) if name in table
        },
        period=period,
    )


def _take_values(table: Table) -> str:
    """The role of the column with the gains. `h` comes last, as it is more often a height."""

    def quality(role: str) -> tuple[int, bool]:
        found = table.found(role)
        if found == USUAL and headings.spelling(table.header[table.fitting[role][0]]) == "h":
            return ABSENT - 1, True
        return found, found == NAMED and role == "gain"

    best, *others = sorted(UNIT_OF_ROLE, key=quality)
    if table.found(best) == ABSENT:
        raise InputError(
            f"{table.name} has no gain column; {table.present()}. Name one in {table.setting}, as "
            "gain (linear), gain_db or path_loss_db"
        )
    table.take(best)
    rivals = [table.header[place] for role in others for place in table.fitting[role]]
    if rivals and table.found(best) != NAMED:
        warn(
            f"{table.name}: {table.heading(best)} is used as {best}, but {listed(rivals)} could "
            f"hold the gains too. To be sure, set {table.remedy(**{best: table.taken[best]})}"
        )
    return best


def link_up(
    cells: GainCells, ues: SiteFile | list[str] | None, stations: SiteFile | list[str] | None
) -> Gains:
    """Match the gains with each side's file or ids. A side that is None has the gains' own ids."""
    if cells.is_matrix and _fit(cells, ues, stations) < _fit(cells.transposed(), ues, stations):
        cells = cells.transposed()
    gain = cells.linear()
    ue_ids, ue = _match(cells, cells.ues, cells.ue, ues, "UE")
    sbs_ids, sbs = _match(cells, cells.stations, cells.sbs, stations, "SBS")
    _refuse_repeats(cells)
    links = Links(ue, sbs, gain)
    by_period = cells.period is not None  # a gain of 0 then says that the UE is there, and stays
    used = np.flatnonzero((ue >= 0) & (sbs >= 0) & ((gain > 0) | by_period))
    if isinstance(stations, SiteFile) and stations.merged:
        # Rows that became one SBS leave a UE several gains to it, of which the strongest counts.
        used = used[least_few(_link_keys(ue, sbs, cells.period)[used], -gain[used], 1)]
    period = None if cells.period is None else cells.period[used]
    return Gains(
        links.take(used), ue_ids, sbs_ids, _reading(cells, gain[used][gain[used] > 0]), period
    )


def _link_keys(ue: Ints, sbs: Ints, period: Ints | None) -> Ints:
    """Equal for the rows of one link in one period."""
    pair = (ue << 32) | sbs
    return pair if period is None else (period << 32) | np.unique(pair, return_inverse=True)[1]


def _ids(side: SiteFile | list[str]) -> list[str]:
    return side.every_id if isinstance(side, SiteFile) else side


def _fit(cells: GainCells, *sides: SiteFile | list[str] | None) -> bool:
    """Whether the matrix, this way round, has the ids or the size of each side that is known."""
    return all(
        labels == len(_ids(side)) if isinstance(labels, int) else set(labels) <= set(_ids(side))
        for labels, side in zip((cells.ues, cells.stations), sides, strict=True)
        if side is not None
    )


def _match(
    cells: GainCells,
    labels: list[str] | int,
    numbers: Ints,
    side: SiteFile | list[str] | None,
    what: str,
) -> tuple[list[str], Ints]:
    """The side's ids, and each gain's place among them: -1 if its row was left out."""
    if side is None:
        if not isinstance(labels, int):  # no other file vouches for them
            warn_of_a_total(cells.name, labels, what)
            warn_of_near_twins(cells.name, labels, what)
        return numbered(labels) if isinstance(labels, int) else labels, numbers
    if isinstance(labels, int):
        if labels != len(_ids(side)):
            raise InputError(
                f"{cells.name} has no ids, so it must follow the {what} file's rows, but it is for "
                f"{labels:,} {what}s and that file has {len(_ids(side)):,}"
            )
        labels = _ids(side)
    ids = side.sites.ids if isinstance(side, SiteFile) else side
    place_of = (
        side.site_of_id() if isinstance(side, SiteFile) else {n: at for at, n in enumerate(ids)}
    )
    for number, label in enumerate(labels):
        if label not in place_of:
            hint = f"; that file's ids are {listed(ids, 4)}"
            if isinstance(side, SiteFile):
                hint += f", and {side.table.remedy(id='...')} chooses another column for them"
            cause = f"there is no {what} with id {label!r}{hint}"
            raise cells.error(int((numbers == number).argmax()), cause)
    return ids, np.array([place_of[label] for label in labels], np.int64)[numbers]


def _refuse_repeats(cells: GainCells) -> None:
    pair = _link_keys(cells.ue, cells.sbs, cells.period)
    order = np.argsort(pair, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(pair[order]) == 0)):
        first, again = order[repeats[0] : repeats[0] + 2].tolist()
        raise cells.error(again, f"this UE and SBS already have a gain on {cells.place(first)}")


def _reading(cells: GainCells, gain: Floats) -> Reading:
    notes = [_UNITS[cells.unit]]
    if cells.is_matrix:
        axis = "columns" if cells.ues_in_columns else "rows"
        notes = [f"a matrix of {notes[0]}, with UEs in its {axis}"]
    if len(gain):
        notes.append("{:.0f} to {:.0f} dB".format(*10 * np.log10([gain.min(), gain.max()])))
    return Reading(cells.short_name, len(gain), len(cells.values), "link", cells.columns, notes)


def require_links(ues: Sites, links: Links, file: SiteFile | None, gains: object) -> None:
    unlinked = np.flatnonzero(np.bincount(links.ue, minlength=len(ues)) == 0)
    if len(unlinked):
        cause = f"UE {ues.ids[unlinked[0]]!r} has no link: {gains} gives it no gain above 0"
        if len(unlinked) > 1:
            cause += f" (nor {len(unlinked) - 1:,} more)"
        raise file.error(int(unlinked[0]), cause) if file else InputError(cause)
