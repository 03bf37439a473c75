"""What one InP works out in its own memory, as in `local_market.py`, with two prices a cell.

As in `prices.py`, UEs spread their demand by a softmax. Rents range over many orders of
magnitude, from a phone's microjoules to the penalty for a miss, so they move by factors.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import (
    Bools,
    Floats,
    Ints,
    Runs,
    distinct,
    least_few,
    sum_by,
    total,
)
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.needs import within_quadrant
from greenmec.offloading.model.settings import Algorithm
from greenmec.offloading.solvers.chains import Offers
from greenmec.offloading.solvers.local_search import candidates, improved, recruits
from greenmec.offloading.solvers.prices import (
    OutsideOptions,
    at_known_prices,
    softmax,
    within_reach,
)
from greenmec.offloading.solvers.shares.cells import Prices, ResourceSharing
from greenmec.offloading.solvers.shares.demands import Demands, Response, Sending
from greenmec.offloading.solvers.shares.dues import Dues, commitment
from greenmec.offloading.solvers.shares.leavers import better_off_at_home
from greenmec.offloading.solvers.shares.moves import admitted, offers_of
from greenmec.offloading.solvers.shares.waking import Opening, worth_waking

_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.1, 0.003  # shares of what a UE spends
_ROUNDS, _ROUNDS_FROM_A_GUESS, _MOMENTUM = 5, 14, 0.4
# About the share of its load that a link sheds as its rent rises e-fold. Too high is safer.
_ELASTICITY, _COMMON_ELASTICITY = 0.4, 0.2
_LARGEST_LEVEL_STEP, _LEVEL_DAMPING = 0.7, 0.6
_LARGEST_STEP, _LARGEST_TURN = 1.5, 0.2
_LEAST_RENT = 1e-6  # of the least temperature
_FEW_LINKS, _ROUNDS_OVER_MANY, _WITHIN_REACH = 5000, 4, 12.0
_LINKS_WHEN_WARM = 5
_ROUNDS_WITH_DUES, _FIRST_RENT = 3, 0.7  # the last is a share of the opening cost
_LOST_IN_PACKING = 0.08  # of a cell; without it too few would wake, as tasks come in lumps
_DAMPING = 0.7  # from trip to trip, or the InPs would take turns at being the cheaper


class Turnover(NamedTuple):
    """What UEs would pay in all, and how fast that falls as they turn local when all rents rise.

    One cell's demand answers sharply to its own rent, and that of all cells hardly to all rents.
    So steps cell by cell would find the common level very slowly, and it takes a step of its own:
    in each round for an InP's cells, and in each trip for the whole network's.
    """

    paid: float
    slope: float

    @classmethod
    def of(cls, weight: Floats, paid: Floats, cost: Floats, heat: Floats) -> "Turnover":
        """For each link. Its `cost` is against the alternative that it would turn to."""
        pays = weight * paid
        # As if a link were equally likely to give up anywhere until its gain is used up twice.
        return cls(total(pays), total(pays * paid / (2 * np.abs(cost) + heat)))

    def level_step(self, rents: float) -> float:
        """On the logarithm of every rent, towards where the cells earn just their rents."""
        if not (self.paid and rents):
            return 0.0
        excess = math.log(min(max(self.paid / rents, 0.5), 2.0))
        step = excess / (_COMMON_ELASTICITY + self.slope / self.paid)
        return min(max(step, -_LARGEST_LEVEL_STEP), _LARGEST_LEVEL_STEP)


def temperatures(progress: float, worth: Floats, least_cost: Floats) -> Floats:
    """In joules, from what each UE could save at most and from its least cost at the prices."""
    spent = np.maximum(worth + np.minimum(least_cost, 0.0), 1e-9 * worth) + 1e-60
    share: float = _FIRST_TEMPERATURE * (_LAST_TEMPERATURE / _FIRST_TEMPERATURE) ** progress
    return share * spent


def respond(links: Demands, cell: Ints, prices: Prices, softness: Floats | None = None) -> Response:
    root_air, root_server = prices.roots()
    return links.bid(root_air[cell], root_server[cell], softness)


def first_prices(links: Demands, bidders: Runs, cell: Ints, cells: int, share: Floats) -> Prices:
    """While no MVNO knows what its UEs will spend, the temperatures follow the InP's own rents."""
    worth = np.maximum(-bidders.least(-links.worth), 0.0)
    hurried = links.most()
    usual = np.median(np.minimum(bidders.least(links.spent(hurried)), worth)) if len(cell) else 0.0
    angle = np.arctan2(*(sum_by(cell, x, cells) for x in (links.root_server_s, hurried.root_air_s)))
    prices, move = Prices(np.full(cells, usual + 1e-60), within_quadrant(angle)), np.zeros(cells)
    heat = temperatures(0.0, worth, np.zeros(len(worth)))
    for _ in range(_ROUNDS_FROM_A_GUESS):
        response = respond(links, cell, prices, heat[bidders.owner])
        heat = temperatures(0.0, worth, bidders.least(links.cost(response)))
        outside = OutsideOptions(np.zeros(len(heat)), heat, share)
        prices, move = _step(links, response, bidders, cell, prices, move, outside, False)
    return prices


