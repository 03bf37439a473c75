"""The two kinds of UE file: with a row for each UE, or for each UE and period."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from greenmec.inputs.sites import positions, sites
from greenmec.inputs.sites.odd_names import warn_of_near_twins
from greenmec.inputs.sites.sites import Origin, SiteFile, Ues
from greenmec.inputs.sites.spec_columns import DEVICE_COLUMNS, read_specs
from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.sites.vocabulary import UE_COLUMNS
from greenmec.inputs.tables.columns import Table
from greenmec.inputs.tables.sources import open_source
from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.periods.trajectory import Changes, UeRows


def read_ues(
    topology: Topology, default_bits: float, *, lenient: bool, compute: bool = False
) -> Ues:
    source = open_source(Path(topology.ues or ""), "ues", topology.part("ues"), limits.MAX_UES)
    vocabulary = UE_COLUMNS | (DEVICE_COLUMNS if compute else {})
    table = sites.table_of(source, topology, vocabulary, limits.MAX_UES)
    if (period := table.periods(lenient=lenient)) is None:
        return sites.read_ues(table, topology, default_bits, lenient=lenient)
    points, geographic, rows = positions.read(table, topology, required=False)
    take_id(table)
    names, ue = table.labels("id", rows, lenient=False)
    by_ue = np.argsort(ue, kind="stable")
    rows, ue = rows[by_ue], ue[by_ue]
    points = None if points is None else points[rows]
    file = grouped(table, topology, rows, (names, ue), points, geographic)
    bits = sites.task_sizes(table, rows, default_bits, may_be_zero=True)
    order = np.lexsort((ue, period[rows]))
    later = UeRows(ue, period[rows], bits, points).take(order)
    if len(repeats := np.flatnonzero((np.diff(later.ue) == 0) & (np.diff(later.period) == 0))):
        first, again = rows[order[repeats[0] : repeats[0] + 2]].tolist()
        raise table.error(again, f"this UE and period are already on row {table.lines[first]}")
    by_ue = np.lexsort((period[rows], ue))
    file = with_changes(file, rows[by_ue], ue[by_ue], period[rows[by_ue]].astype(float))
    return replace(file, later=later), np.full(len(file.sites), default_bits)


def with_changes(file: SiteFile, rows: Ints, ue: Ints, when: Floats) -> SiteFile:
    if not (specs := read_specs(file.table, rows)):
        return file
    return replace(file, changes=Changes(ue, when, specs), origin=Origin.of(file.table, rows))


def take_id(table: Table) -> None:
    """A column that numbers the rows is no UE's id."""
    candidates = table.fitting["id"]
    repeating = [at for at in candidates if len(table.columns[at].distinct()[0]) < len(table.lines)]
    table.fitting["id"] = repeating or candidates
    table.take("id")


def grouped(
    table: Table,
    topology: Topology,
    rows: Ints,
    ids: tuple[list[str], Ints],
    points: Floats | None,
    geographic: bool,
) -> SiteFile:
    """`ids` are the UEs, and the UE of each row. The rows and their `points` are sorted by UE."""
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
