"""`bidding` with servers, deadlines and unlike devices: quality, the time of a period, and scale.

    python benchmarks/compute.py [--repeats 5] [ROW ...]

Rows: small, usual, later, pace, city. The first two use the six regimes of the tests.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from measuring import at_the_papers_density, print_rows, row, run

import greenmec
from greenmec.analysis.baselines.worker import keep_workers

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support.edge_cases import REGIMES, edge_scenario

PAPER_WITH_SERVERS = "compute.server_hz=[1e10, 3e10]", "compute.deadline_s=[0.03, 0.05]"
FREE_POWER = {
    "radio": {"uplink_s": 0.15, "bandwidth_hz": 7e6, "power_min_w": 0.01, "power_max_w": 0.8},
    "task": {"bits": 2e6, "min_throughput_bits": 0},
}
SERVERS = {"cycles_per_bit": [20, 100], "deadline_s": [0.06, 0.15], "server_hz": [4e9, 1e10]}
KINDS = {
    "air and servers bind": SERVERS,
    "whole tasks": SERVERS | {"splittable": False},
    "slow CPUs": SERVERS | {"cpu_hz": [2e8, 1e9], "server_hz": [2e9, 5e9], "miss_penalty_j": 1},
}


def over(function, *axes):
    with ProcessPoolExecutor(initializer=keep_workers) as pool:
        return np.array(list(pool.map(function, *zip(*product(*axes), strict=True))))


def against_the_optimum(regime, seed):
    scenario = edge_scenario(regime, 12, 4, seed)
    ours, best = greenmec.run(scenario, network="memory"), greenmec.baseline("optimal", scenario)
    assert best.status == "converged" and ours.lower_bound_j <= best.cost_j
    return (
        max(ours.cost_j / best.cost_j - 1, 0),
        ours.missed > best.missed,
        ours.cost_j,
        best.cost_j,
    )


def small(repeats):
    for regime in REGIMES:
        above, worse, *costs = over(
            against_the_optimum, [regime], range(1000, 1000 + 4 * repeats)
        ).T
        work = (
            f"12 × 4, {regime}: {above.mean():.2%} above the optimum (worst {above.max():.2%}), "
            f"{worse.sum():.0f} with more misses"
        )
        row(work, "The optimum", *np.mean(costs, axis=1), "J")


def proven(regime, seed):
    began, scenario = time.process_time(), edge_scenario(regime, 60, 20, seed)
    ours = greenmec.run(scenario, network="memory")
    seconds = time.process_time() - began
    alone = greenmec.run(scenario.replace({"algorithm.subset_links": 0}), network="memory")
    return (
        ours.gap,
        ours.messages,
        seconds,
        alone.cost_j / ours.cost_j - 1,
        ours.cost_j,
        ours.lower_bound_j,
    )


def usual(repeats):
    for regime in REGIMES:
        gap, messages, seconds, alone, *costs = over(
            proven, [regime], range(1000, 1000 + 2 * repeats)
        ).T
        work = (
            f"60 × 20, {regime}: proven {np.median(gap):.2%} (worst {gap.max():.2%}) in "
            f"{np.median(messages):.0f} messages and {np.median(seconds):.1f} s; "
            f"{alone.mean():.1%} more without branch-and-price"
        )
        row(work, "The bound", *np.mean(costs, axis=1), "J")


def moving(kind, seed, warm):
    periods = {"count": 5, "warm_start": warm, "task_bits": [5e5, 4e6]}
    scenario = greenmec.Scenario(
        seed=seed, periods=periods, mobility={"speed_m_s": 14}, compute=KINDS[kind], **FREE_POWER
    )
    after = greenmec.run(scenario, network="memory").by_period[1:]
    return np.mean([(p.cost_j, p.missed, p.gap, p.messages) for p in after], axis=0)


def later(repeats):
    for kind in KINDS:
        both = over(moving, [kind], range(1000, 1000 + repeats), [True, False])
        warm, cold = both.reshape(repeats, 2, -1).mean(axis=0)
        work = f"Warm, {kind}: {warm[1]:.1f} misses, proven {warm[2]:.1%}, {warm[3]:.0f} messages"
        beside = f"Cold: {cold[1]:.1f}, {cold[2]:.1%}, {cold[3]:.0f}"
        row(work, beside, warm[0], cold[0], "J")


def pace(repeats):
    free = [
        f"{table}.{key}={value}"
        for table, keys in FREE_POWER.items()
        for key, value in keys.items()
    ]
    servers = [f"compute.{key}={value}" for key, value in SERVERS.items()]
    kinds = ("the paper's radio", [], PAPER_WITH_SERVERS, 101), ("free power", free, servers, 21)
    for name, base, compute, count in kinds:
        periods = {True: [], False: []}
        for draw, is_on in product(range(repeats), periods):
            changes = f"seed={1000 + draw}", f"periods.count={count}", "mobility.speed_m_s=14"
            result = run("algorithm.method=bidding", *changes, *base, *(compute if is_on else ()))[
                0
            ]
            periods[is_on] += [(p.messages, 1e3 * p.solve_s) for p in result.by_period[1:]]
        messages, times = np.transpose(list(periods.values()), (2, 0, 1))
        row(f"A later period, {name}, messages", "No [compute]", *messages.mean(axis=1), "")
        row("The same, median time", "No [compute]", *np.median(times, axis=1), "ms")


def city(repeats):
    def solved(ues, *compute):
        network = at_the_papers_density(ues, 3 * ues // 10, 10, 5)
        return run(*network, "algorithm.method=bidding", "algorithm.target_gap=0.001", *compute)

    ours, plain = solved(10**5, *PAPER_WITH_SERVERS), solved(10**5)
    work = f"100,000 × 30,000 (gap {ours[0].gap:.2%}), start to exit"
    row(work, "No [compute]", ours[1], plain[1], "s")
    row("The same, largest process", "No [compute]", ours[2], plain[2], "MB")
    row(
        "400,000 × 120,000",
        "100,000 × 30,000",
        solved(4 * 10**5, *PAPER_WITH_SERVERS)[1],
        ours[1],
        "s",
    )


if __name__ == "__main__":
    print_rows(__doc__, [small, usual, later, pace, city])