def cleared_prices(
    links: Demands,
    bidders: Runs,
    cell: Ints,
    prices: Prices,
    outside: OutsideOptions,
    *,
    is_level: bool,
    is_near: bool,
) -> Prices:
    """If the InP's rents are level with the others' already, a common step would only overshoot.

    If they are near their end, the links that are out of reach may be left out. Otherwise nothing
    would stop the fall of rents that are too high, since no demand could come back.
    """
    rounds, move = _ROUNDS, np.zeros(len(prices.rent))
    if is_near and len(cell) > _FEW_LINKS:
        rounds, cost = _ROUNDS_OVER_MANY, links.cost(respond(links, cell, prices))
        kept, bidders, outside = within_reach(cost, bidders, outside, _WITHIN_REACH)
        links, cell = links.take(kept), cell[kept]
    for _ in range(rounds):
        response = respond(links, cell, prices, outside.temperature[bidders.owner])
        prices, move = _step(links, response, bidders, cell, prices, move, outside, is_level)
    return prices


def prices_with_dues(
    links: Demands,
    bidders: Runs,
    dues: Dues,
    prices: Prices,
    outside: OutsideOptions,
    committed: float,
) -> tuple[Prices, Dues]:
    """Each cell's prices are those that it would have if it were awake."""
    cell, owner, move = dues.cell, bidders.owner, np.zeros(len(prices.rent))
    heat, elsewhere = outside.temperature[owner], outside.elsewhere[owner]
    each, room = Runs.of(np.arange(len(cell))), 1 - committed * _LOST_IN_PACKING
    for _ in range(_ROUNDS_WITH_DUES):
        response = respond(links, cell, prices, heat)
        cost = links.cost(response)
        rivals = at_known_prices(cost + dues.due - elsewhere, outside.temperature, each, bidders)
        gain = rivals.elsewhere + elsewhere - cost
        dues, gain = dues.moved(gain, heat, prices.rent * room, committed)
        rivals = rivals._replace(elsewhere=cost + gain)
        prices, move = _step(links, response, each, cell, prices, move, rivals, True, room)
    return prices, dues


def _step(
    links: Demands,
    response: Response,
    bidders: Runs,
    cell: Ints,
    prices: Prices,
    last_move: Floats,
    outside: OutsideOptions,
    is_level: bool,
    room: float = 1.0,
) -> tuple[Prices, Floats]:
    """Newton steps on each ln(rent), on their level and on each angle. Also returns the first."""
    (rent, angle), count = prices, len(prices.rent)
    heat, elsewhere = outside.temperature[bidders.owner], outside.elsewhere[bidders.owner]
    cost = links.cost(response) - elsewhere
    weight = softmax(cost / heat, bidders, outside.share)
    cos, sin = np.cos(angle)[cell], np.sin(angle)[cell]
    along = cos * response.root_air_s + sin * links.root_server_s
    across = cos * links.root_server_s - sin * response.root_air_s
    scaled = along * response.bits / links.deadline
    load, tilt, keen = scaled * along, scaled * across, weight / heat
    demand = sum_by(cell, weight * load, count) + 1e-30
    elasticity = _ELASTICITY + rent * sum_by(cell, keen * load * load, count) / demand
    step = np.log(demand / room).clip(-3.0, 3.0) / elasticity + _MOMENTUM * last_move
    stiffness = demand + 2 * rent * sum_by(cell, keen * tilt * tilt, count)
    turn = (sum_by(cell, weight * tilt, count) / stiffness).clip(-_LARGEST_TURN, _LARGEST_TURN)
    least = _LEAST_RENT * outside.temperature.min(initial=1.0)
    moved = np.maximum(rent * np.exp(step.clip(-_LARGEST_STEP, _LARGEST_STEP)), least)
    move = np.log(moved / rent)
    if not is_level:
        level = Turnover.of(weight, response.paid, cost, heat).level_step(total(rent))
        moved *= math.exp(_LEVEL_DAMPING * level)
    return Prices(moved, within_quadrant(angle + turn)), move


