"""A parameter study: scenario keys × methods × seeds, as a tidy table and a plot."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from greenmec.analysis.baselines import check_time_limit
from greenmec.analysis.contenders import Contender, built_in_names, contenders
from greenmec.analysis.solving import (
    BY_PERIOD,
    MEASURES,
    OF_QUEUES,
    OF_THE_NETWORK,
    RISES,
    UNDER_COMPUTE,
    check_it_can_solve,
    scenarios_for,
)
from greenmec.analysis.studies.axes import MAX_RUNS
from greenmec.analysis.studies.findings import write_findings
from greenmec.analysis.studies.jobs import JOURNAL, Job, OnProgress, Row, Runner
from greenmec.analysis.studies.vain_keys import Review
from greenmec.inputs.scenario.effects import Case
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder.run_folder import exclusive, require_empty
from greenmec.launcher.local.observer import Observer
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import read_bytes, write_atomically
from greenmec.offloading.basics.limits import refuse_above
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.results.result import DELAY_COLUMNS

_MANIFEST = "sweep.json"


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Sequence[Any]],
    methods: Sequence[Contender] | None,
    seeds: Sequence[int],
    folder: Path,
    *,
    metric: str | None,
    against: str | None,
    time_limit_s: float | None,
    processes: int | None,
    scheduler: str | None,
    overwrite: bool,
    fresh: bool,
    on_progress: OnProgress,
    observer: Observer,
) -> list[Row]:
    """Writes the tables and plots. Called again, it runs only what is new."""
    tables = {name for name, table in scenario if table} | {key.split(".")[0] for key in vary}
    has_queues = "queues" in tables
    has_compute = bool(tables & {"compute", "infrastructure", "queues"})
    if methods is None:
        needs_bidding = has_compute or "interference" in tables
        methods = contenders(
            ["bidding", "strongest-signal"] if needs_bidding else ["admm", "pricing"]
        )
    names = [method.label for method in methods]
    metric = metric or usual_metric(has_compute and not has_queues)
    _check(vary, names, seeds, metric)
    if against not in (None, *names):
        raise InputError(f"--against is one of the methods, {', '.join(names)}, not {against!r}")
    methods = [method.portable() for method in methods]
    check_time_limit(time_limit_s)
    labels, jobs, review = [], [], Review(scenario, vary)
    for values in itertools.product(*vary.values()):
        point = dict(zip(vary, values, strict=True))
        review.add(_checked(scenario.replace(point), methods, metric))
        for seed in seeds:
            draw = scenario.replace(point | {"seed": seed})
            for method in methods:
                labels.append(point | {"method": method.label, "seed": draw.seed})
                jobs.append(Job(method, draw, time_limit_s))
    if metric in DELAY_COLUMNS and not (
        has_queues or any(job.scenario.shared().prices_time for job in jobs)
    ):
        raise InputError(
            f"{metric} needs compute.delay_j_per_s above 0 or a [queues] table, as tasks otherwise "
            "end at their deadline: set one of them, or use another metric"
        )
    review.before_the_runs()
    plans = ((job.scenario.interference, job.scenario) for job in jobs)
    if planned := next((one for table, one in plans if table and table.plan != "ignore"), None):
        scenarios_for(methods, planned)  # for its warning, as the workers give none
    with exclusive(folder):
        _claim(folder, scenario, list(vary), overwrite)
        runner = Runner(folder, processes, scheduler, on_progress)
        measured = runner.run(jobs, fresh=fresh)
        if runner.reused:
            observer.note(
                f"{runner.reused:,} of {len(jobs):,} rows were reused from {folder / JOURNAL}; "
                "--fresh runs them again."
            )
        rows = [label | row for label, row in zip(labels, measured, strict=True)]
        if metric in BY_PERIOD or any("periods" in row for row in rows):
            one_period = dict.fromkeys(BY_PERIOD, 0) | {"periods": 1}
            rows = [row if "periods" in row else row | one_period for row in rows]
        if metric in DELAY_COLUMNS or any("completed" in row for row in rows):
            rows = [row | {key: row.get(key) for key in DELAY_COLUMNS} for row in rows]  # β = 0
        if growing := sum(bool(row.get("backlog_grows")) for row in rows):
            observer.note(
                f"In {growing:,} of {len(rows):,} runs the backlog was still growing, which "
                "flatters their energy and delay: see backlog_grows in sweep.csv."
            )
        write_findings(folder, rows, list(vary), metric, against or names[0])
    review.after_the_runs(rows)
    return rows


def usual_metric(has_compute: bool) -> str:
    return "cost_j" if has_compute else "energy_j"


def _checked(point: Scenario, methods: Sequence[Contender], metric: str) -> Case:
    """One that cannot be built or solved fails before any run."""
    if isinstance(world := point.world(), Timeline):
        world.first_layout()
    if metric in UNDER_COMPUTE and point.compute is None:
        raise InputError(f"{metric} needs a [compute] table: add one, or use the metric energy_j")
    if metric in OF_THE_NETWORK and point.infrastructure is None:
        raise InputError(
            f"{metric} needs an [infrastructure] table: add one, or use another metric"
        )
    if metric in OF_QUEUES and point.queues is None:
        raise InputError(f"{metric} needs a [queues] table: add one, or use another metric")
    if metric in ("cost_j", "lower_bound_j") and point.queues:
        raise InputError(
            f"under [queues] each run has prices of its own, so {metric} compares nothing: use "
            "energy_j, mean_delay_s or mean_backlog_bits"
        )
    if metric in RISES and point.interference is None:
        raise InputError(f"{metric} needs an [interference] table: add one, or use another metric")
    for method in methods:
        check_it_can_solve(method, point)
    return Case(point, world, built_in_names(methods))


def _check(
    vary: Mapping[str, Sequence[Any]], methods: Sequence[str], seeds: Sequence[int], metric: str
) -> None:
    usual = MEASURES + BY_PERIOD + UNDER_COMPUTE + OF_THE_NETWORK + RISES
    if metric not in (metrics := usual + DELAY_COLUMNS + OF_QUEUES):
        raise InputError(f"the metric is one of {', '.join(metrics)}, not {metric!r}")
    if own_flag := {"seed", "algorithm.method"} & set(vary):
        raise InputError(f"{own_flag.pop()} is varied by --seeds or --methods")
    axes: dict[str, Sequence[Any]] = {**vary, "methods": methods, "seeds": seeds}
    runs = math.prod(map(len, axes.values()))
    refuse_above(MAX_RUNS, runs, "runs", "use fewer values or seeds")
    for name, values in axes.items():
        if not 0 < len(values) == len(set(map(repr, values))):
            raise InputError(f"{name} needs a list of values, none of them twice")


def _claim(folder: Path, scenario: Scenario, keys: list[str], overwrite: bool) -> None:
    """A folder of an older scenario format is this sweep's too, though its runs are repeated."""
    path = folder / _MANIFEST
    older = scenario.as_in_format_3(), scenario.as_in_format_2(), scenario.as_in_format_1()
    text, *earlier = (
        json.dumps({"format": 1, "scenario": one.fingerprint(), "keys": keys}).encode()
        for one in (scenario, *older)
    )
    if not path.exists():
        require_empty(folder, overwrite)
    elif read_bytes(path) not in (text, *earlier) and not overwrite:
        raise InputError(
            f"{folder} holds a sweep of another scenario or other keys: "
            "choose another folder, or pass --force"
        )
    write_atomically(path, text)
