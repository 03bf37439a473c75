"""Notice positions that are probably mistakes."""

import numpy as np

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.wording import counted, listed
from greenmec.offloading.propagation.geography import in_metres
from greenmec.offloading.site_files.readers import SiteFile

FAR_M = 50_000.0
_TIMES_THE_USUAL = 10


def _centre(positions: Floats, geographic: bool) -> Floats:
    return np.asarray(np.median(in_metres(positions, geographic), axis=0))


def warn_of_strays(file: SiteFile) -> None:
    """A stray lies over 50 km from the middle, and ten times as far out as the median row."""
    sites = file.sites
    if sites.positions is None:
        return
    centre = _centre(sites.positions, sites.geographic)
    distance = np.linalg.norm(in_metres(sites.positions, sites.geographic) - centre, axis=1)
    far = np.flatnonzero(distance > max(FAR_M, _TIMES_THE_USUAL * float(np.median(distance))))
    if len(far):
        named = [
            f"{sites.ids[site]} (row {file.line(site)}, {distance[site] / 1000:,.0f} km)"
            for site in far[np.argsort(-distance[far], kind="stable")]
        ]
        warn(
            f"{file.table.path}: {counted(len(far), 'stray row')} far from the rest: "
            f"{listed(named)}. They are kept; topology.bounding_box would leave them out"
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
        return
    apart = f"the UEs lie {gap(own) / 1000:,.0f} km from the nearest SBS of {stations.table.path}"
    if gap(own[:, ::-1]) <= FAR_M:
        axes = "latitude and longitude" if geographic else "x and y"
        raise ues.error(0, f"{apart}: {axes} are swapped in one of the two files")
    warn(f"{ues.table.path}: {apart}")
