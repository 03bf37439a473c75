"""This code beside an earlier commit, in paired runs, so that no change slows it unnoticed.

    [GREENMEC_COMMIT=main] python benchmarks/against_commit.py [--repeats 5] [ROW ...]

Rows: iteration, warm, city. The commit is HEAD unless the variable names another.
"""

import os
import statistics

from measuring import at_the_papers_density, earlier_code, figure, iteration_ms, print_rows, run

COMMIT = os.environ.get("GREENMEC_COMMIT", "HEAD")
MOVING = "algorithm.method=bidding", "periods.count=200", "mobility.speed_m_s=14"
SERVERS = "compute.server_hz=[2e10,4e10]", "compute.cpu_hz=[1e10,3e10]", "compute.handover_j=1e-3"


def paired(work, unit, repeats, measure):
    """The two take turns at going first. The ratio is the median of the pairs'."""
    sides, pairs = ({}, earlier_code(COMMIT)), []
    for turn in range(repeats):
        order = -1 if turn % 2 else 1
        pairs.append([measure(**where) for where in sides[::order]][::order])
    ours, theirs = (figure(statistics.median(side), unit) for side in zip(*pairs, strict=True))
    ratios = [now / before for now, before in pairs]
    error = 1.25 * statistics.stdev(ratios) / repeats**0.5 if repeats > 1 else float("nan")
    ratio = f"{statistics.median(ratios):.3f} ± {error:.3f}"
    print(f"| {work} | {ours} | {COMMIT} | {theirs} | {ratio} |", flush=True)


def iteration(repeats):
    paired("One `admm` iteration", "ms", repeats, iteration_ms)


def warm(repeats):
    def period_ms(*settings, **where):
        later = run(*MOVING, *settings, **where)[0].by_period[1:]
        return 1e3 * statistics.median(period.solve_s for period in later)

    paired("A warm period", "ms", repeats, period_ms)
    edge = *SERVERS, "algorithm.subset_links=0", "periods.count=60"
    paired("The same with servers", "ms", repeats, lambda **where: period_ms(*edge, **where))


def city(repeats):
    network = at_the_papers_density(10**5, 30_000, 10, 5)
    settings = *network, "algorithm.method=bidding", "algorithm.target_gap=0.001"
    paired("100,000 UEs, start to exit", "s", repeats, lambda **where: run(*settings, **where)[1])


if __name__ == "__main__":
    print_rows(__doc__, [iteration, warm, city])
