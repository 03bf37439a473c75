"""Devices and servers, as one vector a parameter. The defaults are the paper's model."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.layout import Specs
from greenmec.offloading.model.settings import Shared

_MISS_FACTOR = 10.0


@stored_as("devices")
@dataclass(frozen=True)
class Devices:
    """One entry a UE."""

    cycles_per_bit: Floats
    deadline_s: Floats
    cpu_hz: Floats
    local_j_per_bit: Floats
    kappa: Floats
    power_min_w: Floats
    power_max_w: Floats
    energy_weight: Floats
    splittable: Floats  # 1 or 0
    miss_penalty_j: Floats
    handover_j: Floats

    @classmethod
    def of(cls, settings: Shared, specs: Specs, bits: Floats) -> Self:
        devices = cls(**_filled(DEVICE_KEYS, settings, specs, len(bits)))
        if np.isnan(devices.miss_penalty_j).any():
            usual = devices.local_energy(bits) * _MISS_FACTOR
            usual += devices.power_max_w * devices.deadline_s
            penalty = np.where(np.isnan(devices.miss_penalty_j), usual, devices.miss_penalty_j)
            return cls(**vars(devices) | {"miss_penalty_j": penalty})
        return devices

    def take(self, rows: Ints) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def bits_on_time(self) -> Floats:
        """The most that each can compute itself by its deadline."""
        return self.cpu_hz * self.deadline_s / self.cycles_per_bit

    def local_energy(self, bits: Floats) -> Floats:
        """At the slowest speed that is on time, or else at the top speed."""
        cycles = self.cycles_per_bit * bits
        speed = np.minimum(cycles / self.deadline_s, self.cpu_hz)
        return self.local_j_per_bit * bits + self.kappa * cycles * speed * speed


@stored_as("servers")
@dataclass(frozen=True)
class Servers:
    """One entry an SBS."""

    server_hz: Floats
    bandwidth_hz: Floats

    @classmethod
    def of(cls, settings: Shared, specs: Specs, count: int) -> Self:
        return cls(**_filled(SERVER_KEYS, settings, specs, count))


DEVICE_KEYS = tuple(field.name for field in fields(Devices))
SERVER_KEYS = tuple(field.name for field in fields(Servers))
_WITHOUT_EFFECT_ALONE = ("cycles_per_bit", "miss_penalty_j")


def defaults(settings: Shared) -> dict[str, float]:
    """That of `miss_penalty_j` depends on the task."""
    radio = settings.radio
    return {
        "cycles_per_bit": 100.0,
        "deadline_s": radio.uplink_s,
        "cpu_hz": np.inf,
        "local_j_per_bit": settings.task.local_j_per_bit,
        "kappa": 0.0,
        "power_min_w": radio.power_min_w,
        "power_max_w": radio.power_max_w,
        "energy_weight": 1.0,
        "splittable": 1.0,
        "miss_penalty_j": np.nan,
        "handover_j": 0.0,
        "server_hz": np.inf,
        "bandwidth_hz": radio.bandwidth_hz,
    }


def departures(settings: Shared, specs: Specs) -> list[str]:
    """The names whose values make the problem another than the paper's."""
    usual = defaults(settings)
    return [
        name
        for name, column in specs.items()
        if name not in _WITHOUT_EFFECT_ALONE and ((column != usual[name]) & ~np.isnan(column)).any()
    ]


def refusal(solver: str, keys: Sequence[str], remedy: str) -> InputError:
    """By a solver that would ignore the values of these `keys`, which depart."""
    return InputError(
        f"{solver} solves the paper's model only, and under [compute] "
        f"{', '.join(keys)} {'departs' if len(keys) == 1 else 'depart'} from it: {remedy}"
    )


def _filled(keys: tuple[str, ...], settings: Shared, specs: Specs, count: int) -> Specs:
    """A parameter that nobody gave takes no memory."""
    usual = defaults(settings)
    return {
        name: np.where(np.isnan(specs[name]), usual[name], specs[name])
        if name in specs
        else np.broadcast_to(usual[name], count)
        for name in keys
    }
