"""A brute-force search under a price on time. It shares no arithmetic with greenmec.

Every set of UEs in every cell is first estimated from below, on grids of prices, powers and
finishing times. The sets of the best partition are then solved by SLSQP from several starts, until
no estimate promises much more. So the answer is the cost of a real allocation.
"""

import functools
import itertools
import math

import numpy as np
from scipy.optimize import minimize
from support.edge_cases import edge_scenario
from support.edge_oracle import _Network

_SPLITS = np.array([1e-3, 0.03, 0.15, 0.3, 0.5, 0.7, 0.85, 0.97, 0.999])  # of a rent, for the air
_LEAST_PART = 0.03  # of a task; else every set would tie with those that add idle UEs to it
_NEAR_ENOUGH, _MOST_PARTITIONS = 1e-3, 150


def hurried_scenario(regime, ues, stations, seed, *, whole, price=None, **settings):
    """Each UE's price makes its deadline worth from a tenth of a usual task's energy to ten."""
    random = np.random.default_rng([seed, 40])
    price = price or 10 ** random.uniform(-1, 1)
    devices = {"delay_j_per_s": price * random.uniform(0.5, 2, ues)}
    devices["splittable"] = np.full(ues, not whole)
    return edge_scenario(regime, ues, stations, seed, devices=devices, **settings)


class Link:
    def __init__(self, network, ue, sbs, price):
        self.ue, self.price, self.snr = ue, price, ue.snr[sbs]
        self.band, self.server_s = network.bands[sbs], ue.cycles / network.speeds[sbs]
        self.bit_j, self.fixed = network.cycle_j[sbs] * ue.cycles, ue.handover[sbs]
        self.top_speed = min(ue.top_hz / ue.cycles, 1e30) * (ue.most_kept > 0)
        self.powers = max(ue.powers[0], min(1e-4 / self.snr, ue.powers[1])), ue.powers[1]

    def air_s(self, power):
        return math.log(2) / (self.band * np.log1p(power * self.snr))

    def cost(self, bits, power, time):
        sending = bits * (self.ue.weight * power * self.air_s(power) + self.bit_j)
        return sending + _computing(self.ue, self.ue.task - bits, time, self.price) + self.fixed

    def at(self, air_price, server_price, powers=24, times=60, least=0.0):
        """Its least cost at each pair of prices, if it sends no faster than a whole cell can."""
        ue, power = self.ue, np.geomspace(*self.powers, powers)[:, None, None]
        top_pace = 1 / (self.air_s(self.powers[1]) + self.server_s)
        quickest = ue.task / (top_pace + self.top_speed)
        if quickest > ue.deadline:
            return np.full(len(air_price), np.inf)
        time = np.geomspace(max(quickest, 1e-5 * ue.deadline), ue.deadline, times)
        time = np.append(time, min(ue.task / top_pace, ue.deadline))[:, None]
        air_s = self.air_s(power)
        rent = (np.sqrt(air_price * air_s) + np.sqrt(server_price * self.server_s)) ** 2 / time
        dearer = (rent + self.bit_j) / ue.weight + power * air_s - ue.j_a_bit
        speed = np.sqrt(dearer.clip(0) / (3 * ue.kappa * ue.cycles**3 + 1e-200))
        bits = np.maximum(ue.task - np.minimum(speed, self.top_speed) * time, least * ue.task)
        bits = np.minimum(bits, top_pace * time)
        return (self.cost(bits, power, time) + rent * bits).min(axis=(0, 1))


def _computing(ue, bits, time, price):
    cycles = ue.cycles * bits
    return ue.weight * (ue.j_a_bit * bits + ue.kappa * cycles**3 / time**2) + price * time


def alone(ue, price):
    fastest = ue.cycles * ue.task / ue.top_hz
    if ue.late:
        return ue.alone + price * fastest
    time = np.geomspace(max(fastest, 1e-12 * ue.deadline), ue.deadline, 200_000)
    return _computing(ue, ue.task, time, price).min()


def links_of(scenario, layout=None):
    """By UE and SBS; and the network."""
    layout = layout or scenario.layout()
    network, prices = _Network(scenario, layout), layout.ues.specs["delay_j_per_s"]
    pairs = ((row, sbs) for row, ue in enumerate(network.ues) for sbs in ue.snr)
    links = {(u, j): Link(network, network.ues[u], j, prices[u]) for u, j in pairs}
    return {pair: link for pair, link in links.items() if network.serves[pair[1]]}, network


