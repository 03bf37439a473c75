"""The closed forms of Algorithms 1 and 2, as read in docs/explanation/admm.md."""

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, Runs, sum_by, total


def best_times(b: Floats, curvature: float, longest: Floats) -> Floats:
    """(34): on each link, the time z that minimises curvature/2·z² + b·z."""
    return np.minimum(np.maximum(b * (-1 / curvature), 0.0), longest)


def choose_links(b: Floats, curvature: float, longest: Floats, ues: Runs) -> tuple[Ints, Floats]:
    """(33), (34): each UE's link and time that minimise curvature/2·z² + b·z."""
    z = best_times(b, curvature, longest)
    link = ues.argmin((curvature / 2 * z + b) * z)
    return link, z[link]


def project_on_floor(point: Floats, rates: Floats, floor: float) -> tuple[Floats, float]:
    """(30), (32): the nearest G with Σ r·G ≥ floor, and how far along r it lies from `point`."""
    shortfall = floor - total(rates * point)
    if shortfall <= 0 or (norm := total(rates * rates)) == 0:
        return point, 0.0
    return point + shortfall / norm * rates, shortfall / norm


def shrink_to_fit(time: Floats, cell: Ints, load: Floats, capacity: float) -> Floats:
    """The times, scaled down alike in each cell whose load is above its capacity."""
    return time * (capacity / np.maximum(load, capacity))[cell]


def project_on_cells(
    point: Floats, cell: Ints, capacity: float, guess: Floats
) -> tuple[Floats, Floats]:
    """Algorithm 2: the nearest y ≥ 0 with Σ y ≤ capacity in each cell, and each cell's level.

    y = max(point − level, 0). (50) gives the level from the links that stay positive; repeating it
    until that set settles is Newton's method, which from the second pass on only rises. `guess`,
    one level a cell, changes the number of passes only.
    """

    def level_of(active: Floats) -> Floats:
        excess = sum_by(cell, point * active, len(guess)) - capacity
        return excess / np.maximum(sum_by(cell, active, len(guess)), 1.0)

    active = point > guess[cell]
    level = np.maximum(level_of(active.astype(np.float64)), 0.0)
    while True:
        above = point - level[cell]
        still_active = above > 0
        if still_active.tobytes() == active.tobytes():
            return np.maximum(above, 0.0), level
        active = still_active
        level = np.maximum(level_of(active.astype(np.float64)), level)
