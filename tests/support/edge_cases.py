"""Random networks with servers, deadlines and unlike devices, in six regimes."""

import numpy as np

import greenmec

# What binds: the servers, air and servers, deadlines that no UE meets alone, tasks that cannot be
# split, a CPU's energy at speed, and a mix of these.
REGIMES = ("servers", "both", "tight", "whole-tasks", "dvfs", "mixed")
_BANDS_HZ = {"servers": (2e7, 4e7), "mixed": (5e6,)}
_SERVERS_HZ = {"servers": (2e9, 6e9), "tight": (2e9, 5e9)}


def edge_values(regime, ues, stations, random):
    """Each task, each device's values and each server's."""
    kind = np.full(ues, regime)
    if regime == "mixed":
        kind = random.choice(["both", "tight", "whole-tasks", "dvfs"], ues)
    cycles, is_dvfs = random.uniform(20, 100, ues), kind == "dvfs"
    speed = np.where(is_dvfs, random.uniform(2e9, 4e9, ues), 1e10)
    devices = {
        "cycles_per_bit": cycles,
        "deadline_s": random.choice([0.06, 0.1, 0.15], ues),
        "cpu_hz": np.where(kind == "tight", random.uniform(2e8, 1e9, ues), speed),
        "local_j_per_bit": np.where(is_dvfs, 0, cycles * random.uniform(1.5e-10, 5e-10, ues)),
        "kappa": np.where(is_dvfs, random.uniform(5e-29, 2e-28, ues), 0),
        "power_min_w": random.choice([0.001, 0.01, 0.1], ues),
        "power_max_w": random.uniform(0.2, 1.5, ues),
        "energy_weight": random.choice([1, 1.5], ues),
        "splittable": kind != "whole-tasks",
        "miss_penalty_j": np.ones(ues),
    }
    servers = {
        "bandwidth_hz": random.choice(_BANDS_HZ.get(regime, (5e6, 1e7)), stations),
        "server_hz": random.uniform(*_SERVERS_HZ.get(regime, (4e9, 1e10)), stations),
    }
    return random.uniform(5e5, 4e6, ues), devices, servers


def edge_scenario(regime, ues, stations, seed, **settings):
    """On the paper's channel. It has no floor unless `settings` give one."""
    random = np.random.default_rng([seed, REGIMES.index(regime)])
    places = [np.clip(random.normal(250, 500 / 6, (count, 2)), 0, 500) for count in (ues, stations)]
    metres = np.linalg.norm(places[0][:, None] - places[1], axis=2).clip(1)
    bits, devices, servers = edge_values(regime, ues, stations, random)
    defaults = {"radio": {"uplink_s": 0.15}, "task": {"min_throughput_bits": 0}, "seed": seed}
    return greenmec.Scenario.from_gains(
        random.exponential(size=metres.shape) / metres**1.9,
        bits=bits,
        devices=devices,
        servers=servers,
        **defaults | settings,
    )
