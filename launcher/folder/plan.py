"""Split a scenario into one bundle an agent, each with that agent's own data only."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from greenmec.agents.loading.finding import load_method, with_method
from greenmec.agents.loading.loaded import require_portable
from greenmec.agents.methods.method import BUILT_IN, Method
from greenmec.agents.roles.bundle import SECRET, Bundle, Contact, Manifest, OwnData
from greenmec.inputs.scenario.channels import described
from greenmec.inputs.scenario.own_code import SOURCE
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.basics.errors import InputError, blaming, warn
from greenmec.offloading.basics.limits import MAX_MESSAGE_BYTES
from greenmec.offloading.basics.names import (
    COORDINATOR,
    DATACENTER,
    INP,
    MVNO,
    agent_names,
    role_of,
)
from greenmec.offloading.basics.wording import counted, duration, listed, quantity
from greenmec.offloading.model.backlog import MOST_ENTRIES
from greenmec.offloading.model.layout import Layout, Links, Sites
from greenmec.offloading.model.parameters import NETWORK_ENERGIES, QUEUE_KEYS, QUEUES, refusal
from greenmec.offloading.model.settings import Network, Shared, TraceLevel
from greenmec.offloading.periods.timeline import Timeline, World
from greenmec.offloading.periods.trajectory import Trajectory
from greenmec.protocol.transport import keys

_MESSAGE_BYTES_A_LINK, _WITH_REWARDS = 32, 256  # the search by rewards offers many subsets
_BYTES_A_QUEUE, _BYTES_AN_ENTRY = 1200, 48  # the first has room for the longest id


@dataclass(frozen=True)
class Plan:
    """A checked scenario, its network, and the data of each agent."""

    scenario: Scenario
    world: World
    layout: Layout  # of several periods, the first with a UE
    data: dict[str, OwnData | None]

    @classmethod
    def of(cls, scenario: Scenario, world: World | None = None) -> "Plan":
        with blaming(scenario.source):
            scenario = with_method(scenario)
            method = load_method(scenario.algorithm.method, scenario.code)
            scenario = fit_for_the_clock(scenario, method)
        if not method.knows_interference:
            scenario = ignoring_interference(scenario, [scenario.algorithm.method])
        _warn_of_a_cap_below(method.least_iterations, scenario)
        world = world or scenario.world()
        with blaming(scenario.source):
            refuse_departures(scenario.departures(), method, scenario)
        layout = world if isinstance(world, Layout) else world.first_layout()
        data: dict[str, OwnData | None] = {COORDINATOR: None, DATACENTER: None}
        ues, stations = world.ues.rows_by_owner(), world.stations.rows_by_owner()
        for owner, name in agent_names(MVNO, ues).items():
            rows = ues[owner]
            data[name] = (
                _mvno_data(world, rows)
                if isinstance(world, Layout)
                else _mvno_trajectory(world, rows)
            )
        for owner, name in agent_names(INP, stations).items():
            data[name] = _inp_data(world, stations[owner])
        return cls(_with_room_for(scenario, world, layout), world, layout, data)

    @property
    def settings(self) -> Shared:
        return self.scenario.shared(self.world)

    @property
    def agents(self) -> list[str]:
        return list(self.data)

    @property
    def trace_level(self) -> TraceLevel:
        """The level says what a trace keeps. Counts are exact at each level.

        `auto`: `full` if the network is small enough for the method, and else `headers`. An agent
          whose trace grows too large goes on with headers. greenmec announces either change.
        `full`: Every message with its payload, at both ends. That is about twice the result's
          `bytes` on disk.
        `headers`: Every message without its payload. Such a trace cannot be replayed.
        `off`: Only the counts.
        """
        level = self.scenario.trace.level
        method = load_method(self.scenario.algorithm.method, self.scenario.code)
        compact = self.scenario.network.encoding == "compact"
        most = method.full_trace_links * (method.compact_trace_factor if compact else 1)
        return "headers" if level == "auto" and len(self.layout.links) > most else level

    def require_portable(self) -> None:
        """Before the method is to leave this process."""
        require_portable(self.scenario.code)

    def require_code_for_an_image(self) -> None:
        method, code = self.scenario.algorithm.method, self.scenario.code
        if method not in BUILT_IN and not (code and code.main.endswith(SOURCE)):
            raise InputError(
                f"the image cannot load {method}: name the method's file, as in --method my.py"
            )

    def describe(self) -> str:
        """A line for each file that was read, and one for the whole network."""
        layout, roles = self.world, [role_of(name) for name in self.data]
        notes = [*map(str, layout.readings), *self._older_models(), *self._older_search()]
        notes += self._growth()
        notes += described(self.layout, self.settings, drawn_gains=self.scenario.drawn_gains)
        return "".join(f"{note}\n" for note in notes) + (
            f"{counted(len(layout.ues), 'phone')} (UEs) of "
            f"{counted(roles.count(MVNO), 'operator')} (MVNOs), "
            f"{counted(len(layout.stations), 'small cell')} (SBSs) of "
            f"{counted(roles.count(INP), 'provider')} (InPs); "
            f"{self._extent()}, method {self.scenario.algorithm.method}, "
            f"seed {self.scenario.seed}, {len(roles)} agents."
        )

    def _older_models(self) -> list[str]:
        periods = self.settings.periods
        moves = periods and (periods.speed_m_s or periods.mobility == "trace")
        if not (moves and self.scenario.format < 3 and self.scenario.mobility.fading != "jakes"):
            return []
        return [
            f"A scenario of format {self.scenario.format} keeps its draws: fading that is right "
            "over one period only, and waypoints that drift. For the corrected models, "
            "set format = 4."
        ]

    def _older_search(self) -> list[str]:
        if _search_of(self.scenario) != "format-3":
            return []
        return [
            "This scenario keeps the search of format 3, which can end far from the optimum. "
            'For the better one, set algorithm.search = "rewards".'
        ]

    def _growth(self) -> list[str]:
        periods = self.settings.periods
        if not (periods and periods.is_endless and not periods.keep):
            return []
        return ["The run folder grows for as long as the run lasts; periods.keep bounds it."]

    def _extent(self) -> str:
        if (periods := self.settings.periods) is None:
            return counted(len(self.layout.links), "link")
        count = "periods fed by a program" if periods.fed else counted(periods.count, "period")
        if periods.live and not periods.fed:
            count = "live periods until Ctrl-C" if periods.is_endless else f"{count} on the clock"
        seconds = periods.interval_s
        apart = quantity(seconds, "s") if seconds < 1000 else duration(seconds)
        return f"{count}, {apart} apart"

    def bundles(
        self, contacts: dict[str, Contact] | None = None, binds: dict[str, str | None] | None = None
    ) -> list[Bundle]:
        run, settings = secrets.token_hex(4), self.settings
        return [
            Bundle(
                Manifest(
                    run=run,
                    name=name,
                    bind=(binds or {}).get(name),
                    trace=self.trace_level,
                    settings=settings,
                    agents={agent: (contacts or {}).get(agent, Contact()) for agent in self.data},
                    code=self.scenario.code,
                ),
                data,
            )
            for name, data in self.data.items()
        ]


def fit_for_the_clock(scenario: Scenario, method: Method) -> Scenario:
    """A live run's frames are dense, since a difference would build on a period that was cut."""
    if not scenario.periods.live:
        return scenario
    if not method.stops_early:
        raise InputError(
            f"method {scenario.algorithm.method} cannot stop early: it has an allocation only at "
            "its end, so a period that the clock closes would have none. Use --method bidding"
        )
    return scenario.replace({"network.encoding": "dense"})


