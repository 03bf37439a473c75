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

    @cached_property
    def _channel_heard(self) -> Ints:
        return self.channel[self.sbs]

    def caused(self, cell: Ints, joules: Floats) -> Floats:
        """What is added to each SBS's rise, if each UE radiates these joules to this cell."""
        target = cell[self.ue]
        disturbs = (self.channel[cell][self.ue] == self._channel_heard) & (target != self.sbs)
        return sum_by(self.sbs, self.rise * joules[self.ue] * disturbs, len(self.channel))
