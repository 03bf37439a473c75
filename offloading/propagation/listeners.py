"""Which cells hear a UE whose gains are drawn, and an allowance for the cells that are left out.

On each channel that a UE may send on, its nearest cells hear it. A cell makes up for all farther
UEs by hearing each of the nearer ones a little louder. How much follows from the cells alone: they
stand in for the UEs, as if each one's UEs radiated as much as any other's. So an MVNO needs no UEs
but its own, and what several MVNOs cause still adds up.
"""

import math
from functools import cached_property

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, changes, distinct
from greenmec.offloading.basics.limits import MAX_LINKS, refuse_above
from greenmec.offloading.model.layout import Links, Sites
from greenmec.offloading.model.settings import ALL_CELLS_HEAR_UP_TO, Radio, Shared
from greenmec.offloading.propagation.channel import Channel, links_from_positions, mean_gain
from greenmec.offloading.propagation.geography import in_metres

# The allowance is 1 + _SAFETY / √count times the expected rest, since the fewer UEs carry it, the
# more their sum varies. 3GPP's rest is small, but a rare line of sight can multiply it. These cover
# 95% of the cells in benchmarks/hearing.py.
_SAFETY = {"paper": 4.0, "3gpp-umi": 11.0}
_THINNING = 4  # from one ring of far cells to the next
_PAIRS_A_BLOCK = 1 << 20


class Listeners:
    def __init__(self, stations: Sites, settings: Shared) -> None:
        assert settings.interference and stations.channels and stations.positions is not None
        self._radio, cells = settings.radio, len(stations)
        self._points = in_metres(stations.positions, stations.geographic)
        names, channel = np.unique(stations.channels, return_inverse=True)
        usual = cells if cells <= ALL_CELLS_HEAR_UP_TO else 32 if len(names) == 1 else 16
        self.count = max(settings.interference.heard_by or usual, settings.links_per_ue or cells)
        self.are_the_links = (settings.links_per_ue or cells) >= cells
        self._group: Ints = channel * (cells > self.count)
        # In order of id, so that no tie and no sum depends on who lists the cells.
        order = np.lexsort((np.array(stations.ids), self._group))
        self._members = np.split(order, np.flatnonzero(changes(self._group[order]))[1:])

    def pairs(self, ue_points: Floats, links: Links) -> tuple[Ints, Ints]:
        """The UE and SBS of each, sorted. They include these sorted links."""
        uses = distinct((self._group[links.sbs] << 32) | links.ue)
        group, senders = uses >> 32, uses & 0xFFFFFFFF
        widths = np.minimum(np.bincount(self._group), self.count)
        remedy = "lower interference.heard_by or topology.links_per_ue"
        refuse_above(MAX_LINKS, int(widths[group].sum()), "pairs that hear each other", remedy)
        found, starts = [links.pairs], np.flatnonzero(changes(group))
        for number, ues in zip(group[starts], np.split(senders, starts)[1:], strict=True):
            cells = self._members[number]
            if len(cells) > self.count:
                cells = cells[_nearest(ue_points[ues], self._points[cells], self.count)[1]]
            found.append(((ues[:, None] << 32) | cells).ravel())
        pairs = distinct(np.concatenate(found))
        return pairs >> 32, pairs & 0xFFFFFFFF

    def heard(self, drawn: Links, links: Links) -> Links:
        """From the gains drawn for `pairs`. A link keeps the draw that it has."""
        gain = drawn.gain.copy()
        gain[drawn.pairs.searchsorted(links.pairs)] = links.gain
        return Links(drawn.ue, drawn.sbs, gain + self.allowance[drawn.sbs])

    @cached_property
    def allowance(self) -> Floats:
        """What each SBS adds to the gain of every UE that it hears."""
        allowance = np.zeros(len(self._points))
        for cells in (cells for cells in self._members if len(cells) > self.count):
            far, near = _far_and_near(self._radio, self._points[cells], self.count)
            allowance[cells] = far / np.maximum(near, 1)
        return allowance * (1 + _SAFETY[self._radio.model] / math.sqrt(self.count))


def _nearest(points: Floats, among: Floats, count: int) -> tuple[Floats, Ints]:
    """For each point a row of rising distances, and one of places."""
    from scipy.spatial import KDTree  # slow to import, and only large networks need it

    distance, place = KDTree(among).query(points, k=count, workers=-1)
    return np.reshape(distance, (-1, count)), np.reshape(place, (-1, count))


def _far_and_near(radio: Radio, points: Floats, count: int) -> tuple[Floats, Ints]:
    """For each cell, the sum of the far cells' mean gains to it, and how many others are near.

    Each ring beyond those is summed over a thinner sample of the cells, so the time is near linear.
    """
    from scipy.spatial import KDTree

    spread_evenly = points[KDTree(points, leafsize=1).indices]
    far, near = np.zeros(len(points)), np.full(len(points), -1)
    blocks = np.array_split(np.arange(len(points)), 1 + len(points) * count // _PAIRS_A_BLOCK)
    for rows in blocks:
        near += np.bincount(_nearest(points[rows], points, count)[1].ravel(), minlength=len(points))
    for rows in blocks:
        # Fewer have a cell at the rim among their nearest, so for it the far ones begin sooner.
        covered, sample = np.minimum(near[rows, None] + 1.0, count), spread_evenly
        while covered[0] < len(points) * (1 - 1e-9):
            width = len(sample) if len(sample) <= _THINNING * count else count
            # By rank and not by distance, so that every cell counts once, also on a shared mast.
            reach = np.maximum(len(points) / len(sample) * np.arange(1, width + 1), covered)
            gain = mean_gain(radio, _nearest(points[rows], sample, width)[0])
            far[rows] += (gain * np.diff(reach, prepend=covered)).sum(axis=1)
            covered, sample = reach[:, -1:], sample[_THINNING // 2 :: _THINNING]
    return far, near


def links_and_heard(ues: Sites, stations: Sites, settings: Shared) -> tuple[Links, Links | None]:
    """Of a single period, from positions."""
    links = links_from_positions(ues, stations, settings)
    if not settings.interference:
        return links, None
    if (listeners := Listeners(stations, settings)).are_the_links:
        return links, links
    assert ues.positions is not None
    channel, points = Channel(ues, stations, settings), in_metres(ues.positions, ues.geographic)
    ue, sbs = listeners.pairs(points, links)
    gain = channel.gains(ue, sbs, channel.lengths(points, ue, sbs), channel.first_fading(ue, sbs))
    return links, listeners.heard(Links(ue, sbs, gain), links)