def ignoring_interference(scenario: Scenario, solvers: list[str]) -> Scenario:
    """For these solvers, which cannot plan for it."""
    if not (solvers and scenario.interference and scenario.interference.plan != "ignore"):
        return scenario
    warn(
        f"{listed(solvers, len(solvers))} cannot plan for interference, and will run as with "
        'interference.plan = "ignore": planned as if no cell heard another, and scored with what '
        "they do hear. The method bidding does plan for it"
    )
    return scenario.replace({"interference.plan": "ignore"})


def refuse_departures(keys: Sequence[str], method: Method, scenario: Scenario) -> None:
    """A method that knows nothing of these values would ignore them."""
    if method.knows_compute:
        known = dict.fromkeys(NETWORK_ENERGIES, method.knows_infrastructure)
        known |= dict.fromkeys(("delay_j_per_s", QUEUES, *QUEUE_KEYS), method.knows_delay)
        keys = [key for key in keys if not known.get(key, True)]
    if keys:
        raise refusal(scenario.algorithm.method, keys, "use --method bidding")


def _warn_of_a_cap_below(least: int, scenario: Scenario) -> None:
    caps = {
        "algorithm.max_iterations": scenario.algorithm.max_iterations,
        "periods.max_rounds": scenario.periods.max_rounds or least,
    }
    for key, cap in caps.items():
        if cap < least:
            warn(
                f"{key} is {cap}, but {scenario.algorithm.method} needs at least {least} "
                f"iterations, and goes beyond that cap: set it to {least} or more"
            )


