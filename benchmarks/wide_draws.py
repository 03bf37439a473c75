"""Seeded scenarios far from the paper's parameters."""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import greenmec

THERMAL_W_A_HZ = 10 ** (-174 / 10) / 1000


def draw(seed: int) -> greenmec.Scenario:
    """Tasks of 10 kbit to 1 Gbit, periods of 1 ms to 10 s and bands of 180 kHz to 400 MHz."""
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def one_of(*values):
        return values[random.integers(len(values))]

    band, period = between(180e3, 400e6), between(1e-3, 10)
    # Most tasks are within two orders of what a cell carries, since the rest are easy.
    near_capacity = min(max(band * period * between(0.1, 30), 1e4), 1e9)
    bits = one_of(near_capacity, near_capacity, between(1e4, 1e9))
    low, high = one_of((0.0, 0.2), (0.0, 0.2), (1e-7, 0.2), (0.01, 0.2), (0.6, 1.5))
    paper = {"path_loss_exponent": random.uniform(2, 4)}
    scenario = greenmec.Scenario(
        seed=seed,
        radio={
            "bandwidth_hz": band,
            "uplink_s": period,
            "noise_w": THERMAL_W_A_HZ * band * between(1, 100),
            "interference_w": 0.0,
            "power_min_w": low,
            "power_max_w": high,
            **one_of(paper, {"model": "3gpp-umi"}),
        },
        task={"bits": bits, "local_j_per_bit": between(1e-10, 1e-6), "min_throughput_bits": 0.0},
        topology={
            "ues_per_mvno": one_of(2, 3, 4, 6, 8),
            "sbs_per_inp": one_of(1, 2, 3, 4),
            "area_m": between(200, 1000),
            "placement": one_of("normal", "uniform"),
        },
    )
    share = one_of(0, 0, 0.3, 0.6, 0.9, 0.99)
    return scenario.replace({"task.min_throughput_bits": share * capacity(scenario)})


def capacity(scenario: greenmec.Scenario) -> float:
    """The most bits that any allocation carries, rounded to six digits."""
    layout, radio = scenario.layout(), scenario.radio
    links, count = layout.links, len(layout.links)
    snr = radio.power_max_w * links.gain / (radio.noise_w + radio.interference_w)
    in_a_period = radio.uplink_s * radio.bandwidth_hz * np.log1p(snr) / math.log(2)
    most, each = np.minimum(layout.bits[links.ue], in_a_period), np.arange(count)
    # Variables: whether each link is used, and the share of its most that it carries.
    one_sbs = sparse.csr_array((np.ones(count), (links.ue, each)))
    time = sparse.csr_array((most / in_a_period, (links.sbs, each)))
    identity = sparse.eye_array(count)
    rows = sparse.block_array([[one_sbs, None], [None, time], [-identity, identity]])
    limits = np.append(np.ones(rows.shape[0] - count), np.zeros(count))
    found = milp(
        np.append(np.zeros(count), -most / most.max()),
        integrality=np.append(np.ones(count), np.zeros(count)),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(rows, ub=limits),
    )
    assert found.success, found.message
    return float(f"{-found.fun * most.max():.6g}")
