"""The whole problem, in which a cell shares its air and its server, at a price each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from greenmec.agents.methods.bidding.market import (
    Buyer,
    Charges,
    Fields,
    Granted,
    LastChoices,
    Market,
    Seller,
    Trip,
    WarmStart,
)
from greenmec.agents.methods.bidding.messages import Claims, Outlook, Quote, ShareGrants, TaskOffers
from greenmec.agents.methods.bidding.plans import Plan
from greenmec.agents.methods.branch_and_price.share_cells import ShareCells
from greenmec.agents.roles import Inp, Mvno
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, Runs, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.problem import Solution
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.model.upkeep import wake_j_of
from greenmec.offloading.solvers.prices import OutsideOptions, softmax
from greenmec.offloading.solvers.shares import solution_of
from greenmec.offloading.solvers.shares.cells import Prices, Shares
from greenmec.offloading.solvers.shares.clearing import Turnover, temperatures
from greenmec.offloading.solvers.shares.demands import Demands
from greenmec.offloading.solvers.shares.dues import hotter
from greenmec.offloading.solvers.shares.market import ShareMarket
from greenmec.offloading.solvers.shares.tasks import Tasks
from greenmec.offloading.solvers.shares.waking import Opening
from greenmec.offloading.solvers.subsets.cells import SubsetCells

_INEXACT, _ROUNDING = 1e-7, 1e-14  # of a link's best power, and of its worth: kept off the bound


class ShareBuyer(Buyer[Shares]):
    """A `price` has each SBS's π, and then each one's ν."""

    prices_a_cell = 2
    _demands: Demands  # at the latest μ
    _paid: Floats  # by each link
    _worth: Floats  # of each UE's bits
    _charges: Charges | None

    def __init__(self, mvno: Mvno) -> None:
        self._problem, self._uplink_s = mvno.problem, mvno.settings.radio.uplink_s
        self._plain = Demands.of(mvno.problem)  # with no price on the floor

    def reprice(self, floor_price: float, price: Floats, charges: Charges | None = None) -> None:
        problem, demands = self._problem, self._plain.at_floor_price(floor_price)
        demands = demands._replace(worth=demands.worth - charges.due) if charges else demands
        response = demands.bid(*np.sqrt(price).reshape(2, -1)[:, problem.sbs])
        self._demands, self._charges = demands, charges
        self.cost, self._paid = demands.cost(response), response.paid
        self._worth = problem.local_cost + floor_price * problem.task_bits

    def price_in(self, quotes: list[Quote]) -> Floats:
        servers = [np.zeros(0) if one.server_price is None else one.server_price for one in quotes]
        return np.concatenate([*(quote.price for quote in quotes), *servers])

    def bound_terms(self, price: Floats) -> tuple[float, float]:
        """Rents count as prices on t."""
        least = np.minimum(self._problem.ues.least(self.cost), 0.0)
        margin = _INEXACT * total(self._worth + least) + _ROUNDING * total(self._worth)
        earned_j = self._charges.earned_j if self._charges else total(price)
        return total(self._problem.local_cost + least) - margin, earned_j / self._uplink_s

    def outlook(self, progress: float, price: Floats) -> tuple[Floats, Fields]:
        ue, ues = self._problem.ue, self._problem.ues
        heat = self._temperatures(progress)
        weight = softmax(self.cost / heat[ue], ues, np.ones(len(heat)))
        paid, slope = Turnover.of(weight, self._paid, self.cost, heat[ue])
        rents = 0.0 if self._charges else total(price)  # those of sleeping cells would mislead
        return heat, {"paid": paid, "paid_slope": slope, "rents": rents}

    def _temperatures(self, progress: float) -> Floats:
        least = self._problem.ues.least(self.cost)
        heat = temperatures(progress, self._worth, least)
        if not self._charges:
            return heat
        opening_j = self._charges.most_opening_j / self._problem.stations
        return heat * hotter(progress, self._worth + np.minimum(least, 0.0), opening_j)

    def offers(self, fields: Fields, ues: Ints, links: Ints) -> TaskOffers:
        tasks, fixed = Tasks.of(self._problem).take(ues), self._problem.fixed_cost(links)
        more = tasks._asdict() | {"handover": fixed if fixed.any() else None}
        return TaskOffers.model_validate(fields | more)

    def claims(self, is_out: Bools, as_before: bool) -> Fields:
        return {"out": is_out.astype(np.int64), "as_before": as_before or None}

    def settled(self, floor_price: float, link: Ints, granted: Floats) -> Shares:
        return Shares(*granted)

    def cost_and_bits(self, link: Ints, settled: Shares) -> tuple[float, float]:
        solution = solution_of(self._problem, link, settled)
        return self._problem.cost(solution), total(self._problem.sent(solution))

    def mixed(self, link: Ints, short: Shares, enough: Shares, share: float) -> Solution:
        mix = Shares._make(a + share * (b - a) for a, b in zip(short, enough, strict=True))
        return solution_of(self._problem, link, enough if share == 1 else mix)

    def senders(self, best: Solution) -> Bools:
        return best.time > 0

    def choices_to_keep(self, rows: Ints, best: Solution) -> LastChoices | None:
        """Cells' costs can change while the UEs do not, so there the dues always choose."""
        return None if self._charges else LastChoices.of(self._problem, rows, best)


def joined(parts: Sequence[object], name: str) -> Floats:
    return np.concatenate([getattr(part, name) for part in parts])


