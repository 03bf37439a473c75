"""Cells that sleep, on fresh draws. Costs and gaps are above the cost of all cells asleep.

    python benchmarks/infrastructure.py [TABLE ...] [--draws 6]

Tables: small, loads, town, waking, city, edge_city. The last takes half an hour, and the others
about 15 minutes together.
"""

import argparse
import json
import math
import sys
from pathlib import Path

import numpy as np
from interference import in_parallel, preset, solved
from measuring import at_the_papers_density, row, run

import greenmec

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.edge_cases import REGIMES, edge_scenario

FIRST_SEED = 8000
PICO = {"infrastructure.idle_w": 13.6, "infrastructure.sleep_w": 8.6}
PICO["infrastructure.server_j_per_cycle"] = 3e-11
MOVING = {"periods.count": 3, "mobility.speed_m_s": 1.5}
SLOW_PHONES = {"compute.cpu_hz": [5e7, 2e8], "compute.miss_penalty_j": 1.0}
LOADS = {
    **{f"{share:.0%} of the phones": {"periods.task_chance": share} for share in (0.1, 0.3, 0.6)},
    "Half as large tasks": {"task.bits": 1e5},
    "All": {},
    "Slow phones, a tenth as large tasks": SLOW_PHONES | {"task.bits": 2e4},
    "Slow phones, half as large tasks": SLOW_PHONES | {"task.bits": 1e5},
}


def edge(seed, changes):
    return greenmec.Scenario(seed=seed).replace(preset("edge") | PICO | changes)


def above(result, key="cost_j"):
    return getattr(result, key) - result.base_cost_j


def gap(result):
    return 100 * (above(result) / above(result, "lower_bound_j") - 1) if above(result) > 0 else 0.0


def against_the_optimum(upkeep, regime, seed):
    scenario = edge_scenario(regime, 12, 6, seed, upkeep=upkeep)
    ours, best = solved(scenario), greenmec.baseline("optimal", scenario, time_limit_s=None)
    return [100 * (above(ours, key) / above(best) - 1) for key in ("cost_j", "lower_bound_j")]


def small(seeds):
    print("| Cells | Above the optimum, mean (worst) % | Highest bound, % above it |")
    kinds = "pico", "varied"
    for kind, found in zip(
        kinds, in_parallel(against_the_optimum, kinds, REGIMES, seeds), strict=True
    ):
        excess, bound = found.reshape(-1, 2).T
        print(f"| {kind} | {excess.mean():.3f} ({excess.max():.2f}) | {bound.max():.1e} |")


def in_three_periods(load, seed):
    """For each: its gap, cells awake and seconds, and its cost from cold and as in a live run."""
    kinds = {}, {"periods.warm_start": False}, {"algorithm.subset_links": 0}
    runs = (solved(edge(seed, MOVING | LOADS[load] | kind)).by_period for kind in kinds)
    return [
        [gap(one), one.stations - one.asleep if one.stations else 0, one.solve_s]
        + [
            100 * (above(a) / above(b) - 1) if above(b) else 0.0
            for a, b in ((one, cold), (quick, one))
        ]
        for one, cold, quick in zip(*runs, strict=True)
    ]


def loads(seeds):
    print(
        "| Load | Awake | Proven gap, median (worst) % | Later against cold, mean (worst) % "
        "| Time | Without searches: more cost, mean % |"
    )
    for load in LOADS:
        found = in_parallel(in_three_periods, [load], seeds)[0]
        gaps, awake, seconds, later, quick = found.transpose(2, 0, 1)
        print(
            f"| {load} | {awake.mean():.1f} | {np.median(gaps):.2f} ({gaps.max():.1f}) | "
            f"{later[:, 1:].mean():.2f} ({later[:, 1:].max():.1f}) | {np.median(seconds):.2f} s | "
            f"{quick.mean():.1f} |",
            flush=True,
        )


def in_a_town(load, seed):
    size = {"topology.ues_per_mvno": 200, "topology.sbs_per_inp": 100, "periods.count": 1}
    size |= {"topology.area_m": 500 * math.sqrt(10), "topology.links_per_ue": 10}
    result = solved(edge(seed, LOADS[load] | size))
    return gap(result), result.stations - result.asleep, result.solve_s


def town(seeds):
    print("| Load, at 600 × 200 | Awake | Proven gap, median (worst) % | Time |")
    for load in LOADS:
        gaps, awake, seconds = in_parallel(in_a_town, [load], seeds)[0].T
        figures = f"{awake.mean():.0f} | {np.median(gaps):.1f} ({gaps.max():.1f})"
        print(f"| {load} | {figures} | {np.median(seconds):.1f} s |", flush=True)


def with_waking(wake_j, seed):
    changes = {"periods.count": 16, "infrastructure.wake_j": wake_j, "compute.miss_penalty_j": 5}
    result = solved(edge(seed, MOVING | changes))
    return result.woken, 20 - result.asleep / 16, above(result), gap(result)


def waking(seeds):
    print("| `wake_j` | Wakes in 16 periods | Awake | Cost | Proven gap % |")
    for wake_j in (0.0, 0.5, 2.0):
        woken, awake, cost, proven = in_parallel(with_waking, [wake_j], seeds)[0].mean(axis=0)
        print(
            f"| {wake_j:g} J | {woken:.1f} | {awake:.1f} | {cost:.1f} J | {proven:.1f} |",
            flush=True,
        )


def at_scale(name, settings, table):
    def timed(ues, changes):
        flags = (f"{key}={json.dumps(value)}" for key, value in (settings | changes).items())
        return run(*at_the_papers_density(ues, ues // 3, 10, 5), *flags, f"seed={FIRST_SEED}")[:2]

    (result, whole), plain = timed(100_000, table), timed(100_000, {})[1]
    work = f"{name}, {result.asleep:,} cells asleep, proven {gap(result):.1f}%"
    row(work, "Without the table", whole, plain, "s")
    row("The same", "A quarter as large", whole, timed(25_000, table)[1], "s")


def city(seeds):
    radio = {"algorithm.method": "bidding", "task.min_throughput_bits": 0}
    radio |= {"compute.server_hz": [1e10, 3e10], "compute.deadline_s": [0.03, 0.05]}
    cheap = {"infrastructure.idle_w": 1.0, "infrastructure.sleep_w": 0.2}
    at_scale("The paper's radio", radio, PICO | cheap)


def edge_city(seeds):
    at_scale("`edge`", preset("edge"), PICO)


def main():
    tables = {table.__name__: table for table in (small, loads, town, waking, city, edge_city)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--draws", type=int, default=6)
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"no table {unknown.pop()}")
    for name in options.tables or tables:
        tables[name](range(FIRST_SEED, FIRST_SEED + options.draws))


if __name__ == "__main__":
    main()
