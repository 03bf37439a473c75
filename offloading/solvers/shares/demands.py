"""What each link would do at two prices: π for a cell's whole air, and ν for its whole server.

A bit that takes z seconds on the air and c on the server, with the deadline D split at its best
between the two, pays (√(πz) + √(νc))²/D. So prices and times appear as their square roots. Powers
appear as nats, ln(1 + P·g). All joules are weighted.

Under a price on time a link may be done before D. What it then needs of its cell follows from its
*paced* bits: those that it would send by D at the same pace.
"""

import math
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, ratio
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.needs import Needs, needs_of
from greenmec.offloading.model.parameters import ROUNDING
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.solvers.bound import excess
from greenmec.offloading.solvers.shares.haste import FOR_A_BOUND, FOR_AN_ANSWER, Care, Computing
from greenmec.offloading.solvers.shares.power import Powers
from greenmec.offloading.solvers.shares.tasks import Haste, Tasks, Waiting, taken

_LEAST_NATS = 1e-9  # of the most; at no power at all a bit would take for ever


class Sending(NamedTuple):
    """For each link. A weighted mean of these columns is again a way to send."""

    bits: Floats
    root_bit_s: Floats  # √(bits · seconds on the air), of the paced bits
    paced_bits: Floats

    @property
    def root_air_s(self) -> Floats:
        """√z, and 0 where nothing is sent."""
        return self.root_bit_s / np.maximum(self.paced_bits, 1e-300)

    def towards(self, other: "Sending", share: Floats | float) -> "Sending":
        return Sending(*(a + share * (b - a) for a, b in zip(self, other, strict=True)))


