"""Latitude and longitude as metres."""

import numpy as np

from offloading.arrays import Floats

_EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3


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
