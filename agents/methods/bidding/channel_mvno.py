"""An MVNO where cells plan for interference: it weighs its links, and says what it makes heard.

While prices are annealed, a link is judged as if its UE were nowhere else: without the noise that
the UE itself causes at that cell, and without the tolls that are for its own sake. Otherwise a UE
at the edge of two cells would take the other for noisy and dear, and stay where it began.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from greenmec.agents.methods.bidding.channel_market import ChannelBuyer, OwnPart
from greenmec.agents.methods.bidding.market import Fields, WarmStart
from greenmec.agents.methods.bidding.messages import Order, Quote
from greenmec.agents.methods.bidding.mvno import BiddingMvno
from greenmec.agents.methods.bidding.share_market import joined
from greenmec.agents.roles.agent import Next, Stage
from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Floats, total
from greenmec.offloading.basics.names import MVNO, role_of
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.problem import Solution
from greenmec.offloading.solvers.interference import Factors, Levels

_GREATEST_HANDICAP = 8.0  # on the logarithm of a factor


@stored_as("bidding/scored")
class Scored(NamedTuple):
    solution: Solution
    levels: Levels  # with the rise that all MVNOs' solutions cause
    floor_price: float


class ChannelMvno(BiddingMvno):
    factors: Factors | None = None  # None while interference is ignored
    own_part: OwnPart | None = None  # of the levels, by the last outlook
    scored: Scored | None = None  # the last that was
    kept: Scored | None = None  # the best of those
    kept_price: Floats | None = None  # that led to it; later ones may serve only the bound
    level_j: float | None = None  # for the next standing
    pays_tolls: bool = True  # in this attempt
    has_turned_to_the_bound: bool = False

    @cached_property
    def buyer(self) -> ChannelBuyer:
        buyer = ChannelBuyer(self)
        buyer.expect(self.factors)
        if self.valued_at is not None:  # after a restart
            buyer.reprice(self.valued_at, self.price, self.charges)
        return buyer

    @property
    def answer(self) -> Solution:
        return self.kept.solution if self.kept else super().answer

    @property
    def price_of_answer(self) -> Floats:
        return self.price if self.kept_price is None else self.kept_price

    def expect(self, factors: Factors | None) -> None:
        self.factors = factors
        self.buyer.expect(factors)

    def hand_on(self) -> WarmStart | None:
        """The prices for the bound. The others start afresh."""
        if not self.has_turned_to_the_bound:
            return self.warm_start
        return WarmStart(self.price, self.plan.floor_price)

    def price_trip(self) -> Stage:
        if self.plan.margin is None and not self.has_turned_to_the_bound:
            self.has_turned_to_the_bound, self.level_j = True, self.level_bound()
            self.expect(None)
            start = self.warm_start
            self.reprice(np.asarray(start.prices) if start else self.price)
        if self.plan.margin is not None and not self.price_trips:  # a further attempt
            self.pays_tolls = self.plan.twist != "no-tolls"
            self.expect(self.handicaps(_GREATEST_HANDICAP * (self.plan.twist == "handicaps")))
        return super().price_trip()

    def handicaps(self, most: float) -> Factors:
        """Those on links send a UE to another cell. Those on UEs let a weak one get in first."""
        seed, purpose = self.settings.seed, f"handicap/{self.name}/{self.iteration}"
        link = draws.uniform(seed, purpose, len(self.ue), 0.0, most)
        ue = draws.uniform(seed, f"{purpose}/ue", len(self.bits), 0.0, most)
        return Factors(np.exp(link - self.ues.least(link)[self.ue]), np.exp(ue)[self.ue])

    def level_bound(self) -> float | None:
        """Its own terms, and an equal share of those that all MVNOs have in common."""
        if not self.kept:
            return None
        _, levels, floor_price = self.kept
        self.buyer.expect(self.buyer.factors_at(levels))
        self.buyer.reprice(floor_price, self.price)
        common = floor_price * self.settings.task.min_throughput_bits - total(self.price)
        common -= total(levels.toll * (levels.rise - 1))
        mvnos = sum(role_of(name) == MVNO for name in self.bundle.manifest.agents)
        return self.buyer.bound_terms(self.price)[0] + common / mvnos

    def outlooks(self, knows_prices: bool) -> dict[str, Fields]:
        fields, self.own_part = super().outlooks(knows_prices), None
        if self.plan.margin is None or not self.factors:
            return fields
        by_link, by_cell = self.factors._asdict(), dict[str, Floats]()
        if knows_prices:
            progress = self.plan.progress[self.price_trips]
            self.own_part, by_cell = self.buyer.demand(progress, self.price)
        return {inp: fields[inp] | self.part_of(inp, by_link, by_cell) for inp in self.inps}

    def part_of(self, inp: str, by_link: dict[str, Floats], by_cell: dict[str, Floats]) -> Fields:
        links, cells = self.links_of[inp], self.cells_of(inp)
        return {name: column[links] for name, column in by_link.items()} | {
            name: column[cells] for name, column in by_cell.items()
        }

    def heed_quotes(self, quotes: list[Quote]) -> None:
        if self.plan.margin is not None and (self.own_part or not self.factors):
            factors = self.buyer.factors_at(self.levels_in(quotes), self.own_part)
            self.expect(
                self.factors.towards(factors, self.price_trips - 1) if self.factors else factors
            )

    def further_claims(self) -> dict[str, Fields]:
        if self.plan.margin is None:
            return {}
        if not self.factors:  # after the bound, whose best allocation is tried as well
            assert self.best
            self.link, self.is_out = self.best.link.copy(), self.best.time == 0
            self.expect(Factors(*np.ones((2, len(self.ue)))))
        assert self.factors
        if self.plan.action == "price":
            caused = self.buyer.demand(self.plan.progress[-1], self.price)[1]["caused"]
        else:
            assert self.best
            caused = self.problem.caused(self.best)
        by_link = {"weight": self.factors.weight}
        return {inp: self.part_of(inp, by_link, {"caused": caused}) for inp in self.inps}

    def heed_grants(self, grants: list[Any]) -> Fields:
        if self.plan.margin is None:
            level_j, self.level_j = self.level_j, None
            return {"level_j": level_j}
        levels = self.levels_in(grants)
        self.expect(self.buyer.factors_at(levels))
        if self.plan.action == "price":
            return {}
        assert self.best
        heard = levels._replace(rise=joined(grants, "heard"))
        self.scored = Scored(self.best, heard, self.plan.floor_price)
        fields = self.buyer.score(self.best, heard)
        return fields | {"scored_j": fields["scored_j"] + self.best_opening_j}

    def is_a_new_answer(self, order: Order) -> bool:
        if order.keeps:
            self.kept, self.kept_price = self.scored, self.price
        return bool(order.keeps)

    def obey(self) -> Next:
        if self.plan.is_over_subsets:  # which begins from the links' costs
            self.reprice(self.price)
        return super().obey()

    def levels_in(self, parts: list[Any]) -> Levels:
        return Levels(joined(parts, "rise"), joined(parts, "toll") * self.pays_tolls)
