"""Run a scenario from Python, stop it, and clear its hosts."""

import os
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, get_args

from greenmec.agents.loading.finding import MethodLike, with_method
from greenmec.agents.methods.method import BUILT_IN
from greenmec.inputs.scenario import effects
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder import run_folder, stopping
from greenmec.launcher.folder.checking import breaches
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.folder.run_folder import LEFT_ON_HOSTS, ON_HOSTS
from greenmec.launcher.folder.status import agents_alive
from greenmec.launcher.folder.stored_run import StoredRun
from greenmec.launcher.local import run as launcher
from greenmec.launcher.local.observer import Observer
from greenmec.launcher.local.run import NetworkKind
from greenmec.notebook import shown
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.results.result import Result

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Where:
    network: NetworkKind
    hosts: PathLike | None
    install: bool
    ssh_config: PathLike | None

    def __post_init__(self) -> None:
        check_network(self.network)
        if self.hosts is None and (self.install or self.ssh_config):
            raise InputError("--install and --ssh-config are for a run with --hosts")
        if self.hosts is not None and self.network == "memory":
            raise InputError("a run in memory cannot be on hosts: leave out one of the two")


def as_scenario(scenario: Scenario | PathLike | None, **overrides: Any) -> Scenario:
    """The scenario, the file's or the paper's, with any `method`, `seed`, `trace` or `live`."""
    if isinstance(scenario, str | os.PathLike):
        scenario = Scenario.load(scenario)
    elif not isinstance(scenario, Scenario | None):
        raise InputError(f"a scenario is a Scenario or a path, not a {type(scenario).__name__}")
    method, keys = overrides.pop("method", None), {"seed": "seed", "trace": "trace.level"}
    keys["live"] = "periods.live"
    changes = {keys[name]: value for name, value in overrides.items() if value is not None}
    scenario = (scenario or Scenario()).replace(changes)
    return scenario if method is None else with_method(scenario, method)


def reviewed_plan(asked: Scenario, plan: Plan | None = None) -> Plan:
    """With warnings of the keys that were set in vain. A plan's scenario has further changes."""
    plan = plan or Plan.of(asked)
    case = effects.Case(plan.scenario, plan.world, built_in_method(plan.scenario))
    effects.warn_of(effects.findings(case, asked.set_keys()))
    return plan


def built_in_method(scenario: Scenario) -> list[str]:
    """Its name, unless it is the user's own."""
    name = scenario.algorithm.method
    return [name] if name in BUILT_IN and not scenario.code else []


def as_seed(seed: object, name: str) -> int | None:
    """NumPy's integers as Python's, which alone other libraries take for a seed."""
    if not isinstance(seed, Integral | None):
        raise InputError(f"{name} is a whole number, not {seed!r:.60}")
    return None if seed is None else int(seed)


def run(
    scenario: Scenario | PathLike | None = None,
    *,
    out: PathLike | None = None,
    method: MethodLike | None = None,
    seed: int | None = None,
    network: NetworkKind = "zmq",
    trace: str | None = None,
    overwrite: bool = False,
    shuffle: int | None = None,
    observer: Observer | None = None,
    hosts: PathLike | None = None,
    install: bool = False,
    ssh_config: PathLike | None = None,
    live: bool | None = None,
) -> Result:
    """Solve a scenario, by default the paper's, and return the checked result.

      `out`: The run folder. Without one, no files and no traces are kept.
      `method`: `"admm"`, `"pricing"` or `"bidding"`, or your own as a `Method`, a file or
        `"module:NAME"`. Like `seed`, `trace` and `live`, it replaces the scenario's setting.
      `network`: `"zmq"` gives each agent a process, and `"memory"` runs all in this one. There, an
        error in your own code reaches your program and its debugger.
      `trace`: The trace level: `"full"`, `"headers"`, `"off"` or `"auto"`.
      `overwrite`: Whether to replace an earlier run in `out`.
      `shuffle`: In memory, a seed for delivering the messages in a random order.
      `observer`: An `Observer`, to show progress.
      `hosts`: A hosts file, to run on those hosts over SSH. It needs `out`. `install` and
        `ssh_config` are then as on the command line.
      `live`: Whether the clock opens and closes each period.

    If the run is stopped from outside, this raises `KeyboardInterrupt`, unless the run is live.
    """
    where = Where(network, hosts, install, ssh_config)
    if hosts and out is None:
        raise InputError("a run on hosts needs a run folder in `out`")
    if shuffle is not None and network != "memory":
        raise InputError('shuffle needs network="memory"; over ZeroMQ, set network.jitter_s')
    shuffle = as_seed(shuffle, "shuffle")
    if out is None:
        trace = "off"
    plan = reviewed_plan(as_scenario(scenario, method=method, seed=seed, trace=trace, live=live))
    observer = observer or Observer()
    if out is None:
        result = launcher.run_unsaved(plan, network, observer, shuffle)
    else:
        result = launch(plan, Path(out), where, observer, overwrite=overwrite, shuffle=shuffle)
    return shown(result, plan.scenario)


