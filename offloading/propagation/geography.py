"""Latitude and longitude as metres."""

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.layout import Sites

_EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_MOST_PAIRS = 40_000_000  # comparing these takes about as long as importing SciPy's tree
_PAIRS_A_BLOCK = 1 << 16


def in_metres(positions: Floats, geographic: bool) -> Floats:
    """Points whose straight-line distances are metres.

    Earth-centred coordinates need no map origin, so parties need not agree on one. Over 100 km
    the straight line is a metre shorter than the path on the ground.
    """
    if not geographic:
        return positions
    latitude, longitude = np.radians(positions[:, 0]), np.radians(positions[:, 1])
    radius = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    return np.column_stack(
        [
            radius * np.cos(latitude) * np.cos(longitude),
            radius * np.cos(latitude) * np.sin(longitude),
            radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude),
        ]
    )


def east_and_north(positions: Floats, origin: Floats) -> Floats:
    """Latitudes and longitudes on the plane that touches the Earth at `origin`, in metres."""
    latitude, longitude = np.radians(origin)
    east = [-np.sin(longitude), np.cos(longitude), 0.0]
    north = [
        -np.sin(latitude) * np.cos(longitude),
        -np.sin(latitude) * np.sin(longitude),
        np.cos(latitude),
    ]
    offsets = in_metres(positions, True) - in_metres(origin[None, :], True)
    plane: Floats = offsets @ np.array([east, north]).T
    return plane


def around(offsets: Floats, origin: Floats) -> Floats:
    """Latitudes and longitudes at these metres east and north of `origin`; good for a town."""
    latitude = np.radians(origin[0])
    flatness = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    north_radius = _EQUATOR_RADIUS_M * (1 - _ECCENTRICITY_SQUARED) / flatness**1.5
    east_radius = max(_EQUATOR_RADIUS_M / np.sqrt(flatness) * np.cos(latitude), 1.0)
    north = np.clip(origin[0] + np.degrees(offsets[:, 1] / north_radius), -90, 90)
    east = (origin[1] + np.degrees(offsets[:, 0] / east_radius) + 180) % 360 - 180
    return np.column_stack([north, east])


def middle(positions: Floats, geographic: bool = True) -> Floats:
    """The position, among those given, that lies nearest the middle of them all."""
    points = in_metres(positions, geographic)
    nearest: Floats = positions[np.linalg.norm(points - np.median(points, axis=0), axis=1).argmin()]
    return nearest


def on_one_plane(ues: Sites, stations: Sites) -> Floats | None:
    """For a map: the UEs and then the SBSs in metres, if both have positions of one kind."""
    if ues.positions is None or stations.positions is None or ues.geographic != stations.geographic:
        return None
    points = np.concatenate([ues.positions, stations.positions])
    return east_and_north(points, middle(points)) if ues.geographic else points


def nearest(ue_points: Floats, sbs_points: Floats, sbs_ids: list[str], count: int) -> Ints:
    """`count` SBSs for each UE in turn, in the order of `sbs_points`."""
    if count == len(sbs_points):
        return np.tile(np.arange(count), len(ue_points))
    if len(ue_points) * len(sbs_points) <= _MOST_PAIRS:
        found = _by_comparing(ue_points, sbs_points, count)
        if found is not None:
            return found
    from scipy.spatial import KDTree

    # In order of id, so that cells on one mast tie the same way whoever lists them.
    by_id = np.array(sorted(range(len(sbs_ids)), key=sbs_ids.__getitem__))
    places = KDTree(sbs_points[by_id]).query(ue_points, k=count, workers=-1)[1]
    return np.sort(by_id[places].reshape(len(ue_points), count), axis=1).ravel()


def _by_comparing(ue_points: Floats, sbs_points: Floats, count: int) -> Ints | None:
    """None at a tie for the last place, which is left to the tree so that size cannot sway it."""
    found, coordinates = [], sbs_points.T.copy()
    rows = max(_PAIRS_A_BLOCK // len(sbs_points), 1)
    for start in range(0, len(ue_points), rows):
        block = ue_points[start : start + rows]
        squared = np.zeros((len(block), len(sbs_points)))
        for axis, along in enumerate(coordinates):
            offset = block[:, axis, None] - along
            offset *= offset
            squared += offset
        last = np.partition(squared, count - 1)[:, count - 1, None]
        near = np.flatnonzero(squared <= last * (1 + 1e-9))
        if len(near) > count * len(block):
            return None
        found.append(near % len(sbs_points))
    return np.concatenate(found)
