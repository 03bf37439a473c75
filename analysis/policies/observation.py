"""A period as a learner sees it: arrays of one shape in every period, with values from 0 to 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greenmec.analysis.policies.network import LOCAL, Network, unlinked_in
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.model.parameters import (
    DEVICE_KEYS,
    INFRASTRUCTURE_KEYS,
    PARAMETERS,
    SERVER_KEYS,
    value_under,
)
from greenmec.offloading.model.settings import Shared

Observation = dict[str, NDArray[np.float32]]


@dataclass(frozen=True)
class Encoding:
    """No scale depends on a draw, so what was learnt on one seed holds for the next."""

    ues: int
    stations: int
    snr_per_gain: float  # at the greatest power
    usual_bits: float
    usual: dict[str, float]  # under [compute], the value of each key that shows as 0.5
    usual_wait: float | None = None  # under [queues], the price of waiting that shows as 0.5

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = {"gains": (self.ues, self.stations), "tasks": (self.ues,)}
        further: dict[str, tuple[int, ...]] = {
            "devices": (self.ues, len(self.usual.keys() & DEVICE_KEYS)),
            "servers": (self.stations, len(self.usual.keys() & SERVER_KEYS)),
            "last_cells": (self.ues, self.stations),
        }
        if "idle_w" in self.usual:
            further["slept"] = (self.stations,)
        if self.usual_wait:
            further["queues"] = (self.ues, 3)
        return shapes | further if self.usual else shapes

    def observe(self, network: Network) -> Observation:
        seen = {name: np.zeros(shape, np.float32) for name, shape in self.shapes.items()}
        links, rows = network.links, network.rows
        root = (self.snr_per_gain * links.gain) ** 0.25  # makes a logistic curve of the decibels
        seen["gains"][rows[links.ue], links.sbs] = root / (1 + root)
        seen["tasks"][rows] = self._scaled(network.bits)
        if self.usual:
            seen["devices"][rows] = _features(vars(network.devices), self.usual)
            seen["servers"][:] = _features(vars(network.servers), self.usual)
            sent = network.last_cells != LOCAL
            seen["last_cells"][rows[sent], network.last_cells[sent]] = 1
        if "slept" in seen:
            seen["slept"][:] = network.slept
        if alone := unlinked_in(network):
            seen["tasks"][alone.rows] = self._scaled(alone.bits)
        if self.usual_wait:
            devices = network.devices
            root = np.sqrt(devices.wait_j_per_bit / devices.energy_weight / self.usual_wait)
            columns = self._long(network.bits), self._scaled(network.arrivals), root / (1 + root)
            seen["queues"][rows] = np.column_stack(columns)
            if alone:
                seen["queues"][alone.rows, 0] = self._long(alone.bits)
        return seen

    def _long(self, bits: Floats) -> Floats:
        """Only a logarithm tells a hundred tasks from a thousand."""
        doublings: Floats = np.log2(1 + bits / self.usual_bits)
        return doublings / (doublings + 4)

    def _scaled(self, bits: Floats) -> Floats:
        return bits / (bits + self.usual_bits)

    def cells_in(self, action: Any) -> Ints:
        """Each UE's SBS, or `stations` for staying local."""
        given = np.asarray(action)
        if given.shape != (self.ues,):
            raise InputError(f"an action has shape ({self.ues},), not {given.shape}")
        if given.dtype.kind not in "iu" or not 0 <= given.min() <= given.max() <= self.stations:
            raise InputError(
                f"an action holds integers: an SBS from 0 to {self.stations - 1}, or "
                f"{self.stations} for staying local"
            )
        return given.astype(np.int64)


def usual_values(settings: Shared, departures: Sequence[str]) -> dict[str, float]:
    """A recent parameter shows only where it is used, so that what was learnt before still fits."""
    return {
        key: value_under(settings, row.default if row.typical is None else row.typical)
        for key, row in PARAMETERS.items()
        if not row.is_recent
        or key in departures
        or (settings.infrastructure and key in INFRASTRUCTURE_KEYS)
    }


def _features(columns: dict[str, Floats], usual: dict[str, float]) -> Floats:
    """v / (v + usual), in a form that gives 1 for an infinite speed."""
    return np.column_stack(
        [1 - 1 / (1 + columns[key] / usual[key]) for key in usual if key in columns]
    )


def allowed(observation: Observation) -> NDArray[np.int8]:
    """UEs × choices. Staying local is the last, and always allowed."""
    gains = observation["gains"]
    mask = np.ones((len(gains), gains.shape[1] + 1), np.int8)
    mask[:, :-1] = gains > 0
    return mask