def shared_cell(links):
    """The least cost found for these links in one cell, or infinity."""

    @functools.lru_cache(1)
    def figures(key):
        """The cost and the slack of each limit, and their slopes."""
        point = np.frombuffer(key)
        near = (point + np.vstack([0 * point, 1e-7 * np.eye(len(point))])).T.reshape(
            len(links), 4, -1
        )
        cost, air, server, kept = 0.0, 1.0, 1.0, []
        for link, (share, power, time, upload) in zip(links, near, strict=True):
            bits, power, time = share * link.ue.task, np.exp(power), np.exp(time)
            cost = cost + link.cost(bits, power, time)
            air = air - bits * link.air_s(power) / (upload * time)
            server = server - bits * link.server_s / ((1 - upload) * time)
            kept.append(np.minimum(link.top_speed * time / link.ue.task, 1e3) - 1 + share)
        every = np.array([cost, air, server, *kept])
        return every[:, 0], (every[:, 1:] - every[:, :1]) / 1e-7

    def cost(point):
        return figures(point.tobytes())[0][0]

    def slack(point):
        return figures(point.tobytes())[0][1:]

    limits, starts = [], []
    for link in links:
        power, time = np.log(link.powers), math.log(link.ue.deadline)
        limits += [(float(not link.top_speed), 1), power, (time - 12, time), (1e-6, 1 - 1e-6)]
        own = [1.0, 0.3] if link.top_speed else [1.0]
        starts.append([(share, power[1], time - 0.3, 0.5) for share in own])
    best = math.inf
    for choice in itertools.product(*starts):
        if sum(share < 1 for share, *_ in choice) not in (0, 1, len(links)):
            continue
        start = np.ravel(choice)
        scale = cost(start)
        found = minimize(
            lambda point, scale=scale: cost(point) / scale,
            start,
            method="SLSQP",
            jac=lambda point, scale=scale: figures(point.tobytes())[1][0] / scale,
            bounds=limits,
            constraints={
                "type": "ineq",
                "fun": slack,
                "jac": lambda at: figures(at.tobytes())[1][1:],
            },
            options={"ftol": 1e-9, "maxiter": 100},
        )
        best = min(best, cost(found.x)) if slack(found.x).min() > -1e-8 else best
    return best


def searched_cost(scenario, layout=None):
    """Without a floor. It includes the network's cost."""
    links, network = links_of(scenario, layout)
    prices = (layout or scenario.layout()).ues.specs["delay_j_per_s"]
    staying = [alone(ue, price) for ue, price in zip(network.ues, prices, strict=True)]
    count, usual = len(staying), np.mean(prices) * np.mean([ue.deadline for ue in network.ues])
    members = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    rents = np.append(usual * np.geomspace(1e-3, 100, 21), 1e4 * max(staying))
    air, server = (rents[:, None] * part for part in (_SPLITS, 1 - _SPLITS))
    air, server, least = air.ravel(), server.ravel(), []
    for sbs, opening in enumerate(network.opening):
        none = np.full(len(air), np.inf)
        each = [
            links[u, sbs].at(air, server, least=_LEAST_PART) if (u, sbs) in links else none
            for u in range(count)
        ]
        paid = members @ np.minimum(each, 1e100) - air - server
        least.append(np.append(0, paid.max(axis=1)[1:] + opening))
    solved = {(sbs, 0) for sbs in range(len(least))}
    best = math.inf
    for _ in range(_MOST_PARTITIONS):
        estimate, sets = _best_partition(members @ staying, least)
        if best <= estimate * (1 + _NEAR_ENOUGH):
            break
        for sbs, chosen in set(enumerate(sets)) - solved:
            own = [links[u, sbs] for u in np.flatnonzero(members[chosen])]
            least[sbs][chosen] = shared_cell(own) + network.opening[sbs]
            solved.add((sbs, chosen))
        cells = sum(least[sbs][chosen] for sbs, chosen in enumerate(sets))
        best = min(best, cells + (1 - members[sum(sets)]) @ staying)
    return best + network.base


def _best_partition(staying, least):
    whole = part = np.zeros(1, int)
    for bit in 1 << np.arange(len(staying).bit_length() - 1):
        whole, part = np.r_[whole, whole + bit, whole + bit], np.r_[part, part, part + bit]
    best = [staying]
    for cell in least:
        best.append(np.full(len(staying), np.inf))
        np.minimum.at(best[-1], whole, cell[part] + best[-2][whole - part])
    left, sets = len(staying) - 1, []
    for cell, before in zip(least[::-1], best[-2::-1], strict=True):
        parts = part[whole == left]
        sets.append(int(parts[np.argmin(cell[parts] + before[left - parts])]))
        left -= sets[-1]
    return best[-1][-1], sets[::-1]
