"""The problem of one period, with a vector for each parameter.

docs/explanation/model.md states it. An MVNO has the problem of its own UEs, and a central solver
that of all.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, Runs, ratio, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model import costs
from greenmec.offloading.model.accounts import Account, Bill
from greenmec.offloading.model.interference import Hearing
from greenmec.offloading.model.layout import Carried, Layout, Sites
from greenmec.offloading.model.parameters import ROUNDING, WAITING, Devices, Servers
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.model.upkeep import Upkeep

_LEAST_TASK = 1e-6  # of a backlog; no solver expects a task of 0


@stored_as("solution")
class Solution(NamedTuple):
    """Each UE's link, time in seconds and power in watts, and its shares of air and server.

    A UE with no time stays local. Without shares, it holds the air that its deadline needs.
    """

    link: Ints
    time: Floats
    power: Floats
    air_share: Floats | None = None
    server_share: Floats | None = None


@stored_as("problem")
@dataclass(frozen=True)
class Problem:
    floor_bits: float
    # For each UE.
    task_bits: Floats
    devices: Devices
    last_sbs: Ints  # that it sent to in the last period, or -1
    # For each SBS.
    servers: Servers
    # For each link, sorted by UE.
    ue: Ints
    sbs: Ints
    snr: Floats  # per watt, before any interference that the UEs cause
    hearing: Hearing | None = field(default=None, kw_only=True)  # under [interference]
    # Under [infrastructure]. An MVNO knows only what a cycle costs.
    upkeep: Upkeep | None = field(default=None, kw_only=True)
    # Under [queues], all that each UE has waiting. `task_bits` lacks the *surplus*, which would
    # wait even if the UE had its best cell to itself, so that a long backlog blunts no solver.
    backlog_bits: Floats | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, settings: Shared, layout: Layout) -> Self:
        radio, links = settings.radio, layout.links
        servers = Servers.filled(settings, layout.stations.specs, len(layout.stations))
        noise = (radio.noise_w + radio.interference_w) * (servers.bandwidth_hz / radio.bandwidth_hz)
        slept = (layout.carried or Carried()).slept(layout.stations)
        whole = cls(
            floor_bits=settings.task.min_throughput_bits,
            task_bits=layout.bits,
            devices=Devices.of(settings, layout.ues.specs, layout.bits),
            last_sbs=_last_sbs(layout),
            servers=servers,
            ue=links.ue,
            sbs=links.sbs,
            snr=links.gain / noise[links.sbs],
            hearing=None if layout.heard is None else Hearing.of(layout, noise, radio.uplink_s),
            upkeep=Upkeep.of(settings, servers, slept) if settings.infrastructure else None,
        )
        return whole._without_surplus() if WAITING in layout.ues.specs and len(links) else whole

    def _without_surplus(self) -> Self:
        devices, every = self.devices.take(self.ue), np.arange(len(self.ue))
        price = (devices.wait_j_per_bit - self.bit_cost(every)) / devices.energy_weight
        # Above this power, one more bit costs more than to leave it waiting.
        power = price * self.servers.bandwidth_hz[self.sbs] / math.log(2) - 1 / self.snr
        rate = self.rate(every, np.clip(power, devices.power_min_w, devices.power_max_w))
        sent = devices.deadline_s / (1 / np.maximum(rate, 1e-100) + self.server_s_per_bit(every))
        sent, kept = -self.ues.least(-sent), self.devices.computed(self.task_bits, False)
        most = np.where(self.devices.splittable > 0, sent + kept, np.maximum(sent, kept))
        bits = np.minimum(self.task_bits, np.maximum(most, _LEAST_TASK * self.task_bits))
        return replace(self, task_bits=bits, backlog_bits=self.task_bits)

    @property
    def whole(self) -> Self:
        """With the surplus, which an allocation that is not the best may reach into."""
        if self.backlog_bits is None:
            return self
        return replace(self, task_bits=self.backlog_bits, backlog_bits=None)

    @property
    def surplus_j(self) -> float:
        if self.backlog_bits is None:
            return 0.0
        return total(self.devices.wait_j_per_bit * (self.backlog_bits - self.task_bits))

    @cached_property
    def ues(self) -> Runs:
        return Runs.of(self.ue)

    @property
    def stations(self) -> int:
        return len(self.servers.server_hz)

    @property
    def is_late_alone(self) -> Bools:
        return self.devices.are_late_alone(self.task_bits)

    @cached_property
    def least_bits(self) -> Floats:
        """For each UE: m, the least that it sends if it sends at all."""
        beyond = self.task_bits - self.devices.bits_on_time
        beyond = np.where(self.is_late_alone, beyond, 0.0)
        is_whole = (self.devices.splittable == 0) & ~self.devices.may_wait
        return np.where(is_whole, self.task_bits, beyond)

    @cached_property
    def local_cost(self) -> Floats:
        """For each UE: o, the cost of staying local, with every term."""
        return Work.of(self.devices, self.task_bits).cost + costs.of_staying_local(
            self.devices, self.task_bits
        )

    @property
    def most_cost(self) -> float:
        """No allocation costs more, apart from the cells' base and opening costs."""
        devices = self.devices
        on_air = devices.energy_weight * devices.power_max_w * devices.deadline_s
        most = self.local_cost + on_air
        most += costs.of_time(devices, devices.deadline_s, self.task_bits * devices.may_wait)
        for term in costs.TERMS:
            if term.most_on_a_link:
                most += term.most_on_a_link(devices)
            elif term.on_link:
                most -= self.ues.least(-term.on_link(self._uplinks(np.arange(len(self.ue)))))
        if self.upkeep:
            most -= self.ues.least(-self.bit_cost(np.arange(len(self.ue)))) * self.task_bits
        return total(most)

    def rate(self, link: Ints, power: Floats | float) -> Floats:
        """(3), in bit/s."""
        bandwidth = self.servers.bandwidth_hz[self.sbs[link]]
        return bandwidth / math.log(2) * np.log1p(power * self.snr[link])

    def server_s_per_bit(self, link: Ints) -> Floats:
        """C/f, for a UE that has the server to itself."""
        speed = self.servers.speed_to_divide_by[self.sbs[link]]
        return self.devices.cycles_per_bit[self.ue[link]] / speed

    def has_a_server(self, link: Ints) -> Bools:
        return self.servers.server_hz[self.sbs[link]] > 0

    def fixed_cost(self, link: Ints) -> Floats:
        """Of sending anything on these links."""
        return costs.of_using(self._uplinks(link))

    def bit_cost(self, link: Ints) -> Floats:
        """Of the server's energy for each bit that is sent on these links."""
        if not self.upkeep:
            return np.zeros(len(link))
        return self.upkeep.cycle_cost[self.sbs[link]] * self.devices.cycles_per_bit[self.ue[link]]

    def network_cost(self, solution: Solution, delivered: Floats | None = None) -> float:
        """Above the base. It is no part of a `Bill`, since MVNOs share the cells."""
        if not self.upkeep:
            return 0.0
        sent = self.sent(solution) if delivered is None else delivered
        opened = np.unique(self.sbs[solution.link[solution.time > 0]])
        return total(self.bit_cost(solution.link) * sent) + total(self.upkeep.opening_cost[opened])

    def cost(self, solution: Solution, delivered: Floats | None = None) -> float:
        """What a solver minimises. It leaves out the cells' base, and `surplus_j`."""
        own = self._account(solution, delivered).bill.cost_j
        return own + self.network_cost(solution, delivered)

    def _uplinks(self, link: Ints) -> costs.Uplinks:
        ue = self.ue[link]
        return costs.Uplinks(self.devices, self.servers, ue, self.sbs[link], self.last_sbs[ue])

    def sent(self, solution: Solution) -> Floats:
        return self.rate(solution.link, solution.power) * solution.time

    def caused(self, solution: Solution) -> Floats:
        """What these UEs add to the rise of each SBS's noise."""
        assert self.hearing
        return self.hearing.caused(self.sbs[solution.link], solution.power * solution.time)

    def at(self, rise: Floats) -> Self:
        """With each SBS's noise so many times as high."""
        return replace(self, snr=self.snr / rise[self.sbs])

    def delivered(self, solution: Solution) -> Floats:
        """The bits that get through and are served on time, whatever the UEs meant to send."""
        link, time, _, air, server = solution
        bits = np.minimum(self.sent(solution), self.task_bits)
        if air is not None and server is not None:
            left_s = self.devices.deadline_s * (1 + 10 * ROUNDING) - ratio(time, air)
            server_s = self.server_s_per_bit(link)
            bits = np.where(server_s > 0, np.minimum(bits, ratio(left_s * server, server_s)), bits)
        is_enough = bits >= self.least_bits * (1 - 10 * ROUNDING)
        of_use = np.where(self.devices.splittable > 0, np.maximum(bits, 0.0), 0.0)
        return np.where(is_enough, np.maximum(bits, self.least_bits), of_use)

    def handed_in(self, solution: Solution) -> Floats | None:
        """Under [interference], what is `delivered` if no cell hears another. Scoring starts from
        that, since an allocation that has planned for more noise would send beyond its tasks."""
        return self.whole.delivered(solution) if self.hearing else None

    def staying_local(self) -> Solution:
        """Each UE's row names its strongest link."""
        idle = np.zeros(len(self.task_bits))
        return Solution(self.ues.argmin(-self.snr), idle, idle + self.devices.power_min_w)

    def account(self, solution: Solution, delivered: Floats | None = None) -> Account:
        """If fewer bits are `delivered` than a UE had to send, it computes the rest and is late."""
        return self.whole._account(solution, delivered)

    def _account(self, solution: Solution, delivered: Floats | None) -> Account:
        link, time, power, air, server = solution
        devices, sends = self.devices, time > 0
        sent = self.sent(solution) if delivered is None else delivered
        air = time / devices.deadline_s if air is None else air
        server = np.zeros(len(link)) if server is None else server
        alone = account_alone(devices, self.task_bits)
        kept = self.task_bits - sent
        kept = np.where(kept > ROUNDING * self.task_bits, kept, 0.0)
        on_server = self.server_s_per_bit(link) * sent
        remote_s = ratio(time, air) + ratio(on_server, server)
        # The sums are right to rounding only, which must not make a UE seem late.
        is_exact = np.abs(remote_s - devices.deadline_s) < 1e3 * ROUNDING * devices.deadline_s
        remote_s = np.where(is_exact, devices.deadline_s, remote_s)
        energy, cost, finish = Work.of(devices, kept, sends, power * time, remote_s)
        cost = cost + self.fixed_cost(link)
        escapes = sends  # what it costs to stay local
        if delivered is not None:
            escapes = sends & (sent >= self.least_bits)
            cost = cost + np.where(escapes, 0.0, costs.of_staying_local(devices, self.task_bits))
        missed = alone.missed & ~escapes
        finish = np.minimum(finish, np.where(missed | (kept == 0), np.inf, devices.deadline_s))
        bill = alone.bill._replace(
            energy_j=total(energy),
            cost_j=total(np.where(sends, cost, self.local_cost)),
            missed=int(missed.sum()),
            air_load=total(time / devices.deadline_s) / self.stations,
            server_load=total(on_server / devices.deadline_s) / self.stations,
            cost_terms=self._cost_terms(link, sends, escapes),
        )
        return Account(air, server, np.where(sends, finish, alone.finish_s), missed, bill)

    def _cost_terms(self, link: Ints, sends: Bools, escapes: Bools) -> dict[str, float]:
        added = {}
        for key, term in costs.itemised().items():
            paid = term.on_link(self._uplinks(link)) if term.on_link else 0.0
            spared = term.if_local(self.devices, self.task_bits) if term.if_local else 0.0
            added[key] = total(np.where(sends, paid - spared * escapes, 0.0))
        return {key: joules for key, joules in added.items() if joules}


