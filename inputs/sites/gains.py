"""The file of gains: a list of links, or a matrix.

A gains file is a list with one link a row, or a matrix with a row for each UE and a column for each
SBS. A gain that is absent, empty, NaN, 0 or −∞ dB is no link. Gains at or above 0 dB are used, with
a warning. The file is enough by itself: a side without a file of its own gets the ids of the gains
file.

A received power, such as RSRP, is no gain. Without `topology.sent_power_w` it is refused, or warned
of if `gain_columns` names it.

Under `[interference]`, an SBS hears a UE exactly if there is a gain between them, even one that
`topology.links_per_ue` makes no link. A `Session`'s copy has a further column `heard_with`, the
linear gain with which the SBS hears the UE. Its `gain` is 0 where the pair is no link.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from greenmec.inputs.sites import gain_cells, gain_times, matrices
from greenmec.inputs.sites.array_files import from_array
from greenmec.inputs.sites.file_settings import FileSettings
from greenmec.inputs.sites.gain_cells import UNIT_OF_ROLE, GainCells
from greenmec.inputs.sites.gain_times import WHEN_ROLES, RowPeriods
from greenmec.inputs.sites.header_row import find_header
from greenmec.inputs.sites.matrices import LINK_COLUMNS
from greenmec.inputs.sites.odd_names import warn_of_a_total, warn_of_near_twins
from greenmec.inputs.sites.sites import SiteFile, numbered
from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.sites.vocabulary import GAIN_COLUMNS, is_received_power
from greenmec.inputs.tables import headings
from greenmec.inputs.tables.columns import ABSENT, NAMED, USUAL, Table
from greenmec.inputs.tables.grids import grids, without_header
from greenmec.inputs.tables.sources import Source, open_source
from greenmec.inputs.tables.unit_names import parsed
from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, least_few
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted, duration, listed
from greenmec.offloading.model.layout import Links, Reading, Sites

_UNITS = {"linear": "linear gains", "db": "gains in dB", "loss-db": "path losses in dB"}
_SENT = 'Give the power that was sent, as in topology.sent_power_w = "15 dBm"'


class Gains(NamedTuple):
    links: Links  # they count in the two lists below
    ue_ids: list[str]
    sbs_ids: list[str]
    reading: Reading
    period: Ints | None = None  # of each link
    step_s: float = 0.0  # from one period to the next, if the file has times


def read_cells(topology: Topology, *, lenient: bool) -> GainCells:
    source = open_source(
        Path(topology.gains or ""), "gains", topology.part("gains"), limits.MAX_LINKS
    )
    if source.kind in ("npy", "mat"):
        found = from_array(source, tuple(topology.gain_axes or ()))
    else:
        found = _from_table(source, topology, lenient)
    if topology.gain_unit is not None:
        found = replace(
            found,
            unit=topology.gain_unit,
            remedy=lambda role: f'topology.gain_unit = "{UNIT_OF_ROLE[role]}"',
        )
    return _against_the_sent_power(found, topology.sent_power_w)


def _against_the_sent_power(cells: GainCells, sent_w: float | None) -> GainCells:
    """A received power is a gain only once it is divided by the power that was sent."""
    heading = next((cells.columns[role] for role in UNIT_OF_ROLE if role in cells.columns), "")
    unit, is_linear = parsed(heading, "W").unit, cells.unit == "linear"
    if sent_w is None:
        if is_received_power(heading):
            warn(f"{cells.name}: {heading} is used as a gain, but is a received power. {_SENT}")
        elif headings.words_of(heading) & {"snr", "sinr", "rsrq"}:
            warn(f"{cells.name}: {heading} is used as a gain, but is a ratio to noise: convert it")
        return cells
    is_in_watts = unit and unit.dimension == "W"
    is_in_db = unit and unit.text.lower().startswith("db")
    if (
        cells.unit == "loss-db"
        or (is_linear and is_in_db)
        or (is_in_watts and not (is_linear or is_in_db))
    ):
        raise InputError(
            f"topology.sent_power_w is for received powers, in dBm as gain_db or in watts as gain, "
            f"but {cells.name} is read as {_UNITS[cells.unit]}"
        )
    sent_dbm = 10 * np.log10(sent_w) + 30
    if is_linear:
        values = cells.values * (float(unit.factor) if unit and is_in_watts else 1.0) / sent_w
    else:
        values = cells.values + (30 if unit and unit.text.lower() == "dbw" else 0) - sent_dbm
    note = f"from received powers, of {sent_dbm:.4g} dBm sent"
    return replace(cells, values=values, notes=(*cells.notes, note))


def _from_table(source: Source, topology: Topology, lenient: bool) -> GainCells:
    choices, named = grids(source, topology.encoding), topology.columns("gains")
    of_links = {role: name for role, name in named.items() if name and role not in WHEN_ROLES}
    body = find_header(source, choices, LINK_COLUMNS, named)
    if not body or not (of_links or _is_a_list(body.header, topology)):
        return matrices.from_table(source, without_header(source, choices), topology)
    if topology.gain_axes:
        warn(f"{source.name} is a list of links, so topology.gain_axes has no effect: remove it")
    vocabulary, most = GAIN_COLUMNS, limits.MAX_LINKS
    table = Table(
        source, body, vocabulary=vocabulary, max_rows=most, **topology.for_a_table("gains")
    )
    return _from_list(table, topology, lenient)


def _is_a_list(header: list[str], topology: Topology) -> bool:
    """A matrix may have one such heading, in its corner, or one by period gain_1, gain_2."""
    roles = [headings.roles_of(heading, LINK_COLUMNS) for heading in header]
    if topology.gain_axes:
        return ["ue"] in roles and ["sbs"] in roles
    return any(roles[1:]) or any(topology.gain_columns.values())


def _from_list(table: Table, topology: Topology, lenient: bool) -> GainCells:
    if not (table.fitting["ue"] or table.fitting["sbs"]) and any(table.fitting.values()):
        raise InputError(
            f"{table.name} has no ue column and no sbs column; {table.present()}. Name them: "
            f"{table.remedy(ue='...', sbs='...')}. For a matrix with a row for each period, set "
            f"{gain_cells.setting(('period', 'ue'))}"
        )
    role = _take_values(table, topology)
    table.take("ue")
    ues, ue = table.labels("ue", lenient=lenient)
    table.take("sbs")
    stations, sbs = table.labels("sbs", lenient=lenient)
    timing = RowPeriods(table.periods(lenient=lenient))
    if timing.period is None:
        timing = gain_times.by_time(table, topology, _link_keys(ue, sbs, None))
    by_time = f". If the rows are for different times, name that column: {table.remedy(time='...')}"
    shown = (*(WHEN_ROLES if timing.period is not None else ()), "ue", "sbs", role)
    return GainCells(
        name=table.name,
        short_name=table.short_name,
        ues=ues,
        stations=stations,
        ue=ue,
        sbs=sbs,
        values=table.numbers(role, may_be_thousands=False),
        unit=UNIT_OF_ROLE[role],
        place=lambda row: f"row {table.lines[row]}",
        remedy=lambda other: table.remedy(**{other: table.taken[role]}),
        columns={name: table.heading(name) for name in shown if name in table},
        period=timing.period,
        step_s=timing.step_s,
        notes=tuple(table.notes),
        unread=table.unread(),
        if_repeated="" if "period" in table else f'{by_time}, or {{ period = "..." }}',
    )


def _take_values(table: Table, topology: Topology) -> str:
    """The role of the column with the gains. `h` comes last, as it is more often a height."""

    def quality(role: str) -> tuple[int, bool]:
        found = table.found(role)
        if found == USUAL and headings.spelling(table.header[table.fitting[role][0]]) == "h":
            return ABSENT - 1, True
        return found, found == NAMED and role == "gain"

    if all(table.found(role) == ABSENT for role in UNIT_OF_ROLE) and table.fitting["received"]:
        if topology.sent_power_w is None:
            heading = table.header[table.fitting["received"][0]]
            raise InputError(f"{table.name}: {heading!r} is a received power, and no gain. {_SENT}")
        table.fitting["gain_db"] = table.fitting["received"]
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
    if cells.matrix:
        known = {axis: _ids(side) for axis, side in (("ue", ues), ("sbs", stations)) if side}
        matrix = gain_cells.settled(cells.name, cells.matrix, known)
        cells = cells if matrix.axes == cells.matrix.axes else cells.laid_out(matrix)
    gain = cells.linear()
    ue_ids, ue = _match(cells, cells.ues, cells.ue, ues, "UE")
    sbs_ids, sbs = _match(cells, cells.stations, cells.sbs, stations, "SBS")
    by_period = cells.period is not None  # a gain of 0 then says that the UE is there, and stays
    is_first, gain = _one_gain_a_link(cells, gain)
    used = np.flatnonzero(is_first & (ue >= 0) & (sbs >= 0) & ((gain > 0) | by_period))
    if isinstance(stations, SiteFile) and stations.merged:
        # Rows that became one SBS leave a UE several gains to it, of which the strongest counts.
        used = used[least_few(_link_keys(ue, sbs, cells.period)[used], -gain[used], 1)]
    if cells.period is not None and cells.step_s:
        gain_times.warn_if_mostly_empty(cells.name, cells.period, cells.step_s)
    links = Links(ue, sbs, gain).take(used)
    period = None if cells.period is None else cells.period[used]
    reading = _reading(cells, links.gain[links.gain > 0], int((~is_first).sum()))
    return Gains(links, ue_ids, sbs_ids, reading, period, cells.step_s)


def _link_keys(ue: Ints, sbs: Ints, period: Ints | None) -> Ints:
    """Equal for the rows of one link in one period."""
    pair = (ue << 32) | sbs
    return pair if period is None else (period << 32) | np.unique(pair, return_inverse=True)[1]


def _ids(side: SiteFile | list[str]) -> list[str]:
    return side.every_id if isinstance(side, SiteFile) else side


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
                f"{labels:,} {what}s and that file has {len(_ids(side)):,}. topology.gain_axes "
                "says what its rows and columns stand for"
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


def _one_gain_a_link(cells: GainCells, gain: Floats) -> tuple[Bools, Floats]:
    """Each link's first row in a period, and the gains. Rows in one step of time are averaged."""
    is_first = np.ones(len(gain), bool)
    if cells.matrix and cells.matrix.period_of_row is None:
        return is_first, gain
    keys = _link_keys(cells.ue, cells.sbs, cells.period)
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if not len(repeats):
        return is_first, gain
    if not cells.step_s:
        first, again = order[repeats[0] : repeats[0] + 2].tolist()
        cause = f"this UE and SBS already have a gain on {cells.place(first)}"
        raise cells.error(again, cause + cells.if_repeated)
    is_first[order[repeats + 1]] = False
    starts = np.flatnonzero(is_first[order])
    means = gain.copy()
    means[order[starts]] = np.add.reduceat(gain[order], starts) / np.diff(starts, append=len(gain))
    return is_first, means


