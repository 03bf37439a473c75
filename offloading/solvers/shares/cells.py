"""How cells share their air and their servers exactly, among links that fit.

Prices are a *rent* π + ν and an *angle*, whose tangent is √(ν/π). At one angle the two limits relax
to a single one, which a search over the rent meets. The answer is the true one once its own needs
point along that angle. Each search ends by mixing the answers on its two sides, which is exact even
where a link jumps from sending all to sending its least.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, Runs, ratio
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.needs import Needs, angle_of, fit, load_of, needs_by
from greenmec.offloading.solvers.shares.demands import Demands, Sending
from greenmec.offloading.solvers.shares.haste import FOR_AN_ANSWER

_AROUND_A_GUESS = np.array([-60, -2.5, -0.3, -0.03, 0, 0.03, 0.3, 2.5, 120])[:, None]  # ln(rent)
_BETWEEN = np.linspace(0, 1, 9)[:, None]
_NARROW = 0.035  # in ln(rent); the mix errs by about an eighth of its square
_SPARE = 3e-5  # of a cell with a server, left free so that the angle need not be exact
_MOST_ANGLES = 14


@stored_as("shares/prices")
class Prices(NamedTuple):
    """For each cell."""

    rent: Floats
    angle: Floats

    def take(self, cells: Ints) -> "Prices":
        return Prices(self.rent[cells], self.angle[cells])

    def roots(self) -> tuple[Floats, Floats]:
        """√π and √ν."""
        root = np.sqrt(self.rent)
        return root * np.cos(self.angle), root * np.sin(self.angle)


class Shares(NamedTuple):
    """For each link. Like a `Sending`, two of these may be mixed."""

    bits: Floats
    root_bit_s: Floats
    air: Floats
    server: Floats

    @property
    def root_air_s(self) -> Floats:
        return self.root_bit_s / np.maximum(self.bits, 1e-300)


class _Side(NamedTuple):
    """For each cell, the nearest angle on one side of the true one, with the answer there."""

    angle: Floats
    turn: Floats  # towards the angle of that answer's needs; 0 while there is none
    rent: Floats
    spent: Floats
    sending: Sending

    def replaced(self, cells: Bools, cell: Ints, new: "_Side") -> "_Side":
        """In these `cells`. `cell` is that of each link."""
        angle, turn, rent, spent = np.where(cells, new[:4], self[:4])
        return _Side(angle, turn, rent, spent, _either(cells[cell], new.sending, self.sending))


@dataclass(frozen=True)
class ResourceSharing:
    demands: Demands
    links: Runs  # groups them by cell

    @classmethod
    def of(cls, demands: Demands, links: Ints, cell: Ints) -> tuple["ResourceSharing", Ints, Ints]:
        """Of these `links`, each in its `cell`. Also the order that they take, and the cells."""
        order = np.argsort(cell, kind="stable")
        numbers, owner = np.unique(cell[order], return_inverse=True)
        return cls(demands.take(links[order]), Runs.of(owner)), order, numbers

    def needs(self, sending: Sending) -> Needs:
        return needs_by(self.links.owner, self.demands.needs(sending), len(self.links.starts))

    def spent(self, shares: Shares) -> Floats:
        return self.demands.spent(self.demands.within(*shares))

    def at_floor_price(self, price: float) -> "ResourceSharing":
        return ResourceSharing(self.demands.at_floor_price(price), self.links)

    def guess(self, rent: Floats | None = None) -> Prices:
        """As if each link sent all that it can at full power. A given `rent` is preferred."""
        hurried = self.demands.most()
        own = self.links.sum(self.demands.spent(hurried)) / 3
        rent = own if rent is None else np.maximum(rent, 1e-3 * own)
        return Prices(rent, angle_of(self.needs(hurried)))

    def guess_from(self, market: Prices) -> Prices:
        """Nearer, where a market's prices tell which of the links will send."""
        root_air, root_server = (root[self.links.owner] for root in market.roots())
        needs = self.needs(self.demands.at(root_air, root_server, care=FOR_AN_ANSWER).sending)
        rent, angle = self.guess(market.rent)
        return Prices(rent, np.where(needs[:, 0] > 0, angle_of(needs), angle))

    def share(self, guess: Prices) -> tuple[Shares, Prices]:
        """To about 0.01% of what is spent. For links that do not fit, the answer means nothing."""
        cell, count = self.links.owner, len(self.links.starts)
        room = 1 - _SPARE * (self.links.sum(self.demands.root_server_s) > 0)
        rent, angle = np.maximum(guess.rent, 1e-100), guess.angle.copy()
        latest, best, found = _nothing(len(cell)), _nothing(len(cell)), np.zeros(count)
        is_open = np.ones(count, bool)
        can_fit = fit(self.needs(self.demands.least()))
        none = np.zeros(count)
        low = high = _Side(none, none, none, none, _nothing(len(cell)))
        for step in range(_MOST_ANGLES):
            part, links = self._among(is_open)
            sending, found[is_open] = part._fill(rent[is_open], angle[is_open], room[is_open])
            _put(latest, links, sending)
            rent = np.where(found > 0, found, rent)
            needs, spent = self.needs(latest), self.links.sum(self.demands.spent(latest))
            turn = angle_of(needs) - angle
            here = _Side(angle, turn, found, spent, latest)
            low = low.replaced(is_open & (turn > 0), cell, here)
            high = high.replaced(is_open & (turn < 0), cell, here)
            mixes = (low.turn > 0) & (high.turn < 0) & (load_of(needs) > 1)
            share = ratio(low.turn, low.turn - high.turn)
            mixed = _either(mixes[cell], low.sending.towards(high.sending, share[cell]), latest)
            best = _either(is_open[cell], mixed, best)
            is_open &= can_fit & ~fit(self.needs(best))
            if not is_open.any():
                break
            between = _between(low, high, share if step % 2 else None)
            angle = np.where(is_open, np.where(mixes, between, angle + turn), angle)
        return self._shares(self.demands.retimed(self._squeezed(best))), Prices(found, angle)

    def _among(self, cells: Bools) -> tuple["ResourceSharing", Ints]:
        """Those cells, and the places of their links."""
        links = np.flatnonzero(cells[self.links.owner])
        if len(links) == len(self.links.owner):
            return self, links
        owner = (cells.cumsum() - 1)[self.links.owner[links]]
        return ResourceSharing(self.demands.take(links), Runs.of(owner)), links

    def _fill(self, rent: Floats, angle: Floats, room: Floats) -> tuple[Sending, Floats]:
        """The best answer within the one limit of each angle, and its rent, which is 0 if slack."""
        return self._narrowed(np.log(rent) + _AROUND_A_GUESS, angle, room)

    def _narrowed(self, log_rent: Floats, angle: Floats, room: Floats) -> tuple[Sending, Floats]:
        """The same, from a rising column of rents for each cell."""
        cell, cells = self.links.owner, np.arange(len(angle))
        rent = np.exp(log_rent)
        root_air, root_server = (root[:, cell] for root in Prices(rent, angle).roots())
        response = self.demands.at(root_air, root_server, care=FOR_AN_ANSWER)
        load = np.add.reduceat(response.paid, self.links.starts, axis=1) / rent
        spent = np.add.reduceat(response.spent, self.links.starts, axis=1)
        fits = np.minimum((load > room).sum(axis=0), len(load) - 1)
        over = np.maximum(fits - 1, 0)
        extra = load[over, cells] - load[fits, cells]
        share = np.minimum(ratio(np.maximum(room - load[fits, cells], 0.0), extra), 1.0)
        each = response.sending
        ends = [(end[cell], np.arange(len(cell))) for end in (fits, over)]
        fitting, overfull = (Sending._make(column[end] for column in each) for end in ends)
        sending = fitting.towards(overfull, share[cell])
        slope = ratio(spent[fits, cells] - spent[over, cells], extra)
        found = np.minimum(np.maximum(slope, rent[over, cells]), rent[fits, cells]) * (fits > 0)
        low, high = log_rent[over, cells], log_rent[fits, cells]
        if (is_wide := (high - low > _NARROW) & (extra > 0)).any():
            part, links = self._among(is_wide)
            finer = (low + _BETWEEN * (high - low))[:, is_wide]
            better, found[is_wide] = part._narrowed(finer, angle[is_wide], room[is_wide])
            _put(sending, links, better)
        return sending, found

    def _squeezed(self, sending: Sending) -> Sending:
        """Where the search was cut short, just far enough towards the least to fit."""
        load, least = load_of(self.needs(sending)), self.demands.least()
        if not (load > 1).any():
            return sending
        share = ratio(np.maximum(load - 1, 0.0), load - load_of(self.needs(least)))
        return sending.towards(least, np.minimum(share, 1.0)[self.links.owner])

    def _shares(self, sending: Sending) -> Shares:
        """The least with which each link is on time."""
        angle, root_server_s = angle_of(self.needs(sending)), self.demands.root_server_s
        tan, per_s = np.tan(angle)[self.links.owner], sending.paced_bits / self.demands.deadline
        root_air_s = sending.root_air_s
        air = per_s * root_air_s * (root_air_s + tan * root_server_s)
        server = per_s * root_server_s * (root_server_s + ratio(root_air_s, tan))
        root_bit_s = sending.bits * root_air_s if self.demands.haste else sending.root_bit_s
        return Shares(sending.bits, root_bit_s, air, server)


def _nothing(links: int) -> Sending:
    return Sending(np.zeros(links), np.zeros(links), np.zeros(links))


def _put(whole: Sending, links: Ints, part: Sending) -> None:
    for column, values in zip(whole, part, strict=True):
        column[links] = values


def _either(takes_first: Bools, first: Sending, second: Sending) -> Sending:
    return Sending(*(np.where(takes_first, a, b) for a, b in zip(first, second, strict=True)))


def _between(low: _Side, high: _Side, share: Floats | None) -> Floats:
    """By the secant's `share`, which suits smooth answers, or else where the tangents cross."""
    width = high.angle - low.angle
    if share is None:
        rises, falls = 2 * low.rent * low.turn * width, -2 * high.rent * high.turn * width
        share = ratio(high.spent - low.spent + falls, rises + falls)
    return low.angle + width * np.minimum(np.maximum(share, 0.01), 0.99)
