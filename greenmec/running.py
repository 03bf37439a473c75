"""Run a scenario from Python."""

import os
from pathlib import Path
from typing import Any, get_args

from greenmec.launcher.folder.checking import breaches, with_tables
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.local import run as launcher
from greenmec.launcher.local.observer import Observer
from greenmec.launcher.local.run import NetworkKind
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.result import Result
from greenmec.offloading.scenario.scenario import Scenario

PathLike = str | os.PathLike[str]


def as_scenario(scenario: Scenario | PathLike | None, **overrides: Any) -> Scenario:
    """The scenario, the file's or the paper's, with `method`, `seed` or `trace` where given."""
    if isinstance(scenario, str | os.PathLike):
        scenario = Scenario.load(scenario)
    elif not isinstance(scenario, Scenario | None):
        raise InputError(f"a scenario is a Scenario or a path, not a {type(scenario).__name__}")
    keys = {"method": "algorithm.method", "seed": "seed", "trace": "trace.level"}
    changes = {keys[name]: value for name, value in overrides.items() if value is not None}
    return (scenario or Scenario()).replace(changes)


def run(
    scenario: Scenario | PathLike | None = None,
    *,
    out: PathLike | None = None,
    method: str | None = None,
    seed: int | None = None,
    network: NetworkKind = "zmq",
    trace: str | None = None,
    overwrite: bool = False,
    shuffle: int | None = None,
    observer: Observer | None = None,
) -> Result:
    """Solve a scenario, by default the paper's, and return the checked result.

    `network` is "zmq" for one process an agent, or "memory" for all in this one, where a `shuffle`
    seed delivers messages in a random order. Files are kept only if `out` names a run folder.
    It blocks, and uses no event loop, so it also works inside one.
    """
    check_network(network)
    if shuffle is not None and network != "memory":
        raise InputError('shuffle needs network="memory"; over ZeroMQ, set network.jitter_s')
    if out is None:
        trace = "off"
    plan = Plan.of(as_scenario(scenario, method=method, seed=seed, trace=trace))
    observer = observer or Observer()
    if out is None:
        return launcher.run_unsaved(plan, network, observer, shuffle)
    return launcher.run(plan, Path(out), network, observer, overwrite=overwrite, shuffle=shuffle)


def resume(
    folder: PathLike, *, network: NetworkKind = "zmq", observer: Observer | None = None
) -> Result:
    """Go on with an interrupted run."""
    check_network(network)
    return launcher.resume(Path(folder), network, observer or Observer())


def load_result(folder: PathLike) -> Result:
    """The result and history of an earlier run."""
    return with_tables(Result.load(Path(folder)), FolderStorage(Path(folder)))


def check(scenario: Scenario | PathLike | None, result: Result) -> list[str]:
    """The constraints (5)-(12) that the result's allocation breaks: none if it is feasible."""
    scenario = as_scenario(scenario, seed=result.seed)
    world = scenario.world()
    if isinstance(world, Layout) != (result.periods is None and result.period is None):
        if result.periods == 1 or result.period == 1:  # a session of one step
            return check(
                scenario, (result.by_period or [result])[0].model_copy(update={"period": None})
            )
        raise InputError("of the scenario and the result, only one has several periods")
    if result.periods and not result.by_period:
        raise InputError("the result has only the totals of its periods: use greenmec.load_result")
    return list(breaches(result, scenario.shared(), world, excuse_floor=False))


def check_network(network: str) -> None:
    if network not in get_args(NetworkKind):
        raise InputError(f'network is "zmq" or "memory", not {network!r}')
