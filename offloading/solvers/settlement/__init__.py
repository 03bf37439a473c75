"""The settlement: the best times and powers for links that are already chosen.

With the links fixed the problem is convex, and only the floor ties the cells together. So at one
price μ on the floor each cell shares its time alone, and `floor.py` searches for the μ at which a
mix of two such answers just meets the floor. Every method, baseline and policy settles this way.

Whoever knows the gains shares a cell exactly, in `TimeSharing`. An InP does not know them, and
shares it by the MVNOs' value curves instead.
"""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, max_by, ratio, sum_by, total
from greenmec.offloading.model.radio import best_power, longest_time, power_to_send, rate
from greenmec.offloading.model.settings import Radio, Task
from greenmec.offloading.solvers.bound import cheapest_power, price_for_power
from greenmec.offloading.solvers.settlement.floor import Effort, FloorSearch, Point, mix

_PRECISION = 1e-12  # of a cell's time, and of its price
_MOST_STEPS = 200
_LEAST_PRICE = 1e-80
_TO_ROUNDING = Effort(precision=1e-11, most_probes=200)


class Share(NamedTuple):
    """For each UE: its time, its power, and the price of time in its cell."""

    time: Floats
    power: Floats
    price: Floats


class TimeSharing:
    """How cells share their time exactly, when a bit is worth a given value.

    The better a UE's link, the higher the price of time up to which it sends. So a cell serves its
    best UEs whole, the next in part, and no more. That order holds because all UEs have the same
    powers and the same cost of computing.
    """

    def __init__(self, radio: Radio, cell: Ints, snr: Floats, task_bits: Floats) -> None:
        """The UEs come cell by cell, and within a cell from the best link to the worst."""
        self._radio, self._uplink = radio, radio.uplink_s
        self._snr, self._task = snr, task_bits
        is_first = np.append(True, cell[1:] != cell[:-1])
        self._first, self._cell = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self._count = len(self._first)
        self._rank = np.arange(len(cell)) - self._first[self._cell]
        # Between these two prices a UE's power rises from the least to the greatest.
        self._hurries = price_for_power(snr, radio.power_min_w)
        self._flat_out = price_for_power(snr, radio.power_max_w)
        self._top_rate = rate(radio, snr, radio.power_max_w)
        # No more UEs can be served whole than fit at the greatest power.
        need = np.minimum(task_bits / self._top_rate / self._uplink, 2.0)
        filled = np.cumsum(need)
        filled -= (filled - need)[self._first][self._cell]
        self._most_whole = self._tally(filled <= 1 + 1e-6)

    @property
    def highest_value(self) -> float:
        """What a bit must be worth for every cell to send all that it can."""
        dearest = self._radio.power_max_w + self._flat_out.max()
        return 2 * float(dearest / self._top_rate.min())

    def _tally(self, ues: Bools) -> Ints:
        return np.bincount(self._cell[ues], minlength=self._count)

    def _powers(self, ues: Ints, price: Floats) -> Floats:
        own, radio = price[self._cell[ues]], self._radio
        power = np.where(own > self._hurries[ues], radio.power_max_w, radio.power_min_w)
        between = np.flatnonzero((own > self._hurries[ues]) & (own < self._flat_out[ues]))
        if len(between):
            power[between] = cheapest_power(radio, self._snr[ues[between]], own[between])
        return power

    def _times(self, ues: Ints, price: Floats) -> tuple[Floats, Floats, Floats]:
        """The powers and times in which these UEs send their tasks, and each cell's load."""
        power = self._powers(ues, np.maximum(price, _LEAST_PRICE))
        time = self._task[ues] / rate(self._radio, self._snr[ues], power)
        return power, time, sum_by(self._cell[ues], time, self._count)

    def share(self, value: float) -> Share:
        """The best answer when a bit is worth `value`."""
        best = best_power(self._radio, self._snr, value)
        leaves = value * rate(self._radio, self._snr, best) - best  # at this price a UE stops
        keen = self._tally(leaves > 0)
        whole, most = np.zeros(self._count, np.int64), np.minimum(self._most_whole, keen)
        while (whole < most).any():
            tried = np.where(whole < most, (whole + most + 1) // 2, 0)
            ues = np.flatnonzero(self._rank < tried[self._cell])
            fits = self._times(ues, leaves[self._first + tried - 1])[2] <= self._uplink
            whole = np.where(fits, np.maximum(tried, whole), whole)
            most = np.where(fits, most, tried - 1)

        has_next = whole < keen
        following = np.where(has_next, self._first + whole, 0)
        price = np.where(has_next, leaves[following], 0.0)
        ues = np.flatnonzero(self._rank < whole[self._cell])
        time, power = np.zeros(len(best)), best.copy()
        power[ues], time[ues], load = self._times(ues, price)
        if (overfull := load > self._uplink).any():
            ues = ues[overfull[self._cell[ues]]]
            power[ues], time[ues], price = self._hurry(ues, price, overfull)
        partly = has_next & ~overfull
        time[following[partly]] = self._uplink - load[partly]
        return Share(time, power, np.maximum(price, _LEAST_PRICE)[self._cell])

    def _hurry(self, ues: Ints, price: Floats, overfull: Bools) -> tuple[Floats, Floats, Floats]:
        """The powers, times and cells' prices at which these UEs just fit into their cells."""
        cell, radio, snr, task = self._cell[ues], self._radio, self._snr[ues], self._task[ues]
        if len(ues) == overfull.sum():  # each has its cell to itself
            time = np.full(len(ues), self._uplink)
            own_price = price_for_power(snr, power_to_send(radio, snr, task, time))
            raised = max_by(cell, own_price, self._count)
        else:
            low = np.maximum(price, _LEAST_PRICE)
            high = np.maximum(max_by(cell, self._flat_out[ues], self._count), low)
            time, raised = self._fitting(ues, np.log(low), np.log(high), overfull)
        power = np.clip(power_to_send(radio, snr, task, time), radio.power_min_w, radio.power_max_w)
        return power, time, np.where(overfull, raised, price)

    def _fitting(self, ues: Ints, low: Floats, high: Floats, open_: Bools) -> tuple[Floats, Floats]:
        """Newton's method on the logarithms of load and price, kept between `low` and `high`."""
        cell, snr, radio, guess = self._cell[ues], self._snr[ues], self._radio, (low + high) / 2
        stride = high - low
        for _ in range(_MOST_STEPS):
            price = np.exp(guess)
            power, time, load = self._times(ues, price)
            excess = np.log(np.where(open_, load / self._uplink, 1.0))
            open_ = open_ & (np.abs(excess) > _PRECISION) & (high - low > _PRECISION)
            if not open_.any():
                break
            low, high = np.where(excess > 0, guess, low), np.where(excess > 0, high, guess)
            nats, free = (
                np.log1p(power * snr),
                (radio.power_min_w < power) & (power < radio.power_max_w),
            )
            give = free * time * price[cell] * snr / (nats * nats * (1 + power * snr))
            step = ratio(excess * load, sum_by(cell, give, self._count))
            newton = guess + step
            sound = (low < newton) & (newton < high) & (np.abs(step) < stride / 2)
            moved = np.where(open_, np.where(sound, newton, (low + high) / 2), guess)
            guess, stride = moved, np.abs(moved - guess)
        return time * np.minimum(ratio(self._uplink, load), 1.0)[cell], price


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