def _reading(cells: GainCells, gain: Floats, averaged: int) -> Reading:
    notes = [_UNITS[cells.unit]]
    if cells.matrix and cells.period is not None:
        axes = zip(cells.matrix.shape, cells.matrix.axes, strict=True)
        sizes = " × ".join(counted(size, gain_cells.NOUNS[axis]) for size, axis in axes)
        notes = [f"a matrix of {notes[0]}, for {sizes}"]
    elif cells.matrix:
        axis = "rows" if cells.matrix.axes[0] == "ue" else "columns"
        notes = [f"a matrix of {notes[0]}, with UEs in its {axis}"]
    notes += cells.notes
    if cells.period is not None and cells.step_s:
        notes.append(
            f"{counted(int(cells.period.max()), 'period')}, {duration(cells.step_s)} apart"
        )
    if averaged:
        notes.append(
            f"{counted(averaged, 'row')} averaged with another of the same link and period"
        )
    if len(gain):
        notes.append("{:.0f} to {:.0f} dB".format(*10 * np.log10([gain.min(), gain.max()])))
    used, rows = len(gain), len(cells.values)
    return Reading(
        cells.short_name, used, rows, "link", cells.columns, notes, "gains", cells.unread
    )


def sampled(read: Gains, settings: FileSettings, *, ues: bool, stations: bool) -> Gains:
    """The samples of those sides that only the gains name."""
    links, period, ue_ids, sbs_ids = read.links, read.period, read.ue_ids, read.sbs_ids
    if ues:
        ue_ids, rows, ue = settings.sampled_rows("ues", read.reading.file, ue_ids, links.ue)
        links = Links(ue, links.sbs[rows], links.gain[rows])
        period = None if period is None else period[rows]
    if stations:
        sbs_ids, rows, sbs = settings.sampled_rows(
            "stations", read.reading.file, sbs_ids, links.sbs
        )
        links = Links(links.ue[rows], sbs, links.gain[rows])
        period = None if period is None else period[rows]
    reading = replace(read.reading, used=int(np.count_nonzero(links.gain)))
    return Gains(links, ue_ids, sbs_ids, reading, period, read.step_s)


def require_links(ues: Sites, links: Links, file: SiteFile | None, gains: object) -> None:
    unlinked = np.flatnonzero(np.bincount(links.ue, minlength=len(ues)) == 0)
    if len(unlinked):
        cause = f"UE {ues.ids[unlinked[0]]!r} has no link: {gains} gives it no gain above 0"
        if len(unlinked) > 1:
            cause += f" (nor {len(unlinked) - 1:,} more)"
        raise file.error(int(unlinked[0]), cause) if file else InputError(cause)
