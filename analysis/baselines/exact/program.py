"""The general problem as a MILP, with tangents in place of its four convex curves.

On a link, x says whether it is used, b is its bits over `most`, and y is b times its pace. The
upload takes u/b of the deadline and the server v/b, so u + v ≤ b. Its share of the air is then at
least y²/u, and that of the server S·b²/v. Its radio's cost is convex in (b, y), and that of what
it keeps in (x, b). Each curve needs tangents along one line only, which keeps them few.

A cell with an opening cost has a variable `awake`, which limits each x and both of its loads.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from greenmec.analysis.baselines.exact import ROOM
from greenmec.analysis.baselines.exact.reach import Reach
from greenmec.analysis.baselines.linear import at_most, highs, interior_point
from greenmec.analysis.baselines.problem import Problem
from greenmec.offloading.basics.arrays import Bools, Floats, Ints

USED = 1e-7
_STEEPEST = 1e6  # a steeper tangent would upset HiGHS; to leave it out only relaxes
_SPACING = 1e-3  # between tangents, in the logarithm; what lies between is under 1e-6
_FIRST_TANGENTS = 6
_MANY_LINKS = 150


class Columns(NamedTuple):
    """Each link's variables, all from 0 to about 1."""

    x: Any
    b: Any
    spare: Any  # the part of `most` − `least` that it keeps, and 0 if it is not used
    y: Any
    u: Any
    v: Any
    air: Any
    server: Any
    radio_cost: Any
    local_cost: Any
    counted: Any  # its bits towards the floor


class Tangents:
    """Where one curve is touched, on each link."""

    def __init__(self) -> None:
        self._places = np.zeros((0, 2), np.int64)

    def __len__(self) -> int:
        return len(self._places)

    def add(self, at: Ints, value: Floats) -> None:
        step = np.round(np.log(np.clip(value, 1e-300, 1e300)) / _SPACING).astype(np.int64)
        self._places = np.unique(np.vstack([self._places, np.column_stack([at, step])]), axis=0)

    def all(self) -> tuple[Ints, Floats]:
        return self._places[:, 0], np.exp(self._places[:, 1] * _SPACING)


