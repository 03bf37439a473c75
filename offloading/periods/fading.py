"""Rayleigh fading as a UE moves: by Jakes' model, or by a Gauss-Markov chain.

The amplitude's correlation is J0(2π · way gone / wavelength), and the power's is its square. At 3.5
GHz that falls to 0 after 3.3 cm, returns to 0.16 at 5.2 cm, and stays below 0.1 from 6 cm on.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Floats, Ints, distinct, matches
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.propagation.channel import Channel

_LIGHT_M_S = 299_792_458.0
_PATHS = 64  # one for each bit of a draw. The correlation is off by up to about 1 / _PATHS.
_LINKS_AT_ONCE = 4096


def correlation(metres: Floats, carrier_hz: float) -> Floats:
    """Between the fading at two places this far apart."""
    if not metres.any():
        return np.ones(len(metres))
    from scipy.special import j0  # slow to import, and only UEs that move need it

    values: Floats = j0(2 * np.pi * metres * carrier_hz / _LIGHT_M_S)
    return values


def jakes_power(
    channel: Channel, ue_keys: draws.Keys, ue: Ints, sbs: Ints, gone_m: Floats, carrier_hz: float
) -> Floats:
    """Each link's squared amplitude, once each UE has gone so far. The links are sorted by UE.

    The amplitude is a sum of sinusoids, from scatterers spread evenly around the UE. It depends on
    the way gone alone, so its correlation is J0 over any distance, and needs no state. Each link
    adds the UE's waves with signs of its own, which spares it a sine for each.
    """
    power, link_keys = channel.first_fading(ue, sbs), channel.keys("fading/signs", ue, sbs)
    for part in _blocks(ue, np.flatnonzero(gone_m[ue] > 0)):
        own = ue[part[:, 0]]
        keys, likeness = ue_keys[own, None], correlation(gone_m[own], carrier_hz)[:, None]
        angle = np.pi / _PATHS * (np.arange(_PATHS) + draws.unit_interval(keys))
        start = 2 * np.pi * draws.unit_interval(draws.numbered(keys, np.arange(1, _PATHS + 1)))
        now = start + 2 * np.pi * gone_m[own, None] * carrier_hz / _LIGHT_M_S * np.cos(angle)
        octets = draws.random_bits(link_keys[part]).astype("<u8").view(np.uint8)
        sign = (2 * np.unpackbits(octets).view(np.int8) - 1).astype(float).reshape(*part.shape, -1)
        # What the sum remembers of its own start is replaced by the fading of the first period.
        real, imaginary = (
            np.einsum("ulp,up->ul", sign, wave(now) - likeness * wave(start)) / np.sqrt(_PATHS)
            for wave in (np.cos, np.sin)
        )
        power[part] = (real + likeness * np.sqrt(power[part])) ** 2 + imaginary**2
    return power


def _blocks(ue: Ints, links: Ints) -> Iterator[Ints]:
    """These links, with a row for each UE."""
    counts = np.bincount(ue[links])
    for width in distinct(counts[counts > 0]).tolist():
        rows = links[counts[ue[links]] == width].reshape(-1, width)
        yield from np.array_split(rows, min(1 + rows.size // _LINKS_AT_ONCE, len(rows)))


@stored_as("fading")
@dataclass(frozen=True)
class Fading:
    """The Gauss-Markov chain of each link, which has Jakes' correlation over one period only."""

    pair: Ints  # sorted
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
