"""Run a day with cells that sleep and with all of them on, and plot what sleep saves.

python examples/day/plot.py day.png
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import greenmec

NIGHT_ENDS_H = 5

scenario = greenmec.Scenario.load(Path(__file__).parent)
sleeping = list(greenmec.run(scenario, network="memory").by_period)
with warnings.catch_warnings(action="ignore"):  # that sleep_w and wake_j then have no effect
    awake = scenario.replace({"infrastructure.can_sleep": False})
    all_on = list(greenmec.run(awake, network="memory").by_period)
step_h = scenario.periods.interval_s / 3600
edges = step_h * np.arange(len(sleeping) + 1)


def watts(periods):
    """Of phones, servers and cells together."""
    joules = np.array([one.energy_j + one.network_energy_j for one in periods])
    return joules / scenario.radio.uplink_s


saved_kwh, all_on_kwh = (
    w.sum() * step_h / 1000 for w in (watts(all_on) - watts(sleeping), watts(all_on))
)
saving = f"Sleep saves {saved_kwh:.2f} of {all_on_kwh:.2f} kWh ({saved_kwh / all_on_kwh:.0%})"
missed = [sum(one.missed for one in periods) for periods in (sleeping, all_on)]
night = sleeping[: round(NIGHT_ENDS_H / step_h)]
needed = {cell.sbs for one in night for cell in one.cells if cell.awake}
print(f"{saving}, and misses {missed[0]} deadlines against {missed[1]}.")
print(f"Awake before {NIGHT_ENDS_H}:00: {', '.join(sorted(needed))}.")

figure = Figure(figsize=(7.5, 6.5), layout="constrained")
load, cells, power = figure.subplots(3, sharex=True, height_ratios=(2, 3, 3))
load.stairs([one.ues for one in sleeping], edges, fill=True, color="#c5ccd4")
load.set(ylabel="Phones with a task")
for periods, label, colour in ((all_on, "all on", "#D55E00"), (sleeping, "with sleep", "#0072B2")):
    look = {"baseline": None, "label": label, "color": colour, "linewidth": 1.8}
    cells.stairs([sum(cell.awake for cell in one.cells) for one in periods], edges, **look)
    power.stairs(watts(periods), edges, **look)
power.stairs(
    watts(all_on), edges, baseline=watts(sleeping), fill=True, color="#009E7340", label="saved"
)
cells.set(ylabel="Cells awake", ylim=(0, None))
power.set(ylabel="Power in all [W]", ylim=(0, None), title=saving)
power.set(xlabel="Hour of the day", xlim=(0, edges[-1]), xticks=range(0, 25, 3))
power.legend(loc="lower center", ncols=3, frameon=False)
for axes in (load, cells, power):
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(sys.argv[1] if sys.argv[1:] else "day.png", dpi=110)
