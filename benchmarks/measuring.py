"""Timing commands, and printing the rows of a benchmark."""

import argparse
import atexit
import math
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import greenmec
from greenmec.launcher.local.forks import ONE_THREAD

GREENMEC = [sys.executable, "-m", "greenmec"]
ENVIRONMENT = os.environ | ONE_THREAD


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@cache
def earlier_code(commit):
    """How to run it, on this environment's libraries."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return {"cwd": folder, "env": ENVIRONMENT | {"PYTHONPATH": folder}}


class Cost(NamedTuple):
    seconds: float  # from start to exit
    megabytes: float  # the peak of the largest process


def timed(*command, **options):
    # Through a small parent, since a child's peak starts at the size of the process that forks it.
    meter = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE);"
        "assert done.returncode in (0, 4), done.stderr;"  # 4: stopped at max_iterations
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(time.perf_counter() - began, used.ru_maxrss)"
    )
    command = sys.executable, "-c", meter, *command
    output = subprocess.check_output(command, **{"env": ENVIRONMENT, **options})
    seconds, peak = map(float, output.split())
    return Cost(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def set_flags(settings):
    return [f"--set={setting}" for setting in settings]


def run(*settings, **where):
    """`greenmec run`: its result, and the parts of its `Cost`. `where` goes to `subprocess`."""
    with scratch() as out:
        cost = timed(*GREENMEC, "run", "--out", out, *set_flags(settings), **where)
        result = greenmec.load_result(out)
        result = result.model_copy(update={"allocation": [], "by_period": list(result.by_period)})
    assert result.status in ("converged", "not_converged"), result.reason
    return result, *cost


def at_the_papers_density(ues, stations, mvnos, inps):
    return (
        *("algorithm.method=pricing", "topology.placement=uniform", "topology.links_per_ue=10"),
        *(f"topology.mvnos={mvnos}", f"topology.ues_per_mvno={ues // mvnos}"),
        *(f"topology.inps={inps}", f"topology.sbs_per_inp={stations // inps}"),
        f"topology.area_m={500 * math.sqrt(ues / 60)}",
    )


def iteration_ms(*settings, **where):
    result = run(*settings, **where)[0]
    return 1e3 * result.solve_s / result.iterations


def side_by_side(repeats, *measures):
    """The median of each measure. They take turns, so that a slow spell slows them all."""
    rounds = [[measure() for measure in measures] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def figure(value, unit):
    return f"{float(f'{value:.3g}'):,g} {unit}".strip()


def row(work, beside, ours, theirs, unit, *, gain=None):
    """With a word for the `gain`, such as "faster", the ratio is turned round where it applies."""
    ratio = f"{theirs / ours:.1f}× {gain}" if gain and ours < theirs else f"{ours / theirs:.2f}×"
    cells = work, figure(ours, unit), beside, figure(theirs, unit), ratio
    print(f"| {' | '.join(cells)} |", flush=True)


def print_rows(description, measures):
    """The command line of a benchmark whose rows are these functions."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("rows", nargs="*")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    by_name = {measure.__name__: measure for measure in measures}
    if unknown := set(options.rows) - set(by_name):
        parser.error(f"no row {unknown.pop()}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | | Beside | | Ratio |\n|---|---|---|---|---|")
    for name in options.rows or by_name:
        by_name[name](options.repeats)
