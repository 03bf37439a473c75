"""Bytes on the wire, and large networks.

    python benchmarks/scale.py [ROW ...]

Rows: traffic, million. The last needs 8 GB of memory.
"""

from measuring import at_the_papers_density, print_rows, row, run


def traffic(repeats):
    larger = *at_the_papers_density(600, 200, 3, 2), "algorithm.method=admm"
    for size, settings in (("60 × 20", ()), ("600 × 200, 10 links a UE", larger)):
        result = run(*settings)[0]
        sizes = result.bytes / 1e6, result.dense_bytes / 1e6
        row(f"`admm` bytes, {size}", "Dense frames", *sizes, "MB", gain="fewer")


def million(repeats):
    small, large = (run(*at_the_papers_density(10 * n, 3 * n, 10, 5)) for n in (10**4, 10**5))
    work = f"`pricing`, 1,000,000 × 300,000 (gap {large[0].gap:.3%}), start to exit"
    row(work, f"100,000 × 30,000 (gap {small[0].gap:.3%})", large[1], small[1], "s")
    row("The same, largest process", "100,000 × 30,000", large[2], small[2], "MB")
    row("The same, bytes", "100,000 × 30,000", large[0].bytes / 1e6, small[0].bytes / 1e6, "MB")


if __name__ == "__main__":
    print_rows(__doc__, [traffic, million])
