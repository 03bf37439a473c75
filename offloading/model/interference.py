"""Which cells hear which UEs, and how far that raises their noise.

Cell j hears the mean, over the period, of what is sent to the other cells on its channel. Its
*rise* is its noise with that interference over its noise without, and so is at least 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, sum_by
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.layout import Layout


@stored_as("hearing")
@dataclass(frozen=True)
class Hearing:
    """Of some UEs. What several such sets cause adds up."""

    channel: Ints  # of each SBS
    # For each pair of a UE and an SBS that hears it, sorted by UE.
    ue: Ints
    sbs: Ints
    rise: Floats  # for each joule that the UE radiates in the period

    @classmethod
    def of(cls, layout: Layout, noise_w: Floats, uplink_s: float) -> Self:
        heard, names = layout.heard, layout.stations.channels
        assert heard is not None and names
        channel = np.unique(names, return_inverse=True)[1]
        return cls(channel, heard.ue, heard.sbs, heard.gain / (noise_w * uplink_s)[heard.sbs])

    def on_links(self, ue: Ints, sbs: Ints) -> "Crosstalk":
        """Each link is one of the pairs."""
        pair = ((self.ue << 32) | self.sbs).searchsorted((ue << 32) | sbs)
        group = np.unique((self.ue << 32) | self._channel_heard, return_inverse=True)[1]
        return Crosstalk(self, group, pair)

    @cached_property
    def _channel_heard(self) -> Ints:
        return self.channel[self.sbs]

    def caused(self, cell: Ints, joules: Floats) -> Floats:
        """What is added to each SBS's rise, if each UE radiates these joules to this cell."""
        target = cell[self.ue]
        disturbs = (self.channel[cell][self.ue] == self._channel_heard) & (target != self.sbs)
        return sum_by(self.sbs, self.rise * joules[self.ue] * disturbs, len(self.channel))


@dataclass(frozen=True)
class Crosstalk:
    """A link disturbs all cells that hear its UE on its channel, but for its own."""

    hearing: Hearing
    group: Ints  # of each pair: its UE and its channel
    pair: Ints  # of each link

    def caused(self, joules: Floats) -> tuple[Floats, Floats]:
        """What is added to each SBS's rise if each link radiates these; and for each link, the part
        of that which its own UE adds to its own cell."""
        hearing = self.hearing
        added = sum_by(self.group[self.pair], joules, len(self.group))[self.group]
        added[self.pair] = np.maximum(added[self.pair] - joules, 0.0)
        added *= hearing.rise
        return sum_by(hearing.sbs, added, len(hearing.channel)), added[self.pair]

    def tolls(self, toll: Floats, own: Floats | float = 0.0) -> Floats:
        """What each link pays for a joule, if each SBS charges this for a rise of 1.

        A UE does not pay the part of a toll that is for the sake of its `own` link to that SBS.
        """
        paid = toll[self.hearing.sbs]
        paid[self.pair] = np.maximum(paid[self.pair] - own, 0.0)
        paid *= self.hearing.rise
        in_all = sum_by(self.group, paid, 0)[self.group[self.pair]]
        return np.maximum(in_all - paid[self.pair], 0.0)