@stored_as("shares/market")
@dataclass
class ShareMarket:
    bidders: Runs  # groups the links
    cell: Ints  # of each link
    plain: Demands  # with no price on the floor
    cells: int
    prices: Prices | None  # None until there are any
    is_warm: bool  # whether the period began from the last one's prices
    demands: Demands = field(init=False)  # at the cycle's μ
    outside: OutsideOptions = field(init=False)  # from the first `clear` on
    settled: Prices | None = None  # by the last `settle` at its first μ; 0 in an empty cell
    opening: Opening | None = None  # if any cell has a cost for having a sender
    dues: Dues | None = None  # in that case, from the first `clear` on

    @property
    def asked(self) -> Floats:
        """What each cell counts as its opening cost."""
        return self.opening.asked if self.opening else np.zeros(self.cells)

    def revalue(self, floor_price: float, *, afresh: bool) -> None:
        self.demands = self.plain.at_floor_price(floor_price)
        self.prices = None if afresh else self.prices

    def clear(
        self, outside: OutsideOptions, level_step: float, progress: float, *, is_near: bool
    ) -> Prices:
        """New prices, for one of several trips in a row."""
        old, links, self.outside = self.prices, self.demands, outside
        if old is None:
            self.prices = first_prices(links, self.bidders, self.cell, self.cells, outside.share)
            if self.opening:
                rent = np.maximum(self.prices.rent, _FIRST_RENT * self.opening.cost)
                self.prices = self.prices._replace(rent=rent)
                self.dues = Dues.even(self.opening, self.cell, rent)
        elif self.opening and not self.dues:  # the outlooks do not know of dues yet
            self.dues = Dues.as_before(self.opening, self.cell)
        elif self.dues:
            committed = commitment(progress)
            new, dues = prices_with_dues(links, self.bidders, self.dues, old, outside, committed)
            self.prices = new._replace(rent=old.rent * (new.rent / old.rent) ** _DAMPING)
            self.dues = dues if committed else dues.within(self.prices.rent)
        else:
            rent, angle = cleared_prices(
                links, self.bidders, self.cell, old, outside, is_level=self.is_warm, is_near=is_near
            )
            factor = (rent / old.rent) ** _DAMPING * np.exp(level_step)
            self.prices = Prices(old.rent * factor, angle)
        assert self.prices
        return self.prices

    def arrange(
        self, algorithm: Algorithm, members: Ints, is_out: Bools, *, moves: bool
    ) -> tuple[Ints, Bools, Floats]:
        """The members after any `moves` and swaps, who stays local, and the loss without each."""
        assert self.prices
        own, cell = self.demands.take(members), self.cell[members]
        gain = own.worth - respond(own, cell, self.prices).spent
        # One that is to stay as it is may be sending at a loss, for the sake of the floor.
        gain = np.where(is_out, 0.0, gain if moves else np.maximum(gain, 1e-200))
        mover = self.bidders.owner[members] + 1
        link = np.full(len(self.bidders.starts) + 1, -1)
        stays_local, awake = np.zeros(len(link), bool), self._are_awake(members, is_out)
        link[mover], stays_local[mover] = members, ~admitted(own, cell, gain) | ~awake[cell]
        offers = self._offers(algorithm, members, mover - 1, awake)
        worth_j = total(np.abs(own.worth))
        found = improved(algorithm, 1.0, offers, link, stays_local, worth_j, moves=moves)
        return found.link[mover], found.is_out[mover], found.loss[mover]

    def recruit(
        self, algorithm: Algorithm, members: Ints, leavers: Ints, cells: Ints, loss: Floats
    ) -> tuple[Ints, Floats]:
        """Links for some `leavers`, at most one from each of their `cells`, and the gains."""
        bidders, awake = np.append(self.bidders.owner[members], leavers), self._are_awake(members)
        offers = self._offers(algorithm, members, bidders, awake)
        foreign = np.where(cells > 0, cells + self.cells, 0)  # apart from the InP's own
        return recruits(algorithm, 1.0, offers, members, leavers + 1, foreign, loss)

    def wake(self, members: Ints, bidders: Ints) -> tuple[Ints, Floats]:
        """Bids for some of these `bidders`, which are local, by cells that would wake for them."""
        assert self.opening and self.prices
        owner = self.bidders.owner
        links = np.flatnonzero(np.isin(owner, bidders) & ~self._are_awake(members)[self.cell])
        own, cell = self.demands.take(links), self.cell[links]
        # At any prices, no cell can save more than its rent and its links' gains.
        gain = np.maximum(-own.cost(respond(own, cell, self.prices)), 0.0)
        links = links[
            (self.prices.rent + sum_by(cell, gain, self.cells) > self.opening.asked)[cell]
        ]
        own, cell = self.demands.take(links), self.cell[links]
        chosen, profit = worth_waking(own, owner[links], cell, self.opening.asked)
        return links[chosen], profit

    def senders(self, members: Ints, is_out: Bools) -> Bools:
        """One that loses nothing by sending little is never kept out, as a higher μ may want it."""
        links = self.plain
        is_awake = self._are_awake(members, is_out)[self.cell[members]]
        return (links.most_bits[members] > 0) & ~(is_out & links.is_rigid[members]) & is_awake

    def _are_awake(self, members: Ints, is_out: Bools | None = None) -> Bools:
        """Only a member that is not out wakes its cell. One that costs nothing is always awake."""
        cell = self.cell[members if is_out is None else members[~is_out]]
        is_awake: Bools = self.asked == 0
        is_awake[cell] = True
        return is_awake

    def opening_cost(self, senders: Ints) -> float | None:
        return total(self.opening.cost[distinct(self.cell[senders])]) if self.opening else None

    def not_worth_waking(self, members: Ints, sending: Sending) -> Bools:
        """The members of cells that cost more than their senders gain."""
        own, cell = self.demands.take(members), self.cell[members]
        gain = sum_by(cell, (own.worth - own.spent(sending)) * (sending.bits > 0), self.cells)
        return (gain < self.asked)[cell]

    def settle(
        self, members: Ints, is_out: Bools, floor_prices: list[float], *, sends_home: bool
    ) -> tuple[Floats, Bools]:
        """The four columns of `Shares`, each by price on the floor and by member; and who is out.

        If it `sends_home`, so are those whose leaving pays at the first of these prices.
        """
        assert self.prices
        shares = np.zeros((4, len(floor_prices), len(members)))
        self.settled = Prices(np.zeros(self.cells), self.prices.angle.copy())
        if len(sending := np.flatnonzero(self.senders(members, is_out))):
            links = members[sending]
            cells, order, numbers = ResourceSharing.of(self.plain, links, self.cell[links])
            market = self.prices.take(numbers)
            guess = cells.guess_from(market)
            for rung, price in enumerate(floor_prices):
                priced = cells.at_floor_price(price)
                settled, prices = priced.share(guess)
                shares[:, rung, sending[order]] = settled
                if not rung:
                    self.settled.rent[numbers], self.settled.angle[numbers] = prices
                if sends_home and not rung:
                    leavers = sending[order[better_off_at_home(priced, settled, prices, market)]]
                    if len(leavers):
                        is_out = is_out | np.isin(np.arange(len(members)), leavers)
                        return self.settle(members, is_out, floor_prices, sends_home=False)
        return shares, is_out

    def _offers(self, algorithm: Algorithm, members: Ints, bidders: Ints, awake: Bools) -> Offers:
        prices, demands, owner = self.prices, self.demands, self.bidders.owner
        assert prices

        cost = demands.cost(respond(demands, self.cell, prices))
        cost[~awake[self.cell]] = np.inf
        links = candidates(algorithm, self.bidders, bidders, members, lambda: cost, self.outside)
        if self.is_warm:  # then time counts for more than the last move
            cost[members] = -np.inf
            links = np.sort(links[least_few(owner[links], cost[links], _LINKS_WHEN_WARM)])
        links = links[(demands.most_bits[links] > 0) & (demands.worth[links] > 0)]
        links = links[awake[self.cell[links]]]
        cell = self.cell[links]
        return offers_of(demands.take(links), links, owner[links] + 1, cell + 1, prices.angle[cell])
