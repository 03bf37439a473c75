"""When a link would have its task done, if time has a price.

Let it send σ bits a second and compute s, so that a task of R bits takes R/(σ + s). A bit then
costs λ = (β + j·σ + a·s + k·s³)/(σ + s), where j is the energy of sending one. The rent is ρ²·σ.
The best σ for a given s has a closed form, and the best s for a given σ has a + 3k·s² = λ.

As a function of σ that has at most two minima: one at which the UE computes much, and one at which
it computes next to nothing. A descent from either end finds each.
"""

from typing import TYPE_CHECKING

import numpy as np

from greenmec.offloading.basics.arrays import Floats

if TYPE_CHECKING:
    from greenmec.offloading.solvers.shares.demands import Demands

_MOST_STEPS, _LAST_STEP = 40, 1e-4  # the cost errs by about its square
_STEPS_FOR_THE_POWER = 3  # before s moves, or a poor power could push it into the other valley
_STEPS_AT_A_PACE, _TINY = 5, 1e-100


def best_times(links: "Demands", root_air: Floats, root_server: Floats) -> tuple[Floats, Floats]:
    """The minima along a first axis, and about the nats at each. The last sends most."""
    assert links.haste
    price, top_speed, easy_s = links.haste
    bits, deadline, linear = links.task_bits, links.deadline, links.linear
    cubic, top_pace = links.cubic * deadline * deadline, 1 / links.fastest_s
    on_server = root_server * links.root_server_s
    flat = root_air * root_air / links.noise + 1e-280
    rising = root_air * on_server * np.sqrt(links.rate_per_nat) / links.noise
    from_above = np.array([1.0, 0.0] if top_speed.any() else [0.0]).reshape(-1, *[1] * flat.ndim)
    speed = from_above * np.minimum(1 / easy_s, top_speed)
    root_bits, to_speed = np.sqrt(bits), 1 / np.sqrt(3 * cubic + 1e-280)
    time = np.minimum(bits / (top_pace + speed), deadline)
    nats = links.first_nats(flat / time, rising / time)
    for step in range(_MOST_STEPS):
        root_air_s = links.root_air_s(nats)
        dearer = links.joules_a_bit(nats, root_air_s) - linear  # than to compute it
        heeded = speed * from_above  # from below, it computes only once it sends at its top pace
        urge = np.sqrt(np.maximum(price + heeded * (cubic * heeded * heeded - dearer), 0.0))
        pace = root_bits * urge / (root_air * root_air_s + on_server + _TINY) - heeded
        is_free = (pace >= top_pace) | (from_above > 0)
        pace = np.minimum(np.maximum(pace, 0.0), top_pace) + _TINY
        if step >= _STEPS_FOR_THE_POWER and len(from_above) > 1:
            beyond = (price + cubic * speed * speed * speed + dearer * pace) / (pace + speed)
            speed = np.minimum(np.sqrt(np.maximum(beyond, 0.0)) * to_speed, top_speed) * is_free
        time, before = np.minimum(bits / (pace + speed), deadline), time
        nats, earlier = links.nats_nearer(nats, flat / time, rising / time), nats
        if step >= _STEPS_FOR_THE_POWER:
            moved = np.maximum(np.abs(time / before - 1), np.abs(nats / earlier - 1) / 10)
            if not np.count_nonzero(moved > _LAST_STEP):
                break
    return time, nats


def best_bits(links: "Demands", pace: Floats, joules_a_bit: Floats) -> Floats:
    """For links that send so many bits a second."""
    assert links.haste
    price, top_speed, easy_s = links.haste
    bits, cubic = links.task_bits, links.cubic * links.deadline**2
    least, speed = bits / links.deadline - pace, np.minimum(1 / easy_s, top_speed)
    for _ in range(_STEPS_AT_A_PACE):
        own = price + cubic * speed * speed * speed + (joules_a_bit - links.linear) * pace
        beyond = np.maximum(own / (pace + speed + _TINY), 0.0)
        speed = np.maximum(np.minimum(np.sqrt(beyond / (3 * cubic + 1e-200)), top_speed), least)
    return np.maximum(bits * pace / (pace + speed + _TINY), links.least_bits)
