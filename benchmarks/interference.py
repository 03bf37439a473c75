"""Cells that share a channel, on fresh draws.

    python benchmarks/interference.py [TABLE ...] [--draws 10] [--figure channels.png]

Tables: channels, paper, tiny, later, large. Together they take about 20 minutes.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from measuring import at_the_papers_density, row, run

import greenmec
from greenmec.analysis.plotting import COLOURS, MARKERS, new_figure
from greenmec.inputs.scenario.template import PRESETS

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.channel_oracle import least_cost, scenario_of, small_draw

CHANNELS, PLANS, FIRST_SEED = (1, 2, 4, 7, 10, 20), ("priced", "measured", "ignore"), 5000
NETWORKS = {  # each one's preset, and what differs from it
    "`edge`, one channel": ("edge", {}),
    "`edge`, four channels": ("edge", {"interference.channels": 4}),
    "`3gpp-umi`, one channel": ("3gpp-umi", {}),
    "`3gpp-umi`, four channels": ("3gpp-umi", {"interference.channels": 4}),
    "`3gpp-umi`, one channel, a quarter of the load": ("3gpp-umi", {"task.bits": 5e5}),
    "The paper's without a floor, four channels": (
        "paper",
        {"interference.channels": 4, "task.min_throughput_bits": 0},
    ),
}


def preset(name):
    return {key: value for key, (value, _) in PRESETS[name].items()}


def scenario(name, seed, changes):
    shared = {"algorithm.method": "bidding", "interference.channels": 1}
    return greenmec.Scenario(seed=seed).replace(preset(name) | shared | changes)


def solved(one):
    with warnings.catch_warnings(action="ignore"):
        return greenmec.run(one, network="memory", trace="off")


def cost(result):
    return result.cost_j or result.energy_j


def in_parallel(work, *axes):
    """An array with these axes first."""
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(work, *zip(*product(*axes), strict=True))))
    return found.reshape(*map(len, axes), *found.shape[1:])


def contenders(channels, seed):
    network = scenario("edge", seed, {"interference.channels": channels})
    results = [solved(network.replace({"interference.plan": plan})) for plan in PLANS]
    results.append(greenmec.baseline("strongest-signal", network, time_limit_s=None))
    return [(one.energy_j, one.missed, one.cost_j, results[0].lower_bound_j) for one in results]


def channels(seeds, figure):
    found, names = in_parallel(contenders, CHANNELS, seeds), (*PLANS, "strongest-signal")
    means = found.mean(axis=1)
    print(f"| Channels | {' | '.join(names)} (mJ; misses) | Bound | Over the next plan, worst |")
    for count, point, draws in zip(CHANNELS, means, found[..., 2], strict=True):
        cells = [f"{1e3 * energy:.0f}; {missed:.1f}" for energy, missed, *_ in point]
        worst = (draws[:, 0] / draws[:, 1:3].min(axis=1)).max()
        print(f"| {count} | {' | '.join(cells)} | {1e3 * point[0, 3]:.0f} | {worst:.3f} |")
    if figure:
        draw(means, names, figure)


def draw(means, names, path):
    labels = [("Channels for 20 cells", y) for y in ("Energy [J]", "Missed deadlines, of 60")]
    figure, panels = new_figure(labels, (9, 3.8))
    for column, axes in enumerate(panels):
        for place, name in enumerate(names):
            axes.plot(CHANNELS, means[:, place, column], marker=MARKERS[place], label=name)
        axes.set(xscale="log", ylim=(0, None))
        axes.set_xticks(CHANNELS, map(str, CHANNELS))
        axes.set_xticks([], minor=True)
    panels[0].plot(
        CHANNELS, means[:, 0, 3], "--", color=COLOURS[6], lw=1, label="bound on the cost"
    )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=110)


def the_papers(channels, seed):
    network = greenmec.Scenario(seed=seed, interference={"channels": channels})
    admm, priced = solved(network.replace({"algorithm.method": "admm"})), solved(network)
    share = 100 * admm.throughput_bits / admm.planned_throughput_bits
    meet = (100 * (one.status != "floor_not_met") for one in (admm, priced))
    return admm.planned_energy_j, admm.energy_j, share, priced.energy_j, *meet


def paper(seeds, _):
    print("| Channels | Planned J | In fact J | Through % | `bidding` J | Floor met: each, % |")
    for count, found in zip(CHANNELS, in_parallel(the_papers, CHANNELS, seeds), strict=True):
        print(f"| {count} | {' | '.join(f'{mean:.4g}' for mean in found.mean(axis=0))} |")


def over_brute_force(seed):
    return cost(solved(scenario_of(small_draw(seed)))) / least_cost(small_draw(seed))


def tiny(seeds, _):
    above = 100 * (
        in_parallel(over_brute_force, range(FIRST_SEED, FIRST_SEED + 4 * len(seeds))) - 1
    )
    print(
        f"Within 2% of brute force in {(above <= 2).sum()} of {len(above)} draws. Above it by "
        f"{np.median(above):.2f}% in the median, and from {above.min():.1f}% to {above.max():.1f}%."
    )


def later_periods(name, seed):
    kind, changes = NETWORKS[name]
    warm = scenario(kind, seed, changes | {"periods.count": 4, "mobility.speed_m_s": 14})
    others = warm.replace({"periods.warm_start": False}), warm.replace({"interference": None})
    periods = zip(*(list(solved(one).by_period)[1:] for one in (warm, *others)), strict=True)
    return [(cost(w) / cost(c), w.messages, plain.messages, w.solve_s) for w, c, plain in periods]


def later(seeds, _):
    print("| Network | Above a cold period, mean (worst) % | Messages | Without the table | Time |")
    for name, found in zip(NETWORKS, in_parallel(later_periods, NETWORKS, seeds), strict=True):
        ratio, messages, plain, seconds = found.reshape(-1, 4).T
        above = f"{100 * (ratio.mean() - 1):.1f} ({100 * (ratio.max() - 1):.1f})"
        counts = f"{messages.mean():,.0f} | {plain.mean():,.0f}"
        print(f"| {name} | {above} | {counts} | {np.median(seconds):.2f} s |")


def large(*_):
    for name, ues in product(("paper", "3gpp-umi"), (25_000, 100_000)):
        settings = [f"{key}={value}" for key, value in preset(name).items()]
        settings += at_the_papers_density(ues, 3 * ues // 10, 10, 5)
        settings += "algorithm.method=bidding", "algorithm.target_gap=0.001"
        ours, theirs = run(*settings, "interference.channels=4")[1:], run(*settings)[1:]
        for work, *figures in zip(
            ("start to exit", "largest process"), ours, theirs, ("s", "MB"), strict=True
        ):
            row(f"`{name}`, {ues:,} UEs on four channels, {work}", "Without the table", *figures)


if __name__ == "__main__":
    TABLES = {table.__name__: table for table in (channels, paper, tiny, later, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--figure")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no table {unknown.pop()}")
    for table in options.tables or TABLES:
        TABLES[table](range(FIRST_SEED, FIRST_SEED + options.draws), options.figure)
