"""Baselines, sweeps, reports and traces from Python. Each imports its libraries on first use."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from greenmec.agents.methods.method import Method
from greenmec.analysis import TIME_LIMIT_S
from greenmec.inputs.scenario import effects
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.local.observer import Observer
from greenmec.launcher.local.run import NetworkKind
from greenmec.notebook import shown
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.results.result import Result
from greenmec.running import PathLike, as_scenario, check_network

if TYPE_CHECKING:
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
    """Solve centrally with "optimal", "milp-1w", "strongest-signal", "belief-propagation",
    "dual-ascent", "no-offloading" or "first-association". At the time limit the best answer so
    far is returned. In place of a name, a function from a `Network` to each UE's SBS will do."""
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
    """One row for each of `methods`, by default every method and baseline that can solve it.

    Each is a name, a file, a `Method` or a policy. A dict of them also gives their labels.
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
    for contender in chosen:
        on_start(contender.label)
        results.append(solving.solve(contender, scenario, time_limit_s, network))
    return comparison(results, prices_handovers="handover_j" in scenario.departures())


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
    """Run every combination, write the tables and plots to `out`, and return a row for each run.

    `seeds` is a list, or a count n for the seeds 1 to n.

    By default the methods are admm and pricing, and the metric is energy_j. Under [compute] they
    are bidding and strongest-signal, and cost_j.

    Paired differences are `against` the method with that label, by default the first. Rows that
    `out` already has are reused unless `fresh` is true, and the `observer` is told how many.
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


def report(run: PathLike, scenario: PathLike | None = None) -> Path:
    """Write the run's report.html, and return its path."""
    from greenmec.analysis.report import write_report

    return write_report(Path(run), None if scenario is None else Path(scenario))


def trace_stats(run: PathLike) -> dict[str, Any]:
    """What `greenmec trace stats --json` prints."""
    from greenmec.analysis.traces.reader import Traces
    from greenmec.analysis.traces.stats import stats
    from greenmec.launcher.hosts.mirror import traces_of

    with traces_of(Path(run)) as folder:
        return stats(Traces(folder))


def trace_messages(run: PathLike) -> Iterator[dict[str, Any]]:
    """Each protocol message in causal order. Its "payload" has NumPy arrays, or is None."""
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
