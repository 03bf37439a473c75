"""Solve a scenario with a method or a baseline alike, and describe the result in one row."""

from typing import Any

from greenmec.agents.methods.method import BUILT_IN, load_method
from greenmec.analysis import baselines
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.local import run
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.result import Result
from greenmec.offloading.scenario.scenario import Scenario

EVERY_SOLVER = (*BUILT_IN, *baselines.NAMES)
MEASURES = (
    *("energy_j", "energy_per_bit_j", "lower_bound_j", "gap", "throughput_bits"),
    *("iterations", "solve_s", "messages", "bytes", "ues", "stations", "links", "dense_bytes"),
)
BY_PERIOD = ("periods", "handovers")  # further measures, of a run that has several


def usual_solvers(scenario: Scenario) -> list[str]:
    has_periods = not isinstance(scenario.world(), Layout)
    return [name for name in EVERY_SOLVER if has_periods or name != baselines.FIRST_ASSOCIATION]


def check_solver(name: str) -> None:
    if ":" in name:
        load_method(name)
    elif name not in EVERY_SOLVER:
        raise InputError(f'{name!r} is not one of {", ".join(EVERY_SOLVER)}, or "module:NAME"')


def solve(
    name: str, scenario: Scenario, time_limit_s: float | None, network: run.NetworkKind = "memory"
) -> Result:
    if name in baselines.NAMES:
        return baselines.solve(name, scenario, scenario.world(), time_limit_s)
    plan = Plan.of(scenario.replace({"algorithm.method": name, "trace.level": "off"}))
    return run.run_unsaved(plan, network, Observer())


def measures(result: Result) -> dict[str, Any]:
    row = {"status": result.status} | {name: getattr(result, name) for name in MEASURES}
    row |= {name: getattr(result, name) for name in BY_PERIOD if result.periods is not None}
    return row if result.messages else row | dict.fromkeys(("messages", "bytes", "dense_bytes"))
