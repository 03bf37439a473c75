"""How close each method comes to the exact optimum, on fresh draws.

python benchmarks/quality.py [--draws 20] [--first-seed 1000] [--methods admm bidding]
    [--wide-draws 200] [--tables paper wide]
"""

import argparse
import statistics
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from wide_quality import wide_table

import greenmec
from greenmec.analysis.baselines.worker import keep_workers

# UEs an MVNO, SBSs an InP, and whether tasks are 2 to 20 Mbit instead of 10
SIZES = {
    "60×20": (20, 10, False),
    "18×20": (6, 10, False),
    "33×20": (11, 10, False),
    "60×40": (20, 20, False),
    "45×20 mixed": (15, 10, True),
}


def draw(size: str, seed: int) -> greenmec.Scenario:
    ues, stations, mixed = SIZES[size]
    scenario = greenmec.Scenario(seed=seed, topology={"ues_per_mvno": ues, "sbs_per_inp": stations})
    if not mixed:
        return scenario
    gains = scenario.layout().links.gain.reshape(3 * ues, 2 * stations)
    bits = np.random.default_rng(seed).uniform(2e6, 20e6, len(gains))
    return greenmec.Scenario.from_gains(gains, bits=bits, seed=seed)


def measure(size: str, seed: int, methods: list[str]) -> dict[str, dict[str, float]]:
    scenario = draw(size, seed)
    exact = greenmec.baseline("optimal", scenario, time_limit_s=None)
    assert exact.status == "converged", f"no optimum for {size}, seed {seed}"
    optimum = exact.energy_j
    rows = {}
    for method in methods:
        result = greenmec.run(scenario, method=method, network="memory")
        rows[method] = {
            "stopped": result.status == "converged",
            "above": 100 * max(result.energy_j / optimum - 1, 0),
            "gap": 100 * result.gap,
            "valid": result.lower_bound_j <= optimum,
            "iterations": result.iterations,
            "messages": result.messages,
            "bytes": result.dense_bytes,
        }
    return rows


def table_row(method: str, size: str, runs: list[dict[str, float]]) -> str:
    column = {key: [run[key] for run in runs] for key in runs[0]}
    cells = [
        f"`{method}`",
        size,
        f"{sum(column['stopped'])}/{len(runs)}",
        f"{statistics.mean(column['above']):.2f} ({max(column['above']):.2f})",
        f"{statistics.mean(column['gap']):.2f}",
        f"{sum(column['valid'])}/{len(runs)}",
        f"{statistics.median(column['iterations']):.0f}",
        f"{statistics.mean(column['messages']):,.0f}",
        f"{statistics.mean(column['bytes']) / 1e6:.2f}",
    ]
    return f"| {' | '.join(cells)} |"


def paper_table(pool, options) -> None:
    seeds = range(options.first_seed, options.first_seed + options.draws)
    runs = {
        size: [pool.submit(measure, size, seed, options.methods) for seed in seeds]
        for size in SIZES
    }
    print(
        "| Method | UEs × SBSs | Converged | Above the optimum, mean (worst) % "
        "| Proven gap, mean % | Bound valid | Iterations, median | Messages | MB, dense |"
    )
    print("|---" * 9 + "|")
    for method in options.methods:
        for size in SIZES:
            print(table_row(method, size, [run.result()[method] for run in runs[size]]))


def main() -> None:
    tables = {"paper": paper_table, "wide": wide_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--wide-draws", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--methods", nargs="+", default=["admm", "pricing", "bidding"])
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=keep_workers) as pool:
        for name in options.tables:
            tables[name](pool, options)
            print(flush=True)


if __name__ == "__main__":
    main()
