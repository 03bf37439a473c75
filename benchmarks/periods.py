"""Many periods at 14 m/s: quality, warm starts, the time of a period, and a long run.

    python benchmarks/periods.py [--repeats 5] [ROW ...]

Rows: quality, caps, warm, pace, long. Figures are means over the periods after the first.
"""

import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import product
from subprocess import DEVNULL

import numpy as np
import psutil
from measuring import ENVIRONMENT, GREENMEC, print_rows, row, run, scratch, set_flags

import greenmec

MOVING = "mobility.speed_m_s=14"
METHODS = "bidding", "pricing"


def moving(ues, seed, count, **periods):
    return greenmec.Scenario(
        seed=seed,
        topology={"ues_per_mvno": ues // 3},
        periods={"count": count, **periods},
        mobility={"speed_m_s": 14},
    )


def later_periods(solver, ues, seed, count, periods):
    scenario = moving(ues, seed, count, **periods)
    if solver == "optimal":
        result = greenmec.baseline(solver, scenario, time_limit_s=None)
    else:
        result = greenmec.run(scenario, method=solver, network="memory")
    assert result.status == "converged" or "max_rounds" in periods, result.reason
    return [(p.energy_j, p.gap, p.messages, p.iterations) for p in result.by_period[1:]]


def measured(solver, ues, draws, count, **periods):
    """Energy, gap, messages and iterations: each an array over all draws and periods."""
    jobs = product([solver], [ues], range(1000, 1000 + draws), [count], [periods])
    with ProcessPoolExecutor() as pool:
        return np.concatenate(list(pool.map(later_periods, *zip(*jobs, strict=True)))).T


def quality(repeats):
    for ues in (60, 33, 18):
        optimum = measured("optimal", ues, 2 * repeats, 21)[0]
        for method in METHODS:
            energy, gap, messages, _ = measured(method, ues, 2 * repeats, 21)
            above = energy / optimum - 1
            work = (
                f"`{method}`, {ues} × 20: {above.mean():.2%} above the optimum (worst "
                f"{above.max():.2%}), proven {gap.mean():.2%}, in {messages.mean():.0f} messages"
            )
            row(work, "The optimum", energy.mean(), optimum.mean(), "J")


def caps(repeats):
    for ues in (60, 18):
        optimum = measured("optimal", ues, repeats, 21)[0]
        for cap in (3, 4, 6, 12):
            energy, gap, messages, _ = measured("pricing", ues, repeats, 21, max_rounds=cap)
            work = (
                f"`pricing`, {ues} × 20, cap {cap}: {(energy / optimum).mean() - 1:.2%} above the "
                f"optimum, proven {gap.mean():.2%}, in {messages.mean():.0f} messages"
            )
            row(work, "The optimum", energy.mean(), optimum.mean(), "J")


def warm(repeats):
    ours, cold = (
        measured("admm", 60, repeats + 1, 6, warm_start=warm).mean(axis=1) for warm in (True, False)
    )
    row("`admm`, 60 × 20, warm, iterations", "Cold", ours[3], cold[3], "")
    row(f"The same, energy ({ours[0] / cold[0] - 1:+.2%})", "Cold", ours[0], cold[0], "J")


def pace(repeats):
    for delay_ms, count in ((0, 201), (10, 21)):
        later = {method: [] for method in METHODS}
        for draw, method in product(range(repeats), METHODS):
            changes = f"seed={1000 + draw}", f"periods.count={count}", f"algorithm.method={method}"
            result = run(MOVING, *changes, f"network.delay_s={delay_ms / 1e3}")[0]
            later[method] += [1e3 * period.solve_s for period in result.by_period[1:]]
        for name, share in (("median", 0.5), ("99th percentile", 0.99)):
            work = f"A later period of `bidding`, {delay_ms} ms of link delay, {name}"
            row(work, "`pricing`", *(np.quantile(later[m], share) for m in METHODS), "ms")


def long(repeats):
    """One run of `bidding`. Its first 1,000 periods are a run of 1,000."""
    samples = []  # periods done, seconds, and the largest agent's megabytes
    with scratch() as out:
        flags = set_flags([MOVING, "algorithm.method=bidding", "periods.count=10000"])
        command = *GREENMEC, "run", "--out", out, *flags
        with psutil.Popen(command, env=ENVIRONMENT, stdout=DEVNULL, stderr=DEVNULL) as launcher:
            while launcher.poll() is None:
                time.sleep(1)
                with suppress(psutil.Error, FileNotFoundError, ValueError):
                    size = max(
                        agent.memory_info().rss for agent in launcher.children(recursive=True)
                    )
                    done = (out / "periods.csv").read_bytes().count(b"\n") - 1
                    samples.append((done, time.monotonic(), size / 1e6))
        assert launcher.returncode == 0
    short, whole = (np.array([s for s in samples if 0 < s[0] < end]) for end in (1000, 10_000))
    paces = (1e3 * np.ptp(part[:, 1]) / np.ptp(part[:, 0]) for part in (whole, short))
    sizes = whole[:, 2].max(), short[:, 2].max()
    row("10,000 periods, largest agent", "1,000 periods", *sizes, "MB")
    row("10,000 periods, time a period", "1,000 periods", *paces, "ms")


if __name__ == "__main__":
    print_rows(__doc__, [quality, caps, warm, pace, long])
