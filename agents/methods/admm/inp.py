"""An InP's part of Algorithm 3."""

import numpy as np

from greenmec.agents.methods.admm import messages, schedule
from greenmec.agents.methods.admm.schedule import MS
from greenmec.agents.methods.settlement import settle_as_inp
from greenmec.agents.roles import Inp
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Floats, ratio, sum_by
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.solvers.projections import project_on_cells, shrink_to_fit


class AdmmInp(Inp):
    # For each link: the paper's y and λ.
    y: Floats
    lam: Floats
    # For each SBS.
    level: Floats  # of Algorithm 2, which is β₁/ρ
    settled_price: Floats
    kept_prices: list[Floats]

    def solve(self) -> Stage:
        self.step1_initialise()
        return (yield from self.iterate())

    def iterate(self) -> Stage:
        if (
            self.iteration
            and (yield from self.next_kind(self.mvnos[0], messages.Times, messages.Claims))
            is messages.Claims
        ):
            return self.close
        self.iteration += 1
        times = yield from self.gather(self.mvnos, messages.Times)
        self.step4_algorithm2(times)
        self.step5_send_slices(messages.Slices)
        return self.iterate

    def step1_initialise(self) -> None:
        seed, links, scale = self.settings.seed, len(self.sbs), schedule.scale(self.settings)
        self.y = draws.uniform(seed, f"{self.name}/y", links, 20, 50) * scale.time
        self.lam = draws.uniform(seed, f"{self.name}/lam", links, 1, 2) * scale.worth
        self.level = np.zeros(self.stations)
        self.kept_prices = [np.zeros(self.stations)]
        if self.is_warm:  # at a fixed point, λ is the link's power plus its cell's price
            self.y = np.zeros(links)
            self.lam = self.handed_on[self.sbs] + self.settings.radio.power_min_w
        self.step5_send_slices(messages.StartingSlices)

    def hand_on(self) -> Floats:
        """Each cell's price. Those of the last iterations are swollen by the growth of ρ."""
        return self.settled_price

    def step4_algorithm2(self, times: list[messages.Times]) -> None:
        rho = schedule.rho(self.settings.algorithm, self.iteration, self.is_warm)
        a = np.concatenate([part.a for part in times])
        power = np.concatenate(
            [part.power[ue] for part, ue in zip(times, self.ue.values(), strict=True)]
        )
        capacity = self.settings.radio.uplink_s * MS
        point = a + (self.lam - power) / rho
        self.y, self.level = project_on_cells(point, self.sbs, capacity, self.level)  # (39)
        self.lam = self.lam + rho * (a - self.y)  # (52)
        if rho == self.settings.algorithm.rho or self.iteration == 1:
            self.settled_price = rho * self.level
        if schedule.keeps_prices(self.iteration):
            self.kept_prices.append(rho * self.level)

    def step5_send_slices(
        self, kind: type[messages.Slices] | type[messages.StartingSlices]
    ) -> None:
        for mvno, y, lam in zip(
            self.mvnos, self.by_mvno(self.y), self.by_mvno(self.lam), strict=True
        ):
            self.send(mvno, kind(y=y, lam=lam))

    def close(self) -> Stage:
        """Scale down each overfull cell, and offer what is left of the others."""
        claims = yield from self.gather(self.mvnos, messages.Claims)
        cell = self.sbs[self.among_all_links([claim.link for claim in claims])]
        time = np.concatenate([claim.time for claim in claims])
        longest = np.concatenate([claim.longest for claim in claims])
        uplink = self.settings.radio.uplink_s
        load = sum_by(cell, time, self.stations)
        time = shrink_to_fit(time, cell, load, uplink)
        wanted = np.maximum(longest - time, 0.0)
        share = ratio(np.maximum(uplink - load, 0.0), sum_by(cell, wanted, self.stations))
        spare = wanted * np.minimum(share, 1.0)[cell]

        last_prices = (
            schedule.rho(self.settings.algorithm, self.iteration, self.is_warm) * self.level
        )
        prices = np.array([*self.kept_prices, last_prices])
        end = 0
        for mvno, claim in zip(self.mvnos, claims, strict=True):
            start, end = end, end + len(claim.link)
            self.send(mvno, messages.Grants(time=time[start:end], spare=spare[start:end]))
            self.send(mvno, messages.CellPrices(prices=prices.ravel()))
        self.send(COORDINATOR, messages.BoundTerms(terms=prices.sum(axis=1)))
        if self.settings.algorithm.settle:
            yield from settle_as_inp(self)
        return self.leave()
