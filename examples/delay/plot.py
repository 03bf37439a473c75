"""Aim at several delays, and plot the energy that each takes against the bound for any delay.

python examples/delay/plot.py delay.png
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import greenmec

TARGETS_S = 0.12, 0.2, 0.4, 0.8, 1.6

scenario = greenmec.Scenario.load(Path(__file__).parent)
delays, used, least = [], [], []
for target_s in TARGETS_S:
    result = greenmec.run(scenario.replace({"queues.target_delay_s": target_s}), network="memory")
    bound = greenmec.energy_bound(result)
    # For each bit that was served, since a longer delay leaves more of them waiting at the end.
    delays.append(result.mean_delay_s)
    used.append(1e9 * bound.used_j / bound.served_bits)
    least.append(1e9 * bound.bound_j / bound.served_bits)
    print(
        f"Target {target_s:.2f} s: a mean delay of {delays[-1]:.2f} s for {used[-1]:.1f} nJ/bit, "
        f"and a bound of {least[-1]:.1f}."
    )

figure = Figure(figsize=(7, 4.5), layout="constrained")
axes = figure.subplots()
axes.plot(delays, used, "o-", color="#0072B2", linewidth=1.8, label="bidding")
axes.plot(delays, least, "--", color="#D55E00", label="bound for the bits that each run served")
axes.set(xlabel="Mean delay [s]", xlim=(0, None), title="Tasks that may wait take less energy")
axes.set(ylabel="The phones' energy [nJ/bit]", ylim=(0, None))
axes.legend(frameon=False)
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(sys.argv[1] if sys.argv[1:] else "delay.png", dpi=110)
