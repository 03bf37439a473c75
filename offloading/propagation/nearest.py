"""Each UE's nearest SBSs."""

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints

_MOST_PAIRS = 40_000_000  # comparing these takes about as long as importing SciPy's tree
_PAIRS_A_BLOCK = 1 << 16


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
