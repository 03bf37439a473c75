"""This code beside the first release, so that a change cannot slow the default run unnoticed.

    python benchmarks/first_release.py [--repeats 5] [ROW ...]

Rows: iteration, traffic. It needs a git clone, from whose history it takes that release.
"""

from measuring import earlier_code, iteration_ms, print_rows, row, run, side_by_side

COMMIT, BESIDE = "1fba7fc", "The first release"


def iteration(repeats):
    first = earlier_code(COMMIT)
    ours, theirs = side_by_side(repeats, iteration_ms, lambda: iteration_ms(**first))
    row("One `admm` iteration", BESIDE, ours, theirs, "ms")


def traffic(repeats):
    ours, theirs = run()[0], run(**earlier_code(COMMIT))[0]
    assert (ours.energy_j, ours.messages) == (theirs.energy_j, theirs.messages)
    row("`admm` bytes", BESIDE, ours.bytes / 1e6, theirs.bytes / 1e6, "MB", gain="fewer")


if __name__ == "__main__":
    print_rows(__doc__, [iteration, traffic])
