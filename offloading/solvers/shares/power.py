"""The power at which a link sends each bit, as nats: ln(1 + P·g)."""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.solvers.bound import excess

_NEWTON_STEPS, _LAST_STEP = 12, 3e-3  # the error after a step is about its square


class Powers(NamedTuple):
    """Those columns of `Demands`. The best nats x solve eˣ(x − 1) + 1 = flat + rising·√x."""

    rate_per_nat: Floats
    noise: Floats
    least_nats: Floats
    most_nats: Floats
    root_server_s: Floats
    bit_cost: Floats

    @property
    def fastest_s(self) -> Floats:
        """For a bit, with the whole cell and at the greatest power."""
        return 1 / (self.rate_per_nat * self.most_nats) + self.root_server_s**2

    def a_bit(self, nats: Floats) -> tuple[Floats, Floats]:
        """Its √z, and its joules."""
        root_air_s = 1 / np.sqrt(self.rate_per_nat * nats)
        return root_air_s, self.noise * np.expm1(nats) * root_air_s * root_air_s + self.bit_cost

    def best(self, flat: Floats, rising: Floats) -> Floats:
        flat = flat + 1e-290
        nats = self.guess(flat, rising)
        for _ in range(_NEWTON_STEPS):
            nats, before = self.nearer(nats, flat, rising), nats
            if not np.count_nonzero(np.abs(nats - before) > _LAST_STEP * nats):
                break
        return nats

    def guess(self, flat: Floats, rising: Floats) -> Floats:
        nats = np.log1p((flat + rising * np.sqrt(self.most_nats)) ** 0.6)
        return np.minimum(np.maximum(nats, self.least_nats), self.most_nats)

    def nearer(self, nats: Floats, flat: Floats, rising: Floats) -> Floats:
        """A step of Newton's method on the logarithms."""
        have, extra = excess(nats), rising * np.sqrt(nats)
        want = flat + extra
        slope = nats * nats * np.exp(nats) / have - 0.5 * extra / want
        moved = nats * (want / have) ** (1 / slope)
        return np.minimum(np.maximum(moved, self.least_nats), self.most_nats)
