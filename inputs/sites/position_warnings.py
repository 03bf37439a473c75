"""Notice positions that are probably mistakes, and name the setting that settles each doubt.

Rows far from the rest, and UEs far from every SBS, are kept with a warning; `bounding_box` leaves
them out. Swapped coordinates are noticed if a latitude exceeds 90, or if swapping one file's would
bring the two files together. If both files are swapped alike, greenmec cannot otherwise tell.
"""

import numpy as np

from greenmec.inputs.sites import positions
from greenmec.inputs.sites.sites import SiteFile, numbered
from greenmec.inputs.sites.topology import Topology
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.wording import counted, listed
from greenmec.offloading.propagation.geography import in_metres, nearest

FAR_M = 50_000.0  # from the middle of its file for a stray row, or from one file to the other
_OUT_OF_REACH_M = 5000.0  # from a UE to its nearest SBS
_TIMES_THE_USUAL = 10  # a stray also lies this many times as far out as the median row


def _centre(positions: Floats, geographic: bool) -> Floats:
    return np.asarray(np.median(in_metres(positions, geographic), axis=0))


def review(file: SiteFile, topology: Topology) -> None:
    if (points := file.sites.positions) is None:
        return
    _warn_of_strays(file)
    if not topology.gains:  # with gains, positions serve only the map
        _warn_of_degrees(file)
    if topology.same_position is None and not file.later:
        _warn_of_crowding(file, points)


def _warn_of_degrees(file: SiteFile) -> None:
    """Metres so small, and yet given so finely, are more likely degrees."""
    points = file.points_of_all_rows
    assert points is not None
    table = file.table
    if file.sites.geographic or "x" in table.named or "x" not in table or table.in_metres:
        return
    largest = np.array([max(axis.max(), -axis.min()) for axis in points.T])
    if largest.max() > 180 or largest.min() > 90:
        return
    extent = float(np.ptp(points, axis=0).max())
    decimals = 0 if extent < 5 else 3
    if (extent < 60 or points.min() < 0) and (points != points.round(decimals)).any():
        x, y = table.taken["x"], table.taken["y"]
        east, north = (x, y) if largest[1] <= 90 else (y, x)
        warn(
            f"{table.name}: {table.heading('x')} and {table.heading('y')} look like degrees, and "
            f"are read as metres, which puts all rows within {extent:.2g} m. If they are degrees, "
            f"set {table.remedy(longitude=east, latitude=north)}; if not, {table.remedy(x=x, y=y)}"
        )


def _warn_of_crowding(file: SiteFile, points: Floats) -> None:
    """Of any two SBSs at one position, and of at least twice as many UEs as positions."""
    distinct, name = positions.count_distinct(points), file.table.name
    if "inp" in file.table.fitting and distinct < len(points):
        warn(
            f"{name}: {positions.crowding(points).lower()}, and each row is an SBS with all the "
            f'uplink time to itself. {positions.MERGE}, and "keep" keeps the rows'
        )
    elif distinct <= len(points) / 2:
        warn(
            f"{name}: {positions.crowding(points).lower()}, as when positions are those of towns, "
            'or rows are samples over time. Each row is a UE; topology.same_position = "keep" '
            "confirms that"
        )


def _warn_of_ues_out_of_reach(ues: SiteFile, own: Floats, other: Floats) -> None:
    if np.linalg.norm(np.ptp(np.vstack([own, other]), axis=0)) <= _OUT_OF_REACH_M:
        return
    other = np.unique(other, axis=0)
    closest = nearest(own, other, numbered(len(other)), 1)
    distance = np.linalg.norm(own - other[closest], axis=1)
    if len(far := np.flatnonzero(distance > _OUT_OF_REACH_M)):
        warn(
            f"{ues.table.name}: {len(far):,} of {counted(len(own), 'UE')} lie more than "
            f"{_OUT_OF_REACH_M / 1000:g} km from every SBS: {_farthest_first(ues, far, distance)}. "
            "They are kept; topology.bounding_box would leave them out"
        )


def _farthest_first(file: SiteFile, far: Ints, distance: Floats) -> str:
    return listed(
        [
            f"{file.sites.ids[site]} (row {file.line(site)}, {distance[site] / 1000:,.0f} km)"
            for site in far[np.argsort(-distance[far], kind="stable")]
        ]
    )


def _warn_of_strays(file: SiteFile) -> None:
    sites = file.sites
    if sites.positions is None:
        return
    centre = _centre(sites.positions, sites.geographic)
    distance = np.linalg.norm(in_metres(sites.positions, sites.geographic) - centre, axis=1)
    far = np.flatnonzero(distance > max(FAR_M, _TIMES_THE_USUAL * float(np.median(distance))))
    if len(far):
        warn(
            f"{file.table.name}: {counted(len(far), 'stray row')} far from the rest: "
            f"{_farthest_first(file, far, distance)}. "
            "They are kept; topology.bounding_box would leave them out"
        )


def check_same_place(ues: SiteFile, stations: SiteFile) -> None:
    """Two files far apart are an error if swapping one's columns brings them together."""
    own, other = ues.sites.positions, stations.sites.positions
    geographic = ues.sites.geographic
    if own is None or other is None or geographic != stations.sites.geographic:
        return

    def gap(positions: Floats) -> float:
        offsets = in_metres(other, geographic) - _centre(positions, geographic)
        return float(np.linalg.norm(offsets, axis=1).min())

    if gap(own) <= FAR_M:
        _warn_of_ues_out_of_reach(ues, in_metres(own, geographic), in_metres(other, geographic))
        return
    apart = f"the UEs lie {gap(own) / 1000:,.0f} km from the nearest SBS of {stations.table.name}"
    if gap(own[:, ::-1]) <= FAR_M:
        axes = "latitude and longitude" if geographic else "x and y"
        tables = (file.table for file in (ues, stations) if "position" in file.table)
        remedy = "".join(
            f"; {table.section}.coordinate_order says which is first" for table in tables
        )
        raise ues.error(0, f"{apart}: {axes} are swapped in one of the two files{remedy}")
    warn(f"{ues.table.name}: {apart}. Check {ues.table.setting} and topology.bounding_box")


def warn_of_a_small_square(file: SiteFile, side_m: float) -> None:
    """The other side is generated in a square, which may reach few of this file's rows."""
    extent = float(positions.extent_m(file.sites).max())
    if extent > max(_TIMES_THE_USUAL * side_m, _OUT_OF_REACH_M):
        other = "SBSs" if "mvno" in file.table.fitting else "UEs"
        warn(
            f"{file.table.name} spans {extent / 1000:,.0f} km, but the {other} are generated in "
            f"{side_m:,g} m around its middle: set topology.area_m or topology.bounding_box"
        )
