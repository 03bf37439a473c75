"""Why an answer of `admm` may be far from the optimum, as far as its allocation shows."""

import math
from collections import defaultdict

from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.scale import Scale
from greenmec.offloading.model.settings import Algorithm, Radio, Shared
from greenmec.offloading.results.result import Assignment

_NOTABLE = 0.03  # share of the energy
_FULL = 0.99


def likely_causes(
    settings: Shared, stations: int, allocation: list[Assignment], energy: float
) -> str:
    cells = defaultdict(list)
    for row in allocation:
        if row.offloaded_bits > 0:
            cells[row.sbs].append(row)
    radio, causes = settings.radio, []
    wasted = sum(_saved_by_slowing_down(radio, senders) for senders in cells.values())
    if wasted > _NOTABLE * energy:
        causes.append(
            f"the paper's rule (53) does not lower the power of a phone whose task already fits, "
            f"which wastes at least {math.floor(100 * wasted / energy)}% of this energy; "
            "algorithm.settle = true mends that"
        )
    crowded = sum(
        len(senders) > 1 and sum(row.time_s for row in senders) > _FULL * radio.uplink_s
        for senders in cells.values()
    )
    if crowded and len(cells) < stations:
        causes.append(
            f"phones crowd {counted(crowded, 'cell')} and leave {stations - len(cells):,} unused, "
            "since in Algorithm 3 phones with like gains choose alike"
        )
    scale = Scale.of(radio, settings.task, Algorithm())
    if settings.algorithm.scale == "paper" and not all(0.1 <= factor <= 10 for factor in scale):
        causes.append(
            "ρ and the starting values suit the paper's scale and not this problem's, as "
            'format = 1 or algorithm.scale = "paper" asks'
        )
    return "; and ".join(causes)


def _saved_by_slowing_down(radio: Radio, senders: list[Assignment]) -> float:
    """The energy saved if these UEs sent the same bits over all of their cell's time."""
    stretch = max(radio.uplink_s / sum(row.time_s for row in senders), 1.0)
    saved = 0.0
    for row in senders:
        nats = row.offloaded_bits / row.time_s * math.log(2) / radio.bandwidth_hz
        snr = math.expm1(nats) / row.power_w
        power = max(math.expm1(nats / stretch) / snr, radio.power_min_w)
        saved += row.time_s * (row.power_w - power * nats / math.log1p(power * snr))
    return saved
