"""An MVNO's part of `bidding` where [compute] departs from the paper, with two prices a cell."""

from typing import Any

import numpy as np

from greenmec.agents.methods.bidding.messages import Claims, Quote, ShareGrants, TaskOffers
from greenmec.agents.methods.bidding.mvno import BiddingMvno
from greenmec.agents.methods.bidding.warm_start import LastChoices
from greenmec.agents.methods.branch_and_price.messages import Choice
from greenmec.agents.methods.branch_and_price.mvno import chosen_links, describe_links
from greenmec.agents.roles.agent import Waiting
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, total
from greenmec.offloading.model.problem import Solution
from greenmec.offloading.solvers.outside_options import softmax
from greenmec.offloading.solvers.shares import solution_of
from greenmec.offloading.solvers.shares.cells import Shares
from greenmec.offloading.solvers.shares.clearing import Turnover, temperatures
from greenmec.offloading.solvers.shares.demands import Demands, Tasks

_INEXACT, _ROUNDING = 1e-7, 1e-14  # of a link's best power, and of its worth: kept off the bound


class SharesMvno(BiddingMvno):
    """`price` has each SBS's π, and then each one's ν."""

    PRICES_A_CELL = 2
    plain: Demands  # with no price on the floor
    demands: Demands  # at the current cycle's μ
    paid: Floats  # by each link, at the latest prices
    is_out: Bools  # from the first assignment on: whether a UE stays local
    is_as_before: bool = False  # whether its links are those of the last period, until claimed

    def find_bidders(self) -> None:
        super().find_bidders()
        self.plain = Demands.of(self.problem)

    def offers(self, inp: str, fields: dict[str, Any]) -> TaskOffers:
        links, ues = self.links_of[inp], self.by_ue.owner[self.bidders_of[inp]]
        tasks, handover = Tasks.of(self.problem).take(ues), self.problem.handover_j(links)
        more = tasks._asdict() | {"handover": handover if handover.any() else None}
        return TaskOffers.model_validate(fields | more)

    def hand_on(self) -> tuple[Any, ...]:
        assert self.bundle.data
        if not hasattr(self, "best"):  # the clock has cut in before the first allocation
            return *super().hand_on(), None
        return *super().hand_on(), LastChoices.of(self.problem, self.bundle.data.rows, self.best)

    def revalue(self, price: Floats) -> None:
        self.valued_at = floor_price = self.plan.floor_price
        self.demands = self.plain.at_floor_price(floor_price)
        self.worth = self.problem.local_cost + floor_price * self.bits
        self.reprice(price)

    def price_in(self, quotes: list[Quote]) -> Floats:
        servers = [np.zeros(0) if one.server_price is None else one.server_price for one in quotes]
        return np.concatenate([*(quote.price for quote in quotes), *servers])

    def reprice(self, price: Floats) -> None:
        self.price = price
        root_air, root_server = np.sqrt(price).reshape(2, -1)[:, self.sbs]
        response = self.demands.bid(root_air, root_server)
        self.cost, self.paid = self.demands.cost(response), response.paid

    def note_bound_terms(self) -> None:
        """Rents count as prices on t, and the costs of staying local are part of the least."""
        least = np.minimum(self.ues.least(self.cost), 0.0)
        margin = _INEXACT * total(self.worth + least) + _ROUNDING * total(self.worth)
        least_cost = total(self.problem.local_cost + least) - margin
        self.bound_terms.append((least_cost, total(self.price) / self.settings.radio.uplink_s))

    def temperatures(self, progress: float) -> Floats:
        return temperatures(progress, self.worth, self.ues.least(self.cost))

    def outlooks(self, knows_prices: bool) -> dict[str, dict[str, Any]]:
        heat = self.temperatures(self.plan.progress[self.price_trips])
        weight = softmax(self.cost / heat[self.ue], self.ues, np.ones(len(heat)))
        paid, slope = Turnover.of(weight, self.paid, self.cost, heat[self.ue])
        level = {"paid": paid, "paid_slope": slope, "rents": total(self.price)}
        return {inp: fields | level for inp, fields in super().outlooks(knows_prices).items()}

    def take_cheapest_links(self) -> None:
        super().take_cheapest_links()
        self.is_out = self.cost[self.link] >= 0
        assert self.bundle.data
        opens_warm = self.hint and self.handed_on and self.iteration == len(self.plan.progress)
        habits = self.handed_on[2] if opens_warm else None
        if habits and (held := habits.that_hold(self.problem, self.bundle.data.rows)):
            (links, sent), self.is_as_before = held, True
            self.link[self.ue[links]], self.is_out[self.ue[links]] = links, ~sent

    def move_to(self, links: Ints) -> None:
        super().move_to(links)
        self.is_out[self.ue[links]] = False

    def claims(self, ues: Ints, link: Ints) -> Claims:
        out = self.is_out[ues].astype(np.int64)
        return Claims(link=link, out=out, as_before=self.is_as_before or None)

    def take_grants(self, members: dict[str, Ints]) -> Waiting[list[Any]]:
        granted, self.is_as_before = np.zeros((len(self.plan.rungs), 4, len(self.bits))), False
        for inp, ues in members.items():
            grants = yield from self.receive(inp, ShareGrants)
            self.follow(inp, ues, grants)
            self.is_out[ues] = grants.out > 0
            columns = grants.bits, grants.root_bit_s, grants.air, grants.server
            for place, column in enumerate(columns):
                granted[:, place, ues] = column.reshape(len(granted), len(ues))
        return [Shares(*rung) for rung in granted]

    def energy_and_bits(self, settled: Shares) -> tuple[float, float]:
        solution = solution_of(self.problem, self.link, settled)
        return self.problem.account(solution).bill.cost_j, total(self.problem.sent(solution))

    def mixed(self, short: Shares, enough: Shares, share: float) -> Solution:
        mix = Shares._make(a + share * (b - a) for a, b in zip(short, enough, strict=True))
        return solution_of(self.problem, self.link.copy(), enough if share == 1 else mix)

    def describe_links(self) -> None:
        describe_links(self, self.best.link, self.cost, self.best.time > 0)

    def take_choice(self, choice: Choice) -> None:
        self.link = chosen_links(self, self.best.link, choice)
        self.is_out = choice.cell == 0 if choice.is_whole else self.best.time == 0
