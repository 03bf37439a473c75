"""A period as a learner sees it: arrays of one shape in every period, with values from 0 to 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.model.layout import Links

Observation = dict[str, NDArray[np.float32]]


@dataclass(frozen=True)
class Encoding:
    """Neither scale depends on a draw, so what was learnt on one seed holds for the next."""

    ues: int
    stations: int
    snr_per_gain: float  # at the greatest power
    usual_bits: float

    def observe(self, links: Links, bits: Floats, rows: Ints) -> Observation:
        gains, tasks = (
            np.zeros((self.ues, self.stations), np.float32),
            np.zeros(self.ues, np.float32),
        )
        root = (self.snr_per_gain * links.gain) ** 0.25  # makes a logistic curve of the decibels
        gains[rows[links.ue], links.sbs] = root / (1 + root)
        tasks[rows] = self.scaled(bits)
        return {"gains": gains, "tasks": tasks}

    def scaled(self, bits: Floats) -> Floats:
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


def allowed(observation: Observation) -> NDArray[np.int8]:
    """UEs × choices. Staying local is the last, and always allowed."""
    gains = observation["gains"]
    mask = np.ones((len(gains), gains.shape[1] + 1), np.int8)
    mask[:, :-1] = gains > 0
    return mask
