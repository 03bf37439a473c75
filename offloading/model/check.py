"""Check an allocation against constraints (5)-(12).

Plain Python from the paper's formulas. It shares no arithmetic with any solver, so that a mistake
in one cannot hide in the other.
"""

import math
from collections import Counter, defaultdict

import numpy as np

from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.result import Assignment
from greenmec.offloading.model.settings import Shared

TOLERANCE = 1e-9


def violations(
    settings: Shared, layout: Layout, allocation: list[Assignment], *, floor: bool = True
) -> list[str]:
    """One line for each broken constraint; none if the allocation is feasible."""
    radio = settings.radio
    listed = Counter(row.ue for row in allocation)
    found = [f"(7) UE {ue} has {listed[ue]} SBSs" for ue in layout.ues.ids if listed[ue] != 1]
    task_bits = dict(zip(layout.ues.ids, layout.bits.tolist(), strict=True))
    gains = _gains_in_use(layout, allocation)
    busy: dict[str, float] = defaultdict(float)
    sent = []
    for row in allocation:
        if row.ue not in gains:
            found.append(f"(10) UE {row.ue} has no link to SBS {row.sbs}")
            continue
        if not radio.power_min_w <= row.power_w <= radio.power_max_w:
            found.append(f"(5) UE {row.ue} transmits at {row.power_w} W")
            continue
        if not row.time_s >= 0:
            found.append(f"(12) UE {row.ue} transmits for {row.time_s} s")
        snr = row.power_w * gains[row.ue] / (radio.noise_w + radio.interference_w)
        bits = radio.bandwidth_hz * math.log1p(snr) / math.log(2) * row.time_s
        if bits > task_bits[row.ue] * (1 + TOLERANCE):
            found.append(f"(9) UE {row.ue} sends {bits} of {task_bits[row.ue]} bits")
        if not math.isclose(bits, row.offloaded_bits, rel_tol=TOLERANCE, abs_tol=1e-30):
            found.append(f"(3) UE {row.ue} sends {bits} bits, not {row.offloaded_bits}")
        busy[row.sbs] += row.time_s
        sent.append(bits)
    for sbs, seconds in busy.items():
        if seconds > radio.uplink_s * (1 + TOLERANCE):
            found.append(f"(8) SBS {sbs} is busy for {seconds} of {radio.uplink_s} s")
    needed = settings.task.min_throughput_bits
    if floor and math.fsum(sent) < needed * (1 - TOLERANCE):
        found.append(f"(6) {math.fsum(sent)} bits are offloaded, and the floor is {needed}")
    return found


def _gains_in_use(layout: Layout, allocation: list[Assignment]) -> dict[str, float]:
    ues, links = layout.ues.ids, layout.links
    number = {sbs: row for row, sbs in enumerate(layout.stations.ids)}
    chosen = {row.ue: number.get(row.sbs, -1) for row in allocation}
    wanted = np.array([chosen.get(ue, -1) for ue in ues])
    used = links.take(np.flatnonzero(wanted[links.ue] == links.sbs))
    return {ues[ue]: gain for ue, gain in zip(used.ue.tolist(), used.gain.tolist(), strict=True)}
