"""This code beside the first release, so that a change cannot slow the default run unnoticed.

    python benchmarks/first_release.py [--repeats 5] [ROW ...]

Rows: iteration, traffic. It needs a git clone, from whose history it takes that release.
"""

import atexit
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from measuring import ENVIRONMENT, iteration_ms, print_rows, row, run, side_by_side

COMMIT, BESIDE = "1fba7fc", "The first release"


@cache
def first_release():
    """How to run it, on this environment's libraries."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return {"cwd": folder, "env": ENVIRONMENT | {"PYTHONPATH": folder}}


def iteration(repeats):
    ours, theirs = side_by_side(repeats, iteration_ms, lambda: iteration_ms(**first_release()))
    row("One `admm` iteration", BESIDE, ours, theirs, "ms")


def traffic(repeats):
    ours, theirs = run()[0], run(**first_release())[0]
    assert (ours.energy_j, ours.messages) == (theirs.energy_j, theirs.messages)
    row("`admm` bytes", BESIDE, ours.bytes / 1e6, theirs.bytes / 1e6, "MB", gain="fewer")


if __name__ == "__main__":
    print_rows(__doc__, [iteration, traffic])
