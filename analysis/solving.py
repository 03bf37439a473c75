"""Solve a scenario with a method, baseline or policy alike, and give the result as one row."""

from collections.abc import Sequence
from typing import Any

from greenmec.agents.methods.method import Method
from greenmec.analysis import baselines
from greenmec.analysis.contenders import EVERY_SOLVER, Contender
from greenmec.analysis.policies.network import solve_with_policy
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder.plan import Plan, ignoring_interference, refuse_departures
from greenmec.launcher.local import run
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.results.result import DELAY_COLUMNS, Result, interference_keys

MEASURES = (
    *("energy_j", "energy_per_bit_j", "lower_bound_j", "gap", "throughput_bits"),
    *("iterations", "solve_s", "messages", "bytes", "ues", "stations", "links", "dense_bytes"),
)
BY_PERIOD = ("periods", "handovers")  # further measures, of a run that has several
UNDER_COMPUTE = ("cost_j", "missed", "air_load", "server_load")  # and of one with [compute]
OF_THE_NETWORK = ("network_energy_j", "asleep", "base_cost_j")  # and with [infrastructure]
OF_QUEUES = ("backlog_bits", "mean_backlog_bits", "backlog_grows", "dropped_bits", "max_power_w")
RISES = ("mean_rise_db", "max_rise_db")  # those of [interference] that a sweep can plot


def usual_solvers(scenario: Scenario) -> list[str]:
    """All that can solve it."""
    has_periods = not isinstance(scenario.world(), Layout)
    names = [name for name in EVERY_SOLVER if has_periods or name != baselines.FIRST_ASSOCIATION]
    able, of_the_paper = [], []
    for name in names:
        try:
            check_it_can_solve(Contender.of(name), scenario)
            able.append(name)
        except InputError as error:
            if name in baselines.OF_A_LIMITED_SIZE:
                warn(f"{name} is left out: {error}")
            else:
                of_the_paper.append(name)
    if of_the_paper:
        warn(f"{listed(of_the_paper)} are left out, as they solve the paper's model only")
    return able


def check_it_can_solve(contender: Contender, scenario: Scenario) -> None:
    """So that a refusal comes before the others' work, and not after it."""
    if contender.is_baseline:
        baselines.check_it_can_solve(contender.name, scenario)
    elif (keys := scenario.departures()) and isinstance(found := contender.load(), Method):
        refuse_departures(keys, found, scenario.with_code(contender.name, contender.code))


def heeds_interference(contender: Contender) -> bool:
    if contender.is_baseline:
        return contender.name in baselines.HEED_INTERFERENCE
    return not isinstance(found := contender.load(), Method) or found.knows_interference


def scenarios_for(chosen: Sequence[Contender], scenario: Scenario) -> list[Scenario]:
    """The one that each will run, with one warning for all that cannot follow its plan."""
    blind = [one for one in chosen if scenario.interference and not heeds_interference(one)]
    ignoring = ignoring_interference(scenario, [one.label for one in blind])
    return [ignoring if one in blind else scenario for one in chosen]


def solve(
    contender: Contender,
    scenario: Scenario,
    time_limit_s: float | None,
    network: run.NetworkKind = "memory",
) -> Result:
    name = contender.name
    if contender.is_baseline:
        result = baselines.solve(name, scenario, scenario.world(), time_limit_s)
    elif isinstance(found := contender.load(), Method):
        chosen = scenario.replace({"trace.level": "off"}).with_code(name, contender.code)
        result = run.run_unsaved(Plan.of(chosen), network, Observer())
    else:
        result = solve_with_policy(contender.label, found, scenario)
    return result.model_copy(update={"method": contender.label})


def measures(result: Result) -> dict[str, Any]:
    row = {"status": result.status} | {name: getattr(result, name) for name in MEASURES}
    row |= {name: getattr(result, name) for name in BY_PERIOD if result.periods is not None}
    row |= {name: getattr(result, name) for name in UNDER_COMPUTE if result.has_compute}
    row |= {key: getattr(result, key) for key in OF_THE_NETWORK if result.base_cost_j is not None}
    row |= {name: getattr(result, name) for name in interference_keys(vars(result))}
    row |= {name: getattr(result, name) for name in DELAY_COLUMNS if result.completed is not None}
    if result.has_queues:  # each run's cost is at prices of its own, and compares with no other
        row |= {name: getattr(result, name) for name in OF_QUEUES}
        del row["cost_j"]
    return row if result.messages else row | dict.fromkeys(("messages", "bytes", "dense_bytes"))
