"""Fading from one period to the next: Gauss-Markov, with Jakes' correlation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Floats, Ints, matches
from greenmec.offloading.propagation.channel import Channel

_LIGHT_M_S = 299_792_458.0


def correlation(metres: Floats, carrier_hz: float) -> Floats:
    """Between the fading at two places this far apart."""
    if not metres.any():
        return np.ones(len(metres))
    from scipy.special import j0  # slow to import, and only UEs that move need it

    values: Floats = j0(2 * np.pi * metres * carrier_hz / _LIGHT_M_S)
    return values


@dataclass(frozen=True)
class Fading:
    """Of each link in one period. The links are sorted."""

    pair: Ints
    amplitude: NDArray[np.complex128]  # CN(0, 1)
    power: Floats  # its squared modulus

    @classmethod
    def first(cls, channel: Channel, ue: Ints, sbs: Ints) -> "Fading":
        """As in a run of one period."""
        power = channel.first_fading(ue, sbs)
        return cls((ue << 32) | sbs, np.sqrt(power).astype(np.complex128), power)

    def following(
        self, channel: Channel, period: int, ue: Ints, sbs: Ints, likeness: Floats
    ) -> "Fading":
        """`likeness` is each link's correlation with its last period. A new link starts afresh."""
        radius, angle = (
            draws.unit_interval(draws.numbered(channel.keys(f"fading/{part}", ue, sbs), period))
            for part in ("radius", "angle")
        )
        amplitude = np.sqrt(-np.log(radius)) * np.exp(2j * np.pi * angle)
        pair = (ue << 32) | sbs
        kept, before = matches(pair, self.pair)
        like = likeness[kept]
        amplitude[kept] = like * self.amplitude[before] + np.sqrt(1 - like**2) * amplitude[kept]
        power = amplitude.real**2 + amplitude.imag**2
        power[kept[like == 1]] = self.power[before[like == 1]]  # to the last bit
        return Fading(pair, amplitude, power)
