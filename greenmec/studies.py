"""Baselines, sweeps, reports and traces from Python. Each imports its libraries on first use."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from greenmec.agents.methods.method import Method
from greenmec.analysis import TIME_LIMIT_S
from greenmec.inputs.scenario import effects
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder.stored_run import StoredRun
from greenmec.launcher.local.observer import Observer
from greenmec.launcher.local.run import NetworkKind
from greenmec.notebook import shown
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.results.result import Result
from greenmec.running import PathLike, as_scenario, check_network, load_result

if TYPE_CHECKING:
    from greenmec.analysis.bound.run import EnergyBound
    from greenmec.analysis.contenders import Solvers
    from greenmec.analysis.policies.network import Policy

ScenarioLike = Scenario | PathLike | None


def baseline(
    name: "str | Policy",
    scenario: ScenarioLike = None,
    *,
    seed: int | None = None,
    time_limit_s: float | None = TIME_LIMIT_S,
) -> Result:
    """Solve a scenario centrally, and return the checked result.

    `name` is that of a baseline, such as `"optimal"`, or a policy: a function that takes a
    `Network`. A baseline that reaches `time_limit_s` in a period gives its best answer so far. None
    means no limit.
    """
    from greenmec.analysis import baselines, solving
    from greenmec.analysis.contenders import Contender

    scenario = as_scenario(scenario, seed=seed)
    if isinstance(name, str) and ":" not in name:
        effects.review(scenario, world := scenario.world())
        return shown(baselines.solve(name, scenario, world, time_limit_s), scenario)
    if isinstance((contender := Contender.of(name)).load(), Method):
        raise InputError(f"{contender.label} is a method, and no baseline: pass it to run")
    loaded = scenario.with_network_loaded()
    effects.review(loaded, loaded.world())
    return shown(solving.solve(contender, loaded, time_limit_s), scenario)


def compare(
    scenario: ScenarioLike = None,
    *,
    methods: "Solvers | None" = None,
    seed: int | None = None,
    time_limit_s: float | None = TIME_LIMIT_S,
    network: NetworkKind = "memory",
    on_start: Callable[[str], None] = lambda name: None,
) -> list[dict[str, Any]]:
    """Solve a scenario with several methods and baselines, as `greenmec compare` does.

    `methods` holds names, files, `Method` objects and policies, and as a dict also gives their
    labels. The default is every method and baseline that can solve the scenario. `on_start` is
    called with each label in turn.

    It returns a dict for each, ready for a data frame, with `method`, `status` and the figures of a
    row of sweep.csv. `above_best_bound` is how far its energy or cost lies above the best bound of
    any row, as a share. Where handovers or waking have a cost over several periods, that is None
    and `own_history` is true.
    """
    from greenmec.analysis import baselines, solving
    from greenmec.analysis.compare import comparison
    from greenmec.analysis.contenders import built_in_names, contenders

    check_network(network)
    chosen = contenders(methods or [])
    baselines.check_time_limit(time_limit_s)
    scenario = as_scenario(scenario, seed=seed).with_network_loaded()
    for contender in chosen:
        solving.check_it_can_solve(contender, scenario)
    chosen = chosen or contenders(solving.usual_solvers(scenario))
    effects.review(scenario, scenario.world(), built_in_names(chosen))
    results = []
    for contender, its_own in zip(chosen, solving.scenarios_for(chosen, scenario), strict=True):
        on_start(contender.label)
        results.append(solving.solve(contender, its_own, time_limit_s, network))
    return comparison(results, departures=scenario.departures())


def sweep(
    scenario: ScenarioLike = None,
    *,
    out: PathLike,
    vary: Mapping[str, Iterable[Any]] | None = None,
    methods: "Solvers | None" = None,
    seeds: int | Iterable[int] = 5,
    metric: str | None = None,
    time_limit_s: float | None = TIME_LIMIT_S,
    processes: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    against: str | None = None,
    fresh: bool = False,
    observer: Observer | None = None,
) -> list[dict[str, Any]]:
    """Run every combination, write the tables and plots to `out`, and return the rows of sweep.csv
    as dicts.

      `vary`: The values for each dotted key, as in `{"task.bits": [1e6, 5e6]}`. A range, a NumPy
        array or a generator will do for a list.
      `methods`: As for `compare`. A `Method` object counts as changed in each new Python process,
        so its runs are made again.
      `seeds`: A list, or a count n for the seeds 1 to n.
      `processes`: How many runs go on at once, by default one for each core.
      `on_progress`: Is called with how many runs are done, and how many there are.
      `observer`: Is told how many rows of an earlier sweep in `out` were reused.

    The other arguments and the defaults are those of `greenmec sweep`, with `overwrite` for
    `--force`.
    """
    from greenmec.analysis.contenders import contenders
    from greenmec.analysis.studies import axes
    from greenmec.analysis.studies import sweep as study

    return study.sweep(
        as_scenario(scenario),
        axes.varied(vary),
        None if methods is None else contenders(methods),
        axes.seeds_of(seeds),
        Path(out),
        metric=metric,
        against=against,
        time_limit_s=time_limit_s,
        processes=processes,
        scheduler=scheduler,
        overwrite=overwrite,
        fresh=fresh,
        on_progress=on_progress,
        observer=observer or Observer(),
    )


def energy_bound(
    run: Result | PathLike,
    scenario: ScenarioLike = None,
    *,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> "EnergyBound":
    """A lower bound on the energy with which any policy could serve what a run with [queues] has
    served, as `greenmec bound` gives it.

      `run`: A run folder, or the result of `run`, `baseline` or `load_result`.
      `scenario`: The run's scenario, if the run folder has none.
      `on_progress`: In a long run, is called with how many periods are done, and of how many.
    """
    from greenmec.analysis.bound.run import bound_of, require_a_whole_run

    result = run if isinstance(run, Result) else load_result(run)
    require_a_whole_run(result)
    origin = scenario or getattr(result._view, "origin", result.folder)
    if scenario is None and isinstance(origin, Path):
        origin = StoredRun(origin).scenario
    if not (scenario or isinstance(origin, Scenario)):
        raise InputError(
            "the bound needs the run's scenario, which was not kept: pass it too, or give a "
            "Session a folder in `out`"
        )
    return bound_of(result, as_scenario(origin, seed=result.seed), on_progress)


def report(run: PathLike, scenario: PathLike | None = None) -> Path:
    """Write the run's report.html as `greenmec report` does, and return its path."""
    from greenmec.analysis.report import write_report

    return write_report(Path(run), None if scenario is None else Path(scenario))


