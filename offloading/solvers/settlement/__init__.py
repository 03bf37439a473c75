"""The settlement: the best times and powers for links that are already chosen.

With the links fixed the problem is convex, and only the floor ties the cells together. So at one
price μ on the floor each cell shares its time alone, and `floor.py` searches for the μ at which a
mix of two such answers just meets the floor. Every method, baseline and policy settles this way.

Whoever knows the gains shares a cell exactly, in `cells.py`. An InP does not know them, and shares
it by the MVNOs' value curves instead.
"""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, total
from greenmec.offloading.model.radio import longest_time, rate
from greenmec.offloading.model.settings import Radio, Task
from greenmec.offloading.solvers.settlement.cells import TimeSharing
from greenmec.offloading.solvers.settlement.floor import Effort, FloorSearch, Point, mix

_TO_ROUNDING = Effort(precision=1e-11, most_probes=200)


class Settlement(NamedTuple):
    """For each UE: its time, its power, and the price of time in its cell."""

    time: Floats
    power: Floats
    cell_price: Floats


def settle(radio: Radio, task: Task, cell: Ints, snr: Floats, bits: Floats) -> Settlement:
    """Given each UE's cell, SNR per watt and task. Short of the floor, they send all they can."""
    if not len(cell):
        return Settlement(np.zeros(0), np.zeros(0), np.zeros(0))
    order = np.lexsort((-snr, cell))
    snr, bits = snr[order], bits[order]
    cells, search, shares = TimeSharing(radio, cell[order], snr, bits), FloorSearch(), []
    floor, local = task.min_throughput_bits, task.local_j_per_bit
    floor_price: float | None = 0.0
    while floor_price is not None:
        shares.append(share := cells.share(local + floor_price))
        sent = total(rate(radio, snr, share.power) * share.time)
        # Counted from the energy of no offloading, which could be large enough to swamp the rest.
        energy = total(share.power * share.time) - local * sent
        search.points.append(Point(floor_price, energy, sent))
        floor_price = search.next_probe(floor, cells.highest_value, _TO_ROUNDING)
    mixture = search.mixture(floor)
    short, enough = shares[mixture.short], shares[mixture.enough]
    time, power = mix(radio, snr, short[:2], enough[:2], mixture.share_of_enough)
    time = np.minimum(time, longest_time(radio, bits, rate(radio, snr, power)))
    power = np.where(time > 0, power, radio.power_min_w)
    place = np.argsort(order)
    return Settlement(time[place], power[place], enough.price[place])
