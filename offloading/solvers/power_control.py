"""Times and powers on shared channels for links that are given, found in one place.

It takes the steps of `bidding`: settle for the last interference plus a margin, and move the levels
and tolls. The best allocation at its own interference counts.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Ints, total
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.results.totals import FLOOR_SLACK
from greenmec.offloading.solvers.interference import Levels, suffered
from greenmec.offloading.solvers.shares import Settled, settle, worth_admitting
from greenmec.offloading.solvers.shares.cells import Prices
from greenmec.offloading.solvers.shares.demands import Demands

# The wide ones are for whole tasks, which miss if a bit falls short.
_MARGINS = np.repeat([0.05, 0.2, 0.05, 0.02, 0.005], [10, 2, 3, 4, 6]).tolist()
_FLOOR_PRICE_RANGE = -14.0, 2.0  # of ln μ, around the price of all that could be spent
_HALVINGS = 10


class _Trial(NamedTuple):
    shortfall_bits: float
    cost_j: float
    settled: Settled


def controlled(problem: Problem, link: Ints, wanted: Bools, *, is_priced: bool) -> Settled:
    """Only the `wanted` UEs may send."""
    trials = [_at_floor_price(problem, link, wanted, is_priced, 0.0)]
    low, high = _FLOOR_PRICE_RANGE
    for _ in range(_HALVINGS if trials[0].shortfall_bits else 0):
        middle = (low + high) / 2
        price = math.exp(middle) * problem.most_cost / max(problem.floor_bits, 1.0)
        trials.append(_at_floor_price(problem, link, wanted, is_priced, price))
        low, high = (middle, high) if trials[-1].shortfall_bits else (low, middle)
    best = min(trials, key=lambda trial: trial[:2])
    return best.settled._replace(meets_floor=not best.shortfall_bits)


def _at_floor_price(
    problem: Problem, link: Ints, wanted: Bools, is_priced: bool, floor_price: float
) -> _Trial:
    assert problem.hearing
    cell, quiet = problem.sbs[link], Demands.of(problem).take(link).at_floor_price(floor_price)
    crosstalk = problem.hearing.on_links(np.arange(len(link)), cell)
    levels, heard = Levels.quiet(problem.stations), np.ones(problem.stations)
    trials: list[_Trial] = []
    for margin in _MARGINS:
        rise = levels.to_plan_for(heard, margin)
        weight = 1 + crosstalk.tolls(levels.toll) / problem.devices.energy_weight
        planned, links = replace(problem.at(rise), floor_bits=0.0), quiet.under(rise[cell], weight)
        settled = settle(planned, link, worth_admitting(links, cell, wanted), links)
        assert settled, "those who are admitted fit"
        solution, air, server, _ = settled
        heard = 1 + problem.caused(solution)
        bits = problem.at(heard).delivered(solution)
        shortfall = max(problem.floor_bits * (1 - FLOOR_SLACK) - total(bits), 0.0)
        trials.append(_Trial(shortfall, problem.cost(solution, bits), settled))
        if len(trials) == 1 and (heard == 1).all():
            break
        sent = planned.sent(solution)
        prices = Prices(air + server, np.arctan2(np.sqrt(server), np.sqrt(air)))
        sending = links.within(sent, np.sqrt(sent * solution.time), *planned.account(solution)[:2])
        toll = suffered(links, cell, sending, prices) / rise
        levels = levels.hearing(heard).charging(toll * is_priced)
    return min(trials, key=lambda trial: trial[:2])