def _search_of(scenario: Scenario) -> str | None:
    """None where there is no such search."""
    if not (scenario.algorithm.method == "bidding" and scenario.departures()):
        return None
    is_planned = scenario.interference and scenario.interference.plan != "ignore"
    needs_rewards = is_planned or scenario.shared().outgrows_format_3
    return "rewards" if needs_rewards else scenario.algorithm.search


def _with_room_for(scenario: Scenario, world: World, first: Layout) -> Scenario:
    """A default limit on messages must not stop a network that is within the limit on links."""
    links = len(first.links) * len(world.ues) // max(len(first.ues), 1)  # if all UEs were present
    a_link = _WITH_REWARDS if _search_of(scenario) == "rewards" else _MESSAGE_BYTES_A_LINK
    needed = min(max(a_link * links, _backlog_bytes(world)), MAX_MESSAGE_BYTES)
    default = Network().max_message_bytes
    if scenario.network.max_message_bytes == default < needed:
        return scenario.replace({"network.max_message_bytes": needed})
    return scenario


def _backlog_bytes(world: World) -> int:
    """The most that one MVNO's message of its backlog takes."""
    if not (isinstance(world, Timeline) and (queues := world.settings.queues)):
        return 0
    entries = queues.expire_s / world.schedule.interval_s + 1 if queues.expire_s else MOST_ENTRIES
    ues = max(map(len, world.ues.rows_by_owner().values()))
    return ues * (_BYTES_A_QUEUE + _BYTES_AN_ENTRY * int(min(entries, world.schedule.count)))


def _sites(world: World, sites: Sites, rows: Ints) -> Sites:
    """Positions are given out only if MVNOs need them, to work out gains period by period."""
    if isinstance(world, Timeline) and not (world.trajectory.gains or world.schedule.fed):
        return sites.take(rows)
    return replace(sites.take(rows), positions=None, geographic=False)


def _inp_data(world: World, rows: Ints) -> OwnData:
    servers = world.trajectory.servers if isinstance(world, Timeline) else None
    trajectory = (
        Trajectory(servers=servers.of_sites(rows, len(world.stations))) if servers else None
    )
    return OwnData(_sites(world, world.stations, rows), rows, trajectory=trajectory)


def _mvno_trajectory(timeline: Timeline, rows: Ints) -> OwnData:
    fed = timeline.schedule.fed
    trajectory = Trajectory(devices=timeline.trajectory.devices) if fed else timeline.trajectory
    trajectory = trajectory.of_ues(rows, len(timeline.ues))
    sbs_ids = timeline.stations.ids if trajectory.gains or fed else None
    sites = _sites(timeline, timeline.ues, rows)
    return OwnData(sites, rows, timeline.bits[rows], None, sbs_ids, trajectory)


def own_links(links: Links, rows: Ints, among: int) -> Links:
    """The links of the UEs in `rows`, which are numbered from 0 as their MVNO knows them."""
    number = np.full(among, -1)
    number[rows] = np.arange(len(rows))
    own = links.take(np.flatnonzero(number[links.ue] >= 0))
    return replace(own, ue=number[own.ue])


def own_heard(heard: Links | None, links: Links, rows: Ints, among: int) -> Links | None:
    """None if the links say it all."""
    return None if heard is None or heard is links else own_links(heard, rows, among)


def _mvno_data(layout: Layout, rows: Ints) -> OwnData:
    links = own_links(layout.links, rows, len(layout.ues))
    heard = own_heard(layout.heard, layout.links, rows, len(layout.ues))
    is_reached = np.bincount((heard or links).sbs) > 0
    reached, number = np.flatnonzero(is_reached), np.cumsum(is_reached) - 1
    return OwnData(
        _sites(layout, layout.ues, rows),
        rows,
        layout.bits[rows],
        replace(links, sbs=number[links.sbs]),
        [layout.stations.ids[station] for station in reached.tolist()],
        heard=heard and replace(heard, sbs=number[heard.sbs]),
    )


def make_contacts(
    addresses: dict[str, str], key_folders: dict[str, Path] | None
) -> dict[str, Contact]:
    """With `key_folders`, each agent gets a new key pair, and its folder the secret half."""
    return {
        name: Contact(
            address=address, key=keys.new_pair(key_folders[name] / SECRET) if key_folders else None
        )
        for name, address in addresses.items()
    }
