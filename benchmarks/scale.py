"""Bytes on the wire, and large networks.

    python benchmarks/scale.py [ROW ...]

Rows: traffic, city, million. The last needs 8 GB of memory.
"""

import numpy as np
from measuring import at_the_papers_density, print_rows, row, run

METHODS = "bidding", "pricing"


def traffic(repeats):
    larger = *at_the_papers_density(600, 200, 3, 2), "algorithm.method=admm"
    for size, settings in (("60 × 20", ()), ("600 × 200, 10 links a UE", larger)):
        result = run(*settings)[0]
        sizes = result.bytes / 1e6, result.dense_bytes / 1e6
        row(f"`admm` bytes, {size}", "Dense frames", *sizes, "MB", gain="fewer")


def to_a_thousandth(method, ues):
    network = at_the_papers_density(ues, 3 * ues // 10, 10, 5)
    result, *cost = run(*network, f"algorithm.method={method}", "algorithm.target_gap=0.001")
    assert result.gap <= 0.001
    return *cost, result.bytes / 1e6


def compared(work, beside, ours, theirs):
    names = f"{work}, start to exit", "The same, largest process", "The same, bytes"
    for name, *figures in zip(names, ours, theirs, ("s", "MB", "MB"), strict=True):
        row(name, beside, *figures)


def city(repeats):
    turns = [[to_a_thousandth(method, 10**5) for method in METHODS] for _ in range(repeats)]
    compared("`bidding`, 100,000 × 30,000", "`pricing`", *np.median(turns, axis=0))


def million(repeats):
    for method in METHODS:
        sizes = (to_a_thousandth(method, ues) for ues in (10**6, 10**5))
        compared(f"`{method}`, 1,000,000 × 300,000", "100,000 × 30,000", *sizes)


if __name__ == "__main__":
    print_rows(__doc__, [traffic, city, million])
