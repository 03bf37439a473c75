"""A mobile operator: it alone knows its UEs' gains, and it decides what they do."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from greenmec.agents.roles.agent import Labels, Next, Stage, Waiting
from greenmec.agents.roles.bundle import OwnData
from greenmec.agents.roles.party import Party
from greenmec.offloading.basics.arrays import Floats, Ints, Runs, max_by, total
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.names import COORDINATOR, DATACENTER, MVNO, agent_order, role_of
from greenmec.offloading.model import radio
from greenmec.offloading.model.channels import require_one_bandwidth
from greenmec.offloading.model.layout import Layout, Links, Sites
from greenmec.offloading.model.problem import Problem, Solution
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.propagation.channel import usable_and_heard
from greenmec.offloading.propagation.listeners import links_and_heard
from greenmec.offloading.results.network import Needs
from greenmec.offloading.results.scoring import Uploads
from greenmec.protocol.messages.common import Allocation, LinkList, Ready, Stations
from greenmec.protocol.messages.compute import Equipment, TimedAllocation
from greenmec.protocol.messages.payload import pack_ints
from greenmec.protocol.messages.scoring import Emissions


class Mvno(Party):
    """The agent of an MVNO, which alone knows its UEs' gains and decides what they do. It holds its
    links as flat arrays, sorted by UE. Its last stage returns `self.finish(...)`."""

    ue: Ints
    """The UE of each link."""
    sbs: Ints
    """The SBS of each link, numbered across the InPs in order."""
    snr: Floats
    """The signal-to-noise ratio of each link, for one watt."""
    ues: Runs
    """Groups the links by UE. For values over the links, `ues.argmin(values)` gives each UE's link
    with the least."""
    bits: Floats
    """The size of each UE's task."""
    task_bits: float
    """Their sum."""
    stations: Sites
    """All SBSs, with `ids` and `owners`."""
    first_sbs: dict[str, int]
    """For each InP, the number of its first SBS."""
    links_of: dict[str, Ints]
    """For each InP, the links that it serves."""
    problem: Problem
    """Under [compute], `problem.devices` has an array over its own UEs for each of their keys in
    that table, and `problem.servers` the same over all SBSs. `snr`, `rate_on` and `top_rate` follow
    these values. Under [interference], `problem.hearing` says which SBSs hear its UEs."""
    last_proposal: Allocation | None = None

    def set_up(self) -> Stage:
        link_lists, ready = yield from self.lay_out_links()
        for inp, link_list in link_lists.items():
            self.send(inp, link_list)
        return (yield from self.get_ready(ready))

    def lay_out_links(self) -> Waiting[tuple[dict[str, LinkList], Ready]]:
        """Returns what each InP and the coordinator must be told of them."""
        data = self.bundle.data
        assert data and data.bits is not None
        period = self.bundle.period
        announced = period.stations if period else (yield from self.gather(self.inps, Stations))
        self.stations = all_stations(announced, self.settings)
        links, heard = _own_links(data, self.stations, self.settings)
        self.ue, self.sbs, self.bits = links.ue, links.sbs, data.bits
        self.ues, self.task_bits = Runs.of(links.ue), total(data.bits)
        self.snr = radio.snr_per_watt(self.settings.radio, links.gain)
        if self.settings.compute or self.settings.interference:
            layout = Layout(
                data.sites,
                data.bits,
                self.stations,
                links,
                carried=period.carried if period else None,
                heard=heard,
            )
            yield from self._state_problem(announced, layout)

        top_rate = self.top_rate()
        peak_rate = max_by(self.sbs, top_rate, len(self.stations))
        has_floor = self.settings.task.min_throughput_bits > 0
        self.first_sbs, self.links_of = {}, {}
        link_lists, end = {}, 0
        for inp, stations in zip(self.inps, announced, strict=True):
            first, end = end, end + len(stations.ids)
            own = np.flatnonzero((self.sbs >= first) & (self.sbs < end))
            self.first_sbs[inp], self.links_of[inp] = first, own
            self._name_axes(inp, self.ue[own], self.sbs[own] - first, stations.ids)
            link_lists[inp] = LinkList(
                ue_count=len(self.bits),
                ue=self.ue[own],
                sbs=self.sbs[own] - first,
                peak_rate=peak_rate[first:end] if has_floor else None,
            )
        if DATACENTER in self.axes:  # a live period may be without it
            self._name_axes(DATACENTER, self.ue, self.sbs, self.stations.ids)

        reach = self.settings.radio.uplink_s * max_by(self.ue, top_rate, len(self.bits))
        if self.settings.departs:
            every = np.arange(len(links))
            whole_cell = 1 / np.maximum(top_rate, 1e-100) + self.problem.server_s_per_bit(every)
            reach = self.problem.devices.deadline_s / self.ues.least(whole_cell)
        ready = Ready(
            sites=len(self.bits),
            links=len(links),
            task_bits=self.task_bits,
            capacity_bits=total(np.minimum(self.bits, reach)),
            most_cost_j=self.most_cost_j if self.settings.departs else None,
            surplus_j=self.problem.surplus_j if self.settings.queues else None,
        )
        return link_lists, ready

    def _state_problem(self, announced: list[Stations], layout: Layout) -> Waiting[None]:
        if self.settings.departs:
            for inp, stations in zip(self.inps, announced, strict=True):
                self.axes[inp]["sbs"] = len(stations.ids)
            specs = Equipment.specs_in((yield from self.gather(self.inps, Equipment)))
            layout = replace(layout, stations=replace(layout.stations, specs=specs))
            require_one_bandwidth(layout.stations, self.settings)  # no InP sees the others'
        self.problem = Problem.of(self.settings, layout)
        self.snr, self.bits = self.problem.snr, self.problem.task_bits

    @property
    def most_cost_j(self) -> float:
        return self.problem.most_cost

    def top_rate(self) -> Floats:
        """Each link's rate at its UE's greatest power."""
        if self.settings.departs:
            return self.rate_on(np.arange(len(self.ue)), self.problem.devices.power_max_w[self.ue])
        return radio.rate(self.settings.radio, self.snr, self.settings.radio.power_max_w)

    def _name_axes(self, peer: str, ue: Ints, sbs: Ints, sbs_ids: list[str]) -> None:
        assert self.bundle.data
        self.axes[peer] |= {"link": len(ue), "ue": len(self.bits), "sbs": len(sbs_ids)}
        names = {"ue": self.bundle.data.sites.ids, "sbs": sbs_ids}
        indices = {"link_ue": pack_ints(ue), "link_sbs": pack_ints(sbs)}
        self.outputs.append(Labels(peer, names | indices))

    def solve(self) -> Stage:
        raise NotImplementedError("a method's MVNO must write `solve`")

    def cells_of(self, inp: str) -> slice:
        """The InP's part of an array over all SBSs."""
        return slice(self.first_sbs[inp], self.first_sbs[inp] + self.axes[inp]["sbs"])

    def served_by(self, inp: str, link: Ints) -> Ints:
        """Which of these links are the InP's, as positions in `link`."""
        cells, sbs = self.cells_of(inp), self.sbs[link]
        return np.flatnonzero((sbs >= cells.start) & (sbs < cells.stop))

    def rate_on(self, link: Ints, power: Floats) -> Floats:
        """Each UE's rate in bit/s, given its link and power."""
        if self.settings.departs:
            return self.problem.rate(link, power)
        return radio.rate(self.settings.radio, self.snr[link], power)

    def longest_time(self, link: Ints, power: Floats) -> Floats:
        """The most seconds that each UE may send for, by the paper's (9) and (10). It ignores
        [compute]."""
        return radio.longest_time(self.settings.radio, self.bits, self.rate_on(link, power))

    def local_energy(self, sent_bits: float) -> float:
        """The joules that all its UEs need for the bits that they keep, by the paper's (2). It
        ignores [compute]."""
        return self.settings.task.local_j_per_bit * (self.task_bits - sent_bits)

    def cell_prices(self) -> tuple[Floats | None, Floats | None]:
        """Override it to fill the prices of cells.csv and the rents of usage.csv.

        It is called as an allocation is handed in, and only in the first MVNO that takes part.
        Return the price of each SBS's whole air for the period, and that of its whole server. Each
        is an array of joules over `stations`, or None if the method has no such price.
        """
        return None, None

    def _about_cells(self) -> dict[str, Any]:
        """Every MVNO knows these fields of an allocation, so one is enough to tell them."""
        mvnos = (name for name in self.bundle.manifest.agents if role_of(name) == MVNO)
        if not self.bundle.has_cell_tables or self.name != min(mvnos, key=agent_order):
            return {}
        ids, owners, (air, server) = self.stations.ids, self.stations.owners, self.cell_prices()
        for price in (price for price in (air, server) if price is not None):
            if np.shape(price) != (len(ids),) or not np.all(
                np.isfinite(price) & np.greater_equal(price, 0)
            ):
                raise InputError(
                    f"cell_prices must give None, or a price of 0 or more for each of the "
                    f"{len(ids):,} SBSs"
                )
        stations = {owners[self.first_sbs[inp]]: ids[self.cells_of(inp)] for inp in self.inps}
        return {"stations": stations, "air_price": air, "server_price": server}

    def finish(
        self,
        link: Ints,
        time: Floats,
        power: Floats,
        air_share: Floats | None = None,
        server_share: Floats | None = None,
    ) -> Next:
        """Hand in each UE's link, its time in seconds and its power in watts, and leave.

        A UE with no time stays local. The shares are for a method that knows [compute].
        """
        self.propose(link, time, power, air_share, server_share)
        return self.leave()

    def propose(
        self,
        link: Ints,
        time: Floats,
        power: Floats,
        air_share: Floats | None = None,
        server_share: Floats | None = None,
    ) -> None:
        """Hand in an allocation as `finish` does, but go on. Every MVNO must do so, and the
        coordinator must take them with `keep`."""
        assert self.bundle.data
        ues, sbs = self.bundle.data.sites, self.sbs[link].tolist()
        solution = Solution(link, time, power, air_share, server_share)
        bits = self.problem.handed_in(solution) if self.settings.interference else None
        allocation = Allocation(
            mvno=ues.owners[0],
            row=self.bundle.data.rows,
            ue=ues.ids,
            sbs=[self.stations.ids[cell] for cell in sbs],
            inp=[self.stations.owners[cell] for cell in sbs],
            time=time,
            power=power,
            bits=self.rate_on(link, power) * time if bits is None else bits,
            **self._about_cells(),
        )
        if self.settings.compute:
            account = self.problem.account(solution, bits)
            needs = Needs.of(self.problem, link[time > 0]) if self.bundle.has_cell_tables else None
            may_fail = self.settings.prices_time and self.problem.floor_bits and self.bundle.period
            alone_s = self.problem.devices.done_s(self.bits) if may_fail else None
            allocation = TimedAllocation.of(allocation, account, needs, alone_s)
            self.last_proposal = allocation
        self.send(COORDINATOR, allocation)
        if self.settings.interference:
            uploads = Uploads.of(self.settings, self.problem, solution, allocation.row)
            self.send(COORDINATOR, Emissions(caused=uploads.caused, **Emissions.fields_of(uploads)))


