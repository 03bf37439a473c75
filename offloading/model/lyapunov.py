"""The two weights of drift-plus-penalty: V, which trades energy for delay, and Y, for the budget.

Unless V is given, a UE's is its mean task times its MVNO's *patience*, which follows the target
delay. By Little's law, the seconds that tasks stay add up to their delays. So in each period the
patience falls if the MVNO's tasks have stayed longer than the arrivals are allowed to, and rises if
not. It goes by where the queues are heading, since to overshoot and then work off a backlog at a
high price can cost ten times the energy.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, ratio, sum_by
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.model.parameters import Devices
from greenmec.offloading.model.settings import Shared

_MEMORY = 1000  # periods, of a UE's mean arrivals
# Y is a mean arrival squared over a period's budget, times these. A higher step keeps the budget
# sooner, at a longer backlog.
_FOR_EACH_BUDGET_OWED, _LEAST_Y = 0.3, 1e-9
# A *window* is as long as the target delay. Gains are on ln(patience), for an error of one window.
_WINDOWS_OF_THE_RATE, _WINDOWS_OF_THE_LEVEL, _WINDOWS_AHEAD = 4.0, 1.0, 3.0
_GAIN, _LONGEST_STEP = 0.4, 1.5
_A_DROP = 10.0  # counts as a task with so many times the target delay
_FIRST_PRICE = 3.0  # times a task's energy; one that is too high wastes less than one too low
_DEAREST = 1e5  # times all that a task could use; an overload then raises its price no further
_MOST_PATIENCE = 1e40


@stored_as("backlog/weights")
class Weights(NamedTuple):
    """For each UE."""

    debt_j: Floats  # the virtual queue of what it has used beyond its budget
    mean_bits: Floats  # that arrive in a period
    mean_tasks: Floats
    # The same for all UEs of an MVNO, and 0 if V is given.
    patience: Floats  # in bit/J; 0 until the first arrival
    window: Floats  # the tasks that arrive in one, of late
    level: Floats  # their delay over the target, of late

    @classmethod
    def first(cls, ues: int) -> Self:
        return cls._make(np.zeros((len(cls._fields), ues)))

    def prices(self, settings: Shared, devices: Devices, bits: Floats) -> tuple[Floats, Floats]:
        """What a joule counts in the cost, and what a bit costs that is left waiting."""
        queues, radio = settings.queues, settings.radio
        assert queues and settings.periods
        v = self.patience * ratio(self.mean_bits, self.mean_tasks) + (queues.v or 0.0)
        # With no V to divide by, any constant will do.
        unit = np.where(v > 0, v, settings.task.bits**2 / (radio.power_max_w * radio.uplink_s))
        budget_j = devices.power_budget_w * settings.periods.interval_s
        squared = self.mean_bits * self.mean_bits
        y = _FOR_EACH_BUDGET_OWED * squared * self.debt_j / (budget_j * budget_j)
        least = _LEAST_Y * (squared + 1) / (devices.power_max_w * devices.deadline_s)
        return (np.where(v > 0, v * devices.energy_weight, least) + y) / unit, bits / unit

    def with_arrivals(
        self, settings: Shared, ues: Sites, period: int, bits: Floats, tasks: Floats
    ) -> Self:
        assert settings.queues and settings.periods
        means = self._replace(
            mean_bits=self.mean_bits + (bits - self.mean_bits) / min(period, _MEMORY),
            mean_tasks=self.mean_tasks + (tasks - self.mean_tasks) / min(period, _MEMORY),
        )
        if settings.queues.v is not None:
            return means
        pooled, periods = _by_mvno(ues), _target_s(settings) / settings.periods.interval_s
        memory = min(period, max(_WINDOWS_OF_THE_RATE * periods, 1.0))
        window = self.window + (pooled(tasks) * periods - self.window) / memory
        devices = Devices.filled(settings, ues.specs, len(bits))
        size = ratio(means.mean_bits, means.mean_tasks)
        alone_j, on_air_j = devices.local_energy(size), devices.power_max_w * devices.deadline_s

        def pricing_a_task_at(joules: Floats) -> Floats:
            return ratio(pooled(size), pooled(devices.energy_weight * joules * (size > 0)))

        usual_j = np.where(alone_j > 0, np.minimum(alone_j, on_air_j), on_air_j)
        first = pricing_a_task_at(_FIRST_PRICE * usual_j)
        first *= np.maximum(window / pooled(np.ones(len(bits))), 1.0)
        own = np.clip(self.patience, pricing_a_task_at(_DEAREST * (alone_j + on_air_j)), None)
        patience = np.where(self.patience > 0, np.minimum(own, _MOST_PATIENCE), first)
        return means._replace(patience=patience, window=window)

    def after(
        self,
        settings: Shared,
        ues: Sites,
        *,
        overspent_j: Floats,
        stayed_s: Floats,
        arrived: Floats,
        dropped: Floats,
        done: Floats,
        is_free: Bools,
    ) -> Self:
        """`dropped` and `done` count tasks. A UE `is_free` if it has used and left nothing."""
        assert settings.queues and settings.periods
        owing = self._replace(debt_j=np.maximum(self.debt_j + overspent_j, 0.0))
        if settings.queues.v is not None:
            return owing
        pooled, window = _by_mvno(ues), np.maximum(self.window, 1.0)
        spent = pooled(stayed_s / _target_s(settings) + _A_DROP * dropped) / window
        allowed = pooled(arrived) / window
        growth = pooled(arrived - done - dropped) / window
        # Short queues answer within a period, and not only after a window.
        half_a_period = min(settings.periods.interval_s / _target_s(settings), 1.0) / 2
        gain = _GAIN / np.clip(self.level * self.level, half_a_period, 1.0)
        step = gain * (spent - allowed + _WINDOWS_AHEAD * growth)
        # Where nothing can be saved, patience would grow without end and be slow to come back.
        may_save = pooled(np.where(is_free, 0.0, 1.0)) > 0
        step = np.clip(step, -_LONGEST_STEP * may_save, _LONGEST_STEP)
        level = (self.level + spent / _WINDOWS_OF_THE_LEVEL) / (1 + allowed / _WINDOWS_OF_THE_LEVEL)
        # Nearly exp(-step), which would differ in the last bit from one CPU to another.
        return owing._replace(patience=self.patience * (2 - step) / (2 + step), level=level)


def _by_mvno(ues: Sites) -> Callable[[Floats], Floats]:
    """Gives each UE the sum over its MVNO's."""
    numbers = {owner: number for number, owner in enumerate(dict.fromkeys(ues.owners))}
    mvno = np.fromiter(map(numbers.__getitem__, ues.owners), np.int64, len(ues))
    return lambda values: sum_by(mvno, values, len(numbers))[mvno]


def _target_s(settings: Shared) -> float:
    assert settings.queues and settings.periods
    return settings.queues.target_s(settings.periods.interval_s)
