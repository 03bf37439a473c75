"""Solve a scenario with a method, baseline or policy alike, and give the result as one row."""

from typing import Any

from greenmec.agents.methods.method import Method
from greenmec.analysis import baselines
from greenmec.analysis.contenders import EVERY_SOLVER, Contender
from greenmec.analysis.policies import central
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.local import run
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.result import Result
from greenmec.offloading.scenario.scenario import Scenario

MEASURES = (
    *("energy_j", "energy_per_bit_j", "lower_bound_j", "gap", "throughput_bits"),
    *("iterations", "solve_s", "messages", "bytes", "ues", "stations", "links", "dense_bytes"),
)
BY_PERIOD = ("periods", "handovers")  # further measures, of a run that has several


def usual_solvers(scenario: Scenario) -> list[str]:
    has_periods = not isinstance(scenario.world(), Layout)
    return [name for name in EVERY_SOLVER if has_periods or name != baselines.FIRST_ASSOCIATION]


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
        result = central.solve(contender.label, found, scenario)
    return result.model_copy(update={"method": contender.label})


def measures(result: Result) -> dict[str, Any]:
    row = {"status": result.status} | {name: getattr(result, name) for name in MEASURES}
    row |= {name: getattr(result, name) for name in BY_PERIOD if result.periods is not None}
    return row if result.messages else row | dict.fromkeys(("messages", "bytes", "dense_bytes"))
