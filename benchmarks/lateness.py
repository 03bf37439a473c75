"""The energy that is lost when each allocation is applied as late as its negotiation ended.

    python benchmarks/lateness.py [--periods 12] [--figure lateness.png]

For each speed and link delay, `pricing` negotiates over seven real processes. Each allocation is
then applied in the first period that begins after its negotiation ended, on that period's gains.
A UE keeps its SBS, time and power, stops when its task is sent, and computes the rest itself.
"""

import argparse
import math

import numpy as np

import greenmec
from greenmec.analysis.plotting import MARKERS, new_figure

SPEEDS = 0.05, 0.3, 1.4, 14
DELAYS_MS = 0, 2, 10, 30
INTERVAL_S = 0.05


def energy_on(scenario, allocation, layout):
    radio, number = scenario.radio, {sbs: row for row, sbs in enumerate(layout.stations.ids)}
    gains = layout.links.gain.reshape(len(layout.ues), -1)
    energy = 0.0
    for row, gain, task in zip(allocation, gains, layout.bits, strict=True):
        snr = row.power_w * gain[number[row.sbs]] / (radio.noise_w + radio.interference_w)
        rate = radio.bandwidth_hz * math.log2(1 + snr)
        time = min(row.time_s, task / rate)
        energy += row.power_w * time + scenario.task.local_j_per_bit * (task - rate * time)
    return energy


def study(speed, periods, seed):
    """For each delay: the median lateness in ms, and the mean share of energy lost."""
    scenario = greenmec.Scenario(
        seed=seed, algorithm={"method": "pricing"}, mobility={"speed_m_s": speed}
    )
    scenario = scenario.replace({"periods.count": periods})
    runs = [
        greenmec.run(scenario.replace({"network.delay_s": ms / 1e3})).by_period[1:]
        for ms in DELAYS_MS
    ]
    lags = [[math.ceil(period.solve_s / INTERVAL_S) for period in run] for run in runs]
    longer = scenario.replace({"periods.count": periods + int(np.max(lags))})
    on_time = list(greenmec.run(longer, network="memory").by_period)
    layouts = [moment.layout for moment in longer.world()]
    outcomes = []
    for run, lag in zip(runs, lags, strict=True):
        due = [period.period - 1 + late for period, late in zip(run, lag, strict=True)]
        spent = sum(
            energy_on(scenario, p.allocation, layouts[k]) for p, k in zip(run, due, strict=True)
        )
        lost = spent / sum(on_time[k].energy_j for k in due) - 1
        outcomes.append((1e3 * np.median([period.solve_s for period in run]), lost))
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--periods", type=int, default=12)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--figure")
    options = parser.parse_args()
    seeds = range(1000, 1000 + options.seeds)
    table = np.mean([[study(v, options.periods, seed) for v in SPEEDS] for seed in seeds], axis=0)
    print(f"| Link delay | Negotiation | {' | '.join(f'{speed:g} m/s' for speed in SPEEDS)} |")
    print("|---" * (2 + len(SPEEDS)) + "|")
    for delay, (late, lost) in zip(DELAYS_MS, table.transpose(1, 2, 0), strict=True):
        print(f"| {delay} ms | {late.mean():,.0f} ms | {' | '.join(f'{v:.1%}' for v in lost)} |")
    if options.figure:
        figure, (axes,) = new_figure([("Link delay [ms]", "Energy lost to lateness [%]")], (7, 4))
        for speed, outcomes, marker in zip(SPEEDS, table, MARKERS, strict=False):
            axes.plot(DELAYS_MS, 100 * outcomes[:, 1], marker=marker, label=f"{speed:g} m/s")
        axes.set_ylim(bottom=0)
        figure.legend(title="UE speed", loc="outside right upper", frameon=False)
        figure.savefig(options.figure, dpi=130)


if __name__ == "__main__":
    main()
