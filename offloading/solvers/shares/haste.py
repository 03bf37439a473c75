"""When a link would have its task done, if time has a price.

Let it send σ bits a second and compute s, so that a task of R bits takes R/(σ + s). A bit then
costs λ = (β + j·σ + a·s + k·s³)/(σ + s), where j is the energy of sending one. The rent is ρ²·σ.
The best σ for a given s has a closed form, and the best s for a given σ has a + 3k·s² = λ.

As a function of σ that has at most two minima: one at which the UE computes much, and one at which
it computes next to nothing. A descent from either end finds each.
"""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.solvers.shares.power import Powers

_MOST_STEPS, _STEPS_AT_A_PACE, _TINY = 40, 5, 1e-100


class Care(NamedTuple):
    last_step: float  # the cost errs by less than its square
    steps_for_the_power: int  # before s moves, or a poor power could push it into the other valley


FOR_A_BOUND, FOR_AN_ANSWER = Care(1e-4, 3), Care(3e-2, 1)


class Computing(NamedTuple):
    """For each link, its UE's task and processor. The last three are those of `Haste`."""

    bits: Floats
    deadline: Floats
    linear: Floats  # a
    cubic: Floats  # k
    price: Floats
    top_speed: Floats
    easy_s: Floats

    def best_times(
        self, powers: Powers, root_air: Floats, on_server: Floats, care: Care
    ) -> tuple[Floats, Floats]:
        """The minima along a first axis, and the nats at each. The last sends most."""
        bits, deadline, linear, cubic, price, top_speed, easy_s = self
        flat = root_air * root_air / powers.noise + 1e-280
        rising = root_air * on_server * np.sqrt(powers.rate_per_nat) / powers.noise
        # There is one minimum if to compute a first bit costs less than to send it.
        may_split, has_two = top_speed.any(), (top_speed * (linear > powers.bit_cost)).any()
        first_step = care.steps_for_the_power if has_two else 0
        from_above = np.array([1.0, 0.0] if has_two else [1.0]).reshape(-1, *[1] * flat.ndim)
        speed, top_pace = from_above * np.minimum(1 / easy_s, top_speed), 1 / powers.fastest_s
        time, root_bits = np.minimum(bits / (top_pace + speed), deadline), np.sqrt(bits)
        nats = powers.guess(flat / time, rising / time)
        for step in range(_MOST_STEPS):
            root_air_s, joules = powers.a_bit(nats)
            heeded = speed * from_above  # from below, it computes only once it sends flat out
            urge = np.maximum(price + heeded * (cubic * heeded * heeded + linear - joules), 0.0)
            pace = root_bits * np.sqrt(urge) / (root_air * root_air_s + on_server + _TINY) - heeded
            may_compute = (pace >= top_pace) | (from_above > 0)
            pace = np.minimum(np.maximum(pace, 0.0), top_pace) + _TINY
            if may_split and step >= first_step:
                speed = self._better_speed(speed, pace, joules) * may_compute
            time, before = np.minimum(bits / (pace + speed), deadline), time
            nats, earlier = powers.nearer(nats, flat / time, rising / time), nats
            if step >= max(first_step, 1):
                moved = np.maximum(np.abs(time / before - 1), np.abs(nats / earlier - 1) / 10)
                if not np.count_nonzero(moved > care.last_step):
                    break
        return time, nats

    def best_bits(self, pace: Floats, joules: Floats) -> Floats:
        """For links that send so many bits a second, at so many joules each."""
        pace, speed = pace + _TINY, np.minimum(1 / self.easy_s, self.top_speed)
        least = self.bits / self.deadline - pace
        for _ in range(_STEPS_AT_A_PACE):
            speed = np.maximum(self._better_speed(speed, pace, joules), least)
        return self.bits * pace / (pace + speed)

    def _better_speed(self, speed: Floats, pace: Floats, joules: Floats) -> Floats:
        """A step of Dinkelbach's method."""
        own = self.price + self.cubic * speed * speed * speed
        beyond = np.maximum((own + (joules - self.linear) * pace) / (pace + speed), 0.0)
        return np.minimum(np.sqrt(beyond) / np.sqrt(3 * self.cubic + 1e-280), self.top_speed)
