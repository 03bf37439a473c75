"""What each link would do at two prices: π for a cell's whole air, and ν for its whole server.

A bit that takes z seconds on the air and c on the server, with the deadline D split at its best
between the two, pays (√(πz) + √(νc))²/D. So prices and times appear as their square roots. Powers
appear as nats, ln(1 + P·g). All joules are weighted.
"""

import math
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.needs import Needs, needs_of
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.solvers.bound import excess

_LEAST_NATS = 1e-9  # of the most; at no power at all a bit would take for ever
_NEWTON_STEPS, _LAST_STEP = 12, 3e-3  # the error after a step is about its square


class Tasks(NamedTuple):
    """What an InP must know of a UE. Keeping L bits costs it `linear`·L + `cubic`·L³."""

    bits: Floats
    least_bits: Floats
    cycles_per_bit: Floats
    deadline: Floats
    linear: Floats
    cubic: Floats
    least_power: Floats
    most_power: Floats
    local_cost: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Tasks":
        devices, weight = problem.devices, problem.devices.energy_weight
        return cls(
            problem.task_bits,
            problem.least_bits,
            devices.cycles_per_bit,
            devices.deadline_s,
            weight * devices.local_j_per_bit,
            weight * devices.kappa * devices.cycles_per_bit**3 / devices.deadline_s**2,
            weight * devices.power_min_w,
            weight * devices.power_max_w,
            problem.local_cost,
        )

    def take(self, ues: Ints) -> "Tasks":
        return Tasks(*(column[ues] for column in self))


class Sending(NamedTuple):
    """For each link. A weighted mean of these two columns is again a way to send."""

    bits: Floats
    root_bit_s: Floats  # √(bits · seconds on the air)

    @property
    def root_air_s(self) -> Floats:
        """√z, and 0 where nothing is sent."""
        return self.root_bit_s / np.maximum(self.bits, 1e-300)

    def towards(self, other: "Sending", share: Floats | float) -> "Sending":
        return Sending(*(a + share * (b - a) for a, b in zip(self, other, strict=True)))


class Response(NamedTuple):
    bits: Floats
    root_air_s: Floats
    spent: Floats  # on sending, by the server, and on computing the rest
    paid: Floats  # at the prices

    @property
    def sending(self) -> Sending:
        return Sending(self.bits, self.bits * self.root_air_s)


