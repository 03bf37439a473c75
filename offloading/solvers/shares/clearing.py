"""The rounds in which an InP moves its cells' two prices towards where demand meets them.

As in `prices.py`, UEs spread their demand by a softmax. Rents range over many orders of
magnitude, from a phone's microjoules to the penalty for a miss, so they move by factors.
"""

import math
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, Runs, sum_by, total
from greenmec.offloading.model.needs import within_quadrant
from greenmec.offloading.solvers.prices import (
    OutsideOptions,
    at_known_prices,
    softmax,
    within_reach,
)
from greenmec.offloading.solvers.shares.cells import Prices
from greenmec.offloading.solvers.shares.demands import Demands, Response
from greenmec.offloading.solvers.shares.dues import Dues

_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.1, 0.003  # shares of what a UE spends
_ROUNDS, _ROUNDS_FROM_A_GUESS, _MOMENTUM = 5, 14, 0.4
# About the share of its load that a link sheds as its rent rises e-fold. Too high is safer.
_ELASTICITY, _COMMON_ELASTICITY = 0.4, 0.2
_LARGEST_LEVEL_STEP, _LEVEL_DAMPING = 0.7, 0.6
_LARGEST_STEP, _LARGEST_TURN = 1.5, 0.2
_LEAST_RENT = 1e-6  # of the least temperature
_FEW_LINKS, _ROUNDS_OVER_MANY, _WITHIN_REACH = 5000, 4, 12.0
_ROUNDS_WITH_DUES = 3
_LOST_IN_PACKING = 0.08  # of a cell; without it too few would wake, as tasks come in lumps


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
    scaled = along * response.paced_bits / links.deadline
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