class Program:
    """With infinite `joules` it ignores the cost, and sends as much of the floor as it can."""

    def __init__(self, problem: Problem, joules: float, only: Ints | None = None) -> None:
        self.joules, self._floor = joules, problem.floor_bits
        self.reach = reach = Reach(problem, ROOM * joules, only)
        every, blocks = reach.every, len(Columns._fields)
        self.columns = Columns(*(every + block * len(every) for block in range(blocks)))
        self._stays = np.arange(len(reach.staying)) + blocks * len(every)
        self._sleepers = np.unique(reach.sbs[reach.opening_cost[reach.sbs] > 0])
        self._awake = np.arange(len(self._sleepers)) + blocks * len(every) + len(self._stays)
        self._width = blocks * len(every) + len(self._stays) + len(self._awake)
        # They are placed by the power, by y/u, by b/v, and by `spare`/x.
        self.power, self.air, self.server, self.spare = (Tangents() for _ in range(4))
        self.apart: list[Ints] = []  # sets of links that do not fit their cell together
        self._cell_size, self._is_fixed = 1.0, False
        fastest = reach.pace(every, reach.top_w)
        slowest_w = reach.power(every, np.full(len(every), 2.0))
        for part in np.linspace(0, 1, _FIRST_TANGENTS):
            self.power.add(every, slowest_w * (reach.top_w / slowest_w) ** part)
            self.air.add(every, fastest * (2 / fastest**2) ** part)
            self.server.add(every, (2 / np.maximum(reach.server, 1e-5)) ** part)
            self.spare.add(every, np.full(len(every), part))

    @property
    def size(self) -> int:
        return len(self.apart) + sum(map(len, (self.power, self.air, self.server, self.spare)))

    def fix(self, cell_size: float) -> None:
        """From now on no UE with a link stays local, and a cell has only this part of its size."""
        self._cell_size, self._is_fixed = cell_size, True

    def touch(self, point: Columns) -> None:
        """Add the tangents that an answer may lie below."""
        at = np.flatnonzero(point.b > USED)
        b, y, load = point.b[at], point.y[at], self.reach.server[at]
        self.power.add(at, self.reach.power(at, y / b))
        # Where u or v is near 0, a tangent at a share of 4 cuts the answer off just as well.
        self.air.add(at, y / np.maximum(point.u[at], y * y / 4 + 1e-12))
        self.server.add(at, b / np.maximum(point.v[at], load * b * b / 4 + 1e-12))
        at = np.flatnonzero(point.x > USED)
        self.spare.add(at, np.minimum(point.spare[at] / point.x[at], 1.0))

    def solve(
        self, gap: float, seconds: float, *, whole: bool, among: Bools | None = None
    ) -> tuple[Columns, float] | None:
        """Each link's values, and a bound on the cost, or on minus the part of the floor sent."""
        reach, c = self.reach, self.columns
        cost, upper = np.zeros(self._width), np.ones(self._width)
        rows = [*self._structure(), *self._tangents()]
        part = np.minimum(reach.most, ROOM * self._floor) / (self._floor or 1.0)
        if self._floor:
            counts = (c.counted, part * self._floor / reach.most), (c.b, -1.0)
            rows += self._rows(0, reach.every, *counts)
            rows += self._rows(0, reach.every, (c.counted, 1.0), (c.x, -1.0))
        if self.joules == math.inf:
            cost[c.counted] = -part
            rows += self._rows(ROOM, 0 * reach.every, (c.counted, part))
        else:
            may_stay = reach.staying <= ROOM * self.joules
            cost[self._stays], upper[self._stays] = may_stay * reach.staying / self.joules, may_stay
            cost[c.x] = reach.fixed_cost / self.joules
            cost[c.b] = reach.serving_cost / self.joules
            cost[self._awake] = reach.opening_cost[self._sleepers] / self.joules
            cost[c.radio_cost] = cost[c.local_cost] = 1.0
            upper[c.radio_cost] = upper[c.local_cost] = ROOM
            if self._floor:
                rows += self._rows(-1, 0 * reach.every, (c.counted, -part))
        if self._is_fixed:
            upper[self._stays[reach.ue]] = 0.0
        if among is not None:
            upper[c.x] = among
        binaries = len(reach.every) * whole
        cost *= 1e3  # HiGHS also stops at an absolute gap
        if not whole and len(reach.every) > _MANY_LINKS:
            found = interior_point(cost, upper, rows, seconds)
        else:
            found = highs(cost, upper, rows, binaries, gap, seconds)
        bound = found.mip_dual_bound if binaries else found.fun if found.success else None
        if found.x is None or bound is None:
            return None
        return Columns(*(found.x[column] for column in c)), bound / 1e3

    def _structure(self) -> list[LinearConstraint]:
        reach, c, every = self.reach, self.columns, self.reach.every
        ues, choices = np.append(reach.ue, np.arange(len(self._stays))), np.append(c.x, self._stays)
        spare = (c.spare, 1 - reach.least / reach.most)
        rows = [
            *self._rows(1, ues, (choices, 1.0), exactly=True),
            *self._rows(0, every, (c.b, 1.0), spare, (c.x, -1.0), exactly=True),
            *self._rows(0, every, (c.u, 1.0), (c.v, 1.0), (c.b, -1.0)),
            *self._rows(0, every, (c.b, reach.pace(every, reach.top_w)), (c.y, -1.0)),
            *self._rows(self._cell_size, reach.sbs, (c.air, 1.0)),
            *self._rows(self._cell_size, reach.sbs, (c.server, 1.0)),
        ]
        for column in (c.spare, c.air, c.server):
            rows += self._rows(0, every, (column, 1.0), (c.x, -1.0))
        at = np.flatnonzero(np.isin(reach.sbs, self._sleepers))
        cell, cells = self._sleepers.searchsorted(reach.sbs[at]), np.arange(len(self._awake))
        rows += self._rows(0, np.arange(len(at)), (c.x[at], 1.0), (self._awake[cell], -1.0))
        signs = np.append(np.ones(len(at)), -np.ones(len(cells)))
        for load in (c.air, c.server):
            rows += self._rows(0, np.append(cell, cells), (np.append(load[at], self._awake), signs))
        for links in self.apart:
            rows += self._rows(len(links) - 1, 0 * links, (c.x[links], 1.0))
        return rows

    def _tangents(self) -> list[LinearConstraint]:
        reach, c, every = self.reach, self.columns, self.reach.every
        at, k = self.air.all()
        rows = self._below(c.air, at, (c.y, 2 * k), (c.u, -k * k))
        at, k = self.server.all()
        load = reach.server[at]
        rows += self._below(c.server, at, (c.b, 2 * k * load), (c.v, -k * k * load))
        if self.joules == math.inf:
            return rows
        least = reach.radio_cost(every, reach.least_w)[0] / self.joules
        rows += self._below(c.radio_cost, every, (c.b, least))
        at, power = self.power.all()
        varies = reach.least_w[at] < reach.top_w[at]
        at, power = at[varies], power[varies]
        cost, fall = (value / self.joules for value in reach.radio_cost(at, power))
        rows += self._below(
            c.radio_cost, at, (c.b, cost + fall * reach.pace(at, power)), (c.y, -fall)
        )
        at, spare = self.spare.all()
        wanted = reach.has_curved_cost[at] | (spare == 1)
        at, spare = at[wanted], spare[wanted]
        span = (reach.most - reach.least)[at]
        sent = reach.most[at] - span * spare
        cost, fall = (value / self.joules for value in reach.local_cost(at, sent))
        terms = (c.x, cost - fall * span * spare), (c.spare, fall * span)
        return rows + self._below(c.local_cost, at, *terms)

    def _below(self, above: Ints, at: Ints, *terms: tuple[Ints, Floats]) -> list[LinearConstraint]:
        """On each link in `at`, the sum of the terms is at most the variable `above`."""
        steepness = np.max([np.abs(factor) for _, factor in terms], axis=0)
        kept = np.flatnonzero((steepness > 0) & (steepness < _STEEPEST))
        own = [(column[at[kept]], factor[kept]) for column, factor in terms]
        return self._rows(0, np.arange(len(kept)), (above[at[kept]], -1.0), *own)

    def _rows(
        self, limit: float, rows: Ints, *terms: tuple[Ints, Floats | float], exactly: bool = False
    ) -> list[LinearConstraint]:
        if not len(rows):
            return []
        constraint = at_most(limit, self._width, rows, *terms)
        return [LinearConstraint(constraint.A, limit, limit) if exactly else constraint]
