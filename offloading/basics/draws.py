"""Random numbers that depend only on the seed and on what they are for.

A draw is a hash of names, not the next value of a stream. So a party that holds only its own UEs
draws the same fading as a launcher that holds them all, in any NumPy release.
"""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from greenmec.offloading.basics.arrays import Floats, Ints

Keys = NDArray[np.uint64]


def keys(seed: int, purpose: str, names: Iterable[str]) -> Keys:
    digests = (blake2b(f"{seed}/{purpose}/{name}".encode(), digest_size=8) for name in names)
    return np.frombuffer(b"".join(digest.digest() for digest in digests), dtype="<u8")


def random_bits(key: Keys) -> Keys:
    """64 of them a key, through SplitMix64's mixing function."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


def unit_interval(key: Keys) -> Floats:
    """One number in (0, 1) a key."""
    return ((random_bits(key) >> np.uint64(12)).astype(np.float64) + 0.5) / 2.0**52


def numbered(key: Keys, number: Ints | int) -> Keys:
    """The key of one draw among many for the same purpose."""
    return key + np.atleast_1d(number).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)


def hashes(numbers: Ints) -> Keys:
    """Keys for whole numbers, where no seed is wanted: to break ties, or to tell sets apart."""
    return random_bits(numbered(np.ones(1, np.uint64), numbers))


def uniform(seed: int, purpose: str, count: int, low: float = 0.0, high: float = 1.0) -> Floats:
    return low + (high - low) * unit_interval(numbered(keys(seed, purpose, [""]), np.arange(count)))


def normal(seed: int, purpose: str, count: int) -> Floats:
    radius = np.sqrt(-2 * np.log(uniform(seed, f"{purpose}/radius", count)))
    values: Floats = radius * np.cos(uniform(seed, f"{purpose}/angle", count, 0, 2 * np.pi))
    return values
