"""One network of each kind that the methods must cope with."""

import itertools
from functools import cache

import numpy as np
from support import optimum

from greenmec import Scenario


def _drawn(ues, stations, **tables):
    """Three MVNOs with so many UEs each, and two InPs with so many SBSs each."""
    return Scenario(seed=100, topology={"ues_per_mvno": ues, "sbs_per_inp": stations}, **tables)


def _with_mixed_tasks(scenario):
    layout = scenario.layout()
    bits = np.random.default_rng(scenario.seed).uniform(2e6, 20e6, len(layout.ues))
    return Scenario.from_gains(layout.links.gain.reshape(len(bits), -1), bits=bits)


def _with_a_floor_that_needs_power(scenario):
    """Even with its strongest UE all to itself, each cell needs more than the least power."""
    layout, radio = scenario.layout(), scenario.radio
    strongest = layout.links.gain.reshape(len(layout.ues), -1).max(axis=0)
    snr = 1.2 * radio.power_min_w * strongest / (radio.noise_w + radio.interference_w)
    floor = radio.uplink_s * radio.bandwidth_hz * np.log2(1 + snr).sum()
    return scenario.replace({"task.min_throughput_bits": floor})


_KINDS = {
    "paper": lambda: _drawn(20, 10),
    "light": lambda: _drawn(6, 10),
    "knee": lambda: _drawn(11, 10),
    "dense": lambda: _drawn(20, 20),
    "mixed-tasks": lambda: _with_mixed_tasks(_drawn(15, 10)),
    "floor-binds": lambda: _drawn(20, 10, task={"local_j_per_bit": 2e-9}),
    "floor-needs-power": lambda: _with_a_floor_that_needs_power(_drawn(5, 3)),
    "small": lambda: _drawn(10, 5),
    "small-floor-binds": lambda: _drawn(
        10, 5, task={"local_j_per_bit": 2e-9, "min_throughput_bits": 40e6}
    ),
    "low-power": lambda: _drawn(
        2, 2, radio={"power_min_w": 0}, task={"bits": 5e6, "min_throughput_bits": 0}
    ),
    "infeasible": lambda: _drawn(20, 2),
}


@cache
def case(kind):
    """The scenario, and its optimum by the exact solver."""
    scenario = _KINDS[kind]()
    return scenario, optimum(scenario)


def crowded(seed, shape, *, band_hz, period_s, bits, local_j_per_bit, gain=1e-8, floor_share=0):
    """A few UEs with free power and thermal noise. The floor is a share of what can be carried."""
    gains = gain * 10 ** np.random.default_rng(seed).uniform(-3, 0, shape)
    noise_w, most_w = 4e-21 * band_hz, 0.2
    in_a_period = band_hz * period_s * np.log2(1 + most_w * gains / noise_w)
    return Scenario.from_gains(
        gains,
        bits=bits,
        radio={
            "bandwidth_hz": band_hz,
            "uplink_s": period_s,
            "noise_w": noise_w,
            "interference_w": 0,
            "power_min_w": 0,
            "power_max_w": most_w,
        },
        task={
            "local_j_per_bit": local_j_per_bit,
            "min_throughput_bits": floor_share and floor_share * _capacity(in_a_period, bits),
        },
    )


def _capacity(in_a_period, bits):
    """Over every association. A cell carries the most if its fastest UEs send first."""
    ues, stations = in_a_period.shape

    def carried(cells):
        total, free = 0.0, np.ones(stations)
        for ue in np.argsort(-in_a_period[np.arange(ues), cells]):
            share = min(free[cells[ue]], bits / in_a_period[ue, cells[ue]])
            free[cells[ue]] -= share
            total += share * in_a_period[ue, cells[ue]]
        return total

    return max(map(carried, itertools.product(range(stations), repeat=ues)))
