"""Whether some links fit into a cell together, and the shares that they then hold.

Each link adds x/D times the outer product of (√z, √c) to its cell's symmetric 2×2 matrix, where it
sends x bits that each take z seconds on the air and c on the server. They fit exactly if the larger
eigenvalue, the cell's *load*, is at most 1. The eigenvector points along (√π, √ν), and gives every
link's split of its deadline. Without a server the load is Σ a/D, as in (8).
"""

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, sum_by

_ALMOST_RIGHT_ANGLE = np.pi / 2 - 1e-7  # air is never quite free

Needs = Floats  # the last axis has a matrix's three entries: air, both and server


def needs_of(bits: Floats, root_air_s: Floats, root_server_s: Floats, deadline: Floats) -> Needs:
    air, server = bits / deadline * root_air_s, bits / deadline * root_server_s
    return np.array([air * root_air_s, air * root_server_s, server * root_server_s]).T


def needs_by(cell: Ints, needs: Needs, cells: int) -> Needs:
    return np.array([sum_by(cell, column, cells) for column in needs.T]).T


def load_of(needs: Needs) -> Floats:
    air, both, server = needs.T
    load: Floats = (air + server) / 2 + np.hypot((air - server) / 2, both)
    return load


def fit(needs: Needs) -> Bools:
    return load_of(needs) <= 1 + 1e-12


def angle_of(needs: Needs) -> Floats:
    """Of the eigenvector: 0 where only air is needed, and a right angle for only the server."""
    air, both, server = needs.T
    return within_quadrant(np.arctan2(2 * both, air - server) / 2)


def within_quadrant(angle: Floats) -> Floats:
    return np.minimum(np.maximum(angle, 0.0), _ALMOST_RIGHT_ANGLE)
