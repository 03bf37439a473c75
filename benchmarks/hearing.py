"""What the cells of a large network hear in the model, beside the sum over all pairs.

    python benchmarks/hearing.py [--ues 100000] [--heard-by N] [--seed 1]

There are three cells for ten UEs, at the paper's density. Each UE sends on its strongest of ten
links. A third are silent, and the others' energies are log-normal with σ = 1. In the last rows the
UEs crowd in the middle of evenly spread cells, which the allowance does not assume.
"""

import argparse
import math
import time
import warnings
from dataclasses import replace
from itertools import product

import numpy as np

import greenmec
from greenmec.offloading.basics.arrays import Runs
from greenmec.offloading.propagation.channel import Channel
from greenmec.offloading.propagation.listeners import Listeners, links_and_heard

SAMPLED_CELLS = 400
PLACEMENTS = ("uniform", "uniform"), ("normal", "normal"), ("normal", "uniform")  # UEs, cells


def network(options, model, placement, interference):
    topology = {"mvnos": 10, "ues_per_mvno": options.ues // 10, "links_per_ue": 10}
    topology |= {"inps": 5, "sbs_per_inp": 3 * options.ues // 50, "placement": placement}
    topology["area_m"] = 500 * math.sqrt(options.ues / 60)
    scenario = greenmec.Scenario(
        seed=options.seed, radio={"model": model}, topology=topology, interference=interference
    )
    began = time.perf_counter()
    return scenario.shared(), scenario.layout(), time.perf_counter() - began


def levels(settings, layout, random):
    """At some cells that have a sender: as modelled, from the exact pairs alone, and from all."""
    links, heard, count = layout.links, layout.heard, len(layout.ues)
    target = links.sbs[Runs.of(links.ue).argmin(-links.gain)]
    joules = random.lognormal(size=count) * (random.random(count) > 1 / 3)
    channel = np.unique(layout.stations.channels, return_inverse=True)[1]
    cells = random.permutation(np.unique(target[joules > 0]))[:SAMPLED_CELLS]

    def radiated(ue, sbs):
        return joules[ue] * (channel[target[ue]] == channel[sbs]) * (target[ue] != sbs)

    def summed(gain):
        return np.bincount(heard.sbs, gain * radiated(heard.ue, heard.sbs))[cells]

    draws, true = Channel(layout.ues, layout.stations, settings), []
    for cell in cells:
        ue = np.flatnonzero(radiated(np.arange(count), cell))
        sbs = np.full(len(ue), cell)
        distance = draws.lengths(layout.ues.positions, ue, sbs)
        true.append(draws.gains(ue, sbs, distance, draws.first_fading(ue, sbs)) @ joules[ue])
    allowance = Listeners(layout.stations, settings).allowance[heard.sbs]
    return summed(heard.gain), summed(heard.gain - allowance), np.array(true)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ues", type=int, default=100_000)
    parser.add_argument("--heard-by", type=int)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", greenmec.InputWarning)
    print(
        "| Model | UEs, cells | Channels | Pairs a UE | Added time | Beyond the pairs "
        "| Modelled ÷ true, mean | The same, least | Cells at or above the truth |\n"
        + "|---" * 9
        + "|"
    )
    for (of_ues, of_cells), model, channels in product(PLACEMENTS, ("paper", "3gpp-umi"), (1, 4)):
        table = {"channels": channels, "heard_by": options.heard_by}
        settings, layout, seconds = network(options, model, of_cells, table)
        _, plain, plain_s = network(options, model, of_ues, None)
        if of_ues != of_cells:
            links, heard = links_and_heard(plain.ues, layout.stations, settings)
            layout = replace(layout, ues=plain.ues, links=links, heard=heard)
        modelled, exact, true = levels(settings, layout, np.random.default_rng(options.seed))
        print(
            f"| {model} | {of_ues}, {of_cells} | {channels} "
            f"| {len(layout.heard) / len(layout.ues):.0f} | {seconds - plain_s:.1f} s "
            f"| {np.mean(1 - exact / true):.0%} | {np.mean(modelled / true):.2f} "
            f"| {np.min(modelled / true):.2f} | {np.mean(modelled >= true):.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
