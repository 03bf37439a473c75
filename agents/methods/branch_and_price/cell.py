"""Which UEs one cell should serve, given a reward for each.

For a fixed subset, sharing the cell's time is a convex problem. Its cost is therefore the greatest,
over all prices π on time, of the members' costs at π less π·t. On a grid of prices that is a table
with one row a link, and a grid can only make the cost seem lower, so the bound stays valid.
"""

import math
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model import radio as model
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.solvers.bound import cheapest_power, price_for_power

_LOG_STEP, _MOST_PRICES = 0.04, 600
_MOST_NODES = 48  # open at once; beyond that the bound is weakened, and not the search prolonged
_OFFERED = 3


class _Table(NamedTuple):
    """Links × prices: the energy and the time of sending the whole task at its cheapest."""

    price: Floats
    energy: Floats
    time: Floats


@stored_as("subsets/service")
class Service(NamedTuple):
    members: Ints
    energy: float
    bits: float


class Cell:
    def __init__(self, settings: Shared, snr: Floats, task_bits: Floats) -> None:
        self._radio, self._local_j_per_bit = settings.radio, settings.task.local_j_per_bit
        self._snr, self._bits = snr, task_bits
        self._grid = self._table(np.arange(len(snr)), self._prices())

    def _prices(self) -> Floats:
        """Those at which some link's power changes. Beyond them its cost is a straight line."""
        radio, snr = self._radio, self._snr
        fitting = model.power_to_send(radio, snr, self._bits, radio.uplink_s)
        slowest = np.clip(fitting, radio.power_min_w, radio.power_max_w)
        low = max(float(price_for_power(snr, slowest).min()), 1e-200)
        high = max(float(price_for_power(snr, radio.power_max_w).max()), low)
        grid = np.geomspace(low, high, min(2 + int(math.log(high / low) / _LOG_STEP), _MOST_PRICES))
        if radio.power_min_w == radio.power_max_w:
            return np.zeros(1)
        return np.append(0.0, grid) if radio.power_min_w > 0 else grid

    def _table(self, links: Ints, price: Floats) -> _Table:
        snr = self._snr[links, None]
        power = cheapest_power(self._radio, snr, price)
        time = self._bits[links, None] / model.rate(self._radio, snr, power)
        return _Table(price, power * time, time)

    def _with_corners(self, links: Ints, floor_price: float) -> _Table:
        """The grid, and both sides of each price at which one of these links gives up."""
        value, snr = self._local_j_per_bit + floor_price, self._snr[links]
        power = model.best_power(self._radio, snr, value)
        last = value * model.rate(self._radio, snr, power) - power
        last = last[last > 0]
        corners = self._table(links, np.concatenate([last * (1 - 1e-9), last * (1 + 1e-9)]))
        price = np.concatenate([self._grid.price, corners.price])
        order = np.argsort(price, kind="stable")
        return _Table(
            price[order],
            np.hstack([self._grid.energy[links], corners.energy])[:, order],
            np.hstack([self._grid.time[links], corners.time])[:, order],
        )

    def _costs(self, links: Ints, table: _Table, floor_price: float) -> tuple[Floats, Bools]:
        """Each link's least cost at each price, and whether that is by sending."""
        bits = self._bits[links, None]
        sending = table.energy + table.price * table.time - floor_price * bits
        alone = self._local_j_per_bit * bits
        return np.minimum(sending, alone), sending < alone

    def serve(self, links: Ints, floor_price: float) -> Service:
        return self._mix(links, self._with_corners(links, floor_price), floor_price)

    def _mix(self, links: Ints, table: _Table, floor_price: float) -> Service:
        """A feasible way to serve these links: the answers at two prices, mixed to fill t."""
        sends, bits = self._costs(links, table, floor_price)[1], self._bits[links, None]
        time, sent = (table.time * sends).sum(axis=0), (bits * sends).sum(axis=0)
        energy = np.where(sends, table.energy, self._local_j_per_bit * bits).sum(axis=0)
        fitting = np.flatnonzero(time <= self._radio.uplink_s)
        if not len(fitting):  # rounding has kept a link from giving up
            return Service(links, self._local_j_per_bit * float(bits.sum()), 0.0)
        fits = fitting[0]
        over = max(fits - 1, 0)
        share = (self._radio.uplink_s - time[fits]) / (time[over] - time[fits]) if fits else 0.0
        mixed = (float(row[fits] + share * (row[over] - row[fits])) for row in (energy, sent))
        return Service(links, *mixed)

    def best(self, reward: Floats, floor_price: float, free: Bools) -> tuple[float, list[Service]]:
        """A lower bound on energy − μ·bits − rewards over all subsets, and the best few found."""
        every, uplink = np.arange(len(reward)), self._radio.uplink_s
        # Sharing only adds cost, so a link that does not gain with the cell to itself never does.
        cost = self._costs(every, self._grid, floor_price)[0] - uplink * self._grid.price
        links = np.flatnonzero(free & (cost.max(axis=1) < reward))
        if not len(links):
            return 0.0, []
        table = self._with_corners(links, floor_price)
        rent = uplink * table.price
        cost = self._costs(links, table, floor_price)[0] - reward[links, None]
        # No link can use more than t, so it can gain no more from a lower price than t allows.
        cost = np.maximum.accumulate((cost - rent)[:, ::-1], axis=1)[:, ::-1] + rent
        least, subsets = least_subsets(cost, rent)
        parts = (
            (rows, _Table(table.price, table.energy[rows], table.time[rows])) for rows in subsets
        )
        return least, [self._mix(links[rows], part, floor_price) for rows, part in parts]


def least_subsets(
    cost: Floats, rent: Floats, most_nodes: int = _MOST_NODES, to_beat: float = 0.0
) -> tuple[float, list[Ints]]:
    """Minimise the greatest entry of (the sum of some rows − rent), by branch and bound.

    The bound is never above `to_beat`, since nothing that is worse is searched for.
    """
    order = np.argsort((cost - rent).max(axis=1), kind="stable")
    gains = np.minimum(cost[order], 0.0)
    still_to_gain = np.vstack([np.cumsum(gains[::-1], axis=0)[::-1], np.zeros(len(rent))])
    sums, members = -rent[None, :], np.zeros((1, len(order)), bool)
    found: list[tuple[float, list[int]]] = []
    best, unexplored = to_beat, 0.0
    for depth, row in enumerate(order):
        longer, joined = sums + cost[row], members.copy()
        joined[:, row] = True
        values = longer.max(axis=1)
        for node in np.argsort(values, kind="stable")[:_OFFERED]:
            found.append((float(values[node]), np.flatnonzero(joined[node]).tolist()))
        best = min(best, float(values.min()))
        sums, members = np.vstack([sums, longer]), np.vstack([members, joined])
        bounds = (sums + still_to_gain[depth + 1]).max(axis=1)
        ranked = np.argsort(bounds, kind="stable")[: int((bounds < best).sum())]
        if len(ranked) > most_nodes:
            unexplored = min(unexplored, float(bounds[ranked[most_nodes]]))
        if not len(ranked):
            break
        sums, members = sums[ranked[:most_nodes]], members[ranked[:most_nodes]]
    offered = [np.array(rows) for value, rows in sorted(found)[:_OFFERED] if value < 0]
    return min(best, unexplored), offered
