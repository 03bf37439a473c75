"""The kinds of UE file: with a row for each UE, for each UE and period, or for each task."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from greenmec.inputs.sites import sites, task_log, unread
from greenmec.inputs.sites.file_settings import FileSettings
from greenmec.inputs.sites.measures import DEVICE_COLUMNS, read_specs, task_sizes
from greenmec.inputs.sites.odd_names import warn_of_near_twins
from greenmec.inputs.sites.sites import Origin, SiteFile, Ues
from greenmec.inputs.sites.task_log import Arrivals
from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.sites.vocabulary import UE_COLUMNS
from greenmec.inputs.tables import headings
from greenmec.inputs.tables.columns import Table
from greenmec.inputs.tables.notation import Notation
from greenmec.inputs.tables.sources import open_source
from greenmec.inputs.tables.times import read_times
from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.periods.trajectory import Changes, UeRows

Ids = tuple[list[str], Ints]  # the UEs, and the UE of each row


def read_ues(settings: FileSettings) -> Ues:
    topology = settings.topology
    source = open_source(Path(topology.ues or ""), "ues", topology.part("ues"), limits.MAX_UES)
    vocabulary = settings.vocabulary(UE_COLUMNS, DEVICE_COLUMNS)
    table = sites.table_of(source, topology, vocabulary, limits.MAX_UES)
    task_log.take_tasks(table)
    when = None
    if (period := table.periods(lenient=settings.lenient)) is not None:
        when = Arrivals(period)
    elif task_log.is_a_log(table):
        times = read_times(table, topology, "arrival")
        table.notes += times.notes
        when = task_log.arrivals(table, times.seconds - times.seconds.min(), settings)
    elif "task" in table and _repeating_ids(table):
        when = Arrivals(np.ones(len(table.lines), np.int64))
    if when is None:
        file, bits = sites.read_ues(table, settings)
    else:
        file = by_period(table, settings, topology, when)
        bits = np.full(len(file.sites), settings.task_bits)
    unread.review(table)
    return file, bits


def by_period(
    table: Table,
    settings: FileSettings,
    notation: Notation,
    when: Arrivals,
    ues_of: Callable[[Ints], Ids] | None = None,
) -> SiteFile:
    """`ues_of` names the UEs of some rows."""
    period, are_tasks = when.period, "task" in table or "arrival" in table
    points, geographic, rows = sites.positions_of(table, settings, notation)
    if not len(rows := rows[period[rows] > 0]):
        raise InputError(f"{table.name} has no task from mobility.start to mobility.end")
    names, ue = (ues_of or (lambda some: _ues_of(table, some, are_tasks)))(rows)
    names, kept, ue = settings.sampled_rows("ues", table.name, names, ue)
    by_ue = np.argsort(ue, kind="stable")
    rows, ue = rows[kept][by_ue], ue[by_ue]
    some = None if points is None else points[rows]
    file = grouped(table, settings.topology, rows, (names, ue), some, geographic)
    rows = rows[np.lexsort((period[rows], ue))]
    bits = task_sizes(table, rows, settings.task_bits, may_be_zero=True)
    specs = read_specs(table, rows, bits)
    if "arrival" in table:
        seconds = period[rows].astype(float) * when.interval_s
        task_log.review(table, seconds, specs, queues=settings.queues)
    is_again = np.append(False, (np.diff(ue) == 0) & (np.diff(period[rows]) == 0))
    if is_again.any() and not are_tasks:
        first, again = rows[is_again.argmax() - 1 :][:2]
        raise table.error(
            again,
            f"this UE and period are already on row {table.line(first)}. If each row is a task, "
            "number them in a column task_id, and they add up",
        )
    used, firsts = len(rows), np.flatnonzero(~is_again)
    bits, specs = task_log.added_up(table, firsts, bits, specs)
    rows, ue = rows[firsts], ue[firsts]
    later = UeRows(ue, period[rows], bits, None if points is None else points[rows])
    file = with_changes(file, rows, Changes(ue, later.period.astype(float), specs))
    later = later.take(np.lexsort((ue, later.period)))
    return replace(file, later=later, used_rows=used, step_s=when.interval_s)


def _ues_of(table: Table, rows: Ints, are_tasks: bool) -> Ids:
    if table.fitting["id"] or not are_tasks:
        take_id(table)
        return table.labels("id", rows, lenient=False)
    table.notes.append("without an id column, each task is a UE's only one")
    if "id" not in table.named:
        suggest_ids(table, "each task is a UE of its own", 1)
    if "task" in table:
        return table.labels("task", rows, lenient=False)
    return [str(row + 1) for row in rows.tolist()], np.arange(len(rows))


def suggest_ids(table: Table, instead: str, least: int) -> None:
    """An unread column whose values come again, and are more than `least`."""
    for place, column in table.columns.items():
        if headings.looks_like_an_id(table.header[place]) and place not in table.taken.values():
            count = len(column.distinct()[0])
            if least < count < len(column) / 2 + 1:
                warn(
                    f"{table.name} has no id column, so {instead}. If its "
                    f"{counted(count, 'value')} of {table.header[place]!r} tell UEs apart, set "
                    f"{table.remedy(id=place)}; if not, id = false there"
                )
                return


def with_changes(file: SiteFile, rows: Ints, changes: Changes) -> SiteFile:
    if not changes.specs:
        return file
    return replace(file, changes=changes, origin=Origin.of(file.table, rows))


def _repeating_ids(table: Table) -> list[int]:
    places = table.fitting["id"]
    return [at for at in places if len(table.columns[at].distinct()[0]) < len(table.lines)]


def take_id(table: Table) -> None:
    """A column that numbers the rows is no UE's id."""
    table.fitting["id"] = _repeating_ids(table) or table.fitting["id"]
    table.take("id")


def grouped(
    table: Table,
    topology: Topology,
    rows: Ints,
    ids: Ids,
    points: Floats | None,
    geographic: bool,
) -> SiteFile:
    """The rows and their `points` are sorted by UE."""
    names, ue = ids
    limits.check_size(len(names), 0, 0, 0)
    first = np.searchsorted(ue, np.arange(len(names)))
    owners = sites.dealt_out(len(names), topology.mvnos)
    if named := sites.owners_of(table, "mvno", rows, lenient=False):
        mvnos, mvno = named
        owners = [mvnos[place] for place in mvno[first].tolist()]
        if len(moved := np.flatnonzero(mvno != mvno[first][ue])):
            earlier = table.line(rows[first[ue[moved[0]]]])
            raise table.error(rows[moved[0]], f"this UE has another MVNO on row {earlier}")
        warn_of_near_twins(table.name, owners, "owner")
    warn_of_near_twins(table.name, names, "UE")
    ues = Sites(names, owners, None if points is None else points[first], geographic)
    every_id = list(table.cells("id").distinct()[0]) if "id" in table else names
    return SiteFile(ues, table, rows[first], every_id)
