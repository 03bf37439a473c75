"""The arithmetic of the whole problem, in which a cell has two things to share: air and a server.

| Module        | Answers                                                           |
|---------------|-------------------------------------------------------------------|
| `tasks.py`    | What must a cell know of a UE?                                    |
| `demands.py`  | What does a link send at a cell's prices?                         |
| `power.py`    | At what power?                                                    |
| `haste.py`    | And when is it done, if time has a price?                         |
| `cells.py`    | How do links that fit share their cell best?                      |
| `moves.py`    | Who gets in if not all fit, and what would a move or a swap save? |
| `clearing.py` | At which prices does demand meet the cells?                       |
| `dues.py`     | Which cells are worth their opening cost?                         |
| `waking.py`   | Which of them linger, and which wake for UEs that were left out?  |
| `market.py`   | What does an InP do in each trip?                                 |

The paper's problem has one price a cell, and UEs that differ in their link alone. Its answers have
closed forms, which are several times quicker, in `bound.py` and `settlement/`.
"""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, total
from greenmec.offloading.model.needs import fit
from greenmec.offloading.model.problem import Problem, Solution
from greenmec.offloading.model.settings import Algorithm
from greenmec.offloading.results.totals import FLOOR_SLACK
from greenmec.offloading.solvers.local_search import improved
from greenmec.offloading.solvers.settlement.floor import Effort, FloorSearch, Point
from greenmec.offloading.solvers.shares.cells import ResourceSharing, Shares
from greenmec.offloading.solvers.shares.demands import Demands
from greenmec.offloading.solvers.shares.moves import admitted, offers_of

_EFFORT = Effort(precision=1e-6, most_probes=60)
_FLOOR_PRICES = 4.0 ** np.arange(-4, 12)  # times the cost of staying local, over the floor


class Settled(NamedTuple):
    solution: Solution
    # For each SBS, in joules for the whole.
    air_price: Floats
    server_price: Floats
    meets_floor: bool  # if not, the solution sends as much as it can


def solution_of(problem: Problem, link: Ints, shares: Shares) -> Solution:
    """From each UE's link and shares."""
    bits, devices = shares.bits, problem.devices
    rate = 1 / np.where(bits > 0, shares.root_air_s**2, np.inf)
    nats = rate * np.log(2) / problem.servers.bandwidth_hz[problem.sbs[link]]
    power = np.clip(np.expm1(nats) / problem.snr[link], devices.power_min_w, devices.power_max_w)
    time = bits / np.maximum(problem.rate(link, power), 1e-300)
    return Solution(link, time, power, shares.air, shares.server)


def settle(
    problem: Problem, link: Ints, senders: Bools, links: Demands | None = None
) -> Settled | None:
    """The optimum if just these UEs send, on these links. None if they do not fit.

    `links` has their demands, if those are not the problem's own.
    """
    ues, cells, numbers = _cells_of(
        links or Demands.of(problem).take(link), problem.sbs[link], senders
    )
    every, prices = np.zeros((4, len(link))), np.zeros((2, problem.stations))
    if len(ues):
        demands = cells.demands
        if not (demands.most_bits.all() and fit(cells.needs(demands.least())).all()):
            return None
        search, seen, guess = FloorSearch(), [], cells.guess()
        floor_price: float | None = 0.0
        while floor_price is not None:
            shares, guess = cells.at_floor_price(floor_price).share(guess)
            seen.append((np.array(shares), np.square(guess.roots())))
            spent = total(cells.spent(shares))
            search.points.append(Point(floor_price, spent, total(shares.bits)))
            floor_price = search.next_probe(
                problem.floor_bits, 1e7 * _usual_price(problem), _EFFORT
            )
            guess = cells.guess(guess.rent)
        short, enough, share, _ = search.mixture(problem.floor_bits)
        every[:, ues] = seen[short][0] + share * (seen[enough][0] - seen[short][0])
        prices[:, numbers] = seen[enough][1]
    solution = solution_of(problem, link, Shares(*every))
    meets_floor = total(problem.sent(solution)) >= problem.floor_bits * (1 - FLOOR_SLACK)
    return Settled(solution, prices[0], prices[1], meets_floor)


def admit(problem: Problem, link: Ints, wanted: Bools) -> Bools:
    """A good set of senders among the `wanted`. It fits, and if it can it reaches the floor."""
    links = Demands.of(problem).take(link)
    senders = worth_admitting(links, problem.sbs[link], wanted)
    for price in _FLOOR_PRICES * _usual_price(problem) if problem.floor_bits else ():
        if (settled := settle(problem, link, senders)) and settled.meets_floor:
            break
        senders = worth_admitting(links.at_floor_price(price), problem.sbs[link], wanted)
    return senders


def worth_admitting(every: Demands, sbs: Ints, wanted: Bools) -> Bools:
    """From each UE's demand and SBS."""
    wanted = wanted & (every.most_bits > 0)
    senders, may_gain = wanted & ~every.is_rigid, wanted & (every.worth > 0)
    ues, cells, _ = _cells_of(every, sbs, may_gain)
    if every.is_rigid[ues].any():
        demands, cell, place = cells.demands, cells.links.owner, np.arange(len(ues))
        gain = -demands.cost(demands.at(np.zeros(len(ues)), np.zeros(len(ues))))
        offers = offers_of(demands, place, place + 1, cell + 1, cells.guess().angle[cell])
        is_out = np.append(False, ~admitted(demands, cell, gain))
        found = improved(
            Algorithm(), 1.0, offers, np.append(-1, place), is_out, total(demands.worth)
        )
        senders[ues] |= ~found.is_out[1:]
    return senders


def _cells_of(demands: Demands, sbs: Ints, senders: Bools) -> tuple[Ints, ResourceSharing, Ints]:
    """From each UE's demand and SBS: the senders cell by cell, their cells, and those numbers."""
    ues = np.flatnonzero(senders)
    cells, order, numbers = ResourceSharing.of(demands, ues, sbs[ues])
    return ues[order], cells, numbers


def _usual_price(problem: Problem) -> float:
    """A μ at which the floor is worth as much as all that the UEs could spend."""
    return problem.most_cost / max(problem.floor_bits, 1.0)