def launch(
    plan: Plan, out: Path, where: Where, observer: Observer, *, overwrite: bool, **local: Any
) -> Result:
    if where.hosts is None:
        local |= {"overwrite": overwrite, "make_way": leave_hosts}
        return launcher.run(plan, out, where.network, observer, **local)
    from greenmec.launcher.hosts import run as on_hosts

    config = None if where.ssh_config is None else Path(where.ssh_config)
    return on_hosts.run(
        plan,
        Path(where.hosts),
        out,
        observer,
        overwrite=overwrite,
        install=where.install,
        ssh_config=config,
    )


def leave_hosts(folder: Path, observer: Observer) -> None:
    """Before a run on this machine replaces the folder's own."""
    if (folder / ON_HOSTS).exists() or (folder / LEFT_ON_HOSTS).exists():
        from greenmec.launcher.hosts.ending import make_way

        make_way(folder, observer)


def resume(
    folder: PathLike,
    *,
    network: NetworkKind = "zmq",
    observer: Observer | None = None,
    install: bool = False,
) -> Result:
    """Go on with an interrupted run, or attach to one that is still going on its hosts."""
    check_network(network)
    folder, observer = Path(folder), observer or Observer()
    if not (folder / ON_HOSTS).exists():
        return shown(launcher.resume(folder, network, observer), folder.absolute())
    from greenmec.launcher.hosts import run as on_hosts

    return shown(on_hosts.resume(folder, observer, install=install), folder.absolute())


def status(folder: PathLike) -> dict[str, Any]:
    """Where a run stands, as the dict that `greenmec status --json` prints."""
    from greenmec.launcher.folder.status import of_folder
    from greenmec.launcher.hosts.placement import Placement
    from greenmec.launcher.swarm import gather, stack

    folder = Path(folder)
    if stack.is_stack(folder):
        return gather.status(folder)
    if placement := Placement.if_under_way(folder):
        with placement.fleet() as fleet:
            return fleet.status()
    return of_folder(folder)


def load_result(folder: PathLike) -> Result:
    """The result of a finished run, from its run folder, with its history or its periods."""
    folder = Path(folder)
    return shown(StoredRun(folder).result(), folder.absolute())


def check(scenario: Scenario | PathLike | None, result: Result) -> list[str]:
    """A line for each constraint that the result's allocation breaks, and none if it is feasible.

    They are the paper's (5)-(12), and under [compute] also the shares, deadlines, whole tasks,
    totals, `cells` and `usage`. Handovers and waking are checked against the period before. Given
    one later period alone, it accepts any cost between that of no handover and that of a handover
    for every sender, and takes the result's word for which cells woke.
    """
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


def stop(folder: PathLike, *, observer: Observer | None = None) -> Result | None:
    """Stop a run as `greenmec stop` does. Returns its result, which a live run then has, or None if
    it has not finished."""
    from greenmec.agents.hosting.process import end_from_checkpoint
    from greenmec.launcher.hosts import ending
    from greenmec.launcher.hosts.placement import is_on_hosts

    folder = Path(folder)
    _refuse_stack(folder)
    had_launcher = stopping.stop_launcher(folder)
    if is_on_hosts(folder):
        with run_folder.exclusive(folder):
            ending.stop(folder, observer or Observer())
    elif not had_launcher:
        if alive := agents_alive(folder):
            raise InputError(
                f"no launcher holds {folder}: stop {listed(alive)} where each was started"
            )
        _require_run(folder)
    if not (is_on_hosts(folder) or ending.has_finished(folder)):
        with run_folder.exclusive(folder):
            end_from_checkpoint(folder)
    return load_result(folder) if ending.has_finished(folder) else None


def clean(folder: PathLike, *, observer: Observer | None = None) -> None:
    """Remove a run's files and installations from its hosts, as `greenmec clean` does. Raises
    `GreenmecError` with whatever is left."""
    from greenmec.launcher.hosts import ending

    folder = Path(folder)
    _refuse_stack(folder)
    if stopping.has_launcher(folder):
        raise ending.still_going(folder)
    if not (folder.is_dir() and run_folder.is_empty(folder)):  # as after a start that failed
        _require_run(folder)
    with run_folder.exclusive(folder):
        ending.clean(folder, observer or Observer())


def _refuse_stack(folder: Path) -> None:
    from greenmec.launcher.swarm.stack import Stack, is_stack

    if is_stack(folder):
        name = Stack.load(folder).name
        raise InputError(f"{folder} is a Swarm stack, which ends with: docker stack rm {name}")


def _require_run(folder: Path) -> None:
    if not (run_folder.is_run_folder(folder) or (folder / run_folder.LEFT_ON_HOSTS).exists()):
        raise InputError(f"{folder} is not a run folder")
