"""Cost, energy and misses against server speed and deadline, on the preset `edge`.

python benchmarks/servers_and_deadlines.py [--draws 6] [--figure servers-and-deadlines.png]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import greenmec
from greenmec.analysis.plotting import COLOURS, MARKERS, new_figure
from greenmec.inputs.scenario.template import PRESETS

AXES = {  # each key's label, the factor to its unit, and its values
    "compute.server_hz": ("Server speed [GHz]", 1e9, (1, 2, 3, 4, 6, 10, 20)),
    "compute.deadline_s": ("Deadline [ms]", 1e-3, (20, 30, 40, 50, 60, 80, 100)),
}
MEASURES = {"cost_j": "Cost [J]", "energy_j": "Energy [J]", "missed": "Missed deadlines, of 30"}
SOLVERS = "bidding", "strongest-signal", "no-offloading"
SIZE = {"topology.ues_per_mvno": 10, "topology.sbs_per_inp": 5}


def solved(key, value, seed):
    """For each solver, its measures and then the bound of `bidding`."""
    preset = {name: setting for name, (setting, _) in PRESETS["edge"].items()}
    scenario = greenmec.Scenario(seed=seed).replace(preset | SIZE | {key: value * AXES[key][1]})
    results = [greenmec.run(scenario, network="memory")]
    results += [greenmec.baseline(name, scenario, time_limit_s=None) for name in SOLVERS[1:]]
    return [
        [*(getattr(one, name) for name in MEASURES), results[0].lower_bound_j] for one in results
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=6)
    parser.add_argument("--figure")
    options, means = parser.parse_args(), {}
    print(
        "| Key | Value | "
        + " | ".join(f"{name}: cost; energy; misses" for name in SOLVERS)
        + " | Bound |"
    )
    for key, (_, _, values) in AXES.items():
        jobs = product([key], values, range(1000, 1000 + options.draws))
        with ProcessPoolExecutor() as pool:
            found = np.array(list(pool.map(solved, *zip(*jobs, strict=True))))
        means[key] = found.reshape(len(values), options.draws, *found.shape[1:]).mean(axis=1)
        for value, point in zip(values, means[key], strict=True):
            cells = ("; ".join(f"{x:.3g}" for x in solver[:-1]) for solver in point)
            print(f"| {key} | {value} | {' | '.join(cells)} | {point[0, -1]:.3g} |", flush=True)
    if options.figure:
        draw(means, options.figure)


def draw(means, path):
    places = list(product(enumerate(MEASURES), AXES))
    labels = [(AXES[key][0], MEASURES[measure]) for (_, measure), key in places]
    figure, panels = new_figure(labels, (9, 8.5))
    for axes, ((column, measure), key) in zip(panels, places, strict=True):
        values = AXES[key][2]
        for place, name in enumerate(SOLVERS):
            axes.plot(values, means[key][:, place, column], marker=MARKERS[place], label=name)
        axes.set(xscale="log", yscale="linear" if measure == "missed" else "log")
        axes.set_xticks(values, map(str, values))
        axes.set_xticks([], minor=True)
        if measure == "cost_j":
            axes.plot(
                values, means[key][:, 0, -1], "--", color=COLOURS[6], lw=1, label="lower bound"
            )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
