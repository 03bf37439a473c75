"""The whole problem on shared channels, where a cell also posts its noise, and a toll on that."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from greenmec.agents.methods.bidding import plans
from greenmec.agents.methods.bidding.market import Charges, Fields, Granted, Trip, WarmStart
from greenmec.agents.methods.bidding.messages import Claims, Disturbance, Outlook, TaskOffers
from greenmec.agents.methods.bidding.plans import Plan
from greenmec.agents.methods.bidding.share_market import SHARES, ShareBuyer, ShareSeller, joined
from greenmec.agents.roles import Inp, Mvno
from greenmec.offloading.basics.arrays import Floats, Ints, Runs, sum_by, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.problem import Solution
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.solvers.interference import Factors, Levels, strain, suffered
from greenmec.offloading.solvers.prices import OutsideOptions, softmax
from greenmec.offloading.solvers.shares.cells import Prices, Shares
from greenmec.offloading.solvers.shares.demands import Demands
from greenmec.offloading.solvers.shares.moves import admitted
from greenmec.offloading.solvers.subsets.cells import SubsetCells

# Settled prices know nothing of the UEs that a cell has turned away, whereas annealed ones do.
_OF_THE_ANNEALED_TOLL = 0.8  # so much then stays
# The search by rewards moves many UEs at once, so it leaves them power for this much more noise.
_HEADROOM = 3.0


@stored_as("bidding/own-part")
class OwnPart(NamedTuple):
    """For each link, what its UE adds to its cell's rise, and to its cell's toll."""

    rise: Floats
    toll: Floats


class ChannelBuyer(ShareBuyer):
    _factors: Factors | None = None

    def __init__(self, mvno: Mvno) -> None:
        super().__init__(mvno)
        problem, table = mvno.problem, mvno.settings.interference
        assert problem.hearing and table
        self._quiet, self._quiet_links = problem, self._plain
        self._crosstalk = problem.hearing.on_links(problem.ue, problem.sbs)
        self._own_weight = problem.devices.energy_weight[problem.ue]
        self._is_priced = table.plan == "priced"

    def expect(self, factors: Factors | None) -> None:
        """Its costs follow at the next `reprice`."""
        self._factors, snr = factors, self._quiet.snr
        self._problem = replace(self._quiet, snr=snr / factors.rise if factors else snr)

    def reprice(self, floor_price: float, price: Floats, charges: Charges | None = None) -> None:
        links = self._quiet_links
        self._plain = links.under(*self._factors) if self._factors else links
        super().reprice(floor_price, price, charges)

    def factors_at(self, levels: Levels, own: OwnPart | None = None) -> Factors:
        rise = levels.rise[self._quiet.sbs] - (own.rise if own else 0.0)
        tolls = self._crosstalk.tolls(levels.toll, own.toll if own else 0.0)
        return Factors(np.maximum(rise, 1.0), 1 + tolls / self._own_weight)

    def demand(self, progress: float, price: Floats) -> tuple[OwnPart, dict[str, Floats]]:
        """What follows if each UE spreads over its links, and those fields for the InPs."""
        assert self._factors
        problem, links, (rise, weight) = self._quiet, self._demands, self._factors
        heat = self._temperatures(progress)[problem.ue]
        roots = np.sqrt(price).reshape(2, -1)[:, problem.sbs]
        response = links.bid(roots[0], roots[1], heat)
        spread = softmax(links.cost(response) / heat, problem.ues, np.ones(len(self._worth)))
        joules, lost = strain(links, response.sending, *roots)
        caused, own = self._crosstalk.caused(spread * joules / (weight * self._own_weight))
        toll = spread * lost / rise * self._is_priced
        asked = sum_by(problem.sbs, toll, problem.stations)
        return OwnPart(own, toll), {"caused": caused, "suffered": asked}

    def score(self, solution: Solution, levels: Levels) -> Fields:
        """Those fields of a `Standing`, given what the solution makes each SBS hear."""
        problem = self._quiet.at(levels.rise)
        bits = problem.delivered(solution)
        return {
            "scored_j": problem.cost(solution, bits),
            "scored_bits": total(bits),
            "tolls_j": total(levels.toll * problem.caused(solution)),
        }


@stored_as("bidding/channel-seller")
@dataclass
class ChannelSeller(ShareSeller):
    quiet: Demands = field(init=False)  # with no interference and no tolls
    levels: Levels = field(init=False)
    annealed_toll: Floats = field(init=False)
    weight: Floats = field(init=False)  # of each link, from the first claims on
    last_prices: Prices | None = field(init=False)  # for the bound, from the last period
    floor_price: float = field(init=False)
    is_for_the_bound: bool = False

    @classmethod
    def of(
        cls,
        inp: Inp,
        offers: Sequence[TaskOffers],
        bidders: Runs,
        floor_price: float,
        start: WarmStart | None,
    ) -> Self:
        seller = super().of(inp, offers, bidders, floor_price, start)
        market = seller.market
        seller.quiet, seller.last_prices = market.plain, market.prices
        market.prices, market.is_warm, seller.floor_price = None, False, floor_price
        goes_on = plans.goes_on(inp.settings, start is not None)
        seller.levels = (start and goes_on and start.levels) or Levels.quiet(inp.stations)
        return seller

    def warm_start(self, floor_price: float) -> WarmStart:
        prices = self.market.prices if self.is_for_the_bound else self.last_prices
        return WarmStart(prices, floor_price, levels=self.levels)

    def revalue(self, settings: Shared, plan: Plan) -> None:
        if plan.margin is None and not self.is_for_the_bound:
            market, self.is_for_the_bound = self.market, True
            market.plain, market.is_warm = self.quiet, True
            market.prices = self.last_prices or market.prices
        self.floor_price = plan.floor_price
        super().revalue(settings, plan)

    def quote(
        self, settings: Shared, outside: OutsideOptions, outlooks: Sequence[Outlook], trip: Trip
    ) -> Fields:
        if self.is_for_the_bound:
            return super().quote(settings, outside, outlooks, trip)
        if outlooks[0].weight is not None:
            self._expect(joined(outlooks, "rise"), joined(outlooks, "weight"))
        if not trip.is_first:
            self.levels = Levels(1 + _added(outlooks, "caused"), _added(outlooks, "suffered"))
        self.annealed_toll = self.levels.toll
        return super().quote(settings, outside, outlooks, trip) | self.levels._asdict()

    @property
    def is_near(self) -> bool:
        """Most links are out of reach for their tolls, whatever the prices."""
        return not self.is_for_the_bound or super().is_near

    def grant(self, settings: Shared, plan: Plan, members: Ints, claims: list[Claims]) -> Granted:
        if plan.margin is None:
            return super().grant(settings, plan, members, claims)
        market, heard = self.market, 1 + _added(claims, "caused")
        self.levels, self.weight = self.levels.hearing(heard), joined(claims, "weight")
        rise, self.floor_price = self.levels.to_plan_for(heard, plan.margin), plan.floor_price
        self._expect(rise[market.cell], self.weight)
        if plan.action == "settle":  # at a higher level, some may no longer fit
            own, is_out = market.demands.take(members), self._outs(claims)
            fits = admitted(own, market.cell[members], np.where(is_out, 0.0, own.worth))
            claims = [Claims(link=members, out=(is_out | ~fits).astype(np.int64))]
        granted = super().grant(settings, plan, members, claims)
        if settings.interference and settings.interference.plan == "priced":
            self.levels = self.levels.charging(self._toll_for(granted, rise))
        return granted._replace(cells={"rise": rise, "toll": self.levels.toll, "heard": heard})

    def _toll_for(self, granted: Granted, rise: Floats) -> Floats:
        market, link = self.market, granted.link
        assert market.settled
        own = market.demands.take(link)
        sending = own.within(*(granted.amounts[name][0] for name in Shares._fields))
        lost = suffered(own, market.cell[link], sending, market.settled)
        turns_away = (self.is_out & self.quiet.is_rigid[link]).any()
        return np.maximum(lost / rise, turns_away * _OF_THE_ANNEALED_TOLL * self.annealed_toll)

    def rewarded_cells(self) -> SubsetCells:
        if not self.is_for_the_bound:
            self._expect(self.levels.rise[self.market.cell], self.weight, _HEADROOM)
        return super().rewarded_cells()

    def _expect(self, rise: Floats, weight: Floats, headroom: float = 0.0) -> None:
        self.market.plain = self.quiet.under(rise, weight, headroom)
        self.market.revalue(self.floor_price, afresh=False)


def _added(parts: Sequence[Disturbance], name: str) -> Floats:
    added: Floats = np.add.reduce([getattr(part, name) for part in parts])
    return added


CHANNELS = replace(
    SHARES, buyer=ChannelBuyer, seller=ChannelSeller.of, hears=True, opening=plans.on_a_channel
)