def trace_stats(run: PathLike) -> dict[str, Any]:
    """A run's messages, bytes and times, as the dict that `greenmec trace stats --json` prints."""
    from greenmec.analysis.traces.reader import Traces
    from greenmec.analysis.traces.stats import stats
    from greenmec.launcher.hosts.mirror import traces_of

    with traces_of(Path(run)) as folder:
        return stats(Traces(folder))


def trace_messages(run: PathLike) -> Iterator[dict[str, Any]]:
    """Each protocol message of a run as a dict, with every cause before its effect.

    `number`: Its number in `greenmec trace list`.
    `id`: `sender:receiver:seq`.
    `event`: `"send"`, or `"receive"` if only the receiver's trace is there.
    `sender`, `receiver`: The two agents.
    `period`, `iteration`, `step`, `kind`: Where it belongs in the method. A run of one period has
      no `period`.
    `bytes`, `dense_bytes`: Its size as sent, and as a dense frame.
    `clock`, `time`: Lamport's clock, and the Unix time on the host that recorded it.
    `payload`: Its fields, with NumPy arrays, or None if the trace has only headers.
    """
    from greenmec.analysis.traces.decode import Decoder
    from greenmec.analysis.traces.reader import Selection, Traces
    from greenmec.launcher.hosts.mirror import traces_of

    def messages(held: ExitStack) -> Iterator[dict[str, Any]]:
        with held:
            for entry in filter(Selection(), traces.entries()):
                yield entry.fields() | {"payload": decoder.fields(entry)}

    with ExitStack() as stack:  # a bad folder is refused now, and not at the first message
        traces = Traces(stack.enter_context(traces_of(Path(run))))
        traces.require_records()
        decoder = Decoder(traces)
        return messages(stack.pop_all())
