"""The three input tables: UEs, stations and gains."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted, listed
from greenmec.offloading.model.layout import Links, Sites
from greenmec.offloading.site_files.columns import Table
from greenmec.offloading.site_files.topology import Topology

_POSITIONS = {
    "x": ["x", "x_m", "easting"],
    "y": ["y", "y_m", "northing"],
    "latitude": ["latitude", "lat", "latitude_deg", "lat_deg"],
    "longitude": ["longitude", "lon", "lng", "long", "longitude_deg", "lon_deg"],
}
UE_COLUMNS = {
    "id": ["id", "ue", "ue_id", "user_id", "user"],
    "mvno": ["mvno"],
    "bits": ["bits", "task_bits"],
    **_POSITIONS,
}
STATION_COLUMNS = {
    "id": ["id", "sbs", "sbs_id", "site_id", "station_id", "station", "site"],
    "inp": ["inp"],
    **_POSITIONS,
}
GAIN_COLUMNS = {
    "ue": ["ue", "ue_id", "user_id", "user"],
    "sbs": ["sbs", "sbs_id", "site_id", "station_id", "station", "site"],
    "gain": ["gain", "h"],
    "gain_db": ["gain_db", "h_db"],
}


@dataclass(frozen=True)
class SiteFile:
    """The rows of a UE or station file that lie inside the bounding box."""

    sites: Sites
    table: Table
    rows: Ints
    outside: frozenset[str] = frozenset()

    def line(self, site: int) -> int:
        return self.table.lines[int(self.rows[site])]

    def error(self, site: int, cause: str) -> InputError:
        return self.table.error(int(self.rows[site]), cause)


def dealt_out(count: int, owners: int) -> list[str]:
    return [str(row % owners + 1) for row in range(count)]


def numbered(count: int) -> list[str]:
    return [str(row + 1) for row in range(count)]


def read_ues(path: Path, topology: Topology, default_bits: float) -> tuple[SiteFile, Floats]:
    named = {str(role): name for role, name in topology.ue_columns.items()}
    table = Table.read(path, UE_COLUMNS, named, limits.MAX_UES, topology.encoding)
    file = _sites(table, "mvno", topology.mvnos, topology)
    if "bits" not in table:
        return file, np.full(len(file.sites), default_bits)
    bits = table.numbers("bits")
    table.reject("bits", (bits < 1) | (bits > limits.MAX_BITS), "but a task has 1 to 1e18 bits")
    return file, bits[file.rows]


def read_stations(path: Path, topology: Topology) -> SiteFile:
    named = {str(role): name for role, name in topology.station_columns.items()}
    table = Table.read(path, STATION_COLUMNS, named, limits.MAX_STATIONS, topology.encoding)
    return _sites(table, "inp", topology.inps, topology)


def _sites(table: Table, owner: str, owners: int, topology: Topology) -> SiteFile:
    count = len(table.lines)
    ids = table.names("id") if "id" in table else numbered(count)
    first_row: dict[str, int] = {}
    for row, name in enumerate(ids):
        if first_row.setdefault(name, row) != row:
            raise table.error(row, f"id {name!r} is already on row {table.lines[first_row[name]]}")
    axes = _axes(table)
    positions = _positions(table, axes) if axes else None
    inside = _inside_box(table, axes, positions, topology)
    rows = np.flatnonzero(inside)
    sites = Sites(
        [ids[row] for row in rows],
        np.array(table.names(owner), object)[rows].tolist()
        if owner in table
        else dealt_out(len(rows), owners),
        None if positions is None else positions[rows],
        "latitude" in axes,
    )
    return SiteFile(sites, table, rows, frozenset(ids[row] for row in np.flatnonzero(~inside)))


def _axes(table: Table) -> tuple[str, ...]:
    pairs = [("latitude", "longitude"), ("x", "y")]
    for pair in pairs:
        if all(axis in table for axis in pair):
            return pair
    for pair in pairs:
        if any(axis in table for axis in pair):
            for axis in pair:
                table.require(axis)
    return ()


def _positions(table: Table, axes: tuple[str, ...]) -> Floats:
    geographic = "latitude" in axes
    columns = [table.numbers(axis, may_be_thousands=not geographic) for axis in axes]
    if geographic:
        latitude, longitude = np.abs(columns)
        swapped = latitude.max() <= 180 and longitude.max() <= 90
        hint = ": are latitude and longitude swapped?" if swapped else ""
        table.reject("latitude", latitude > 90, f"outside -90 to 90{hint}")
        table.reject("longitude", longitude > 180, "outside -180 to 180")
    else:
        for axis, values in zip(axes, columns, strict=True):
            table.reject(axis, np.abs(values) > 1e9, "more than a million kilometres away")
    return np.column_stack(columns)


def _inside_box(
    table: Table, axes: tuple[str, ...], positions: Floats | None, topology: Topology
) -> Bools:
    inside = np.ones(len(table.lines), dtype=bool)
    for axis, (low, high) in topology.bounding_box.items():
        if positions is None or axis not in axes:
            raise InputError(f"topology.bounding_box limits {axis}, which {table.path} lacks")
        values = positions[:, axes.index(axis)]
        above, below = values >= low, values <= high
        inside &= above & below if low <= high else above | below
    if not inside.any():
        raise InputError(f"no row of {table.path} lies inside topology.bounding_box")
    if not inside.all():
        lines = [str(table.lines[row]) for row in np.flatnonzero(~inside)]
        warn(
            f"{table.path}: topology.bounding_box keeps {counted(int(inside.sum()), 'row')} "
            f"and leaves out {len(lines):,} (rows {listed(lines)})"
        )
    return inside


def read_gains(
    path: Path,
    topology: Topology,
    ues: list[str],
    stations: list[str] | None,
    outside: tuple[frozenset[str], frozenset[str]] = (frozenset(), frozenset()),
) -> tuple[Links, list[str]]:
    """The links, and the SBS ids they count in: `stations`, or else the ids in the file.

    Gains of the UEs and SBSs in `outside` go with the rows that the bounding box left out.
    """
    named = {str(role): name for role, name in topology.gain_columns.items()}
    table = Table.read(path, GAIN_COLUMNS, named, limits.MAX_LINKS, topology.encoding)
    gain = _linear_gains(table, in_db="gain_db" in named or "gain" not in table)
    sbs_names = table.names("sbs")
    stations = list(dict.fromkeys(sbs_names)) if stations is None else stations
    ue = _rows_of(table, table.names("ue"), ues, outside[0], "UE")
    sbs = _rows_of(table, sbs_names, stations, outside[1], "SBS")
    kept = np.flatnonzero((ue >= 0) & (sbs >= 0))
    pair = ue[kept] * len(stations) + sbs[kept]
    order = np.argsort(pair, kind="stable")
    repeats = np.flatnonzero(np.diff(pair[order]) == 0)
    if len(repeats):
        first, again = kept[order[repeats[0] : repeats[0] + 2]]
        raise table.error(again, f"this UE and SBS already have a gain on row {table.lines[first]}")
    return Links(ue, sbs, gain).take(kept[gain[kept] > 0]), stations


def _linear_gains(table: Table, in_db: bool) -> Floats:
    if in_db and "gain_db" in table:
        decibels = table.numbers("gain_db", may_be_thousands=False)
        table.reject("gain_db", decibels > 60, "too high for a gain: a path loss takes a minus")
        table.reject("gain_db", decibels < -1000, "below -1000 dB: leave the row out")
        return 10.0 ** (decibels / 10)
    gain = table.numbers("gain", may_be_thousands=False)
    table.reject("gain", gain < 0, "but a linear gain is not negative: name a dB column gain_db")
    table.reject("gain", gain > limits.MAX_GAIN, "too high for a linear gain")
    table.reject("gain", (gain > 0) & (gain < limits.MIN_GAIN), "too low: write 0 for no link")
    return gain


def _rows_of(
    table: Table, names: list[str], known: list[str], outside: frozenset[str], what: str
) -> Ints:
    index = dict.fromkeys(outside, -1) | {name: row for row, name in enumerate(known)}
    try:
        return np.array([index[name] for name in names], dtype=np.int64)
    except KeyError as error:
        (name,) = error.args
        raise table.error(names.index(name), f"there is no {what} with id {name!r}") from None


def require_links(ues: Sites, links: Links, file: SiteFile | None, gains: object) -> None:
    unlinked = np.flatnonzero(np.bincount(links.ue, minlength=len(ues)) == 0)
    if len(unlinked):
        cause = f"UE {ues.ids[unlinked[0]]!r} has no link: {gains} gives it no gain above 0"
        if len(unlinked) > 1:
            cause += f" (nor {len(unlinked) - 1:,} more)"
        raise file.error(int(unlinked[0]), cause) if file else InputError(cause)


def require_positions(file: SiteFile | None) -> None:
    if file and file.sites.positions is None:
        raise InputError(
            f"{file.table.path} has no positions, only {listed(file.table.header, 20)}: add x and "
            "y or latitude and longitude, or give topology.gains"
        )
