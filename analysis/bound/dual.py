"""The dual of serving so many bits of each UE, in whichever periods that is cheapest.

Theory of operation. A UE earns its price for each bit that it serves, and rents air and server in
each period. Whatever these prices are, no policy costs less than the earnings for the bits that are
due, plus the least that the UEs can spend net, less the rents of whole cells. Waking, handovers,
budgets, drops and interference only restrict a policy or add to its cost, so they are left out.

L-BFGS looks for the best prices while the UEs choose their cells softly, and ever less so. Only the
value under their exact choices counts, so a poor search gives a weak bound and never a false one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import Bounds, minimize

from greenmec.offloading.basics.arrays import Floats, Ints, max_by, sum_by, total
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.parameters import WAITING, Devices
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.solvers.shares.demands import Demands
from greenmec.offloading.solvers.shares.tasks import Waiting

_SOFTNESS = 0.31 ** np.arange(10)  # in each UE's earnings of a mean period
_MANY_LINKS, _STAGES_FOR_MANY = 5_000, 6  # the others gain a few tenths of a percent there
_TRIES, _TRIES_AT_FIXED_PRICES = 30, 12  # for each of those
_REACH = 3.0  # of the logarithm of a UE's price, for each of those
_TINY = 1e-6  # keeps the roots of a cell's prices off 0


class _Market(NamedTuple):
    net_j: float  # the bound, without the earnings that are due
    soft_j: float  # the same under soft choices
    slope: Floats  # of that
    bend: Callable[[], Floats]  # about its curvature along each price


class Periods(NamedTuple):
    """End to end, as one network in which each UE and each SBS appears once for every period."""

    devices: Devices
    links: Demands
    bits: Floats  # the most that each UE can serve
    ue: Ints
    sbs: Ints
    opening_cost: Floats
    base_cost: Floats  # for each period

    @classmethod
    def one(cls, settings: Shared, layout: Layout) -> Self:
        """Its UEs need have no bits and no links."""
        specs = {key: values for key, values in layout.ues.specs.items() if key != WAITING}
        layout = Layout(
            replace(layout.ues, specs=specs), layout.bits, layout.stations, layout.links
        )
        problem = Problem.of(settings, layout)
        devices = replace(problem.devices, wait_j_per_bit=np.zeros(len(layout.bits)))
        links = Demands.of(replace(problem, devices=devices))._replace(waiting=None)
        used, upkeep = np.flatnonzero(links.most_bits), problem.upkeep
        opening = upkeep.opening_cost if upkeep else np.zeros(problem.stations)
        base = np.array([total(upkeep.base_cost) if upkeep else 0.0])
        ends = problem.ue[used], problem.sbs[used]
        return cls(devices, links.take(used), layout.bits, *ends, opening, base)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        def stacked(rows: Any) -> list[Any]:
            return [None if c[0] is None else np.concatenate(c) for c in zip(*rows, strict=True)]

        others = stacked(
            (one.bits, one.ue + t * len(one.bits), one.sbs + t * len(one.opening_cost), *one[-2:])
            for t, one in enumerate(parts)
        )
        devices = Devices(*stacked(vars(one.devices).values() for one in parts))
        return cls(devices, Demands(*stacked(one.links for one in parts)), *others)

    def searched(self, price: Floats, bits: Floats, *, moves: bool) -> tuple[Floats, float]:
        """The best prices for serving these bits, and at those the least of cost less earnings.

        It starts from each UE's `price`, which is above 0, and keeps to that unless it `moves`.
        """
        ues, count, none = len(price), len(self.base_cost), np.zeros(len(self.opening_cost))
        most = self._ceiling(np.log(price), bits) if moves else np.log(price)
        usual_j = total(np.minimum(price, np.exp(most)) * bits) / count + 1e-100
        least_root = np.sqrt(self.opening_cost + _TINY**2 * usual_j)
        root = np.sqrt(self.opening_cost + usual_j * count / len(none))
        now = np.r_[np.minimum(np.log(price), most), root, none + np.pi / 4]
        tries, found = _TRIES if moves else _TRIES_AT_FIXED_PRICES, []

        def loss(scaled: Floats, unit: Floats, soft_j: Floats) -> tuple[float, Floats]:
            market, due = self._at(scaled * unit, soft_j), np.exp((scaled * unit)[:ues]) * bits
            found.append((market.net_j + total(due), market.net_j, scaled[:ues] * unit[:ues]))
            slope = market.slope + np.r_[due, none, none]
            return -(market.soft_j + total(due)) / total(soft_j), -slope * unit / total(soft_j)

        for softness in _SOFTNESS[: _STAGES_FOR_MANY if len(self.ue) > _MANY_LINKS else None]:
            due = np.exp(now[:ues]) * bits + _TINY**2 * usual_j
            soft_j, reach = softness * due / count, _REACH * moves * (bits > 0)
            unit = np.sqrt(total(soft_j) / (self._at(now, soft_j).bend() + np.r_[due, none, none]))
            top = np.minimum(now[:ues] + reach, most)
            low = np.r_[np.minimum(now[:ues] - reach, top), least_root, none + _TINY]
            high = np.r_[top, none + np.inf, none + np.pi / 2 - _TINY]
            how: Any = {"bounds": Bounds(low / unit, high / unit), "options": {"maxfun": tries}}
            now = unit * minimize(loss, now / unit, (unit, soft_j), "L-BFGS-B", True, **how).x
        _, net_j, best = max(found, key=lambda one: one[0])
        return np.exp(best), net_j

    def _ceiling(self, near: Floats, bits: Floats) -> Floats:
        """The logarithm of the price above which a UE would compute all these bits by itself.

        No higher one is best, and at a constant energy a bit the dual falls off a cliff there.
        """
        low, count = near - _REACH * len(_SOFTNESS), len(self.base_cost)
        for step in _REACH * len(_SOFTNESS) / 2 ** np.arange(40):
            devices = replace(self.devices, wait_j_per_bit=np.tile(np.exp(low + step), count))
            alone = devices.computed(self.bits, False).reshape(count, -1).sum(axis=0)
            low = np.where(alone <= bits, low + step, low)
        return low

    def _at(self, prices: Floats, soft_j: Floats) -> _Market:
        """`prices` are the logarithm of each UE's, and then each cell's (√π, √ν) in polar form."""
        count, ue, sbs = len(self.base_cost), self.ue, self.sbs
        root, angle = prices[len(soft_j) :].reshape(2, -1)
        price, soft_j = np.tile(np.exp(prices[: len(soft_j)]), count), np.tile(soft_j, count)
        devices = replace(self.devices, wait_j_per_bit=price)
        alone, beside = (devices.computed(self.bits, sends) for sends in (False, True))
        staying = devices.energy_weight * devices.local_energy(alone) - price * alone
        links = self.links._replace(waiting=Waiting(price[ue], beside[ue]))
        air, server = (root * np.cos(angle))[sbs], (root * np.sin(angle))[sbs]
        # A bid is a link's best answer, unless that is to send nothing, which is no gain.
        bid = links.bid(air, server)
        gain = (staying + price * self.bits)[ue] - bid.spent - bid.paid
        best = max_by(ue, gain, len(price))
        share = np.exp(np.maximum((gain - best[ue]) / soft_j[ue], -200))
        whole = np.exp(-best / soft_j) + sum_by(ue, share, len(price))
        share /= whole[ue]
        net_j = total(staying - best) + total(self.base_cost) - total(root**2 - self.opening_cost)

        def by_cell(values: Floats) -> Floats:
            return sum_by(sbs, share * values, len(root))

        def earned(values: Floats) -> Floats:
            each = price * alone + sum_by(ue, share * values, len(price))
            return np.asarray(each.reshape(count, -1).sum(axis=0))

        def bend() -> Floats:
            sharp = (1 - share) / soft_j[ue]
            of_rent = 2 + 4 * by_cell(bid.paid**2 * sharp) / root**2
            of_angle = 2 * root**2 + by_cell(turn**2 * sharp)
            return np.concatenate([earned(np.abs(more) + more**2 * sharp), of_rent, of_angle])

        more = price[ue] * (np.minimum(bid.bits + beside[ue], links.task_bits) - alone[ue])
        turn = 2 * bid.paid * (air * links.root_server_s - server * bid.root_air_s)
        turn /= air * bid.root_air_s + server * links.root_server_s
        slope = np.concatenate(
            [-earned(more), 2 * (by_cell(bid.paid) / root - root), by_cell(turn)]
        )
        return _Market(net_j, net_j - total(soft_j * np.log(whole)), slope, bend)
