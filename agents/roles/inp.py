"""An infrastructure provider: it owns SBSs and shares out their time."""

from collections.abc import Sequence

import numpy as np

from greenmec.agents.roles.agent import Stage
from greenmec.agents.roles.party import Party
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, total
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.model.layout import Carried
from greenmec.offloading.model.parameters import Servers
from greenmec.offloading.model.upkeep import Upkeep
from greenmec.protocol.messages.common import LinkList, Ready, Stations
from greenmec.protocol.messages.compute import Equipment
from greenmec.protocol.messages.infrastructure import CellFigures


class Inp(Party):
    """The agent of an InP, which owns SBSs and shares out their time. It holds the links of all
    MVNOs end to end. Its last stage returns `self.leave()`."""

    stations: int
    """How many SBSs it has."""
    sbs: Ints
    """The SBS of each link, numbered among its own."""
    ue: dict[str, Ints]
    """For each MVNO, the UE of each of its links."""
    bounds: list[int]  # where each MVNO's links begin, and the last one's end
    servers: Servers
    """If `settings.departs`, an array over its own SBSs for each of their keys in [compute]."""

    upkeep: Upkeep | None = None
    """Under [infrastructure], what its SBSs use in this period. `upkeep.opening_cost` is what each
    adds to the cost if any UE sends to it, and `upkeep.cycle_cost` what it adds for each cycle."""
    slept: Bools
    """Under [infrastructure], whether each of its SBSs was not awake in the last period."""

    def set_up(self) -> Stage:
        self.announce_stations()
        ready = self.take_links((yield from self.gather(self.mvnos, LinkList)))
        return (yield from self.get_ready(ready))

    def announce_stations(self) -> None:
        assert self.bundle.data
        sites = self.bundle.data.sites
        self.stations = len(sites)
        for mvno in self.mvnos:
            self.axes[mvno]["sbs"] = self.stations
            if not self.bundle.period:  # else they were announced once, before the first
                self.send(mvno, Stations.of(sites))
        if self.settings.departs or self.settings.interference or self.settings.infrastructure:
            self.servers = Servers.filled(self.settings, sites.specs, self.stations)
        if self.settings.infrastructure:
            carried = self.bundle.period.carried if self.bundle.period else Carried()
            self.slept = carried.slept(sites)
            self.upkeep = Upkeep.of(self.settings, self.servers, self.slept)
            self.send(COORDINATOR, CellFigures(**CellFigures.fields_of(self.settings, sites)))
        if self.settings.departs:
            self.broadcast(self.mvnos, Equipment.of(self.servers, sites.specs))

    def take_links(self, lists: Sequence[LinkList]) -> Ready:
        """Returns what the coordinator must be told."""
        self.sbs = np.concatenate([links.sbs for links in lists])
        self.ue = {mvno: links.ue for mvno, links in zip(self.mvnos, lists, strict=True)}
        self.bounds = np.cumsum([0, *(len(links.sbs) for links in lists)]).tolist()
        peak_rate = np.zeros(self.stations)
        for mvno, links in zip(self.mvnos, lists, strict=True):
            self.axes[mvno] |= {"link": len(links.sbs), "ue": links.ue_count}
            if links.peak_rate is not None:
                peak_rate = np.maximum(peak_rate, links.peak_rate)
        capacity = self.settings.radio.uplink_s * total(peak_rate)
        return Ready(sites=self.stations, capacity_bits=capacity)

    def among_all_links(self, links: list[Ints]) -> Ints:
        """Each MVNO's own link numbers as numbers among all links, end to end."""
        return np.concatenate([at + own for at, own in zip(self.bounds[:-1], links, strict=True)])

    def by_mvno(self, per_link: Floats) -> list[Floats]:
        """Cut an array over all links into each MVNO's part."""
        bounds = self.bounds
        return [per_link[bounds[part] : bounds[part + 1]] for part in range(len(self.mvnos))]
