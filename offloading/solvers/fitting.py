"""The best bits and powers within shares that were agreed for other gains and tasks.

For given bits, the least power that is on time is the best, and the cost is then convex in the
bits. So each UE has a search of its own, in one dimension. A price on time adds one for the power.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from greenmec.offloading.basics.arrays import Floats, total
from greenmec.offloading.model.parameters import ROUNDING
from greenmec.offloading.model.problem import Problem, Solution, Work

_GRID, _ZOOMS = np.linspace(0, 1, 17)[:, None], 4
_FLOOR_PRICE_RANGE, _HALVINGS = 16.0, 12  # of ln μ, around the price of all that could be spent
# Multiples of the agreed interference to plan for, and of the agreed power to stay within. A fit
# pays nothing for what it causes: without that limit, the preset `edge` on one channel cost 15
# times as much, and missed deadlines, even while nothing moved. A UE with a least to send goes on
# to the next pair if it cannot be on time.
_CAUTION = (2.0, 1.0), (4.0, 4.0), (1.0, 1.0)


def fitted(problem: Problem, air: Floats, server: Floats, least_bits: float) -> Solution:
    """Each UE has one link. Together they send `least_bits`, or else as many as they can."""
    solution = _at_floor_price(problem, air, server, 0.0)
    if total(problem.sent(solution)) >= least_bits:
        return solution
    usual = problem.most_cost / max(min(least_bits, total(problem.task_bits)), 1.0)
    low, high = -_FLOOR_PRICE_RANGE, _FLOOR_PRICE_RANGE
    solution = _at_floor_price(problem, air, server, usual * math.exp(high))
    for _ in range(_HALVINGS if total(problem.sent(solution)) >= least_bits else 0):
        middle = (low + high) / 2
        trial = _at_floor_price(problem, air, server, usual * math.exp(middle))
        if total(problem.sent(trial)) >= least_bits:
            solution, high = trial, middle
        else:
            low = middle
    return solution


def with_margins(
    problem: Problem, air: Floats, server: Floats, rise: Floats, power: Floats
) -> Problem:
    """The problem to fit under interference, given each UE's agreed rise and power."""
    devices, tried = problem.devices, np.zeros(len(air), np.int64)
    for _ in _CAUTION:
        margin, louder = np.array(_CAUTION)[tried].T
        most_w = np.clip(power * louder, devices.power_min_w, devices.power_max_w)
        snr = problem.snr / (1 + (rise - 1) * margin)
        planned = replace(problem, snr=snr, devices=replace(devices, power_max_w=most_w))
        is_needy = (problem.least_bits > 0) & (tried < len(_CAUTION) - 1)
        if not is_needy.any():
            break
        tried = tried + is_needy * (_at_floor_price(planned, air, server, 0.0).time == 0)
    return planned


def _best_power(
    sending: Callable[[Floats], tuple[Floats, Floats]], least: Floats, most: Floats
) -> Floats:
    low, high = np.maximum(least, 1e-9 * most), np.broadcast_to(most, least.shape)
    for _ in range(_ZOOMS - 1):
        power = np.minimum(low * (high / low) ** _GRID[::2, None], most)
        best = sending(power)[1].argmin(axis=0)[None] + np.array([-1, 0, 1])[:, None, None]
        low, found, high = np.take_along_axis(power, best.clip(0, len(power) - 1), axis=0)
    return np.maximum(found, least)


def _at_floor_price(problem: Problem, air: Floats, server: Floats, floor_price: float) -> Solution:
    devices, link = problem.devices, np.arange(len(air))
    nats_per_bit = math.log(2) / problem.servers.bandwidth_hz[problem.sbs]
    # Seconds for a bit, within the shares.
    server_s = problem.server_s_per_bit(link) / np.maximum(server, 1e-100)
    air_s = 1 / np.maximum(air * problem.rate(link, devices.power_max_w), 1e-100)
    most = np.minimum(problem.task_bits, devices.deadline_s / (air_s + server_s))
    # Shares that were just enough must stay so while nothing changes.
    is_on_time = (most >= problem.least_bits * (1 - 10 * ROUNDING)) & problem.has_a_server(link)
    low = problem.least_bits * is_on_time
    high = np.maximum(most, low) * is_on_time
    bit_cost = problem.bit_cost(link)

    def sending(bits: Floats, power: Floats) -> tuple[Floats, Floats]:
        """The time on the air, and the UE's cost."""
        time, kept = bits / np.maximum(problem.rate(link, power), 1e-100), problem.task_bits - bits
        remote_s = time / np.maximum(air, 1e-100) + bits * server_s
        return time, Work.of(devices, np.maximum(kept, 0.0), True, power * time, remote_s).cost

    for _ in range(_ZOOMS):
        bits = low + _GRID * (high - low)
        longest = np.maximum(air * (devices.deadline_s - bits * server_s), 1e-100)
        power = np.expm1(np.minimum(nats_per_bit * bits / longest, 300.0)) / problem.snr
        power = np.minimum(np.maximum(power, devices.power_min_w), devices.power_max_w)
        if devices.delay_j_per_s.any():
            power = _best_power(partial(sending, bits), power, devices.power_max_w)
        time, cost = sending(bits, power)
        cost = cost + (bit_cost - floor_price) * bits
        best = cost.argmin(axis=0)
        low, high = (bits[np.clip(best + side, 0, len(bits) - 1), link] for side in (-1, 1))
    is_worth_it = cost[best, link] + problem.fixed_cost(link) < problem.local_cost
    sends = is_on_time & is_worth_it & (bits[best, link] > 0)
    return Solution(link, time[best, link] * sends, power[best, link], air * sends, server * sends)