def _tasks_in(offers: Sequence[TaskOffers]) -> Tasks:
    """An MVNO none of whose UEs has a price on time leaves those two fields out."""
    if any(one.time_price is not None for one in offers):
        offers = [one.with_a_time_price() for one in offers]
    told = (name for name in Tasks._fields if getattr(offers[0], name) is not None)
    return Tasks(**{name: joined(offers, name) for name in told})


@stored_as("bidding/share-seller")
@dataclass
class ShareSeller(Seller):
    market: ShareMarket
    local_cost: Floats  # of each link's UE
    is_out: Bools  # whether each member stays local
    cells: ShareCells | None = None  # from branch-and-price on
    sends_home: ClassVar[bool] = True

    @classmethod
    def of(
        cls,
        inp: Inp,
        offers: Sequence[TaskOffers],
        bidders: Runs,
        floor_price: float,
        start: WarmStart | None,
    ) -> Self:
        tasks = _tasks_in(offers).take(bidders.owner)
        band, speed = inp.servers.bandwidth_hz[inp.sbs], inp.servers.server_hz[inp.sbs]
        rate, fixed = joined(offers, "rate"), joined(offers, "fixed_cost")
        cycle_cost = inp.upkeep.cycle_cost[inp.sbs] if inp.upkeep else 0.0
        bit_cost = tasks.cycles_per_bit * cycle_cost
        demands = Demands.on_links(tasks, rate, fixed, band, speed, bit_cost)
        prices = start.prices if start and isinstance(start.prices, Prices) else None
        is_warm = bool(inp.bundle.period and inp.bundle.period.hint)
        market = ShareMarket(bidders, inp.sbs, demands, inp.stations, prices, is_warm)
        if inp.upkeep and inp.upkeep.opening_cost.any():
            period = inp.bundle.period.number if inp.bundle.period else 1
            wake_j = wake_j_of(inp.settings, inp.servers)
            market.opening = Opening.of(inp.upkeep, inp.slept, wake_j, period)
        market.revalue(floor_price, afresh=False)
        return cls(market, tasks.local_cost, np.zeros(0, bool))

    def warm_start(self, floor_price: float) -> WarmStart:
        return WarmStart(self.market.prices, floor_price)

    def revalue(self, settings: Shared, plan: Plan) -> None:
        self.market.revalue(plan.floor_price, afresh=plan.afresh)
        self.market.is_warm &= not plan.afresh

    def quote(
        self, settings: Shared, outside: OutsideOptions, outlooks: Sequence[Outlook], trip: Trip
    ) -> Fields:
        parts = [(one.paid or 0.0, one.paid_slope or 0.0) for one in outlooks]
        rents = min(one.rents or 0.0 for one in outlooks)  # 0 if an MVNO knows no prices
        level = Turnover(*np.sum(parts, axis=0)).level_step(rents)
        prices = self.market.clear(outside, level, trip.progress, is_near=self.is_near)
        air, server = np.square(prices.roots())
        fields: Fields = {"price": air, "server_price": server}
        if dues := self.market.dues:
            fields |= {"due": dues.due, "earned_j": dues.earned(prices.rent)}
            fields["most_opening_j"] = total(dues.opening.cost)
            fields["lingers"] = dues.opening.some_linger or None
        return fields

    @property
    def is_near(self) -> bool:
        """Whether the prices have only a little way to go."""
        return self.market.is_warm

    def recruit(
        self, settings: Shared, members: Ints, leavers: Ints, cells: Ints, loss: Floats
    ) -> tuple[Ints, Floats]:
        market, inside = self.market, members[~self.is_out]
        link, gain = market.recruit(settings.algorithm, inside, leavers, cells, loss)
        if market.opening is None:
            return link, gain
        local = np.append(market.bidders.owner[members[self.is_out]], leavers[cells == 0])
        woken, profit = market.wake(inside, np.setdiff1d(local, market.bidders.owner[link]))
        return np.append(link, woken), np.append(gain, profit)

    def grant(self, settings: Shared, plan: Plan, members: Ints, claims: list[Claims]) -> Granted:
        self.is_out, loss = self._outs(claims), None
        # The last period's choices are tried as they are first, since moves go by estimates.
        moves = plan.action != "settle" and not all(part.as_before for part in claims)
        if plan.action != "settle":
            members, self.is_out, loss = self.market.arrange(
                settings.algorithm, members, self.is_out, moves=moves
            )
        shares, self.is_out = self.market.settle(
            members, self.is_out, plan.rungs, sends_home=moves and self.sends_home
        )
        if moves and self.market.opening is not None:
            sleeps = self.market.not_worth_waking(members, Shares(*shares[:, 0]))
            shares[:, :, sleeps], self.is_out = 0.0, self.is_out | sleeps
        amounts = dict(zip(ShareGrants.amounts, shares, strict=True))
        amounts["out"] = self.is_out[None].astype(np.int64)
        opening_j = self.market.opening_cost(members[shares[0].any(axis=0)])
        return Granted(members, loss, amounts, opening_j=opening_j)

    @staticmethod
    def _outs(claims: list[Claims]) -> Bools:
        outs = [np.zeros(len(part.link)) if part.out is None else part.out for part in claims]
        return np.concatenate(outs) > 0

    def rewarded_cells(self) -> SubsetCells:
        return SubsetCells.of(self.market, self.local_cost)

    def subset_search(self) -> ShareCells:
        self.cells = self.cells or ShareCells.of(self.market, self.local_cost)
        return self.cells


SHARES = Market(
    buyer=ShareBuyer,
    seller=ShareSeller.of,
    offers=TaskOffers,
    grants=ShareGrants,
    minimises="cost_j",
    counts_local_cost=True,
    has_loose_bound=True,
    has_rewards=True,
)
