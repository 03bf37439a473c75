"""What each link can do. Its arithmetic is apart from the model's, so that each tests the other."""

import math

import numpy as np

from greenmec.analysis.baselines.problem import Problem
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, ratio, sum_by
from greenmec.offloading.model import costs

_HALVINGS = 46  # of the logarithm of a power, which leaves it right to 1e-12
_FIRST_TIMES, _MINIMA, _ZOOMS = 48, 2, 9  # each zoom quarters the step between times


class Reach:
    """The links that an allocation may use if it costs at most `joules`; an entry for each.

    A link sends from `least` to `most` bits. Its *pace* σ stands for its power: σ² is the share of
    the air that `most` bits would take, if the upload had the whole deadline.
    """

    def __init__(self, problem: Problem, joules: float, only: Ints | None = None) -> None:
        devices, task, ue, sbs = problem.devices, problem.task_bits, problem.ue, problem.sbs
        cycles, deadline, weight = devices.cycles_per_bit, devices.deadline_s, devices.energy_weight
        waits, haste = np.isfinite(devices.wait_j_per_bit), devices.delay_j_per_s
        waiting, splits = np.where(waits, devices.wait_j_per_bit, 0.0), devices.splittable > 0
        squared = weight * devices.kappa * cycles  # a bit's cost, for each Hz² of the speed
        dearer = np.maximum(waiting - weight * devices.local_j_per_bit, 0.0)
        # The speeds at which a further bit costs as much as its waiting, and as the time it takes.
        worth_hz = np.minimum(np.sqrt(dearer / (3 * squared + 1e-200)), devices.cpu_hz)
        easy_hz = np.minimum(np.cbrt(haste * cycles / (2 * squared + 1e-200)), devices.cpu_hz)
        computed = np.where(waits, np.minimum(task, worth_hz * deadline / cycles), task)
        late = cycles * computed > devices.cpu_hz * deadline * (1 + 1e-12)
        speed = np.where(late, devices.cpu_hz, np.maximum(cycles * computed / deadline, easy_hz))
        a_bit = devices.local_j_per_bit + devices.kappa * cycles * speed**2
        self.staying = weight * computed * a_bit + costs.of_staying_local(devices, task)
        self.staying += waiting * (task - computed) + haste * ratio(cycles * task, speed)
        needed = np.where(late, task - speed * deadline / cycles, 0.0)
        needed = np.where(splits | waits, needed, task)[ue]
        waits, waiting = waits[ue], waiting[ue]
        beside = np.where(waits, (computed * splits)[ue], np.inf)  # the most that a sender computes
        linear = (weight * devices.local_j_per_bit)[ue]
        cubic = (weight * devices.kappa * cycles**3 / deadline**2)[ue]
        fixed_cost = problem.fixed_cost(problem.every_link)
        self.opening_cost = problem.opening_cost
        serving = (problem.servers.network_weight * problem.servers.server_j_per_cycle)[sbs]
        serving = serving * cycles[ue]  # for each bit

        snr, top_w = problem.snr, devices.power_max_w[ue]
        least_w = np.minimum(np.maximum(devices.power_min_w[ue], 1e-12 / snr), top_w)
        s_a_nat = math.log(2) / problem.servers.bandwidth_hz[sbs]
        on_server = cycles[ue] / problem.servers.speed_to_divide_by[sbs]
        j_a_bit = weight[ue] * least_w * s_a_nat / np.log1p(least_w * snr) + serving
        alone = deadline[ue] / (s_a_nat / np.log1p(top_w * snr) + on_server)
        with np.errstate(divide="ignore"):
            most = np.minimum(np.minimum(task[ue], alone), joules / j_a_bit)
            kept = np.minimum(joules / linear, np.cbrt(joules / cubic))
            kept = np.where(waits, beside + joules / waiting, kept)
        least = np.maximum(needed, task[ue] - kept)
        # Where no bit pays, only a deadline or the floor is a reason to send.
        dearest = np.where(waits, waiting, linear + 3 * cubic * task[ue] ** 2)
        pays = ((j_a_bit * (1 - 1e-9) < dearest) | (haste[ue] > 0)) & (joules < math.inf)
        most = np.where(pays, most, np.minimum(most, np.maximum(least, 1.01 * problem.floor_bits)))

        usable = (
            (most > 0)
            & (least <= most * (1 + 1e-9))
            & (fixed_cost + self.opening_cost[sbs] <= joules)
        )
        usable &= problem.has_a_server(problem.every_link)
        self.link = link = np.flatnonzero(usable) if only is None else only[usable[only]]
        self.ue, self.sbs, self._stations = ue[link], sbs[link], problem.stations
        self.least, self.most = np.minimum(least, most)[link], most[link]
        self.fixed_cost, self.least_w, self.top_w = fixed_cost[link], least_w[link], top_w[link]
        self._task, self._linear, self._cubic = task[self.ue], linear[link], cubic[link]
        self._snr, self._weighted_s = snr[link], (weight * deadline)[self.ue]
        self._nats = self.most * s_a_nat[link] / deadline[self.ue]
        self._needed = np.minimum(needed[link] / self.most, 1.0)
        self.server = self.most * on_server[link] / deadline[self.ue]  # its share, as σ² is of air
        self.serving_cost = self.most * serving[link]  # the server's, for `most` bits
        self.every = np.arange(len(link))
        self._waiting, self._beside = waiting[link], beside[link]
        self._waits, self._haste = waits[link], (haste * deadline)[self.ue]
        # The bits that a sender can compute by its deadline, and those that it would like to.
        self._fastest, self._easy = (
            (np.where(splits, hz, 0.0) * deadline / cycles)[self.ue]
            for hz in (devices.cpu_hz, easy_hz)
        )
        self._alone = alone[link]

    def pace(self, at: Ints, power: Floats) -> Floats:
        return np.sqrt(self._nats[at] / np.log1p(power * self._snr[at]))

    def power(self, at: Ints, pace: Floats) -> Floats:
        """The nearest in range."""
        nats = self._nats[at] / np.maximum(pace**2, self._nats[at] / 300)
        return np.clip(np.expm1(nats) / self._snr[at], self.least_w[at], self.top_w[at])

    def radio_cost(self, at: Ints, power: Floats) -> tuple[Floats, Floats]:
        """Of `most` bits, and how it falls as the pace grows. It is convex in the pace."""
        pace, snr, seconds = self.pace(at, power), self._snr[at], self._weighted_s[at]
        haste = np.maximum((power + 1 / snr) * np.log1p(power * snr) - power, 0.0)
        return seconds * power * pace**2, 2 * seconds * pace * haste

    def local_cost(
        self, at: Ints, sent: Floats, part: Floats | float = 1.0
    ) -> tuple[Floats, Floats]:
        """Of the bits that are not sent, and how it falls with each that is.

        They are computed in this `part` of the deadline, or left waiting.
        """
        kept, linear, cubic = self._task[at] - sent, self._linear[at], self._cubic[at] / part**2
        done, waiting = np.minimum(kept, self._beside[at]), self._waiting[at]
        fall = np.where(kept < self._beside[at], linear + 3 * cubic * done**2, waiting)
        return done * (linear + cubic * done**2) + waiting * (kept - done), fall

    @property
    def has_curved_cost(self) -> Bools:
        return ((self._cubic > 0) | self._waits) & (self.least < self.most)

    def response(self, at: Ints, air_price: Floats, server_price: Floats) -> tuple[Floats, Floats]:
        """The cheapest power, and the upload's part of the deadline."""
        low, high = self.least_w[at], self.top_w[at]
        air, server = np.sqrt(air_price), np.sqrt(server_price * self.server[at])
        for _ in range(_HALVINGS):
            power = np.sqrt(low * high)
            on_air = air * self.pace(at, power)
            hurries = self.radio_cost(at, power)[1] < 2 * air * (on_air + server)
            low, high = np.where(hurries, power, low), np.where(hurries, high, power)
        return power, ratio(on_air, on_air + server)

    def cost_at(self, at: Ints, air_price: Floats, server_price: Floats) -> Floats:
        """The least that its UE pays in all on this link, if its shares have these prices."""
        if not self._haste.any():
            return self._cost_within(at, air_price, server_price, 1.0)
        # It has up to two minima in the time by which the task is done, and each is zoomed in on.
        is_instant = (self._cubic[at] == 0) & np.isinf(self._fastest[at])  # all or none is sent
        easy = np.where(is_instant, 0.0, self._easy[at])
        task, haste, rows = self._task[at], self._haste[at], np.arange(len(at))[:, None]
        soonest = np.maximum(
            task / (self._alone[at] + easy), ratio(task - self.most[at], self._fastest[at])
        )
        span = np.log(np.where(haste > 0, np.minimum(soonest, 1.0), 1.0))[:, None]

        def cost(place: Floats) -> Floats:
            part, each = np.exp(span * place).ravel(), rows.repeat(place.shape[1])
            within = self._cost_within(at[each], air_price[each], server_price[each], part)
            return (within + haste[each] * part).reshape(place.shape)

        place, step = np.linspace(0 * task, 1, _FIRST_TIMES, axis=1), 1 / (_FIRST_TIMES - 1)
        found = np.pad(cost(place), ((0, 0), (1, 1)), constant_values=np.inf)
        is_dip = (found[:, 1:-1] <= found[:, :-2]) & (found[:, 1:-1] <= found[:, 2:])
        place = place[rows, np.where(is_dip, found[:, 1:-1], np.inf).argsort(axis=1)[:, :_MINIMA]]
        for _ in range(_ZOOMS):
            step /= 4
            near = np.clip(place[:, :, None] + step * np.arange(-3, 4), 0, 1)
            found = cost(near.reshape(len(at), 7 * _MINIMA)).reshape(near.shape)
            place = np.take_along_axis(near, found.argmin(axis=2)[:, :, None], 2)[:, :, 0]
        # Between two times, only the price on time itself can be lower than at the later one.
        least: Floats = found.min(axis=(1, 2)) * (1 + step * span[:, 0])
        nothing = self.staying[self.ue[at]] + self.fixed_cost[at]  # sent, or next to it
        return np.where(self._needed[at] > 0, least, np.minimum(least, nothing))

    def _cost_within(
        self, at: Ints, air_price: Floats, server_price: Floats, part: Floats | float
    ) -> Floats:
        """If it has only this part of its deadline, apart from the price on time."""
        air_price, server_price = air_price / part, server_price / part
        power, _ = self.response(at, air_price, server_price)
        root = np.sqrt(air_price) * self.pace(at, power) + np.sqrt(server_price * self.server[at])
        a_bit = (self.radio_cost(at, power)[0] + self.serving_cost[at] + root**2) / self.most[at]
        excess, cubic = a_bit - self._linear[at], self._cubic[at] / part**2
        kept = np.sqrt(ratio(np.maximum(excess, 0.0), 3 * cubic))
        kept[(cubic == 0) & (excess > 0)] = np.inf
        kept = np.minimum(kept, self._fastest[at] * part) if self._haste.any() else kept
        kept = np.minimum(kept, self._beside[at])
        kept[self._waits[at] & (a_bit > self._waiting[at])] = np.inf
        sent = np.clip(self._task[at] - kept, self.least[at], self.most[at])
        cost: Floats = a_bit * sent + self.local_cost(at, sent, part)[0] + self.fixed_cost[at]
        return cost

    @property
    def needs(self) -> tuple[Floats, Floats, Floats]:
        """The loads A and S of the bits that it must send, at the top power, and √(AS)."""
        air = self._needed * self.pace(self.every, self.top_w) ** 2
        server = self._needed * self.server
        return air, server, np.sqrt(air * server)

    @staticmethod
    def is_overload(air: Floats, server: Floats, both: Floats) -> Bools:
        """From sums of `needs`. They fit if Σ(√(πA) + √(νS))² ≤ π + ν at all prices π and ν."""
        air, server, both = np.minimum([air, server, both], 2.0)  # a sum may be infinite
        eigenvalue: Floats = (air + server) / 2 + np.hypot((air - server) / 2, both)
        return eigenvalue > 1 + 1e-9

    def overloaded_cells(self, at: Ints) -> Ints:
        """Those that cannot serve these links at any power."""
        needs = (sum_by(self.sbs[at], need[at], self._stations) for need in self.needs)
        return np.flatnonzero(self.is_overload(*needs))
