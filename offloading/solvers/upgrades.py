"""For those who plan a network: what its deadlines need, and what more band or speed would save.

Neither can be read off an allocation. The best one spreads out over all that there is, and its
prices know nothing of the noise in a wider band, or of misses that more room would avoid. So it is
improved and settled again, as it is and with each of the two raised, and the costs are compared.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, least_few, total
from greenmec.offloading.model.needs import Needs, angle_of, needs_by, needs_of
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.model.settings import Algorithm
from greenmec.offloading.solvers.local_search import improved
from greenmec.offloading.solvers.shares import Settled, settle, worth_admitting
from greenmec.offloading.solvers.shares.demands import Demands
from greenmec.offloading.solvers.shares.moves import offers_of

_MORE = 1.1
_LINKS_A_UE = 4
_UES_A_PATCH, _WIDEST_PATCH = 100, 16  # the second in steps from cell to cell


class Served(NamedTuple):
    """An allocation, as far as it matters here."""

    problem: Problem
    link: Ints  # of each UE
    bits: Floats  # that each offloads; 0 if it is late all the same
    rise: Floats  # of each SBS's noise
    cost_j: float

    def needs(self, bits: Floats) -> Needs:
        """Of each cell, if its UEs send these bits at full power."""
        problem, devices = self.problem.at(self.rise), self.problem.devices
        air_s = 1 / np.maximum(problem.rate(self.link, devices.power_max_w), 1e-100)
        roots = np.sqrt(air_s), np.sqrt(problem.server_s_per_bit(self.link))
        each = needs_of(bits, *roots, devices.deadline_s)
        return needs_by(self.cell, each, problem.stations)

    def savings(self, is_sampled: Bools) -> Floats:
        """Joules of cost and misses: a row for a tenth more band, and one for a tenth more speed.

        No cell wakes for it, and the watts of interference stay. The cells that are sampled stand
        for the whole.
        """
        is_open = is_sampled & (self.problem.servers.server_hz > 0)
        if upkeep := self.problem.upkeep:
            is_used = np.bincount(self.cell[self.bits > 0], minlength=len(is_open)) > 0
            is_open &= is_used | (upkeep.opening_cost == 0)
        if not (part := self._within(is_sampled[self.cell], is_open)):
            return np.zeros((2, 2))
        problem, servers = part.problem, part.problem.servers
        wider = replace(servers, bandwidth_hz=_MORE * servers.bandwidth_hz)
        faster = replace(servers, server_hz=_MORE * servers.server_hz)
        cases = (servers, self.rise), (wider, self.rise + _MORE - 1), (faster, self.rise)
        outcomes = np.array(
            [
                _outcome(replace(problem, servers=more).at(rise), part.link, part.bits > 0)
                for more, rise in cases
            ]
        )
        savings: Floats = outcomes[0] - outcomes[1:]
        if (ues := is_sampled[self.cell]).all():
            return savings
        left_local_j = total(self.problem.local_cost[ues]) - total(problem.local_cost)
        return savings * float(self.cost_j / max(outcomes[0, 0] + left_local_j, 1e-100))

    @property
    def cell(self) -> Ints:
        return self.problem.sbs[self.link]

    def patches(self, most_ues: int) -> Bools:
        """Cells with about so many UEs. They have neighbours among them, for UEs to move to."""
        problem, cell = self.problem, self.cell
        if len(cell) <= most_ues:
            return np.ones(problem.stations, bool)
        near = least_few(problem.ue, -problem.snr, _LINKS_A_UE)
        home, neighbour = cell[problem.ue[near]], problem.sbs[near]
        steps = np.full(problem.stations, np.inf)
        steps[cell[:: len(cell) * _UES_A_PATCH // most_ues]] = 0
        for _ in range(_WIDEST_PATCH):
            np.minimum.at(steps, neighbour, steps[home] + 1)
        order = np.argsort(steps, kind="stable")
        ues = np.bincount(cell, minlength=len(order))[order]
        return np.isin(np.arange(len(order)), order[ues.cumsum() - ues < most_ues])

    def _within(self, ues: Bools, cells: Bools) -> "Served | None":
        """Those UEs, each with its own link and its strongest few, as far as they lead there."""
        problem = self.problem
        links = np.flatnonzero(ues[problem.ue] & cells[problem.sbs])
        if not len(links):
            return None
        rank = np.where(self.link[problem.ue] == np.arange(len(problem.ue)), -np.inf, -problem.snr)
        links = np.sort(links[least_few(problem.ue[links], rank[links], _LINKS_A_UE)])
        kept, ue = np.unique(problem.ue[links], return_inverse=True)
        bits = self.bits[kept]
        part = replace(
            problem,
            floor_bits=total(bits) * min(problem.floor_bits / max(total(self.bits), 1.0), 1.0),
            task_bits=problem.task_bits[kept],
            devices=problem.devices.take(kept),
            last_sbs=problem.last_sbs[kept],
            ue=ue,
            sbs=problem.sbs[links],
            snr=problem.snr[links],
            hearing=None,
        )
        return self._replace(problem=part, link=part.ues.argmin(rank[links]), bits=bits)


def _outcome(problem: Problem, link: Ints, sends: Bools) -> tuple[float, int]:
    """The cost and the misses, after any moves and swaps that pay."""
    every = Demands.of(problem)

    def settled(link: Ints, sends: Bools) -> Settled:
        own = every.take(link)
        found = settle(problem, link, (sends | ~own.is_rigid) & (own.most_bits > 0), own)
        found = found or settle(problem, link, worth_admitting(own, problem.sbs[link], sends), own)
        assert found, "those who are admitted fit"
        return found

    tries = [first := settled(link, sends)]
    if len(links := np.flatnonzero((every.most_bits > 0) & (every.worth > 0))):
        unpriced = angle_of(needs_by(problem.sbs, every.needs(every.most()), problem.stations))
        priced = np.arctan2(np.sqrt(first.server_price), np.sqrt(first.air_price))
        angle, cell = np.where(first.air_price > 0, priced, unpriced), problem.sbs[links]
        offers = offers_of(every.take(links), links, problem.ue[links] + 1, cell + 1, angle[cell])
        is_out = np.append(False, (first.solution.time == 0) & every.is_rigid[link])
        worth_j = total(np.abs(every.worth[link]))
        moved = improved(Algorithm(), 1.0, offers, np.append(-1, link), is_out, worth_j)
        if (moved.link[1:] != link).any() or (moved.is_out != is_out).any():
            tries.append(settled(moved.link[1:], ~moved.is_out[1:]))
    best = min(tries, key=lambda one: (not one.meets_floor, problem.cost(one.solution))).solution
    return problem.cost(best), problem.account(best).bill.missed
