"""What the cells and their servers use in one period, and how much of that an allocation decides.

The network's cost has three parts. The *base* is paid whatever the UEs do. A cell that could have
slept adds its *opening cost* with its first sender, and a server adds a cost for each cycle.
Solvers see only the last two, so their targets and gaps are for the cost above the base.
"""

from typing import NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.parameters import Servers
from greenmec.offloading.model.settings import Shared


def wake_j_of(settings: Shared, servers: Servers) -> Floats:
    """Where periods lie further apart than they last, each is a sample of its interval."""
    periods = settings.periods
    return servers.wake_j * (min(settings.radio.uplink_s / periods.interval_s, 1) if periods else 1)


@stored_as("upkeep")
class Upkeep(NamedTuple):
    """For each SBS. The joules are plain ones, and 0 for an SBS that is not active."""

    asleep_j: Floats
    awake_j: Floats
    waking_j: Floats  # on top of that; 0 if it was awake in the last period
    j_per_cycle: Floats
    weight: Floats
    can_sleep: Bools
    is_active: Bools

    @classmethod
    def of(cls, settings: Shared, servers: Servers, slept: Bools) -> Self:
        uplink_s, is_active = settings.radio.uplink_s, servers.active > 0
        return cls(
            servers.sleep_w * uplink_s * is_active,
            servers.idle_w * uplink_s * is_active,
            wake_j_of(settings, servers) * (slept & is_active),
            servers.server_j_per_cycle * is_active,
            np.array(servers.network_weight),
            servers.can_sleep > 0,
            is_active,
        )

    def are_awake(self, has_senders: Bools | bool) -> Bools:
        return self.is_active & (has_senders | ~self.can_sleep)

    def cells_j(self, has_senders: Bools | bool) -> Floats:
        """Without the servers' cycles."""
        return np.where(self.are_awake(has_senders), self.awake_j + self.waking_j, self.asleep_j)

    @property
    def base_cost(self) -> Floats:
        return self.weight * self.cells_j(False)

    @property
    def opening_cost(self) -> Floats:
        return self.weight * (self.cells_j(True) - self.cells_j(False))

    @property
    def cycle_cost(self) -> Floats:
        return self.weight * self.j_per_cycle