class Response(NamedTuple):
    bits: Floats
    root_air_s: Floats
    spent: Floats  # on sending, by the server, and on computing the rest
    paid: Floats  # at the prices
    paced_bits: Floats

    @property
    def sending(self) -> Sending:
        return Sending(self.bits, self.paced_bits * self.root_air_s, self.paced_bits)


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
    haste: Haste | None = None
    waiting: Waiting | None = None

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
        is_rigid = (tasks.least_bits > 0) | (fixed_cost > 0)
        if waiting := tasks.waiting:  # one that must choose loses what it would have computed
            is_rigid |= (waiting.most_computed == 0) & (waiting.price > tasks.linear)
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
            is_rigid,
            bit_cost,
            tasks.haste,
            waiting,
        )

    @staticmethod
    def completed(stored: dict[str, Floats]) -> dict[str, Floats]:
        """The columns of a checkpoint, which may be from before servers used energy."""
        return stored | {"bit_cost": stored.get("bit_cost", np.zeros(len(stored["worth"])))}

    def take(self, links: Ints) -> "Demands":
        return taken(self, links)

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
        bits = self.least_bits
        return Sending(bits, bits * self.root_air_s(self.most_nats), bits)

    def most(self) -> Sending:
        """As many bits as it can, at its greatest power."""
        bits = self.most_bits
        return Sending(bits, bits * self.root_air_s(self.most_nats), bits)

    def within(self, bits: Floats, root_bit_s: Floats, air: Floats, server: Floats) -> Sending:
        """From the columns of `Shares`."""
        if not self.haste:
            return Sending(bits, root_bit_s, bits)
        upload_s = ratio(root_bit_s * root_bit_s, bits * air)
        quicker = ratio(self.deadline, upload_s + ratio(bits * self.root_server_s**2, server))
        return Sending(bits, root_bit_s * quicker, bits * quicker)

    @property
    def powers(self) -> Powers:
        return Powers(*self[:5], self.bit_cost)

    @property
    def computing(self) -> Computing:
        assert self.haste
        cubic = self.cubic * self.deadline * self.deadline
        return Computing(self.task_bits, self.deadline, self.linear, cubic, *self.haste)

    def needs(self, sending: Sending) -> Needs:
        return needs_of(sending.paced_bits, sending.root_air_s, self.root_server_s, self.deadline)

    def root_air_s(self, nats: Floats) -> Floats:
        return 1 / np.sqrt(self.rate_per_nat * nats)

    def on_air(self, sending: Sending) -> tuple[Floats, Floats]:
        """The seconds that a bit takes, and the nats of the power that this needs."""
        air_s = np.where(sending.bits > 0, sending.root_air_s**2, 1.0)
        return air_s, np.minimum(1 / (self.rate_per_nat * air_s), self.most_nats)

    def spent(self, sending: Sending) -> Floats:
        air_s, nats = self.on_air(sending)
        joules = self.noise * np.expm1(nats) * air_s + self.bit_cost
        return self._spent(sending.bits, joules, sending.paced_bits)

    def retimed(self, sending: Sending) -> Sending:
        """At the same pace. A mix of two minima in time is worse than either."""
        if not self.haste:
            return sending
        joules = self.powers.a_bit(self.on_air(sending)[1])[1]
        bits = self.computing.best_bits(sending.paced_bits / self.deadline, joules)
        other = sending._replace(bits=np.maximum(bits, self.least_bits) * (sending.bits > 0))
        is_better = self.spent(other) < self.spent(sending)
        return sending._replace(bits=np.where(is_better, other.bits, sending.bits))

    def _spent(self, bits: Floats, joules_a_bit: Floats, paced_bits: Floats) -> Floats:
        kept, cubic, spent = self.task_bits - bits, self.cubic, joules_a_bit * bits
        if self.waiting:
            kept, all_kept = np.minimum(kept, self.waiting.most_computed), kept
            spent = spent + self.waiting.price * (all_kept - kept)
        if self.haste:
            kept = kept * (kept > ROUNDING * self.task_bits)
            alone = np.minimum(kept * self.haste.easy_s / self.deadline, 1.0)
            part = np.maximum(bits / (paced_bits + 1e-300), alone) + 1e-30  # of the deadline
            cubic, spent = cubic / (part * part), spent + self.haste.price * self.deadline * part
        return spent + kept * (self.linear + cubic * kept * kept)

    def at(self, root_air: Floats, root_server: Floats, *, care: Care = FOR_A_BOUND) -> Response:
        """The prices' roots may have a further first axis, and then so has the answer."""
        timed, root_air_s, joules, rent = self._a_bit(root_air, root_server, care)
        kept = timed._best_kept(joules + rent)
        if self.waiting:
            kept = np.where(joules + rent < self.waiting.price, kept, np.inf)
        return self._best(timed, timed._within_limits(kept), root_air_s, joules, rent)

    def bid(
        self, root_air: Floats, root_server: Floats, softness: Floats | None = None
    ) -> Response:
        """As `at`, but a link that would send nothing sends all, to show by how much it loses.

        Without a cubic cost a link sends all or its least. `softness`, in joules, blurs that edge.
        """
        care = FOR_A_BOUND if softness is None else FOR_AN_ANSWER
        timed, root_air_s, joules, rent = self._a_bit(root_air, root_server, care)
        kept = timed._best_kept(joules + rent)
        dust = 1e-9 * self.task_bits if self.haste else 0.0  # at the time that suits staying local
        gives_up = (kept >= self.task_bits - dust) & (timed.least_bits <= dust)
        if softness is not None:
            dearer = np.maximum(joules + rent - self.linear, 0.0)
            kept = np.minimum(kept, dearer * (self.task_bits**2 / softness))
        bits = np.where(gives_up, timed.most_bits, timed._within_limits(kept))
        return self._best(timed, bits, root_air_s, joules, rent, gives_up)

    def _a_bit(
        self, root_air: Floats, root_server: Floats, care: Care
    ) -> tuple["Demands", Floats, Floats, Floats]:
        """The links with the deadlines that they may choose; and at the best power for each, a
        bit's √z, its joules and its rent."""
        timed, powers, on_server = self, self.powers, root_server * self.root_server_s
        if self.haste:
            deadline, nats = self.computing.best_times(powers, root_air, on_server, care)
            timed = self._replace(
                deadline=deadline,
                cubic=self.cubic * (self.deadline / deadline) ** 2,
                least_bits=np.maximum(self.task_bits - self.haste.top_speed * deadline, 0.0),
                most_bits=np.minimum(self.most_bits, deadline / powers.fastest_s),
            )
        else:
            scale = root_air / (self.noise * self.deadline)
            nats = powers.best(scale * root_air, scale * on_server * np.sqrt(self.rate_per_nat))
        root_air_s, joules = powers.a_bit(nats)
        return timed, root_air_s, joules, (root_air * root_air_s + on_server) ** 2 / timed.deadline

    def _best(
        self,
        timed: "Demands",
        bits: Floats,
        root_air_s: Floats,
        joules: Floats,
        rent: Floats,
        gives_up: Bools | None = None,
    ) -> Response:
        """Under a price on time, at the better of the deadlines."""
        paced = bits
        if self.haste:
            bits = bits * (bits > ROUNDING * self.task_bits)
            paced = bits * (self.deadline / timed.deadline)
        each = Response(bits, root_air_s, self._spent(bits, joules, paced), rent * bits, paced)
        if not self.haste:
            return each
        if len(bits) == 1:
            return Response._make(column[0] for column in each)
        cost = each.spent + each.paid
        is_first = (cost[0] < cost[-1]) & (True if gives_up is None else ~gives_up[0])
        return Response._make(np.where(is_first, column[0], column[-1]) for column in each)

    def _best_kept(self, price_a_bit: Floats) -> Floats:
        """Under [queues], if none is to wait."""
        dearer = np.maximum(price_a_bit - self.linear, 0.0)
        kept = np.sqrt(dearer) / np.sqrt(3 * self.cubic + 1e-280)
        return np.minimum(kept, self.waiting.most_computed) if self.waiting else kept

    def _within_limits(self, kept: Floats) -> Floats:
        return np.minimum(np.maximum(self.task_bits - kept, self.least_bits), self.most_bits)

    def cost(self, response: Response) -> Floats:
        """Against staying local."""
        return response.spent + response.paid - self.worth

    def rent_for(self, nats: Floats, cos: Floats, sin: Floats) -> Floats:
        """The π + ν at which a link chooses these nats, where √ν : √π is sin : cos."""
        server = sin * self.root_server_s / self.root_air_s(nats)
        return self.noise * self.deadline * excess(nats) / (cos * (cos + server))
