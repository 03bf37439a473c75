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
_TINY = 1e-100


def best_times(links: "Demands", root_air: Floats, root_server: Floats) -> tuple[Floats, Floats]:
    """The minima along a first axis, and about the nats at each. The last sends most."""
    assert links.haste
    price, top_speed, easy_s = links.haste
    bits, deadline, linear = links.task_bits, links.deadline, links.linear
    cubic, top_pace = links.cubic * deadline * deadline, 1 / links.fastest_s
    on_server = root_server * links.root_server_s
    flat = root_air * root_air / links.noise + 1e-280
    rising = root_air * on_server * np.sqrt(links.rate_per_nat) / links.noise
    heeds_speed = np.array([1.0, 0.0] if top_speed.any() else [0.0]).reshape(-1, *[1] * flat.ndim)
    speed, to_speed = heeds_speed * np.minimum(1 / easy_s, top_speed), 1 / (3 * cubic + 1e-280)
    nats = links.first_nats(flat / deadline, rising / deadline)
    time, root_bits = np.zeros(1), np.sqrt(bits)
    for _ in range(_MOST_STEPS):
        root_air_s = links.root_air_s(nats)
        dearer = links.joules_a_bit(nats, root_air_s) - linear  # than to compute it
        own, heeded = price + cubic * speed * speed * speed, speed * heeds_speed
        urge = np.maximum(price + heeded * (cubic * heeded * heeded - dearer), 0.0)
        pace = root_bits * np.sqrt(urge) / (root_air * root_air_s + on_server + _TINY) - heeded
        pace = np.minimum(np.maximum(pace, 0.0), top_pace) + _TINY
        beyond = np.maximum((own + dearer * pace) / (pace + speed), 0.0)
        speed = np.minimum(np.sqrt(beyond) * np.sqrt(to_speed), top_speed)
        time, before = np.minimum(bits / (pace + speed), deadline), time
        nats, earlier = links.nats_nearer(nats, flat / time, rising / time), nats
        moved = np.maximum(np.abs(time / (before + _TINY) - 1), np.abs(nats / earlier - 1) / 10)
        if not np.count_nonzero(moved > _LAST_STEP):
            break
    return time, nats
