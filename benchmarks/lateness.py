"""The energy that a live run loses to link delay, for several intervals.

    python benchmarks/lateness.py [--periods 50] [--speed 14]

Each cell is a live run of seven real processes. An allocation is there at its period's end, so it
is applied to the next period's gains: a UE keeps its SBS, time and power, stops when its task is
sent, and computes the rest itself. After a late period all compute locally.
"""

import argparse
import math

import numpy as np

import greenmec

DELAYS_MS = 0, 2, 10, 30
INTERVALS_MS = 50, 100, 200, 500
COLD = 20  # periods that are left out


def energy_on(scenario, allocation, layout):
    radio, number = scenario.radio, {sbs: row for row, sbs in enumerate(layout.stations.ids)}
    gains = layout.links.gain.reshape(len(layout.ues), -1)
    energy = 0.0
    for row, gain, task in zip(allocation, gains, layout.bits, strict=True):
        if not row.time_s:
            energy += scenario.task.local_j_per_bit * task
            continue
        snr = row.power_w * gain[number[row.sbs]] / (radio.noise_w + radio.interference_w)
        rate = radio.bandwidth_hz * math.log2(1 + snr)
        time = min(row.time_s, task / rate)
        energy += row.power_w * time + scenario.task.local_j_per_bit * (task - rate * time)
    return energy


def study(interval_ms, options):
    """For each delay: the share of late periods, and of the energy that is lost."""
    scenario = greenmec.Scenario(
        seed=1000,
        algorithm={"method": "bidding"},
        mobility={"speed_m_s": options.speed},
        periods={"count": COLD + options.periods + 1, "interval_s": interval_ms / 1e3},
    )
    at_once = greenmec.run(scenario, network="memory").by_period[COLD + 1 :]
    layouts = [inputs.layout for inputs in scenario.world()][COLD + 1 :]
    outcomes = []
    for delay_ms in DELAYS_MS:
        delayed = scenario.replace({"network.delay_s": delay_ms / 1e3})
        periods = greenmec.run(delayed, live=True).by_period[COLD:-1]
        spent = sum(
            energy_on(scenario, period.allocation, layout)
            for period, layout in zip(periods, layouts, strict=True)
        )
        late = np.mean([period.status == "late" for period in periods])
        outcomes.append((late, spent / sum(period.energy_j for period in at_once) - 1))
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--periods", type=int, default=50)
    parser.add_argument("--speed", type=float, default=14)
    options = parser.parse_args()
    table = 100 * np.array([study(interval, options) for interval in INTERVALS_MS])
    print(f"| Link delay | {' | '.join(f'Every {ms} ms' for ms in INTERVALS_MS)} |")
    print("|---" * (1 + len(INTERVALS_MS)) + "|")
    for delay, cells in zip(DELAYS_MS, table.transpose(1, 0, 2), strict=True):
        texts = (f"{lost:.1f}% ({late:.0f}% late)" for late, lost in cells)
        print(f"| {delay} ms | {' | '.join(texts)} |")


if __name__ == "__main__":
    main()