@stored_as("shares/demands")
class Demands(NamedTuple):
    """One entry a link. A link that cannot be on time has `most_bits` 0, and is never worth it."""

    rate_per_nat: Floats
    noise: Floats  # the power at which the signal equals the noise
    least_nats: Floats
    most_nats: Floats
    root_server_s: Floats
    deadline: Floats
    task_bits: Floats
    least_bits: Floats
    most_bits: Floats  # that are on time with the whole cell
    linear: Floats
    cubic: Floats
    worth: Floats  # against staying local, if sending all were free
    is_rigid: Bools  # whether sending a little differs from staying local
    bit_cost: Floats  # of the server's energy

    @classmethod
    def of(cls, problem: Problem) -> "Demands":
        every, servers, sbs = np.arange(len(problem.ue)), problem.servers, problem.sbs
        return cls.on_links(
            Tasks.of(problem).take(problem.ue),
            problem.rate(every, problem.devices.power_max_w[problem.ue]),
            problem.fixed_cost(every),
            servers.bandwidth_hz[sbs],
            servers.server_hz[sbs],
            problem.bit_cost(every),
        )

    @classmethod
    def on_links(
        cls,
        tasks: Tasks,
        top_rate: Floats,
        fixed_cost: Floats,
        bandwidth: Floats,
        server_hz: Floats,
        bit_cost: Floats,
    ) -> "Demands":
        """Every argument has an entry for each link."""
        rate_per_nat, has_a_server = bandwidth / math.log(2), server_hz > 0
        server_s = tasks.cycles_per_bit / np.where(has_a_server, server_hz, np.inf)
        most_nats = np.maximum(top_rate / rate_per_nat, 1e-60)
        noise = tasks.most_power / np.expm1(most_nats)
        least_nats = np.log1p(tasks.least_power / noise)
        most = np.minimum(tasks.bits, tasks.deadline / (1 / (rate_per_nat * most_nats) + server_s))
        is_usable = (most >= tasks.least_bits) & has_a_server
        return cls(
            rate_per_nat,
            noise,
            np.minimum(np.maximum(least_nats, _LEAST_NATS * most_nats), most_nats),
            most_nats,
            np.sqrt(server_s),
            tasks.deadline,
            tasks.bits,
            tasks.least_bits * is_usable,
            most * is_usable,
            tasks.linear,
            tasks.cubic,
            np.where(is_usable, tasks.local_cost - fixed_cost, -tasks.local_cost),
            (tasks.least_bits > 0) | (fixed_cost > 0),
            bit_cost,
        )

    @staticmethod
    def completed(stored: dict[str, Floats]) -> dict[str, Floats]:
        """The columns of a checkpoint, which may be from before servers used energy."""
        return stored | {"bit_cost": stored.get("bit_cost", np.zeros(len(stored["worth"])))}

    def take(self, links: Ints) -> "Demands":
        return Demands._make(column[links] for column in self)

    def at_floor_price(self, price: float) -> "Demands":
        """Each bit that is kept costs μ more, and so does each bit of staying local."""
        if not price:
            return self
        return self._replace(linear=self.linear + price, worth=self.worth + price * self.task_bits)

    def under(self, rise: Floats, weight: Floats, headroom: float = 0.0) -> "Demands":
        """With each link's noise `rise` times as high, and its joules `weight` times as dear.

        With `headroom`, it holds back the power for that many times more interference.
        """
        least_nats = np.log1p(np.expm1(self.least_nats) / rise)
        most_nats = np.log1p(np.expm1(self.most_nats) / (rise + headroom * (rise - 1)))
        most_nats = np.maximum(most_nats, least_nats)
        fastest_s = 1 / (self.rate_per_nat * most_nats) + self.root_server_s**2
        most = np.minimum(self.most_bits, self.deadline / fastest_s)
        is_usable = most >= self.least_bits
        return self._replace(
            noise=self.noise * rise * weight,
            least_nats=least_nats,
            most_nats=most_nats,
            least_bits=self.least_bits * is_usable,
            most_bits=most * is_usable,
            worth=np.where(is_usable, self.worth, -np.abs(self.worth)),
        )

    def least(self) -> Sending:
        """With the least of a cell: as few bits as it may, at its greatest power."""
        return Sending(self.least_bits, self.least_bits * self.root_air_s(self.most_nats))

    def most(self) -> Sending:
        """As many bits as it can, at its greatest power."""
        return Sending(self.most_bits, self.most_bits * self.root_air_s(self.most_nats))

    def needs(self, sending: Sending) -> Needs:
        return needs_of(sending.bits, sending.root_air_s, self.root_server_s, self.deadline)

    def root_air_s(self, nats: Floats) -> Floats:
        return 1 / np.sqrt(self.rate_per_nat * nats)

    def on_air(self, sending: Sending) -> tuple[Floats, Floats]:
        """The seconds that a bit takes, and the nats of the power that this needs."""
        air_s = np.where(sending.bits > 0, sending.root_air_s**2, 1.0)
        return air_s, np.minimum(1 / (self.rate_per_nat * air_s), self.most_nats)

    def spent(self, sending: Sending) -> Floats:
        air_s, nats = self.on_air(sending)
        return self._spent(sending.bits, self.noise * np.expm1(nats) * air_s + self.bit_cost)

    def _spent(self, bits: Floats, joules_a_bit: Floats) -> Floats:
        kept = self.task_bits - bits
        return joules_a_bit * bits + kept * (self.linear + self.cubic * kept * kept)

    def at(self, root_air: Floats, root_server: Floats) -> Response:
        """The prices' roots may have a further first axis, and then so has the answer."""
        root_air_s, joules, rent = self._a_bit(root_air, root_server)
        bits = self._within_limits(self._best_kept(joules + rent))
        return Response(bits, root_air_s, self._spent(bits, joules), rent * bits)

    def bid(
        self, root_air: Floats, root_server: Floats, softness: Floats | None = None
    ) -> Response:
        """As `at`, but a link that would send nothing sends all, to show by how much it loses.

        Without a cubic cost a link sends all or its least. `softness`, in joules, blurs that edge.
        """
        root_air_s, joules, rent = self._a_bit(root_air, root_server)
        kept = self._best_kept(joules + rent)
        gives_up = (kept >= self.task_bits) & (self.least_bits == 0)
        if softness is not None:
            dearer = np.maximum(joules + rent - self.linear, 0.0)
            kept = np.minimum(kept, dearer * (self.task_bits**2 / softness))
        bits = np.where(gives_up, self.most_bits, self._within_limits(kept))
        return Response(bits, root_air_s, self._spent(bits, joules), rent * bits)

    def _a_bit(self, root_air: Floats, root_server: Floats) -> tuple[Floats, Floats, Floats]:
        """At the best power: its √z, its joules and its rent."""
        on_server = root_server * self.root_server_s
        scale = root_air / (self.noise * self.deadline)
        nats = self._best_nats(scale * root_air, scale * on_server * np.sqrt(self.rate_per_nat))
        root_air_s = self.root_air_s(nats)
        joules = self.noise * np.expm1(nats) * root_air_s * root_air_s + self.bit_cost
        return root_air_s, joules, (root_air * root_air_s + on_server) ** 2 / self.deadline

    def _best_kept(self, price_a_bit: Floats) -> Floats:
        dearer = np.maximum(price_a_bit - self.linear, 0.0)
        return np.sqrt(dearer) / np.sqrt(3 * self.cubic + 1e-280)

    def _within_limits(self, kept: Floats) -> Floats:
        return np.minimum(np.maximum(self.task_bits - kept, self.least_bits), self.most_bits)

    def cost(self, response: Response) -> Floats:
        """Against staying local."""
        return response.spent + response.paid - self.worth

    def _best_nats(self, flat: Floats, rising: Floats) -> Floats:
        """Solves eˣ(x − 1) + 1 = flat + rising·√x, by Newton's method on the logarithms."""
        flat = flat + 1e-290
        nats = np.log1p((flat + rising * np.sqrt(self.most_nats)) ** 0.6)
        nats = np.minimum(np.maximum(nats, self.least_nats), self.most_nats)
        for _ in range(_NEWTON_STEPS):
            have, extra = excess(nats), rising * np.sqrt(nats)
            want = flat + extra
            slope = nats * nats * np.exp(nats) / have - 0.5 * extra / want
            moved = nats * (want / have) ** (1 / slope)
            nats, before = np.minimum(np.maximum(moved, self.least_nats), self.most_nats), nats
            if not np.count_nonzero(np.abs(nats - before) > _LAST_STEP * nats):
                break
        return nats

    def rent_for(self, nats: Floats, cos: Floats, sin: Floats) -> Floats:
        """The π + ν at which a link chooses these nats, where √ν : √π is sin : cos."""
        server = sin * self.root_server_s / self.root_air_s(nats)
        return self.noise * self.deadline * excess(nats) / (cos * (cos + server))
