"""Scenarios small enough for brute force, over many orders of magnitude."""

import math

import numpy as np

from greenmec import Scenario


def tiny_at_any_scale(seed, ues=4, stations=3):
    random = np.random.default_rng(seed)

    def between(low, high, size=None):
        return 10 ** random.uniform(math.log10(low), math.log10(high), size)

    band, period, most_w = between(1e5, 4e8), between(1e-3, 10), between(1e-3, 10)
    noise = between(1e-16, 1e-9)
    snr = between(1e-1, 1e6) * between(1, 1e3, (ues, stations))
    bits = np.maximum(band * period * between(1e-3, 20) * between(1, 4, ues), 1)
    alone = np.minimum(bits, band * period * np.log2(1 + snr.max(axis=1))).sum()
    return Scenario.from_gains(
        snr * noise / most_w,
        bits=bits,
        topology={"mvnos": 2},
        radio={
            "bandwidth_hz": band,
            "uplink_s": period,
            "noise_w": noise,
            "interference_w": 0,
            "power_min_w": most_w * random.choice([0, 0, 1e-6, 0.1, 1]),
            "power_max_w": most_w,
        },
        task={
            "local_j_per_bit": most_w / band * between(1e-4, 1e3),
            "min_throughput_bits": random.choice(
                [0, 0, 1e-9, 0.3 * alone, 0.6 * alone, 0.9 * alone]
            ),
        },
    )