def account_alone(devices: Devices, bits: Floats) -> Account:
    """If all of them stay local."""
    missed, none = devices.are_late_alone(bits), np.zeros(len(bits))
    energy, cost, finish = Work.of(devices, bits)
    energy_j, cost_j = total(energy), total(cost + costs.of_staying_local(devices, bits))
    return Account(none, none, finish, missed, Bill.all_local(energy_j, cost_j, int(missed.sum())))


def account_of_unlinked(settings: Shared, ues: Sites, bits: Floats) -> Account | None:
    """None without [compute], where the settings say all."""
    return account_alone(Devices.of(settings, ues.specs, bits), bits) if settings.compute else None


class Work(NamedTuple):
    """For each UE, if it does the best that it can with the bits that it keeps."""

    energy: Floats
    cost: Floats  # of that, and of time
    finish_s: Floats

    @classmethod
    def of(
        cls,
        devices: Devices,
        kept: Floats,
        sends: Bools | bool = False,
        on_air_j: Floats | float = 0.0,
        remote_s: Floats | float = 0.0,
    ) -> Self:
        computed = devices.computed(kept, sends)
        done_s = devices.done_s(computed, remote_s)
        energy = on_air_j + devices.local_energy(computed, np.minimum(done_s, devices.deadline_s))
        finish_s = np.where(sends & (computed == 0), remote_s, done_s)
        of_time = costs.of_time(devices, finish_s, kept - computed)
        return cls(energy, devices.energy_weight * energy + of_time, finish_s)


def _last_sbs(layout: Layout) -> Ints:
    if not (layout.carried and layout.carried.serving and "handover_j" in layout.ues.specs):
        return np.broadcast_to(np.int64(-1), len(layout.ues))
    return layout.last_sbs()