def all_stations(announced: list[Stations], settings: Shared) -> Sites:
    ids = [name for stations in announced for name in stations.ids]
    owners = [stations.owner for stations in announced for _ in stations.ids]
    if len(set(ids)) < len(ids):
        repeated = Counter(ids).most_common(1)[0][0]
        holders = [owner for name, owner in zip(ids, owners, strict=True) if name == repeated]
        raise InputError(f"InPs {' and '.join(holders)} both have an SBS with id {repeated!r}")
    channels = None
    if settings.interference:
        if silent := [stations.owner for stations in announced if not stations.channels]:
            raise InputError(f"InP {silent[0]} names no channels, which [interference] needs")
        channels = [name for stations in announced for name in stations.channels or ()]
    located = [points for part in announced if (points := part.positions) is not None]
    if len(located) < len(announced):
        return Sites(ids, owners, channels=channels)
    if len({stations.geographic for stations in announced}) > 1:
        raise InputError("some InPs give latitude and longitude, and others x and y")
    return Sites(ids, owners, np.concatenate(located), announced[0].geographic, channels=channels)


def _own_links(data: OwnData, stations: Sites, settings: Shared) -> tuple[Links, Links | None]:
    """With what the SBSs hear."""
    if data.links is None or data.sbs_ids is None:
        return links_and_heard(data.sites, stations, settings)
    number = numbers_of(data.sbs_ids, stations)
    links, heard = usable_and_heard(replace(data.links, sbs=number[data.links.sbs]), settings)
    if data.heard and settings.interference:
        heard = replace(data.heard, sbs=number[data.heard.sbs]).sorted()
    return links, heard


def numbers_of(sbs_ids: list[str], stations: Sites) -> Ints:
    number = dict(zip(stations.ids, range(len(stations)), strict=True))
    try:
        return np.fromiter(map(number.__getitem__, sbs_ids), np.int64, len(sbs_ids))
    except KeyError as unknown:
        raise InputError(f"the gains name SBS {unknown}, which no InP has") from None
