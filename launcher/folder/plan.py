"""Split a scenario into one bundle an agent, each with that agent's own data only."""

import secrets
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from greenmec.agents.methods.method import load_method
from greenmec.agents.roles.bundle import SECRET, Bundle, Contact, Manifest, OwnData
from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.limits import MAX_MESSAGE_BYTES
from greenmec.offloading.basics.names import (
    COORDINATOR,
    DATACENTER,
    INP,
    MVNO,
    agent_names,
    role_of,
)
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.layout import Layout, Links, Sites
from greenmec.offloading.model.settings import Network, TraceLevel
from greenmec.offloading.scenario.scenario import Scenario
from greenmec.protocol.transport import keys

_MESSAGE_BYTES_A_LINK = 32


@dataclass(frozen=True)
class Plan:
    """A checked scenario, its network, and the data of each agent."""

    scenario: Scenario
    layout: Layout
    data: dict[str, OwnData | None]

    @classmethod
    def of(cls, scenario: Scenario) -> "Plan":
        try:
            load_method(scenario.algorithm.method)
        except InputError as error:
            raise InputError(f"{scenario.source}: {error}") from None
        layout = scenario.layout()
        data: dict[str, OwnData | None] = {COORDINATOR: None, DATACENTER: None}
        ues, stations = layout.ues.rows_by_owner(), layout.stations.rows_by_owner()
        for owner, name in agent_names(MVNO, ues).items():
            data[name] = _mvno_data(layout, ues[owner])
        for owner, name in agent_names(INP, stations).items():
            data[name] = OwnData(
                _without_positions(layout.stations, stations[owner]), stations[owner]
            )
        return cls(_with_room_for(scenario, layout), layout, data)

    @property
    def agents(self) -> list[str]:
        return list(self.data)

    @property
    def trace_level(self) -> TraceLevel:
        level = self.scenario.trace.level
        method = load_method(self.scenario.algorithm.method)
        compact = self.scenario.network.encoding == "compact"
        most = method.full_trace_links * (method.compact_trace_factor if compact else 1)
        return "headers" if level == "auto" and len(self.layout.links) > most else level

    def describe(self) -> str:
        """A line for each file that was read, and one for the whole network."""
        layout, roles = self.layout, [role_of(name) for name in self.data]
        return "".join(f"{reading}\n" for reading in layout.readings) + (
            f"{counted(len(layout.ues), 'phone')} (UEs) of "
            f"{counted(roles.count(MVNO), 'operator')} (MVNOs), "
            f"{counted(len(layout.stations), 'small cell')} (SBSs) of "
            f"{counted(roles.count(INP), 'provider')} (InPs); "
            f"{counted(len(layout.links), 'link')}, method {self.scenario.algorithm.method}, "
            f"seed {self.scenario.seed}, {len(roles)} agents."
        )

    def bundles(
        self, contacts: dict[str, Contact] | None = None, binds: dict[str, str | None] | None = None
    ) -> list[Bundle]:
        run, settings = secrets.token_hex(4), self.scenario.shared()
        return [
            Bundle(
                Manifest(
                    run=run,
                    name=name,
                    bind=(binds or {}).get(name),
                    trace=self.trace_level,
                    settings=settings,
                    agents={agent: (contacts or {}).get(agent, Contact()) for agent in self.data},
                ),
                data,
            )
            for name, data in self.data.items()
        ]


def _with_room_for(scenario: Scenario, layout: Layout) -> Scenario:
    """A default limit on messages must not stop a network that is within the limit on links."""
    needed = min(_MESSAGE_BYTES_A_LINK * len(layout.links), MAX_MESSAGE_BYTES)
    default = Network().max_message_bytes
    if scenario.network.max_message_bytes == default < needed:
        return scenario.replace({"network.max_message_bytes": needed})
    return scenario


def _without_positions(sites: Sites, rows: Ints) -> Sites:
    return replace(sites.take(rows), positions=None, geographic=False)


def _mvno_data(layout: Layout, rows: Ints) -> OwnData:
    own_row = np.full(len(layout.ues), -1)
    own_row[rows] = np.arange(len(rows))
    links = layout.links.take(np.flatnonzero(own_row[layout.links.ue] >= 0))
    reached, sbs = np.unique(links.sbs, return_inverse=True)
    return OwnData(
        _without_positions(layout.ues, rows),
        rows,
        layout.bits[rows],
        Links(own_row[links.ue], sbs, links.gain),
        [layout.stations.ids[station] for station in reached.tolist()],
    )


def make_contacts(
    addresses: dict[str, str], key_folders: dict[str, Path] | None
) -> dict[str, Contact]:
    """With `key_folders`, each agent gets a new key pair, and its folder the secret half."""
    contacts = {}
    for name, address in addresses.items():
        public = None
        if key_folders is not None:
            secret = keys.new_secret()
            keys.write_secret(key_folders[name] / SECRET, secret)
            public = keys.public_key_of(secret)
        contacts[name] = Contact(address=address, key=public)
    return contacts
