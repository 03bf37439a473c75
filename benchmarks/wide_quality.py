"""The table of `quality.py` for scenarios far from the paper's parameters."""

import statistics
from functools import partial

from wide_draws import capacity, draw

import greenmec

EXACT_SOLVER_S = 10
VARIANTS = {
    "pricing": {"`pricing`": {}, "`pricing`, `subset_links = 0`": {"algorithm.subset_links": 0}},
    "bidding": {"`bidding`": {}, "`bidding`, `subset_links = 0`": {"algorithm.subset_links": 0}},
    "admm": {"`admm`": {}, "`admm`, `settle = true`": {"algorithm.settle": True}},
}


def measure(methods: list[str], seed: int) -> dict:
    scenario = draw(seed)
    exact = greenmec.baseline("optimal", scenario, time_limit_s=EXACT_SOLVER_S)
    results = {
        name: greenmec.run(scenario.replace(changes), method=method, network="memory")
        for method in methods
        for name, changes in VARIANTS.get(method, {f"`{method}`": {}}).items()
    }
    everyone = [exact, *results.values()]
    feasible = [one for one in everyone if one.allocation and one.status != "floor_not_met"]
    least = min((one.energy_j for one in feasible), default=float("inf"))
    # Where HiGHS has not finished, the best proven bound stands in, which can only overstate.
    proved = exact.status == "converged"
    optimum = exact.energy_j if proved else max(one.lower_bound_j or 0 for one in everyone)

    def is_valid(result) -> bool:
        return result.status != "infeasible" and (result.lower_bound_j or 0) <= least

    rows = {
        name: {
            "converged": result.status == "converged",
            "above": 100 * (result.energy_j / optimum - 1) if result in feasible else None,
            "proves": result.gap is not None and result.gap <= 0.05,
            "valid": is_valid(result),
            "messages": result.messages,
        }
        for name, result in results.items()
    }
    most, floor = capacity(scenario), scenario.task.min_throughput_bits
    overloaded = scenario.layout().bits.sum() >= 2 * most and floor <= most / 2
    return {"rows": rows, "overloaded": overloaded, "proved": proved, "valid": is_valid(exact)}


def wide_table(pool, options) -> None:
    seeds = range(options.first_seed, options.first_seed + options.wide_draws)
    draws = list(pool.map(partial(measure, options.methods), seeds))
    print(
        "| Method | Floor met | Converged | Above the optimum: median; mean; worst % | Proves 5% "
        "| Bound valid | Messages, median |"
    )
    print("|---" * 7 + "|")
    groups = {name: [one["rows"][name] for one in draws] for name in draws[0]["rows"]}
    if overloaded := [
        one["rows"]["`admm`"] for one in draws if one["overloaded"] and "`admm`" in groups
    ]:
        groups[f"`admm`, the {len(overloaded)} overloaded draws"] = overloaded
    for name, rows in groups.items():
        column = {key: [row[key] for row in rows] for key in rows[0]}
        above = [max(value, 0.0) for value in column["above"] if value is not None]
        spread = (statistics.median(above), statistics.mean(above), max(above))
        cells = [
            name,
            len(above),
            sum(column["converged"]),
            "; ".join(
                f"{value:.3f}" if value < 10 else f"{float(f'{value:.3g}'):,.0f}"
                for value in spread
            ),
            sum(column["proves"]),
            sum(column["valid"]),
            f"{statistics.median(column['messages']):,.0f}",
        ]
        print(f"| {' | '.join(map(str, cells))} |")
    proved, valid = (sum(one[key] for one in draws) for key in ("proved", "valid"))
    print(f"\nOf {len(draws)} draws, `optimal` finished {proved}; its bound was valid in {valid}.")
