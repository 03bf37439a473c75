"""The three kinds of UE file: a row for each UE, for each UE and period, or for each position."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted, duration, listed, quantity
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.periods.changes import Changes
from greenmec.offloading.periods.course import SAME_TIME_S, Tracks, UeRows
from greenmec.offloading.periods.motion import metres_between
from greenmec.offloading.site_files import headings, positions, sites
from greenmec.offloading.site_files.columns import Table
from greenmec.offloading.site_files.odd_names import warn_of_near_twins
from greenmec.offloading.site_files.sites import Origin, SiteFile, Ues
from greenmec.offloading.site_files.sources import open_source
from greenmec.offloading.site_files.spec_columns import read_specs
from greenmec.offloading.site_files.spec_headings import DEVICE_COLUMNS
from greenmec.offloading.site_files.times import read_times
from greenmec.offloading.site_files.topology import Topology

_STEPS_A_GAP = 5  # a longer pause, in a trace's usual steps, is an absence
_FASTEST_M_S = 150.0


def read_ues(
    topology: Topology, default_bits: float, *, lenient: bool, compute: bool = False
) -> Ues:
    source = open_source(Path(topology.ues or ""), "ues", topology.part("ues"), limits.MAX_UES)
    if source.kind == "sumo":
        raise InputError(f"{source.name} is SUMO's floating car data: give it as mobility.trace")
    vocabulary = headings.UE_COLUMNS | (DEVICE_COLUMNS if compute else {})
    table = sites.table_of(source, topology, vocabulary, limits.MAX_UES)
    if (period := table.periods(lenient=lenient)) is None:
        return sites.read_ues(table, topology, default_bits, lenient=lenient)
    points, geographic, rows = positions.read(table, topology, required=False)
    file, ue = _grouped(table, topology, rows, points, geographic)
    bits = sites.task_sizes(table, rows, default_bits, may_be_zero=True)
    order = np.lexsort((ue, period[rows]))
    later = UeRows(ue, period[rows], bits, None if points is None else points[rows]).take(order)
    if len(repeats := np.flatnonzero((np.diff(later.ue) == 0) & (np.diff(later.period) == 0))):
        first, again = rows[order[repeats[0] : repeats[0] + 2]].tolist()
        raise table.error(again, f"this UE and period are already on row {table.lines[first]}")
    by_ue = np.lexsort((period[rows], ue))
    file = _with_changes(file, rows[by_ue], ue[by_ue], period[rows[by_ue]].astype(float))
    return replace(file, later=later), np.full(len(file.sites), default_bits)


def read_trace(
    path: Path,
    topology: Topology,
    default_bits: float,
    start: float | None,
    gap_s: float | None,
    *,
    compute: bool = False,
) -> tuple[Ues, float]:
    """The UEs, and the usual time between two rows of one. Times then count from `start`."""
    source = open_source(path, "ues", topology.part("ues"), limits.MAX_LINKS)
    vocabulary = headings.TRACE_COLUMNS | (DEVICE_COLUMNS if compute else {})
    table = sites.table_of(source, topology, vocabulary, limits.MAX_LINKS)
    _leave_out_empty_steps(table)
    points, geographic, rows = positions.read(table, topology, required=True)
    assert points is not None
    if geographic and np.ptp(points[rows, 1]) > 180:  # so that no track goes round the Earth
        points[:, 1] = (points[:, 1] - points[rows[0], 1] + 180) % 360 - 180 + points[rows[0], 1]
    time, notes = read_times(table)
    file, ue = _grouped(table, topology, rows, points, geographic)
    order = np.lexsort((time[rows], ue))
    rows, ue = _without_repeats(table, rows[order], ue[order], time, points)
    time = time[rows] - (time[rows].min() if start is None else start)
    if time.max() < 0:
        raise InputError(f"{table.name} ends {duration(-time.max())} before mobility.start")
    steps = np.where(np.diff(ue) == 0, np.diff(time), np.inf)
    if np.isinf(steps).all():
        raise InputError(
            f"{table.name}: no {table.heading('id')} has more than one row, so nobody moves; "
            f"{table.present()}. Name the one that tells UEs apart: {table.remedy(id='...')}"
        )
    step_s = float(f"{np.median(steps[np.isfinite(steps)]):.6g}")
    gap_s = _STEPS_A_GAP * step_s if gap_s is None else gap_s
    joined = np.append(steps <= gap_s + SAME_TIME_S, False)
    _warn_of_leaps(table, rows, points[rows], np.where(joined[:-1], steps, np.inf), geographic)
    notes.append(f"{duration(float(np.ptp(time)))} in steps of about {quantity(step_s, 's', 3)}")
    if gaps := int((np.isfinite(steps) & ~joined[:-1]).sum()):
        notes.append(
            f"absent in {counted(gaps, 'gap')} of over {duration(gap_s)} (mobility.max_gap_s)"
        )
    bits = sites.task_sizes(table, rows, default_bits, may_be_zero=True)
    tracks = Tracks(ue, time, points[rows], bits, joined.astype(np.int64))
    file = replace(_with_changes(file, rows, ue, time), later=tracks, notes=tuple(notes))
    return (file, np.full(len(file.sites), default_bits)), step_s


def _with_changes(file: SiteFile, rows: Ints, ue: Ints, when: Floats) -> SiteFile:
    if not (specs := read_specs(file.table, rows)):
        return file
    return replace(file, changes=Changes(ue, when, specs), origin=Origin.of(file.table, rows))


def _leave_out_empty_steps(table: Table) -> None:
    """SUMO writes a row with nothing but the time where the roads are empty."""
    others = [cells for at, cells in table.columns.items() if at not in table.fitting["time"]]
    filled = [row for row, cells in enumerate(zip(*others, strict=True)) if any(cells)]
    if others and 0 < len(filled) < len(table.lines):
        table.lines = [table.lines[row] for row in filled]
        table.columns = {at: [cells[row] for row in filled] for at, cells in table.columns.items()}


def _grouped(
    table: Table, topology: Topology, rows: Ints, points: Floats | None, geographic: bool
) -> tuple[SiteFile, Ints]:
    """The UEs in the order in which they first appear, and the UE of each of the rows."""
    candidates = table.fitting["id"]
    repeating = [at for at in candidates if len(set(table.columns[at])) < len(table.lines)]
    table.fitting["id"] = repeating or candidates  # a column that numbers the rows is no UE's id
    table.take("id")
    names = table.names("id", rows.tolist(), lenient=False)
    number: dict[str, int] = {}
    ue = np.array([number.setdefault(name, len(number)) for name in names])
    limits.check_size(len(number), 0, 0, 0)
    first = np.unique(ue, return_index=True)[1]
    owners = sites.dealt_out(len(number), topology.mvnos)
    if named := sites.owners_of(table, "mvno", rows, lenient=False):
        owners = [named[place] for place in first.tolist()]
        for place, (owner, one) in enumerate(zip(named, ue.tolist(), strict=True)):
            if owner != owners[one]:
                earlier = table.lines[rows[first[one]]]
                raise table.error(rows[place], f"this UE has another MVNO on row {earlier}")
        warn_of_near_twins(table.name, owners, "owner")
    at_first = None if points is None else points[rows[first]]
    ues = Sites(list(number), owners, at_first, geographic)
    return SiteFile(ues, table, rows[first], table.cells("id")), ue


def _without_repeats(
    table: Table, rows: Ints, ue: Ints, time: Floats, points: Floats
) -> tuple[Ints, Ints]:
    again = np.flatnonzero((np.diff(ue) == 0) & (np.diff(time[rows]) <= SAME_TIME_S)) + 1
    if len(moved := again[(points[rows[again]] != points[rows[again - 1]]).any(axis=1)]):
        lines = [str(table.lines[row]) for row in np.sort(rows[moved])]
        warn(
            f"{table.name}: a UE is in a second place at one time on {counted(len(moved), 'row')} "
            f"({listed(lines)}), left out. If {table.heading('id')} does not tell UEs "
            f"apart, set {table.remedy(id='...')}"
        )
    return np.delete(rows, again), np.delete(ue, again)


def _warn_of_leaps(
    table: Table, rows: Ints, points: Floats, steps: Floats, geographic: bool
) -> None:
    speed = metres_between(points[:-1], points[1:], geographic) / steps
    if leaps := int((speed > _FASTEST_M_S).sum()):
        worst = int(speed.argmax())
        cause = (
            f"this UE comes from row {table.lines[rows[worst]]} at {speed[worst]:,.0f} m/s "
            f"({counted(leaps, 'step')} above {_FASTEST_M_S:g} m/s in all). The rows are kept: "
            "check the positions, the id, and the unit and zone of the times"
        )
        warn(str(table.error(int(rows[worst + 1]), cause)))
