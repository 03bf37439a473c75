"""Timing commands, and printing the rows of `speed.py`."""

import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import greenmec
from greenmec.launcher.local.environment import ONE_THREAD

GREENMEC = [sys.executable, "-m", "greenmec"]
ENVIRONMENT = os.environ | ONE_THREAD


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def timed(*command):
    """Seconds from start to exit, and the peak megabytes of its largest process."""
    # Through a small parent, since a child's peak starts at the size of the process that forks it.
    meter = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE);"
        "assert done.returncode in (0, 4), done.stderr;"  # 4: stopped at max_iterations
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    output = subprocess.check_output([sys.executable, "-c", meter, *command], env=ENVIRONMENT)
    seconds, peak = map(float, output.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def set_flags(settings):
    return [f"--set={setting}" for setting in settings]


def run(*settings):
    """`greenmec run`: its result, seconds and megabytes."""
    with scratch() as out:
        seconds, megabytes = timed(*GREENMEC, "run", "--out", out, *set_flags(settings))
        result = greenmec.load_result(out)
    assert result.status in ("converged", "not_converged"), result.reason
    return result, seconds, megabytes


def iteration_ms(*settings):
    result = run(*settings)[0]
    return 1e3 * result.solve_s / result.iterations


def side_by_side(repeats, *measures):
    """The median of each measure. They take turns, so that a slow spell slows them all."""
    rounds = [[measure() for measure in measures] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def figure(value, unit):
    return f"{float(f'{value:.3g}'):,g} {unit}"


def row(work, beside, ours, theirs, unit, *, at_most=None, faster=None):
    ratio = theirs / ours if faster else ours / theirs
    met = ratio >= faster if faster else at_most is None or ratio <= at_most
    target = (
        f"at least {faster:g}× faster" if faster else f"at most {at_most:g}×" if at_most else ""
    )
    cells = work, figure(ours, unit), beside, figure(theirs, unit)
    verdict = f"{ratio:.2f}×{' faster' if faster else ''}", target + ("" if met else ": **missed**")
    print(f"| {' | '.join(cells + verdict)} |", flush=True)
