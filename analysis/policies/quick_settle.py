"""The best times and powers for one association, quickly enough for a learner's every step.

It answers as `baselines.settle` does, which stays so that the baselines keep their allocations.
That one bisects blindly. Here the order is used: the better a UE's link, the higher the price of
time up to which it sends. So a cell serves its best UEs whole, the next in part, and no more.
"""

import math
from typing import NamedTuple

import numpy as np

from greenmec.analysis.baselines.problem import Problem, Solution
from greenmec.analysis.baselines.settle import sending
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, max_by, ratio, sum_by
from greenmec.offloading.model.bound import cheapest_power, price_for_power
from greenmec.offloading.model.outcome import FLOOR_SLACK
from greenmec.offloading.model.radio import best_power, rate

_GAP = 1e-9  # of the energy, and of a cell's time
_MOST_STEPS = 200
_LEAST_PRICE = 1e-80


class _Share(NamedTuple):
    """Each served UE's time and bits, and the sums of the bits and of the joules that send them."""

    time: Floats
    bits: Floats
    sent: float
    spent: float


class _Cells:
    """The served UEs, cell by cell, and within a cell from the best link to the worst."""

    def __init__(self, problem: Problem, link: Ints) -> None:
        self._radio, self._uplink = problem.radio, problem.radio.uplink_s
        self._snr, self._task, cells = problem.snr[link], problem.bits[link], problem.sbs[link]
        is_first = np.append(True, cells[1:] != cells[:-1])
        self._first, self._cell = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self._count = len(self._first)
        self._rank = np.arange(len(link)) - self._first[self._cell]
        # Between these two prices a UE's power rises from the least to the greatest.
        self._hurries = price_for_power(self._snr, self._radio.power_min_w)
        self._flat_out = price_for_power(self._snr, self._radio.power_max_w)
        self._top_rate = rate(self._radio, self._snr, self._radio.power_max_w)
        # No more UEs can be served whole than fit at the greatest power.
        need = np.minimum(self._task / self._top_rate / self._uplink, 2.0)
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

    def share(self, value: float) -> _Share:
        """The best answer when a bit is worth `value`."""
        best = best_power(self._radio, self._snr, value)
        best_rate = rate(self._radio, self._snr, best)
        leaves = value * best_rate - best  # the price at which a UE stops sending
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
            power[ues], time[ues] = self._hurry(ues, price, overfull)
        partly = has_next & ~overfull
        time[following[partly]] = self._uplink - load[partly]
        in_part = np.minimum(time * best_rate, self._task)
        bits = np.where(self._rank < whole[self._cell], self._task, in_part)
        return _Share(time, bits, float(bits.sum()), float((power * time).sum()))

    def _hurry(self, ues: Ints, price: Floats, overfull: Bools) -> tuple[Floats, Floats]:
        """Powers and times at the prices at which these UEs just fit into their cells."""
        cell, uplink, radio = self._cell[ues], self._uplink, self._radio
        snr, task = self._snr[ues], self._task[ues]
        if len(ues) == overfull.sum():  # each has its cell to itself
            time = np.full(len(ues), uplink)
        else:
            low = np.maximum(price, _LEAST_PRICE)
            high = np.maximum(max_by(cell, self._flat_out[ues], self._count), low)
            time = self._fitting_times(ues, np.log(low), np.log(high), overfull)
        power = np.expm1(task / time * math.log(2) / radio.bandwidth_hz) / snr
        return np.clip(power, radio.power_min_w, radio.power_max_w), time

    def _fitting_times(self, ues: Ints, low: Floats, high: Floats, open_: Bools) -> Floats:
        """Newton's method on the logarithms of load and price, kept between `low` and `high`."""
        cell, snr, radio, guess = self._cell[ues], self._snr[ues], self._radio, (low + high) / 2
        stride = high - low
        for _ in range(_MOST_STEPS):
            price = np.exp(guess)
            power, time, load = self._times(ues, price)
            excess = np.log(np.where(open_, load / self._uplink, 1.0))
            open_ = open_ & (np.abs(excess) > _GAP / 1000) & (high - low > _GAP / 1000)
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
        fitting: Floats = time * np.minimum(ratio(self._uplink, load), 1.0)[cell]
        return fitting


def _meeting_the_floor(cells: _Cells, low: _Share, problem: Problem) -> tuple[Floats, Floats]:
    """Energy is convex in the bits sent, so the slope between two answers leads to one between."""
    floor, local = problem.task.min_throughput_bits, problem.task.local_j_per_bit
    high = cells.share(max(cells.highest_value, local))
    if high.sent <= floor:
        return high.time, high.bits
    for _ in range(_MOST_STEPS):
        value = (high.spent - low.spent) / (high.sent - low.sent)
        new = cells.share(value)
        below_the_chord = low.spent + value * (new.sent - low.sent) - new.spent
        if below_the_chord <= _GAP * (low.spent + value * (floor - low.sent)):
            break
        low, high = (new, high) if new.sent < floor else (low, new)
    mix = (floor - low.sent) / (high.sent - low.sent)
    return low.time + mix * (high.time - low.time), low.bits + mix * (high.bits - low.bits)


def quick_settle(problem: Problem, link: Ints, served: Bools) -> Solution:
    """If the floor is out of reach, the solution sends as much as it can."""
    time, bits, ues = np.zeros(len(link)), np.zeros(len(link)), np.flatnonzero(served)
    if len(ues):
        ues = ues[np.lexsort((-problem.snr[link[ues]], problem.sbs[link[ues]]))]
        cells = _Cells(problem, link[ues])
        free = cells.share(problem.task.local_j_per_bit)
        if free.sent >= problem.task.min_throughput_bits * (1 - FLOOR_SLACK / 10):
            time[ues], bits[ues] = free.time, free.bits
        else:
            time[ues], bits[ues] = _meeting_the_floor(cells, free, problem)
    return sending(problem, link, time, bits)
