"""Settings that have no effect: when that is so, and what overrides them.

A key that you set or vary, and that has no effect, gets one warning that names what overrides it.
For example, `topology.ues_per_mvno` has no effect once a file gives the phones, and `algorithm.rho`
has none under `pricing`. A method of your own may read any key of `[algorithm]`, so those are then
not warned of.

A key counts as set if its value is not the default, or if it came through `--set` or
`Scenario.replace`. A run folder's `scenario.toml` spells out every key, so there only those two
count.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from greenmec.inputs.geometry.projections import is_in_degrees
from greenmec.inputs.scenario.assemble import DRAWN
from greenmec.inputs.scenario.scenario import FILE_KEYS, Scenario
from greenmec.inputs.sites.sites import numbered
from greenmec.inputs.tables.notation import Notation
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.model.layout import Layout, Reading, Sites
from greenmec.offloading.model.parameters import INFRASTRUCTURE_KEYS, NETWORK_ENERGIES
from greenmec.offloading.model.settings import Schedule
from greenmec.offloading.periods.timeline import Timeline, World
from greenmec.offloading.periods.trajectory import Trajectory, every_value

_ARRAYS = "Scenario.from_gains"


@dataclass(frozen=True)
class Case:
    """A scenario as it is about to be solved. Each `..._from` names a source, or is empty."""

    scenario: Scenario
    world: World
    solvers: Collection[str] = ()  # none if one is the user's own, which may read any key

    def reading(self, *keys: str) -> Reading | None:
        return next((one for one in self.world.readings if one.key in keys), None)

    def column_from(self, key: str, *roles: str) -> str:
        file = self.reading(key)
        headings = [file.columns[role] for role in roles if role in file.columns] if file else []
        return f"the column {headings[0]!r} of {file.file}" if file and headings else ""

    def sites_from(self, key: str) -> str:
        sites: Sites = getattr(self.world, key)
        file = self.reading(key) or (self.reading("gains") if sites.positions is None else None)
        return file.file if file else ""

    def owners_from(self, key: str, role: str) -> str:
        if not self.arrays_from:
            return self.column_from(key, role)
        sites, count = getattr(self.world, key), getattr(self.scenario.topology, f"{role}s")
        was_used = f"topology.{role}s" not in self.scenario.replaced_keys
        return "" if was_used and set(sites.owners) <= set(numbered(count)) else _ARRAYS

    @property
    def arrays_from(self) -> str:
        return _ARRAYS if self.scenario.gains_given else ""

    @property
    def gains_from(self) -> str:
        return file.file if (file := self.reading("gains")) else self.arrays_from

    @property
    def sizes_from(self) -> str:
        return _ARRAYS if self.scenario.bits_given else self.column_from("ues", "bits")

    @property
    def channels_from(self) -> str:
        return _ARRAYS if self.scenario.channels_given else self.column_from("stations", "channel")

    @property
    def most_on_a_channel(self) -> int:
        return max(Counter(self.world.stations.channels).values(), default=0)

    @property
    def places_from(self) -> str:
        ues, stations = self.reading("ues"), self.reading("stations")
        if any(DRAWN in one.notes for one in self.world.readings):
            return ""
        if ues and stations:
            return f"{ues.file} and {stations.file}"
        # Generated SBSs stand along a trace.
        return ues.file if ues and self.trace else ""

    @property
    def trace(self) -> str | None:
        return self.scenario.mobility.trace

    @property
    def schedule(self) -> Schedule | None:
        return self.world.schedule if isinstance(self.world, Timeline) else None

    @property
    def trajectory(self) -> Trajectory:
        return self.world.trajectory if isinstance(self.world, Timeline) else Trajectory()

    @property
    def is_plain(self) -> bool:
        """Whether there is one period, and that is not the first of a timeline."""
        by_period = any(self.column_from(key, "period", "arrival") for key in FILE_KEYS)
        has_timeline = self.trace or by_period or self.scenario.periods.draws_tasks
        return isinstance(self.world, Layout) and not has_timeline

    @property
    def moves(self) -> bool:
        return bool(
            self.schedule and (self.schedule.speed_m_s or self.trace or self.trajectory.ues)
        )

    @property
    def has_times(self) -> bool:
        return bool(self.trace or self.reading("gains") or self.column_from("ues", "arrival"))

    def may_have(self, *roles: str) -> bool:
        return bool(self.trace) or any(self.column_from(key, *roles) for key in FILE_KEYS)

    def every_ue_has(self, key: str) -> bool:
        specs = every_value(self.world.ues.specs, self.trajectory.devices)
        return key in specs and not np.isnan(specs[key]).any()

    def some_cell_has(self, *keys: str) -> bool:
        """A value above 0 for one of these keys of [infrastructure], in some period."""
        specs = every_value(self.world.stations.specs, self.trajectory.servers)
        return any(np.any(specs.get(key, 0.0) > 0) for key in keys)

    def no_cell(self, flag: str) -> bool:
        specs = every_value(self.world.stations.specs, self.trajectory.servers)
        return bool(np.all(specs.get(flag, 1.0) == 0))


class Rule(NamedTuple):
    keys: list[str]
    holds: Callable[[Case], Any]  # what it returns takes the place of {} in `says`
    says: str  # after the key


def _keys(table: str, names: str) -> list[str]:
    return [f"{table}.{name}" for name in names.split()]


def _of_a_side(key: str, owner: str, each: str, what: str) -> list[Rule]:
    return [
        Rule([f"topology.{owner}s"], lambda c: c.owners_from(key, owner),
             f"has no effect, since {{}} gives the owners of the {what}s"),
        Rule([f"topology.{each}"], lambda c: c.sites_from(key),
             f"has no effect, since {{}} gives the {what}s: "
             f"to use fewer, set topology.sample_{key}"),
        Rule([f"topology.sample_{key}"], lambda c: not c.reading(key, "gains"),
             f"has no effect, since no file gives the {what}s"),
    ]  # fmt: skip


def _without(keys: list[str], *files: str) -> Rule:
    named = " or ".join(f"topology.{file}" for file in files)
    named += " or mobility.trace" * ("ues" in files)
    return Rule(keys, lambda c: not c.reading(*files), f"has no effect without {named}")


def _for_every_ue(table: str, key: str) -> Rule:
    # Not "no effect", since it still tells a method the scale, and what departs from the paper.
    says = f"has no effect on any UE, since compute.{key} or a column gives each its own"
    return Rule([f"{table}.{key}"], lambda c: c.every_ue_has(key), says)


def _for_the_trace(key: str) -> Rule:
    def holds(case: Case) -> bool:
        return bool(getattr(case.scenario.mobility, key)) and not case.reading("stations")

    return Rule([f"topology.{key}"], holds, f"has no effect, since mobility.{key} overrides it")


def _only_for(solvers: str, keys: list[str]) -> Rule:
    def holds(case: Case) -> str:
        return "" if set(solvers.split()) & set(case.solvers) else ", ".join(case.solvers)

    users = " or ".join(solvers.split()) or "a method of your own"
    return Rule(keys, holds, f"has no effect on {{}}: it is for {users}")


_CARRIER = ["radio.carrier_hz"]
_UMI = _keys("radio", "sbs_height_m ue_height_m line_of_sight shadowing fading")
_GAPS = _keys("mobility", "max_gap_s gaps_by")

# fmt: off
_KEYS_BY_SOLVERS = {
    "admm": _keys("algorithm", "rho_growth rho_hold rho_inner inner_tolerance "
                               "max_inner_iterations inner_loop settle"),
    "admm dual-ascent": _keys("algorithm", "scale rho primal_tolerance change_tolerance"),
    "pricing": _keys("algorithm", "cap_counts price_rounds"),
    "pricing bidding": [*_keys("algorithm", "exchange_links exchange_moves subset_links "
                                            "target_gap"), "periods.target_gap"],
    "bidding": ["algorithm.search"],
    "admm pricing bidding": _keys("periods", "warm_start max_rounds"),
    "admm pricing bidding dual-ascent": ["algorithm.max_iterations"],
    "": ["algorithm.options"],
}
# The built-in methods and baselines that read a key, unless it is for all.
SOLVERS_OF = {key: solvers.split() for solvers, keys in _KEYS_BY_SOLVERS.items() for key in keys}

# For each key, the first rule that holds speaks.
# A key of [compute] that every row overrides is warned of in `compute.py`, which a party's own
# bundle goes through too.
RULES = [
    Rule(_keys("topology", "ues stations gains ues_per_mvno sbs_per_inp"), lambda c: c.arrays_from,
         "has no effect, since {} gives the network"),
    *_of_a_side("ues", "mvno", "ues_per_mvno", "UE"),
    *_of_a_side("stations", "inp", "sbs_per_inp", "SBS"),
    Rule([*_keys("topology", "area_m placement"), *_keys("radio", "model path_loss_exponent"),
          *_CARRIER, *_UMI, *_keys("mobility", "speed_m_s fading")], lambda c: c.gains_from,
         "has no effect, since {} gives the gains"),
    Rule(_keys("topology", "area_m placement"), lambda c: c.places_from,
         "has no effect, since the positions come from {}"),
    Rule(["topology.links_per_ue"],
         lambda c: (c.scenario.topology.links_per_ue or 0) >= len(c.world.stations),
         "has no effect, since it is not below the number of SBSs"),
    Rule(["task.bits"], lambda c: c.sizes_from,
         "has no effect, since {} gives the task sizes"),
    # A program's steps may outlast the periods that are drawn.
    Rule(["task.bits"],
         lambda c: c.scenario.periods.task_bits and not (c.schedule and c.schedule.fed),
         "has no effect, since periods.task_bits draws the task sizes"),
    Rule(["task.bits"],
         lambda c: (table := c.scenario.queues) and table.arrivals == "exponential"
         and table.rate_bits_per_s,
         "has no effect on the arrivals, since queues.rate_bits_per_s gives their mean size"),

    _without(["topology.ue_columns"], "ues"),
    _without(["topology.station_columns"], "stations"),
    _without(_keys("topology", "gain_columns gain_unit sent_power_w"), "gains"),
    _without(_keys("topology", "same_position bounding_box length_unit crs coordinate_order"),
             "ues", "stations"),
    _without(_keys("topology", "encoding time_unit time_format"), *FILE_KEYS),
    # An axis of periods also lifts the floor.
    Rule(["topology.gain_axes"],
         lambda c: not (c.reading("gains") or "period" in (c.scenario.topology.gain_axes or ())),
         "has no effect without topology.gains"),
    Rule(["topology.parts"], lambda c: not c.reading(*c.scenario.topology.parts or FILE_KEYS),
         "has no effect, since none of the files that it is for is given"),
    *map(_for_the_trace, Notation.model_fields),
    Rule(_keys("topology", "time_unit time_format"), lambda c: not c.has_times,
         "has no effect, since no file has times"),
    Rule(["topology.length_unit"], lambda c: not c.may_have("x", "position"),
         "has no effect, since no file has x and y"),
    Rule(["topology.crs"], lambda c: (crs := c.scenario.topology.crs)
         and not (c.may_have("x", "position") or is_in_degrees(crs)),
         "has no effect, since it is a projection and no file has x and y"),
    Rule(["topology.coordinate_order"], lambda c: not c.may_have("position"),
         "has no effect, since no file has a position in one cell"),

    Rule(["radio.path_loss_exponent"], lambda c: c.scenario.radio.model != "paper",
         'has no effect unless radio.model is "paper"'),
    Rule(_UMI, lambda c: c.scenario.radio.model == "paper",
         'has no effect unless radio.model is "3gpp-umi"'),
    Rule(_CARRIER, lambda c: c.scenario.radio.model == "paper" and not c.moves,
         'has no effect unless radio.model is "3gpp-umi", or UEs move'),

    _for_every_ue("task", "local_j_per_bit"),
    _for_every_ue("radio", "power_min_w"),
    _for_every_ue("radio", "power_max_w"),
    Rule(["compute.cycles_per_bit"],
         lambda c: not {"cpu_hz", "server_hz", "kappa"} & set(c.scenario.departures())
         and not c.some_cell_has("server_j_per_cycle"),
         "has no effect without compute.cpu_hz, server_hz or kappa"),
    Rule(["compute.miss_penalty_j"], lambda c: c.scenario.queues,
         "has no effect under [queues], where no task is late: see queues.expire_s"),
    Rule(["compute.miss_penalty_j"], lambda c: "cpu_hz" not in c.scenario.departures(),
         "has no effect, since no UE can be late without compute.cpu_hz"),
    Rule(["compute.handover_j"], lambda c: not c.schedule,
         "has no effect on the cost of a single period: set periods.count"),

    Rule(["infrastructure.wake_j"], lambda c: not c.schedule,
         "has no effect in a single period: set periods.count"),
    Rule(["infrastructure.sleep_w"], lambda c: c.no_cell("can_sleep"),
         "has no effect, since can_sleep is false for every cell"),
    Rule(["infrastructure.wake_j"],
         lambda c: c.no_cell("can_sleep") and "active" not in c.scenario.departures(),
         "has no effect, since every cell is active and none can sleep"),
    Rule(["infrastructure.can_sleep"], lambda c: not c.some_cell_has("idle_w", "wake_j"),
         "has no effect on the energy without infrastructure.idle_w"),
    Rule(["infrastructure.network_weight"], lambda c: not c.some_cell_has(*NETWORK_ENERGIES),
         "has no effect without infrastructure.idle_w or server_j_per_cycle"),

    Rule(["queues.target_delay_s"], lambda c: (table := c.scenario.queues) and table.v is not None,
         "has no effect, since queues.v overrides it"),
    Rule(["queues.rate_bits_per_s"],
         lambda c: (table := c.scenario.queues) and not table.draws_arrivals,
         'has no effect unless queues.arrivals is "poisson" or "exponential"'),
    Rule(["queues.expire_s"],
         lambda c: (table := c.scenario.queues) and table.v is not None and c.schedule
         and (table.expire_s or 0) >= c.schedule.count * c.schedule.interval_s,
         "has no effect, since the run ends before any task has waited that long"),

    Rule(["interference.channels"], lambda c: c.channels_from,
         "has no effect, since {} gives the channels"),
    Rule(_keys("interference", "plan heard_by"), lambda c: c.most_on_a_channel == 1,
         "has no effect, since no two SBSs share a channel"),
    Rule(["interference.heard_by"], lambda c: c.gains_from,
         "has no effect, since {} gives the gains, and all of them are heard"),
    Rule(["interference.heard_by"],
         lambda c: (table := c.scenario.interference) and table.heard_by
         and (c.scenario.topology.links_per_ue or math.inf) >= len(c.world.stations),
         "has no effect without topology.links_per_ue, since every SBS hears its links"),

    Rule(_keys("mobility", "model speed_m_s pause_s waypoint_start"), lambda c: c.is_plain,
         "has no effect in a single period: set periods.count"),
    Rule([*_keys("periods", "warm_start target_gap max_rounds"), "mobility.fading"],
         lambda c: not c.schedule, "has no effect in a single period: set periods.count"),
    Rule(["periods.interval_s"],
         lambda c: not (c.has_times or c.moves or c.scenario.periods.live or c.scenario.queues)
         and not (c.schedule and c.some_cell_has("wake_j")),
         "has no effect on the allocation, since nobody moves and the run is not live"),
    Rule(["periods.hold"], lambda c: not (c.schedule and (c.schedule.live or c.schedule.fed)),
         "has no effect, since only a live run holds shares: pass --live"),
    Rule(["network.encoding"], lambda c: c.scenario.periods.live,
         "has no effect, since a live run always sends whole arrays"),
    Rule(["mobility.fading"], lambda c: not c.moves,
         "has no effect, since nobody moves: set mobility.speed_m_s"),
    Rule(["mobility.fading"],
         lambda c: c.scenario.radio.model != "paper" and not c.scenario.radio.fading,
         "has no effect, since radio.fading is false"),
    Rule(["mobility.waypoint_start"], lambda c: c.scenario.mobility.kind != "waypoint",
         'has no effect unless mobility.model is "waypoint"'),
    Rule(["mobility.gaps_by"], lambda c: not c.trace, "has no effect without mobility.trace"),
    Rule([*_GAPS, *_keys("mobility", "route_step_s row_step_s")],
         lambda c: c.column_from("ues", "arrival"),
         "has no effect, since {} makes the trace a log of tasks"),
    Rule(_GAPS, lambda c: c.column_from("ues", "route", "end_time", "duration"),
         "has no effect, since {} says how long a UE is present"),
    Rule(["mobility.gaps_by"], lambda c: c.scenario.mobility.max_gap_s,
         "has no effect, since mobility.max_gap_s overrides it"),
    Rule(["mobility.route_step_s"], lambda c: not c.column_from("ues", "route"),
         "has no effect, since the trace has no column of routes"),
    Rule(["mobility.row_step_s"], lambda c: c.column_from("ues", "time", "date"),
         "has no effect, since {} gives the times"),

    *(_only_for(solvers, keys) for solvers, keys in _KEYS_BY_SOLVERS.items()),
    Rule(["algorithm.rho_hold"], lambda c: c.solvers and c.scenario.algorithm.rho_growth == 1,
         "has no effect, since algorithm.rho_growth = 1 keeps ρ fixed"),
    Rule(["algorithm.search"], lambda c: c.solvers and not c.scenario.departures(),
         "has no effect unless a value under [compute] departs from the paper's model"),
    Rule(["algorithm.search"],
         lambda c: c.solvers and (table := c.scenario.interference) and table.plan != "ignore",
         'has no effect under [interference], unless its plan is "ignore"'),
    Rule(["algorithm.search"], lambda c: c.solvers and c.scenario.shared().prices_the_network,
         "has no effect, since the network's energy counts in the cost under [infrastructure]"),
    Rule(["algorithm.search"],
         lambda c: c.solvers and (c.scenario.queues or c.scenario.shared().prices_time),
         "has no effect with a price on time, or under [queues]"),
    Rule(["algorithm.method"],
         lambda c: "algorithm.method" in c.scenario.replaced_keys
         and c.solvers and c.scenario.algorithm.method not in c.solvers,
         "has no effect here: --methods chooses the methods"),
]
# fmt: on
_OVER_A_FILE = Rule(
    ["periods.task_bits"],
    lambda c: c.scenario.periods.task_bits and c.sizes_from,
    "overrides the task sizes that {} gives: unset it to use those",
)


def findings(case: Case, keys: Collection[str]) -> dict[str, str]:
    """The warning for each of these keys that a rule holds for."""
    found: dict[str, str] = {}
    for rule in (*RULES, _OVER_A_FILE):
        due = [key for key in rule.keys if key in keys and key not in found]
        if due and (source := rule.holds(case)):
            says = rule.says.format(source)
            found |= {key: f"{key} {says}" for key in due}
    return found


def warn_of(found: Mapping[str, str]) -> None:
    for message in found.values():
        warn(message)


def review(scenario: Scenario, world: World, solvers: Collection[str] = ()) -> None:
    case = Case(scenario, world, solvers)
    warn_of(findings(case, scenario.set_keys()))
    given = every_value(world.stations.specs, case.trajectory.servers)
    if scenario.infrastructure and given.keys().isdisjoint(INFRASTRUCTURE_KEYS):
        warn(
            "[infrastructure] has no value, so the network uses no energy: set "
            "infrastructure.idle_w or server_j_per_cycle, or give the station file such columns"
        )
    if case.no_cell("active"):
        warn("no cell is active, so every phone computes locally: set active = true for some")
