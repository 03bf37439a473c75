"""`bidding` with servers, deadlines and unlike devices: quality, the time of a period, and scale.

    python benchmarks/compute.py [--repeats 5] [ROW ...]

Rows: small, cold, later, copies, edge_city, pace, city. The first two use the six regimes of the
tests, and the next three the preset `edge`.
"""

import json
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from measuring import at_the_papers_density, print_rows, row, run, scratch

import greenmec
from greenmec.analysis.baselines.worker import keep_workers
from greenmec.inputs.scenario.template import PRESETS

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support.edge_cases import REGIMES, edge_scenario
from support.series import EDGE, edge_tables, series

PAPER_WITH_SERVERS = "compute.server_hz=[1e10, 3e10]", "compute.deadline_s=[0.03, 0.05]"
FREE_POWER = {
    "radio": {"uplink_s": 0.15, "bandwidth_hz": 7e6, "power_min_w": 0.01, "power_max_w": 0.8},
    "task": {"bits": 2e6, "min_throughput_bits": 0},
}
SERVERS = {"cycles_per_bit": [20, 100], "deadline_s": [0.06, 0.15], "server_hz": [4e9, 1e10]}
OLDER, COLD = {"algorithm.search": "format-3"}, {"periods.warm_start": False}
MOVING = {"mobility.speed_m_s": 14}
STEADY = {
    "moving": MOVING,
    "half loaded": {"periods.task_chance": 0.5},
    "overloaded": MOVING | {"task.bits": 4e5},
    "whole tasks": MOVING | {"compute.splittable": False},
}
AFTER = {"after a quiet period": "quiet", "after an outage": "outage", "after a deep fade": "fade"}
# For the copies, which are made of tables.
CHANGES = {"moving": ["usual"] * 3, "half loaded": ["half"] * 3, "overloaded": ["overload"] * 3}
CHANGES["whole tasks"] = CHANGES["moving"]
CHANGES |= {kind: [change, "usual", "usual"] for kind, change in AFTER.items()}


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


def periods_of(scenario):
    """Cost, misses, proven gap, seconds and messages."""
    result = greenmec.run(scenario, network="memory")
    return [
        (
            one.cost_j,
            one.missed,
            math.inf if one.gap is None else one.gap,
            one.solve_s,
            one.messages,
        )
        for one in result.by_period or [result]
    ]


def against(ours, theirs):
    """Both have a row for each period."""
    (cost, missed, gap, _, messages), (their_cost, their_misses, *_) = ours.T, theirs.T
    above = (cost / their_cost - 1)[missed == their_misses]
    costs = f"{above.mean():+.2%} (worst {above.max():+.2%})" if len(above) else "never as many"
    return (
        f"{costs} at equal misses, {missed.sum():.0f} misses for {their_misses.sum():.0f}, proven "
        f"{np.median(gap):.2%} (worst {gap.max():.2%}), {np.median(messages):.0f} messages"
    )


def both_searches(regime, seed):
    preset = EDGE.replace({"seed": seed})
    scenario = edge_scenario(regime, 60, 20, seed) if regime in REGIMES else preset
    return [periods_of(scenario.replace(changes))[0] for changes in ({}, OLDER)]


def cold(repeats):
    for regime in ("the preset edge", *REGIMES):
        ours, older = over(both_searches, [regime], range(2000, 2000 + 2 * repeats)).swapaxes(0, 1)
        work, beside = f"60 × 20, {regime}: {against(ours, older)}", "The search of format 3"
        row(work, beside, ours[:, 3].mean(), older[:, 3].mean(), "s", gain="faster")


def later_periods(kind, seed, variants):
    with scratch() as folder:
        if kind in STEADY:
            scenario = EDGE.replace({"seed": seed, "periods.count": 4} | STEADY[kind])
        else:
            scenario = series(folder, edge_tables(seed), CHANGES[kind], seed)
        return [periods_of(scenario.replace(changes))[1:] for changes in variants]


def of_later_periods(kind, repeats, *variants):
    runs = over(later_periods, [kind], range(2000, 2000 + 2 * repeats), [variants])
    return [np.concatenate(one) for one in runs.swapaxes(0, 1)]


def later(repeats):
    wide, hurried = {"periods.target_gap": 0.5}, {"algorithm.subset_links": 0}
    variants = OLDER | COLD, {}, wide, OLDER | wide, hurried, OLDER
    for kind in CHANGES:
        full, ours, *others = of_later_periods(kind, repeats, *variants)
        work = f"{kind}: {against(ours, full)}"
        row(work, "Cold, format 3", ours[:, 3].mean(), full[:, 3].mean(), "s", gain="faster")
        for name, ours, older in zip(["to 50%", "hurried"], others[::2], others[1::2], strict=True):
            work, beside = f"  {name}: {against(ours, full)}", f"Format 3: {against(older, full)}"
            row(work, beside, ours[:, 3].mean(), older[:, 3].mean(), "s")


def one_and_ten(kind, seed):
    settings = {"compute.splittable": kind != "whole tasks"}
    with scratch() as folder:
        return [
            periods_of(series(folder, edge_tables(seed), CHANGES[kind], seed, count, **settings))
            for count in (1, 10)
        ]


def copies(repeats):
    """One copy's bound stands in for its optimum, and so overstates how far ten are above it."""
    for kind in CHANGES:
        runs = over(one_and_ten, [kind], range(2000, 2000 + repeats))
        one, ten = (np.concatenate(part) for part in runs.swapaxes(0, 1))
        least = 10 * one * np.c_[1 / (1 + one[:, 2]), np.ones((len(one), 4))]
        work = f"Ten copies, {kind}: {against(ten, least)}"
        row(work, "One copy", ten[:, 3].mean(), one[:, 3].mean(), "s")


def edge_city(repeats):
    preset = [f"{key}={json.dumps(value)}" for key, (value, _) in PRESETS["edge"].items()]
    quarter, whole = (
        run(*at_the_papers_density(ues, ues // 3, 10, 5), *preset, "seed=2000")
        for ues in (25_000, 100_000)
    )
    work, beside = (f"{one[0].ues:,} UEs, proven {one[0].gap:.1%}" for one in (whole, quarter))
    row(f"{work}, start to exit", beside, whole[1], quarter[1], "s")
    row("The same, largest process", beside, whole[2], quarter[2], "MB")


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
    print_rows(__doc__, [small, cold, later, copies, edge_city, pace, city])
