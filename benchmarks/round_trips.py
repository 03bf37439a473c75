"""Energy above the optimum against round trips, for the later periods of each method.

    python benchmarks/round_trips.py [--draws 4] [--figure round-trips.png]

Round trips are those that follow one another, a period's opening and closing included. They are
read off the simulated clock of a network in memory, on which every message takes a second.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from periods import moving

import greenmec
from greenmec.analysis.plotting import MARKERS, new_figure

SIZES, PERIODS, DELAY_S = (60, 18), 9, 1.0
CAPS = {  # on the iterations of a period
    "admm": (3, 10, 30, 100, None),
    "pricing": (3, 4, 6, 12, None),
    "bidding": (2, 3, 5, 7, None),
}


def optima(ues, seed):
    result = greenmec.baseline("optimal", moving(ues, seed, PERIODS), time_limit_s=None)
    return [period.energy_j for period in result.by_period[1:]]


def negotiated(method, cap, ues, seed):
    """Round trips and energy, for each later period."""
    scenario = moving(ues, seed, PERIODS, max_rounds=cap).replace({"network.delay_s": DELAY_S})
    later = greenmec.run(scenario, method=method, network="memory").by_period[1:]
    return [(period.solve_s / DELAY_S / 2, period.energy_j) for period in later]


def curves(pool, ues, seeds):
    """For each method and cap: the mean round trips, and the mean percent above the optimum."""
    best = np.concatenate(list(pool.map(optima, *zip(*product([ues], seeds), strict=True))))
    found = {method: [] for method in CAPS}
    for method, cap in ((method, cap) for method, caps in CAPS.items() for cap in caps):
        jobs = zip(*product([method], [cap], [ues], seeds), strict=True)
        trips, energy = np.concatenate(list(pool.map(negotiated, *jobs))).T
        found[method].append((trips.mean(), 100 * np.maximum(energy / best - 1, 0).mean()))
        print(
            f"| {ues} × 20 | `{method}` | {cap} | {trips.mean():.1f} | {found[method][-1][1]:.3f} |"
        )
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=4)
    parser.add_argument("--figure")
    options = parser.parse_args()
    print("| UEs × SBSs | Method | Cap | Round trips | Above the optimum % |\n" + "|---" * 5 + "|")
    with ProcessPoolExecutor() as pool:
        by_size = [curves(pool, ues, range(1000, 1000 + options.draws)) for ues in SIZES]
    if not options.figure:
        return
    labels = [("Round trips a period", "Energy above the optimum [%]")] * len(SIZES)
    figure, panels = new_figure(labels, (9, 4))
    for axes, ues, found in zip(panels, SIZES, by_size, strict=True):
        for (method, (*capped, free)), marker in zip(found.items(), MARKERS, strict=False):
            (line,) = axes.plot(*zip(*capped, strict=True), marker=marker, mfc="white")
            axes.plot(*free, marker, color=line.get_color(), markersize=10, label=method)
        axes.set(title=f"{ues} phones, 20 cells", xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
    title = "Filled: default settings. Hollow: with a cap on iterations."
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, title=title, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(options.figure, dpi=130)


if __name__ == "__main__":
    main()
