"""The two weights of drift-plus-penalty: V, which trades energy for delay, and Y, for the budget.

Unless V is given, each UE steers its own towards the target delay.
"""

from typing import NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, ratio
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.parameters import Devices
from greenmec.offloading.model.settings import Shared

_MEMORY = 1000  # periods, of a UE's mean arrivals
_DEBT = 0.1  # Y, for a debt of one period's budget, in mean arrivals squared over that budget
_LEAST_WEIGHT = 1e-9  # on the same scale, so that even free energy is not wasted


@stored_as("backlog/weights")
class Weights(NamedTuple):
    """For each UE."""

    v: Floats  # 0 until its first arrival, and if the scenario gives V
    debt_j: Floats  # the virtual queue of what it has used beyond its budget
    mean_bits: Floats  # that arrive in a period
    mean_tasks: Floats

    @classmethod
    def first(cls, ues: int) -> Self:
        return cls._make(np.zeros((len(cls._fields), ues)))

    def prices(self, settings: Shared, devices: Devices, bits: Floats) -> tuple[Floats, Floats]:
        """What a joule counts in the cost, and what a bit costs that is left waiting."""
        queues, radio = settings.queues, settings.radio
        assert queues and settings.periods
        v = self.v if queues.v is None else np.full(len(bits), queues.v)
        # With no V to divide by, any constant will do.
        unit = np.where(v > 0, v, settings.task.bits**2 / (radio.power_max_w * radio.uplink_s))
        budget_j = devices.power_budget_w * settings.periods.interval_s
        squared = self.mean_bits * self.mean_bits
        y = _DEBT * squared * self.debt_j / (budget_j * budget_j)
        least = _LEAST_WEIGHT * (squared + 1) / (devices.power_max_w * devices.deadline_s)
        return (np.where(v > 0, v * devices.energy_weight, least) + y) / unit, bits / unit

    def with_arrivals(self, settings: Shared, devices: Devices, period: int, bits: Floats) -> Self:
        share = 1 / min(period, _MEMORY)
        mean_bits = self.mean_bits + share * (bits - self.mean_bits)
        mean_tasks = self.mean_tasks + share * ((bits > 0) - self.mean_tasks)
        v = self.v
        if settings.queues and settings.queues.v is None:
            first = ratio(bits * bits, devices.energy_weight * devices.local_energy(bits) + 1e-9)
            v = np.where(v > 0, v, first)
        return self._replace(v=v, mean_bits=mean_bits, mean_tasks=mean_tasks)

    def after(
        self,
        settings: Shared,
        devices: Devices,
        *,
        energy_j: Floats,
        j_per_bit: Floats,
        stayed_s: Floats,
        arrived: Bools,
        dropped: Floats,
    ) -> Self:
        assert settings.periods
        budget_j = devices.power_budget_w * settings.periods.interval_s
        return self._replace(debt_j=np.maximum(self.debt_j + energy_j - budget_j, 0.0))
