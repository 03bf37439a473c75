"""An MVNO's part of Algorithm 3."""

import numpy as np

from greenmec.agents.methods.admm import messages, schedule
from greenmec.agents.methods.admm.schedule import MS
from greenmec.agents.methods.settlement import settle_as_mvno
from greenmec.agents.roles import Mvno
from greenmec.agents.roles.agent import Stage, Waiting
from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Floats, Ints, total
from greenmec.offloading.basics.names import COORDINATOR, DATACENTER
from greenmec.offloading.model import radio
from greenmec.offloading.solvers.bound import Responder
from greenmec.offloading.solvers.projections import best_times, choose_links
from greenmec.offloading.solvers.value_curves import FINE


class AdmmMvno(Mvno):
    # For each link: the paper's a, y, λ, G, ν and r, and what follows from the power.
    a: Floats
    y: Floats
    lam: Floats
    g: Floats
    nu: Floats
    rate: Floats
    best_power: Floats
    saving: Floats
    longest: Floats
    rates_changed: bool
    # For each UE.
    link: Ints
    strongest: Ints
    time: Floats
    power: Floats
    price: Floats  # of each SBS's time, once it closes

    def solve(self) -> Stage:
        yield from self.step1_initialise()
        return self.iterate

    def iterate(self) -> Stage:
        self.iteration += 1
        previous_a = self.a
        if self.settings.algorithm.inner_loop == "joint":
            inner_iterations = yield from self.step2_algorithm1()
        else:
            inner_iterations = yield from self.step2_algorithm1_per_link()
        self.step3_send_times()
        yield from self.step5_take_slices(messages.Slices)
        self.step6_update_power()
        self.step6_report(previous_a, inner_iterations)
        decision = yield from self.receive(COORDINATOR, messages.Decision)
        return self.close if decision.stop else self.iterate

    def draw(self, what: str, count: int, low: float, high: float) -> Floats:
        return draws.uniform(self.settings.seed, f"{self.name}/{what}", count, low, high)

    def start_algorithm1(self) -> None:
        links, scale = len(self.ue), schedule.scale(self.settings)
        self.g = self.draw("g", links, 20, 50) * scale.time
        self.nu = self.draw("nu", links, 1, 2) * scale.worth

    def step1_initialise(self) -> Waiting[None]:
        """Starting values as in Section V."""
        links, settings, scale = len(self.ue), self.settings.radio, schedule.scale(self.settings)
        self.a = self.draw("a", links, 20, 50) * scale.time
        self.start_algorithm1()
        self.strongest = self.ues.argmin(-self.snr)
        self.best_power = radio.best_power(settings, self.snr, self.settings.task.local_j_per_bit)
        power = self.draw("power", len(self.bits), 1, 1.5) * scale.power
        if self.is_warm:
            power = self.best_power[self.strongest]
            self.g, self.nu = np.zeros(links), np.zeros(links)
        self.set_power(np.clip(power, settings.power_min_w, settings.power_max_w))
        self.send(DATACENTER, messages.Rates(rate=self.rate))
        self.rates_changed = False
        self.y, self.lam = np.empty(links), np.empty(links)
        yield from self.step5_take_slices(messages.StartingSlices)

    def set_power(self, power: Floats) -> None:
        rate = radio.rate(self.settings.radio, self.snr, power[self.ue])
        self.power, self.rate, self.rates_changed = power, rate / MS, True
        self.saving = rate * self.settings.task.local_j_per_bit  # r·P_c, in mJ/ms
        self.longest = radio.longest_time(self.settings.radio, self.bits[self.ue], rate) * MS

    def step2_algorithm1(self) -> Waiting[int]:
        rho = schedule.rho(self.settings.algorithm, self.iteration, self.is_warm)
        rho_s = self.settings.algorithm.rho_inner
        outer_part = self.lam - self.saving - rho * self.y
        inner_iterations = 0
        while True:
            inner_iterations += 1
            b = outer_part + self.nu - rho_s * self.g
            link, self.time = choose_links(b, rho + rho_s, self.longest, self.ues)  # (33), (34)
            self.a = np.zeros(len(b))
            self.a[link] = self.time
            if (yield from self.agree_on(self.a)):
                self.keep(link)
                return inner_iterations

    def step2_algorithm1_per_link(self) -> Waiting[int]:
        """As printed: the loop runs afresh for every candidate link, and UEs choose afterwards."""
        rho = schedule.rho(self.settings.algorithm, self.iteration, self.is_warm)
        rho_s = self.settings.algorithm.rho_inner
        outer_part = self.lam - self.saving - rho * self.y
        self.start_algorithm1()
        self.send(
            DATACENTER,
            messages.LinksInUse(link=self.link if self.iteration > 1 else self.strongest),
        )
        inner_iterations, done = 0, False
        while not done:
            inner_iterations += 1
            b = outer_part + self.nu - rho_s * self.g
            z = best_times(b, rho + rho_s, self.longest)  # (34)
            done = yield from self.agree_on(z)
        link = self.ues.argmin((rho / 2 * z + outer_part) * z)  # (33), by L′ρ alone
        self.time, self.a = z[link], np.zeros(len(z))
        self.a[link] = self.time
        self.keep(link)
        return inner_iterations

    def agree_on(self, a: Floats) -> Waiting[bool]:
        """One exchange with the data center. True if Algorithm 1 is done."""
        rate = self.rate if self.rates_changed else None
        self.send(DATACENTER, messages.LocalCopy(a=a, nu=self.nu, rate=rate))
        self.rates_changed = False
        copy = yield from self.receive(DATACENTER, messages.GlobalCopy)
        self.g = copy.g
        self.nu = self.nu + self.settings.algorithm.rho_inner * (a - self.g)  # (31)
        return copy.done

    def keep(self, link: Ints) -> None:
        """All links tie for a UE that sends nothing. (7) still gives it one: its strongest."""
        self.link = np.where(self.time > 0, link, self.strongest)

    def step3_send_times(self) -> None:
        for inp, links in self.links_of.items():
            self.send(inp, messages.Times(a=self.a[links], power=self.power))

    def step5_take_slices(
        self, kind: type[messages.Slices] | type[messages.StartingSlices]
    ) -> Waiting[None]:
        for inp, links in self.links_of.items():
            slices: messages.Slices | messages.StartingSlices = yield from self.receive(inp, kind)
            self.y[links], self.lam[links] = slices.y, slices.lam

    def step6_update_power(self) -> None:
        power = self.best_power[self.link]  # (53)
        if power.tobytes() != self.power.tobytes():
            self.set_power(power)

    def step6_report(self, previous_a: Floats, inner_iterations: int) -> None:
        primal, change = self.a - self.y, self.a - previous_a
        sent = total(self.rate * self.a)
        residuals = messages.Residuals(
            primal_squared=total(primal * primal),
            change_squared=total(change * change),
            energy_j=total(self.power * self.time) / MS + self.local_energy(sent),
            throughput_bits=sent,
            inner_iterations=inner_iterations,
        )
        self.send(COORDINATOR, residuals)

    def close(self) -> Stage:
        """Trim the last iterate until (8) and (9) hold, then top it up until (6) does."""
        rate = self.rate_on(self.link, self.power)
        longest = self.longest_time(self.link, self.power)
        # A time within the tolerance of an empty slice is what is left of a UE giving up.
        gave_up = (self.y[self.link] == 0) & (self.time <= self.settings.algorithm.primal_tolerance)
        time = np.where(gave_up, 0.0, np.minimum(self.time / MS, longest))
        spare = np.zeros(len(time))
        served = {inp: self.served_by(inp, self.link) for inp in self.inps}
        attempts = schedule.bound_attempts(self.iteration)
        self.axes[DATACENTER]["attempt"] = attempts
        for inp, ues in served.items():
            axes = self.axes[inp]
            axes |= {"claim": len(ues), "attempt_and_sbs": attempts * axes["sbs"]}
            link = np.searchsorted(self.links_of[inp], self.link[ues])
            self.send(inp, messages.Claims(link=link, time=time[ues], longest=longest[ues]))
        for inp, ues in served.items():
            grants = yield from self.receive(inp, messages.Grants)
            time[ues], spare[ues] = grants.time, grants.spare
        self.send(
            DATACENTER, messages.Volume(bits=total(rate * time), spare_bits=total(rate * spare))
        )
        top_up = yield from self.receive(DATACENTER, messages.TopUp)
        cells = yield from self.gather(self.inps, messages.CellPrices)
        prices = np.hstack([part.prices.reshape(attempts, -1) for part in cells])
        costs = [self.least_cost(*pair) for pair in zip(prices, top_up.floor_prices, strict=True)]
        self.send(COORDINATOR, messages.BoundTerms(terms=np.array(costs)))
        self.price = prices[-1]
        if self.settings.algorithm.settle:
            value = self.settings.task.local_j_per_bit
            time, power = yield from settle_as_mvno(self, self.link, value, FINE)
            return self.finish(self.link, time, power)
        return self.finish(self.link, time + top_up.share * spare, self.power)

    def cell_prices(self) -> tuple[Floats, None]:
        return self.price * self.settings.radio.uplink_s, None

    def least_cost(self, cell_prices: Floats, floor_price: float) -> float:
        value = self.settings.task.local_j_per_bit + floor_price
        responder = Responder.of(self.settings.radio, self.snr, self.bits[self.ue], value)
        return responder.at(self.settings.radio, cell_prices[self.sbs]).least_cost(self.ues)
