"""Bytes, messages and large networks, beside the first release in this one run.

    python benchmarks/scale.py [ROW ...]

Rows: traffic, city, million. It needs a git clone, and 8 GB of memory for the last row.
"""

import statistics

from measuring import RELEASED, at_the_papers_density, print_rows, row, run

RELEASE = f"Release {RELEASED}"


def both(*settings):
    return run(*settings), run(*settings, released=True)


def traffic(repeats):
    larger = *at_the_papers_density(600, 200, 3, 2), "algorithm.method=admm"
    for size, settings, target in (("60 × 20", (), 18), ("600 × 200, 10 links", larger, 10)):
        ours, theirs = (result for result, *_ in both(*settings))
        assert (ours.energy_j, ours.messages) == (theirs.energy_j, theirs.messages)
        sizes = ours.bytes / 1e6, theirs.bytes / 1e6
        row(f"`admm` bytes, {size}", RELEASE, *sizes, "MB", faster=target, word="fewer")
    draws = [both("algorithm.method=pricing", f"seed={1000 + n}") for n in range(4 * repeats)]
    means = (statistics.mean(draw[side][0].messages for draw in draws) for side in (0, 1))
    ours, theirs = means
    work = f"`pricing` messages, 60 × 20, mean of {len(draws)} draws"
    row(work, RELEASE, ours, theirs, "", at_most=round(900 / theirs, 2))


def city(repeats):
    ours, theirs = both(*at_the_papers_density(300_000, 90_000, 10, 5))
    assert ours[0].gap <= 0.0005
    work = f"`pricing`, 300,000 × 90,000 (gap {ours[0].gap:.3%}), start to exit"
    row(work, RELEASE, ours[1], theirs[1], "s", faster=2.5)
    sizes = ours[0].bytes / 1e6, theirs[0].bytes / 1e6
    row("The same, bytes sent", RELEASE, *sizes, "MB", faster=3, word="fewer")
    row("The same, written to disk", RELEASE, ours[3], theirs[3], "MB", faster=8, word="less")


def million(repeats):
    small, large = (run(*at_the_papers_density(10 * n, 3 * n, 10, 5)) for n in (10**4, 10**5))
    work = f"`pricing`, 1,000,000 × 300,000 (gap {large[0].gap:.3%}), start to exit"
    row(work, f"100,000 UEs (gap {small[0].gap:.3%})", large[1], small[1], "s", at_most=12)
    row("The same, largest process", "The allowance", large[2], 1500, "MB", at_most=1)


if __name__ == "__main__":
    print_rows(__doc__, [traffic, city, million])
